"""How a period's optimal cost changes with the positions, from the optimality conditions at one solution."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from varplan.ac.local_solver import Instance, Iterate, LocalSolver
from varplan.model.arrays import Floats, Ints
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For a move d in steps, the cost changes by about
    gradient @ d + d @ hessian @ d / 2 + sum(max(0, limit_rows @ (d, 1))^2) / 2.

    Each of `limit_rows` is a limit, and what it would cost to keep once the move pushes against it.
    """

    gradient: Floats
    hessian: Floats
    limit_rows: Floats  # limit x (device + 1)
    compliances: dict[tuple[int, bool], float] = field(default_factory=dict)  # by limit, and whether it binds

    @staticmethod
    def flat(device_count: int) -> "Sensitivity":
        return Sensitivity(np.zeros(device_count), np.zeros((device_count,) * 2), np.zeros((0, device_count + 1)))


def sensitivity(
    solver: LocalSolver, instance: Instance, iterate: Iterate, scale: float, softness: float, nearby: Sensitivity | None
) -> Sensitivity:
    """In the study's currency, where Ipopt saw costs times `scale`.

    A step may release a limit that binds, so each counts as a quadratic penalty that fades over a distance.
    Soft penalties describe long moves better, and stiff ones short moves. How far a limit yields takes a solve each,
    and changes slowly, so it is taken from `nearby` where that has it.
    """
    kkt, place, size = solver.kkt, solver.form.x.place, solver.form.x.size
    moves = np.arange(size)[place["up"]]
    g, gradient, entries = solver.derivatives(instance, iterate)
    value, multiplier = np.r_[iterate.x, g], np.r_[iterate.bound_multipliers, iterate.multipliers]
    low, high = np.r_[instance.x_min, instance.g_min], np.r_[instance.x_max, instance.g_max]
    is_row, is_free = np.arange(kkt.size) >= size, low < high
    is_free[place["up"]] = is_free[place["down"]] = False
    give = np.where(is_row, SETTINGS.local.voltage_give_pu, SETTINGS.local.power_give_pu)
    give[place["vm"]] = SETTINGS.local.voltage_give_pu
    stiffness = np.abs(multiplier) / (softness * give) + 1e-7

    # How the optimality conditions change with each move, and so how the solution does.
    is_open, coupling = (is_free | is_row).astype(float), kkt.columns(entries, moves)
    own, coupling = coupling[moves].toarray(), sp.csc_array(sp.diags_array(is_open) @ coupling)
    try:
        kkt.factorise(entries, np.where(is_row, -(is_free / stiffness), stiffness), is_open)
    except (RuntimeError, ValueError):
        return replace(Sensitivity.flat(len(moves)), gradient=gradient[moves] / scale)
    response = np.array([kkt.solve(-right, 0) for right in coupling.T.toarray()]).T
    reduced = np.nan_to_num(own + coupling.T @ response)
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)

    # A row's multiplier answers to its value through its penalty.
    slopes = response * np.where(is_row, is_free / stiffness, 1.0)[:, None]
    slack = np.maximum(np.r_[high - value, value - low], 0.0)
    squares = np.einsum("rd,rd->r", slopes, slopes)
    near = _limits_that_matter(slack, np.tile(squares, 2), np.tile(stiffness * is_free, 2), len(moves))
    side, row = np.divmod(near, len(value))
    keys = list(zip(row.tolist(), (slack[near] <= SETTINGS.local.binding_pu).tolist(), strict=True))
    known = dict(nearby.compliances) if nearby else {}
    new = np.array([k for k, key in enumerate(keys) if key not in known], int)
    gradients = kkt.columns(entries * is_row[kkt.places[1]], row[new])
    for n, k in enumerate(new):
        push, part = np.zeros(kkt.size), slice(*gradients.indptr[n : n + 2])
        if is_row[row[k]]:
            push[gradients.indices[part]] = gradients.data[part] * is_open[gradients.indices[part]]
        else:
            push[row[k]] = 1.0
        known[keys[k]] = abs(float(push @ kkt.solve(push, 0))) + 1e-12
    compliance = np.array([known[key] for key in keys])
    rows = np.c_[(1 - 2 * side)[:, None] * slopes[row], -slack[near]] / np.sqrt(compliance * scale)[:, None]
    hessian = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return Sensitivity(gradient[moves] / scale, hessian / scale, np.nan_to_num(rows), known)


def _limits_that_matter(slack: Floats, slope_squares: Floats, stiffness: Floats, device_count: int) -> Ints:
    """Those that the fewest steps would reach, and those that bind and whose penalties yield most."""
    steps = np.where(slack > SETTINGS.local.binding_pu, slack, np.inf) / (np.sqrt(slope_squares) + 1e-12)
    ahead = np.argsort(steps, kind="stable")[: min((steps < SETTINGS.local.reach_steps).sum(), 10 + 2 * device_count)]
    yielding = np.where(slack <= SETTINGS.local.binding_pu, stiffness * slope_squares, 0.0)
    return np.r_[ahead, np.argsort(-yielding, kind="stable")[: min((yielding > 0).sum(), 5 + device_count)]]
