"""Loads that depend on voltage, as each format gives them, against that format's own power flow."""

import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support import zipped
from support.operations import forecast_of
from support.pandapower import faults_of, run, voltage_error, voltages
from support.powsybl import bundled, cgmes_profiles, flow_error

import varplan
from varplan import Generator, InputError, LoadModel, read_network

SHARES = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]


def feeder():
    net = pandapower.networks.case33bw()
    net.load[SHARES] = np.random.default_rng(0).uniform(0, 50, (len(net.load), 4))
    return net


def test_power_flow_agrees_with_pandapower():
    net = feeder()
    assert voltage_error(read_network(net), run(net)) < 1e-8
    assert voltage_error(read_network(net), run(net, voltage_depend_loads=False)) > 1e-3
    net.user_pf_options = {"voltage_depend_loads": False}
    assert not any(any(load.shares) for load in read_network(net).loads)


@pytest.mark.parametrize("model", [None, LoadModel(p_impedance_share=0.4, q_current_share=1)])
def test_an_exported_period_reruns_in_pandapower(model):
    """Also where a generator or an unlike load shares a bus, which pandapower would lump."""
    net = feeder()
    pp.create_load(net, 9, 0.1, 0.05, const_z_p_percent=100)
    pv = Generator(name="pv", bus=17, p_max_mw=0.8, q_min_mvar=-0.3, q_max_mvar=0.3)
    forecast = forecast_of([0.9], **{"load_p_mw:30": [0.3]})
    study = varplan.Study(net, forecast, 80, load_price=60, load_model=model, generators=[pv])
    result = varplan.solve(study, jobs=1)
    said = "\n".join(result.warnings)
    assert ("as the network file says" in said) == (model is None) and "load:8, load:32: its dependence" in said
    exported = run(varplan.export(study, result, 0))
    assert max(abs(abs(v) - result.vm_pu[bus].iloc[0]) for bus, v in voltages(exported).items()) < 1e-7
    assert exported.res_load.p_mw.sum() * 60 * 6 == pytest.approx(result.cost.load_energy)
    assert exported.load[SHARES].any(axis=1).sum() >= 30


@pytest.mark.parametrize("percent", [(120, 0), (-5, 0), (60, 60)])
def test_shares_out_of_range_name_the_load(percent):
    net = feeder()
    net.load.loc[7, SHARES[2:]] = percent
    assert "load:7" in str(faults_of(net)) and "const_z_q_percent" in str(faults_of(net))


def with_model(tmp_path, model):
    text = bundled("ieee14").save_to_string("XIIDM")
    text = re.sub(r'(<iidm:load id="B14-L"[^>]*)/>', rf"\1><iidm:{model}/></iidm:load>", text)
    (tmp_path / "grid.xiidm").write_text(text)
    return tmp_path / "grid.xiidm"


def shares_of(network):
    (load,) = [load for load in network.loads if any(load.shares)]
    return load.shares


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        ('zipModel c0p="0.5" c1p="0.3" c2p="0.2" c0q="0.1" c1q="0.2" c2q="0.7"', (0.2, 0.3, 0.7, 0.2)),
        ('exponentialModel np="1" nq="2"', (0, 1, 1, 0)),
        ('exponentialModel np="1.5" nq="0"', (0.375, 0.75, 0, 0)),
    ],
)
def test_xiidm_and_cgmes_against_powsybl(tmp_path, model, shares):
    import pypowsybl

    native = pypowsybl.network.load(path := with_model(tmp_path, model))
    (tmp_path / "grid.zip").write_bytes(zipped(cgmes_profiles(native)))
    for source in (path, tmp_path / "grid.zip", native):
        network = read_network(source)
        assert shares_of(network) == pytest.approx(shares)
        assert any("voltage exponent" in warning for warning in network.warnings) == ("1.5" in model)
    if model.startswith("zip"):
        assert flow_error(native, network) < 1e-6 < flow_error(native, network, useLoadModel="false")


def test_a_negative_portion_in_cgmes_names_the_load(tmp_path):
    import pypowsybl

    native = pypowsybl.network.load(
        with_model(tmp_path, 'zipModel c0p="1.5" c1p="-0.5" c2p="0" c0q="1" c1q="0" c2q="0"')
    )
    (tmp_path / "grid.zip").write_bytes(zipped(cgmes_profiles(native)))
    with pytest.raises(InputError, match="load:B14-L.*pConstantCurrent"):
        read_network(tmp_path / "grid.zip")
