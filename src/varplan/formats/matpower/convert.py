"""From a MATPOWER case to a Network."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from math import inf, isfinite

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from varplan.formats.matpower.case import Case, Unreadable
from varplan.formats.matpower.checks import case_faults, has_capability_curve, in_service, startable
from varplan.formats.matpower.columns import ISOLATED, PQ, PV, REF, BranchColumn, BusColumn, DclineColumn, GenColumn
from varplan.model.arrays import Bools, Ints
from varplan.model.errors import InputError
from varplan.model.network import Branch, Bus, CurvePoint, Load, Network, PiModel, Source
from varplan.model.spelling import listed

# Fields that add elements or constraints in MATPOWER. Costs, labels and results change nothing here.
_UNMODELLED_FIELDS = (
    "A", "if", "reserves", "softlims", "userfcn", "user_constraints", "busdc", "convdc", "branchdc", "dcbus", "dcconv",
    "dcbranch", "storage", "switch", "svc", "tcsc", "ssc", "vsc", "bus_dc", "branch_dc", "branch_g", "branch_r_asym",
    "branch_x_asym", "branch_g_asym", "branch_b_asym",
)  # fmt: skip


def network_from_case(case: Case, file: str = "") -> Network:
    warnings: list[str] = []
    case = _with_bus_types(case, warnings)
    if faults := case_faults(case, file):
        raise InputError(faults)
    closed = in_service(case, case.branch, BranchColumn.BR_STATUS, BranchColumn.F_BUS, BranchColumn.T_BUS)
    running = np.flatnonzero(in_service(case, case.gen, GenColumn.GEN_STATUS, GenColumn.GEN_BUS))
    setpoints = _voltage_setpoints(case, running, warnings)
    buses = _buses(case, _slack_buses(case, closed, setpoints, warnings))
    sources = _generators(case, running, setpoints, warnings)
    loads = _loads(case, warnings)
    sources += _dcline_ends(case, warnings)
    if unused := [name for name in _UNMODELLED_FIELDS if _holds_data(case.others.get(name, ()))]:
        warnings.append(f"these fields of the case are not modelled: {', '.join(unused)}")
    if unread := [name for name, value in case.others.items() if isinstance(value, Unreadable)]:
        warnings.append(f"these fields are left out, since their rows are uneven or mix in text: {listed(unread)}")
    return Network(
        base_mva=case.base_mva,
        buses=buses,
        branches=_branches(case, closed),
        loads=tuple(loads),
        sources=tuple(sources),
        warnings=tuple(warnings),
        file=file,
        native=case,
        stopped_sources=_stopped_generators(case, setpoints),
    )


def _with_bus_types(case: Case, warnings: list[str]) -> Case:
    """Cases written for an optimal power flow, which needs no types, may have 0."""
    bus, untyped = case.bus.copy(), case.bus[:, BusColumn.BUS_TYPE] == 0
    if not untyped.any():
        return case
    ids = bus[untyped, BusColumn.BUS_I]
    bus[untyped, BusColumn.BUS_TYPE] = np.where(np.isin(ids, case.gen[:, GenColumn.GEN_BUS]), PV, PQ)
    warnings.append(f"bus {listed(map(_label, ids))} has type 0; taken as PV where it has a generator, else as PQ")
    return replace(case, bus=bus)


def _holds_data(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.size if value.dtype == object else value.any())
    return not isinstance(value, Sized) or sp.issparse(value) or len(value) > 0


def _id(number: float) -> str:
    return str(int(number))


def _voltage_setpoints(case: Case, running: Ints, warnings: list[str]) -> dict[float, float]:
    """By bus number. As in MATPOWER's power flow, a bus's last generator decides, and a PQ bus holds none."""
    controlled = set(case.bus[np.isin(case.bus[:, BusColumn.BUS_TYPE], (PV, REF)), BusColumn.BUS_I].tolist())
    pairs = case.gen[running][:, [GenColumn.GEN_BUS, GenColumn.VG]].tolist()
    setpoints = {bus: vm for bus, vm in pairs if bus in controlled}
    if disputed := dict.fromkeys(_id(bus) for bus, vm in pairs if abs(setpoints.get(bus, vm) - vm) > 1e-6):
        warnings.append(f"generators differ in VG at bus {listed(disputed)}; as saved, the last one's is held")
    return setpoints


def _slack_buses(case: Case, closed: Bools, setpoints: Mapping[float, float], warnings: list[str]) -> Bools:
    """A slack bus needs a generator. In an island that has none, the first PV bus stands in."""
    ids, marked = case.bus[:, BusColumn.BUS_I], case.bus[:, BusColumn.BUS_TYPE] == REF
    held = np.isin(ids, list(setpoints))
    slack = marked & held
    if (idle := ids[marked & ~held]).size:
        warnings.append(f"no generator is in service at slack bus {listed(map(_id, idle))}, so it is a load bus")
    order = np.argsort(ids)
    ends = order[np.searchsorted(ids[order], case.branch[closed][:, [BranchColumn.F_BUS, BranchColumn.T_BUS]])]
    links = sp.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(ids), len(ids)))
    island = connected_components(links, directed=False)[1]
    candidates = np.flatnonzero(held & ~np.isin(island, island[slack]))
    if (chosen := candidates[np.unique(island[candidates], return_index=True)[1]]).size:
        slack[chosen] = True
        warnings.append(f"PV bus {listed(map(_id, ids[chosen]))} is made the slack bus of its island, which had none")
    return slack


def _buses(case: Case, slack: Bools) -> tuple[Bus, ...]:
    c, names = BusColumn, case.texts("bus_name", len(case.bus)) or [""] * len(case.bus)
    buses = []
    for row, name, is_slack in zip(case.bus.tolist(), names, slack.tolist(), strict=True):
        if row[c.BUS_TYPE] == ISOLATED:
            base_kv = row[c.BASE_KV] if isfinite(row[c.BASE_KV]) else 0.0
            buses.append(Bus(_id(row[c.BUS_I]), name.strip(), base_kv, vm_min_pu=0.0, vm_max_pu=2.0))
            continue
        has_limits = row[c.VMAX] > 0  # power flow data often has zeros here
        buses.append(
            Bus(
                id=_id(row[c.BUS_I]),
                name=name.strip(),
                base_kv=row[c.BASE_KV],
                vm_min_pu=row[c.VMIN] if has_limits else None,
                vm_max_pu=row[c.VMAX] if has_limits and row[c.VMAX] < inf else None,
                shunt_mw=row[c.GS],
                shunt_mvar=row[c.BS],
                vm_pu=row[c.VM],
                va_degree=row[c.VA],
                slack=is_slack,
            )
        )
    return tuple(buses)


def _loads(case: Case, warnings: list[str]) -> list[Load]:
    c = BusColumn
    loaded, isolated = case.bus[:, [c.PD, c.QD]].any(axis=1), case.bus[:, c.BUS_TYPE] == ISOLATED
    if isolated.any():
        lost_mw = np.nansum(case.bus[isolated, c.PD])
        names = listed(map(_id, case.bus[isolated, c.BUS_I]))
        warnings.append(f"bus {names} is marked isolated, so all at it is out of service ({lost_mw:g} MW of load)")
    rows = case.bus[loaded & ~isolated][:, [c.BUS_I, c.PD, c.QD, c.BUS_AREA, c.ZONE]].tolist()
    return [
        Load(f"load:{_id(bus)}", _id(bus), p, q, area=_label(area), zone=_label(zone)) for bus, p, q, area, zone in rows
    ]


def _label(number: float) -> str:
    return f"{number + 0.0:.15g}" if isfinite(number) else ""


def _branches(case: Case, closed: Bools) -> tuple[Branch, ...]:
    c, branches = BranchColumn, []
    for number, (row, live) in enumerate(zip(case.branch.tolist(), closed.tolist(), strict=True), 1):
        charging, rating = row[c.BR_B] / 2, row[c.RATE_A] or inf
        low, high = (row[c.ANGMIN], row[c.ANGMAX]) if row[c.ANGMIN] or row[c.ANGMAX] else (-inf, inf)
        branches.append(
            Branch(
                id=f"branch:{number}",
                from_bus=_id(row[c.F_BUS]),
                to_bus=_id(row[c.T_BUS]),
                pi=PiModel(row[c.BR_R], row[c.BR_X], 0.0, charging, 0.0, charging, row[c.TAP] or 1.0, row[c.SHIFT]),
                rating_from_mva=rating,
                rating_to_mva=rating,
                rating_b_mva=row[c.RATE_B] if row[c.RATE_B] > 0 else None,
                rating_c_mva=row[c.RATE_C] if row[c.RATE_C] > 0 else None,
                angle_min_degree=low if low > -360 else -inf,
                angle_max_degree=high if high < 360 else inf,
                in_service=live,
                is_transformer=bool(row[c.TAP] or row[c.SHIFT]),
            )
        )
    return tuple(branches)


def _stopped_generators(case: Case, setpoints: Mapping[float, float]) -> tuple[Source, ...]:
    """Started, one holds the voltage of a PV or slack bus, also where no other generator is in service."""
    rows = np.flatnonzero(startable(case))
    controlled = case.bus[np.isin(case.bus[:, BusColumn.BUS_TYPE], (PV, REF))]
    saved_pu = dict(controlled[:, [BusColumn.BUS_I, BusColumn.VM]].tolist())
    pairs = case.gen[rows][:, [GenColumn.GEN_BUS, GenColumn.VG]].tolist()
    own = {bus: vm if 0 < vm < inf else saved_pu[bus] or 1.0 for bus, vm in pairs if bus in saved_pu}
    return tuple(_generators(case, rows, {**own, **setpoints}, []))


def _generators(case: Case, rows: Ints, setpoints: Mapping[float, float], warnings: list[str]) -> list[Source]:
    c, gen, names = GenColumn, case.gen[rows], case.texts("gen_name", len(case.gen))
    sources, loads = [], []
    for number, row, has_curve in zip(rows + 1, gen.tolist(), has_capability_curve(gen), strict=True):
        curve = _capability_curve(row) if has_curve else ()
        if _is_dispatchable_load(row):
            loads.append(f"gen{number}")
            q_at_full_load = row[c.QMIN] or row[c.QMAX]
            if q_at_full_load:  # a curve of no width fixes the power factor
                curve = CurvePoint(row[c.PMIN], q_at_full_load, q_at_full_load), CurvePoint(0.0, 0.0, 0.0)
        sources.append(
            Source(
                id=f"gen{number}",
                bus=_id(row[c.GEN_BUS]),
                p_mw=row[c.PG],
                q_mvar=row[c.QG],
                name=names[number - 1].strip() if names and names[number - 1] != f"gen{number}" else "",
                p_min_mw=row[c.PMIN],
                p_max_mw=row[c.PMAX],
                q_min_mvar=row[c.QMIN],
                q_max_mvar=row[c.QMAX],
                q_curve=curve,
                vm_pu=setpoints.get(row[c.GEN_BUS]),
            )
        )
    if loads:
        warnings.append(
            f"{listed(loads)}: a dispatchable load is a negative generator of fixed power factor, "
            'which active_power = "free" may shed at no cost'
        )
    return sources


def _is_dispatchable_load(row: list[float]) -> bool:
    c = GenColumn
    has_power_factor = 0 in (row[c.QMIN], row[c.QMAX]) and isfinite(row[c.QMIN] + row[c.QMAX])
    return -inf < row[c.PMIN] < 0 and row[c.PMAX] == 0 and has_power_factor


def _capability_curve(row: list[float]) -> tuple[CurvePoint, ...]:
    """MATPOWER's two lines go on beyond PC1 and PC2, so they are drawn out to cover the range of P."""
    c = GenColumn
    reach = [p for p in (0.0, row[c.PG], row[c.PMIN], row[c.PMAX], row[c.PC1], row[c.PC2]) if isfinite(p)]
    points = []
    for p in (min(reach), max(reach)):
        share = (p - row[c.PC1]) / (row[c.PC2] - row[c.PC1])
        low = row[c.QC1MIN] + share * (row[c.QC2MIN] - row[c.QC1MIN])
        high = row[c.QC1MAX] + share * (row[c.QC2MAX] - row[c.QC1MAX])
        points.append(CurvePoint(p, low, high))
    cuts = any(point.q_min_mvar > row[c.QMIN] or point.q_max_mvar < row[c.QMAX] for point in points)
    return tuple(points) if cuts else ()


def _dcline_ends(case: Case, warnings: list[str]) -> list[Source]:
    c, ends = DclineColumn, []
    live = np.flatnonzero(in_service(case, case.dcline, c.BR_STATUS, c.F_BUS, c.T_BUS))
    for number, row in zip(live + 1, case.dcline[live].tolist(), strict=True):
        delivered = row[c.PF] - row[c.LOSS0] - row[c.LOSS1] * row[c.PF]
        for end, bus, p, q in (("from", c.F_BUS, -row[c.PF], row[c.QF]), ("to", c.T_BUS, delivered, row[c.QT])):
            name, at = f"dcline:{number}:{end}", _id(row[bus])
            ends.append(Source(name, at, p, q, kind="static", q_min_mvar=q, q_max_mvar=q, follows_load=False))
    if ends:
        rows = listed(map(str, live + 1))
        warnings.append(f"dcline row {rows}: each end is a fixed injection of its saved P and Q, and holds no voltage")
    return ends
