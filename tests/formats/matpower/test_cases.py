"""MATPOWER's own cases and their oddities, against a second reading, PYPOWER and published figures."""

from math import inf

import numpy as np
import pytest
from pypower.case30 import case30
from support.matpower import (
    CASES,
    MATPOWER,
    SMALL_CASE,
    case_path,
    contents,
    faults_of,
    faults_of_text,
    our_voltages,
    plain_reading,
    pypower_voltages,
    read_text,
)

from varplan import read_network

# The larger ones are plain tables, but for case8387pegase; case16am is below.
QUICK_CASES = [path for path in CASES if path.stat().st_size < 300_000 and path.stem != "case16am"]


@pytest.mark.parametrize("path", QUICK_CASES, ids=lambda path: path.stem)
def test_tables_and_power_flow_agree_with_a_second_reading_and_pypower(path):
    case, native = plain_reading(path), read_network(path).native
    for name in ("bus", "gen", "branch"):
        ours = getattr(native, name)
        width = min(ours.shape[1], case[name].shape[1])
        np.testing.assert_allclose(ours[:, :width], case[name][:, :width], rtol=1e-13)
    np.testing.assert_allclose(our_voltages(path), pypower_voltages(case), atol=1e-7)


def test_a_branch_of_almost_no_impedance_acts_as_one_of_little():
    case = plain_reading(case_path("case16am"))
    case["branch"][0, 3] = 1e-7  # PYPOWER cannot reach its tolerance with the case's own
    np.testing.assert_allclose(our_voltages(case_path("case16am")), pypower_voltages(case), atol=1e-7)
    assert read_network(case_path("case16am")).warnings[0].startswith("branch:1: an impedance below")


def test_an_if_block_counts_only_when_switched_on(tmp_path):
    text = case_path("case8387pegase").read_text(encoding="latin-1")
    block = text[text.index("if fixed") :]
    small = SMALL_CASE.replace("40 -40 1.01 100 1 50  0", "Inf -Inf 1.01 100 1 Inf -Inf")
    off, on = (read_text(tmp_path, f"{small}fixed = {flag};\n{block}").sources for flag in (0, 1))
    assert (off[1].p_min_mw, off[1].q_max_mvar) == (-inf, inf)
    assert (on[1].p_min_mw, on[1].p_max_mw, on[1].q_max_mvar) == (30, 30, 0)
    assert on[0] == off[0]


def test_version_1_equals_version_2():
    old, new = (read_network(MATPOWER / "lib" / "t" / f"t_case9_{name}.m") for name in ("pf", "pfv2"))
    assert contents(old) == contents(new)


def test_results_in_a_version_1_case_are_not_taken_for_limits():
    case = case30() | {"version": "1"}
    case["gen"] = np.c_[case["gen"][:, :10], np.full((6, 4), 7.0)]
    case["branch"] = np.c_[case["branch"][:, :11], np.full((41, 4), 7.0)]
    assert contents(read_network(case)) == contents(read_network(case30()))


def test_magic_values_and_ids(tmp_path):
    network = read_text(tmp_path, SMALL_CASE + "mpc.branch(1, 12:13) = 0; mpc.bus_name = {'A  '; 'it''s'; '母线'};")
    assert [(bus.id, bus.name) for bus in network.buses] == [("1", "A"), ("2", "it's"), ("7", "母线")]
    line, transformer, limited = network.branches
    assert (line.id, line.pi.ratio, line.pi.b_from_pu, line.rating_to_mva) == ("branch:1", 1, 0.01, 100)
    assert (line.angle_min_degree, line.angle_max_degree, line.is_transformer) == (-inf, inf, False)
    assert (transformer.rating_from_mva, transformer.angle_max_degree, transformer.is_transformer) == (inf, inf, True)
    assert (limited.angle_min_degree, limited.angle_max_degree) == (-30, 30)
    assert [(load.id, load.p_mw) for load in network.loads] == [("load:2", 20), ("load:7", 60)]
    assert network.warnings == ()


def test_rows_keep_their_numbers_when_others_are_out_of_service():
    case = case30()
    case["gen"][1, 7], case["branch"][2, [2, 3, 10]] = 0, 0
    network = read_network(case)
    assert [source.id for source in network.sources] == ["gen1", "gen3", "gen4", "gen5", "gen6"]
    assert [branch.id for branch in network.branches if not branch.in_service] == ["branch:3"]
    np.testing.assert_allclose(our_voltages(case), pypower_voltages(case), atol=1e-7)


def test_phase_shifts_and_two_slacks_in_one_island():
    case = case30()
    case["branch"][[10, 35], 8:10] = [[0.97, 4], [1.02, -6]]
    case["bus"][0, 8], case["bus"][26, [1, 8]] = 10, (3, 12)
    np.testing.assert_allclose(our_voltages(case), pypower_voltages(case), atol=1e-7)


def test_the_last_generator_sets_the_voltage_and_a_pq_bus_holds_none(tmp_path):
    more = "mpc.gen = [mpc.gen; 2 5 0 9 -9 1.03 100 1 9 0; 2 0 0 9 -9 0.9 100 0 9 0; 7 5 2 9 -9 1.08 100 1 9 0];"
    network = read_text(tmp_path, SMALL_CASE + more)
    assert [source.vm_pu for source in network.sources] == [1.02, 1.03, 1.03, None]
    assert "VG at bus 2" in network.warnings[0]


def test_an_isolated_bus_takes_its_branches_load_and_generators_with_it():
    case = case30()
    case["bus"][[12, 25], 1] = 4
    network = read_network(case)
    assert "gen6" not in [source.id for source in network.sources]
    assert "13, 26" in network.warnings[0]
    assert "3.5 MW" in network.warnings[0]
    np.testing.assert_allclose(our_voltages(case), pypower_voltages(case), atol=1e-7)


def test_the_first_pv_bus_stands_in_for_a_slack_without_a_generator():
    case = case30()
    case["gen"][0, 7] = 0
    network = read_network(case)
    assert [bus.id for bus in network.buses if bus.slack] == ["2"]
    assert len(network.warnings) == 2
    case["bus"][:2, 1] = 1, 3
    np.testing.assert_allclose(our_voltages(case), pypower_voltages(case), atol=1e-7)


def test_dclines_are_fixed_injections():
    path = MATPOWER / "lib" / "t" / "t_case9_dcline.m"
    ends = {source.id: source for source in read_network(path).sources if source.id.startswith("dcline")}
    assert (ends["dcline:1:from"].p_mw, ends["dcline:1:to"].p_mw) == pytest.approx((-10, 8.9))
    assert len(ends) == 6
    assert not any(end.follows_load for end in ends.values())
    np.testing.assert_allclose(our_voltages(path), pypower_voltages(plain_reading(path)), atol=1e-7)


def test_a_capability_curve_covers_the_range_of_p(tmp_path):
    network = read_text(tmp_path, SMALL_CASE + "mpc.gen(2, 11:16) = [10 40 -30 36 -15 24];")
    np.testing.assert_allclose(network.sources[1].q_curve, [(0, -35, 40), (50, -10, 20)])
    assert network.sources[0].q_curve == ()


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    network = read_text(tmp_path, SMALL_CASE + "mpc.gen(3, :) = [7 -10 -4 0 -8 1 100 1 0 -20];")
    assert network.sources[2].q_curve == ((-20, -8, -8), (0, 0, 0))
    assert "gen3" in network.warnings[0]


def test_what_is_not_modelled_is_named():
    assert "if, reserves" in read_network(MATPOWER / "lib" / "t" / "t_case30_userfcns.m").warnings[0]
    assert faults_of(MATPOWER / "lib" / "t" / "t_case3p_b.m")[0].element == "bus3p"


def test_every_fault_is_reported_at_once(tmp_path):
    spoiled = """
        mpc.bus(4, :) = mpc.bus(2, :); mpc.bus(3, [2 3 13]) = [5 NaN 1.2];
        mpc.gen(1, [5 6]) = [100 0]; mpc.gen(2, [1 10]) = [99 60];
        mpc.branch(1, 3:4) = 0; mpc.branch(2, [2 6]) = [2 -1]; mpc.branch(3, [1 9]) = [1.5 -1];
    """
    found = {(fault.element, fault.field) for fault in faults_of_text(tmp_path, SMALL_CASE + spoiled)}
    assert found == {
        ("bus row 4", "BUS_I"), ("bus row 3", "BUS_TYPE"), ("bus row 3", "PD"), ("bus row 3", "VMIN"),
        ("gen row 1", "QMIN"), ("gen row 1", "VG"), ("gen row 2", "GEN_BUS"), ("gen row 2", "PMIN"),
        ("branch row 1", "BR_X"), ("branch row 2", "T_BUS"), ("branch row 2", "RATE_A"),
        ("branch row 3", "F_BUS"), ("branch row 3", "TAP"),
    }  # fmt: skip


def test_missing_and_short_tables_are_reported_at_once():
    found = faults_of({"baseMVA": 0, "bus": np.ones((2, 9)), "gen": "none"})
    assert [fault.element for fault in found] == ["baseMVA", "bus", "gen", "branch"]


def test_too_many_buses_are_refused(tmp_path):
    (fault,) = faults_of_text(tmp_path, SMALL_CASE + "mpc.bus = ones(200001, 13);")
    assert "the limit is 200,000" in fault.message


def test_areas_zones_and_generator_names(tmp_path):
    labels = "mpc.bus(3, [7 11]) = [2 21]; mpc.gen_name = {'North 1' 'CT' 'Oil'; 'South ' 'ST' 'Coal'};"
    network = read_text(tmp_path, SMALL_CASE + labels)
    assert [(load.area, load.zone) for load in network.loads] == [("1", "1"), ("2", "21")]
    assert [source.name for source in network.sources] == ["North 1", "South"]


def test_stopped_generators_keep_their_ids_and_would_hold_a_pv_bus(tmp_path):
    more = """
        mpc.gen(2, 8) = 0;
        mpc.gen(3, :) = [7 5 1 9 -9 1.05 100 0 10 0];  % at a PQ bus
        mpc.gen(4, :) = [1 5 1 9 -9 0    100 -1 10 0]; % beside one that runs
        mpc.gen(5, :) = [7 5 1 -9 9 1    100 0 10 0];  % unusable limits
    """
    network = read_text(tmp_path, SMALL_CASE + more)
    found = [(source.id, source.q_max_mvar, source.vm_pu) for source in network.stopped_sources]
    assert found == [("gen2", 40, 1.01), ("gen3", 9, None), ("gen4", 9, 1.02)]
    assert [source.id for source in network.sources] == ["gen1"]


def test_tables_of_other_programs_that_matlab_would_refuse_are_left_out(tmp_path):
    extras = "mpc.gen_source = [1 'A '; -2 'B'];\nmpc.gencost = [2 0 0 2 1 0\n2 0 0 3 1 1 NaN];"
    network = read_text(tmp_path, SMALL_CASE + extras)
    assert contents(network) == contents(read_text(tmp_path, SMALL_CASE))
    assert network.warnings[0].endswith("gen_source, gencost")


def test_buses_of_type_0_are_told_by_their_generators(tmp_path):
    network = read_text(tmp_path, SMALL_CASE + "mpc.bus(2:3, 2) = 0;")
    assert contents(network) == contents(read_text(tmp_path, SMALL_CASE))
    assert network.warnings[0].startswith("bus 2, 7 has type 0")
