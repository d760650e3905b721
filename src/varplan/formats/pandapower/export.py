"""One period of a plan in the user's own pandapower net, so that `runpp` gives the scheduled voltages."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from varplan.formats.files import file_error
from varplan.formats.pandapower.convert import ASSUMED_OPTIONS, Native
from varplan.formats.pandapower.editing import Editor, kind_of
from varplan.formats.pandapower.json_file import net_json
from varplan.formats.pandapower.load_models import OLD_SHARE_COLUMNS, SHARE_COLUMNS
from varplan.formats.pandapower.shunts import firing_range_degree, thyristor_siemens
from varplan.formats.pandapower.tables import Net, Row, Table
from varplan.formats.slacks import slack_buses
from varplan.model.build import branches_out, build_problem
from varplan.model.commitment import planned_sources
from varplan.model.errors import Fault, InputError
from varplan.model.loads import demand_by_load_mva, extra_demand, load_shares, parts_of, shares_of_bus
from varplan.model.network import LoadShares, Source
from varplan.model.problem import Problem
from varplan.model.result import Result
from varplan.model.study import Capacitor, Generator, Study, Svg

# Controllers would undo the schedule, and SimBench's load cases multiply powers that are replaced here.
_NOT_EXPORTED = ("controller", "output_writer", "loadcases")


@dataclass(frozen=True)
class _Period:
    study: Study
    problem: Problem
    result: Result
    number: int

    def value(self, table: str, name: str) -> float:
        tables = self.result.tables
        values = tables.get(table, {}).get(name, tables.get(f"internal_{table}", {}).get(name))
        if values is None:
            raise InputError(Fault("result.json", name, table, "missing; is this the result of this study?"))
        return float(values[self.number])

    def power_mva(self, source: str) -> complex:
        return complex(self.value("p_mw", source), self.value("q_mvar", source))

    def energised(self, bus: str) -> bool:
        return bool(self.problem.grid(self.number).energised[self.study.network.bus_index[bus]])


def export_period(study: Study, result: Result, period: int) -> str:
    """As pandapower JSON."""
    return net_json(exported_net(study, result, period))


def exported_net(study: Study, result: Result, period: int) -> Net:
    """With the period's demand, positions, setpoints, added devices and outages.

    `operations.export` has checked that the result and the period fit the study.
    """
    native = study.network.native
    if not isinstance(native, Native):
        raise file_error(study.network.file, "is not a pandapower net, so it cannot be exported as one")
    now, editor = _Period(study, build_problem(study), result, period), Editor(native.net)
    _make_as_planned(editor, native, now)
    _set_demand(editor, now)
    _set_devices(editor, now)
    _set_sources(editor, now)
    _open_branches(editor, now)
    return editor.net


def _make_as_planned(editor: Editor, native: Native, now: _Period) -> None:
    """The departures from the file that the reader warned of."""
    net = editor.net
    for name in _NOT_EXPORTED:
        net.tables.pop(name, None)
    net.entries |= {"converged": False, "OPF_converged": False}
    if isinstance(options := net.entries.get("user_pf_options"), dict):
        net.entries["user_pf_options"] = {key: value for key, value in options.items() if key not in ASSUMED_OPTIONS}
    for element in native.revived_taps:
        editor.set(element, tap_changer_type="Ratio")
        net.tables[kind_of(element)].dtypes["tap_changer_type"] = "object"
    for element, bus in native.unsupplied.items():
        if now.energised(bus):  # by a generator that the study adds
            editor.set(element, in_service=False)
    for kind, columns, value in (
        ("load", SHARE_COLUMNS + OLD_SHARE_COLUMNS, 0.0),
        ("tcsc", ["controllable"], False),
        ("ssc", ["r_ohm"], 0.0),
        ("trafo", ["tap_dependent_impedance"], False),
        ("trafo3w", ["tap_dependent_impedance"], False),
    ):
        table = net.tables.get(kind, Table())
        table.columns |= {column: [value] * len(table) for column in columns if column in table.columns}


def _set_demand(editor: Editor, now: _Period) -> None:
    """A column for a whole bus is shared among its loads. What no load there can take goes to a new one.

    A load keeps its dependence on voltage where pandapower would apply it alike, and else gets the power that it draws.
    """
    study = replace(now.study, forecast=now.study.forecast.part(now.number, now.number + 1))
    network, (demand, unplaced), shares = study.network, demand_by_load_mva(study), load_shares(study)
    kept = _buses_of_one_model(editor, now, shares, unplaced)

    def drawn(power: complex, model: LoadShares, bus: str) -> complex:
        vm = np.array([now.value("vm_pu", bus) or 1.0])
        return power + complex(extra_demand(parts_of(np.array([power]), [model]), vm)[0]) if any(model) else power

    rest = {bus: drawn(complex(power[0]), shares_of_bus(study, bus), bus) for bus, power in unplaced.items()}
    for load, power, model in zip(network.loads, demand[0].tolist(), shares, strict=True):
        if network.bus_index[load.bus] in kept:
            editor.set(load.id, **{column: 100 * share for column, share in zip(SHARE_COLUMNS, model, strict=True)})
        else:
            power = drawn(power, model, load.bus)
        rest[load.bus] = rest.get(load.bus, 0j) + _set_power(editor, load.id, power, complex(load.p_mw, load.q_mvar))
    for bus, power in rest.items():
        if abs(power) > 1e-12:
            editor.add("load", name="forecast", bus=int(bus), p_mw=power.real, q_mvar=power.imag)


def _buses_of_one_model(editor: Editor, now: _Period, shares: list[LoadShares], unplaced: Iterable[str]) -> set[int]:
    """Those with nothing but loads that depend on voltage in one way."""
    network, options = now.study.network, editor.net.entries.get("user_pf_options")
    is_ignored = isinstance(options, dict) and not options.get("voltage_depend_loads", True)
    if is_ignored or not editor.net.tables.get("load", Table()).columns.keys() >= set(SHARE_COLUMNS):
        return set()
    models = defaultdict(set)
    for load, model in zip(network.loads, shares, strict=True):
        models[network.bus_index[load.bus]].add(model if kind_of(load.id) == "load" else LoadShares())
    shared = {*now.problem.sources.bus.tolist(), *(bank.at for bank in now.problem.grid(now.number).injections)}
    shared |= {network.bus_index[bus] for bus in unplaced}
    return {bus for bus, found in models.items() if len(found) == 1 and any(*found) and bus not in shared}


def _set_power(editor: Editor, element: str, power: complex, saved: complex) -> complex:
    """Returns what is left over at a motor or an asymmetric element, which can only be scaled."""
    kind = kind_of(element)
    if kind in ("load", "sgen", "storage"):
        editor.set(element, p_mw=power.real, q_mvar=power.imag, scaling=1.0)
    elif kind in ("ward", "xward"):
        editor.set(element, ps_mw=power.real, qs_mvar=power.imag)
    else:
        factor = max(power.real / saved.real, 0.0) if saved.real else 1.0
        editor.set(element, scaling=factor * editor.get(element, "scaling", 1.0))
        return power - factor * saved
    return 0j


def _set_devices(editor: Editor, now: _Period) -> None:
    network = now.study.network
    for spec, device in zip(now.study.switched_devices, now.problem.devices, strict=True):
        position = round(now.value("positions", device.name))
        for element in device.elements:
            editor.set(element, **{"step" if device.kind == "capacitor" else "tap_pos": position})
        if not isinstance(spec, Capacitor) or spec.bus is None:
            continue
        place, step_mvar = {"name": spec.name, "bus": int(spec.bus)}, spec.step_mvar or 0.0
        if spec.model == "constant_power":
            editor.add("sgen", **place, q_mvar=step_mvar * position)
        else:  # pandapower counts steps from zero up
            last = max(abs(device.min_position), abs(device.min_position + device.count - 1), 1)
            q_mvar, kv = step_mvar if position < 0 else -step_mvar, network.buses[network.bus_index[spec.bus]].base_kv
            editor.add("shunt", **place, q_mvar=q_mvar, vn_kv=kv, step=abs(position), max_step=last)
    _part_shared_characteristics(editor)


def _part_shared_characteristics(editor: Editor) -> None:
    """pandapower gives transformers that share a characteristic the position of the last, so the others get copies."""
    steps = list(editor.net.rows("trafo_characteristic_table", []))
    free = 1 + int(max((step.optional("id_characteristic") or 0 for step in steps), default=0))
    for kind in ("trafo", "trafo3w"):
        position_of: dict[float | None, float | None] = {}
        for row in editor.net.rows(kind, []):
            key, position = row.optional("id_characteristic_table"), row.optional("tap_pos")
            if row.flag("tap_dependency_table") and position_of.setdefault(key, position) != position:
                for step in steps:
                    if step.optional("id_characteristic") == key:
                        cells = {column: step.cell(column) for column in step.table.columns}
                        editor.add("trafo_characteristic_table", **cells | {"id_characteristic": free})
                editor.set(row.id, id_characteristic_table=free)
                free += 1


def _set_sources(editor: Editor, now: _Period) -> None:
    study, network, planned = now.study, now.study.network, planned_sources(now.study)
    running = dict(zip(now.problem.sources.names, now.problem.sources.running[now.number].tolist(), strict=True))
    slacks = slack_buses(now.problem, now.number)
    regulating = (s for s in planned if running[s.id] and s.vm_pu is not None and s.kind != "svc")
    held, balanced = slacks | {network.bus_index[source.bus] for source in regulating}, set()
    for source in planned:
        kind, node = kind_of(source.id), network.bus_index[source.bus]
        if not running[source.id] and kind not in ("dcline", "xward"):  # these hold the voltage at which they are idle
            editor.set(source.id, in_service=False)
        elif not now.energised(source.bus):
            continue
        elif source.kind == "svc":
            q_mvar = now.value("q_mvar", source.id)
            _set_compensator(editor, source, now.value("vm_pu", source.bus), q_mvar, alone=node not in held)
            held.add(node)
        else:
            editor.set(source.id, in_service=True)
            _set_source(editor, source, now.value("vm_pu", source.bus), now.power_mva(source.id))
            if kind == "gen":
                editor.set(source.id, slack=node in slacks and node not in balanced)
            if kind in ("gen", "ext_grid"):
                balanced.add(node)
    added: list[Generator | Svg] = [*(spec for spec in study.generators if not spec.element), *study.svgs]
    for spec in added:
        power, place = now.power_mva(spec.name or ""), {"name": spec.name, "bus": int(spec.bus or 0)}
        editor.add("sgen", **place, p_mw=power.real, q_mvar=power.imag, in_service=running[spec.name or ""])
    for node in sorted(slacks - balanced):
        if not (bus := network.buses[node]).internal:
            editor.add("gen", name="island slack", bus=int(bus.id), vm_pu=now.value("vm_pu", bus.id), slack=True)


def _set_source(editor: Editor, source: Source, vm_pu: float, power: complex) -> None:
    kind = kind_of(source.id)
    if kind in ("ext_grid", "xward"):
        editor.set(source.id, vm_pu=vm_pu)
    elif kind == "gen":
        editor.set(source.id, vm_pu=vm_pu, p_mw=power.real, scaling=1.0)
    else:
        if kind == "dcline":
            editor.set(source.id, **{f"vm_{source.id.rpartition(':')[2]}_pu": vm_pu})
            rest = complex(power.real - source.p_mw)
        else:
            sign = -1 if kind == "storage" else 1
            rest = _set_power(editor, source.id, sign * power, complex(source.p_mw, source.q_mvar))
        if abs(rest) > 1e-9:
            editor.add("sgen", name=source.id, bus=int(source.bus), p_mw=rest.real, q_mvar=rest.imag)


def _set_compensator(editor: Editor, source: Source, vm_pu: float, q_mvar: float, alone: bool) -> None:
    """pandapower lets only one thing hold a bus's voltage, so a compensator that is not `alone` is given its Q."""
    editor.set(source.id, set_vm_pu=vm_pu)
    if kind_of(source.id) == "svc":
        row = next(row for row in editor.net.rows("svc", []) if row.id == source.id)
        siemens = q_mvar / (vm_pu * editor.get(f"bus:{source.bus}", "vn_kv")) ** 2
        editor.set(source.id, thyristor_firing_angle_degree=_firing_degree(row, siemens), controllable=alone)
    elif not alone:
        editor.set(source.id, in_service=False)
        editor.add("sgen", name=source.name or source.id, bus=int(source.bus), q_mvar=q_mvar)


def _firing_degree(row: Row, siemens: float) -> float:
    low, high = firing_range_degree(row)
    reachable = min(max(siemens, thyristor_siemens(row, low)), thyristor_siemens(row, high))
    return float(brentq(lambda angle: thyristor_siemens(row, angle) - reachable, low, high)) if low < high else low


def _open_branches(editor: Editor, now: _Period) -> None:
    out = branches_out(now.study)[now.number]
    for key in sorted(out):
        kind, index, *winding = key.split(":")
        if kind == "switch":
            editor.set(key, closed=False)
        elif kind == "xward":  # its load and shunt stay
            editor.set(key, x_ohm=1 / math.ulp(1.0))
        elif winding and not all(branch.id in out for branch in now.study.network.branches_of(f"{kind}:{index}")):
            bus = int(editor.get(key, f"{winding[0]}_bus"))
            editor.add("switch", name="outage", bus=bus, element=int(index), et="t3", closed=False)
        else:
            editor.set(key, in_service=False)
