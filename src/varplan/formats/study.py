"""The study file, with every fault of it, its network and its forecast at once."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from varplan.formats.files import PathLike, as_path, file_error
from varplan.formats.forecast.join import JoinedForecast
from varplan.formats.forecast.options import FORMAT_TABLE, ForecastFormat, Horizon
from varplan.formats.forecast.read import Uses, read_forecasts
from varplan.formats.forecast.starts import UNDATED
from varplan.formats.network import SIMBENCH_PREFIX, read_network
from varplan.formats.study_forecasts import MAX_FORECAST_FILES, ForecastFile, ForecastFiles, with_ends_alike
from varplan.formats.study_tables import AnyTable, read_table
from varplan.formats.study_text import read_study_keys
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import GEN_P, Forecast
from varplan.model.network import Network, Source
from varplan.model.spelling import quoted
from varplan.model.study import TABLES, Generator, Limits, LoadModel, Security, Study, band_columns
from varplan.model.validation import content_faults
from varplan.model.validation.checker import labelled, table_label
from varplan.model.validation.study import too_many_tables

FORMAT = 1
SIMBENCH_FORECAST = "simbench"
_SINGLE_TABLES = ("limits", "load_model", "security", "forecast_format")

_Part = TypeVar("_Part")


class Settings(Horizon):
    """The keys above the first table."""

    format: int = Field(default=FORMAT, description="the version of this file's layout")
    network: str = Field(min_length=1, description="the network file, or simbench:CODE")
    forecast: str = Field(min_length=1, description="the forecast file, or simbench")
    loss_price: float | None = Field(default=None, ge=0, description="cost per MWh lost")
    load_price: float = Field(default=0.0, description="cost per MWh that the loads draw")
    active_power: Literal["scheduled", "free"] = Field(default="scheduled", description="whether generators' P is free")


@public
def read_study(path: PathLike, forecast: Any = None) -> Study:
    """Reads a study with its network and forecast, or raises InputError with every fault of the three.

    `forecast`, a file, a DataFrame or a list of them, replaces all of the study's own, and is read by the same keys.
    """
    return read_study_on(None, path, forecast)


def read_study_on(
    network: Network | None, path: PathLike, forecast: PathLike | Sequence[PathLike] | None = None
) -> Study:
    """As `read_study`, for a caller that may have read the study's network already."""
    return _read(_StudyFile(as_path(path, "path", "the path of a study file")), network, forecast)


def read_study_text(text: str, network: Network, forecasts: Mapping[str, Any]) -> Study:
    """A study that has no file. `forecasts` has what stands for each file that it names."""
    return _read(_StudyFile(Path(), text=text, given=forecasts), network, None)


def _read(file: "_StudyFile", network: Network | None, forecast: Any) -> Study:
    settings = file.settings(needs_forecast=forecast is None)
    limits, files = file.single(Limits, "limits"), file.forecast_files(settings)
    security = file.single(Security, "security") if "security" in file.keys else None
    tables: dict[str, Any] = {name: file.repeated(kind, key) for key, (kind, name) in TABLES.items()}

    if network is None and settings.network:
        network = file.part(lambda: read_network(file.locate(settings.network)))
    uses = Uses(network, profiles_of(tables["generators"], tables["exchanges"]))
    can_read = not any(f.element.startswith("forecast") or f.field in ("day", "days") for f in file.faults)
    periods = None
    if can_read and (files.sources or forecast is not None):
        periods = file.part(lambda: _read_files(files, forecast, settings, uses))

    study = Study(
        network=network or Network(1.0, (), ()),
        forecast=periods or Forecast((), np.zeros(0), {}),
        loss_price=settings.loss_price,
        active_power=settings.active_power,
        limits=limits,
        load_price=settings.load_price,
        load_model=file.single(LoadModel, "load_model") if "load_model" in file.keys else None,
        security=security,
        file=file.name,
        **tables,
    )
    crossed = content_faults(study, has_network=network is not None, has_forecast=periods is not None)
    crossed = list(map(periods.traced, crossed)) if isinstance(periods, JoinedForecast) else crossed
    crossed += _undated_faults(study) if settings.day is None else []
    if faults := [*file.faults, *_not_consequences(crossed, file.faults), *file.other_faults]:
        raise InputError(faults)
    warnings = (*file.warnings, *study.forecast.warnings, *_idle_column_warnings(study))
    return replace(study, forecast=replace(study.forecast, warnings=warnings))


def _read_files(files: ForecastFiles, other: Any, horizon: Horizon, uses: Uses) -> Forecast | None:
    sources = files.sources if other is None else files.replaced_by(other, horizon, uses)
    if len(sources) > 1:
        forecast: Forecast | None = read_forecasts(sources, files.shared, horizon, uses)
    elif len(files.sources) > 1:  # so the shared keys may name columns that this file lacks
        forecast = read_forecasts(sources, files.shared, horizon, uses, is_one_of_several=True)
    else:
        forecast = read_periods(*sources[0], horizon, uses)
    if forecast is not None and len(sources) < len(files.sources):
        note = f"the forecast given takes the place of all {len(files.sources)} files of the study"
        return replace(forecast, warnings=(*forecast.warnings, note))
    return forecast


def read_study_forecast(study: Study, source: Any) -> Forecast:
    """An update of the study's forecast from a file or several, read by its keys. It may lack columns and days."""
    files, horizon = ForecastFiles(ForecastFormat()), Horizon()
    if study.file and Path(study.file).is_file():
        file = _StudyFile(Path(study.file))
        horizon = settings = file.settings(needs_forecast=False)
        files = file.forecast_files(settings)
        if file.faults:
            raise InputError(file.faults)
    uses = Uses(study.network, profiles_of(study.generators, study.exchanges), is_update=True)
    sources = with_ends_alike(files.replaced_by(source, horizon, uses), study.forecast, uses)
    return read_forecasts(sources, files.shared, horizon, uses)


def profiles_of(generators: Any, exchanges: Any) -> dict[str, bool]:
    specs: list[Generator] = [spec for spec in generators if spec.profile]
    multipliers = {spec.profile for spec in specs if spec.p_max_mw != 1}
    profiles = {spec.profile: spec.profile in multipliers for spec in specs if spec.profile}
    return dict.fromkeys(sorted(band_columns(exchanges)), False) | profiles


def read_periods(source: PathLike, options: ForecastFormat, horizon: Horizon, uses: Uses) -> Forecast | None:
    """None where the forecast lies in a network that could not be read."""
    if not (isinstance(source, str) and source == SIMBENCH_FORECAST):
        return read_forecasts([(source, options)], options, horizon, uses)
    if uses.network is None:
        return None
    if uses.network.format != "pandapower":
        raise file_error(uses.network.file, 'has no SimBench profiles, so forecast must be a file, not "simbench"')
    from varplan.formats.pandapower import simbench_forecast

    return simbench_forecast(uses.network, horizon.day, horizon.days)


def _idle_column_warnings(study: Study) -> list[str]:
    network = study.network
    balancing: dict[int, Source] = {}
    for source in network.sources:
        if network.buses[bus := network.bus_index[source.bus]].slack and source.kind in ("generator", "grid"):
            balancing.setdefault(bus, source)
    return [
        f"the column {quoted(name)} is not used: {source.id} balances the network"
        for source in balancing.values()
        for name in dict.fromkeys(f"{GEN_P}:{key}" for key in (source.id, source.name))
        if name in study.forecast.columns and (study.active_power != "free" or source.p_max_mw is None)
    ]


def _undated_faults(study: Study) -> list[Fault]:
    """A dated window would miss the stand-in date without a word."""
    if not len(study.forecast) or study.forecast.time[0].date() != UNDATED:
        return []
    return [
        Fault(study.file, label, key, "has a date, but the forecast has none; set day, or give the time alone")
        for table, windows in (("outage", study.outages), ("hold", study.holds))
        for label, window in labelled(table, windows)
        for key in ("start", "end")
        if isinstance(edge := getattr(window, key), datetime) and edge.year != UNDATED.year
    ]


@dataclass
class _StudyFile:
    path: Path
    faults: list[Fault] = field(default_factory=list)
    other_faults: list[Fault] = field(default_factory=list)  # of the files that it names
    text: str = ""  # in place of a file's
    given: Mapping[str, Any] = field(default_factory=dict)  # likewise, by their paths

    def __post_init__(self) -> None:
        self.name = "" if self.text else str(self.path)
        self.keys, self.warnings = (tomllib.loads(self.text), []) if self.text else read_study_keys(self.path)
        version = self.keys.get("format", FORMAT)
        if str(version).isdecimal() and int(version) != FORMAT:
            advice = "update varplan" if int(version) > FORMAT else f"write format = {FORMAT}"
            message = f"this varplan reads format {FORMAT}, not {version}; {advice}"
            raise InputError(Fault(self.name, "", "format", message))
        count = sum(len(self.keys[key]) for key in TABLES if isinstance(self.keys.get(key), list))
        if faults := too_many_tables(count, self.name):
            raise InputError(faults)

    def settings(self, needs_forecast: bool) -> Settings:
        keys = {key: value for key, value in self.keys.items() if key not in (*TABLES, *_SINGLE_TABLES)}
        if isinstance(keys.get("forecast"), list | Mapping):  # for `forecast_files`
            del keys["forecast"]
            needs_forecast = False
        settings, faults = read_table(Settings, keys, self.name, "", also_known=(*TABLES, *_SINGLE_TABLES))
        self.faults += [_placed(f) for f in faults if needs_forecast or (f.field, f.message) != ("forecast", "missing")]
        if settings.format != FORMAT:
            self.faults.append(Fault(self.name, "", "format", f"must be {FORMAT}"))
        return settings

    def forecast_files(self, settings: Settings) -> ForecastFiles:
        shared, entries = self.single(ForecastFormat, "forecast_format"), self.keys.get("forecast")
        if not isinstance(entries, list | Mapping):
            return ForecastFiles(shared, [(self.locate(settings.forecast), shared)] if settings.forecast else [])
        entries = entries if isinstance(entries, list) else [entries]
        if not 0 < len(entries) <= MAX_FORECAST_FILES:
            self.faults.append(Fault(self.name, "", "forecast", f"must name from 1 to {MAX_FORECAST_FILES} files"))
            return ForecastFiles(shared)
        tables = [
            self._table(ForecastFile, keys if isinstance(keys, Mapping) else {"file": keys}, f"forecast {number}")
            for number, keys in enumerate(entries, 1)
        ]
        return ForecastFiles(shared, [(self.locate(table.file), table.over(shared)) for table in tables if table.file])

    def single(self, kind: type[AnyTable], key: str) -> AnyTable:
        keys = self.keys.get(key, {})
        if not isinstance(keys, Mapping):
            self.faults.append(Fault(self.name, "", key, f"must be one table, headed [{key}]"))
            keys = {}
        return self._table(kind, keys, key)

    def repeated(self, kind: type[AnyTable], key: str) -> tuple[AnyTable, ...]:
        tables = self.keys.get(key, [])
        if isinstance(tables, Mapping) and not any(isinstance(value, Mapping) for value in tables.values()):
            tables = [tables]  # one device under single brackets
        if not isinstance(tables, list) or not all(isinstance(keys, Mapping) for keys in tables):
            self.faults.append(Fault(self.name, "", key, f"must be tables, each headed [[{key}]]"))
            return ()
        labels = (table_label(key, number, keys) for number, keys in enumerate(tables, 1))
        return tuple(self._table(kind, keys, label) for keys, label in zip(tables, labels, strict=True))

    def _table(self, kind: type[AnyTable], keys: Mapping[str, Any], label: str) -> AnyTable:
        table, faults = read_table(kind, keys, self.name, label)
        self.faults += map(_placed, faults)
        return table

    def locate(self, text: str) -> PathLike:
        """Paths are relative to the study, and may have been written on Windows."""
        text = text.strip()
        if text in self.given:
            return self.given[text]
        if text == SIMBENCH_FORECAST or text.startswith(SIMBENCH_PREFIX):
            return text
        home = text.startswith(("~/", "~\\"))
        folder, text = (Path.home(), text[2:]) if home else (self.path.parent, text)
        try:
            is_literal = (folder / text).exists()
        except (OSError, ValueError):
            is_literal = False
        if is_literal:
            return folder / text
        return Path(text) if PureWindowsPath(text).drive else folder / text.replace("\\", "/")

    def part(self, read: Callable[[], _Part]) -> _Part | None:
        try:
            return read()
        except InputError as error:
            self.other_faults += error.faults
            return None


def _not_consequences(crossed: list[Fault], refused: list[Fault]) -> list[Fault]:
    """Leaves out the faults that only follow from a key which was refused, and so is absent from the study."""
    absent = {(fault.file, fault.element, fault.field) for fault in refused}
    absent |= {(f.file, f.element, f.message.split('"')[-2]) for f in refused if f.message.endswith('"?')}
    lacks_a_name = any(key == "name" for _, _, key in absent)

    def follows(fault: Fault) -> bool:
        keys = fault.field.split(", ") + (["min_position"] if fault.field.endswith("_position") else [])
        return any((fault.file, fault.element, key) in absent for key in keys) or (lacks_a_name and keys == ["device"])

    return [fault for fault in crossed if not follows(fault)]


def _placed(fault: Fault) -> Fault:
    """Says where an unknown key belongs, if it is known elsewhere."""
    homes = (("above the first table", Settings), ("under [limits]", Limits), (f"under {FORMAT_TABLE}", ForecastFormat))
    home = next((place for place, kind in homes if fault.field in kind.model_fields), None)
    is_misplaced = home and fault.message.startswith("unknown key")
    return replace(fault, message=f"unknown key here; it belongs {home}") if is_misplaced else fault
