"""The network's own names, by which a forecast heads its columns or labels its rows."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from varplan.model.network import Load, Network, Source

Family = Literal["area", "zone", "gen", "load"]
FAMILIES: tuple[Family, ...] = ("area", "zone", "gen", "load")


def folded(text: str) -> str:
    """The same for every way to type a name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", text).strip().casefold())


class _Spellings:
    """Leads from a name, in any case, to the target that a column must have. A name that two share leads nowhere."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._exact: dict[str, set[str]] = {}
        self._folded: dict[str, set[str]] = {}
        for name, target in pairs:
            if name:
                self._exact.setdefault(name, set()).add(target)
                self._folded.setdefault(folded(name), set()).add(target)

    def target(self, text: str) -> str | None:
        targets = self._exact.get(text) or self._folded.get(folded(text), set())
        return next(iter(targets)) if len(targets) == 1 else None


@dataclass(frozen=True)
class NetworkNames:
    network: Network | None = None

    def target(self, family: Family, text: str) -> str | None:
        return self._spellings[family].target(text)

    def bare_target(self, family: Family, text: str) -> str | None:
        """For a name that stands alone, which may be written like "Area 1", or be a bus's name."""
        if (target := self.target(family, text)) is not None:
            return target
        if re.fullmatch(r"\d+\.0+", text):  # a whole number, as a spreadsheet may save it
            return self.target(family, text.partition(".")[0])
        word, _, rest = folded(text).partition("_")
        if family == "load":
            return (self.target(family, rest) if word in ("bus", "node") else None) or self._bus_names.target(text)
        return self.target(family, rest) if family != "gen" and word in (family, "region") else None

    def loads(self, family: Family, target: str) -> list[Load]:
        """Those that a total for this area, zone, bus or load stands for."""
        return self._loads.get((family, target), [])

    def groups(self, family: Family) -> list[str]:
        return [target for kind, target in self._loads if kind == family]

    def source(self, target: str) -> Source:
        return self._sources[target]

    @cached_property
    def _loads(self) -> dict[tuple[str, str], list[Load]]:
        loads: dict[tuple[str, str], list[Load]] = {}
        for load in self.network.loads if self.network else ():
            keys = [("load", key) for key in dict.fromkeys((load.id, load.name, load.bus))]
            keys += [("area", load.area), ("zone", load.zone)] if load.follows_load else []
            for key in keys:
                if key[1]:
                    loads.setdefault(key, []).append(load)
        return loads

    @cached_property
    def _sources(self) -> dict[str, Source]:
        sources = (*self.network.sources, *self.network.stopped_sources) if self.network else ()
        return {source.name: source for source in sources} | {source.id: source for source in sources}

    @cached_property
    def _bus_names(self) -> _Spellings:
        return _Spellings((bus.name, bus.id) for bus in (self.network.buses if self.network else ()))

    @cached_property
    def _spellings(self) -> dict[Family, _Spellings]:
        if (network := self.network) is None:
            return dict.fromkeys(FAMILIES, _Spellings(()))

        def grouped(family: Family, names: dict[str, str]) -> _Spellings:
            return _Spellings((name, key) for key in self.groups(family) for name in (key, names.get(key, "")))

        return {
            "area": grouped("area", dict(network.area_names)),
            "zone": grouped("zone", dict(network.zone_names)),
            "gen": _Spellings((key, key) for key in self._sources),
            "load": _Spellings((key, key) for key in (*network.bus_index, *self.groups("load"))),
        }
