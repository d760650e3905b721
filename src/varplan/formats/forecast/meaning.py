"""Which of the plan's columns each series of a file is: by its header, by the study's keys, or by what is evident."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

from varplan.formats.forecast.headers import (
    GROUP_PREFIXES,
    LOAD,
    PLACE_WORDS,
    PRICES,
    TIME_WORDS,
    Vocabulary,
    header_word,
    is_reserved,
    likely_loads,
    measure_kind,
    says_load,
    says_supply,
    words_of,
)
from varplan.formats.forecast.layout import Layout, Series, is_moment
from varplan.formats.forecast.names import FAMILIES, NetworkNames, folded
from varplan.formats.forecast.numbers import SWITCH_WORDS, is_number
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.quantity import Part, evident_total, matches_of, prefix_of, stated_match, weigh
from varplan.formats.forecast.units import parse_unit
from varplan.model.arrays import Floats
from varplan.model.forecast import LOAD_P
from varplan.model.spelling import listed, quoted, suggestion

_SAMPLED_CELLS = 2_000
_LOAD_PREFIXES = (LOAD_P, *GROUP_PREFIXES)


@dataclass
class Meaning:
    """Reads the names of a layout's series. A column is the sum of its parts."""

    file: str
    layout: Layout
    options: ForecastFormat
    names: NetworkNames
    profiles: Collection[str] | None  # None without a study, when any column may yet become a profile
    values_of: Callable[[Series], Floats]
    columns: dict[str, list[Part]] = field(default_factory=dict)
    quantity: str | None = None  # where it was not stated, but evident
    problems: list[tuple[str, str]] = field(default_factory=list)  # header and message
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        stated = {folded(header): name for name, header in self.options.columns.items() if name not in ("time", "date")}
        self.vocabulary = Vocabulary(self.names, self.profiles or (), stated)
        self._stated_names = {self.vocabulary.heading(header).name for header in stated}
        self._parts = [self._part(series) for series in self.layout.series]
        self._parts = [part for part in self._parts if self.is_needed(part.name) or not _is_time(part.series)]
        self._sums: set[str] = set()
        free = [p for p in self._parts if not self.is_needed(p.name) and self._may_have_values(p)]
        measures = {folded(part.series.measure) for part in free}
        is_measure = folded(self.options.columns.get(LOAD, "\n?")) in measures
        if self.options.quantity == LOAD or (is_measure and not self.options.quantity):
            main = [part for part in free if part.series.is_main and (part.series.labels or not self.layout.keys)]
            if self.options.quantity or all(words_of(key) & PLACE_WORDS for key in self.layout.keys):
                self._as_load(main, is_stated=True)
            else:
                self._long_as_load(main)
        elif self.options.quantity:
            for part, target in stated_match(free, self.options.quantity, self.names):
                self._rename(part, f"{prefix_of(part, self.options.quantity)}:{target}")
        elif LOAD not in self.options.columns and not self.has_load():
            self._infer(free)
        self._gather()

    def is_needed(self, name: str) -> bool:
        return is_reserved(name) or name in (self.profiles or ()) or name in self._stated_names

    def has_load(self) -> bool:
        return any(part.name == LOAD or part.name.startswith(_LOAD_PREFIXES) for part in self._parts)

    def absent(self, name: str, key: str) -> str:
        """What to say if the column that this key of the format names is not there."""
        known = {folded(text) for column in self.columns for text in (column, column.partition(":")[0])}
        if folded(self.vocabulary.heading(name).name) in known or folded(name) in known:
            return ""
        wanted = self.options.columns[name] if key == "columns" else name
        hint = suggestion(wanted, [series.header for series in self.layout.series])
        return f"has no column {quoted(wanted)}, which {key} under [forecast_format] names{hint}"

    def _part(self, series: Series) -> Part:
        heading = self.vocabulary.heading(series.header)
        units = heading.units
        if series.measure and not units:
            units = self.vocabulary.heading(series.measure).units
        if not units and (unit := parse_unit(series.measure or series.header)):
            units = (unit,)
        return Part(heading.name, units, series)

    def _may_have_values(self, part: Part) -> bool:
        """An empty series of a zone or an element is a gap, not a remark."""
        is_named = any(self.names.bare_target(family, part.name) for family in FAMILIES)
        return is_named or (part.series.is_main and bool(part.series.labels)) or _has_values(part.series)

    def _rename(self, part: Part, name: str) -> None:
        part.name = name
        if part.series.labels:  # several rows may lie in one zone
            self._sums.add(name)

    def _gather(self) -> None:
        for part in self._parts:
            parts = self.columns.setdefault(part.name, [])
            if not parts or part.name in self._sums:
                parts.append(part)
            elif is_reserved(part.name) or part.name in (self.profiles or ()):
                message = (
                    f"gives {part.name} again, after column {quoted(parts[0].series.header)}; rename or remove one"
                )
                self.problems.append((part.series.header, message))

    def _infer(self, free: list[Part]) -> None:
        """Headers are taken for the network's names only in a file that would drive nothing otherwise."""
        is_idle = not any(self.is_needed(part.name) and part.name not in PRICES for part in self._parts)
        main = [part for part in free if part.series.is_main]
        if is_idle and free and self._by_names(free):
            return
        if self.layout.keys and any(part.series.labels for part in main):
            self._long_as_load([part for part in main if part.series.labels])
            return
        loads = set(likely_loads([part.name for part in main]))
        likely = [part for part in main if part.name in loads]
        if len(likely) > 1 and (total := evident_total(likely, self.values_of)):
            likely = [total]
        if not likely and is_idle and self.names.network is not None:
            likely = self._unnamed_load(main)
        if len(likely) == 1:
            likely[0].name = LOAD
            self.warnings.append(
                f"column {quoted(likely[0].series.header)} is read as load; else {setting('columns.load')}"
            )
        elif likely and self.profiles is not None:
            advice = setting("columns.load") + ', or quantity = "load" for their sum'
            self.problems.append(("", f"{listed(quoted(part.name) for part in likely)} may each be the load; {advice}"))

    def _by_names(self, free: list[Part]) -> bool:
        matches = matches_of(free, self.names)
        if self.profiles is None:  # a generator's name may be that of its profile
            matches = [match for match in matches if match.family != "gen" or self.layout.keys]
        fitting, doubt = weigh(matches, self.names, self.values_of, Path(self.file).stem)
        if fitting is None:
            if doubt and self.profiles is not None:
                self.problems.append(("", doubt))
            return bool(doubt)
        match, self.quantity = fitting
        for part, target in match.pairs:
            self._rename(part, f"{prefix_of(part, self.quantity)}:{target}")
        example = f"{quoted(match.pairs[0][0].series.header)} as {match.pairs[0][0].name}"
        self.warnings.append(f"its names are read as the network's, like {example}; else {setting('quantity')}")
        if total := evident_total([part for part in free if part.series.is_main], self.values_of):
            self._parts = [part for part in self._parts if part is not total or self.is_needed(part.name)]
        return True

    def _long_as_load(self, parts: list[Part]) -> None:
        """Rows for places add up to the load. Rows for scenarios or fuels do not."""
        measure, keys = parts[0].series.measure, self.layout.keys
        others = [key for key in keys if not words_of(key) & PLACE_WORDS]
        is_supply = any(map(says_supply, (measure, *keys))) or says_supply(Path(self.file).stem)
        is_load = says_load(measure) or (
            not is_supply and (measure_kind(measure) == "p" or says_load(Path(self.file).stem))
        )
        if not others and is_load:
            self._as_load(parts, is_stated=False)
        elif len(likely := likely_loads([part.name for part in parts])) == 1:
            self._as_load([part for part in parts if part.name in likely], is_stated=False)
        elif self.profiles is not None and not any(self.is_needed(part.name) for part in self._parts):
            key = (others or keys)[0]
            found = [part.series.labels.get(key, part.name) for part in parts]
            choice = setting(f"keep_rows = {{ {quoted(key)} = {quoted(found[0])} }}")
            message = f"has a row for each of {listed(map(quoted, found))}, which the network does not name"
            self.problems.append((key, f'{message}; {choice}, or quantity = "load" if they add up to the load'))

    def _as_load(self, parts: list[Part], is_stated: bool) -> None:
        if total := evident_total(parts, self.values_of):
            addends = set(parts) - {total}
            self._parts = [part for part in self._parts if part not in addends]
            note = f"{quoted(total.series.header)} is the total of the others, and is read as load"
            self.warnings.append(f"{note}; else {setting('columns.load')}")
            parts = [total]
        elif not is_stated:
            what = "the sum of " * (len(parts) > 1) + listed(quoted(part.series.header) for part in parts)
            self.warnings.append(f"{what} is read as load; else {setting('columns or keep_rows')}")
        for part in parts:
            part.name = LOAD
        self._sums.add(LOAD)

    def _unnamed_load(self, parts: list[Part]) -> list[Part]:
        """A total of zones, or the only column of power, where nothing speaks of generation."""
        stem = Path(self.file).stem
        if says_supply(stem) or any(says_supply(part.series.header) for part in parts):
            return []
        if evident_total(parts, self.values_of) or (len(parts) > 1 and says_load(stem) and _are_numbered(parts)):
            self._as_load(parts, is_stated=False)
            return []
        power = [part for part in parts if any(unit.kind == "active" for unit in part.units)]
        if self.profiles is None:
            power = [part for part in power if parse_unit(part.series.header)]
        plain = [part for part in parts if folded(part.name) in ("value", "values", "forecast")]
        return power if len(power) == 1 else plain if len(parts) == 1 and says_load(stem) else []


def _are_numbered(parts: list[Part]) -> bool:
    return [part.name for part in parts] == [str(k) for k in range(1, len(parts) + 1)]


def _is_time(series: Series) -> bool:
    return not series.labels and (header_word(series.header) in TIME_WORDS or any(map(is_moment, series.cells[:1])))


def _has_values(series: Series) -> bool:
    sample = series.cells[:: max(len(series.cells) // _SAMPLED_CELLS, 1)]
    return any(is_number(cell) or str(cell).casefold() in SWITCH_WORDS for cell in sample) and (
        any(map(is_number, sample)) or not series.header.casefold().startswith(("is_", "dst"))
    )
