"""Several files as one forecast, over the time that they all cover."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from varplan.formats.forecast.headers import is_reserved
from varplan.formats.forecast.options import setting
from varplan.model.arrays import Floats, Ints
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.spelling import quoted


@dataclass(frozen=True, eq=False)
class JoinedForecast(Forecast):
    """`file` is the first of `files`."""

    files: tuple[str, ...] = ()
    file_by_column: Mapping[str, str] = field(default_factory=dict)

    def traced(self, fault: Fault) -> Fault:
        """A fault of one column, under the name of the file that it came from."""
        return (
            replace(fault, file=self._file_by_label.get(fault.element, fault.file))
            if fault.file == self.file
            else fault
        )

    @cached_property
    def _file_by_label(self) -> dict[str, str]:
        return {f"column {quoted(name)}": file for name, file in self.file_by_column.items()}


def joined(parts: Sequence[Forecast], profiles: Collection[str]) -> Forecast:
    """A period ends wherever one of any file ends, so no value is averaged."""
    if len(parts) == 1:
        return parts[0]
    by_offset = {part.time[0].tzinfo is not None: part for part in parts}
    if len(by_offset) > 1:
        message = f"its times have no offset from UTC, but those of {_name(by_offset[True])} do; {setting('time_zone')}"
        raise InputError(Fault(by_offset[False].file, "", "time", message))
    latest = max(parts, key=lambda part: part.time[0])
    edges = [_edges_from(part, latest.time[0]) for part in parts]
    end = min(int(own[-1]) for own in edges)
    if end <= 0:
        early = next(part for part, own in zip(parts, edges, strict=True) if own[-1] <= 0)
        message = (
            f"runs {_span(early)}, and so has no period in common with {_name(latest)}, which runs {_span(latest)}"
        )
        raise InputError(Fault(early.file, "", "time", message))
    cuts = np.unique(np.clip(np.concatenate(edges), 0, end))
    rows = [np.searchsorted(own, cuts[:-1], "right") - 1 for own in edges]

    time: dict[int, datetime] = {}
    for part, own, row in zip(parts, edges, rows, strict=True):
        for k in np.flatnonzero(own[row] == cuts[:-1]).tolist():
            if time.setdefault(k, part.time[row[k]]) != part.time[row[k]]:
                message = f"at {_shown(time[k])} its clock differs from another file's, as if only one of them changed"
                raise InputError(Fault(part.file, "", "time", f"{message}; {setting('time_zone')} for each"))
    starts = tuple(time[k] for k in range(len(cuts) - 1))
    warnings = [warning for part in parts for warning in part.warnings]
    if longer := [_name(part) for part, own in zip(parts, edges, strict=True) if own[0] < 0 or own[-1] > end]:
        shared = f"the periods from {_shown(starts[0])} to {_shown(starts[-1])}"
        warnings.append(f"the files have only {shared} in common; the rest of {', '.join(longer)} is left out")
    files = tuple(part.file for part in parts)
    origins = {name: part.file for part in reversed(parts) for name in part.columns}
    columns = _columns(parts, rows, profiles)
    return JoinedForecast(starts, np.diff(cuts) / 3600, columns, files[0], tuple(warnings), files, origins)


def _edges_from(part: Forecast, start: datetime) -> Ints:
    """Where its periods begin and end, in real seconds after `start`."""
    edges = np.rint(np.r_[0, np.cumsum(part.hours)] * 3600).astype(int)
    row = next((k for k, moment in enumerate(part.time) if moment >= start), len(part) - 1)
    return np.asarray(edges - edges[row] + round((part.time[row] - start).total_seconds()))


def _columns(parts: Sequence[Forecast], rows: Sequence[Ints], profiles: Collection[str]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    owners: dict[str, Forecast] = {}
    faults = []
    for part, row in zip(parts, rows, strict=True):
        again = [
            n for n in part.columns if owners.setdefault(n, part) is not part and (is_reserved(n) or n in profiles)
        ]
        if again:
            more = f" and {len(again) - 1} more" if len(again) > 1 else ""
            advice = "remove one, or set quantity or columns in its [[forecast]] table or under [forecast_format]"
            message = f"gives {quoted(again[0])}{more} again, after {_name(owners[again[0]])}; {advice}"
            faults.append(Fault(part.file, "", "", message))
        columns |= {name: values[row] for name, values in part.columns.items() if name not in columns}
    if faults:
        raise InputError(faults)
    return columns


def _name(part: Forecast) -> str:
    return Path(part.file).name


def _shown(moment: datetime) -> str:
    return moment.isoformat(" ", "minutes")


def _span(part: Forecast) -> str:
    return f"from {_shown(part.time[0])} to {_shown(part.time[-1])}"
