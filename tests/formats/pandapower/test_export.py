"""A planned period, exported and rerun in pandapower, gives the scheduled voltages."""

from datetime import datetime

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from support.pandapower import make_tabular, mixed_net, quiet, run, to_excel, voltages

from varplan import Capacitor, Forecast, Generator, Hold, Outage, Study, Svg, TapChanger
from varplan.formats.pandapower import read_pandapower
from varplan.formats.pandapower.export import export_period
from varplan.methods.solve import solve

pytestmark = quiet


def planned(source, columns, **devices):
    count = len(next(iter(columns.values())))
    time = tuple(datetime(2026, 6, 1, hour) for hour in range(count))
    forecast = Forecast(time, np.ones(count), {name: np.array(values, float) for name, values in columns.items()})
    study = Study(read_pandapower(source), forecast, loss_price=50.0, **devices)
    result = solve(study, jobs=1)
    assert result.status in ("optimal", "feasible")
    return study, result


def rerun(study, result, period):
    net = run(pp.from_json_string(export_period(study, result, period), convert=True))
    scheduled = result.vm_pu.iloc[period] * np.exp(1j * np.radians(result.va_degree.iloc[period]))
    assert max(abs(voltage - scheduled[bus]) for bus, voltage in voltages(net).items()) < 1e-6
    return net


def held(**positions):
    return [
        Hold(device=device, periods=(period,), position=position)
        for device, path in positions.items()
        for period, position in enumerate(path)
    ]


def test_demand_devices_setpoints_and_outages():
    net = mixed_net()
    net.load.loc[2, "const_z_p_percent"] = 40.0
    net.user_pf_options = {"distributed_slack": True}
    pp.create_dcline(net, 12, 6, 1.0, 1.5, 0.02, 1.0, 1.0, 2, -1, -1, 1, 1)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    columns = {
        "load": [0.8, 1.1],
        "load_p_mw:town 5": [2.0, 6.0],
        "load_q_mvar:9": [0.5, 2.5],  # a load and a motor
        "load_p_mw:8": [0.4, 0.0],  # no load
        "gen_p_mw:sgen:2": [0.5, 1.8],
        "sun": [1.0, 0.3],
    }
    study, result = planned(
        net,
        columns,
        tap_changers=[TapChanger(name="pair", element="trafo:0"), TapChanger(name="three", element="trafo3w:0")],
        capacitors=[
            Capacitor(name="own", element="shunt:1"),
            Capacitor(name="new", bus=6, step_mvar=0.3, min_position=-1, max_position=2),
            Capacitor(name="paper", bus=4, step_mvar=0.2, max_position=2, model="constant_power"),
        ],
        svgs=[Svg(name="svg", bus=9, q_min_mvar=-1, q_max_mvar=1)],
        generators=[Generator(name="pv", bus=5, p_max_mw=2, profile="sun", q_min_mvar=-0.5, q_max_mvar=0.5)],
        holds=held(pair=[-1, 2], three=[0, -1], own=[1, 3], new=[-1, 2], paper=[2, 1]),
        outages=[Outage(element="impedance:0", periods=(1,)), Outage(device="gen:0", periods=(1,))],
    )
    first, second = rerun(study, result, 0), rerun(study, result, 1)
    assert (first.trafo.tap_pos.tolist(), second.trafo.tap_pos.tolist()) == ([-1, -1], [2, 2])
    assert (first.impedance.in_service[0], second.impedance.in_service[0]) == (True, False)
    assert (first.gen.in_service[0], second.gen.in_service[0]) == (True, False)
    assert second.load.p_mw[2] == pytest.approx(6 * (0.6 + 0.4 * second.res_bus.vm_pu[second.load.bus[2]] ** 2))
    assert second.shunt.step.tolist() == [1, 3, 2]
    assert first.controller.empty and first.bus.name.tolist() == net.bus.name.tolist()
    assert first.std_types["line"] == net.std_types["line"]
    assert first.q_capability_characteristic.q_max_characteristic[0](1.0) == 0.9


def test_from_excel_with_compensators_and_a_shared_characteristic(tmp_path):
    net = mixed_net()
    net.trafo["shift_degree"] = 0.0  # pandapower starts flat if there is a FACTS device
    make_tabular(net, "trafo", [0, 1])
    for bus in (5, 7):  # alone, and beside a generator
        pp.create_svc(net, bus, 100, -200, 1.0, 130)
    pp.create_ssc(net, 9, 0.01, 2, 1.0)
    to_excel(net, tmp_path / "net.xlsx")
    taps = [TapChanger(name=name, element=f"trafo:{index}") for index, name in enumerate("ab")]
    study, result = planned(tmp_path / "net.xlsx", {"load": [0.9]}, tap_changers=taps, holds=held(a=[0], b=[1]))
    assert rerun(study, result, 0).svc.controllable.tolist() == [True, False]


def test_tables_that_the_file_lacks_and_an_island(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, controllable=True)
    pp.create_lines(net, [0, 1], [1, 2], 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    to_excel(net, tmp_path / "net.xlsx")
    study, result = planned(
        tmp_path / "net.xlsx",
        {"load_p_mw:2": [2.0, 1.0], "load_q_mvar:2": [1.0, 0.5]},
        capacitors=[Capacitor(name="bank", bus=1, step_mvar=0.3, max_position=3)],
        generators=[Generator(name="diesel", bus=1, p_min_mw=0, p_max_mw=1.5, q_min_mvar=-1, q_max_mvar=1)],
        outages=[Outage(element="line:0", periods=(1,))],
    )
    assert rerun(study, result, 0).gen.empty
    assert rerun(study, result, 1).res_gen.p_mw[0] == pytest.approx(0, abs=1e-4)


def test_revived_simbench_taps_act_in_the_export():
    net = mixed_net()
    net.trafo["tap_changer_type"], net.trafo["voltLvl"] = None, 4
    taps = [TapChanger(name="pair", element="trafo:1")]
    study, result = planned(net, {"load": [1.0]}, tap_changers=taps, holds=held(pair=[2]))
    assert rerun(study, result, 0).trafo.tap_changer_type.tolist() == ["Ratio", "Ratio"]


def test_stopped_and_started_generators_and_a_stopped_external_grid():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [1, 3], 2.0, 0.8)
    pp.create_gen(net, 1, 1.0, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, 2, 1.5, min_q_mvar=-3, max_q_mvar=3, in_service=False, slack=True)
    pp.create_sgen(net, 3, 0.5, min_q_mvar=-0.2, max_q_mvar=0.2, in_service=False)
    on = {"ext_grid:0": [1, 1, 0], "gen:0": [1, 0, 0], "gen:1": [0, 1, 1], "sgen:0": [1, 0, 1]}
    study, result = planned(net, {f"gen_on:{key}": path for key, path in on.items()})
    for period in range(3):
        out = rerun(study, result, period) if period < 2 else run(pp.from_json_string(export_period(study, result, 2)))
        assert [*out.ext_grid.in_service, *out.gen.in_service, *out.sgen.in_service] == [p[period] for p in on.values()]
        np.testing.assert_allclose(out.res_bus.vm_pu, result.vm_pu.iloc[period], atol=1e-6)
        assert out.res_gen.p_mw[1] == pytest.approx(result.tables["p_mw"]["gen:1"][period], abs=1e-4)
    assert out.gen.slack.tolist() == [False, True]
