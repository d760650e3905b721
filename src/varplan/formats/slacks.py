"""Where a power flow of one planned period has its slack buses."""

import numpy as np

from varplan.model.problem import Problem


def slack_buses(problem: Problem, period: int) -> set[int]:
    """The plan's reference buses, except that one whose sources are stopped gives way to the source that balances."""
    grid, sources = problem.grid(period), problem.sources
    running = np.flatnonzero(sources.running[period])
    slacks = set()
    for bus in grid.references.tolist():
        near = running[grid.island[sources.bus[running]] == grid.island[bus]]
        best = max(near, key=lambda k: (sources.bus[k] == bus, sources.balances[period, k]), default=None)
        slacks.add(bus if best is None else int(sources.bus[best]))
    return slacks
