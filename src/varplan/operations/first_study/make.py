"""A first study as an object, from a network and a forecast that need not be files."""

import os
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from varplan.formats.files import PathLike, as_path
from varplan.formats.forecast.options import Horizon
from varplan.formats.given import keys_as_keywords
from varplan.formats.network import read_network
from varplan.formats.study import read_study_text
from varplan.formats.study_tables import read_table
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError
from varplan.model.study import Study
from varplan.operations.first_study.defaults import defaults_for
from varplan.operations.first_study.forecast import as_written, first_periods
from varplan.operations.first_study.limits import Softness, softness_as_saved, softness_needed
from varplan.operations.first_study.write import NO_DEVICES, study_text, write_first_study

_NOWHERE = Path("study.toml")  # never written
_NO_DEVICES = "the network has no tap ranges or switched shunts; add a TapChanger, Capacitor or Svg to the study"


@public
def first_study(
    network: Any,
    forecast: Any = None,
    *,
    day: date | str | None = None,
    path: PathLike | None = None,
    force: bool = False,
) -> Study:
    """What `varplan init` writes, as a `Study`: the network's own devices, with prices and limits to suit it.

    `network` and `forecast` are whatever a `Study` takes; a SimBench grid needs no forecast. `day` picks one day of
    a longer forecast. The prices are guesses, to be changed with `dataclasses.replace`. Other guesses stand among the
    warnings of the study and of its results.

    With `path`, the commented study file is written too, which needs both to be files. `force` replaces one.
    """
    horizon, faults = read_table(Horizon, {"day": day}, "", "")
    if faults:
        raise InputError(faults)
    sources = [] if forecast is None else list(forecast) if isinstance(forecast, list | tuple) else [forecast]
    if path is None:
        study, notes = _in_memory(network, sources, horizon.day)
    elif all(isinstance(source, str | os.PathLike) for source in (network, *sources)):
        files = [os.fspath(source) for source in sources]
        study, notes = write_first_study(os.fspath(network), files, as_path(path, "path"), horizon.day, force)
    else:
        message = "a study file names the files of its network and forecast; save those first, or leave path out"
        raise InputError(Fault("", "", "path", message))
    return replace(study, forecast=replace(study.forecast, warnings=(*study.forecast.warnings, *notes)))


def _in_memory(source: Any, forecasts: list[Any], day: date | None) -> tuple[Study, list[str]]:
    """By way of the very text that `varplan init` writes, so that the two cannot differ."""
    network = read_network(source)
    if not forecasts and not getattr(getattr(network.native, "net", None), "profiles", None):
        raise InputError(Fault("", "", "forecast", "missing; only a SimBench grid brings its own"))
    with keys_as_keywords():
        periods = first_periods(forecasts, network, day)
    names = {f"forecast {number}": source for number, source in enumerate(periods.files, 1)}
    periods, defaults = replace(periods, files=list(names)), defaults_for(network)
    given = {as_written(name, _NOWHERE): source for name, source in names.items()}

    def made(softness: Softness) -> tuple[Study, list[str]]:
        text, notes = study_text(network, periods, "network", _NOWHERE, defaults, softness)
        return read_study_text(text, network, given), [_NO_DEVICES if note == NO_DEVICES else note for note in notes]

    first = made(softness := softness_as_saved(defaults))
    needed = softness_needed(first[0], defaults)
    return first if needed == softness else made(needed)
