"""Writes any network as the text of a MATPOWER case."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from varplan.formats.matpower.case import TABLES, Case
from varplan.formats.matpower.columns import ISOLATED, PQ, PV, REF, BranchColumn, BusColumn, DclineColumn, GenColumn
from varplan.model.arrays import Bools, Floats
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, Network
from varplan.model.spelling import printable

_LARGEST_KEPT_ID = 10_000_000  # power flow tools allocate an array as long as the largest bus number
_GEN_COLUMNS = 21
_NO_COST = (2, 0, 0, 1, 0)  # a polynomial with the one coefficient 0


def case_text(network: Network, energised: Bools, function: str, notes: Iterable[str] = ()) -> str:
    """A network that was read from a case keeps that case's rows, bus numbers, costs and labels."""
    case = case_from_network(network, energised)
    name = re.sub(r"[^A-Za-z0-9_]", "_", function)
    lines = [f"function mpc = {name if name[:1].isalpha() else f'case_{name}'}"]
    lines += [f"% {printable(note)}" for note in notes]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    for field, (columns, _) in TABLES.items():
        if len(table := getattr(case, field)) or field != "dcline":
            lines += ["", "\t".join(["%", *(column.name for column in columns)]), *_table_lines(field, table)]
    for field, table in case.others.items():
        lines += ["", *_table_lines(field, table)]
    return "\n".join([*lines, ""])


def pypower_case(network: Network, energised: Bools) -> dict[str, Any]:
    """The same as a dictionary of arrays. PYPOWER wants all of MATPOWER's columns for a generator."""
    case = case_from_network(network, energised)
    tables = {field: getattr(case, field) for field in TABLES if field != "dcline" or len(case.dcline)}
    tables["gen"] = np.pad(case.gen, ((0, 0), (0, max(_GEN_COLUMNS - case.gen.shape[1], 0))))
    return {"version": "2", "baseMVA": case.base_mva, **tables, **case.others}


def _number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _quoted(text: str) -> str:
    return "'" + printable(text).replace("'", "''") + "'"


def _table_lines(field: str, table: np.ndarray) -> Iterator[str]:
    is_text = table.dtype == object
    yield f"mpc.{field} = {'{' if is_text else '['}"
    for row in table.tolist():
        cells = map(_quoted, [row] if isinstance(row, str) else row) if is_text else map(_number, row)
        yield "\t" + "\t".join(cells) + ";"
    yield "};" if is_text else "];"


def case_from_network(network: Network, energised: Bools) -> Case:
    native = network.native if isinstance(network.native, Case) else None
    numbers = _bus_numbers(network, keep_large=native is not None)
    number_of = {key: numbers[k] for key, k in network.bus_index.items()}
    bus = _bus_table(network, numbers, energised, native)
    branch = _branch_table(network, number_of, native)
    gen, gen_names = _gen_table(network, number_of, native)
    labels = {"gen_name": gen_names}
    if native is None:
        labels["bus_name"] = [item.name or item.id for item in network.buses]
        labels["bus_id"] = [item.id for item in network.buses]
        labels["branch_name"] = [item.id for item in network.branches]
    others = {field: np.array(texts, object) for field, texts in labels.items()}
    if native is None:
        return Case(network.base_mva, bus, gen, branch, np.zeros((0, len(DclineColumn))), others)
    dcline = native.dcline.copy()
    dcline[:, DclineColumn.BR_STATUS] = 0  # its ends are generators now, which every power flow takes into account
    shift = numbers[0] - native.bus[0, BusColumn.BUS_I]
    dcline[:, [DclineColumn.F_BUS, DclineColumn.T_BUS]] += shift
    gen[: len(native.gen), GenColumn.GEN_BUS] = native.gen[:, GenColumn.GEN_BUS] + shift
    return replace(native, bus=bus, gen=gen, branch=branch, dcline=dcline, others=others | _kept(native, gen_names))


def _bus_numbers(network: Network, keep_large: bool) -> list[int]:
    """The user's own where they are whole numbers, plus one if they start at 0; else the row."""
    own = [bus.id for bus in network.buses if not bus.internal]
    if all(re.fullmatch(r"0|[1-9][0-9]{0,15}", key) for key in own):
        largest, shift = max(map(int, own), default=0), int("0" in own)
        if keep_large or largest <= _LARGEST_KEPT_ID:
            spare = iter(range(largest + 1, largest + 1 + len(network.buses)))
            return [shift + (next(spare) if bus.internal else int(bus.id)) for bus in network.buses]
    return list(range(1, len(network.buses) + 1))


def _bus_table(network: Network, numbers: list[int], energised: Bools, native: Case | None) -> Floats:
    c, index, buses = BusColumn, network.bus_index, network.buses
    table = np.ones((len(buses), len(c))) if native is None else native.bus.copy()
    marked_isolated = table[:, c.BUS_TYPE] == ISOLATED
    table[:, [c.PD, c.QD, c.GS, c.BS, c.VM, c.VA, c.BASE_KV, c.VMAX, c.VMIN]] = [
        (0, 0, b.shunt_mw, b.shunt_mvar, b.vm_pu, b.va_degree, b.base_kv, b.vm_max_pu or DEFAULT_VM_MAX_PU,
         DEFAULT_VM_MIN_PU if b.vm_min_pu is None else b.vm_min_pu)
        for b in buses
    ]  # fmt: skip
    for load in network.loads:
        table[index[load.bus], [c.PD, c.QD]] += load.p_mw, load.q_mvar
    for shunt in network.shunt_tables:
        step = shunt.position - shunt.min_position
        table[index[shunt.bus], [c.GS, c.BS]] += shunt.consumed_mw[step], shunt.injected_mvar[step]
    for branch in network.branches:
        pi = branch.pi
        if branch.in_service and (pi.g_from_pu or pi.g_to_pu or pi.b_from_pu != pi.b_to_pu):
            # A MATPOWER branch has only equal susceptances at its ends, so the rest goes to its buses.
            uneven, base = (pi.b_from_pu - pi.b_to_pu) / 2, network.base_mva
            table[index[branch.from_bus], [c.GS, c.BS]] += np.array([pi.g_from_pu, uneven]) * base / pi.ratio**2
            table[index[branch.to_bus], [c.GS, c.BS]] += np.array([pi.g_to_pu, -uneven]) * base
    if native is not None:
        table[marked_isolated] = native.bus[marked_isolated]
    table[:, c.BUS_I], table[:, c.BUS_TYPE] = numbers, PQ
    table[[index[source.bus] for source in network.sources if source.vm_pu is not None], c.BUS_TYPE] = PV
    table[[bus.slack for bus in buses], c.BUS_TYPE] = REF
    table[~energised, c.BUS_TYPE] = ISOLATED
    return table


def _branch_table(network: Network, number_of: dict[str, int], native: Case | None) -> Floats:
    c = BranchColumn
    table = np.zeros((len(network.branches), len(c))) if native is None else native.branch.copy()
    columns = [c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.RATE_A, c.TAP, c.SHIFT, c.BR_STATUS, c.ANGMIN, c.ANGMAX]
    for row, branch in zip(table, network.branches, strict=True):
        pi, rating = branch.pi, min(branch.rating_from_mva, branch.rating_to_mva)
        row[columns] = (
            number_of[branch.from_bus],
            number_of[branch.to_bus],
            pi.r_pu,
            pi.x_pu,
            pi.b_from_pu + pi.b_to_pu,
            rating if rating < inf else 0,
            pi.ratio if branch.is_transformer or pi.ratio != 1 else 0,
            pi.shift_degree,
            branch.in_service,
            max(branch.angle_min_degree, -360),
            min(branch.angle_max_degree, 360),
        )
    return table


def _gen_table(network: Network, number_of: dict[str, int], native: Case | None) -> tuple[Floats, list[str]]:
    """Also each row's name. A case's own generators stay in their rows, and are off unless they run."""
    c = GenColumn
    own = np.zeros((0, len(c))) if native is None else native.gen
    every = (*network.sources, *network.stopped_sources)
    bus_of = {source.id: source.bus for source in every}  # an added generator may have the id of an idle row
    row_of = {f"gen{k + 1}": k for k, bus in enumerate(own[:, c.GEN_BUS]) if bus_of.get(f"gen{k + 1}") == f"{bus:.0f}"}
    added = [source.id for source in every if source.id not in row_of]
    row_of |= {name: row for row, name in enumerate(added, len(own))}
    table = np.vstack([own, np.zeros((len(added), len(c)))])
    table[:, c.GEN_STATUS], table[len(own) :, c.MBASE] = 0, network.base_mva
    for k, source in enumerate(every):
        if not (runs := k < len(network.sources)) and row_of[source.id] < len(own):
            continue
        table[row_of[source.id], [c.GEN_BUS, c.PG, c.QG, c.QMAX, c.QMIN, c.VG, c.GEN_STATUS, c.PMAX, c.PMIN]] = (
            number_of[source.bus],
            source.p_mw,
            source.q_mvar,
            source.q_max_mvar,
            source.q_min_mvar,
            source.vm_pu or network.buses[network.bus_index[source.bus]].vm_pu,
            runs,
            source.p_mw if source.p_max_mw is None else source.p_max_mw,
            source.p_mw if source.p_min_mw is None else source.p_min_mw,
        )
    return table, [*(f"gen{row + 1}" for row in range(len(own))), *added]


def _kept(native: Case, gen_names: list[str]) -> dict[str, np.ndarray]:
    """The case's costs and labels, with rows for the generators added."""
    kept, own = {}, len(native.gen)
    added = len(gen_names) - own
    cost = np.atleast_2d(native.others.get("gencost", np.zeros((0, 0))))
    if own and cost.dtype.kind in "iuf" and len(cost) in (own, 2 * own) and cost.shape[1] >= len(_NO_COST):
        free = np.zeros((added, cost.shape[1]))
        free[:, : len(_NO_COST)] = _NO_COST
        # A second half holds the costs of reactive power.
        kept["gencost"] = np.vstack([part for half in np.split(cost, len(cost) // own) for part in (half, free)])
    extensions = {"gentype": ["UN"] * added, "genfuel": ["unknown"] * added, "gen_name": gen_names[own:]}
    for field, count in (("bus_name", len(native.bus)), ("branch_name", len(native.branch))):
        if texts := native.texts(field, count):
            kept[field] = np.array(texts, object)
    for field, more in extensions.items():
        if texts := native.texts(field, own):
            kept[field] = np.array([*texts, *more], object)
    cells = np.asarray(native.others.get("gen_name", ()), object)  # further columns give type and fuel
    if cells.ndim == 2 and len(cells) == own and all(isinstance(cell, str) for cell in cells.flat) and cells.size:
        rows = [[name, *[""] * (cells.shape[1] - 1)] for name in gen_names[own:]]
        kept["gen_name"] = np.array([*cells.tolist(), *rows], object)
    return kept
