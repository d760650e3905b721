"""SimBench's profiles as a forecast."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from varplan.formats.pandapower.convert import Native
from varplan.formats.pandapower.tables import Net
from varplan.model.arrays import Floats
from varplan.model.errors import MAX_FORECAST_ROWS, Fault, InputError
from varplan.model.forecast import GEN_P, LOAD_P, LOAD_Q, Forecast
from varplan.model.network import Network

_TIME_ZONE = "Europe/Berlin"
_DOTTED_TIME = re.compile(r"(\d\d)\.(\d\d)\.(\d{4}) (\d\d):(\d\d)")
_TABLES = {"load": ("load",), "storage": ("storage",)} | dict.fromkeys(("gen", "sgen"), ("renewables", "powerplants"))


@dataclass(frozen=True, eq=False)
class _ScaledColumns(Mapping[str, Floats]):
    """Thousands of elements share a few dozen profiles, so a column is multiplied out only when it is asked for."""

    factors: dict[str, tuple[float, Floats]]

    def __getitem__(self, name: str) -> Floats:
        size, profile = self.factors[name]
        return size * profile

    def __contains__(self, name: object) -> bool:
        return name in self.factors

    def __iter__(self) -> Iterator[str]:
        return iter(self.factors)

    def __len__(self) -> int:
        return len(self.factors)


class _ProfileForecast(Forecast):
    def part(self, first: int, stop: int) -> Forecast:
        if not isinstance(self.columns, _ScaledColumns):
            return super().part(first, stop)
        factors = self.columns.factors
        slices = {id(profile): profile[first:stop] for _, profile in factors.values()}
        columns = _ScaledColumns({name: (size, slices[id(profile)]) for name, (size, profile) in factors.items()})
        return replace(self, time=self.time[first:stop], hours=self.hours[first:stop], columns=columns)


def simbench_forecast(network: Network, day: date | None = None, days: int | None = None) -> Forecast:
    """The power of each load, generator and storage unit from the net's SimBench profiles.

    It covers `days` days (one by default) from `day` (the first by default), or the whole year if both are None.
    """
    net = network.native.net if isinstance(network.native, Native) else Net(network.file)
    clocks = {name: table.time for name, table in net.profiles.items() if table.columns and table.time}
    if not clocks:
        raise _error(net, "", "the network carries no SimBench profiles; give a forecast file")
    cells = next(iter(clocks.values()))
    if any(other != cells for other in clocks.values()):
        raise _error(net, "time", f"the tables {', '.join(clocks)} do not have the same times")
    if not 2 <= len(cells) <= MAX_FORECAST_ROWS:
        raise _error(net, "time", f"there are {len(cells):,} rows, where 2 to {MAX_FORECAST_ROWS:,} can be used")
    time = _local_times(net, cells)
    hours = np.diff([moment.timestamp() for moment in time]) / 3600
    first, stop = _rows_of_days(net, time, day, days)
    columns = _ScaledColumns(_factors(network, net, first, stop))
    return _ProfileForecast(tuple(time[first:stop]), np.r_[hours, hours[-1]][first:stop], columns, network.file)


def _error(net: Net, field: str, message: str) -> InputError:
    return InputError(Fault(net.file, "profiles", field, message))


def _clock_time(net: Net, cell: Any) -> datetime:
    try:
        if isinstance(cell, str) and (match := _DOTTED_TIME.fullmatch(cell)):
            day, month, year, hour, minute = map(int, match.groups())
            return datetime(year, month, day, hour, minute)
        if isinstance(cell, int) and cell > 1e11:  # how pandas saves a time in JSON
            return datetime(1970, 1, 1) + timedelta(milliseconds=cell)
        return datetime.fromisoformat(str(cell))
    except (ValueError, OverflowError):
        raise _error(net, "time", f"{cell!r:.40} is not a time like 27.03.2016 01:45") from None


def _local_times(net: Net, cells: list[Any]) -> list[datetime]:
    """German clock time with its offset. Profiles that were resampled to an even clock are in standard time."""
    clock = [_clock_time(net, cell) for cell in cells]
    if len({moment.tzinfo is None for moment in clock}) > 1:
        raise _error(net, "time", "some times have an offset and some have none")
    zone, seen, local = ZoneInfo(_TIME_ZONE), set(), []
    offsets = {timedelta(hours=hours): timezone(timedelta(hours=hours)) for hours in (1, 2)}
    for moment in clock:
        offset = moment.replace(tzinfo=moment.tzinfo or zone, fold=int(moment in seen)).utcoffset() or timedelta()
        seen.add(moment)
        local.append(moment.replace(tzinfo=offsets.get(offset) or timezone(offset)))
    spacings = {later - earlier for earlier, later in pairwise(local)}
    if len(spacings) > 1 and len({later - earlier for earlier, later in pairwise(clock)}) == 1:
        local = [moment.replace(tzinfo=moment.tzinfo or offsets[timedelta(hours=1)]) for moment in clock]
    if late := next((later for earlier, later in pairwise(local) if later <= earlier), None):
        raise _error(net, "time", f"{late:%d.%m.%Y %H:%M} is not after the row before it")
    return local


def _rows_of_days(net: Net, time: list[datetime], day: date | None, days: int | None) -> tuple[int, int]:
    if day is None and days is None:
        return 0, len(time)
    dates = np.array([moment.toordinal() for moment in time])
    start, count = int(dates[0]) if day is None else day.toordinal(), 1 if days is None else days
    span = f"they run from {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}"
    if start not in dates:
        raise _error(net, "day", f"{day} is not among them; {span}")
    if not 1 <= count <= dates[-1] - start + 1:
        raise _error(net, "days", f"must be from 1 to {dates[-1] - start + 1}, not {count}; {span}")
    first, stop = np.searchsorted(dates, [start, start + count])
    return int(first), int(stop)


def _factors(network: Network, net: Net, first: int, stop: int) -> dict[str, tuple[float, Floats]]:
    """By column, the saved power and the profile that multiplies it. An element without a profile stays as saved."""
    faults: list[Fault] = []
    loads = {load.id: load for load in network.loads}
    sources = {source.id: source for source in network.sources}
    factors = {}
    for kind, names in _TABLES.items():
        tables = [net.profiles[name] for name in names if name in net.profiles]
        profiles = {key: values[first:stop] for table in tables if table.time for key, values in table.columns.items()}
        complete = {key for key, values in profiles.items() if np.isfinite(values).all()}
        for row in net.rows(kind, faults):
            if not (profile := row.text("profile")):
                continue
            if load := loads.get(row.id):
                wanted = [(LOAD_P, load.p_mw, f"{profile}_pload"), (LOAD_Q, load.q_mvar, f"{profile}_qload")]
                wanted = wanted if kind == "load" else [(LOAD_P, load.p_mw, profile)]
            else:
                wanted = [(GEN_P, sources[row.id].p_mw, profile)] if row.id in sources else []
            for prefix, size, key in wanted:
                if key in complete:
                    factors[f"{prefix}:{row.id}"] = size, profiles[key]
                else:
                    row.fault("profile", f"{key!r} has gaps" if key in profiles else f"there is no profile {key!r}")
    if faults:
        raise InputError(faults)
    return factors
