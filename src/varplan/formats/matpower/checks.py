"""Everything that is wrong with a case's numbers. What is out of service need only name its buses."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from varplan.formats.matpower.case import Case
from varplan.formats.matpower.columns import ISOLATED, PQ, PV, REF, BranchColumn, BusColumn, DclineColumn, GenColumn
from varplan.model.arrays import Bools, Floats
from varplan.model.errors import Fault

MAX_FAULTS_OF_A_KIND = 20
_LARGEST_VALUE, _SMALLEST_DIVISOR = 1e30, 1e-30  # so that no product overflows
_LARGEST_ID = 2**53  # beyond it floats skip whole numbers


def in_service(case: Case, table: Floats, status: IntEnum, *bus_columns: IntEnum) -> Bools:
    """As in MATPOWER, an isolated bus takes with it all that is connected to it."""
    isolated = case.bus[case.bus[:, BusColumn.BUS_TYPE] == ISOLATED, BusColumn.BUS_I]
    switched_on = table[:, status] != 0 if status is BranchColumn.BR_STATUS else table[:, status] > 0
    return np.asarray(switched_on & ~np.isin(table[:, list(bus_columns)], isolated).any(axis=1))


def has_capability_curve(gen: Floats) -> Bools:
    """MATPOWER ignores a curve that repeats a fixed Q."""
    corners = gen[:, [GenColumn.QMAX, *range(GenColumn.QC1MIN, GenColumn.QC2MAX + 1)]]
    repeats = (corners == gen[:, [GenColumn.QMIN]]).all(axis=1)
    return np.asarray(gen[:, [GenColumn.PC1, GenColumn.PC2]].any(axis=1) & ~repeats)


def case_faults(case: Case, file: str) -> list[Fault]:
    checks = {"bus": _check_buses, "gen": _check_generators, "branch": _check_branches, "dcline": _check_dclines}
    faults: list[Fault] = []
    for name, check in checks.items():
        check(case, _Table(file, name, getattr(case, name), faults))
    return faults


def startable(case: Case) -> Bools:
    """The generators that are switched off and have usable data. The others' rows may hold anything."""
    stopped = case.gen[:, GenColumn.GEN_STATUS] <= 0
    gen = case.gen.copy()
    gen[:, GenColumn.GEN_STATUS], gen[:, GenColumn.VG] = stopped, 1.0
    table = _Table("", "gen", gen, [])
    _check_generators(case, table)
    return in_service(case, gen, GenColumn.GEN_STATUS, GenColumn.GEN_BUS) & ~table.refused


class _Table:
    def __init__(self, file: str, name: str, values: Floats, faults: list[Fault]) -> None:
        self.file, self.name, self.values, self.faults = file, name, values, faults
        self.live, self.refused = np.ones(len(values), bool), np.zeros(len(values), bool)

    def __getitem__(self, column: IntEnum) -> Floats:
        return self.values[:, column]

    def refuse(self, wrong: Bools, column: IntEnum, message: str) -> None:
        rows = np.flatnonzero(wrong & self.live)
        self.refused[rows] = True
        for row in rows[:MAX_FAULTS_OF_A_KIND]:
            text = f"{self.values[row, column]:.15g} {message}".replace("nan ", "NaN ", 1)
            self.faults.append(Fault(self.file, f"{self.name} row {row + 1}", column.name, text))
        if (more := len(rows) - MAX_FAULTS_OF_A_KIND) > 0:
            self.faults.append(Fault(self.file, self.name, column.name, f"likewise in {more:,} more rows"))

    def need_finite(self, columns: Iterable[IntEnum]) -> None:
        for column in columns:
            self.refuse(~(np.abs(self[column]) < _LARGEST_VALUE), column, "is not a usable number")

    def need_range(self, low: IntEnum, high: IntEnum) -> None:
        for column, wrong_end in ((low, np.inf), (high, -np.inf)):
            self.refuse(np.isnan(self[column]) | (self[column] == wrong_end), column, "cannot be this limit")
        self.refuse(self[low] > self[high], low, f"is above {high.name}")

    def connect(self, case: Case, status: IntEnum, *bus_columns: IntEnum) -> None:
        """Checks the buses named, and narrows later checks to the rows in service."""
        for column in bus_columns:
            self.refuse(~np.isin(self[column], case.bus[:, BusColumn.BUS_I]), column, "is not in the bus table")
        self.need_finite([status])
        self.live = in_service(case, self.values, status, *bus_columns)


def _check_buses(case: Case, table: _Table) -> None:
    c, ids = BusColumn, table[BusColumn.BUS_I]
    table.refuse(~((ids >= 0) & (ids < _LARGEST_ID) & (ids == np.floor(ids))), c.BUS_I, "is not a whole number from 0")
    repeated = ~np.isnan(ids)
    repeated[np.unique(ids, return_index=True)[1]] = False
    table.refuse(repeated, c.BUS_I, "is also the number of an earlier bus")
    table.refuse(~np.isin(table[c.BUS_TYPE], (PQ, PV, REF, ISOLATED)), c.BUS_TYPE, "is not 1, 2, 3 or 4")
    table.live = table[c.BUS_TYPE] != ISOLATED
    table.need_finite([c.PD, c.QD, c.GS, c.BS, c.VM, c.VA, c.BASE_KV])
    table.need_range(c.VMIN, c.VMAX)
    table.refuse(table[c.VMIN] < 0, c.VMIN, "is negative")


def _check_generators(case: Case, table: _Table) -> None:
    c = GenColumn
    table.connect(case, c.GEN_STATUS, c.GEN_BUS)
    table.need_finite([c.PG, c.QG, c.VG, c.PC1, c.PC2, c.QC1MIN, c.QC1MAX, c.QC2MIN, c.QC2MAX])
    table.need_range(c.QMIN, c.QMAX)
    table.need_range(c.PMIN, c.PMAX)
    controlled = case.bus[np.isin(case.bus[:, BusColumn.BUS_TYPE], (PV, REF)), BusColumn.BUS_I]
    table.refuse(np.isin(table[c.GEN_BUS], controlled) & (table[c.VG] <= 0), c.VG, "is not a voltage to hold")
    table.live &= has_capability_curve(table.values)
    table.refuse(table[c.PC1] >= table[c.PC2], c.PC1, "is not below PC2")
    empty = (table[c.QC1MIN] > table[c.QC1MAX]) & (table[c.QC2MIN] > table[c.QC2MAX])
    table.refuse(empty, c.QC1MIN, "is above QC1MAX, and QC2MIN above QC2MAX")


def _check_branches(case: Case, table: _Table) -> None:
    c = BranchColumn
    table.connect(case, c.BR_STATUS, c.F_BUS, c.T_BUS)
    table.refuse(table[c.BR_STATUS] != 1, c.BR_STATUS, "is neither 0 nor 1")
    table.need_finite([c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT])
    table.refuse(table[c.F_BUS] == table[c.T_BUS], c.T_BUS, "is its from bus too")
    no_impedance = np.hypot(table[c.BR_R], table[c.BR_X]) < _SMALLEST_DIVISOR
    table.refuse(no_impedance, c.BR_X, "with no BR_R is no impedance; merge the two buses, or give it a small one")
    table.refuse((table[c.TAP] != 0) & (table[c.TAP] < _SMALLEST_DIVISOR), c.TAP, "is not a ratio; 0 means 1")
    table.refuse(~(table[c.RATE_A] >= 0), c.RATE_A, "is not a rating; 0 means none")
    table.need_range(c.ANGMIN, c.ANGMAX)


def _check_dclines(case: Case, table: _Table) -> None:
    c = DclineColumn
    table.connect(case, c.BR_STATUS, c.F_BUS, c.T_BUS)
    table.need_finite([c.PF, c.QF, c.QT, c.LOSS0, c.LOSS1])
