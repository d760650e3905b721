"""SimBench grids and their profiles, against the simbench package's own functions."""

import copy
import pickle
from datetime import date, timedelta

import numpy as np
import pandapower as pp
import pytest
import simbench
from support.pandapower import faults_of, mixed_net, moved_error, quiet, run, voltage_error

from varplan.formats.pandapower import read_pandapower, simbench_forecast
from varplan.model.errors import InputError

pytestmark = quiet
CODE = "1-MV-rural--2-sw"  # it has storage


@pytest.fixture(scope="module")
def net():
    return simbench.get_simbench_net(CODE)


@pytest.fixture(scope="module")
def network(net):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simbench, "get_simbench_net", {CODE: net}.get)  # loading it again is slow
        return read_pandapower(f"simbench:{CODE.lower()}")


def test_dead_taps_become_ratio_taps_that_move_as_one(net, network):
    assert voltage_error(network, run(net)) < 1e-8
    assert any(line.startswith("trafo:0, trafo:1: SimBench gives no tap_changer_type") for line in network.warnings)
    assert network.parallel_taps["trafo:0"] == ("trafo:0", "trafo:1")
    assert net.trafo.tap_changer_type.isna().all()
    revived = copy.deepcopy(net)
    revived.trafo["tap_changer_type"] = "Ratio"
    assert moved_error(revived, network, {"trafo:0": -3, "trafo:1": -3}) < 1e-8


@pytest.mark.parametrize(
    ("day", "rows", "offsets"), [(date(2016, 3, 27), 92, [1, 2]), (date(2016, 10, 30), 100, [2, 1])]
)
def test_days_on_which_the_clock_changes(net, network, day, rows, offsets):
    forecast = simbench_forecast(network, day)
    assert forecast.hours.tolist() == [0.25] * rows
    assert [forecast.time[k].utcoffset() / timedelta(hours=1) for k in (0, -1)] == offsets
    chosen = net.profiles["load"].time.str.startswith(f"{day:%d.%m.%Y}").to_numpy()
    expected = {}
    for (kind, column), values in simbench.get_absolute_values(net, True).items():
        prefix = "gen" if "gen" in kind else "load"
        expected |= {f"{prefix}_{column}:{kind}:{index}": values[index].to_numpy()[chosen] for index in values}
    assert set(forecast.columns) == set(expected) and "load_p_mw:storage:0" in expected
    for name, values in expected.items():
        np.testing.assert_allclose(forecast.columns[name], values, rtol=1e-9)


def test_a_year_shares_its_profiles_and_slices_into_days(network):
    year = simbench_forecast(network)
    assert len(year) == 35_136 and year.hours.sum() == 366 * 24
    assert len(pickle.dumps(year)) < len(year) * len(year.columns) * 8 / 4
    part, days = year.part(96, 288), simbench_forecast(network, date(2016, 1, 2), 2)
    assert len(pickle.dumps(part)) < 200_000
    assert part.time == days.time
    assert all((part.columns[name] == values).all() for name, values in days.columns.items())


def test_profiles_in_a_saved_file(tmp_path, net, network):
    short = copy.deepcopy(net)
    short.profiles = {name: table.iloc[:192] for name, table in net.profiles.items()}
    short.load.loc[3, "scaling"] = 2.0
    pp.to_json(short, tmp_path / "net.json")
    saved, direct = (simbench_forecast(n, date(2016, 1, 2)) for n in (read_pandapower(tmp_path / "net.json"), network))
    assert saved.time == direct.time
    for name, values in direct.columns.items():
        np.testing.assert_allclose(saved.columns[name], values * (2 if name.endswith(":load:3") else 1), atol=1e-12)

    short.sgen.loc[1, "profile"] = "PV99"
    with pytest.raises(InputError, match="sgen:1: profile: there is no profile 'PV99'"):
        simbench_forecast(read_pandapower(short), days=1)


def test_what_the_profiles_do_not_cover_is_refused(network):
    with pytest.raises(InputError, match="run from 2016-01-01 to 2016-12-31"):
        simbench_forecast(network, date(2026, 6, 1))
    with pytest.raises(InputError, match="days: must be from 1 to 2"):
        simbench_forecast(network, date(2016, 12, 30), 3)
    with pytest.raises(InputError, match="no SimBench profiles"):
        simbench_forecast(read_pandapower(mixed_net()))
    assert "did you mean 1-MV-rural--0-sw?" in faults_of("simbench:1-MV-rural-0-sw")["", ""]
