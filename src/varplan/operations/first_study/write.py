"""Writes the study, then reads it as `solve` will."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from varplan.formats.files import file_error, write_atomically
from varplan.formats.forecast.headers import is_reserved
from varplan.formats.forecast.options import FORMAT_TABLE
from varplan.formats.network import SIMBENCH_PREFIX, read_network
from varplan.formats.study import FORMAT, read_study_on
from varplan.formats.study_writer import Key, StudyWriter
from varplan.model.errors import Fault, InputError
from varplan.model.network import Network
from varplan.model.study import Study
from varplan.model.suspects import suspects
from varplan.operations.first_study.defaults import LOSS_PRICE, Defaults, defaults_for
from varplan.operations.first_study.devices import write_candidates, write_file_devices, write_sources
from varplan.operations.first_study.forecast import Periods, as_written, first_periods, forecast_keys, write_format
from varplan.operations.first_study.limits import Softness, softness_as_saved, softness_needed, write_limits

NO_DEVICES = "the network file has no tap ranges or switched shunts; the study lists candidates as comments"


def write_first_study(
    network_source: str, forecast: str | Sequence[str] | None, out: Path, day: date | None = None, force: bool = False
) -> tuple[Study, list[str]]:
    """Returns the study as read back, and the guesses that the user should know of."""
    files = [forecast] if isinstance(forecast, str) else list(forecast or ())
    faults = _target_faults(out, force, network_source, *files)
    if not files and not network_source.startswith(SIMBENCH_PREFIX):
        faults.append(Fault("", "", "--forecast", "missing; only a SimBench grid brings its own"))
    network = None
    try:
        network = read_network(network_source)
    except InputError as error:
        faults += error.faults
    periods = Periods(files, None, day)
    try:
        if files or not faults:
            periods = first_periods(files, network, day)
    except InputError as error:
        # Keys settle these, so the user needs a study to put them in; but it does not replace one that works.
        if faults or out.exists() or not all(FORMAT_TABLE in fault.message for fault in error.faults):
            faults += error.faults
    if faults or network is None:
        raise InputError(faults)

    defaults = defaults_for(network)
    softness = softness_as_saved(defaults)
    study, notes = _write(network, network_source, periods, out, defaults, softness)
    if (needed := softness_needed(study, defaults)) != softness:
        return _write(network, network_source, periods, out, defaults, needed)
    return study, notes


def _write(
    network: Network, source: str, periods: Periods, out: Path, defaults: Defaults, softness: Softness
) -> tuple[Study, list[str]]:
    text, notes = study_text(network, periods, as_written(source, out), out, defaults, softness)
    write_atomically(out, text)
    try:
        return read_study_on(network, out), notes
    except InputError as error:
        advice = Fault(str(out), "", "", "is written, but runs only once this is settled in it")
        raise InputError([*error.faults, advice]) from None


def _target_faults(out: Path, force: bool, *inputs: str | None) -> list[Fault]:
    if not out.exists():
        return []
    if any(name and os.path.exists(name) and out.samefile(name) for name in inputs):  # noqa: PTH110 (never raises)
        return list(file_error(out, "is an input; choose another name for the study").faults)
    if out.is_dir():
        return list(file_error(out, f"is a directory; name a file, like {out / 'study.toml'}").faults)
    return [] if force else list(file_error(out, "exists already; --force replaces it").faults)


def study_text(
    network: Network, periods: Periods, network_path: str, out: Path, defaults: Defaults, softness: Softness
) -> tuple[str, list[str]]:
    writer, forecast = StudyWriter(), periods.forecast
    columns = list(forecast.columns) if forecast else []
    first_day = periods.day or (forecast.time[0].date() if forecast else date(2026, 6, 15))
    writer.note("A first study from `varplan init`. Lines after one # are switched off: remove the # to use them.")
    price = "the forecast's loss_price column replaces it" if "loss_price" in columns else "a guess, in any currency"
    settings = [
        Key("format", FORMAT),
        Key("network", network_path),
        *forecast_keys(periods, out),
        Key("day", first_day, "the day to take from the forecast", active=periods.day is not None),
        Key("days", 1, "how many days; varplan batch plans them one by one", active=False),
        Key("loss_price", LOSS_PRICE, f"per MWh lost; {price}"),
        Key("active_power", "scheduled", 'or "free", to choose every generator\'s P within its limits'),
    ]
    writer.table("", settings)
    notes = [suspect.message for suspect in suspects(network)]
    notes += write_limits(writer, network, defaults, softness)
    notes += write_format(writer, periods, out)
    taps, banks = write_file_devices(writer, network, defaults)
    write_candidates(writer, network, defaults)
    write_sources(writer, network, defaults, [name for name in columns if not is_reserved(name)])
    _write_windows(writer, network, [*taps, *banks])
    if not taps and not banks:
        notes.append(NO_DEVICES)
    return writer.text(), notes


def _write_windows(writer: StudyWriter, network: Network, devices: list[str]) -> None:
    times = [Key("start", "08:00"), Key("end", "12:00")]
    writer.note("Work that is planned for the day:")
    if branch := next((b for b in reversed(network.branches) if b.in_service and not b.is_transformer), None):
        kind, _, row = branch.id.partition(":")
        place = Key("branch", int(row)) if kind == "branch" and row.isdecimal() else Key("element", branch.id)
        writer.table("[[outage]]", [place, *times], active=False)
    if devices:
        writer.table("[[hold]]", [Key("device", devices[0], "it does not move"), *times], active=False)
