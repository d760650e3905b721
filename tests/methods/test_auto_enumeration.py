"""`auto` against the full enumeration of small random meshed studies."""

import numpy as np
import pytest
from support.random_studies import PRICE_TWISTS, TWISTS, sample
from support.settings import use_settings

import varplan

SEEDS = range(40)
WITH_SCHEDULE = ("optimal", "feasible", "violated")


def assert_agrees(result, known, within=1e-3):
    """The cost is at most `within` above the optimum, and no claim is false."""
    if known.optimum == np.inf:
        assert not (known.is_exact and result.cost)
        return
    size = abs(known.optimum) + 1e-3
    assert result.status in (("optimal", "feasible") if known.study.limits == varplan.Limits() else WITH_SCHEDULE)
    assert result.lower_bound <= known.optimum + 1e-7 * size
    assert result.cost.total <= known.optimum + within * size
    assert not known.is_exact or result.cost.total >= known.optimum - 1e-5 * size
    if known.can_give:
        outputs = (result.tables[key]["unit"] for key in ("p_mw", "q_mvar", "vm_setpoint_pu"))
        assert all(map(known.can_give, range(len(result.time)), *outputs))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_default_run(seed):
    known = sample(seed)
    assert_agrees(varplan.solve(known.study, jobs=1), known)


@pytest.mark.parametrize("seed", range(100, 108))
@pytest.mark.parametrize("twist", TWISTS)
def test_the_default_run_with_a_twist(twist, seed):
    known = sample(seed, twist)
    assert_agrees(varplan.solve(known.study, jobs=1), known)


@pytest.mark.parametrize("seed", (100, 102))
@pytest.mark.parametrize("twist", PRICE_TWISTS)
def test_the_default_run_with_a_price_or_a_band(twist, seed):
    known = sample(seed, twist)
    assert_agrees(varplan.solve(known.study, jobs=1), known)


@pytest.mark.parametrize("twist", TWISTS + PRICE_TWISTS[1::3])
def test_the_papers_method_with_a_twist(twist):
    known = next(known for seed in range(100, 108) if (known := sample(seed, twist)).optimum < np.inf)
    result = varplan.solve(known.study, method="iogrm", jobs=1)
    assert result.lower_bound <= known.optimum + 1e-7 * abs(known.optimum)
    if result.cost:
        assert_agrees(result, known, within=np.inf)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_going_on_reaches_the_optimum(seed):
    known = sample(seed)
    assert_agrees(varplan.solve(known.study, gap=0.001, jobs=1), known, within=1e-5)


@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_the_bound_by_prices_and_trees(seed, monkeypatch):
    """As on a grid with too many devices to tabulate."""
    use_settings(monkeypatch, "proof", joint_entries=0)
    known = sample(seed)
    assert_agrees(varplan.solve(known.study, gap=0.001, jobs=1), known)


def test_the_samples_cover_both_outcomes():
    infeasible = [known.study for known in map(sample, SEEDS) if known.optimum == np.inf]
    assert 2 <= len(infeasible) <= len(SEEDS) // 2
    assert "infeasible" in {varplan.solve(study, jobs=1).status for study in infeasible}
