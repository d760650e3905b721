"""What the checks share: the study, the faults so far, and how its tables are named."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from varplan.model.errors import Fault
from varplan.model.spelling import listed, quoted, suggestion
from varplan.model.study import Study, Table

MAX_VOLTAGE_PU = 2.0  # more is a value in kV or percent
_MOST_SUGGESTIONS = 50  # each searches the whole network

_Spec = TypeVar("_Spec", bound=Table)


def table_label(key: str, number: int, keys: Mapping[str, object]) -> str:
    """By its name or else its number. A load's table has no name, so it is known by what it addresses."""
    name = keys.get("name")
    if key == "load" and (place := next((place for place in ("element", "bus") if keys.get(place)), None)):
        given = keys[place]
        ids = [quoted(str(item))[1:-1] for item in (given if isinstance(given, list | tuple) else [given])]
        return f"load {number} ({'bus ' * (place == 'bus')}{listed(ids)})"
    return f"{key} {quoted(name)}" if isinstance(name, str) and name else f"{key} {number}"


def labelled(key: str, specs: Sequence[_Spec]) -> Iterator[tuple[str, _Spec]]:
    for number, spec in enumerate(specs, 1):
        yield table_label(key, number, vars(spec)), spec


@dataclass
class Checker:
    """Where a file could not be read, the study holds a stand-in, and nothing is checked against that."""

    study: Study
    has_network: bool = True
    has_forecast: bool = True
    faults: list[Fault] = field(default_factory=list)

    def add(self, element: str, key: str, message: str) -> None:
        self.faults.append(Fault(self.study.file, element, key, message))

    def did_you_mean(self, name: str, known: Collection[str]) -> str:
        return suggestion(name, known) if len(self.faults) < _MOST_SUGGESTIONS else ""

    def is_known(self, label: str, key: str, name: str | None, known: Collection[str], what: str) -> bool:
        """Whether the network has it. If not, that is a fault."""
        if name is None or not self.has_network:
            return False
        if name not in known:
            self.add(label, key, f"the network has no {what} {quoted(name)}{self.did_you_mean(name, known)}")
        return name in known

    def has_bus(self, label: str, bus: str | None) -> bool:
        return self.is_known(label, "bus", bus, self.study.network.bus_index, "bus")

    def has_branch(self, label: str, row: int | None, key: str = "branch") -> bool:
        if row is None or not self.has_network:
            return False
        branches = self.study.network.branch_by_id
        if f"branch:{row}" in branches:
            return True
        if rows := sum(name.startswith("branch:") for name in branches):
            self.add(label, key, f"the network has no branch in row {row}; it has {rows:,} branches")
        else:
            example = next(iter(branches), "line:0")
            way = "with element" if key == "branch" else f'by its id, like "{example}", not {row}'
            self.add(label, key, f"only a MATPOWER case has branch rows; name it {way}")
        return False

    def has_element(self, label: str, element: str) -> bool:
        return self.is_known(label, "element", element, self.branch_elements, "line or transformer")

    @cached_property
    def branch_elements(self) -> set[str]:
        """The ids of branches, and of transformers whose windings they are."""
        ids = self.study.network.branch_by_id.keys()
        return ids | {whole for key in ids if ":" in (whole := key.rpartition(":")[0])}

    def one_of(self, label: str, spec: Table, *keys: str) -> str | None:
        given = [key for key in keys if getattr(spec, key) not in (None, ())]
        if not given:
            self.add(label, ", ".join(keys), "missing; give one of them")
        elif len(given) > 1:
            self.add(label, ", ".join(given), "give only one of them")
        return given[0] if len(given) == 1 else None

    def require(self, label: str, spec: Table, *keys: str) -> bool:
        missing = [key for key in keys if getattr(spec, key) is None]
        for key in missing:
            self.add(label, key, "missing")
        return not missing

    def forbid(self, label: str, spec: Table, keys: Sequence[str], reason: str) -> None:
        for key in keys:
            if getattr(spec, key) != type(spec).model_fields[key].default:
                self.add(label, key, reason)

    def in_order(self, label: str, spec: Table, low_key: str, high_key: str) -> bool:
        low, high = getattr(spec, low_key), getattr(spec, high_key)
        if low is not None and high is not None and low > high:
            self.add(label, low_key, f"{low} is above {high_key}, {high}")
            return False
        return True
