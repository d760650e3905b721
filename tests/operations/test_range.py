"""The range on offer, against the enumeration of small meshed studies and against plans that keep its ends."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.operations import run_command
from support.prices import hours_of, with_columns
from support.random_studies import exchange_range, sample

import varplan
from varplan import Exchange, Hold, Outage
from varplan.examples import write_example

KEYS = ("q_min_bound_mvar", "q_min_mvar", "q_max_mvar", "q_max_bound_mvar")


def ends_of(study):
    tables = varplan.reactive_range(study, jobs=1).tables
    return np.array([tables[key]["grid"] for key in KEYS])


@pytest.mark.parametrize("seed", (0, 2))
def test_against_enumeration(seed):
    known = sample(seed)
    (floor, low, high, ceiling), (least, most) = ends_of(known.study), exchange_range(known)
    assert (np.isfinite(low) >= (there := np.isfinite(least))).all()
    assert (floor <= least + 1e-6)[there].all() and (ceiling >= most - 1e-6)[there].all()
    assert (low <= least + 1e-3)[there].all() and (high >= most - 1e-3)[there].all()
    if known.is_exact:
        assert np.array([low, high]) == pytest.approx(np.array([least, most]), abs=1e-3, nan_ok=True)


def test_on_a_feeder_the_bounds_are_close_and_a_plan_reaches_each_end():
    study = hours_of("energy33", 12, 13)
    floor, low, high, ceiling = ends_of(study)[:, 0]
    assert max(low - floor, ceiling - high) < 0.02 * (high - low)
    for band in ({"q_max_mvar": low + 1e-3}, {"q_min_mvar": high - 1e-3}):
        assert varplan.solve(replace(study, exchanges=[Exchange(name="grid", **band)]), jobs=1).cost


def test_on_a_meshed_feeder_the_upper_bound_is_not_far():
    floor, low, high, ceiling = ends_of(hours_of("case33", 13, 14))[:, 0]
    assert floor < low and high < ceiling < high + 0.1 * (high - low)


def test_holds_are_ignored_but_not_outages_and_an_impossible_period_is_named():
    study = with_columns(hours_of("band33", holds=[Hold(device="cb30", position=0)]), load=np.array([0.7, 0.7, 4]))
    offered = varplan.reactive_range(replace(study, outages=[Outage(device="cb30", periods=[1])]), jobs=1)
    assert offered.setpoints["q_min"]["grid"]["positions"]["cb30"] == pytest.approx([4, 0, np.nan], nan_ok=True)
    assert offered.warnings == ("grid, period 2: it is proved that no state keeps the limits",)
    assert offered.q_max_bound_mvar.grid.isna().tolist() == [False, False, True]


def test_the_command(tmp_path, capsys):
    study_file = write_example("band33", tmp_path)
    (tmp_path / "forecast.csv").write_text("".join((tmp_path / "forecast.csv").read_text().splitlines(True)[:3]))
    assert run_command("range", study_file, "--out", tmp_path / "out", "--jobs", 2) == 0
    written = json.loads((tmp_path / "out" / "range.json").read_text())
    assert np.array_equal([written[key]["grid"] for key in KEYS], ends_of(study_file)) and len(written["time"]) == 2
    assert "<svg" in (tmp_path / "out" / "range.html").read_text("utf-8") and "grid: from" in capsys.readouterr().out
