"""Forecast columns that no part of the study takes up."""

from collections.abc import Collection, Sequence

from varplan.model.errors import Fault
from varplan.model.forecast import GEN_ON, GEN_P, GEN_Q, LOAD_P, LOAD_Q, Forecast
from varplan.model.spelling import listed, quoted
from varplan.model.study import Study, band_columns

PLAIN_COLUMNS = ("load", "loss_price", "load_price")
ELEMENT_PREFIXES = (LOAD_P, LOAD_Q, GEN_P, GEN_Q, GEN_ON)
NOTHING_USES = "nothing uses the column"


def unused_columns(study: Study, names: Collection[str]) -> list[str]:
    profiles = {spec.profile for spec in study.generators} | band_columns(study.exchanges)
    addresses = tuple(f"{prefix}:" for prefix in ELEMENT_PREFIXES)
    return [name for name in names if not (name in PLAIN_COLUMNS or name in profiles or name.startswith(addresses))]


def nothing_uses(names: Sequence[str]) -> str:
    return f"{NOTHING_USES}{'s' * (len(names) > 1)} {listed(map(quoted, names))}"


def idle_forecast_faults(study: Study, update: Forecast | None = None) -> list[Fault]:
    """Values that drive nothing would be planned as a flat day. A forecast of times alone asks for one."""
    forecast = study.forecast if update is None else update
    unused = unused_columns(study, forecast.columns)
    if not unused or len(unused) < len(forecast.columns):
        return []
    advice = (
        f"if it is the load, set columns.load = {quoted(unused[0])} under [forecast_format] or in read_forecast; "
        "for columns headed by the network's names, set quantity there; or make it a generator's profile"
    )
    message = f"{nothing_uses(unused)}, so its values would drive nothing; {advice}"
    return [Fault(forecast.file or "forecast", "", "", message)]


def unused_column_warnings(study: Study) -> list[str]:
    """Of the columns that the reader has not spoken of, as it cannot without a study."""
    said = [text for text in study.forecast.warnings if NOTHING_USES in text or " is not used" in text]
    if any(" more" in text.rpartition('"')[2] for text in said):
        return []
    names = [n for n in unused_columns(study, study.forecast.columns) if not any(quoted(n) in text for text in said)]
    return [f"forecast: {nothing_uses(names)}"] if names else []
