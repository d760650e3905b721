"""A source's reactive capability: a box, and for a P that the plan chooses, straight lines in the P-Q plane."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.network import HUGE_MVA, Source

_FAR_MW = 1e7  # stands in for a P without a limit
_STRAIGHT = 1e-9  # a smaller change of slope is rounding


class Plane(NamedTuple):
    """by_p P + by_q Q + by_square V² <= limit, in MW and Mvar, for P within `p_from` to `p_to`."""

    by_p: float
    by_q: float
    by_square: float
    limit: float
    p_from: float = -np.inf
    p_to: float = np.inf


def reactive_reach(s_max: Floats | float, p: Floats) -> Floats:
    """The Q that a limit on apparent power leaves beside this P."""
    return np.sqrt(np.maximum(s_max**2 - np.minimum(np.abs(p), HUGE_MVA) ** 2, 0.0))


def reactive_box(source: Source, p_min: Floats, p_max: Floats) -> tuple[Floats, Floats]:
    """Q limits by period. Where P is given, they are exact; elsewhere they are the widest at any P."""
    given = p_min == p_max
    p = np.where(given, p_max, 0.0)
    reach = reactive_reach(source.s_max_mva, p)
    if source.min_power_factor is not None and source.min_power_factor < 1:
        with np.errstate(over="ignore"):  # to no limit
            reach = np.minimum(reach, np.maximum(np.abs(p_min), np.abs(p_max)) * _tan_phi(source.min_power_factor))
    elif source.min_power_factor is not None:
        reach = np.zeros(len(p))
    q_min, q_max = -reach, reach
    if not source.q_limits_are_susceptances:
        q_min, q_max = np.maximum(q_min, source.q_min_mvar), np.minimum(q_max, source.q_max_mvar)
    if source.q_curve:
        at, low, high = np.array(source.q_curve).T
        q_min = np.maximum(q_min, np.where(given, np.interp(p, at, low), low.min()))
        q_max = np.minimum(q_max, np.where(given, np.interp(p, at, high), high.max()))
    return q_min, q_max


def susceptance_planes(source: Source) -> list[Plane]:
    limits = ((-1.0, source.q_min_mvar), (1.0, source.q_max_mvar)) if source.q_limits_are_susceptances else ()
    return [Plane(0.0, sign, -sign * limit, 0.0) for sign, limit in limits if np.isfinite(limit)]


def curve_planes(source: Source, lowest_mw: float, highest_mw: float) -> list[Plane]:
    """The capability curve and the power factor, for a P that is chosen within this range.

    A power factor around P = 0 is not convex, nor is a curve with a hollow or one that goes on flat after a fall. The
    planes that hold at every P then describe the convex hull, and the others each hold between two corners.
    """
    ends = np.clip([lowest_mw, highest_mw], -_FAR_MW, _FAR_MW)
    edges: list[tuple[float, Floats, Floats]] = []  # sign Q <= height, by P
    if source.min_power_factor is not None:
        at = np.unique(np.clip([*ends, 0.0], *ends))
        edges += [(sign, at, np.abs(at) * _tan_phi(source.min_power_factor)) for sign in (-1.0, 1.0)]
    if source.q_curve:
        points, low, high = np.array(source.q_curve).T
        at = np.unique(np.clip([*ends, *points], *ends))
        edges += [(-1.0, at, -np.interp(at, points, low)), (1.0, at, np.interp(at, points, high))]
    planes = []
    for sign, at, height in edges:
        on_hull = _on_upper_hull(at, height)
        if np.isfinite([lowest_mw, highest_mw]).all():  # else the box is all that holds at every P
            planes += _lines(sign, at[on_hull], height[on_hull])
        if not on_hull.all():
            corners = pairwise([-np.inf, *at[1:-1], np.inf])
            lines = zip(_lines(sign, at, height), corners, strict=True)
            planes += [line._replace(p_from=left, p_to=right) for line, (left, right) in lines]
    return planes


def _lines(sign: float, at: Floats, height: Floats) -> list[Plane]:
    slopes = np.diff(height) / np.diff(at)
    near = np.arange(len(slopes)) + (np.abs(at[1:]) < np.abs(at[:-1]))  # a far point would cost digits
    return [Plane(-slope, sign, 0.0, height[k] - slope * at[k]) for slope, k in zip(slopes, near, strict=True)]


def _on_upper_hull(at: Floats, height: Floats) -> Bools:
    kept = np.ones(len(at), bool)
    while len(hollows := np.flatnonzero(np.diff(np.diff(height[kept]) / np.diff(at[kept])) > _STRAIGHT)):
        kept[np.flatnonzero(kept)[hollows + 1]] = False
    return kept


def _tan_phi(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))
