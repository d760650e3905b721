"""Load models."""

from varplan.model.commitment import element_index
from varplan.model.study import LoadModel
from varplan.model.validation.checker import Checker, labelled


def check_loads(check: Checker) -> None:
    study, network = check.study, check.study.network
    if study.load_model is not None:
        _check_shares(check, "load_model", study.load_model)
    index = element_index(network.loads) if study.loads else {}
    owners: dict[str, int] = {}
    for number, (label, spec) in enumerate(labelled("load", study.loads), 1):
        place = check.one_of(label, spec, "element", "bus")
        _check_shares(check, label, spec)
        named = [
            network.loads[index[key]].id for key in spec.element if check.is_known(label, "element", key, index, "load")
        ]
        named += [f"bus {network.buses[network.bus_index[bus]].id}" for bus in spec.bus if check.has_bus(label, bus)]
        for key in named:
            if owners.setdefault(key, number) != number:
                check.add(label, place or "", f"{key} has its model from load {owners[key]} already")


def _check_shares(check: Checker, label: str, spec: LoadModel) -> None:
    for power in "pq":
        keys = f"{power}_impedance_share", f"{power}_current_share"
        if (total := sum(getattr(spec, key) for key in keys)) > 1 + 1e-9:
            check.add(label, ", ".join(keys), f"add up to {total:g}, but can be at most 1 together")
