"""MAT-files, and the choice of a reader."""

import io
import pickle
import struct
import sys
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support.matpower import MATPOWER, SMALL_CASE, case_path, contents, faults_of, plain_reading, read_text

from varplan import InputError, read_network
from varplan.formats.matpower.matfile import read_variables


def mat_bytes(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("struct_name", ["mpc", "grid", None])
def test_a_case_with_one_generator_equals_its_text(tmp_path, struct_name, compressed):
    case = plain_reading(case_path("case18"))
    assert len(case["gen"]) == 1
    path = tmp_path / "case.mat"
    path.write_bytes(mat_bytes({struct_name: case} if struct_name else case, do_compression=compressed))
    assert contents(read_network(path)) == contents(read_network(case_path("case18")))


@pytest.mark.parametrize("dtype", [object, str])
def test_names_and_fields_of_other_classes(tmp_path, dtype):
    names = [f"Süd {k}" for k in range(4, 13)]
    extras = {"bus_name": np.array(names, dtype), "A": sp.eye(3, format="csc"), "cube": np.ones((2, 2, 2))}
    (tmp_path / "case.mat").write_bytes(mat_bytes({"mpc": plain_reading(case_path("case9")) | extras}))
    network = read_network(tmp_path / "case.mat")
    assert [bus.name for bus in network.buses] == names
    assert network.warnings == ("these fields of the case are not modelled: A",)


@pytest.mark.parametrize("path", sorted((MATPOWER / "lib" / "t").glob("soln9*.mat")), ids=lambda path: path.stem)
def test_files_saved_by_matlab_read_as_in_scipy(path):
    expected = {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")}
    found = read_variables(path.read_bytes(), "")
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_array_equal(found[name], value)


@pytest.mark.parametrize("compressed", [False, True])
def test_damage_never_crashes(tmp_path, compressed):
    clean = mat_bytes({"mpc": plain_reading(case_path("case4gs"))}, do_compression=compressed)
    random, path, refused = np.random.default_rng(1), tmp_path / "case.mat", 0
    for trial in range(200):
        data = bytearray(clean)
        data[random.integers(128, min(len(data), 600))] ^= int(random.integers(1, 256))
        path.write_bytes(data if trial % 4 else clean[: random.integers(len(clean) - 8)])
        try:
            assert len(read_network(path).buses) == 4
        except InputError:
            refused += 1
    assert refused >= (190 if compressed else 50)


_HUGE = zlib.compress(struct.pack("<II", 14, 4_000_000_000))


@pytest.mark.parametrize(
    ("name", "data", "reason"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3"),
        ("a.mat", mat_bytes({}) + struct.pack("<II", 15, len(_HUGE)) + _HUGE, "once unpacked"),
        ("a.mat", mat_bytes({"x": 1}), "holds no MATPOWER case"),
        ("a.mat", mat_bytes({name: {"bus": 1, "baseMVA": 1} for name in "ab"}), "several cases (a, b)"),
        ("a.m", b"", "is empty"),
        ("a.m", bytes(range(256)), "not a text file"),
        ("a.p", pickle.dumps({}, 0), "pickle"),
        ("a.json", pickle.dumps({}), "pickle"),
        ("a.csv", b"time,load\n", "not a kind of network file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_refused(tmp_path, name, data, reason):
    (tmp_path / name).write_bytes(data)
    (fault,) = faults_of(tmp_path / name)
    assert fault.file == str(tmp_path / name)
    assert reason in fault.message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_case_is_known_by_its_content_under_another_suffix(tmp_path, encoding):
    (tmp_path / "case.m.txt").write_text(SMALL_CASE, encoding=encoding)
    assert contents(read_network(tmp_path / "case.m.txt")) == contents(read_text(tmp_path, SMALL_CASE))


@pytest.mark.parametrize(
    ("package", "name", "extra"),
    [("simbench", "simbench:1-LV-rural1--0-sw", "pandapower>=3.4"), ("pypowsybl", "a.xiidm", "pypowsybl>=1.16")],
)
def test_a_missing_extra_gets_its_install_command(tmp_path, monkeypatch, package, name, extra):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.xiidm").write_text("<network/>")
    assert f'pip install "{package}>=' in (message := faults_of(name)[0].message) and extra in message
