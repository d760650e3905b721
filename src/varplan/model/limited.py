"""The network with the study's limits in place of its own: [limits], then voltage levels, then single elements."""

from dataclasses import replace
from math import inf, isclose

from varplan.model.network import Branch, Bus, Network
from varplan.model.study import Limits, Rating, Study, VoltageLimit

_SAME_LEVEL = 1e-3  # of a nominal voltage


def limited_network(study: Study) -> Network:
    network, limits = study.network, study.limits
    buses = [_with_voltages(bus, limits) for bus in network.buses]
    for spec in sorted(study.voltage_limits, key=lambda spec: spec.base_kv is None):
        for k in buses_of(network, spec):
            buses[k] = _with_voltages(buses[k], spec)
    mva: dict[str, float] = {}
    percent = dict.fromkeys(network.branch_by_id, limits.max_loading_percent)
    for rating in sorted(study.ratings, key=lambda rating: rating.base_kv is None):
        for key in branches_of(network, rating):
            if rating.rating_mva is not None:
                mva[key] = rating.rating_mva or inf
            percent[key] = rating.max_loading_percent or percent[key]
    branches = tuple(_with_rating(branch, mva.get(branch.id), percent[branch.id]) for branch in network.branches)
    return replace(network, buses=tuple(buses), branches=branches)


def rated_branches(study: Study) -> tuple[Branch, ...]:
    """With the study's ratings, but not the shares of them that a plan may use."""
    ratings = [rating.model_copy(update={"max_loading_percent": None}) for rating in study.ratings]
    return limited_network(replace(study, limits=Limits(), voltage_limits=(), ratings=ratings)).branches


def buses_of(network: Network, spec: VoltageLimit) -> list[int]:
    if spec.base_kv is None:
        return [network.bus_index[key] for key in spec.bus if key in network.bus_index]
    return [k for k, bus in enumerate(network.buses) if _is_level(bus.base_kv, spec.base_kv) and not bus.internal]


def branches_of(network: Network, spec: Rating) -> list[str]:
    if spec.base_kv is None:
        elements = (*spec.element, *(f"branch:{row}" for row in spec.branch))
        return [branch.id for element in elements for branch in network.branches_of(element)]
    return [branch.id for branch in network.branches if _is_level(level_kv(network, branch), spec.base_kv)]


def level_kv(network: Network, branch: Branch) -> float:
    """The nominal voltage of its higher end. A winding's star point does not count."""
    ends = (network.buses[network.bus_index[key]] for key in (branch.from_bus, branch.to_bus))
    return max((bus.base_kv for bus in ends if not bus.internal), default=0.0)


def _is_level(kv: float, wanted_kv: float) -> bool:
    return isclose(kv, wanted_kv, rel_tol=_SAME_LEVEL)


def _with_voltages(bus: Bus, spec: Limits | VoltageLimit) -> Bus:
    if bus.internal or not (spec.vm_min_pu or spec.vm_max_pu):
        return bus
    return replace(bus, vm_min_pu=spec.vm_min_pu or bus.vm_min_pu, vm_max_pu=spec.vm_max_pu or bus.vm_max_pu)


def _with_rating(branch: Branch, mva: float | None, percent: float) -> Branch:
    if mva is not None:
        branch = replace(branch, rating_from_mva=mva, rating_to_mva=mva, rating_is_current=False, rated_mva=None)
    if percent == 100:
        return branch
    share = percent / 100
    return replace(branch, rating_from_mva=share * branch.rating_from_mva, rating_to_mva=share * branch.rating_to_mva)
