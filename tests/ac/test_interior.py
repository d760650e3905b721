"""The quick interior-point method, against Ipopt."""

from dataclasses import replace

import numpy as np
import pytest
from support.operations import example, forecast_of

from varplan.ac.local_solver import Iterate, LocalSolver
from varplan.ac.optimiser import Request, optimise
from varplan.model.build import build_problem
from varplan.parallel.executor import Workspace


@pytest.mark.parametrize("name", ["case9", "case14", "case33", "case39"])
def test_it_finds_ipopts_optimum_and_slopes_without_ipopt(name, monkeypatch):
    problem = build_problem(example(name, forecast_of([0.8], wind=[0.3], pv=[0.5])))
    request, instance = Request(0, problem.rest.astype(float)), LocalSolver.instance
    with monkeypatch.context() as patch:
        patch.setattr(LocalSolver, "_solvers", None)
        quick = optimise(Workspace(problem), request)
    monkeypatch.setattr(LocalSolver, "instance", lambda *a, **k: replace(instance(*a, **k), is_regular=False))
    expected = optimise(Workspace(problem), request)
    assert quick.cost == pytest.approx(expected.cost, rel=1e-6)
    assert quick.model.gradient == pytest.approx(
        expected.model.gradient, abs=1e-3 * np.abs(expected.model.gradient).max()
    )


@pytest.mark.parametrize("name", ["case14", "case33"])
def test_the_derivatives_agree_with_differences(name):
    problem, rng = build_problem(example(name, forecast_of([0.8], wind=[0.3], pv=[0.5]))), np.random.default_rng(0)
    solver = LocalSolver(problem, 0)
    x, kkt = solver.form.x, solver.kkt
    instance = solver.instance(0, problem.rest.astype(float), 1.0, x.values(), np.zeros(len(problem.devices)))
    point, multipliers = x.values(vm=1.0) + rng.normal(0, 0.02, x.size), rng.normal(size=solver.g.size)

    def at(step):
        rows, gradient, entries = solver.derivatives(instance, Iterate(point + step, None, multipliers))
        return np.r_[gradient, rows], entries.copy()

    step = rng.normal(0, 1e-6, x.size)
    expected = (at(step)[0] - at(-step)[0]) / 2
    assert kkt.columns(at(0)[1], np.arange(x.size)) @ step == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())
