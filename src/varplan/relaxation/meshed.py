"""The most current that a branch of a mesh can carry, where the mesh is fed at one bus.

Its currents are then linear in that bus's voltage and in the currents that the others inject, whose sizes are bounded.
This holds back false current where `radial` cannot, though less tightly, since it lets all injections add up.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from varplan.model.arrays import Floats
from varplan.relaxation.variables import Variables

_MOST_BUSES = 1_000  # of one mesh, whose impedance matrix is dense
_WORST_CONDITION = 1e9
_ROUNDING = 1e-4  # far more than an inverse of that condition errs by


def largest_currents(v: Variables) -> Floats:
    """Period x piece, at the from end; inf where none is known. Tapped branches part the meshes."""
    grid, fixed = v.grid, np.flatnonzero(v.pieces.is_fixed)
    f, t, y = grid.from_bus[v.pieces.branch[fixed]], grid.to_bus[v.pieces.branch[fixed]], v.pieces.admittance[:, fixed]
    places, shape = (np.r_[f, f, t, t], np.r_[f, t, f, t]), (grid.bus_count,) * 2
    y_bus = sp.csr_array((y.ravel(), places), shape=shape)
    mesh = connected_components(sp.csr_array((np.ones(y.size), places), shape=shape), directed=False)[1]
    power = np.hypot(*np.abs(v.injection_box).max(axis=1))
    is_feeding, tapped = np.isinf(power.max(axis=0)) | (grid.vm_min <= 0), [tap.at for tap in grid.taps]
    is_feeding[np.r_[grid.references, grid.from_bus[tapped], grid.to_bus[tapped]]] = True
    largest = np.full((len(power), len(v.pieces.branch)), np.inf)
    for label in np.flatnonzero((np.bincount(mesh, is_feeding) == 1) & (np.bincount(mesh) <= _MOST_BUSES)):
        feed, rest = (np.flatnonzero((mesh == label) & (is_feeding == role)) for role in (True, False))
        inner, own = y_bus[rest][:, rest].toarray(), mesh[f] == label
        if not len(rest) or np.linalg.cond(inner, 1) > _WORST_CONDITION:
            continue
        # Each voltage, the feeding bus's last, by the injected currents and by the feeding bus's voltage.
        voltage = np.eye(len(rest) + 1, dtype=complex)
        voltage[:-1] = np.linalg.solve(inner, np.c_[np.eye(len(rest)), -y_bus[rest][:, feed].toarray()])
        row = np.zeros(grid.bus_count, int)
        row[np.r_[rest, feed]] = np.arange(len(voltage))
        current = y[0, own, None] * voltage[row[f[own]]] + y[1, own, None] * voltage[row[t[own]]]
        sizes = np.c_[power[:, rest] / grid.vm_min[rest], np.full(len(power), grid.vm_max[feed[0]])]
        largest[:, fixed[own]] = sizes @ np.abs(current).T + _ROUNDING * sizes[:, :-1].sum(axis=1, keepdims=True)
    return largest
