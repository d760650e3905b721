"""One period of a plan in a copy of the user's pypowsybl network, whose load flow gives the scheduled voltages."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from varplan.formats.files import file_error
from varplan.formats.powsybl.library import Model, Native, collected_log, import_pypowsybl, library_name
from varplan.formats.slacks import slack_buses
from varplan.model.arrays import Ints
from varplan.model.build import branches_out
from varplan.model.commitment import planned_sources
from varplan.model.injections import load_demand_mva
from varplan.model.loads import extra_demand, load_shares, parts_of
from varplan.model.problem import Problem, State
from varplan.model.study import Study

_NO_LIMIT_MW = 9999.0
_FIRST_BAY = 1_000_000  # a place in a substation's drawing, beyond those in use
_SOURCE_TABLES = {"gen": "generators", "battery": "batteries", "hvdc": "vsc_converter_stations"}


def exported_network(study: Study, problem: Problem, period: int, positions: Ints, state: State) -> Any:
    """With the period's demand, positions, setpoints, added devices and outages."""
    pypowsybl = import_pypowsybl(study.network.file)
    with collected_log(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*deprecated", DeprecationWarning)  # 1.16 has no other columns to set
        try:
            editor = _Editor(study, problem, period, state)
            editor.set_demand()
            editor.set_devices(positions)
            editor.set_sources()
            editor.open_branches()
        except pypowsybl.PyPowsyblError as error:
            message = f"{library_name()} cannot take this period ({error}); export it to a .m file"
            raise file_error(study.network.file or "network", message) from error
    editor.network.per_unit = study.network.native.per_unit
    return editor.network


class _Editor:
    def __init__(self, study: Study, problem: Problem, period: int, state: State) -> None:
        native: Native = study.network.native
        self.study, self.problem, self.period, self.state = study, problem, period, state
        self.network, self.ids = copy.deepcopy(native.network), native.ids
        self.network.per_unit = False
        self.saved, self.bays = Model(native.network), 0
        self.boundary_lines = self.saved.by_id("boundary_lines")

    def set_demand(self) -> None:
        """What a column for a whole bus changes, or no load there can take, goes to a new load.

        Loads get the power that they draw at the scheduled voltages, since a load flow ignores their models by default.
        """
        network, forecast = self.study.network, self.study.forecast.part(self.period, self.period + 1)
        rest = self.problem.demand[self.period] * self.problem.base_mva
        demand, vm = load_demand_mva(replace(self.study, forecast=forecast))[0], np.abs(self.state.voltage)
        if (parts := self.problem.parts_in(self.period)) is not None:
            vm, at = np.where(vm > 0, vm, 1.0), [network.bus_index[load.bus] for load in network.loads]
            rest += extra_demand(parts, vm) * self.problem.base_mva
            demand += extra_demand(parts_of(demand, load_shares(self.study)), vm[at])
        for load, power in zip(network.loads, demand, strict=True):
            kind, key = load.id.partition(":")[0], self.ids[load.id]
            if kind == "load":
                self.network.update_loads(id=key, p0=power.real, q0=power.imag)
            elif kind == "boundary" and key in self.boundary_lines:
                self.network.update_boundary_lines(id=key, p0=power.real, q0=power.imag)
            elif kind == "boundary":
                self.network.update_generators(id=key, target_p=-power.real, target_q=-power.imag)
            else:
                power = complex(load.p_mw, load.q_mvar)
            rest[network.bus_index[load.bus]] -= power
        for bus, power in enumerate(rest.tolist()):
            if abs(power) > 1e-9:
                self._add("load", f"forecast:{network.buses[bus].id}", bus, p0=power.real, q0=power.imag)

    def set_devices(self, positions: Ints) -> None:
        grid, base_mva = self.problem.grid(self.period), self.problem.base_mva
        for device, position in zip(self.problem.devices, positions.tolist(), strict=True):
            for element in device.elements:
                self._move(element, position + device.min_position)
        for bank in (*grid.banks, *grid.injections):
            device, q_mvar = self.problem.devices[bank.device], bank.values[positions[bank.device]].imag * base_mva
            if bank in grid.injections:
                self._add("load", device.name, bank.at, p0=0.0, q0=-q_mvar)
            elif not device.elements:
                self._add_shunt(device.name, bank.at, q_mvar)

    def _move(self, element: str, position: int) -> None:
        """Its regulation would undo the schedule, so it goes off. pypowsybl can do that only with two windings."""
        if element.startswith("shunt:"):
            self.network.update_shunt_compensators(
                id=self.ids[element], section_count=position, voltage_regulation_on=False
            )
        elif element.startswith("trafo3w:"):
            transformer, _, leg = element.rpartition(":")
            self.network.update_3_windings_transformers(
                id=self.ids[transformer], **{f"ratio_tap_position{leg}": position}
            )
        else:
            self.network.update_ratio_tap_changers(id=self.ids[element], tap=position, regulating=False)

    def set_sources(self) -> None:
        sources, own = self.problem.sources, len(planned_sources(self.study))
        slacks = slack_buses(self.problem, self.period)
        holding = {*slacks, *(tap.at for tap in self.problem.grid(self.period).voltage_taps)}
        stopped = {source.id for source in self.study.network.stopped_sources}
        self.network.remove_extensions("slackTerminal", list(self.network.get_extensions("slackTerminal").index))
        for k, (name, bus) in enumerate(zip(sources.names, sources.bus.tolist(), strict=True)):
            runs, power = bool(sources.running[self.period, k]), self.state.power[k] * self.problem.base_mva
            holds = runs and (sources.regulates_voltage[self.period, k] or bus in holding)
            kv = abs(self.state.voltage[bus]) * self.study.network.buses[bus].base_kv if holds else None
            key = self.ids[name] if k < own else name
            if k >= own:
                limits = {"min_p": -_NO_LIMIT_MW, "max_p": _NO_LIMIT_MW}
                self._add("generator", key, bus, target_p=0.0, target_q=0.0, voltage_regulator_on=False, **limits)
            elif runs and name in stopped:
                self.network.connect(key)
            self._set_source(name.partition(":")[0] if k < own else "gen", key, power, kv)
            if not runs and key not in self.boundary_lines:
                self.network.disconnect(key)
            if runs and bus in slacks:
                slacks.remove(bus)
                level = self.network.get_injections()["voltage_level_id"][key]
                self.network.create_extensions("slackTerminal", voltage_level_id=level, element_id=key)

    def _set_source(self, kind: str, key: str, power: complex, kv: float | None) -> None:
        """It holds `kv` at its own terminal, or else its Q."""
        network = self.network
        if key in self.boundary_lines:
            held = {"voltage_regulator_on": bool(kv)} | ({"target_v": kv} if kv else {})
            network.update_boundary_lines_generation(id=key, target_p=power.real, target_q=power.imag, **held)
            return
        table = _SOURCE_TABLES.get(kind, "static_var_compensators")
        update, columns = getattr(network, f"update_{table}"), self.saved.rows("generators")[:1]
        q_mvar = -power.imag if kind == "svc" else power.imag
        if kind in ("gen", "battery"):
            update(id=key, target_p=power.real)
        if not columns or "local_target_q" in columns[0]:
            update(id=key, regulating=False)
            update(id=key, local_target_q=q_mvar, **({"local_target_v": kv} if kv else {}))
            if kv or kind == "svc":
                update(id=key, regulated_element_id=key, regulation_mode="VOLTAGE" if kv else "REACTIVE_POWER")
                update(id=key, **({} if kv else {"regulation_value": q_mvar}), regulating=True)
        elif kind == "battery":  # before pypowsybl 1.17
            network.remove_extensions("voltageRegulation", [key])
            update(id=key, target_q=q_mvar)
        else:
            update(id=key, regulated_element_id=key, target_q=q_mvar, **({"target_v": kv} if kv else {}))
            mode = {"regulation_mode": "VOLTAGE" if kv else "REACTIVE_POWER", "regulating": True}
            update(id=key, **(mode if kind == "svc" else {"voltage_regulator_on": bool(kv)}))

    def open_branches(self) -> None:
        ties = self.saved.by_id("tie_lines")
        for branch in sorted(branches_out(self.study)[self.period]):
            whole, _, side = (branch, "", "") if branch in self.ids else branch.rpartition(":")
            key = self.ids[whole]
            if key in ties or key in self.boundary_lines:
                half = ties[key][f"boundary_line{side}_id"] if side else key
                self.network.update_boundary_lines(id=half, connected=False)
            elif side:
                self.network.update_3_windings_transformers(id=key, **{f"connected{side}": False})
            else:
                self.network.update_branches(id=key, connected1=False, connected2=False)

    def _add(self, kind: str, key: str, bus: int, **values: Any) -> None:
        getattr(import_pypowsybl().network, f"create_{kind}_bay")(self.network, id=key, **self._bay(key, bus), **values)

    def _add_shunt(self, key: str, bus: int, q_mvar: float) -> None:
        """As one section of the size that is switched in."""
        import pandas as pd

        siemens = q_mvar / self.study.network.buses[bus].base_kv ** 2
        shunt = pd.DataFrame([{"model_type": "LINEAR", "section_count": 1, **self._bay(key, bus)}], [key])
        section = pd.DataFrame([{"g_per_section": 0.0, "b_per_section": siemens, "max_section_count": 1}], [key])
        import_pypowsybl().network.create_shunt_compensator_bay(
            self.network, shunt.rename_axis("id"), section.rename_axis("id")
        )

    def _bay(self, key: str, at: int) -> dict[str, Any]:
        bus, levels = self.study.network.buses[at], self.saved.by_id("voltage_levels")
        for table, topology in (("busbar_sections", "NODE_BREAKER"), ("bus_breaker_view_buses", "BUS_BREAKER")):
            for row in self.saved.rows(table):
                is_here = row["id"].strip() in (bus.id, *bus.aliases)
                if is_here and levels[row["voltage_level_id"]]["topology_kind"] == topology:
                    self.bays += 1
                    order = {"position_order": _FIRST_BAY + self.bays} if topology == "NODE_BREAKER" else {}
                    return {"bus_or_busbar_section_id": row["id"], **order}
        message = f"bus {bus.id} has no busbar to which {key} could be joined; export the period to a .m file"
        raise file_error(self.study.network.file or "network", message)
