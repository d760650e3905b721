"""Generators that the network has out of service, but to which a forecast gives power."""

from collections.abc import Collection

from varplan.formats.forecast.names import NetworkNames
from varplan.model.arrays import Floats
from varplan.model.forecast import GEN_ON, GEN_P, Forecast
from varplan.model.network import Network


def implied_commitment(forecast: Forecast, network: Network | None, among: Collection[str]) -> dict[str, Floats]:
    """The missing `gen_on` columns for the power columns `among`: each unit runs while it has power."""
    if network is None:
        return {}
    names = NetworkNames(network)

    def by_id(prefix: str) -> dict[str, str]:
        return {names.source(key).id: key for key in forecast.addressed(prefix) if names.target("gen", key) == key}

    unstarted = {source.id for source in network.stopped_sources} - by_id(GEN_ON).keys()
    targets = [key for source, key in by_id(GEN_P).items() if source in unstarted and f"{GEN_P}:{key}" in among]
    return {f"{GEN_ON}:{key}": (forecast.columns[f"{GEN_P}:{key}"] != 0).astype(float) for key in targets}
