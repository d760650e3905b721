"""The default method."""

import numpy as np

from varplan.methods.run import Run
from varplan.search.bounding import Bounder
from varplan.search.continuous import continuous_day
from varplan.search.improvement import Improver, Proposal


class Auto:
    def __init__(self, run: Run) -> None:
        self.run = run

    def plan(self) -> None:
        run = self.run
        run.report("continuous positions")
        day = continuous_day(run.executor)
        if all(day.points):
            improver = Improver(run.executor, run.pool, day.points)
            for paths in run.suggestions:
                improver.evaluate(paths)
            if run.problem.devices:
                paths = improver.best_proposals([Proposal(improver.model(), day.positions)])[0][1]
                improver.settle(paths, 6)
            else:
                improver.evaluate(day.positions.astype(int))
        run.report("bound")
        self.bounder = Bounder(run.executor, run.proof, day.prices)
        self.bounder.solve_roots(range(run.problem.period_count))
        run.rank_gap = max(self.bounder.rank_gaps.values(), default=None)
        run.report("bound")

    def go_on(self) -> None:
        run = self.run
        while not run.is_settled:
            if not (self.bounder.cut_off(run.proof.paths) if run.proof.is_joint else self.bounder.branch(range(run.problem.period_count))):
                return
            run.proof.update()
            run.report("branching")
