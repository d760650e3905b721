"""The voltage margin with which a plan would have held."""

from math import ceil

import numpy as np

from varplan.ac.verify import PeriodCheck
from varplan.model.problem import State
from varplan.model.settings import SETTINGS


def drift_pu(planned: State, replayed: PeriodCheck) -> float:
    """Of the voltages that passed a limit, the most that one moved towards it from its planned value.

    The excess alone would be too little wherever the plan stood off the limit already.
    """
    beyond = replayed.readings["voltage"].beyond * replayed.point.grid.has_band
    broken = np.abs(beyond) > SETTINGS.tolerance.replayed_pu
    return float((np.sign(beyond) * (replayed.point.vm - np.abs(planned.voltage)))[broken].max(initial=0.0))


def proposed_margin_pu(largest_drift_pu: float) -> float | None:
    """None where no voltage drifted across a limit."""
    step = SETTINGS.tolerance.margin_step_pu
    return round(ceil(largest_drift_pu / step) * step, 6) if largest_drift_pu > SETTINGS.tolerance.replayed_pu else None
