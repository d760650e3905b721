"""What each branch of the user's network carries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varplan.model.arrays import Complexes, Floats
from varplan.model.declaration import OperatingPoint
from varplan.model.limited import rated_branches
from varplan.model.study import Study


class BranchFlows(NamedTuple):
    """By period and branch of the network. One that is open or dead carries nothing."""

    from_mva: Complexes  # into the branch
    to_mva: Complexes
    loading_percent: Floats  # of the whole rating, at the end that uses more of it; NaN without one


def branch_flows(study: Study, points: Sequence[OperatingPoint]) -> BranchFlows:
    branches, index = rated_branches(study), study.network.bus_index
    column = {branch.id: k for k, branch in enumerate(branches)}
    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in branches], int).reshape(-1, 2).T
    rated_mva = np.array([b.rated_mva or (b.rating_from_mva, b.rating_to_mva) for b in branches]).reshape(-1, 2).T
    is_current = np.array([branch.rating_is_current for branch in branches], bool)
    live = {grid: np.array([column[key] for key in grid.branch_ids], int) for grid in {p.grid for p in points}}

    flows, loading = np.zeros((2, len(points), len(branches)), complex), np.zeros((len(points), len(branches)))
    for period, point in enumerate(points):
        flows[:, period, live[point.grid]] = point.flows * point.problem.base_mva
        full_mva = np.maximum(rated_mva * np.where(is_current, point.vm[ends], 1.0), 1e-12)
        loading[period] = 100 * (np.abs(flows[:, period]) / full_mva).max(axis=0)
    return BranchFlows(flows[0], flows[1], np.where(np.isinf(rated_mva).all(axis=0), np.nan, loading))
