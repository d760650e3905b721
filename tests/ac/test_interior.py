"""The quick interior-point method, against Ipopt."""

from dataclasses import replace

import numpy as np
import pytest
from support.operations import example, forecast_of

from varplan.ac.ipopt import Ipopt
from varplan.ac.optimiser import Request, optimise
from varplan.model.build import build_problem
from varplan.parallel.executor import Workspace


@pytest.mark.parametrize("name", ["case9", "case14", "case33", "case39"])
def test_it_finds_ipopts_optimum_and_slopes_without_ipopt(name, monkeypatch):
    problem = build_problem(example(name, forecast_of([0.8], wind=[0.3], pv=[0.5])))
    request, instance = Request(0, problem.rest.astype(float)), Ipopt.instance
    with monkeypatch.context() as patch:
        patch.setattr(Ipopt, "_solvers", None)
        quick = optimise(Workspace(problem), request)
    monkeypatch.setattr(Ipopt, "instance", lambda *a, **k: replace(instance(*a, **k), is_regular=False))
    expected = optimise(Workspace(problem), request)
    assert quick.cost == pytest.approx(expected.cost, rel=1e-6)
    assert quick.model.gradient == pytest.approx(
        expected.model.gradient, abs=1e-3 * np.abs(expected.model.gradient).max()
    )
