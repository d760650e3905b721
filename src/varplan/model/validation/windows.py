"""Outages and holds."""

from collections.abc import Mapping
from datetime import datetime, time

from varplan.model.contingencies import source_ids
from varplan.model.spelling import quoted
from varplan.model.study import Window
from varplan.model.validation.checker import Checker, labelled
from varplan.model.validation.switched import check_position


def check_windows(check: Checker, positions: Mapping[str, range]) -> None:
    study = check.study
    if not (study.outages or study.holds):
        return
    switched = {device.name for device in study.switched_devices if device.name}
    devices = switched | source_ids(study).keys()
    for label, outage in labelled("outage", study.outages):
        check.one_of(label, outage, "device", "branch", "element")
        check.has_branch(label, outage.branch)
        for element in outage.element:
            check.has_element(label, element)
        if outage.device is not None and outage.device not in devices and check.has_network:
            hint = "; name a branch with element" if outage.device in check.branch_elements else ""
            hint = hint or check.did_you_mean(outage.device, devices)
            check.add(label, "device", f"there is no device or generator {quoted(outage.device)}{hint}")
        _check_times(check, label, outage)
    for label, hold in labelled("hold", study.holds):
        if check.require(label, hold, "device") and hold.device not in switched:
            hint = check.did_you_mean(hold.device, switched)
            check.add(label, "device", f"the study has no tap changer or bank {quoted(hold.device)}{hint}")
        elif hold.device in positions:
            check_position(check, label, "position", hold.position, positions[hold.device])
        _check_times(check, label, hold)


def _check_times(check: Checker, label: str, window: Window) -> None:
    start, end, count = window.start, window.end, len(check.study.forecast)
    if window.periods is not None:
        check.forbid(label, window, ("start", "end"), "does not go with periods")
        if not window.periods:
            check.add(label, "periods", "is empty; leave it out to cover every period")
        elif outside := [k for k in window.periods if k < 0 or (check.has_forecast and k >= count)]:
            last = f" to {count - 1}" if check.has_forecast else ""
            check.add(label, "periods", f"{outside[0]} is not a period; they are numbered from 0{last}")
    elif zoned := [key for key, edge in (("start", start), ("end", end)) if isinstance(edge, time) and edge.tzinfo]:
        check.add(label, ", ".join(zoned), "a time without a date is on the forecast's clock, and takes no offset")
    elif isinstance(start, datetime) and isinstance(end, datetime):
        if (start.tzinfo is None) != (end.tzinfo is None):
            check.add(label, "start, end", "give both with an offset from UTC, or neither")
        elif end <= start:
            check.add(label, "end", f"{end.isoformat()} is not after start, {start.isoformat()}")
    elif start is not None and end is not None:
        if isinstance(start, datetime) or isinstance(end, datetime):
            check.add(label, "start, end", "give both with a date, or neither")
        elif start == end != time():
            check.add(label, "end", "equals start; leave both out to cover every period")
