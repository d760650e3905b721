"""comparison.json."""

import json
from dataclasses import asdict
from typing import Any

from varplan.formats.result import json_value
from varplan.model.comparison import Comparison, Outcome
from varplan.model.result import relative_gap


def comparison_json(comparison: Comparison) -> str:
    """The text of the file. What is missing or not finite is null."""
    document = {
        "format": 1,
        "time": [moment.isoformat() for moment in comparison.time],
        "hours": [float(hours) for hours in comparison.hours],
        "seed": comparison.seed,
        "methods": {name: _outcome(outcome, comparison.saving(name)) for name, outcome in comparison.methods.items()},
        "warnings": comparison.warnings,
    }
    return json.dumps(json_value(document), indent=1, allow_nan=False) + "\n"


def _outcome(outcome: Outcome, saving: float | None) -> dict[str, Any]:
    return {
        "status": outcome.status,
        "verified": outcome.verified,
        "cost": outcome.cost,
        "lower_bound": outcome.lower_bound,
        "gap": relative_gap(outcome.cost, outcome.lower_bound),
        "saving": saving,
        "rank_gap": outcome.rank_gap,
        "mismatch_pu": outcome.mismatch_pu,
        "seconds": outcome.seconds,
        "note": outcome.note,
        "cost_by_period": outcome.cost_by_period,
        "positions": outcome.positions,
        "diagnosis": outcome.result.diagnosis if outcome.result else (),
        "replay": outcome.replay and {"holds": outcome.replay.holds, **asdict(outcome.replay)},
    }
