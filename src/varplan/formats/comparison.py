"""comparison.json."""

import json
from dataclasses import asdict
from math import isfinite
from typing import Any

from varplan.model.arrays import Floats
from varplan.model.comparison import Comparison, Outcome, Replay
from varplan.model.result import relative_gap


def comparison_json(comparison: Comparison) -> str:
    """The text of the file. What is missing or not finite is null."""
    document = {
        "format": 1,
        "time": [moment.isoformat() for moment in comparison.time],
        "hours": [float(hours) for hours in comparison.hours],
        "seed": comparison.seed,
        "methods": {name: _outcome(outcome, comparison.saving(name)) for name, outcome in comparison.methods.items()},
        "warnings": list(comparison.warnings),
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _outcome(outcome: Outcome, saving: float | None) -> dict[str, Any]:
    return {
        "status": outcome.status,
        "verified": outcome.verified,
        "cost": _number(outcome.cost),
        "lower_bound": _number(outcome.lower_bound),
        "gap": _number(relative_gap(outcome.cost, outcome.lower_bound)),
        "saving": _number(saving),
        "rank_gap": _number(outcome.rank_gap),
        "mismatch_pu": _number(outcome.mismatch_pu),
        "seconds": outcome.seconds,
        "note": outcome.note,
        "cost_by_period": _numbers(outcome.cost_by_period),
        "positions": {name: path.tolist() for name, path in outcome.positions.items()},
        "diagnosis": [asdict(finding) for finding in (outcome.result.diagnosis if outcome.result else ())],
        "replay": outcome.replay and _replay(outcome.replay),
    }


def _replay(replay: Replay) -> dict[str, Any]:
    return {
        "holds": replay.holds,
        "cost": _number(replay.cost),
        "cost_by_period": _numbers(replay.cost_by_period),
        "findings": [asdict(finding) for finding in replay.findings],
    }


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


def _numbers(values: Floats) -> list[float | None]:
    return [_number(value) for value in values.tolist()]
