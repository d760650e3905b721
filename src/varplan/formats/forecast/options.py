"""What a study may say about its forecast: the days to take, and whatever the file leaves open."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from varplan.formats.forecast.units import parse_unit
from varplan.model.errors import MAX_FORECAST_ROWS
from varplan.model.spelling import quoted
from varplan.model.study import Table

FORMAT_TABLE = "[forecast_format]"


Quantity = Literal["load", "area_p_mw", "zone_p_mw", "load_p_mw", "load_q_mvar", "gen_p_mw", "gen_q_mvar", "gen_on"]


def _as_labels(value: object) -> object:
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if isinstance(item, int) else item for item in values)


Labels = Annotated[tuple[str, ...], BeforeValidator(_as_labels), Field(min_length=1)]


def setting(example: str) -> str:
    """How a message names the key that settles it."""
    return f"set {example} under {FORMAT_TABLE}"


class Horizon(Table):
    day: date | None = Field(default=None, description="the first day to take; it also dates a forecast without dates")
    days: int | None = Field(default=None, ge=1, le=MAX_FORECAST_ROWS, description="how many days to take")


class ForecastFormat(Table):
    sheet: str | None = Field(default=None, description="the workbook's sheet")
    encoding: str | None = Field(default=None, description="the text encoding of a CSV file")
    decimal: Literal[".", ","] | None = Field(default=None, description="the decimal sign")
    day_first: bool | None = Field(default=None, description="whether 01/02/2026 is the first of February")
    time_zone: str | None = Field(default=None, description="the grid's time zone")
    time_marks: Literal["start", "end"] | None = Field(default=None, description="which end of its period a time is")
    period_minutes: float | None = Field(default=None, ge=0.1, le=1e6, description="the length of every period")
    gaps: Literal["refuse", "interpolate", "previous", "zero"] = Field(
        default="refuse", description="what stands in for a missing value"
    )
    quantity: Quantity | None = Field(default=None, description="what the series with the network's names hold")
    start_generators: bool = Field(
        default=False, description="whether a generator that is out of service runs while the file gives it power"
    )
    name_column: str | None = Field(default=None, description="the column in which a long table names its series")
    keep_rows: Mapping[str, Labels] = Field(default={}, description="by header, the values of the rows to read")
    skip_columns: Labels = Field(default=(), description="headers, or a long table's names, to leave out")
    columns: Mapping[str, str] = Field(default={}, description="by varplan's column name, the file's header")
    units: Mapping[str, str] = Field(default={}, description="by column name, its unit")
    base_mw: Mapping[str, Annotated[float, Field(gt=0)]] = Field(
        default={}, description="by column name, the MW that count as a multiplier of 1"
    )

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                raise ValueError(f'{quoted(name)} is not a time zone like "Europe/Berlin" or "UTC"') from None
        return name

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: Mapping[str, str]) -> Mapping[str, str]:
        if unknown := [quoted(unit) for unit in units.values() if parse_unit(unit) is None]:
            raise ValueError(f'{", ".join(unknown)} is not a unit like "pu", "%", "kW", "kWh", "kvar" or "EUR/kWh"')
        return units
