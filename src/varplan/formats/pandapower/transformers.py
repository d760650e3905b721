"""Two- and three-winding transformers, as pi models by tap position."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.lines import loading_share, with_allowed_share
from varplan.formats.pandapower.shunts import Characteristics
from varplan.formats.pandapower.tables import Row
from varplan.formats.pandapower.taps import Tap, read_tap
from varplan.model.network import Branch, Bus, PiModel, TapTable

SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Pair:
    """Two windings. Their voltages are the rated ones over those of their buses, turned by the taps."""

    from_turns: complex
    to_turns: complex
    series_pu: complex  # at rated voltage, on the network's base
    magnetising_pu: complex
    shift_degree: float
    from_share: complex = 0.5 + 0.5j  # of the resistance and the reactance, on the from side of the T

    def tapped(self, at_from: bool, factor: complex) -> "_Pair":
        if at_from:
            return replace(self, from_turns=self.from_turns * factor)
        return replace(self, to_turns=self.to_turns * factor)

    def pi(self, t_model: bool) -> PiModel:
        scale = abs(self.to_turns) ** 2  # impedances are referred to the to side, so a tap there scales them
        series, magnetising = self.series_pu * scale, self.magnetising_pu / scale
        at_from = at_to = magnetising / 2
        if t_model and series:
            near = complex(series.real * self.from_share.real, series.imag * self.from_share.imag)
            far = series - near
            series += near * far * magnetising
            at_from, at_to = far * magnetising / series, near * magnetising / series
        turn = self.from_turns / self.to_turns
        shift = self.shift_degree + math.degrees(cmath.phase(turn))
        return PiModel(series.real, series.imag, at_from.real, at_from.imag, at_to.real, at_to.imag, abs(turn), shift)


def add_transformers(draft: Draft) -> None:
    characteristics = Characteristics(draft, "trafo_characteristic_table")
    for kind, add in (("trafo", _add_two_winding), ("trafo3w", _add_three_winding)):
        for row in draft.rows(kind):
            if row.flag("tap_dependent_impedance"):
                draft.warn(row.id, "its spline of impedance by tap is ignored; use trafo_characteristic_table")
            add(draft, row, characteristics)


def _add_two_winding(draft: Draft, row: Row, characteristics: Characteristics) -> None:
    high, low = draft.bus_of(row, "hv_bus"), draft.bus_of(row, "lv_bus")
    parallel, rated_mva = row.positive("parallel", 1), row.positive("sn_mva")
    size_pu = rated_mva * parallel / draft.base_mva
    high_turns, low_turns = _turns(row, "hv", high), _turns(row, "lv", low)
    shares = [row.optional(f"leakage_{part}_ratio_hv") for part in ("resistance", "reactance")]
    pair = _Pair(
        high_turns,
        low_turns,
        _short_circuit(row, "") / size_pu,
        _magnetising_mva(row, rated_mva) * parallel / draft.base_mva,
        row.number("shift_degree", 0.0),
        complex(*(0.5 if share is None else share for share in shares)),
    )
    if second := read_tap(draft, row, ("hv", "lv"), characteristics, "tap2"):
        draft.warn(row.id, "its second tap changer stays at tap2_pos")
        pair = pair.tapped(second.side == "hv", second.factors[second.saved])
    tap = read_tap(draft, row, ("hv", "lv"), characteristics)

    def models(position: float) -> dict[str, PiModel]:
        moved = pair.tapped(tap.side == "hv", tap.factors[position]) if tap and tap.side else pair
        if tap and tap.table_rows:
            moved = replace(moved, series_pu=_short_circuit(tap.table_rows[position], "") / size_pu)
        return {row.id: moved.pi(draft.options.t_model)}

    allowed_mva = rated_mva * parallel * row.positive("df", 1.0)
    ratings = _rating(draft, allowed_mva, high_turns), _rating(draft, allowed_mva, low_turns)
    _add(draft, row, {row.id: (high.id, low.id, *ratings)}, tap, models, "vk_percent")


def _add_three_winding(draft: Draft, row: Row, characteristics: Characteristics) -> None:
    """A star of three pairs, whose centre has the voltage level of the high side."""
    buses = {side: draft.bus_of(row, f"{side}_bus") for side in SIDES}
    star = draft.add_internal_bus(f"{row.id}:star", buses["hv"])
    rated_mva = {side: row.positive(f"sn_{side}_mva") for side in SIDES}
    turns = {side: _turns(row, side, buses[side]) for side in SIDES}
    shift = {"hv": 0.0} | {side: row.number(f"shift_{side}_degree", 0.0) for side in SIDES[1:]}
    magnetising = _magnetising_mva(row, rated_mva["hv"]) / draft.base_mva
    loss_side = row.choice("loss_side", (*SIDES, "star")) if row.has("loss_side") else draft.options.trafo3w_losses
    if magnetising and loss_side not in SIDES and draft.options.trafo3w_losses != "star":
        draft.warn(row.id, "its loss_side names no winding, so it has no iron loss, as in pandapower")
    at_star = magnetising / turns["hv"] ** 2 * (draft.options.trafo3w_losses == "star")
    iron = {side: _magnetising_mva(row, rated_mva[side]) / draft.base_mva for side in SIDES if side == loss_side}
    tap = read_tap(draft, row, SIDES, characteristics)
    tap_at_star = bool(row.flag("tap_at_star_point"))

    def models(position: float) -> dict[str, PiModel]:
        series = _star_impedances(tap.table_rows[position] if tap and tap.table_rows else row, rated_mva)
        result = {}
        for side in SIDES:
            pair = _Pair(turns["hv"], turns[side], series[side] * draft.base_mva, iron.get(side, 0j), shift[side])
            if tap and tap.side == side:
                factor = tap.factors[position]
                pair = pair.tapped((side == "hv") != tap_at_star, 1 / factor if tap_at_star else factor)
            pi = pair.pi(draft.options.t_model)
            if side == "hv":
                pi = pi._replace(g_to_pu=pi.g_to_pu + at_star.real, b_to_pu=pi.b_to_pu + at_star.imag)
            result[f"{row.id}:{side}"] = pi
        return result

    rating = {side: _rating(draft, rated_mva[side], turns[side]) for side in SIDES}
    windings = {f"{row.id}:hv": (buses["hv"].id, star, rating["hv"], math.inf)}
    windings |= {f"{row.id}:{side}": (star, buses[side].id, math.inf, rating[side]) for side in SIDES[1:]}
    _add(draft, row, windings, tap, models, "vk_hv_percent")


def _add(
    draft: Draft,
    row: Row,
    windings: dict[str, tuple[str, str, float, float]],
    tap: Tap | None,
    models: Callable[[float], dict[str, PiModel]],
    impedance_column: str,
) -> None:
    """`windings` gives each branch's buses and ratings, and `models` their pi models at a position."""
    saved, in_service, share = models(tap.saved if tap else 0.0), row.state("in_service"), loading_share(row)
    for key, (start, end, *ratings) in windings.items():
        branch = Branch(key, start, end, saved[key], row.name, ratings[0], ratings[1], in_service=in_service)
        branch = replace(branch, rating_is_current=draft.options.ratings_are_currents, is_transformer=True)
        draft.add_branch(row, with_allowed_share(branch, share), impedance_column)
    if not tap or len(tap.positions) < 2:
        return
    by_position = [models(position) for position in tap.positions]
    steps = {key: tuple(step[key] for step in by_position) for key in windings}
    if any(not (pi.r_pu or pi.x_pu) for series in steps.values() for pi in series) and not row.faulty:
        row.fault("id_characteristic_table", "the impedance is zero at one of its steps")
    added = draft.branches[-len(windings) :]
    through = [branch for branch in added if branch.in_service and f"{branch.id}:open" not in draft.buses]
    steps = {key: series for key, series in steps.items() if len(set(series)) > 1}
    if steps and len(through) >= min(len(windings), 2):
        position = min(tap.positions, key=lambda position: abs(position - tap.saved))
        draft.tap_tables.append(TapTable(row.id, tap.positions[0], position, steps, row.name))


def _turns(row: Row, side: str, bus: Bus) -> float:
    return row.positive(f"vn_{side}_kv") / bus.base_kv


def _rating(draft: Draft, allowed_mva: float, turns: float) -> float:
    """The rated current belongs to the winding's rated voltage, which need not be its bus's."""
    return allowed_mva / turns if draft.options.ratings_are_currents else allowed_mva


def _short_circuit(row: Row, infix: str) -> complex:
    """The impedance in per unit of the rated power."""
    known = len(row.faults)
    total, real = row.number(f"vk_{infix}percent"), row.number(f"vkr_{infix}percent")
    if abs(real) > abs(total) and len(row.faults) == known:
        row.fault(f"vkr_{infix}percent", f"{real:g} is above vk_{infix}percent, {total:g}")
    return complex(real, math.copysign(math.sqrt(max(total**2 - real**2, 0.0)), total)) / 100


def _star_impedances(row: Row, rated_mva: dict[str, float]) -> dict[str, complex]:
    """On a base of 1 MVA. The net gives each side's short-circuit voltage to the next, on the lesser rating."""
    between = []
    for side, following in zip(SIDES, (*SIDES[1:], SIDES[0]), strict=True):
        impedance = _short_circuit(row, f"{side}_")
        between.append(complex(impedance.real, abs(impedance.imag)) / min(rated_mva[side], rated_mva[following]))
    return {side: (between[k] + between[k - 1] - between[k - 2]) / 2 for k, side in enumerate(SIDES)}


def _magnetising_mva(row: Row, rated_mva: float) -> complex:
    iron_mw, no_load_mva = row.number("pfe_kw", 0.0) / 1e3, row.number("i0_percent", 0.0) / 100 * rated_mva
    return complex(iron_mw, -math.sqrt(max(no_load_mva**2 - iron_mw**2, 0.0)))
