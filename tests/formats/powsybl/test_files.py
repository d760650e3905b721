"""Real files of the four formats: as saved, as people re-save them, and broken."""

import gzip
import subprocess
import sys
from dataclasses import replace
from math import sqrt

import pytest
from support import zipped
from support.powsybl import (
    DATA,
    OLD_COLUMNS,
    TOLERANCE_PU,
    bundled,
    cgmes_profiles,
    flow_error,
    micro_grid_profiles,
    move_in_powsybl,
    moved,
    pypowsybl,
)

from varplan.ac.powerflow import saved_power_flow
from varplan.formats import files
from varplan.formats.powsybl import opening, read_powsybl
from varplan.model.errors import InputError

pytestmark = OLD_COLUMNS

VALLEY = (DATA / "valley.raw").read_text("utf-8")
BORDER = (DATA / "border.uct").read_text("utf-8")


def content(network):
    return replace(network, file="", native=None).__dict__


def written(path, data):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def edited_valley(tmp_path, *changes):
    text = VALLEY
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return written(tmp_path / "edited.raw", text)


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_powsybl(path)
    assert all(fault.file.startswith(str(path)) for fault in caught.value.faults)
    return str(caught.value)


@pytest.fixture(scope="module")
def ieee14_profiles():
    return cgmes_profiles(bundled("ieee14"))


@pytest.mark.parametrize("name", ["ieee14", "ieee300", "micro_grid_be_network", "micro_grid_nl_network"])
@pytest.mark.parametrize(("file_format", "suffix"), [("PSS/E", ".raw"), ("XIIDM", ".xiidm")])
def test_exported_files_match_pypowsybl(tmp_path, name, file_format, suffix):
    path = tmp_path / f"grid{suffix}"
    bundled(name).save(path, file_format)
    assert flow_error(pypowsybl.network.load(path), read_powsybl(path)) < TOLERANCE_PU


@pytest.mark.parametrize("name", ["micro_grid_be_network", "micro_grid_nl_network"])
def test_cgmes_micro_grid_matches_the_bundled_one(tmp_path, name):
    profiles = micro_grid_profiles(name)
    network = read_powsybl(written(tmp_path / "grid.zip", zipped(profiles)))
    assert flow_error(bundled(name), network) < TOLERANCE_PU
    assert not any("left out" in warning for warning in network.warnings)
    without = zipped({key: data for key, data in profiles.items() if "_BD" not in key})
    assert "boundary set" in refusal(written(tmp_path / "part.zip", without))


@pytest.mark.parametrize("version", ["16", "100"])
def test_cgmes_node_breaker_buses_are_topological_nodes(tmp_path, version):
    native = bundled("four_substations_node_breaker_network")
    profiles = cgmes_profiles(native, **{"iidm.export.cgmes.cim-version": version})
    path = written(tmp_path / "grid.zip", zipped(profiles))
    network = read_powsybl(path)
    assert flow_error(pypowsybl.network.load_from_binary_buffer(native.save_to_binary_buffer("CGMES")), network) < 1e-5
    fused = network.buses[network.bus_index["S1VL2_BBS2"]]
    assert {"S1VL2_0", "S1VL2_1", "S1VL2_BBS1"} <= {fused.id, *fused.aliases}


@pytest.mark.parametrize("name", ["valley.raw", "border.uct"])
def test_own_files_match_pypowsybl_at_every_tap_position(name):
    network, native = read_powsybl(DATA / name), pypowsybl.network.load(DATA / name)
    assert flow_error(native, network) < TOLERANCE_PU
    for offset in range(17):
        positions = {t.id: min(t.min_position + offset, t.max_position) for t in network.tap_tables}
        move_in_powsybl(native, positions)
        assert flow_error(native, moved(network, positions)) < TOLERANCE_PU


def test_raw_ids_limits_and_devices():
    network = read_powsybl(DATA / "valley.raw")
    assert [bus.id for bus in network.buses if not bus.internal] == [
        "101",
        "102",
        "103",
        "201",
        "202",
        "203",
        "301",
        "999",
    ]
    assert [bus.name for bus in network.buses[:2]] == ["Nordhöhe", "Süd, Ost/2"]
    assert (network.buses[3].vm_min_pu, network.buses[3].vm_max_pu) == (0.96, 1.06)
    assert [source.id for source in network.sources] == ["gen:B101-G1", "gen:B203-GH1"]
    assert network.parallel_taps["trafo:T-102-201-1"] == ("trafo:T-102-201-1", "trafo:T-102-201-2")
    ratios = [
        pi.ratio for pi in network.tap_table_by_id["trafo3w:T-103-202-301-1:1"].steps["trafo3w:T-103-202-301-1:1"]
    ]
    assert ratios == pytest.approx([0.92 + 0.02 * step for step in range(9)])
    line, transformer = network.branch_by_id["line:L-101-102-1"], network.branch_by_id["trafo:T-102-201-1"]
    assert (line.rating_to_mva, line.rating_is_current) == (pytest.approx(300), True)
    assert (transformer.rating_to_mva, transformer.rating_is_current) == (pytest.approx(90), False)
    assert not network.branch_by_id["line:L-201-202-2"].in_service
    shunts = [(t.min_position, t.position, t.injected_mvar) for t in network.shunt_tables]
    assert shunts == [(0, 2, (0, 6, 12, 27)), (-2, 0, (-10, -5, 0, 4, 8))]
    assert network.warnings == ()


def test_raw_base_does_not_change_the_physics(tmp_path):
    path = edited_valley(tmp_path, ("0, 100.00, 33", "0, 150.00, 33"))
    network = read_powsybl(path)
    assert network.base_mva == 150
    assert flow_error(pypowsybl.network.load(path), network) < TOLERANCE_PU


def test_raw_approximations_are_named(tmp_path):
    zip_load = ("60.000, 20.000, 0.000, 0.000, 0.000, 0.000", "60.000, 20.000, 1.000, 2.000, 3.000,-4.000")
    network = read_powsybl(edited_valley(tmp_path, zip_load, (" 12.00, 2", " 21.00, 2"), ("'West  ", "'O'Neil")))
    assert (network.loads[0].p_mw, network.loads[0].q_mvar) == (64, 26)
    assert network.loads[0].shares == pytest.approx((3 / 64, 1 / 64, 4 / 26, 2 / 26))
    assert (network.shunt_tables[0].position, network.shunt_tables[0].injected_mvar) == (3, (0, 6, 12, 21, 27))
    assert (network.buses[2].name, network.buses[2].base_kv) == ("O’Neil", 220)
    said = "\n".join(network.warnings)
    assert "further step: shunt:B201-SwSH1" in said


def test_raw_ratio_between_two_steps_is_a_position(tmp_path):
    table = read_powsybl(edited_valley(tmp_path, ("0.98000,0.000", "0.98500,0.000"))).tap_tables[2]
    assert (table.position, table.max_position) == (4, 9)
    assert table.steps[table.id][4].ratio == pytest.approx(0.985)


def test_raw_remote_regulation_meets_its_target(tmp_path):
    network = read_powsybl(edited_valley(tmp_path, ("1.02000, 0, 60.000", "1.01000, 202, 60.000")))
    assert abs(saved_power_flow(network).voltage[network.bus_index["202"]]) == pytest.approx(1.01, abs=1e-7)


def test_raw_35_switching_devices_substations_and_comments(tmp_path):
    path = tmp_path / "grid.raw"
    bundled("ieee14").save(path, "PSS/E")
    device = "4,5,'S',0.0001,80" + ",0" * 11 + ",1,1,1,2,'Coupler'\n0 / END OF SYSTEM SWITCHING"
    wide = 'GENERAL, THRSHZ=0.0001, PQBRAK=0.7\nRATING, 1, "RATE1 ", "RATING SET 1"\n0 / END OF SYSTEM-WIDE'
    text = path.read_text().replace("0 / END OF SYSTEM SWITCHING", device).replace("0 / END OF SYSTEM-WIDE", wide)
    network = read_powsybl(written(path, "@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ\n" + text))
    voltage = saved_power_flow(network).voltage
    assert abs(voltage[3] - voltage[4]) < 2e-4
    assert network.branch_by_id["switch:4-5-S"].rating_from_mva == 80

    bundled("four_substations_node_breaker_network").save(path, "PSS/E")
    assert [bus.id for bus in read_powsybl(path).buses] == list("12345")


def test_raw_32(tmp_path):
    text = VALLEY.replace("100.00, 33", "100.00, 32").replace("0 / END OF INDUCTION MACHINE DATA\n", "")
    for limits in ("1.08000,0.95000", "1.06000,0.96000", "1.10000,0.90000"):
        text = text.replace(f"0.0000,{limits},1.10000,0.90000\n", "0.0000\n")
    network = read_powsybl(written(tmp_path / "old.raw", text.replace(", 1,1,0\n", ", 1,1\n")))
    assert network.buses[0].vm_min_pu is None
    assert saved_power_flow(network).voltage == pytest.approx(
        saved_power_flow(read_powsybl(DATA / "valley.raw")).voltage
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("100.00, 33", "100.00, 36", "is RAW version 36; varplan reads versions 29 to 35"),
        ("0, 100.00, 33", "1, 100.00, 33", "IC = 1"),
        ("0, 100.00, 33", "bus,name,kv", "not a PSS/E RAW file"),
        (VALLEY[VALLEY.index("  201, 202,'2 '") :], "", "ends within its branch data"),
        ("60.000, 20.000", "6O.000, 20.000", "6O.000"),
        ("  101, 102,'1 '", "  101, 555,'1 '", "555"),
        ("0 / END OF FACTS", "'UPFC',101,102,1\n0 / END OF FACTS", "series FACTS device 'UPFC'"),
        ("0 / END OF INDUCTION", "301,'M1',1\n0 / END OF INDUCTION", "induction machine 'M1' at bus 301"),
    ],
    ids=lambda value: value[:20],
)
def test_raw_refusals(tmp_path, old, new, expected):
    assert expected in refusal(edited_valley(tmp_path, (old, new)))


def test_ucte_ids_and_limits():
    network = read_powsybl(DATA / "border.uct")
    assert (network.buses[1].id, network.buses[1].aliases, network.buses[1].name) == (
        "FSUD__11",
        ("FSUD__12",),
        "Vallée",
    )
    assert [bus.id for bus in network.buses if bus.slack] == ["FNORD_11"]
    assert network.branch_by_id["line:FSUD__21 FEST__21 1"].rating_to_mva == pytest.approx(sqrt(3) * 220 * 0.9)
    assert [(t.min_position, t.position, t.max_position) for t in network.tap_tables] == [(-8, 2, 8)]
    assert [(load.p_mw, load.q_mvar) for load in network.loads if load.id.startswith("boundary:")] == [(70, 15)]
    assert network.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("suffix", [".raw", ".uct", ".xiidm"])
def test_encodings_and_line_ends_change_nothing(tmp_path, suffix, encoding):
    texts = {".raw": VALLEY, ".uct": BORDER}
    text = texts.get(suffix) or pypowsybl.network.load(DATA / "valley.raw").save_to_string()
    clean = read_powsybl(written(tmp_path / f"clean{suffix}", text))
    resaved = written(tmp_path / f"Größe{suffix.upper()}", text.replace("\n", "\r\n").encode(encoding))
    assert content(read_powsybl(resaved)) == content(clean)


@pytest.mark.parametrize("name", ["valley.raw", "border.uct"])
def test_stray_bytes_in_a_comment_change_nothing(tmp_path, name):
    data = (DATA / name).read_bytes().replace(b"is invented", b"is invent\xe9d\0")
    assert content(read_powsybl(written(tmp_path / name, data))) == content(read_powsybl(DATA / name))


def test_ucte_names_padded_by_bytes(tmp_path):
    path = written(tmp_path / "a.uct", BORDER.replace("Vallée 225  ", "Vallée 225 "))
    assert content(read_powsybl(path)) == content(read_powsybl(DATA / "border.uct"))


def test_declared_code_page_is_used(tmp_path):
    text = bundled("ieee9").save_to_string().replace('name="BUS-1', 'name="Łódź').replace("UTF-8", "ISO-8859-2")
    assert read_powsybl(written(tmp_path / "a.xml", text.encode("iso-8859-2"))).buses[0].name.startswith("Łódź")


def test_cgmes_however_it_is_packed(tmp_path, ieee14_profiles):
    expected = content(read_powsybl(written(tmp_path / "flat.zip", zipped(ieee14_profiles))))
    each_zipped = {f"{name}.zip": zipped({name: data}) for name, data in ieee14_profiles.items()}
    for name, data in ieee14_profiles.items():
        written(tmp_path / "plain" / name, b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"))
        written(tmp_path / "zips" / f"{name}.zip", each_zipped[f"{name}.zip"])
    written(tmp_path / "plain" / "notes.txt", "not a profile")
    in_folder = {f"grid/{name}": data for name, data in ieee14_profiles.items()} | {"__MACOSX/._a.xml": b"\0\5"}
    written(tmp_path / "nested.zip", zipped(each_zipped))
    written(tmp_path / "folder.zip", zipped(in_folder))
    for name in ("plain", "zips", "nested.zip", "folder.zip"):
        assert content(read_powsybl(tmp_path / name)) == expected


def test_compressed_single_files(tmp_path):
    expected = content(read_powsybl(DATA / "valley.raw"))
    assert content(read_powsybl(written(tmp_path / "a.raw.gz", gzip.compress(VALLEY.encode())))) == expected
    assert content(read_powsybl(written(tmp_path / "a.zip", zipped({"a.raw": VALLEY})))) == expected
    assert "several networks" in refusal(written(tmp_path / "b.zip", zipped({"a.raw": VALLEY, "b.uct": BORDER})))


@pytest.mark.parametrize("profile", ["EQ", "SSH", "TP"])
def test_cgmes_missing_profile_is_named(tmp_path, ieee14_profiles, profile):
    rest = {name: data for name, data in ieee14_profiles.items() if f"_{profile}." not in name}
    assert f"({profile}) profile" in refusal(written(tmp_path / "grid.zip", zipped(rest)))


def test_cgmes_equipment_that_is_not_imported_is_named(tmp_path, ieee14_profiles):
    changed = {
        name: data.replace(b"cim:LinearShuntCompensator ", b"cim:Widget ") for name, data in ieee14_profiles.items()
    }
    changed = {name: data.replace(b"cim:LinearShuntCompensator>", b"cim:Widget>") for name, data in changed.items()}
    network = read_powsybl(written(tmp_path / "grid.zip", zipped(changed)))
    assert any("does not import them: Widget B9-SH" in warning for warning in network.warnings)


@pytest.mark.parametrize("is_cgmes", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_expanded(tmp_path, ieee14_profiles, is_cgmes, encoding):
    other = written(tmp_path / "other.txt", "text of another file")
    text = ieee14_profiles["file_EQ.xml"].decode() if is_cgmes else bundled("ieee9").save_to_string()
    data = text.replace("?>", f'?><!DOCTYPE a [<!ENTITY e SYSTEM "{other.as_uri()}">]>', 1).encode(encoding)
    name, data = ("a.zip", zipped(ieee14_profiles | {"file_EQ.xml": data})) if is_cgmes else ("a.xiidm", data)
    assert "has a DOCTYPE" in refusal(written(tmp_path / name, data))


def test_archives_past_the_limit_are_refused(tmp_path, monkeypatch):
    for module in (files, opening):
        monkeypatch.setattr(module, "MAX_FILE_BYTES", 1_000_000)
    blanks = b" " * 600_000
    for name in ("a.xml", "b.xml"):
        written(tmp_path / "folder" / name, blanks)
    written(tmp_path / "a.zip", zipped({"a.zip": zipped({"a.xml": blanks * 2})}))
    written(tmp_path / "a.xiidm.gz", gzip.compress(blanks * 2))
    for name in ("folder", "a.zip", "a.xiidm.gz"):
        assert "once unpacked" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("a.raw", "", "is empty"),
        ("a.uct", "hello", "not a UCTE file"),
        ("a.uct", BORDER.replace("FSUD__21 FEST__21", "FSUD__21 FNONE_21"), "FNONE_21"),
        ("a.uct", BORDER.replace(" 150.00", " 15x.00"), "15x.00"),
        ("a.xiidm", "<network><a></network>", "not well-formed XML: mismatched tag: line 1"),
        ("a.uct", BORDER.replace("14.000", "      "), "line 18: X: is blank"),
        ("a.uct", BORDER.replace("14.000", " 1e300"), "line:FSUD__21 FEST__21 1: x_pu: comes to"),
        ("a.xiidm", "<network/>", "cannot read it as XIIDM"),
        ("a.xml", "<html/>", "neither XIIDM nor CGMES"),
        ("a.zip", "PK", "not a zip archive"),
        ("a.zip", zipped({"notes.txt": "x"}), "holds no network"),
        ("a.raw.gz", "x", "is damaged"),
        ("a.dgs", "x", "is not named like"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_broken_files(tmp_path, name, data, expected):
    assert expected in refusal(written(tmp_path / name, data))


def test_missing_extra_names_the_install_command():
    script = (
        "import sys; sys.modules['pypowsybl'] = None; import varplan.formats.powsybl as p; p.read_powsybl(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, DATA / "border.uct"], capture_output=True, text=True)
    assert 'pip install "pypowsybl>=' in done.stderr.splitlines()[-1]


def test_javas_notice_on_native_access_is_dropped_and_nothing_else(tmp_path):
    """Java gives it once in a process, at the load flow that remote voltage control needs."""
    pypowsybl.network.create_micro_grid_be_network().save(tmp_path / "grid.xiidm", "XIIDM")
    code = (
        "import os, sys, varplan\n"
        "from varplan.formats.powsybl.library import without_native_access_notice\n"
        "assert 'remote' in str(varplan.read_network(sys.argv[1]).warnings)\n"
        "with without_native_access_notice(): os.write(2, b'WARNING: other')"
    )
    ran = subprocess.run([sys.executable, "-c", code, tmp_path / "grid.xiidm"], capture_output=True, check=True)
    assert ran.stderr == b"WARNING: other"
