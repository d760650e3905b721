"""Values in a network that no real grid has. Test models and unfinished files hold them as placeholders."""

from collections.abc import Collection, Iterator
from math import hypot
from typing import NamedTuple

from varplan.model.network import Network
from varplan.model.spelling import figure

_FARTHEST_RATIO = 2.0  # of a transformer in per unit, or its inverse
_LARGEST_SHUNT = 10.0  # in all the power that the rest of the grid has
_LARGEST_TRANSFER = 2.0  # in the summed ratings of a bus's branches
_MOST_OF_A_KIND = 4


class Suspect(NamedTuple):
    element: str
    message: str


def suspects(network: Network, planned: Collection[str] = ()) -> list[Suspect]:
    """The worst few of each kind. `planned` are the elements that need not stay as saved."""
    found = []
    for kind in (_ratios, _transfers, _shunts):
        by_size = sorted((pair for pair in kind(network) if pair[1].element not in planned), reverse=True)
        found += [suspect for _, suspect in by_size[:_MOST_OF_A_KIND]]
    return found


def _label(key: str, name: str) -> str:
    return f"{key} ({name})" if name and name not in key else key


def _ratios(network: Network) -> Iterator[tuple[float, Suspect]]:
    """A star point's base voltage is arbitrary, and so are the ratios of its windings."""
    inner = {bus.id for bus in network.buses if bus.internal}
    for branch in network.branches:
        ratio = abs(branch.pi.ratio) or 1.0
        size = max(ratio, 1 / ratio)
        if branch.in_service and size > _FARTHEST_RATIO and not inner & {branch.from_bus, branch.to_bus}:
            message = (
                f"{_label(branch.id, branch.name)} has a ratio of {figure(ratio, 4)} p.u., where about 1 is usual: "
                "correct its rated voltages or its tap, or take it out of service"
            )
            yield size, Suspect(branch.id, message)


def _transfers(network: Network) -> Iterator[tuple[float, Suspect]]:
    """Converters and the like, which draw or feed their P whatever the forecast's load."""
    index, reach = network.bus_index, dict.fromkeys(range(len(network.buses)), 0.0)
    for branch in network.branches:
        if branch.in_service:
            reach[index[branch.from_bus]] += branch.rating_from_mva
            reach[index[branch.to_bus]] += branch.rating_to_mva
    drawn = dict.fromkeys(reach, 0.0)
    for source in network.sources:
        drawn[index[source.bus]] -= source.p_mw
    for load in network.loads:
        drawn[index[load.bus]] += load.p_mw
    for load in network.loads:
        k = index[load.bus]
        passing = min(abs(load.p_mw), drawn[k] if load.p_mw > 0 else -drawn[k])
        if not (load.follows_load or network.buses[k].slack) and 0 < _LARGEST_TRANSFER * reach[k] < passing:
            message = (
                f"{_label(load.id, load.name)} {'draws' if load.p_mw > 0 else 'feeds'} {figure(abs(load.p_mw), 4)} MW "
                f"at bus {load.bus}, whose branches are rated {figure(reach[k], 4)} MVA in all: "
                "correct its schedule, or take it out of service"
            )
            yield abs(load.p_mw), Suspect(load.id, message)


def _shunts(network: Network) -> Iterator[tuple[float, Suspect]]:
    charging = sum(abs(branch.pi.b_from_pu + branch.pi.b_to_pu) for branch in network.branches) * network.base_mva
    rest = charging + sum(hypot(load.p_mw, load.q_mvar) for load in network.loads)
    rest += sum(hypot(source.p_mw, source.q_mvar) for source in network.sources)
    saved = [(bus.id, f"the shunt at bus {bus.id}", bus.shunt_mw, bus.shunt_mvar) for bus in network.buses]
    for table in network.shunt_tables:
        k = table.position - table.min_position
        saved.append((table.id, _label(table.id, table.name), table.consumed_mw[k], table.injected_mvar[k]))
    for key, label, mw, mvar in saved:
        if 0 < _LARGEST_SHUNT * rest < (mva := hypot(mw, mvar)):
            message = (
                f"{label} is saved at {figure(mva, 4)} MVA, {figure(mva / rest, 2)} times the grid's load and "
                "generation: correct its admittance, or switch it off"
            )
            yield mva, Suspect(key, message)
