"""Lining forecasts up with plans, and cutting studies into days."""

from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import pytest
from support.operations import START, example, forecast_of

from varplan import Forecast, Hold, InputError, Outage
from varplan.model.horizon import part_of, pieces_of
from varplan.model.windows import covered_periods
from varplan.operations.days import days_of


def test_a_finer_forecast_is_averaged_and_a_coarser_one_repeated():
    plan = forecast_of([0, 0], hours=1, start=START + timedelta(hours=1))
    fine, coarse = forecast_of([9, 9, 1, 2, 3, 5, 9], hours=0.5), forecast_of([1, 2], hours=2)
    assert pieces_of(plan, fine).mean(fine.columns["load"]).tolist() == [1.5, 4]
    assert pieces_of(plan, fine).time == fine.time[2:6]
    assert pieces_of(plan, coarse).mean(coarse.columns["load"]).tolist() == [1, 2]


def test_offsets_are_honoured():
    plan = forecast_of([0], hours=1, start=datetime(2026, 3, 2, 3, tzinfo=timezone(timedelta(hours=1))))
    assert pieces_of(plan, forecast_of([0] * 5, hours=1, start=START.replace(tzinfo=UTC))).row.tolist() == [2]


@pytest.mark.parametrize("first", range(5))
def test_the_hour_that_a_naive_clock_repeats_is_told_apart(first):
    long_day = Forecast(tuple(datetime(2016, 10, 30, hour) for hour in (1, 2, 2, 3, 4, 5, 6)), np.ones(7), {})
    assert pieces_of(long_day.part(first, 5), long_day).row.tolist() == list(range(first, 5))


@pytest.mark.parametrize("shift_hours", [-6, 6, 48])
def test_a_forecast_that_misses_a_period_is_refused(shift_hours):
    with pytest.raises(InputError, match="does not cover .* 2026-03-02 00:00 to 2026-03-03 00:00"):
        pieces_of(forecast_of([1] * 4), forecast_of([1] * 4, start=START + timedelta(hours=shift_hours)))


def test_days_follow_the_local_clock():
    change = datetime(2026, 3, 29, 1, tzinfo=UTC)
    moments = [datetime(2026, 3, 27, 23, tzinfo=UTC) + timedelta(hours=k) for k in range(71)]
    local = tuple(moment.astimezone(timezone(timedelta(hours=1 + (moment >= change)))) for moment in moments)
    days = days_of(Forecast(local, np.ones(71), {}))
    assert [(day.date.day, day.stop - day.first) for day in days] == [(28, 24), (29, 23), (30, 24)]


def test_windows_cover_the_same_periods_of_a_part():
    holds = Hold(device="cb7", periods=(1, 5, 6)), Hold(device="cb9", start=time(18), end=time(6))
    outages = Outage(device="cb7", periods=(0,)), Outage(branch=2, end=START + timedelta(hours=12))
    part = part_of(replace(example("case9", forecast_of([1] * 8)), holds=holds, outages=outages), 4, 8)
    assert [np.flatnonzero(covered_periods(hold, part.forecast)).tolist() for hold in part.holds] == [[1, 2], [0, 3]]
    assert part.outages == ()
