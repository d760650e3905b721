"""How a period's optimal cost changes with the positions, from the optimality conditions at one solution."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.ipopt import Instance, Ipopt, Iterate
from varplan.model.arrays import Floats

TUNE = dict(s0=0.005, reach=3.0, most=2, kappa=1.0, sq=0.2, act=1)
_BINDING = 1e-5
_DENSE_SIZE = 150  # below it, dense algebra is quicker than building sparse matrices


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For a move d in steps, the cost changes by about
    gradient @ d + d @ hessian @ d / 2 + sum(max(0, hinges @ (d, 1))^2) / 2.

    Each hinge is a limit that does not bind yet, and what it would cost to respect once the move reaches it.
    """

    gradient: Floats
    hessian: Floats
    hinges: Floats  # limit x (device + 1)

    @staticmethod
    def flat(device_count: int) -> "Sensitivity":
        return Sensitivity(np.zeros(device_count), np.zeros((device_count,) * 2), np.zeros((0, device_count + 1)))


def sensitivity(ipopt: Ipopt, instance: Instance, iterate: Iterate, scale: float) -> Sensitivity:
    """In the study's currency, where Ipopt saw costs times `scale`."""
    place, size = ipopt.form.x.place, ipopt.form.x.size
    moves = np.arange(size)[place["up"]]
    g, gradient, jacobian, hessian = ipopt.derivatives(instance, iterate)
    free = instance.x_min < instance.x_max
    free[place["up"]] = free[place["down"]] = False
    columns = np.flatnonzero(free)

    value, multiplier = np.r_[iterate.x[columns], g], np.r_[iterate.bound_multipliers[columns], iterate.multipliers]
    low, high = np.r_[instance.x_min[columns], instance.g_min], np.r_[instance.x_max[columns], instance.g_max]
    # A step may release a limit that binds, so it counts as a spring that lets go over a step's distance.
    distance = np.full(size, TUNE["sq"])
    distance[place["vm"]] = TUNE["s0"]
    stiffness = np.abs(multiplier) / np.r_[distance[columns], np.full(len(g), TUNE["s0"])] + 1e-7
    count = len(columns)
    diagonal = np.r_[stiffness[:count], -np.where(low < high, 1 / stiffness, 1e-11)[count:]]
    whole = sp.block_array([[hessian, jacobian.T], [jacobian, None]], format="csr")[np.r_[columns, size : size + len(g)]]
    kkt = (whole[:, np.r_[columns, size : size + len(g)]] + sp.diags_array(diagonal)).tocsc()
    coupling = whole[:, moves].toarray()
    gradient = gradient[moves] + iterate.multipliers @ coupling[count:]
    try:
        factor = splu(kkt)
    except RuntimeError:
        return replace(Sensitivity.flat(len(moves)), gradient=gradient / scale)
    response = -factor.solve(coupling)
    reduced = np.nan_to_num(hessian[moves][:, moves].toarray() + coupling.T @ response)
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)

    limits = sp.vstack([sp.eye_array(count), kkt[count:, :count]], format="csr")
    slopes = limits @ response[:count]
    slopes[count:] += coupling[count:]
    slack = np.r_[high - value, value - low]
    steps = np.where(slack > _BINDING, slack, np.inf) / np.tile(np.linalg.norm(slopes, axis=1) + 1e-12, 2)
    near = np.argsort(steps, kind="stable")[: min((steps < TUNE["reach"]).sum(), 10 + TUNE["most"] * len(moves))]
    yielding = np.where((slack <= _BINDING) & np.tile(low < high, 2), np.tile(stiffness * (slopes**2).sum(axis=1), 2), 0.0)
    near = np.r_[near, np.argsort(-yielding, kind="stable")[: min((yielding > 0).sum(), int(TUNE["act"] * (5 + len(moves))))]]
    slack = np.maximum(slack, 0.0)
    side, row = np.divmod(near, len(value))
    pushes = np.zeros((len(value), len(near)))
    pushes[:count] = limits[row].toarray().T
    compliance = np.abs((pushes * factor.solve(pushes)).sum(axis=0)) + 1e-12
    hinges = np.c_[(1 - 2 * side)[:, None] * slopes[row], -slack[near]] / np.sqrt(compliance * scale / TUNE["kappa"])[:, None]
    return Sensitivity(gradient / scale, (vectors * np.maximum(values, 0.0)) @ vectors.T / scale, np.nan_to_num(hinges))
