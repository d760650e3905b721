"""Loads, generators, batteries, SVCs, HVDC terminals and the exchanges at boundaries."""

from dataclasses import replace
from math import acos, inf, isfinite, tan

from varplan.formats.drafting.draft import HVDC_AS_SAVED, ZERO_LIMITS, Draft, limit_or_none
from varplan.formats.powsybl.branches import boundary_bus_id
from varplan.formats.powsybl.buses import Places
from varplan.formats.powsybl.controls import battery_rows, control_of
from varplan.formats.powsybl.library import Model, Row, number_or
from varplan.formats.powsybl.regions import regions_by_level
from varplan.model.network import CurvePoint, Load, Source


def add_injections(model: Model, draft: Draft, places: Places) -> None:
    builder = _Builder(model, draft, places)
    builder.add_loads()
    builder.add_generators()
    builder.add_stopped_generators()
    builder.add_batteries()
    builder.add_svcs()
    builder.add_hvdc_terminals()
    builder.add_exchanges()
    builder.note_slacks()


class _Builder:
    def __init__(self, model: Model, draft: Draft, places: Places) -> None:
        self.model, self.draft, self.places = model, draft, places
        self.curves = model.grouped("reactive_capability_curve_points", "id")

    def _connected(self, table: str) -> list[tuple[Row, str]]:
        return [(row, bus) for row in self.model.rows(table) if (bus := self.places.live(row))]

    def _add_load(self, kind: str, row: Row, bus: str, p_mw: float, q_mvar: float, follows_load: bool = True) -> None:
        key = self.draft.element_id(kind, row["id"])
        self.draft.loads[key] = Load(key, bus, p_mw, q_mvar, row["name"].strip(), follows_load)

    def _source(self, kind: str, row: Row, bus: str, p_mw: float) -> Source:
        """With the limits on Q that generators, batteries and converters state alike."""
        curve = sorted(CurvePoint(p["p"], p["min_q"], p["max_q"]) for p in self.curves.get(row["id"], []))
        q_min = min((point.q_min_mvar for point in curve), default=row.get("min_q", -inf))
        q_max = max((point.q_max_mvar for point in curve), default=row.get("max_q", inf))
        return Source(
            id=self.draft.element_id(kind, row["id"]),
            bus=bus,
            p_mw=p_mw,
            q_mvar=control_of(row).target_q_mvar,
            name=row["name"].strip(),
            q_min_mvar=limit_or_none(q_min),
            q_max_mvar=limit_or_none(q_max),
            q_curve=tuple(curve) if all(abs(value) < 1e30 for point in curve for value in point) else (),
        )

    def _add_source(self, source: Source, row: Row) -> None:
        regulates, target_kv, local_kv, _ = control_of(row)
        regulated = self.places.merged.get(row.get("regulated_bus_id", ""), source.bus)
        if regulates and target_kv > 0:
            is_remote = self.draft.owner[regulated] != self.draft.owner[source.bus]
            if is_remote:
                self.draft.remote_regulators.append(source.id)
            if is_remote and local_kv > 0:
                regulated, target_kv = source.bus, local_kv
            source = replace(source, vm_pu=target_kv / self.draft.bus(regulated).base_kv)
        else:
            source = self.draft.without_voltage_control(source)
        self.draft.sources[source.id] = source

    def add_loads(self) -> None:
        regions = regions_by_level(self.model, self.draft)
        for row, bus in self._connected("loads"):
            key, (area, zone) = self.draft.element_id("load", row["id"]), regions[row["voltage_level_id"]]
            self.draft.loads[key] = Load(key, bus, row["p0"], row["q0"], row["name"].strip(), area=area, zone=zone)
        for row in self.model.rows("buses"):
            p_mw, q_mvar = number_or(row["fictitious_p0"], 0.0), number_or(row["fictitious_q0"], 0.0)
            if p_mw or q_mvar:  # what a state estimator could not place
                bus = self.places.merged[row["id"]]
                self._add_load("fictitious", {"id": bus, "name": ""}, bus, p_mw, q_mvar)

    def add_generators(self) -> None:
        units = self._connected("generators")
        states_no_limits = all(row["min_q"] == row["max_q"] == 0 for row, _ in units)
        for row, bus in units:
            source = _with_p_limits(self._source("gen", row, bus, row["target_p"]), row)
            cgmes_class = row.get("CGMES.originalClass")
            if cgmes_class == "ExternalNetworkInjection":
                source = self._without_zero_limits(replace(source, kind="grid"))
            elif cgmes_class == "EquivalentInjection" and not control_of(row).holds_voltage:  # nothing to dispatch
                self._add_load("boundary", row, bus, -source.p_mw, -source.q_mvar)
                continue
            elif cgmes_class == "EquivalentInjection" or (states_no_limits and control_of(row).holds_voltage):
                source = self._without_zero_limits(source)
            self._add_source(source, row)

    def _without_zero_limits(self, source: Source) -> Source:
        """CGMES demands limits, so programs that know of none write zeros."""
        given = source
        if source.p_min_mw == source.p_max_mw == 0:
            source = replace(source, p_min_mw=None, p_max_mw=None)
        if source.q_min_mvar == source.q_max_mvar == 0:
            source = replace(source, q_min_mvar=-inf, q_max_mvar=inf, q_curve=())
        if source is not given:
            self.draft.note(ZERO_LIMITS, source.id)
        return source

    def add_stopped_generators(self) -> None:
        for row in self.model.rows("generators"):
            is_plant = row.get("CGMES.originalClass") not in ("ExternalNetworkInjection", "EquivalentInjection")
            if not is_plant or self.places.live(row):
                continue
            if not (bus := self.places.home(row) or self.places.beyond_switches(self.model, row)):
                continue
            source = _with_p_limits(self._source("gen", row, bus, number_or(row["target_p"], 0.0)), row)
            control, saved = control_of(row), self.draft.bus(bus)
            if control.holds_voltage:
                is_local = row["regulated_element_id"] in ("", row["id"])
                kv = control.target_kv if is_local else control.local_kv
                source = replace(source, vm_pu=kv / saved.base_kv if kv > 0 else saved.vm_pu)
            elif (source.q_min_mvar, source.q_max_mvar) == (-inf, inf):
                source = replace(source, q_min_mvar=source.q_mvar, q_max_mvar=source.q_mvar)
            if source.q_min_mvar <= source.q_max_mvar:
                self.draft.stopped_sources[source.id] = source

    def add_batteries(self) -> None:
        for row in battery_rows(self.model):
            if not (bus := self.places.live(row)):
                continue
            source = replace(self._source("battery", row, bus, row["target_p"]), kind="static", follows_load=False)
            self.draft.note("batteries keep their saved active power", source.id)
            self._add_source(source, row)

    def add_svcs(self) -> None:
        automata = self.model.extension("standbyAutomaton")
        for row, bus in self._connected("static_var_compensators"):
            kv_squared, mode = self.places.nominal_kv(row) ** 2, row["regulation_mode"] if row["regulating"] else ""
            source = Source(
                id=self.draft.element_id("svc", row["id"]),
                bus=bus,
                q_mvar=-control_of(row).target_q_mvar if mode == "REACTIVE_POWER" else 0.0,  # it has a load's sign
                name=row["name"].strip(),
                kind="svc",
                q_min_mvar=limit_or_none(row["b_min"] * kv_squared, 1e30),
                q_max_mvar=limit_or_none(row["b_max"] * kv_squared, 1e30),
                q_limits_are_susceptances=True,
                follows_load=False,
            )
            if automaton := automata.get(row["id"]):
                self.draft.add_fixed_shunt(bus, 0.0, automaton["b0"] * kv_squared)
                self.draft.note("SVCs with a standby automaton are taken as always active", source.id)
            self._add_source(source, row)

    def add_hvdc_terminals(self) -> None:
        stations = self.model.by_id("vsc_converter_stations") | self.model.by_id("lcc_converter_stations")
        injected_mw = {}
        for line in self.model.rows("hvdc_lines"):
            ends = [stations[line[f"converter_station{side}_id"]] for side in "12"]
            rectifier, inverter = ends if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else ends[::-1]
            if all(map(self.places.live, ends)):
                sent_mw = line["target_p"] * (1 - rectifier["loss_factor"] / 100)
                arrived_mw = sent_mw - line["r"] * (sent_mw / line["nominal_v"]) ** 2
                injected_mw[rectifier["id"]] = -line["target_p"]
                injected_mw[inverter["id"]] = arrived_mw * (1 - inverter["loss_factor"] / 100)
                self.draft.note(HVDC_AS_SAVED, line["id"].strip())
        for row, bus in self._connected("vsc_converter_stations"):
            source = self._source("hvdc", row, bus, injected_mw.get(row["id"], 0.0))
            source = replace(source, kind="static", follows_load=False)
            self._add_source(source, row)
        for row, bus in self._connected("lcc_converter_stations"):
            p_mw = injected_mw.get(row["id"], 0.0)
            self._add_load("hvdc", row, bus, -p_mw, abs(p_mw * tan(acos(row["power_factor"]))), follows_load=False)

    def add_exchanges(self) -> None:
        """What lies beyond a boundary line without a partner."""
        generation = self.model.by_id("boundary_lines_generation")
        for row, _ in self._connected("boundary_lines"):
            if row["paired"]:
                continue
            bus = boundary_bus_id(self.draft.element_id("line", row["id"]))
            self._add_load("boundary", row, bus, row["p0"], row["q0"])
            unit = generation.get(row["id"])
            if unit and (unit["voltage_regulator_on"] or unit["target_p"] or unit["target_q"]):
                unit = unit | {"name": row["name"]}
                source = replace(self._source("gen", unit, bus, unit["target_p"]), kind="grid")
                if unit["voltage_regulator_on"] and not source.q_curve:
                    self.draft.note("generators beyond a boundary line have no limits on Q", source.id)
                self._add_source(source, unit)

    def note_slacks(self) -> None:
        source_ids = {self.draft.powsybl_ids[key]: key for key in self.draft.sources}
        for element, row in self.model.extension("slackTerminal", "element_id").items():
            if wish := source_ids.get(element) or self.places.merged.get(row["bus_id"]):
                self.draft.slack_wishes.append(wish)
        priorities = self.model.extension("referencePriorities")
        ranked = sorted((row["priority"], key) for key, row in priorities.items() if row["priority"] > 0)
        self.draft.slack_wishes += [source_ids[key] for _, key in ranked if key in source_ids]


def _with_p_limits(source: Source, row: Row) -> Source:
    if isfinite(row["min_p"] + row["max_p"]) and max(abs(row["min_p"]), abs(row["max_p"])) < 1e30:
        return replace(source, p_min_mw=row["min_p"] + 0.0, p_max_mw=row["max_p"])
    return source
