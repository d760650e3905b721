"""`auto` against the full enumeration of small random meshed studies."""

import numpy as np
import pytest
from random_studies import sample

import varplan

SEEDS = range(40)


def assert_agrees(result, known):
    slack = 1e-7 * known.optimum
    if known.optimum < np.inf:
        assert result.status in ("optimal", "feasible")
        assert result.lower_bound <= known.optimum + slack
        assert result.cost.total * (1 - result.gap) <= known.optimum + slack
    if known.is_exact:
        assert result.cost.total >= known.optimum - 100 * slack if result.cost else known.optimum == np.inf


@pytest.mark.parametrize("seed", SEEDS)
def test_the_default_run(seed):
    known = sample(seed)
    result = varplan.solve(known.study, jobs=1)
    assert_agrees(result, known)
    assert not result.cost or result.cost.total <= known.optimum * (1 + 1e-3)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_going_on_reaches_the_optimum(seed):
    known = sample(seed)
    result = varplan.solve(known.study, gap=0.001, jobs=1)
    assert_agrees(result, known)
    assert not result.cost or result.cost.total <= known.optimum * (1 + 1e-5)


@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_the_bound_by_prices_and_trees(seed, monkeypatch):
    """As on a grid with too many devices to tabulate."""
    monkeypatch.setattr("varplan.search.proof.MAX_JOINT_ENTRIES", 0)
    known = sample(seed)
    assert_agrees(varplan.solve(known.study, gap=0.001, jobs=1), known)


def test_the_samples_cover_both_outcomes():
    infeasible = [known.study for known in map(sample, SEEDS) if known.optimum == np.inf]
    assert 2 <= len(infeasible) <= len(SEEDS) // 2
    assert "infeasible" in {varplan.solve(study, jobs=1).status for study in infeasible}
