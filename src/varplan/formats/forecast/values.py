"""One column's cells as a value a period, in varplan's units and without gaps."""

from dataclasses import dataclass

import numpy as np

from varplan.formats.forecast.headers import GROUP_PREFIXES, LOAD, PRICES, is_reserved
from varplan.formats.forecast.layout import Series
from varplan.formats.forecast.numbers import Numbers
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.timeline import MISSING, Timeline
from varplan.formats.forecast.units import Unit
from varplan.model.arrays import Bools, Floats
from varplan.model.forecast import GEN_ON, GEN_P, LOAD_P
from varplan.model.spelling import quoted

# Multipliers beyond these are taken for MW or percent.
_MOST_USUAL_LOAD, _MOST_PEAK_LOAD, _NOTABLE_PEAK_LOAD = 2.0, 20.0, 1.5
_LEAST_PEAK_SHARE = 0.1  # of the saved load, for a total in MW to be this network's

_MISSING_MARKS = (-999.0, -9999.0, -99999.0, -999999.0)


class UnusableColumn(Exception):
    """Its arguments are the reasons."""


@dataclass(frozen=True)
class Column:
    values: Floats
    in_mw: bool
    warnings: list[str]


def cell_problems(series: Series, numbers: Numbers, considered: Bools) -> list[str]:
    problems = []
    for marked, reason in (
        (numbers.invalid, "is not a number"),
        (numbers.ambiguous, "may have a decimal sign or a thousands separator; " + setting('decimal = "," or "."')),
    ):
        if len(places := np.flatnonzero(marked & considered)):
            more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
            problems.append(f"{quoted(series.cells[places[0]])} in row {series.rows[places[0]]}{more} {reason}")
    return problems


def period_values(
    name: str, series: Series, numbers: Numbers, units: list[Unit], timeline: Timeline, options: ForecastFormat
) -> Column:
    places, is_switch = timeline.places[timeline.chosen], name.startswith(f"{GEN_ON}:")
    problems = cell_problems(series, numbers, np.isin(np.arange(len(series.cells)), places))
    values = np.where(timeline.places == MISSING, np.nan, numbers.values[timeline.places])
    marked = _missing_marks(name, values)
    values = np.where(marked, np.nan, values)
    unit = units[0] if units and not (numbers.has_percent_signs and units[0].kind == "ratio") else None
    if len(set(units)) > 1 or (unit and is_reserved(name) and unit.kind not in _fitting_kinds(name)):
        problems.append(f"its unit does not fit {name}; correct the header, or {setting(f'units.{_key(name)}')}")
    elif unit:
        values = values * unit.factor / (timeline.hours if unit.is_energy else 1.0)

    unreadable = (numbers.invalid | numbers.ambiguous)[places] & (places != MISSING)
    gaps = np.flatnonzero(np.isnan(values[timeline.chosen]) & ~unreadable)
    warnings = []
    if len(gaps):
        first = timeline.time[gaps[0]].isoformat(timespec="minutes")
        mark = f", where {numbers.values[places[gaps[0]]]:g} marks a gap" if marked[timeline.chosen][gaps[0]] else ""
        first += " (no row)" if places[gaps[0]] == MISSING else f" (row {series.rows[places[gaps[0]]]}{mark})"
        where = first + (f" and {len(gaps) - 1} more periods" if len(gaps) > 1 else "")
        if len(gaps) == len(places) and options.gaps != "zero":
            problems.append("has no values")
        elif options.gaps == "refuse":
            problems.append(f"has no value for {where}; fill it in, or " + setting('gaps = "interpolate"'))
        elif not problems:
            method = "previous" if is_switch and options.gaps == "interpolate" else options.gaps
            values = _filled(values, timeline.hours, method)
            warnings.append(f'has no value for {where}; filled by gaps = "{method}"')
    if is_switch and not problems and len(odd := np.flatnonzero(~np.isin(values[timeline.chosen], (0, 1)))):
        problems.append(f"{values[timeline.chosen][odd[0]]:g} in row {series.rows[places[odd[0]]]} is neither 1 nor 0")
    if problems:
        raise UnusableColumn(*problems)
    return Column(values[timeline.chosen], unit is not None and unit.kind == "active", warnings)


def _missing_marks(name: str, values: Floats) -> Bools:
    """Meters and archives write -9999 for no value. A price, or a series that is negative elsewhere, may mean it."""
    marked = np.isin(values, _MISSING_MARKS)
    is_meant = name in PRICES or (values[~marked] < 0).any()
    return marked & (not is_meant)


def as_multiplier(name: str, column: Column, is_ratio: bool, base_mw: float | None, saved_mw: float | None) -> Column:
    """`saved_mw` is the network's load, if this is the `load` column and the network is known."""
    values, peak = column.values, float(np.abs(column.values).max())
    key = f"base_mw.{_key(name)}"
    if base_mw is not None:
        if name == LOAD and not column.in_mw and 0 < peak <= _MOST_USUAL_LOAD and peak / base_mw < 0.02:
            raise UnusableColumn(f"holds multipliers already; remove or {setting(key)}")
        return Column(values / base_mw, False, column.warnings)
    if name != LOAD:
        if column.in_mw:
            advice = f"{setting(f'{key} = {peak:.6g}')} (the MW that count as 1), or give its generator p_max_mw = 1"
            raise UnusableColumn(f"is in MW, but a profile multiplies p_max_mw; {advice}")
        return column
    if column.in_mw and saved_mw and fits_saved_load(peak, saved_mw):
        note = f"is read as the total of the network's loads, which is {saved_mw:.6g} MW as saved; else {setting(key)}"
        return Column(values / saved_mw, False, [*column.warnings, note])
    if column.in_mw or (not is_ratio and (np.median(values) > _MOST_USUAL_LOAD or peak > _MOST_PEAK_LOAD)):
        saved = f" of {saved_mw:.6g} MW" if saved_mw else ""
        advice = setting(f"{key} = {peak:.6g}") + " to give its peak the saved load"
        if not column.in_mw:
            advice += ', or units.load = "MW", "kW", "%" or "pu"'
        found = f"{peak:.6g}{' MW' * column.in_mw}"
        raise UnusableColumn(f"reaches {found}, but it should multiply the network's saved load{saved}; {advice}")
    if peak > _NOTABLE_PEAK_LOAD and not is_ratio:
        note = f"reaches {peak:.6g} times the saved load; if it is a total, " + setting('units.load = "MW"')
        return Column(values, False, [*column.warnings, note])
    return column


def fits_saved_load(peak_mw: float, saved_mw: float) -> bool:
    return bool(saved_mw) and _LEAST_PEAK_SHARE <= peak_mw / saved_mw <= _MOST_USUAL_LOAD


def as_total_mw(name: str, column: Column, is_ratio: bool, base_mw: float | None, saved_mw: float) -> Column:
    """An area's or a zone's load, of which `saved_mw` is saved in the network."""
    if is_ratio or base_mw is not None:
        return Column(column.values * saved_mw / (base_mw or 1.0), True, column.warnings)
    peak = float(np.abs(column.values).max())
    if saved_mw <= 0 or fits_saved_load(peak, saved_mw):
        return column
    size = f"reaches {peak:.6g} MW, where the network has {saved_mw:.6g} MW as saved"
    advice = f"to give its peak the saved load, {setting(f'base_mw.{_key(name)} = {peak:.6g}')}; or set its units"
    if peak > _MOST_PEAK_LOAD * saved_mw:
        raise UnusableColumn(f"{size}; {advice}")
    return Column(column.values, True, [*column.warnings, f"{size}; {advice}"])


def _fitting_kinds(name: str) -> tuple[str, ...]:
    if name.startswith(GEN_ON):
        return ()
    if name.partition(":")[0] in GROUP_PREFIXES:
        return ("ratio", "active")
    if name in (LOAD, *PRICES):
        return ("ratio", "active") if name == LOAD else ("price",)
    return ("active",) if name.startswith((LOAD_P, GEN_P)) else ("reactive",)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else quoted(name)


def _filled(values: Floats, hours: Floats, method: str) -> Floats:
    known = ~np.isnan(values)
    if method == "zero":
        return np.where(known, values, 0.0)
    if method == "previous":
        return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]
    middles = np.cumsum(hours) - hours / 2
    return np.where(known, values, np.interp(middles, middles[known], values[known]))
