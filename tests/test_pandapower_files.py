"""pandapower's JSON and Excel files, however they were saved, and nets in memory."""

import json
import pickle
import subprocess
import sys

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower_support import faults_of, mixed_net, quiet, run, to_excel, voltage_error

from varplan.formats.pandapower import read_pandapower

pytestmark = quiet


@pytest.fixture(scope="module")
def solved():
    net = run(mixed_net())
    DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def assert_same(network, solved):
    clean = read_pandapower(solved)
    assert voltage_error(network, solved) < 1e-8
    assert (network.buses, network.warnings) == (clean.buses, clean.warnings)
    assert (network.sources, network.shunt_tables) == (clean.sources, clean.shunt_tables)
    assert network.parallel_taps == clean.parallel_taps


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json(tmp_path, solved, encoding):
    (tmp_path / "net.json").write_text(pp.to_json(solved), encoding, newline="\r\n")
    network = read_pandapower(tmp_path / "net.json")
    assert_same(network, solved)
    assert any(line.startswith("controller:0: controllers are not run") for line in network.warnings)


def test_excel_as_saved_and_as_edited(tmp_path, solved):
    path = tmp_path / "net.xlsx"
    to_excel(solved, path)
    assert_same(read_pandapower(path), solved)

    workbook = openpyxl.load_workbook(path)
    sheet = workbook["load"]
    column = {cell.value: cell.column for cell in sheet[1]}
    sheet.cell(2, column["p_mw"], " 4 ")
    sheet.cell(10, column["in_service"], "FALSE")
    sheet.cell(1, column["scaling"], "Scaling ")
    sheet.cell(1, column["q_mvar"], "Q Mvar")
    sheet.insert_rows(4)
    workbook["line"].move_range("A1:A99", cols=30)
    sheet.insert_rows(1, 2)
    sheet["A1"] = "Loads in winter"
    sheet.insert_cols(1)
    workbook.create_sheet("Notes", 0)["A1"] = "checked"
    workbook.save(path)
    assert_same(read_pandapower(path), solved)

    sheet.cell(3, column["scaling"] + 1, "factor")
    workbook.save(path)
    assert "load: the sheet has lost scaling; was it renamed factor?" in read_pandapower(path).warnings

    sheet.cell(4, column["q_mvar"] + 1, "1,5")
    workbook.save(path)
    assert faults_of(path) == {("load:0", "q_mvar"): "must be a number, not '1,5'"}


def test_a_net_in_memory_is_neither_changed_nor_shared():
    net = mixed_net()
    net.shunt["vn_kv"] = float("nan")  # runpp fills these in
    before = pickle.dumps(net)
    network = read_pandapower(net)
    assert pp.to_json(net) == pp.to_json(pickle.loads(before))
    net.load["p_mw"] = 0.0
    assert network.native.net.tables["load"].columns["p_mw"][0] == 4.0


def test_a_net_of_pandapower_2(tmp_path):
    net = mixed_net()
    solved = run(net)
    for kind in ("trafo", "trafo3w"):
        net[kind] = net[kind].drop(columns=["tap_changer_type", "tap_dependency_table"])
    net.bus = net.bus.drop(columns="geo")
    net["bus_geodata"] = pd.DataFrame({"x": [7.0], "y": [8.0]})
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, tmp_path / "old.json")
    network = read_pandapower(tmp_path / "old.json")
    assert voltage_error(network, solved) < 1e-8
    assert (len(network.tap_tables), network.buses[0].xy) == (3, (7.0, 8.0))


def test_opening_a_file_imports_nothing_that_it_names(tmp_path):
    (tmp_path / "named_module.py").write_text("class Thing: pass\n")
    named = {"_module": "named_module", "_class": "Thing", "_object": "{}"}
    net = mixed_net()
    net.controller.loc[0, "object"] = None
    net.controller.at[0, "object"] = named
    to_excel(net, tmp_path / "net.xlsx")
    net["extra"] = named
    pp.to_json(net, tmp_path / "net.json")
    script = (
        "import sys; from varplan.formats.pandapower import read_pandapower as read;"
        "print(len(read('net.json').loads), len(read('net.xlsx').loads),"
        " [name for name in ('named_module', 'pandapower') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "12 12 []"


def with_entry(key, value):
    document = json.loads(pp.to_json(mixed_net()))
    document["_object"][key] = value
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "is empty"),
        (lambda: pp.to_json(mixed_net()).encode()[:5000], "not valid JSON"),
        (lambda: b'{"format": 1}', "no bus table"),
        (lambda: b"[" * 100_000, "nested too deeply"),
        (lambda: b"PK\x03\x04 cut short", "damaged"),
        (lambda: pickle.dumps({}), "pickle"),
        (lambda: with_entry("load", {"_class": "DataFrame", "_object": "/other/file.json"}), "damaged"),
        (lambda: with_entry("load", [1, 2]), "not a table"),
        (lambda: with_entry("version", "1.6.1"), "save it again"),
        (lambda: with_entry("f_hz", "fifty"), "must be a number"),
    ],
)
def test_what_is_no_net_is_refused(tmp_path, content, message):
    (tmp_path / "net.json").write_bytes(content())
    assert message in " ".join(faults_of(tmp_path / "net.json").values())
