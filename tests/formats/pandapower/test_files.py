"""pandapower's JSON and Excel files, however they were saved, and nets in memory."""

import json
import pickle
import subprocess
import sys
from importlib.metadata import version

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from support.pandapower import faults_of, mixed_net, quiet, run, to_excel, voltage_error

from varplan import InputError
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


def test_a_net_of_pandapower_1_is_in_kilowatts_and_counts_generation_as_negative(tmp_path):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_load(net, low, 9, 3)
    pp.create_sgen(net, low, 2, 0.5, min_q_mvar=-1.0, max_q_mvar=1.5)
    solved = run(net)
    net.load = pd.DataFrame({"bus": [low], "p_kw": 9e3, "q_kvar": 3e3})
    net.sgen = pd.DataFrame({"bus": [low], "p_kw": -2e3, "q_kvar": -500, "min_q_kvar": -1500, "max_q_kvar": 1000})
    kept = net.trafo[["hv_bus", "lv_bus", "vn_hv_kv", "vn_lv_kv", "pfe_kw", "i0_percent", "shift_degree"]]
    tap = {"tp_side": "hv", "tp_mid": 0, "tp_min": -9, "tp_max": 9, "tp_pos": 2, "tp_st_percent": 1.5}
    net.trafo = kept.assign(sn_kva=25e3, vsc_percent=net.trafo.vk_percent, vscr_percent=net.trafo.vkr_percent, **tap)
    net.version = 1.6
    pp.to_json(net, tmp_path / "old.json")
    network = read_pandapower(tmp_path / "old.json")
    assert voltage_error(network, solved) < 1e-8
    assert (network.sources[1].q_min_mvar, network.sources[1].q_max_mvar) == (-1.0, 1.5)
    assert network.tap_tables[0].max_position == 9


def test_an_earlier_name_of_the_curve_s_column_and_false_for_no_tap_side():
    net = mixed_net()
    net.trafo["tap_side"] = False
    solved, curve = run(net), read_pandapower(mixed_net()).sources
    net.sgen = net.sgen.rename(columns={"id_q_capability_characteristic": "id_q_capability_curve_characteristic"})
    network = read_pandapower(net)
    assert voltage_error(network, solved) < 1e-8
    assert network.sources == curve


def test_a_failure_inside_a_library_names_the_source_and_the_version(monkeypatch):
    def fail(*arguments):
        raise AttributeError("no such column")

    monkeypatch.setattr("simbench.get_simbench_net", fail)
    with pytest.raises(InputError, match=f"simbench:1-MV-rural--0-sw: simbench {version('simbench')} .*no such column"):
        read_pandapower("simbench:1-MV-rural--0-sw")
    net = mixed_net()
    monkeypatch.setattr("pandapower.io_utils.PPJSONEncoder.iterencode", lambda *_, **__: fail())
    with pytest.raises(InputError, match=f"pandapower net: pandapower {version('pandapower')} .*no such column"):
        read_pandapower(net)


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
        (lambda: with_entry("f_hz", "fifty"), "must be a number"),
    ],
)
def test_what_is_no_net_is_refused(tmp_path, content, message):
    (tmp_path / "net.json").write_bytes(content())
    assert message in " ".join(faults_of(tmp_path / "net.json").values())
