"""A layout's series as the forecast's columns, with the faults of those that are needed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from varplan.formats.forecast.headers import ADDRESSED, GROUP_PREFIXES, LOAD, LOSS_PRICE, is_reserved
from varplan.formats.forecast.layout import Layout, Series
from varplan.formats.forecast.meaning import Meaning
from varplan.formats.forecast.names import NetworkNames, folded
from varplan.formats.forecast.numbers import SWITCH_WORDS, Numbers, evident_decimal, is_number, parse_numbers
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.quantity import Part
from varplan.formats.forecast.timeline import Timeline
from varplan.formats.forecast.units import Unit, parse_unit
from varplan.formats.forecast.values import (
    Column,
    UnusableColumn,
    as_multiplier,
    as_total_mw,
    cell_problems,
    period_values,
)
from varplan.model.arrays import Floats
from varplan.model.errors import Fault
from varplan.model.forecast import GEN_ON, LOAD_P
from varplan.model.network import Network
from varplan.model.spelling import listed, nearest, quoted, suggestion
from varplan.model.validation.unused import nothing_uses

_MOST_GUESSES = 80  # each searches the known names
_SAMPLED_CELLS = 2_000  # of each column, for the file's decimal sign


@dataclass(frozen=True)
class Uses:
    """What the study takes from its forecast."""

    network: Network | None = None
    profiles: Mapping[str, bool] | None = None  # whether each must be a multiplier; None without a study
    is_update: bool = False  # then it may lack some of the study's days and columns


def column_label(header: str) -> str:
    return f"column {quoted(header)}"


@dataclass
class ColumnReader:
    file: str
    layout: Layout
    options: ForecastFormat
    uses: Uses
    names: NetworkNames
    may_lack: Collection[str] = ()  # columns that the format names, but another file may have
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _parsed: dict[tuple[Series, bool], Numbers] = field(default_factory=dict)

    @cached_property
    def meaning(self) -> Meaning:
        headers = {folded(text) for series in self.layout.series for text in (series.header, series.measure)}
        elsewhere = [name for name in self.may_lack if name in self.options.columns and self.options.columns[name]]
        elsewhere = [name for name in elsewhere if not any(folded(self.options.columns[name]) in h for h in headers)]
        columns = {name: header for name, header in self.options.columns.items() if name not in elsewhere}
        options = self.options.model_copy(update={"columns": columns})

        def values_of(series: Series) -> Floats:
            return self._numbers(series, is_switch=not any(map(is_number, series.cells[:_SAMPLED_CELLS]))).values

        return Meaning(self.file, self.layout, options, self.names, self.uses.profiles, values_of)

    def columns(self, timeline: Timeline | None) -> dict[str, Floats]:
        """A fault in a column that nothing is known to use only leaves that column out."""
        meaning, profiles = self.meaning, self.uses.profiles
        self.warnings += meaning.warnings
        self._check_keys()
        self.faults += [Fault(self.file, text and column_label(text), "", why) for text, why in meaning.problems]
        columns, unused = {}, []
        for name, parts in meaning.columns.items():
            found, needed = len(self.faults), meaning.is_needed(name)
            values = self._sum(name, parts, timeline)
            if values is not None:
                columns[name] = values
            elif not needed:
                self.faults, left_out = self.faults[:found], self.faults[found:]
                if left_out and profiles is None:
                    self.warnings.append(f"{left_out[0].element} is left out: {left_out[0].message}")
            if not is_reserved(name) and name not in (profiles or ()):
                unused.append(name)
        if len(unused) == len(meaning.columns) and not self.faults and (profiles is not None or not columns):
            self._refuse_idle_values(unused, timeline)
        self._warn_of_unused([name for name in unused if profiles is not None or name in columns], columns)
        self._warn_of_idle_condensers(columns)
        return columns

    def _warn_of_idle_condensers(self, columns: Mapping[str, Floats]) -> None:
        """A market never commits a unit that makes no energy, though it may well be running."""
        stopped = [name.partition(":")[2] for name, on in columns.items() if name.startswith(GEN_ON) and not on.any()]
        known = [name for name in stopped if self.names.target("gen", name) == name]
        if idle := [name for name in known if self.names.source(name).p_max_mw == 0]:
            self.warnings.append(
                f"it stops {listed(idle)} in every period; if these are synchronous condensers that do run, "
                + setting("skip_columns")
            )

    def _check_keys(self) -> None:
        options = self.options
        for key, stated in (("columns", options.columns), ("units", options.units), ("base_mw", options.base_mw)):
            for name in () if self.uses.is_update else stated:
                if name not in ("time", "date", *self.may_lack) and (message := self.meaning.absent(name, key)):
                    self.faults.append(Fault(self.file, "", "", message))

    @cached_property
    def _usual_decimal(self) -> str | None:
        series = self.layout.series
        if usual := evident_decimal(chain.from_iterable(one.cells[:_SAMPLED_CELLS] for one in series)):
            return usual
        cells = chain.from_iterable(one.cells for one in series)
        has_commas = any(isinstance(cell, str) and "," in cell and is_number(cell) for cell in cells)
        return "." if self.layout.delimiter != ";" and not has_commas else None

    def _numbers(self, series: Series, is_switch: bool) -> Numbers:
        if (series, is_switch) not in self._parsed:
            cells = (
                [SWITCH_WORDS.get(str(cell).casefold(), cell) for cell in series.cells] if is_switch else series.cells
            )
            self._parsed[series, is_switch] = parse_numbers(cells, self.options.decimal, self._usual_decimal)
        return self._parsed[series, is_switch]

    def _units(self, part: Part) -> list[Unit]:
        prefix = part.name.partition(":")[0]  # a unit for "gen_p_mw" holds for all such columns
        stated = parse_unit(_stated(self.options.units, part.name) or _stated(self.options.units, prefix) or "")
        return [stated] if stated else [*part.units, *filter(None, [parse_unit(part.series.unit)])]

    def _sum(self, name: str, parts: list[Part], timeline: Timeline | None) -> Floats | None:
        """None after a fault, or without a timeline."""
        is_said = self.meaning.is_needed(name) or self.uses.profiles is None
        addends, is_ratio = [], False
        for part in parts:
            series, units = part.series, self._units(part)
            numbers = self._numbers(series, name.startswith(f"{GEN_ON}:"))
            is_ratio |= numbers.has_percent_signs or any(unit.kind == "ratio" for unit in units)
            try:
                if timeline is not None:
                    addends.append(period_values(name, series, numbers, units, timeline, self.options))
                    self.warnings += [f"{column_label(series.header)} {w}" for w in addends[-1].warnings if is_said]
                elif problems := cell_problems(series, numbers, np.ones(len(series.cells), bool)):
                    raise UnusableColumn(*problems)
            except UnusableColumn as error:
                self.faults += [Fault(self.file, column_label(series.header), "", reason) for reason in error.args]
        if len(addends) < len(parts):
            return None
        label = column_label(parts[0].series.header) if len(parts) == 1 else f"the sum for {name}"
        total = Column(np.sum([addend.values for addend in addends], axis=0), addends[0].in_mw, [])
        try:
            total = self._scaled(name, total, is_ratio)
        except UnusableColumn as error:
            self.faults += [Fault(self.file, label, "", reason) for reason in error.args]
            return None
        self.warnings += [f"{label} {warning}" for warning in total.warnings if is_said]
        return total.values

    def _scaled(self, name: str, column: Column, is_ratio: bool) -> Column:
        network, base_mw = self.uses.network, _stated(self.options.base_mw, name)
        prefix, _, target = name.partition(":")
        if family := GROUP_PREFIXES.get(prefix):
            if network is None:
                raise UnusableColumn(
                    f"is the total of {family} {quoted(target)}, so it can be read only with its network"
                )
            if not (loads := self.names.loads(family, target)):
                hint = suggestion(target, self.names.groups(family))
                raise UnusableColumn(f"the network has no {family} {quoted(target)} with loads{hint}")
            return as_total_mw(name, column, is_ratio, base_mw, sum(load.p_mw for load in loads))
        saved_mw = self._saved_mw
        if name == LOAD or base_mw is not None or (self.uses.profiles or {}).get(name):
            return as_multiplier(name, column, is_ratio, base_mw, saved_mw)
        if saved_mw and prefix == LOAD_P and (peak := np.abs(column.values).max()) > 10 * abs(saved_mw):
            size = f"reaches {peak:.6g} MW, though the whole network's load is {saved_mw:.6g} MW"
            return Column(column.values, column.in_mw, [f"{size}; if it is in kW, write load_p_kw in its header"])
        return column

    @cached_property
    def _saved_mw(self) -> float | None:
        network = self.uses.network
        return sum(load.p_mw for load in network.loads if load.follows_load) if network else None

    def _refuse_idle_values(self, unused: list[str], timeline: Timeline | None) -> None:
        """A file of times and remarks alone asks for a flat day. One with values does not."""

        def has_digits(name: str) -> bool:
            cells = self.meaning.columns[name][0].series.cells
            return any(letter.isdecimal() for cell in cells for letter in str(cell))

        def has_numbers(name: str) -> bool:
            return any(map(is_number, self.meaning.columns[name][0].series.cells))

        if not (valued := list(filter(has_numbers, unused)) or list(filter(has_digits, unused))):
            return
        if timeline is None and self.uses.profiles is None:
            return  # nothing could be read, for a fault that is named already
        meant = next(filter(None, (self._misspelling(name, {}) for name in valued[:_MOST_GUESSES])), None)
        choice = next((name for name in valued if nearest(name, [LOAD])), valued[0])
        choice = self.meaning.columns[choice][0].series.measure or choice
        advice = f"if one is the load, {setting(f'columns.load = {quoted(choice)}')}"
        if self.layout.keys:
            advice += f", and keep_rows to choose among the rows of {quoted(self.layout.keys[0])}"
        if self.options.quantity:
            advice = f"none is a name of the network for quantity = {quoted(self.options.quantity)}; {advice}"
        elif len(valued) > 1:
            advice += '; if they add up to it, quantity = "load"; if they are the network\'s names, another quantity'
        profiles = listed(map(quoted, self.uses.profiles or ()))
        advice += f"; the study's profiles are {profiles}" if profiles else "; or make one a generator's profile"
        message = f"{nothing_uses(valued)}, so its values would drive nothing; {advice}"
        self.faults.append(Fault(self.file, "", "", message + (f" ({meant})" if meant else "")))

    @staticmethod
    def _misspelling(name: str, columns: Collection[str]) -> str | None:
        prefix, colon, target = name.partition(":")
        meant = nearest(prefix, ADDRESSED if colon else {LOAD, LOSS_PRICE} - set(columns), cutoff=0.62)
        return meant and f"{column_label(name)} is not used; did you mean {quoted(meant + colon + target)}?"

    def _warn_of_unused(self, unused: list[str], columns: Mapping[str, Floats]) -> None:
        plain = columns.keys() & {LOAD, LOSS_PRICE}
        guesses = {name: guess for name in unused[:_MOST_GUESSES] if (guess := self._misspelling(name, plain))}
        self.warnings += guesses.values()
        if (others := [name for name in unused if name not in guesses]) and self.uses.profiles is not None:
            note = nothing_uses(others)
            if not self.meaning.has_load() and not self.options.quantity and not self.meaning.quantity:
                note += f"; loads stay as saved, unless you {setting('columns.load')}"
            elif not self.options.quantity and any(self.names.target("gen", name) for name in others):
                note += f"; for a generator's output, write gen_p_mw: before its name, or {setting('quantity')}"
            self.warnings.append(note)


def _stated(table: Mapping[str, Any], name: str) -> Any:
    return table.get(name) or next((value for key, value in table.items() if folded(key) == folded(name)), None)
