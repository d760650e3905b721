"""Tap changers: what each position does to the voltage of its winding."""

import cmath
import math
from dataclasses import dataclass, field

from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.shunts import Characteristics
from varplan.formats.pandapower.tables import Row
from varplan.model.errors import MAX_POSITIONS

_TYPES = ("Ratio", "Symmetrical", "Ideal", "Tabular")


@dataclass(frozen=True)
class Tap:
    """A tap changer that acts, at its saved position and at those that it can take."""

    side: str
    saved: float
    positions: range  # empty if it cannot be moved
    factors: dict[float, complex]  # by position: multiplies the winding's rated voltage
    table_rows: dict[float | None, Row] = field(default_factory=dict)  # by position: its short-circuit voltages


def read_tap(
    draft: Draft, row: Row, sides: tuple[str, ...], characteristics: Characteristics, prefix: str = "tap"
) -> Tap | None:
    """None where pandapower's power flow ignores the position. `prefix` is "tap2" for a second tap changer."""
    # Nets converted from MATPOWER by pandapower 2 have False where there is no tap.
    side = "" if row.text(f"{prefix}_side").lower() in ("false", "0", "0.0") else row.choice(f"{prefix}_side", sides)
    if prefix == "tap" and row.flag("tap_dependency_table"):
        return _tabular_tap(draft, row, side, characteristics)
    percent, degree = (row.optional(f"{prefix}_step_{unit}") or 0.0 for unit in ("percent", "degree"))
    if not percent and not degree:
        return None
    kind, neutral = _changer_type(row, prefix, percent), row.optional(f"{prefix}_neutral")
    if not kind and side and neutral is not None and prefix == "tap" and draft.net.is_simbench:
        kind = "Ratio"
        draft.revived_taps.append(row.id)
        draft.warn(row.id, "SimBench gives no tap_changer_type, so pandapower ignores the tap; taken as a ratio tap")
        if row.optional("tap_pos") not in (None, neutral):
            draft.warn(row.id, "its tap is off neutral, so `runpp` agrees only once tap_changer_type is set to Ratio")
    at_star = row.flag("tap_at_star_point")
    needed = {"changer_type": kind, "side": side, "neutral": neutral is not None}
    needed["step_degree"] = not at_star or row.cell("tap_step_degree") is not None
    needed["dependency_table"] = kind != "Tabular"
    if lacking := next((column for column, given in needed.items() if not given), None):
        draft.warn(row.id, f"{prefix}_{lacking} is not set, so the tap does nothing, as in pandapower")
        return None
    assert neutral is not None
    if kind == "Ideal" and (at_star or (percent and degree)):
        problem = "cannot be at the star point" if at_star else "takes a step in percent or in degrees, not both"
        row.fault(f"{prefix}_changer_type", f"an ideal phase shifter {problem}")
        return None
    saved = row.optional(f"{prefix}_pos")
    saved = neutral if saved is None else saved
    positions = _positions(draft, row, saved) if prefix == "tap" else range(0)
    factors = {position: _factor(kind, position - neutral, percent, degree) for position in (saved, *positions)}
    if any(kind != "Ideal" and factor.real <= 0 or cmath.isnan(factor) for factor in factors.values()):
        row.fault(f"{prefix}_step_percent", f"{percent:g} is too large for the range of positions")
        return None
    return Tap(side, saved, positions, factors)


def _changer_type(row: Row, prefix: str, percent: float) -> str:
    if row.has("tap_changer_type"):
        return row.choice(f"{prefix}_changer_type", _TYPES)
    return "Ratio" if percent else "Ideal"  # as pandapower converts a net of its version 2


def _factor(kind: str, steps: float, percent: float, degree: float) -> complex:
    """pandapower's power flow treats ratio and symmetrical tap changers alike."""
    if kind != "Ideal":
        return 1 + cmath.rect(steps * percent / 100, math.radians(degree))
    if degree:
        return cmath.rect(1, math.radians(steps * degree))
    half_chord = steps * percent / 200
    return cmath.rect(1, 2 * math.asin(half_chord)) if abs(half_chord) <= 1 else cmath.nan


def _tabular_tap(draft: Draft, row: Row, side: str, characteristics: Characteristics) -> Tap | None:
    saved = row.number("tap_pos")
    positions = _positions(draft, row, saved)
    rows = characteristics.of(row, [saved, *positions])
    if not rows:
        return None
    factors = {
        position: cmath.rect(rows[position].positive("voltage_ratio"), math.radians(rows[position].number("angle_deg")))
        for position in dict.fromkeys((saved, *positions))
    }
    return Tap(side, saved, positions, factors, rows)


def _positions(draft: Draft, row: Row, saved: float) -> range:
    low, high = row.optional("tap_min"), row.optional("tap_max")
    if low is None or high is None:
        draft.warn(row.id, "tap_min or tap_max is not set, so the tap stays where it is")
        return range(0)
    positions = range(math.ceil(min(low, high)), math.floor(max(low, high)) + 1)
    if len(positions) > MAX_POSITIONS:
        row.fault("tap_max", f"gives {len(positions)} positions; the limit is {MAX_POSITIONS}")
        return range(0)
    if len(positions) > 1 and saved not in positions:
        draft.warn(row.id, "tap_pos is not one of its positions; a plan that moves the tap starts from the nearest")
    return positions
