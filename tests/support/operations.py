"""Small studies of several days, and running the command."""

import sys
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from varplan import Forecast
from varplan.examples import example_directory, write_example
from varplan.formats.study import read_study

COMMAND = [sys.executable, "-m", "varplan"]
START = datetime(2026, 3, 2)
DAY_LOAD = [0.6, 0.75, 1.0, 0.8]


def forecast_of(load, hours=6.0, start=START, **columns):
    time = tuple(start + timedelta(hours=hours * k) for k in range(len(load)))
    columns = {name: np.array(values, float) for name, values in {"load": load, **columns}.items()}
    return Forecast(time, np.full(len(load), hours), columns)


def example(name, forecast):
    return replace(read_study(example_directory(name) / "study.toml"), forecast=forecast)


def write_forecast(path, load, hours=6.0, start=START):
    forecast = forecast_of(load, hours, start)
    rows = (f"{moment.isoformat()},{value}\n" for moment, value in zip(forecast.time, load, strict=True))
    path.write_text("time,load\n" + "".join(rows))
    return path


def write_case9(directory, load):
    study_file = write_example("case9", directory)
    write_forecast(directory / "forecast.csv", load)
    return study_file


def days_of_load(count):
    return [round(value * (1 + 0.01 * day), 6) for day in range(count) for value in DAY_LOAD]


def run_command(*arguments):
    """In this process, which spares a start-up; gives the exit status."""
    from varplan.cli.main import main

    before, sys.argv = sys.argv, ["varplan", *map(str, arguments)]
    try:
        main()
    except SystemExit as ended:
        return ended.code or 0
    finally:
        sys.argv = before
    return 0


def same_schedule(first, second):
    keys = ("positions", "vm_pu", "q_mvar")
    columns = [(first.tables[key][name], second.tables[key][name]) for key in keys for name in first.tables[key]]
    return first.cost == second.cost and all(np.array_equal(*pair) for pair in columns)
