"""Bounds that follow from the grid, for sources that have none of their own."""

import numpy as np

from varplan.model.arrays import Floats
from varplan.relaxation.junctions import injection_box
from varplan.relaxation.variables import Variables


def closed_reactive_box(v: Variables) -> Floats:
    """2 x period x source: `reactive_box`, but finite for a source whose Q has a price or a band.

    The certificate takes Q without a limit to be worthless, which would void these. No bus can send more than its
    admittances pass at the highest voltages, and sources of one role gain nothing by working against each other.
    """
    problem, grid, roles = v.problem, v.grid, v.problem.source_roles
    box, bus = problem.sources.reactive_box(grid), problem.sources.bus
    is_open = np.isinf(box).any(axis=(0, 1))
    if not (is_open & (roles > 0)).any():
        return box
    largest = np.zeros((len(grid.pi), 4))
    np.maximum.at(largest, v.pieces.branch, np.abs(v.pieces.admittance).T)
    f, t = grid.from_bus, grid.to_bus
    near, far = np.r_[f, f, t, t], np.r_[f, t, f, t]
    sent = np.bincount(near, largest.T.ravel() * grid.vm_max[near] * grid.vm_max[far], grid.bus_count)
    taken = np.abs(injection_box(problem, grid, counted=np.zeros(len(bus), bool))[1]).max(axis=(0, 1))
    given = np.bincount(bus, np.abs(np.where(np.isfinite(box), box, 0.0)).max(axis=(0, 1)), grid.bus_count)
    for k in np.flatnonzero(is_open & (roles > 0)):
        if (roles[is_open & (bus == bus[k])] == roles[k]).all():
            reach = (sent + taken + given)[bus[k]]
            box[:, :, k] = np.clip(box[:, :, k], -reach, reach)
    return box
