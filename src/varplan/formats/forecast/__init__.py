"""Forecasts from CSV files."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np

from varplan.model.forecast import Forecast


def read_forecast(source: str | Path) -> Forecast:
    with Path(source).open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    time = tuple(datetime.fromisoformat(row.pop("time")) for row in rows)
    hours = [(later - earlier).total_seconds() / 3600 for earlier, later in zip(time, time[1:], strict=False)]
    columns = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    return Forecast(time, np.array([*hours, hours[-1] if hours else 1.0]), columns, str(source))
