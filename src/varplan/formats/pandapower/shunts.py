"""Shunts and static compensators."""

import math
from collections import defaultdict

from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.tables import Row
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import ShuntTable, Source


class Characteristics:
    """A table of values by characteristic and step, as transformers and shunts have."""

    def __init__(self, draft: Draft, table: str) -> None:
        self.table = table
        self._steps: dict[float | None, dict[float | None, Row]] = defaultdict(dict)
        for row in draft.rows(table):
            self._steps[row.optional("id_characteristic")][row.optional("step")] = row

    def of(self, row: Row, needed: list[float]) -> dict[float | None, Row]:
        """The element's rows by step. If it lacks one that is needed, that is a fault and there are none."""
        key = row.optional("id_characteristic_table")
        steps = {} if key is None else self._steps.get(key, {})
        if not steps:
            row.fault("id_characteristic_table", "missing" if key is None else f"{self.table} has no id {key:g}")
        elif missing := [f"{step:g}" for step in dict.fromkeys(needed) if step not in steps]:
            row.fault("id_characteristic_table", f"{self.table} has no step {', '.join(missing)} for id {key:g}")
            return {}
        return steps


def add_shunts(draft: Draft) -> None:
    characteristics = Characteristics(draft, "shunt_characteristic_table")
    for row, bus in draft.connected("shunt"):
        rated_kv = bus.base_kv if row.cell("vn_kv") is None else row.positive("vn_kv")
        step = row.whole("step", 1)
        last = max(step, int(row.optional("max_step") or 0))
        if step < 0:
            row.fault("step", f"must not be negative, but is {step}")
        if last >= MAX_POSITIONS:
            row.fault("max_step", f"gives {last + 1} positions; the limit is {MAX_POSITIONS}")
        if step < 0 or last >= MAX_POSITIONS:
            continue
        if row.flag("step_dependency_table"):
            first = min(step, 1)
            steps = characteristics.of(row, list(range(first, last + 1)))
            if not steps:
                continue
            first = 0 if 0 in steps else first
            consumed = [complex(steps[k].number("p_mw"), steps[k].number("q_mvar")) for k in range(first, last + 1)]
        else:
            first, size = 0, complex(row.number("p_mw", 0.0), row.number("q_mvar"))
            consumed = [size * k for k in range(last + 1)]
        consumed = [value * (bus.base_kv / rated_kv) ** 2 for value in consumed]
        mw, mvar = tuple(value.real for value in consumed), tuple(0.0 - value.imag for value in consumed)
        if len(set(mvar)) > 1:
            draft.shunt_tables.append(ShuntTable(row.id, bus.id, first, step, mvar, mw, row.name))
        else:
            draft.add_fixed_shunt(bus.id, mw[step - first], mvar[step - first])


def thyristor_siemens(row: Row, firing_degree: float) -> float:
    """The capacitive susceptance of a capacitor beside a thyristor-controlled reactor. It rises with the angle."""
    angle, reactor_ohm, capacitor_ohm = math.radians(firing_degree), row.positive("x_l_ohm"), row.number("x_cvar_ohm")
    if capacitor_ohm > -1e-12 and not row.faulty:
        row.fault("x_cvar_ohm", f"must be below zero, not {capacitor_ohm:g}")
    conducting = (2 * (math.pi - angle) + math.sin(2 * angle)) / math.pi
    return -1 / min(capacitor_ohm, -1e-12) - conducting / reactor_ohm


def firing_range_degree(row: Row) -> tuple[float, float]:
    low, high = row.limits("min_angle_degree", "max_angle_degree")
    return 90.0 if low is None else low, 180.0 if high is None else high


def add_compensators(draft: Draft) -> None:
    for row, bus in draft.connected("svc"):
        if not row.flag("controllable"):
            siemens = thyristor_siemens(row, row.number("thyristor_firing_angle_degree"))
            draft.add_fixed_shunt(bus.id, 0.0, siemens * bus.base_kv**2)
            continue
        low, high = (thyristor_siemens(row, angle) * bus.base_kv**2 for angle in firing_range_degree(row))
        draft.sources.append(_compensator(row, bus.id, low, high))
    for row, bus in draft.connected("ssc"):
        if not row.flag("controllable"):
            row.fault("controllable", "a STATCOM with a fixed internal voltage cannot be modelled")
        draft.warn(row.id, "taken as a lossless STATCOM without Q limits, since the net gives none")
        draft.sources.append(_compensator(row, bus.id, -math.inf, math.inf))


def _compensator(row: Row, bus: str, q_min_mvar: float, q_max_mvar: float) -> Source:
    return Source(
        row.id,
        bus,
        name=row.name,
        kind="svc",
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        q_limits_are_susceptances=math.isfinite(q_max_mvar),
        vm_pu=row.positive("set_vm_pu"),
        follows_load=False,
    )
