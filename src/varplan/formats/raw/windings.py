"""A transformer's figures in per unit of the system, whichever units CW, CZ and CM say that they have."""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from varplan.formats.drafting.draft import Draft
from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.records import Record
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import Bus

_SAME_RATIO = 1e-5  # ratios are written with five decimals
_THINNED_STEPS = 64
_HELD = {
    3: "phase tap changers are held at their saved positions",
    4: "tap changers that a DC line controls (COD = 4) are held at their saved positions",
    5: "phase tap changers are held at their saved positions",
}

Table = list[tuple[float, complex]]  # factors on the impedance, by rising ratio or angle


@dataclass(frozen=True)
class Winding:
    record: Record
    bus: Bus
    per_unit: float  # the ratio, in p.u. of the bus's base voltage, for a WINDV of 1
    ratio: float
    shift_degree: float
    table: Table

    def correction(self, ratio: float) -> complex:
        """A table whose range no ratio could have is one of angles. It is flat beyond its ends."""
        if not self.table:
            return 1.0
        places, factors = zip(*self.table, strict=True)
        by_angle = places[0] < 0.5 or places[-1] > 1.5
        return complex(np.interp(self.shift_degree if by_angle else ratio, places, factors))

    def tap_ratios(self, draft: Draft, key: str) -> tuple[list[float], int]:
        """The ratio at each position from RMI up, and the saved position. One ratio only if it cannot move."""
        control, count = abs(self.record.whole("COD")), self.record.whole("NTP", 33)
        if control in _HELD:
            draft.note(_HELD[control], key)
        if control not in (1, 2):
            return [self.ratio], 0
        low, high = sorted((self._limit("RMI", 0.9), self._limit("RMA", 1.1)))
        if count < 2 or not 0 < low < high:
            draft.note("tap changers without a range (RMI, RMA, NTP) are held at their saved ratios", key)
            return [self.ratio], 0
        steps = range(count)
        if count >= MAX_POSITIONS:
            draft.note(f"tap changers with {MAX_POSITIONS} positions or more use about {_THINNED_STEPS} of them", key)
            steps = range(0, count - 1, ceil(count / _THINNED_STEPS))
        ratios = [low + (high - low) * step / (count - 1) for step in sorted({*steps, count - 1})]
        position = sum(ratio < self.ratio - _SAME_RATIO for ratio in ratios)
        if position == len(ratios) or ratios[position] > self.ratio + _SAME_RATIO:
            ratios.insert(position, self.ratio)
        return ratios, position

    def _limit(self, name: str, default_pu: float) -> float:
        """Beside a WINDV in kV, files often keep the limits in p.u."""
        value = self.record.number(name, default_pu)
        in_own_unit = value * self.per_unit
        return value if not self.record.text(name) or (in_own_unit < 0.4 < value < 2) else in_own_unit


def read_winding(record: Record, bus: Bus, unit_code: int, tables: dict[int, Table]) -> Winding:
    nominal_kv, per_unit = record.number("NOMV"), 1.0
    if unit_code == 2 and not bus.base_kv:
        raise record.error("WINDV", f"is in kV (CW = 2), but bus {bus.id} has no base voltage")
    if unit_code == 2:
        per_unit = 1 / bus.base_kv
    elif unit_code == 3 and nominal_kv and bus.base_kv:
        per_unit = nominal_kv / bus.base_kv
    ratio = record.positive("WINDV", bus.base_kv if unit_code == 2 else 1.0) * per_unit
    return Winding(record, bus, per_unit, ratio, record.number("ANG"), tables.get(record.whole("TAB"), []))


def impedance_pu(record: Record, pair: str, unit_code: int, base_mva: float) -> complex:
    """Between a pair of windings like "1-2". With CZ = 3, R is the load loss in watts and X the magnitude."""
    r, x = record.number(f"R{pair}"), record.number(f"X{pair}", None)
    if unit_code == 1:
        return complex(r, x)
    own_mva = record.positive(f"SBASE{pair}", base_mva)
    if unit_code == 3:
        r /= 1e6 * own_mva
        if abs(x) < abs(r):
            raise record.error(
                f"X{pair}", f"an impedance of {x:g} p.u. is less than the load loss makes its resistance"
            )
        x = sqrt(x**2 - r**2)
    return complex(r, x) * base_mva / own_mva


def magnetising_pu(record: Record, first: Winding, base_mva: float) -> complex:
    """At the first winding's bus. With CM = 2, MAG1 is the no-load loss in watts and MAG2 the exciting current."""
    g, b = record.number("MAG1"), record.number("MAG2")
    if record.code("CM", 1, range(1, 3)) == 1 or not (g or b):
        return complex(g, b)
    nominal_kv = first.record.number("NOMV")
    rebase = (first.bus.base_kv / nominal_kv) ** 2 if nominal_kv and first.bus.base_kv else 1.0
    g, y = g / 1e6 / base_mva, b * record.more[0].positive("SBASE1-2", base_mva) / base_mva
    return complex(g, -sqrt(max(y**2 - g**2, 0.0))) * rebase


def correction_tables(raw: Conversion) -> dict[int, Table]:
    """From version 34 the factors are complex. A factor of zero ends a table."""
    tables: dict[int, Table] = {}
    width = 3 if raw.case.version >= 34 else 2

    def add(_: Conversion, record: Record) -> None:
        number, *values = (record.parsed(text or "0", f"field {k}") for k, text in enumerate(record.fields, 1))
        points: Table = []
        for k in range(0, len(values), width):
            if not (factor := complex(*values[k + 1 : k + width])):
                break
            points.append((values[k], factor))
        tables[int(number)] = sorted(points, key=lambda point: point[0])

    raw.each("impedance correction", add)
    return tables
