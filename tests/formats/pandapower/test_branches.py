"""A result's branch tables against `runpp` on the exported net."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support.operations import forecast_of
from support.pandapower import mixed_net, quiet, run

import varplan
from varplan.formats.pandapower.export import export_period

pytestmark = quiet
ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def planned(net, **keys):
    network = varplan.read_network(net)
    tables = {network.parallel_taps[table.id][0] for table in network.tap_tables}
    taps = [varplan.TapChanger(name=key, element=key) for key in sorted(tables)]
    study = varplan.Study(network, forecast_of([0.6, 0.9]), loss_price=50.0, tap_changers=taps, **keys)
    return study, varplan.solve(study, jobs=1)


def errors(study, result, period):
    """The largest, in MW or Mvar and in percent."""
    net = run(pp.from_json_string(export_period(study, result, period), convert=True))
    tables = result.branch_p_mw, result.branch_q_mvar, result.branch_loss_mw, result.branch_loading_percent
    p, q, loss, loading = (table.iloc[period] for table in tables)
    powers, shares = [], []
    for kind, (end, _) in ENDS.items():
        for index, row in net[f"res_{kind}"].fillna(0.0).iterrows():
            key = f"{kind}:{index}"
            powers += [p[key] - row[f"p_{end}_mw"], q[key] - row[f"q_{end}_mvar"], loss[key] - row["pl_mw"]]
            shares += [loading[key] - row["loading_percent"]] if "loading_percent" in row else []
    for index, row in net.res_trafo3w.iterrows():
        hv, mv, lv = windings = [f"trafo3w:{index}:{side}" for side in ("hv", "mv", "lv")]
        powers += [p[hv] - row["p_hv_mw"], q[hv] - row["q_hv_mvar"], loss[windings].sum() - row["pl_mw"]]
        powers += [loss[mv] - p[mv] - row["p_mv_mw"], loss[lv] - p[lv] - row["p_lv_mw"]]
        shares.append(loading[windings].max() - row["loading_percent"])
    return np.abs(powers).max(), np.abs(shares).max()


def limited_net():
    """With a three-winding transformer, shares of ratings that loadings must not show, and an outage."""
    net = mixed_net()
    net.line["max_loading_percent"] = [80.0, 0.0, *[100.0] * (len(net.line) - 2)]
    net.trafo["max_loading_percent"], net.trafo3w["max_loading_percent"] = 90.0, 95.0
    outage = varplan.Outage(element="line:1", periods=(1,))
    return net, {"limits": varplan.Limits(max_loading_percent=95.0), "outages": [outage]}


@pytest.mark.parametrize("case", [lambda: (pandapower.networks.mv_oberrhein(), {}), limited_net])
def test_flows_losses_and_loading_are_those_of_runpp(case):
    net, keys = case()
    study, result = planned(net, **keys)
    for period in range(2):
        in_power, in_percent = errors(study, result, period)
        print(f"off by {in_power:.1e} MW and {in_percent:.1e}%")
        assert in_power < 1e-6 and in_percent < 1e-3
    assert result.branch_loss_mw.sum(axis=1).to_numpy() == pytest.approx(result.periods["loss_mw"].to_numpy())
