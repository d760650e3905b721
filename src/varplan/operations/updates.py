"""Another forecast for a study that has been planned."""

from dataclasses import replace

from varplan.model.arrays import Floats
from varplan.model.errors import InputError
from varplan.model.forecast import Forecast
from varplan.model.injections import element_index
from varplan.model.study import Study
from varplan.model.validation.unused import idle_forecast_faults


def as_update(study: Study, forecast: Forecast) -> Forecast:
    """Ready to replace the study's columns. Raises InputError if it would drive nothing."""
    if faults := idle_forecast_faults(study, forecast):
        raise InputError(faults)
    return replace(forecast, columns=_spelled_as(study, forecast))


def _spelled_as(study: Study, update: Forecast) -> dict[str, Floats]:
    """Its columns under the study's names, where one has an element's id and the other its name."""
    network = study.network
    sources = (*network.sources, *network.stopped_sources)
    places = {"gen": element_index(sources), "load": element_index(network.loads)}

    def element(name: str) -> object:
        prefix, _, target = name.partition(":")
        family = prefix.partition("_")[0]
        if family == "load" and target in network.bus_index:
            return name
        return (prefix, places[family][target]) if target in places.get(family, ()) else name

    own = {element(name): name for name in study.forecast.columns}
    names = {name: own.get(element(name), name) for name in update.columns}
    if len(set(names.values())) < len(names):
        return dict(update.columns)  # it addresses an element twice, which the study's checks will name
    return {names[name]: values for name, values in update.columns.items()}
