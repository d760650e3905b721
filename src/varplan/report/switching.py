"""The report's sections on tap changers and banks: the order sheet and the positions over the day."""

import numpy as np

from varplan.model.arrays import Ints
from varplan.model.problem import Device
from varplan.model.result import Result
from varplan.model.spelling import counted
from varplan.report.charts import BLUE, ORANGE, Chart, Trace, caption
from varplan.report.devices import location, setting
from varplan.report.markup import Html, note, scrolling, section, table, tag
from varplan.report.operation import Operation
from varplan.report.tables import switching_orders
from varplan.report.wording import Clock, money, number, shortened

MAX_ORDERS, MAX_DEVICE_ROWS = 3_000, 500
MAX_STEP_PLOTS, STEP_PLOTS_OF_MANY = 12, 8
MAX_TIMELINE_ROWS, TIMELINE_ROWS_A_FIGURE, MAX_TIMELINE_RUNS = 200, 40, 20_000
COLOURS = {"tap_changer": BLUE, "capacitor": ORANGE}


def orders_section(operation: Operation, result: Result, clock: Clock) -> Html:
    study, orders = operation.study, switching_orders(result)
    specs = {spec.name: spec for spec in study.switched_devices}
    if not specs:
        return section("orders", "Switching orders", note("The study has no tap changer or bank."))
    rows = [
        (
            clock.labels[period],
            name,
            "any" if start is None else number(start),
            number(end),
            setting(study, specs[name], end),
        )
        for period, name, start, end in orders[:MAX_ORDERS]
    ]
    header = ("Time", "Device", "From", "To", "Setting" if any(row[-1] for row in rows) else "")
    sheet = table(header, rows, "nlrrr", id="order-sheet")
    remarks = ["Voltage and reactive setpoints are in vm_setpoint_pu.csv and q_mvar.csv."]
    if any(order.start is None for order in orders):
        remarks.append("“any”: the study leaves the first position free.")
    if len(orders) > MAX_ORDERS:
        remarks.append(f"These are the first {MAX_ORDERS:,} orders; switching_orders.csv has all.")
    listing = scrolling(sheet, len(rows)) if orders else note("Every device stays where it is.")
    columns = (
        tag("div", tag("h3", counted(len(orders), "order")), listing),
        tag("div", tag("h3", counted(len(specs), "device")), _device_table(operation)),
    )
    return section("orders", "Switching orders", tag("div", columns, class_="pair"), note(" ".join(remarks)))


def _steps(operation: Operation) -> list[int]:
    paths = zip(operation.problem.devices, operation.schedule.positions.T, strict=True)
    return [int(device.moves(path).sum()) for device, path in paths]


def _busiest(steps: list[int], most: int) -> list[int]:
    """In the study's order."""
    return sorted(sorted(range(len(steps)), key=lambda k: -steps[k])[:most])


def _device_table(operation: Operation) -> Html:
    study, steps, rows = operation.study, _steps(operation), []
    specs = study.switched_devices
    for k in _busiest(steps, MAX_DEVICE_ROWS):
        device = operation.problem.devices[k]
        kind = "tap" if device.kind == "tap_changer" else "bank"
        span = f"{number(device.min_position)} to {number(device.min_position + device.count - 1)}"
        used = f"{steps[k]} of {device.max_steps:.0f}" if np.isfinite(device.max_steps) else str(steps[k])
        where = f"{kind}, {location(study, specs[k])}"
        rows.append((device.name, where, span, used, money(steps[k] * device.cost_per_step)))
    if len(steps) > len(rows):
        rows.append((f"{len(steps) - len(rows):,} more", "none moves more", "", "", ""))
    return scrolling(table(("Device", "Where", "Positions", "Steps", "Cost"), rows, "llrrr"), len(rows))


def positions_section(operation: Operation, clock: Clock) -> Html | None:
    devices, steps = operation.problem.devices, _steps(operation)
    if not devices:
        return None
    paths = list(zip(devices, operation.schedule.positions.T, strict=True))
    many = len(devices) > MAX_STEP_PLOTS
    plotted = _busiest(steps, STEP_PLOTS_OF_MANY if many else MAX_STEP_PLOTS)
    plots = tag("div", (_step_plot(*paths[k], steps[k], clock) for k in plotted), class_="multiples")
    remark = "Taps are blue and banks orange. A dot is the position before the first period."
    if not many:
        return section("positions", "Taps and banks", plots, note(remark))
    most = min(MAX_TIMELINE_ROWS, max(MAX_TIMELINE_RUNS // min(max(steps) + 1, len(clock)), MAX_STEP_PLOTS))
    listed = [paths[k] for k in _busiest(steps, most)]
    height = -(-len(listed) // (2 * -(-len(listed) // (2 * TIMELINE_ROWS_A_FIGURE))))  # an even number of figures
    timelines = (_timeline(listed[first : first + height], clock) for first in range(0, len(listed), height))
    which = "every device" if len(listed) == len(devices) else f"the {len(listed)} that move most"
    return section(
        "positions",
        "Taps and banks",
        plots,
        note(
            f"Above, the {len(plotted)} devices that move most; below, {which}, darker for a higher position. {remark}"
        ),
        tag("div", timelines, class_="pair"),
    )


def _step_plot(device: Device, path: Ints, steps: int, clock: Clock) -> Html:
    low, high, colour = device.min_position, device.min_position + device.count - 1, COLOURS[device.kind]
    air = 0.05 * device.count
    chart = Chart.over_time(clock, (low - air, high + air), small=True, whole=True)
    chart.steps(Trace("", path + float(low), colour))
    if device.initial is not None:
        chart.dot(0.0, device.initial + low, colour)
    chart.hover(clock.labels, [Trace("position", path + float(low))])
    return chart.figure(device.name, counted(steps, "step"))


def _timeline(paths: list[tuple[Device, Ints]], clock: Clock) -> Html:
    """A row a device, and in it a box for each stay at a position."""
    left, right, row_height = 112, 480, 15
    x = (left + (right - left) * clock.edges / clock.edges[-1]).round(1).tolist()
    marks = []
    for row, (device, path) in enumerate(paths):
        top = row * row_height
        name = shortened(device.name, 17), tag("title", device.name)
        marks.append(tag("text", name, x=left - 5, y=top + 11, text_anchor="end"))
        starts = np.flatnonzero(np.diff(path, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(path)], strict=True):
            label, width = number(int(path[start]) + device.min_position), x[stop] - x[start]
            shade = {"fill": COLOURS[device.kind], "fill_opacity": 0.1 + 0.6 * path[start] / max(device.count - 1, 1)}
            hint = tag("title", f"{clock.span(start, stop - 1)}: {label}")
            marks.append(tag("rect", hint, x=x[start], y=top, width=width, height=row_height, **shade))
            if width >= 6 * len(label) + 1:
                marks.append(tag("text", label, x=x[start] + width / 2, y=top + 11, class_="position"))
    bottom = len(paths) * row_height
    for hours, label in clock.ticks(6):
        marks.append(tag("text", label, x=float(np.interp(hours, clock.edges, x)), y=bottom + 15, text_anchor="middle"))
    return tag("figure", caption("Positions"), tag("svg", marks, viewBox=f"0 0 500 {bottom + 22}", class_="timeline"))
