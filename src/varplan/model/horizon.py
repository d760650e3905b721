"""A study cut down to some of its periods: one day of many, the rest of a day, or those of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import GEN_ON, Forecast
from varplan.model.result import Result
from varplan.model.spelling import listed
from varplan.model.study import Capacitor, Hold, Outage, Study, TapChanger
from varplan.model.windows import covered_periods

# Tables that a re-planned result carries, since its study file no longer tells.
FORECAST_TABLE = "forecast"
STEPS_TABLE = "steps_used"  # by device: steps moved that day before each period

_Switched = TypeVar("_Switched", TapChanger, Capacitor)
_Window = TypeVar("_Window", Outage, Hold)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The stretches of time in which neither the plan's period nor the forecast's row changes."""

    period: Ints
    row: Ints
    time: tuple[datetime, ...]
    hours: Floats

    def mean(self, column: Floats) -> Floats:
        """A forecast column by period of the plan."""
        share = self.hours / np.bincount(self.period, self.hours)[self.period]
        return np.bincount(self.period, share * np.asarray(column, float)[self.row]).astype(float)

    def by_period(self, columns: Mapping[str, Floats]) -> tuple[dict[str, Floats], list[str]]:
        """Means over the plan's periods. A generator that runs in part of one counts as running, with a warning."""
        means = {name: self.mean(values) for name, values in columns.items()}
        partly = []
        for name, values in columns.items():
            if name.startswith(f"{GEN_ON}:") and np.isin(values, (0, 1)).all():
                running = (means[name] > 0).astype(float)
                partly += [] if np.allclose(running, means[name]) else [name.partition(":")[2]]
                means[name] = running
        note = "started or stopped within a period of the plan, and taken to run in all of that period"
        return means, [f"{listed(partly)}: {note}"] if partly else []


def pieces_of(plan: Forecast, forecast: Forecast) -> Pieces:
    """Lines a forecast up with a plan's periods. It may be longer, finer or coarser, but must cover them."""
    # Whole seconds of elapsed time, since the wall clock skips or repeats an hour twice a year.
    edges, row_edges = (np.rint(np.r_[0, np.cumsum(f.hours)] * 3600).astype(int) for f in (plan, forecast))
    found: list[tuple[float, Pieces]] = []
    for first, moment in enumerate(forecast.time):
        lead_s = round(_seconds_between(moment, plan.time[0]))
        shift = row_edges[first] + lead_s
        if lead_s < 0 or shift >= row_edges[first + 1] or shift + edges[-1] > row_edges[-1]:
            continue
        cuts = np.union1d(edges, np.clip(row_edges - shift, 0, edges[-1]))
        period = np.searchsorted(edges, cuts[:-1], "right") - 1
        row = np.searchsorted(row_edges - shift, cuts[:-1], "right") - 1
        time = [plan.time[t] + timedelta(seconds=int(cut - edges[t])) for t, cut in zip(period, cuts, strict=False)]
        drift_s = _seconds_between(forecast.time[row[-1]], time[-1]) - (cuts[-2] + shift - row_edges[row[-1]])
        found.append((abs(drift_s), Pieces(period, row, tuple(time), np.diff(cuts) / 3600)))
    if not found:
        message = f"runs {_span(forecast)}, which does not cover the plan's periods {_span(plan)}"
        raise InputError(Fault(forecast.file or "forecast", "", "time", message))
    return min(found, key=lambda candidate: candidate[0])[1]


def _seconds_between(earlier: datetime, later: datetime) -> float:
    """By the wall clock, where either lacks an offset."""
    if earlier.tzinfo is None or later.tzinfo is None:
        return (later.replace(tzinfo=None) - earlier.replace(tzinfo=None)).total_seconds()
    return later.timestamp() - earlier.timestamp()


def _span(forecast: Forecast) -> str:
    end = forecast.time[-1] + timedelta(hours=float(forecast.hours[-1]))
    return f"from {forecast.time[0].isoformat(' ', 'minutes')} to {end.isoformat(' ', 'minutes')}"


def for_workers(study: Study) -> Study:
    """Without the reader's copy of the network, whose library a worker would have to load."""
    return replace(study, network=replace(study.network, native=None))


def part_of(study: Study, first: int, stop: int) -> Study:
    """Periods `first` up to `stop`, with windows renumbered."""
    return _with_forecast(study, study.forecast.part(first, stop), np.arange(stop - first), np.arange(first, stop))


def split_into(study: Study, pieces: Pieces) -> Study:
    """The same study with each piece as a period."""
    columns = {name: np.asarray(values)[pieces.period] for name, values in study.forecast.columns.items()}
    forecast = replace(study.forecast, time=pieces.time, hours=pieces.hours, columns=columns)
    return _with_forecast(study, forecast, np.arange(len(forecast)), pieces.period)


def _with_forecast(study: Study, forecast: Forecast, new: Ints, old: Ints) -> Study:
    """Period `new[k]` of the forecast lies in the study's period `old[k]`. Windows that miss it are dropped."""

    def moved(windows: Sequence[_Window]) -> tuple[_Window, ...]:
        kept = []
        for window in windows:
            covered: Bools = (
                covered_periods(window, forecast)[new] if window.periods is None else np.isin(old, window.periods)
            )
            if covered.any():
                periods = None if window.periods is None else tuple(np.unique(new[covered]).tolist())
                kept.append(window.model_copy(update={"periods": periods}))
        return tuple(kept)

    return replace(study, forecast=forecast, outages=moved(study.outages), holds=moved(study.holds))


def with_columns(study: Study, columns: Mapping[str, Floats], source: Forecast) -> Study:
    """With new values from `source`. Columns that it lacks stay as they were, and a warning says so."""
    warnings = [*study.forecast.warnings, *source.warnings]
    if kept := [name for name in study.forecast.columns if name not in columns]:
        listed = ", ".join(kept[:5]) + (f" and {len(kept) - 5} more" if len(kept) > 5 else "")
        warnings.append(f"{source.file or 'the new forecast'} lacks {listed}, so the plan's own values are kept")
    merged = {**study.forecast.columns, **columns}
    forecast = replace(study.forecast, columns=merged, file=source.file, warnings=tuple(dict.fromkeys(warnings)))
    return replace(study, forecast=forecast)


def starting_at(study: Study, positions: Mapping[str, int | None], steps_used: Mapping[str, int]) -> Study:
    """With other initial positions, and what is left of each switching budget."""

    def started(device: _Switched) -> _Switched:
        left = None if device.max_steps is None else max(device.max_steps - steps_used.get(device.name, 0), 0)
        position = positions.get(device.name, device.initial_position)
        return device.model_copy(update={"initial_position": position, "max_steps": left})

    return replace(
        study, tap_changers=tuple(map(started, study.tap_changers)), capacitors=tuple(map(started, study.capacitors))
    )


def steps_before(result: Result) -> dict[str, Ints]:
    """By device, the steps moved that day before each period, those of earlier plans included."""
    earlier = result.tables.get(STEPS_TABLE, {})
    steps = {}
    for name, path in result.tables.get("positions", {}).items():
        initial = result.initial_positions.get(name)
        moves = np.abs(np.diff(path, prepend=path[0] if initial is None else initial))
        steps[name] = np.cumsum(moves) - moves + (int(earlier[name][0]) if name in earlier else 0)
    return steps


def foreign_faults(study: Study, result: Result) -> list[Fault]:
    """Signs that the result is another study's, which the names that the two share could hide."""
    devices = {device.name for device in study.switched_devices}
    strangers = [(name, "positions", "device") for name in result.tables.get("positions", {}) if name not in devices]
    buses = [bus for bus in result.tables.get("vm_pu", {}) if bus not in study.network.bus_index]
    strangers += [(bus, "vm_pu", "bus") for bus in buses[:1]]
    return [
        Fault("result.json", name, table, f"is not a {kind} of the study; is this the result of this study?")
        for name, table, kind in strangers
    ]


def planned_study(study: Study, result: Result) -> Study:
    """As `study_of`, but a study that has the result's periods already keeps its devices as they are."""
    if result.time != tuple(study.forecast.time):
        is_part = STEPS_TABLE in result.tables or set(result.time) < set(study.forecast.time)
        return study_of(study, result) if is_part else study
    if not (updated := result.tables.get(FORECAST_TABLE)):
        return study
    return replace(study, forecast=replace(study.forecast, columns={**study.forecast.columns, **updated}))


def study_of(study: Study, result: Result, first: int = 0) -> Study:
    """The study that `result` solves, be it the whole of `study`, a day of a batch or a re-planned rest of a day.

    With `first`, what is left of it when that period of the result begins.
    """
    own = Forecast(result.time, np.array(result.hours), result.tables.get(FORECAST_TABLE, {}))
    own = own.part(first, len(own))
    pieces = pieces_of(own, study.forecast)
    standing = {name: values for name, values in study.forecast.columns.items() if name not in own.columns}
    columns, notes = pieces.by_period(standing)
    columns = {**study.forecast.columns, **columns, **own.columns}
    warnings = (*study.forecast.warnings, *notes)
    forecast = replace(study.forecast, time=own.time, hours=own.hours, columns=columns, warnings=warnings)
    reached = {name: int(path[first - 1]) for name, path in result.tables.get("positions", {}).items()}
    used = {name: int(steps[first]) for name, steps in steps_before(result).items()}
    part = _with_forecast(study, forecast, pieces.period, pieces.row)
    return starting_at(part, reached if first else result.initial_positions, used)
