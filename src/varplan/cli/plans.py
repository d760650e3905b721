"""What `check` and `replan` start from."""

from dataclasses import dataclass
from pathlib import Path

from varplan.formats.given import on_day_of
from varplan.formats.result import read_result
from varplan.formats.study import read_study, read_study_forecast
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.result import Result
from varplan.model.study import Study


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    result: Result
    directory: Path
    forecast: Forecast | None  # another than the plan's


def read_plan(study_file: Path, directory: Path, forecast_files: list[Path] | None) -> Plan:
    """Raises InputError with the faults of all three at once."""
    faults: list[Fault] = []
    try:
        study = read_study(study_file)
        forecast = read_study_forecast(study, forecast_files) if forecast_files else None
    except InputError as error:
        faults += error.faults
    try:
        result = read_result(directory)
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(faults)
    forecast = None if forecast is None else on_day_of(result, forecast)
    return Plan(study, result, directory.parent if directory.is_file() else directory, forecast)
