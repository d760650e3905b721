"""The paper's small resistance in lossless branches. Nothing is proved or costed on the altered network."""

from dataclasses import replace

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.problem import Problem, R
from varplan.parallel.executor import Workspace
from varplan.relaxation.program import Relaxation

SMALL_RESISTANCE_PU = 1e-5


def with_small_resistance(problem: Problem) -> Problem:
    grids = tuple(
        replace(grid, pi=_resistive(grid.pi), taps=tuple(replace(t, values=_resistive(t.values)) for t in grid.taps))
        for grid in problem.grids
    )
    return replace(problem, grids=grids)


def resistive_relaxation_for(workspace: Workspace[Problem], period: int) -> Relaxation:
    index = int(workspace.model.grid_index[period])
    altered = workspace.cached("small resistance", lambda: with_small_resistance(workspace.model))
    return workspace.cached(("resistive relaxation", index), lambda: Relaxation(altered, index))


def _resistive(pi: Floats) -> Floats:
    altered = pi.copy()
    altered[:, R] = np.where(pi[:, R] == 0, SMALL_RESISTANCE_PU, pi[:, R])
    return altered
