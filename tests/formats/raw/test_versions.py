"""The layouts of RAW 29 to 35, and the liberties that files take with them."""

import subprocess
import sys

import pytest
from support.raw import (
    LOAD_BUS_PU,
    TRANSFORMER,
    bus,
    generator,
    line,
    magnitudes,
    raw_text,
    read,
    read_text,
    refusal,
    transformer,
    warned,
)

from varplan import InputError

SWITCHED = {
    29: "2,1,1.05,0.95,0,' ',0,2,6",
    30: "2,1,1.05,0.95,0,100,' ',0,2,6",
    32: "2,1,0,1,1.05,0.95,0,100,' ',0,2,6",
    35: "2,'1',1,0,1,1.05,0.95,0,0,100,' ',0,1,2,6",
}


@pytest.mark.parametrize("version", range(29, 36))
def test_every_version_gives_the_same_grid(tmp_path, version):
    switched = SWITCHED[max(first for first in SWITCHED if first <= version)]
    off = line(rest="0,0,0,0,0", version=version)
    sections = {"line": [off], "trafo": [transformer(version=version)], "zone": ["1,'Coast'"], "switched": [switched]}
    network = read(tmp_path, version, **sections)
    assert magnitudes(network)[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)
    assert [(t.id, t.position, t.max_position) for t in network.tap_tables] == [(TRANSFORMER, 8, 16)]
    assert [(t.id, t.injected_mvar) for t in network.shunt_tables] == [("shunt:B2-SwSH1", (0, 6, 12))]
    assert [(b.in_service, b.rating_from_mva) for b in network.branches] == [(False, 60), (True, 60)]
    assert (network.sources[0].p_max_mw, network.zone_names, network.warnings) == (99, {"1": "Coast"}, ())


def test_before_31_a_bus_carries_its_fixed_shunt(tmp_path):
    network = read(tmp_path, 30, bus=[bus(1, 3, version=30), "2,'B',20,1,0.5,7,4,5,1.01,-2,1"], load=["2,'1',1,,,20,8"])
    assert (network.buses[1].shunt_mw, network.buses[1].shunt_mvar, network.buses[1].vm_pu) == (0.5, 7, 1.01)
    assert (network.loads[0].area, network.loads[0].zone) == ("4", "5")


@pytest.mark.parametrize(
    ("version", "header"), [(29, "0, 100.0 / PSS/E-29.3 MON"), (30, "0 100.0"), (33, "0, 100.0"), (34, "0,,34,,,")]
)
def test_header_with_little_in_it(tmp_path, version, header):
    assert magnitudes(read(tmp_path, version, header=header))[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)


def test_29_with_the_shunts_of_30(tmp_path):
    assert read(tmp_path, 29, switched=[SWITCHED[30]]).shunt_tables[0].injected_mvar == (0, 6, 12)


def test_34_without_the_sections_that_it_added(tmp_path):
    text = raw_text(33, header="0, 100.0, 34", trafo=[transformer(version=34)])
    assert read_text(tmp_path, text).tap_tables[0].max_position == 16


def test_blank_fields_take_their_defaults(tmp_path):
    trafo = "1,2,,,,2\n.01,2.5D-1\n,,,,,,1\n1"
    network = read(tmp_path, bus=["1,,,3", "2"], load=["2,,,,,20,8"], gen=["1"], trafo=[trafo])
    assert magnitudes(network)[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)
    assert (network.tap_tables[0].id, network.tap_tables[0].max_position) == (TRANSFORMER, 32)


@pytest.mark.parametrize("windings", ["1.0\n", ",,,\n,", "\n"])
def test_empty_winding_lines_take_their_defaults(tmp_path, windings):
    network = read(tmp_path, load=[",,,", "2,'1',1,1,1,20,8"], trafo=[f"1,2,0,'1'\n0.01,0.25\n{windings}"])
    assert magnitudes(network)[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)


def test_a_record_that_starts_with_zero_ends_no_section(tmp_path):
    assert read(tmp_path, trafo=[transformer(impedance="0,0.25")]).branches[0].pi.r_pu == 0


def test_metered_end_and_repeated_record(tmp_path):
    network = read(tmp_path, line=[line(x=0.5), line(end=-2)])
    assert [(branch.id, branch.pi.x_pu) for branch in network.branches] == [
        ("line:L-1-2-1#1", 0.5),
        ("line:L-1-2-1", 0.25),
    ]
    assert warned(network, "a later one has too", "line 12")


def test_whole_case_that_psse_marked_as_an_addition(tmp_path):
    assert warned(read(tmp_path, 35, header="1, 100.0, 35 / PSS(R)E-35.3"), "IC = 1")


def test_old_layouts_are_named(tmp_path):
    assert "before 27" in refusal(tmp_path, header="0 100.0", bus=["1,3,0,0,0,0,1,1.0,0,'A',110,1"])
    assert "before 27" in refusal(tmp_path, 30, header="0 100.0", line=[line(rest="0,0,0,0,0,0,1")])
    assert "is RAW version 26" in refusal(tmp_path, 30, header="0 100.0 / PSS/E-26.2")


def test_every_bad_record_is_named_with_its_field(tmp_path):
    said = refusal(tmp_path, load=["2,'1',1,1,1,2O,8", "7,'1'"], gen=[generator(qt=-1, qb=1)], line=["1,2,'1',0.01"])
    for expected in ("line 7: PL: '2O' is not", "line 8: I: there is no bus 7", "QB: 1 is above QT", "X: is blank"):
        assert expected in said


def test_file_cut_within_a_transformer(tmp_path):
    text = raw_text()
    with pytest.raises(InputError, match="ends within its transformer data"):
        read_text(tmp_path, text[: text.index("0.01,0.25")])


def test_pypowsybl_is_not_needed(tmp_path):
    (tmp_path / "a.raw").write_text(raw_text())
    script = "import sys; sys.modules['pypowsybl'] = None; import varplan; print(varplan.read_network(sys.argv[1]))"
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "a.raw"], capture_output=True, text=True)
    assert "2 buses" in done.stdout
