"""A planned period as a pypowsybl network, whose own load flow must give the scheduled voltages."""

from dataclasses import replace

import pytest
from support.operations import forecast_of
from support.powsybl import DATA, OLD_COLUMNS, TOLERANCE_PU, bundled, pypowsybl, run_load_flow

import varplan

pytestmark = OLD_COLUMNS


def exported(native, columns=None, **added):
    before = native.save_to_string("XIIDM")
    study = varplan.first_study(native, forecast_of([0.8, 0.95], **columns or {}))
    study = replace(study, **{key: [*getattr(study, key), *specs] for key, specs in added.items()})
    result = varplan.solve(study, jobs=1)
    network = varplan.export(study, result, 1)
    assert isinstance(network, pypowsybl.network.Network) and native.save_to_string("XIIDM") == before
    voltages = run_load_flow(network, study.network, generatorsWithZeroMwTargetAreNotStarted="false")
    assert max(abs(abs(value) - result.vm_pu[bus].iloc[1]) for bus, value in voltages.items()) < TOLERANCE_PU
    return network


@pytest.mark.parametrize("name", ["micro_grid_be_network", "eurostag_tutorial_example1_network"])
def test_taps_shunts_and_boundaries(name):
    exported(bundled(name))


def test_a_network_in_per_unit_comes_back_so_and_a_file_as_a_network():
    native = bundled("ieee9")
    saved_mw, native.per_unit = native.get_loads()["p0"], True
    study = varplan.first_study(native, forecast_of([0.9]))
    network = varplan.export(study, varplan.solve(study, jobs=1), 0)
    assert network.per_unit and native.per_unit
    assert network.get_loads()["p0"].to_numpy() == pytest.approx(0.9 * saved_mw.to_numpy() / 100)

    study = varplan.first_study(DATA / "border.uct", forecast_of([0.9]))
    result = varplan.solve(study, jobs=1)
    voltages = run_load_flow(varplan.export(study, result, 0), study.network)
    assert max(abs(abs(value) - result.vm_pu[bus].iloc[0]) for bus, value in voltages.items()) < TOLERANCE_PU


def test_converters_an_svc_and_a_bank_on_a_busbar():
    bank = varplan.Capacitor(name="cb", bus="S1VL1_BBS", step_mvar=2, min_position=1, max_position=3)
    exported(bundled("four_substations_node_breaker_network"), capacitors=[bank])


def test_added_devices_outages_and_a_column_for_a_bus():
    network = exported(
        bundled("ieee14"),
        {"load_p_mw:B7": [1.0, 4.0], "gen_on:gen:B3-G": [1, 0]},
        capacitors=[
            varplan.Capacitor(name=model, bus="B14", step_mvar=1, min_position=1, max_position=2, model=model)
            for model in ("admittance", "constant_power")
        ],
        svgs=[varplan.Svg(name="svg", bus="B10", q_min_mvar=-3, q_max_mvar=3)],
        generators=[varplan.Generator(name="dg", bus="B12", p_max_mw=2, q_min_mvar=-1, q_max_mvar=1)],
        outages=[varplan.Outage(element="line:L2-5-1", periods=(1,))],
    )
    assert not network.get_lines()["connected1"]["L2-5-1"] and not network.get_generators()["connected"]["B3-G"]
