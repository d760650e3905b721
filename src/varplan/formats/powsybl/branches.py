"""Lines, boundary lines and transformers as pi models, with their ratings and tap tables."""

from dataclasses import replace
from math import inf, sqrt

from varplan.formats.drafting.draft import TOO_MANY_POSITIONS, Draft
from varplan.formats.powsybl.buses import Places
from varplan.formats.powsybl.library import Model, Row
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import Branch, Bus, PiModel, TapTable

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_NEUTRAL_STEP: Row = {"rho": 1.0, "r": 0.0, "x": 0.0, "g": 0.0, "b": 0.0}

End = tuple[Row, str] | str  # a terminal (its element's row and side), or the id of a bus within the element


def add_branches(model: Model, draft: Draft, places: Places) -> None:
    builder = _Builder(model, draft, places)
    for row in model.rows("lines"):
        builder.add_line(row)
    halves = model.by_id("boundary_lines")
    for row in model.rows("tie_lines"):
        builder.add_tie_line(row, [halves.pop(row[f"boundary_line{side}_id"]) for side in "12"])
    for row in halves.values():
        builder.add_boundary_line(row)
    for row in model.rows("2_windings_transformers"):
        builder.add_transformer(row)
    for row in model.rows("3_windings_transformers"):
        builder.add_three_winding_transformer(row)


def boundary_bus_id(line_id: str) -> str:
    return f"{line_id}:boundary"


class _Builder:
    def __init__(self, model: Model, draft: Draft, places: Places) -> None:
        self.draft, self.places = draft, places
        self.limits = model.grouped("loading_limits", "element_id", "side")
        self.changers = {kind: model.grouped(f"{kind}_tap_changers", "id", "side") for kind in ("ratio", "phase")}
        self.steps = {kind: model.grouped(f"{kind}_tap_changer_steps", "id", "side") for kind in ("ratio", "phase")}

    def add_line(self, row: Row) -> None:
        kv = [self.places.nominal_kv(row, side) for side in "12"]
        shunts = [complex(row[f"g{side}"], row[f"b{side}"]) for side in "12"]
        pi = _line_pi(complex(row["r"], row["x"]), shunts, kv, self.draft.base_mva)
        self._add(self.draft.element_id("line", row["id"]), row["name"], pi, (row, "1"), (row, "2"))

    def add_tie_line(self, row: Row, halves: list[Row]) -> None:
        key, kv = self.draft.element_id("line", row["id"]), self.places.nominal_kv(halves[0])
        middle = self._inner_bus(boundary_bus_id(key), kv, halves[0], name=row["pairing_key"])
        for number, half in enumerate(halves, 1):
            self._add_half(f"{key}:{number}", half, middle, kv)

    def add_boundary_line(self, row: Row) -> None:
        key, kv = self.draft.element_id("line", row["id"]), self.places.nominal_kv(row)
        self._add_half(key, row, self._inner_bus(boundary_bus_id(key), kv, row, name=row["pairing_key"]), kv)

    def _add_half(self, key: str, row: Row, boundary: str, boundary_kv: float) -> None:
        """PowSyBl puts a boundary line's whole shunt at the network's end."""
        kv = [self.places.nominal_kv(row), boundary_kv]
        pi = _line_pi(complex(row["r"], row["x"]), [complex(row["g"], row["b"]), 0j], kv, self.draft.base_mva)
        self._add(key, row["name"], pi, (row, ""), boundary)

    def add_transformer(self, row: Row) -> None:
        to_kv = self.places.nominal_kv(row, "2")
        ratio = row["rated_u1"] / self.places.nominal_kv(row, "1") * to_kv / row["rated_u2"]
        rated = _winding_pi(row, "", ratio, to_kv**2 / self.draft.base_mva)
        self._add_winding(self.draft.element_id("trafo", row["id"]), row, "", rated, (row, "1"), (row, "2"))

    def add_three_winding_transformer(self, row: Row) -> None:
        key = self.draft.element_id("trafo3w", row["id"])
        star = self._inner_bus(f"{key}:star", row["rated_u0"], row, "1")
        for side in "123":
            ratio = row[f"rated_u{side}"] / self.places.nominal_kv(row, side)
            rated = _winding_pi(row, side, ratio, row["rated_u0"] ** 2 / self.draft.base_mva)
            self._add_winding(f"{key}:{side}", row, _SIDES[side], rated, (row, side), star)

    def _add_winding(self, key: str, row: Row, leg: str, rated: PiModel, start: End, end: End) -> None:
        phase, phase_steps = self._changer("phase", row["id"], leg)
        ratio, ratio_steps = self._changer("ratio", row["id"], leg)
        shifted = _at_step(rated, phase_steps[phase["tap"]] if phase else _NEUTRAL_STEP)
        pi = _at_step(shifted, ratio_steps[ratio["tap"]] if ratio else _NEUTRAL_STEP)
        self._add(key, row["name"], pi, start, end, is_transformer=True)
        closed = [side for side in ("123" if leg else "12") if self.places.live(row, side)]
        if len(closed) < 2 or (leg and leg not in (_SIDES[side] for side in closed)):
            return
        if len(phase_steps) > 1:
            self.draft.note("phase tap changers are held at their saved positions", key)
        if ratio is None or len(ratio_steps) == 1:
            return
        if not ratio["oltc"]:
            self.draft.note("tap changers that cannot move under load are held at their saved positions", key)
        elif len(ratio_steps) > MAX_POSITIONS:
            self.draft.note(TOO_MANY_POSITIONS, key)
        else:
            steps = tuple(_at_step(shifted, ratio_steps[position]) for position in sorted(ratio_steps))
            self.draft.tap_tables[key] = TapTable(
                key, min(ratio_steps), int(ratio["tap"]), {key: steps}, row["name"].strip()
            )

    def _changer(self, kind: str, element: str, leg: str) -> tuple[Row | None, dict[int, Row]]:
        steps = {int(step["position"]): step for step in self.steps[kind].get((element, leg), [])}
        return next(iter(self.changers[kind].get((element, leg), [])), None), steps

    def _inner_bus(self, key: str, kv: float, row: Row, side: str = "", name: str = "") -> str:
        """Its first guess is the state at the given terminal."""
        home = self.places.home(row, side)
        near = self.draft.bus(home) if home else Bus("")
        return self.draft.put_bus(Bus(key, name, kv, vm_pu=near.vm_pu, va_degree=near.va_degree, internal=True))

    def _add(self, key: str, name: str, pi: PiModel, *ends: End, is_transformer: bool = False) -> None:
        """A branch that is open at one end stays charged, up to a bus of its own."""
        terminals = [end for end in ends if not isinstance(end, str)]
        closed = [terminal for terminal in terminals if self.places.live(*terminal)]
        # A winding or half line that is open can still be charged from within, by the other ones.
        in_service = bool(closed) or len(terminals) == 1
        buses = []
        for end in ends:
            if isinstance(end, str):
                buses.append(end)
            elif bus := (self.places.live(*end) if in_service else self.places.home(*end)):
                buses.append(bus)
            else:
                near = closed[0] if closed else end
                buses.append(self._inner_bus(f"{key}:open{end[1]}", self.places.nominal_kv(*end), *near))
        branch = Branch(key, buses[0], buses[1], pi, name.strip(), in_service=in_service, is_transformer=is_transformer)
        self.draft.branches[key] = self._rated(branch, ends)

    def _rated(self, branch: Branch, ends: tuple[End, ...]) -> Branch:
        """With its permanent limits. A branch has one kind of rating, so others are taken at nominal voltage."""
        kinds, ratings = set(), [inf, inf]
        for k, end in enumerate(ends):
            if isinstance(end, str):
                continue
            for limit in self.limits.get((end[0]["id"], _SIDES[end[1]]), []):
                if limit["acceptable_duration"] == -1 and 0 < limit["value"] < 1e30:
                    to_mva = sqrt(3) * self.places.nominal_kv(*end) / 1000 if limit["type"] == "CURRENT" else 1.0
                    ratings[k] = min(ratings[k], limit["value"] * to_mva)
                    kinds.add(limit["type"])
        if "ACTIVE_POWER" in kinds:
            self.draft.note("limits on active power are enforced as limits on apparent power", branch.id)
        if "CURRENT" in kinds and len(kinds) > 1:
            self.draft.note("limits on both current and power are enforced as the lower current", branch.id)
        return replace(
            branch, rating_from_mva=ratings[0], rating_to_mva=ratings[1], rating_is_current="CURRENT" in kinds
        )


def _line_pi(ohms: complex, shunts: list[complex], kv: list[float], base_mva: float) -> PiModel:
    """Between unequal nominal voltages there are two exact forms; the one with less shunt is the natural one.

    A real line needs a ratio for the change of base. A line converted from per unit has shunts that undo it.
    """
    base_ohms = kv[1] ** 2 / base_mva
    forms = [(ohms / base_ohms, shunts[0] * base_ohms, shunts[1] * base_ohms, kv[1] / kv[0])]
    if kv[0] != kv[1] and ohms:
        across = kv[0] * kv[1] / base_mva / ohms
        start, end = (
            (1 / ohms + shunt) * end_kv**2 / base_mva - across for shunt, end_kv in zip(shunts, kv, strict=True)
        )
        forms.append((1 / across, _denoised(start, across), _denoised(end, across), 1.0))
    series, start, end, ratio = min(forms, key=lambda form: abs(form[1]) + abs(form[2]))
    return PiModel(series.real, series.imag, start.real, start.imag, end.real, end.imag, ratio)


def _denoised(shunt: complex, series: complex) -> complex:
    """Without the rounding error that a difference of large admittances leaves."""
    return complex(*(part if abs(part) > 1e-12 * abs(series) else 0.0 for part in (shunt.real, shunt.imag)))


def _winding_pi(row: Row, side: str, ratio: float, base_ohms: float) -> PiModel:
    """PowSyBl's order from side 1 is the ideal transformer, the whole magnetising shunt, then the impedance."""
    r, x, g, b = (row[f"{key}{side}"] for key in "rxgb")
    return PiModel(r / base_ohms, x / base_ohms, g * base_ohms, b * base_ohms, ratio=ratio)


def _at_step(pi: PiModel, step: Row) -> PiModel:
    """A step's rho and alpha are inverse to a pi model's ratio and shift; its r, x, g and b are deviations in %."""
    r, x, g, b = (1 + step[key] / 100 for key in "rxgb")
    ratio = pi.ratio / step["rho"] if step["rho"] > 0 else inf
    shift = pi.shift_degree - step.get("alpha", 0.0)
    return PiModel(pi.r_pu * r, pi.x_pu * x, pi.g_from_pu * g, pi.b_from_pu * b, ratio=ratio, shift_degree=shift)
