"""The few limits after outages that the optimiser is told of, each as a linear row, and how they are renewed.

A limited quantity has a kink wherever a bus reaches a Q limit. So a limit may have several rows, one for each set of
stopped buses that has mattered lately, and the optimum can rest on the kink between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from varplan.ac.outages.flow import Flows, OutageFlow
from varplan.ac.outages.gradients import linearise, usual_moves
from varplan.ac.outages.linear import Factorised
from varplan.ac.outages.response import Intact
from varplan.ac.outages.screening import excesses
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.contingencies import LOW, OVERLOAD
from varplan.model.settings import SETTINGS

_RULES = SETTINGS.outage
_PARTIAL_SHARES = np.array([0.1, 0.4, 0.65, 0.8, 0.92])


@dataclass(frozen=True, eq=False)
class OutageRows:
    """By row: gradient @ (angles, magnitudes, P, Q, positions) + constant is the excess over one limit."""

    keys: Ints  # x 3: the outage, the kind of limit, and the bus or the rated branch's end
    stop: Ints  # x regulated bus
    gradient: sp.csr_array
    constant: Floats
    multiplier: Floats  # in the last solve
    idle: Ints  # solves since it last bound

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, chosen: Ints | Bools) -> "OutageRows":
        return OutageRows(*(array[chosen] for array in vars(self).values()))


def joined(parts: Sequence[OutageRows]) -> OutageRows | None:
    if not (parts := [part for part in parts if len(part)]):
        return None
    arrays = {
        name: (sp.vstack if name == "gradient" else np.concatenate)([vars(part)[name] for part in parts])
        for name in vars(parts[0])
    }
    return OutageRows(**arrays)


def is_of_concern(intact: Intact, flows: Flows) -> Bools:
    """By outage: it has no solution, breaks a limit, or takes the grid most of the way to one."""
    concerns = [
        (_concern(intact, kind, e) > -np.inf).any(axis=1) for kind, (e, _) in enumerate(excesses(intact, flows))
    ]
    return np.any(concerns, axis=0) | ~flows.is_solved


class _Piece(NamedTuple):
    """One side of a limit's kinks."""

    stop: Ints
    multiplier: float
    idle: int


_Pieces = dict[tuple[int, int, int], list[_Piece]]  # by row of the flows, kind and element; the present one first


def renewed(
    flow: OutageFlow, flows: Flows, old: OutageRows | None, point: Floats, is_wanted: Bools, round_: int
) -> OutageRows | None:
    """Rows at `point` for the worst limits that `is_wanted` (kind x outage), and for those that bound lately."""
    flows, collapsing = _with_partial_outages(flow, flows)
    if flow.factorised is None or not len(flows.losses):
        return None
    by_kind = [excess for excess, _ in excesses(flow.intact, flows)]
    for row, (bus, amount) in collapsing.items():
        for excess in by_kind:
            excess[row] = -np.inf
        by_kind[LOW][row, bus] = amount
    pieces, parts = _worst_limits(flow.intact, flows, by_kind, is_wanted), []
    if old:
        is_cut = _add_old(pieces, flows, by_kind, old, old.gradient @ point + old.constant)
        is_cut |= np.isin(old.keys[:, 0], flows.losses.outage[list(collapsing)]) & (old.idle < _RULES.idle_solves)
        if round_:  # a start's rows may be another period's
            parts.append(replace(old[is_cut], multiplier=np.zeros(is_cut.sum())))
    if pieces:
        parts.insert(0, _linearised(flow.factorised, flows, pieces, by_kind, point, round_ < _RULES.strict_rounds))
    return joined(parts)


def _worst_limits(intact: Intact, flows: Flows, by_kind: list[Floats], is_wanted: Bools) -> _Pieces:
    pieces: _Pieces = {}
    for kind, excess in enumerate(by_kind):
        concern = _concern(intact, kind, excess)
        for row in np.flatnonzero(is_wanted[kind, flows.losses.outage] & (concern > -np.inf).any(axis=1)).tolist():
            worst = concern[row].max()
            for element in np.argsort(-concern[row], kind="stable")[: _RULES.rows_a_limit].tolist():
                if concern[row, element] > max(worst, 0.0) - _window(kind, worst):
                    pieces[row, kind, element] = [_Piece(flows.stop[row], 0.0, 1)]
    return pieces


def _add_old(pieces: _Pieces, flows: Flows, by_kind: list[Floats], old: OutageRows, values: Floats) -> Bools:
    """Adds the pieces that bound lately. Returns the old rows that fall short of the truth, and so serve as cuts."""
    place, is_cut = {outage: row for row, outage in enumerate(flows.losses.outage.tolist())}, np.zeros(len(old), bool)
    for k in np.flatnonzero(old.idle < _RULES.idle_solves).tolist():
        outage, kind, element = old.keys[k].tolist()
        if outage not in place or not np.isfinite(excess := by_kind[kind][row := place[outage], element]):
            continue
        own = pieces.setdefault((row, kind, element), [_Piece(flows.stop[row], 0.0, _RULES.idle_solves)])
        stop = old.stop[k] if old.stop.shape[1] == flows.stop.shape[1] else flows.stop[row]
        same = next((n for n, piece in enumerate(own) if np.array_equal(stop, piece.stop)), len(own))
        known = own[same] if same < len(own) else _Piece(stop, 0.0, old.idle[k])
        own[same : same + 1] = [_Piece(stop, known.multiplier + old.multiplier[k], min(known.idle, old.idle[k]))]
        is_cut[k] = excess > values[k] + _RULES.tolerance_pu / 2
    return is_cut


def _linearised(
    factorised: Factorised, flows: Flows, pieces: _Pieces, by_kind: list[Floats], point: Floats, is_strict: bool
) -> OutageRows:
    """A piece that overstates its limit is dropped if `is_strict`; else it is lowered, which stops a cycle."""
    intact, counts = factorised.intact, [len(own) for own in pieces.values()]
    keys, present = np.repeat(list(pieces), counts, axis=0), np.repeat(np.cumsum([0, *counts[:-1]]), counts)
    stop, multiplier, idle = map(np.array, zip(*chain.from_iterable(pieces.values()), strict=True))
    (row, kind, element), size = keys.T, max(_RULES.batch_entries // intact.grid.bus_count, 8)
    batches = [slice(first, first + size) for first in range(0, len(keys), size)]
    parts = [linearise(factorised, flows[row[at]], kind[at], element[at], stop[at]) for at in batches]
    gain, gradient = np.concatenate([part[0] for part in parts]), sp.vstack([part[1] for part in parts], format="csr")
    value = np.array([by_kind[k][r, e] for r, k, e in keys.tolist()]) + np.minimum(gain, 0.0)

    moves, tolerance = usual_moves(intact), _RULES.tolerance_pu
    is_alike = abs(gradient - gradient[present]) @ moves < _RULES.alike_share * (abs(gradient) @ moves)
    is_merged = (is_alike & (gain > -tolerance)) | ~np.isfinite(gain) | (is_strict & (gain > tolerance))
    is_merged &= present != np.arange(len(present))
    np.add.at(multiplier, present[is_merged], multiplier[is_merged])
    np.minimum.at(idle, present[is_merged], idle[is_merged])
    # While a bus holds its voltage, the intact grid's own limit says all that its row would.
    is_held = (kind != OVERLOAD) & ((intact.regulated == element[:, None]) & (stop == 0)).any(axis=1)
    is_implied = is_held & (value <= tolerance) & (multiplier < _RULES.least_multiplier)
    keys = np.c_[flows.losses.outage[row], kind, element]
    rows = OutageRows(keys, stop.astype(np.int8), gradient, value - gradient @ point, multiplier, idle)
    return rows[~is_merged & ~is_implied]


def after_solve(rows: OutageRows, multiplier: Floats) -> OutageRows:
    return replace(rows, multiplier=multiplier, idle=(rows.idle + 1) * (multiplier < _RULES.least_multiplier))


def _window(kind: int, worst: float) -> float:
    """How far behind the worst element another may be, and still take its place after a solve."""
    return _RULES.near_pu * (10 if kind == OVERLOAD else 1) + max(worst, 0.0) / 2


def _concern(intact: Intact, kind: int, excess: Floats) -> Floats:
    """The excess where it is positive, or where the outage brings a limit near; else -inf."""
    if kind == OVERLOAD:
        return np.where(excess > -_window(kind, 0.0), excess, -np.inf)
    before = intact.vm_limits[0] - intact.vm if kind == LOW else intact.vm - intact.vm_limits[1]
    is_near = (excess > np.maximum(-_RULES.near_pu, before / 4)) & (before < -_RULES.near_pu / 4)
    return np.where(is_near | (excess > _RULES.tolerance_pu / 2), excess, -np.inf)


def _with_partial_outages(flow: OutageFlow, flows: Flows) -> tuple[Flows, dict[int, tuple[int, float]]]:
    """An outage without a solution is replaced by as much of it as has one, to learn which voltage collapses.

    Returns the flows, and by their row, that bus with a guess at how far it would fall below its limit.
    """
    intact, forced, count = flow.intact, dict[int, tuple[int, float]](), len(_PARTIAL_SHARES)
    if not len(unsolved := np.flatnonzero(~flows.is_solved)):
        return flows, forced
    losses = replace(flows.losses[np.repeat(unsolved, count)], share=np.tile(_PARTIAL_SHARES, len(unsolved)))
    partial = flow.quickly(losses, _RULES.partly_settled_pu)
    for first, row in zip(range(0, len(losses), count), unsolved.tolist(), strict=True):
        if len(solved := first + np.flatnonzero(partial.is_solved[first : first + count])):
            flows.voltage[row], flows.stop[row] = partial.voltage[solved[-1]], partial.stop[solved[-1]]
            flows.losses.share[row] = share = losses.share[solved[-1]]
            fall = (intact.vm - np.abs(flows.voltage[row])) * np.isfinite(intact.vm_limits[0])
            bus = int(fall.argmax())
            below = intact.vm_limits[0, bus] - intact.vm[bus] + fall[bus] / share**2
            forced[int(flows.is_solved[:row].sum())] = (
                bus,
                np.clip(below, _RULES.least_collapse_pu, _RULES.unsolved_pu),
            )
    return flows[flows.is_solved], forced
