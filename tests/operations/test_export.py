"""An exported period, rerun in PYPOWER, is the scheduled state."""

from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from pypower.case30 import case30
from support import TESTS
from support.matpower import MATPOWER, SMALL_CASE, case_path, plain_reading, pypower_voltages, run_varplan

from varplan import Capacitor, Forecast, Generator, InputError, Limits, Outage, Study, Svg, read_network, read_study
from varplan.examples import example_directory, write_example
from varplan.formats.files import write_atomically
from varplan.formats.result import result_json
from varplan.methods.solve import solve
from varplan.model.horizon import part_of
from varplan.model.study import TapChanger
from varplan.operations.export import export

POWSYBL_DATA = TESTS / "data" / "powsybl"


def two_hours(network, **parts):
    time = datetime(2026, 6, 15, 0), datetime(2026, 6, 15, 1)
    forecast = Forecast(time, np.ones(2), {"load": np.array([0.9, 0.7])})
    return Study(read_network(network), forecast, loss_price=80.0, **parts)


@cache
def planned(name):
    study = part_of(read_study(example_directory(name) / "study.toml"), 11, 14)
    return study, solve(study, jobs=1)


def rerun(study, result, period, path):
    """Checks the voltages from a flat start, so that the saved ones cannot pass for a solution."""
    export(study, result, period, path)
    case = plain_reading(path)
    flat = case["bus"].copy()
    flat[:, 7] = 1
    flat[flat[:, 1] != 3, 8] = flat[flat[:, 1] != 3, 8].round(-1)
    voltage = pypower_voltages(case | {"bus": flat})
    for key, row in study.network.bus_index.items():
        if not study.network.buses[row].internal:
            vm, va = (result.tables[table][key][period] for table in ("vm_pu", "va_degree"))
            assert voltage[row] == pytest.approx(vm * np.exp(1j * np.radians(va)), abs=1e-6)
    return case


@pytest.mark.parametrize("name", ["case9", "case14", "case33", "case39"])
def test_the_examples_rerun_to_the_scheduled_voltages(tmp_path, name):
    study, result = planned(name)
    case = rerun(study, result, 2, tmp_path / "peak hour.m")
    assert case["bus"][:, 2].sum() == pytest.approx(result.tables["periods"]["load_mw"][2])
    assert (tmp_path / "peak hour.m").read_text().startswith("function mpc = peak_hour\n")


def test_taps_and_banks_are_at_their_positions(tmp_path):
    study, result = planned("case14")
    case, at = rerun(study, result, 1, tmp_path / "a.m"), result.positions.iloc[1]
    np.testing.assert_allclose(case["branch"][7:10, 8], 1 + 0.0125 * at[["t4_7", "t4_9", "t5_6"]])
    np.testing.assert_allclose(case["bus"][[8, 4], 5], [4.75 * at["cb9"], -5 * at["reactor5"]])


def test_rows_costs_and_names_are_kept_through_outages_and_additions(tmp_path):
    study = two_hours(
        case_path("case14"),
        limits=Limits(vm_min_pu=0.9, vm_max_pu=1.1),
        svgs=[Svg(name="it's\n%", bus="14", q_min_mvar=-5, q_max_mvar=5)],
        generators=[
            Generator(name="pv", bus="3", p_max_mw=10, q_min_mvar=-2, q_max_mvar=2),
            Generator(element="gen1", q_min_mvar=-99, q_max_mvar=99),
        ],
        outages=[Outage(branch=7, periods=(1,)), Outage(device="gen4", periods=(1,))],
    )
    result, source = solve(study, jobs=1), plain_reading(case_path("case14"))
    before, during = (rerun(study, result, period, tmp_path / "a.m") for period in (0, 1))
    np.testing.assert_array_equal(before["branch"], source["branch"])
    assert np.flatnonzero(during["branch"][:, 10] == 0).tolist() == [6]
    assert during["gen"][:, [0, 7]].tolist() == [[1, 1], [2, 1], [3, 1], [6, 0], [8, 1], [3, 1], [14, 1]]
    assert during["bus"][[2, 5, 13], 1].tolist() == [2, 1, 1]
    np.testing.assert_array_equal(during["gencost"], [*source["gencost"], *[[2, 0, 0, 1, 0, 0, 0]] * 2])
    again = read_network(tmp_path / "a.m")
    assert [bus.name for bus in again.buses] == [bus.name for bus in study.network.buses]
    assert again.native.texts("gen_name", 7)[5:] == ["pv", "it's %"]


def committed(study, **paths):
    columns = {f"gen_on:{name}": np.array(path, float) for name, path in paths.items()}
    return replace(study, forecast=replace(study.forecast, columns={**study.forecast.columns, **columns}))


def test_stopped_and_started_generators_and_their_bus_types(tmp_path):
    text = SMALL_CASE + (
        "mpc.gen(3, :) = [7 20 0 30 -30 1 100 0 90 0]; mpc.gen(4, :) = mpc.gen(3, :); mpc.bus(3, 2) = 2;"
        "mpc.gen_name = {'North' 'ST'; 'South' 'CT'; 'Peak' 'CT'; 'Spare' 'CT'};"
    )
    (tmp_path / "small.m").write_text(text)
    study = committed(two_hours(tmp_path / "small.m"), North=[1, 0], gen2=[0, 1], Peak=[1, 1])
    result = solve(study, jobs=1)
    first, second = (rerun(study, result, period, tmp_path / "a.m") for period in (0, 1))
    assert (first["gen"][:, 7].tolist(), first["bus"][:, 1].tolist()) == ([1, 0, 1, 0], [3, 1, 2])
    assert (second["gen"][:, 7].tolist(), second["bus"][:, 1].tolist()) == ([0, 1, 1, 0], [1, 2, 3])
    assert read_network(tmp_path / "a.m").native.others["gen_name"][2].tolist() == ["Peak", "CT"]


def test_a_stopped_generator_of_another_format_is_a_row_out_of_service(tmp_path):
    study = two_hours(POWSYBL_DATA / "valley.raw", limits=Limits(vm_min_pu=0.8, vm_max_pu=1.2))
    network = study.network
    unit = next(source for source in network.sources if not network.buses[network.bus_index[source.bus]].slack)
    study = committed(study, **{unit.id: [1, 0]})
    case = rerun(study, solve(study, jobs=1), 1, tmp_path / "a.m")
    assert len(case["gen"]) == len(network.sources)
    assert [source.name for source in read_network(tmp_path / "a.m").stopped_sources] == [unit.id]


def test_isolated_buses_and_numbers_from_zero(tmp_path):
    case = case30()
    case["bus"][25, 1], case["branch"][:, 5] = 4, 0
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[table][:, columns] -= 1
    study = two_hours(case)
    exported = rerun(study, solve(study, jobs=1), 0, tmp_path / "a.m")
    assert exported["bus"][25, :3].tolist() == [26, 4, 3.5]


def test_a_branch_of_almost_no_impedance_is_planned(tmp_path):
    study = two_hours(case_path("case16am"))
    rerun(study, solve(study, jobs=1), 0, tmp_path / "a.m")


def test_dclines_become_generators(tmp_path):
    study = two_hours(MATPOWER / "lib" / "t" / "t_case9_dcline.m", active_power="free")
    unlimited = {"rating_from_mva": np.inf, "rating_to_mva": np.inf, "angle_max_degree": np.inf}
    branches = tuple(replace(branch, **unlimited) for branch in study.network.branches)
    study = replace(study, network=replace(study.network, branches=branches))
    case = rerun(study, solve(study, jobs=1), 1, tmp_path / "a.m")
    assert not case["dcline"][:, 2].any()
    np.testing.assert_allclose(case["gen"][3:5, 1], [-10, 8.9], atol=1e-4)


@pytest.mark.parametrize("file", ["valley.raw", "border.uct"])
def test_a_network_of_another_format(tmp_path, file):
    study = two_hours(POWSYBL_DATA / file, limits=Limits(vm_min_pu=0.85, vm_max_pu=1.15))
    network = study.network
    study = replace(
        study,
        tap_changers=[TapChanger(name="tap", element=table.id) for table in network.tap_tables[:1]],
        capacitors=[Capacitor(name="bank", element=table.id) for table in network.shunt_tables[:1]],
    )
    rerun(study, solve(study, jobs=1), 1, tmp_path / "a.m")
    ids = read_network(tmp_path / "a.m").native.texts("bus_id", len(network.buses))
    assert ids == [bus.id for bus in network.buses]


def test_a_pandapower_net_goes_to_either_format(tmp_path):
    import pandapower
    import pandapower.networks

    study = two_hours(pandapower.networks.create_cigre_network_mv(), limits=Limits(vm_min_pu=0.85, vm_max_pu=1.1))
    result = solve(study, jobs=1)
    rerun(study, result, 1, tmp_path / "a.m")
    export(study, result, 1, tmp_path / "a.json")
    net = pandapower.from_json(str(tmp_path / "a.json"))
    pandapower.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, result.vm_pu.iloc[1][net.bus.index.astype(str)], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "period", "file", "reason"),
    [
        (lambda s: s, 3, "a.m", "periods 0 to 2"),
        (lambda s: s, -1, "a.m", "periods 0 to 2"),
        (lambda s: s, 0, "a.raw", "must end in .m"),
        (lambda s: s, 0, "a.json", "only a pandapower network"),
        (lambda s: replace(s, svgs=s.svgs[1:]), 0, "a.m", "svg3: p_mw: is not in the study"),
        (lambda s: replace(s, forecast=replace(s.forecast, columns={})), 0, "a.m", "balance is off"),
        (lambda s: planned("case14")[0], 0, "a.m", "is this the result of this study"),
    ],
)
def test_what_does_not_fit_is_refused_and_nothing_is_written(tmp_path, change, period, file, reason):
    study, result = planned("case9")
    (tmp_path / file).write_text("earlier")
    with pytest.raises(InputError, match=reason):
        export(change(study), result, period, tmp_path / file)
    assert (tmp_path / file).read_text() == "earlier"


def test_the_command_exports_a_part_of_the_day_and_spares_the_network(tmp_path):
    study_file, result = write_example("case9", tmp_path), planned("case9")[1]
    write_atomically(tmp_path / "plan" / "result.json", result_json(result))
    command = "export", study_file, tmp_path / "plan", "--period", 1, "--out"
    done = run_varplan(*command, tmp_path / "noon.m")
    assert (done.returncode, done.stderr) == (0, "")
    np.testing.assert_allclose(abs(pypower_voltages(plain_reading(tmp_path / "noon.m"))), result.vm_pu.iloc[1], 1e-6)
    refused = run_varplan(*command, tmp_path / "network.m")
    assert refused.returncode == 2
    assert "the study's own network" in refused.stderr
