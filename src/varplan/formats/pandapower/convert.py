"""From pandapower's tables to a Network that agrees with `runpp`."""

import math
from dataclasses import dataclass

from varplan.formats.files import file_error
from varplan.formats.pandapower import buses, injections, lines, shunts, transformers
from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.old_versions import bring_up_to_date
from varplan.formats.pandapower.tables import Net, Table
from varplan.model.errors import MAX_BUSES, Fault, InputError
from varplan.model.network import Network

# Options of `runpp` that a plan does not follow, each with the value that it assumes.
ASSUMED_OPTIONS = {
    "calculate_voltage_angles": True,
    "distributed_slack": False,
    "tdpf": False,
    "enforce_q_lims": False,
    "enforce_p_lims": False,
}
_DC_GRID = ("line_dc", "load_dc", "source_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_ELEMENTS = (
    *("bus", "switch", "line", "impedance", "tcsc", "trafo", "trafo3w", "dcline", "shunt", "svc", "ssc", "ward"),
    *("xward", "load", "motor", "asymmetric_load", "storage", "ext_grid", "gen", "sgen", "asymmetric_sgen"),
)


@dataclass(frozen=True, eq=False)
class Native:
    """The user's net, and where the Network departs from it. An export makes the same departures."""

    net: Net
    revived_taps: tuple[str, ...]
    unsupplied: dict[str, str]  # elements left out, with their buses


def convert(net: Net) -> Network:
    _check_whole_net(net)
    bring_up_to_date(net)
    draft = Draft(net, _base_mva(net))
    buses.add_buses(draft)
    if not draft.buses:
        raise InputError([*draft.faults, Fault(net.file, "bus", "", "the net has no buses")])
    buses.add_switches(draft)
    lines.add_lines(draft)
    transformers.add_transformers(draft)
    lines.add_impedances(draft)
    lines.add_series_capacitors(draft)
    buses.choose_missing_slack(draft)
    buses.find_supplied(draft)
    injections.add_sources(draft)
    injections.add_stopped_sources(draft)
    injections.add_loads(draft)
    injections.check_setpoints(draft)
    shunts.add_shunts(draft)
    shunts.add_compensators(draft)
    _note_the_rest(draft)
    nodes = buses.fused_buses(draft)
    if draft.faults:
        raise InputError(dict.fromkeys(draft.faults))
    fed = {branch.id for branch in draft.branches if branch.in_service and branch.from_bus in draft.supplied}
    return Network(
        base_mva=draft.base_mva,
        buses=nodes,
        branches=tuple(draft.branches),
        loads=tuple(draft.loads),
        sources=tuple(draft.sources),
        tap_tables=tuple(table for table in draft.tap_tables if fed.intersection(table.steps)),
        shunt_tables=tuple(draft.shunt_tables),
        warnings=(*net.warnings, *draft.warnings),
        file=net.file,
        format="pandapower",
        native=Native(net, tuple(draft.revived_taps), draft.unsupplied),
        stopped_sources=tuple(draft.stopped_sources),
    )


def _check_whole_net(net: Net) -> None:
    count = len(net.tables.get("bus", Table()))
    if count > MAX_BUSES:
        raise file_error(net.file, f"has {count:,} buses; the limit is {MAX_BUSES:,}")
    if damaged := [kind for kind in (*_ELEMENTS, *_DC_GRID) if kind in net.entries]:
        raise InputError(Fault(net.file, kind, "", "is not a table with a plain index") for kind in damaged)


def _base_mva(net: Net) -> float:
    """A power of ten near the net's size. Its own `sn_mva` is mostly the default of 1, which scales solvers badly."""
    size_mw = max(
        sum(abs(row.optional("p_mw") or 0.0) for kind in kinds for row in net.rows(kind, []))
        for kinds in (("load",), ("gen", "sgen"))
    )
    if not size_mw:  # the forecast will bring the demand
        size_mw = max((row.optional("vn_kv") or 0.0 for row in net.rows("bus", [])), default=1.0)
    return 10.0 ** math.floor(math.log10(min(max(size_mw, 0.1), 100.0)) + 0.5)


def _note_the_rest(draft: Draft) -> None:
    """Refuses, or warns of, whatever else could change a power flow."""
    for kind in _DC_GRID:
        for row in draft.rows(kind):
            if row.state("in_service"):
                row.fault("in_service", "DC grids and their converters cannot be modelled; use a dcline or generators")
    for index in draft.net.tables.get("controller", Table()).index:
        draft.warn(f"controller:{index}", "controllers are not run, and an exported net is without them")
    known = (*_ELEMENTS, *_DC_GRID)
    for kind, table in draft.net.tables.items():
        if kind not in known and len(table) and {"bus", "from_bus", "hv_bus"} & set(table.columns):
            draft.warn(kind, "not a table of pandapower's power flow, so it is ignored")
    options = draft.net.settings([], "user_pf_options")
    for option, assumed in ASSUMED_OPTIONS.items():
        if options.flag(option) not in (None, assumed):
            draft.warn("user_pf_options", f"{option} is taken as {assumed}, also in an exported net")
