"""Which sources run in each period, and which of them balance the network."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.forecast import GEN_ON
from varplan.model.network import Load, Network, Source
from varplan.model.study import Generator, Study, Svg
from varplan.model.topology import islands
from varplan.model.windows import covered_periods


def element_index(elements: Sequence[Load | Source]) -> dict[str, int]:
    """The place of each element, by its id and, where no other shares it, by its name."""
    uses = Counter(element.name for element in elements)
    by_name = {element.name: k for k, element in enumerate(elements) if element.name and uses[element.name] == 1}
    return by_name | {element.id: k for k, element in enumerate(elements)}


def source_index(network: Network, sources: Sequence[Source]) -> dict[str, int]:
    """For `sources` that begin with the network's own. A stopped one does not take a name from one in service."""
    return element_index(sources) | element_index(network.sources)


def planned_sources(study: Study) -> tuple[Source, ...]:
    """The network's sources in service, then those out of service that a `gen_on` column names."""
    network = study.network
    every = (*network.sources, *network.stopped_sources)
    index = source_index(network, every)
    named = {index.get(target) for target in study.forecast.addressed(GEN_ON)}
    return tuple(source for k, source in enumerate(every) if k < len(network.sources) or k in named)


def named_sources(study: Study, keys: Sequence[str], names: Sequence[str]) -> list[int]:
    """The places among the problem's `names` of sources that a table names, but for those that are never started."""
    every, place = (*study.network.sources, *study.network.stopped_sources), {name: k for k, name in enumerate(names)}
    index = source_index(study.network, every) if set(keys) - place.keys() else {}
    ids = [key if key in place else every[index[key]].id for key in keys]
    return [place[key] for key in ids if key in place]


def source_prices(study: Study, key: str, names: Sequence[str]) -> Floats:
    """By source, this key of its [[generator]] or [[svg]]."""
    prices = np.zeros(len(names))
    specs: list[Generator | Svg] = [*study.generators, *study.svgs]
    for spec in specs:
        if price := getattr(spec, key, 0.0):
            prices[named_sources(study, getattr(spec, "element", ()) or [spec.name or ""], names)] = price
    return prices


def committed(study: Study, sources: Sequence[Source]) -> Bools:
    """Period x source: not stopped by a `gen_on` column."""
    index, is_on = source_index(study.network, sources), np.ones((len(study.forecast), len(sources)), bool)
    for target, values in study.forecast.addressed(GEN_ON).items():
        is_on[:, index[target]] = values > 0
    return is_on


def available(study: Study, sources: Sequence[Source]) -> Bools:
    """Period x source: not in an outage."""
    index, is_there = source_index(study.network, sources), np.ones((len(study.forecast), len(sources)), bool)
    for outage in study.outages:
        if outage.device in index and all(outage.device != device.name for device in study.switched_devices):
            is_there[:, index[outage.device]] &= ~covered_periods(outage, study.forecast)
    return is_there


def slack_sources(network: Network, sources: Sequence[Source]) -> list[int]:
    """The first generator or external grid on each slack bus."""
    first: dict[int, int] = {}
    for k, source in enumerate(sources):
        if network.buses[bus := network.bus_index[source.bus]].slack and source.kind in ("generator", "grid"):
            first.setdefault(bus, k)
    return list(first.values())


def balancing(network: Network, sources: Sequence[Source], is_on: Bools, running: Bools, p_mw: Floats) -> Bools:
    """Period x source. Where an island's slack sources are all stopped, a generator that regulates voltage takes
    over: one on a slack bus, or else the one with most room above its schedule `p_mw`.
    """
    slacks, balances = slack_sources(network, sources), np.zeros(is_on.shape, bool)
    balances[:, slacks] = running[:, slacks]
    if is_on[:, slacks].all():
        return balances
    bus = np.array([network.bus_index[source.bus] for source in sources])
    island, at_slack = islands(network)[bus], np.isin(bus, bus[slacks])
    is_able = np.array(
        [s.kind in ("generator", "grid") and s.vm_pu is not None and s.q_min_mvar < s.q_max_mvar for s in sources]
    )
    room_mw = np.array([source.p_max_mw or 0.0 for source in sources]) - p_mw
    for k in slacks:
        for t in np.flatnonzero(~is_on[:, k]):
            able = np.flatnonzero((island == island[k]) & is_able & running[t])
            if len(able) and not balances[t, island == island[k]].any():
                balances[t, able[np.lexsort((-room_mw[t, able], ~at_slack[able]))[0]]] = True
    return balances
