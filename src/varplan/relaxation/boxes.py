"""Bounds that follow from the grid, for sources that have none of their own."""

import numpy as np

from varplan.model.arrays import Floats
from varplan.relaxation.junctions import injection_box
from varplan.relaxation.variables import Variables


def closed_box(v: Variables, box: Floats) -> Floats:
    """The sources' `box`, (P, Q) x (least, most) x period x source, but finite for one that has a price or a band.

    The certificate takes power without a limit to be worthless, which would void these. No bus can send more than its
    admittances pass at the highest voltages, and sources of one role gain nothing by giving Q against each other.
    """
    problem, grid, roles, bus = v.problem, v.grid, v.problem.source_roles, v.problem.sources.bus
    is_open = np.isinf(box).max(axis=(1, 2))
    if not (is_open & (roles > 0)).any():
        return box
    largest, box = np.zeros((len(grid.pi), 4)), box.copy()
    np.maximum.at(largest, v.pieces.branch, np.abs(v.pieces.admittance).T)
    f, t = grid.from_bus, grid.to_bus
    near, far = np.r_[f, f, t, t], np.r_[f, t, f, t]
    sent = np.bincount(near, largest.T.ravel() * grid.vm_max[near] * grid.vm_max[far], grid.bus_count)
    taken = np.abs(injection_box(problem, grid, counted=np.zeros(len(bus), bool))).max(axis=(1, 2))
    given = np.abs(np.where(np.isfinite(box), box, 0.0)).max(axis=(1, 2))
    for is_q, k in np.argwhere(is_open & (roles > 0)):
        here = bus == bus[k]
        beside = roles[is_open[is_q] & here]
        if len(beside) == 1 or (is_q and (beside == roles[k]).all()):
            reach = sent[bus[k]] + taken[is_q, bus[k]] + given[is_q, here].sum()
            box[is_q, :, :, k] = np.clip(box[is_q, :, :, k], -reach, reach)
    return box
