"""A certificate that a verified schedule contradicts is withdrawn, loudly."""

from dataclasses import replace

import pytest
from support.operations import DAY_LOAD, example, forecast_of

import varplan
from varplan.relaxation import certificate

SPOILERS = {
    "every cut raised": lambda cut: replace(cut, constant=cut.constant + 1000),
    "one cut raised, while the day's bound stays under the cost": lambda cut: replace(
        cut, constant=cut.constant + (500 if cut.period == 0 else -1000)
    ),
    "a false ray": lambda cut: replace(cut, constant=1.0, by_position=0 * cut.by_position, is_ray=True),
}


@pytest.mark.parametrize("method", ["auto", "iogrm"])
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_false_claim_is_withdrawn_and_the_schedule_kept(spoiler, method, monkeypatch):
    honest = certificate._cut
    monkeypatch.setattr(certificate, "_cut", lambda *arguments: SPOILERS[spoiler](honest(*arguments)))
    with pytest.warns(RuntimeWarning, match="fault in varplan"):
        result = varplan.solve(example("case9", forecast_of(DAY_LOAD)), method=method, jobs=1)
    assert (result.status, result.lower_bound, result.gap, result.diagnosis) == ("feasible", None, None, ())
    assert result.cost.total > 0 and "contradicts" in result.warnings[-1]
    assert all(step.lower_bound is None for step in result.history)


def test_any_other_test_would_fail_on_one(monkeypatch):
    honest = certificate._cut
    monkeypatch.setattr(certificate, "_cut", lambda *arguments: SPOILERS["every cut raised"](honest(*arguments)))
    with pytest.raises(RuntimeWarning):
        varplan.solve(example("case9", forecast_of(DAY_LOAD)), jobs=1)
