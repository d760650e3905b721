"""The network diagram: its frame, and the data from which report.js draws it."""

import json
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.network import Network
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.spelling import counted
from varplan.model.study import Study
from varplan.report.charts import round_ticks
from varplan.report.devices import device_buses
from varplan.report.layout import branch_ends, bus_points
from varplan.report.markup import Content, Html, note, section, tag
from varplan.report.operation import Operation
from varplan.report.wording import Clock

WIDTH, MAX_HEIGHT, BORDER = 1000, 700, 45
MAX_VALUES = 2_500_000  # in the page, at under 3 bytes each: one a bus, and three a branch
MAX_BUSES = 100_000
# Each colour from this loading in percent. They grow darker, so that they keep their order in grey too.
LOADING_COLOURS = ((0, "#b4bdc6"), (50, "#f2b950"), (75, "#e8762c"), (90, "#c62828"), (100.05, "#5c0a4a"))
NO_RATING = 65_535
MANY_BUSES, OUTLIERS = 500, 0.005  # among so many, this share at each end must not use up the scale of colours
VOLTAGE_UNIT_PU = 1e-4
VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
BUTTONS = {"zoom-in": "+", "zoom-out": "−", "zoom-reset": "Fit"}
# Outlines about the origin.
SYMBOLS = {
    "tap_changer": ("tap changer", "M0-8 8 0 0 8-8 0z"),
    "capacitor": ("capacitor or reactor bank", "M-6-6h12v12H-6z"),
    "svg": ("SVG", "M0-8 7 5H-7z"),
    "generator": ("generator or infeed", "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0M-4 0q2-5 4 0t4 0"),
}
BRANCH_FINDINGS, BUS_FINDINGS = (
    ("rating", "angle", "outage_vm_min", "outage_vm_max", "outage_rating", "outage_unsolved"),
    ("vm_", "active_", "reactive_", "island"),
)
MAX_MARKED_GENERATORS = 60  # of the network's own; more would hide the devices


def network_section(
    study: Study, problem: Problem, clock: Clock, operation: Operation | None, diagnosis: Sequence[Finding]
) -> Html:
    network = study.network
    size = f"{counted(network.own_bus_count, 'bus')}, {counted(len(network.branches), 'branch')}."
    if len(network.buses) > MAX_BUSES:
        return section("network", "Network", note(size, " That is too many to draw."))
    markers = _markers(study, problem)
    data = _drawing(network) | {"markers": markers, "symbols": {k: v[1] for k, v in SYMBOLS.items()}}
    controls = []
    if operation is None:
        data |= _trouble(network, markers, diagnosis)
    if operation is not None and operation.shown_buses.any():
        peak = int(problem.demand.real.sum(axis=1).argmax())
        a_period = len(network.buses) + 3 * len(network.branches) + len(problem.sources) + len(problem.devices)
        most = max(MAX_VALUES // a_period, 2)
        periods = sorted({peak, *np.linspace(0, len(clock) - 1, min(most, len(clock))).round().astype(int).tolist()})
        data |= _states(operation, clock, periods)
        controls = [
            tag("label", "Period", for_="period"),
            tag("input", type="range", id="period", min=0, max=len(periods) - 1, value=periods.index(peak)),
            tag("output", id="period-name"),
            _colour_bar(*data["range"]),
        ]
        if len(periods) < len(clock):
            size += f" To keep the file small, the diagram has {len(periods)} of the {len(clock)} periods."
    buttons = [tag("button", text, id=key, title=key.replace("-", " ")) for key, text in BUTTONS.items()]
    finder = tag("input", type="search", id="find", placeholder="Find a bus", aria_label="Find a bus by id or name")
    drawing = tag("svg", id="diagram", viewBox=f"0 0 {WIDTH} {data['height']}", role="img", aria_label="Network")
    return section(
        "network",
        "Network",
        tag("div", controls, class_="controls"),
        tag(
            "div",
            drawing,
            tag("div", finder, buttons, class_="zoom"),
            tag("div", id="tip", hidden=""),
            class_="diagram",
        ),
        _keys(data),
        note(size, tag("span", " Point for values; double-click or Ctrl+wheel to zoom; drag to pan.", class_="screen")),
        tag("noscript", note("The diagram needs JavaScript.")),
        tag("script", _script_json(data), type="application/json", id="diagram-data"),
    )


def _script_json(data: dict[str, Any]) -> Html:
    """Without a "<", no name can end the script element."""
    return Html(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def _drawing(network: Network) -> dict[str, Any]:
    points = bus_points(network)
    x, y = points.real - points.real.min(), points.imag.max() - points.imag
    tallest = min(MAX_HEIGHT, 240 + 40 * np.sqrt(len(points)))
    scale = min((WIDTH - 4 * BORDER) / (x.max() or 1e-9), (tallest - 2 * BORDER) / (y.max() or 1e-9))
    height = round(max(y.max() * scale + 2 * BORDER, 160))
    return {
        "width": WIDTH,
        "height": height,
        "x": (WIDTH / 2 + (x - x.max() / 2) * scale).round(2).tolist(),
        "y": (height / 2 + (y - y.max() / 2) * scale).round(2).tolist(),
        "ids": [None if bus.internal else bus.id for bus in network.buses],
        "names": {k: bus.name for k, bus in enumerate(network.buses) if bus.name not in ("", bus.id)},
        "ends": branch_ends(network).ravel().tolist(),
        "branches": list(network.branch_by_id),
        "open": _open_branches(network),
    }


def _open_branches(network: Network) -> list[int]:
    """Those out of service, and those open at one end, where the model has added a bus that nothing else touches."""
    ends = branch_ends(network)
    uses = np.r_[ends.ravel(), [network.bus_index[source.bus] for source in network.sources]].astype(int)
    loose = (np.bincount(uses, minlength=len(network.buses)) == 1) & [bus.internal for bus in network.buses]
    return [
        row for row, open_end in enumerate(loose[ends].any(axis=1)) if open_end or not network.branches[row].in_service
    ]


def _markers(study: Study, problem: Problem) -> list[dict[str, Any]]:
    """`column` is the marker's place among the devices or the sources."""
    sources = problem.sources
    markers = [
        {"kind": device.kind, "name": device.name, "buses": device_buses(study, spec), "column": k}
        for k, (device, spec) in enumerate(zip(problem.devices, study.switched_devices, strict=True))
    ]
    few_generators = len(study.network.sources) <= MAX_MARKED_GENERATORS
    for k, (name, kind, bus) in enumerate(zip(sources.names, sources.kinds, sources.bus.tolist(), strict=True)):
        if few_generators or kind in ("svg", "svc", "dg", "grid"):
            symbol = "svg" if kind in ("svg", "svc") else "generator"
            markers.append({"kind": symbol, "name": name, "buses": [bus], "column": k})
    return markers


def _trouble(network: Network, markers: list[dict[str, Any]], diagnosis: Sequence[Finding]) -> dict[str, Any]:
    """The buses and branches that the diagnosis names, in the form of a single period."""
    buses, branches = set(), set()
    for finding in diagnosis:
        if finding.kind in BRANCH_FINDINGS:
            branches.add(finding.element)
        elif finding.kind.startswith(BUS_FINDINGS):
            buses.add(network.bus_index.get(finding.element))
        else:
            buses.update(marker["buses"][0] for marker in markers if marker["name"] == finding.element)
    rows = [row for row, branch in enumerate(network.branches) if branch.id in branches]
    return {"beyond": [sorted(bus for bus in buses if bus is not None)], "heavy": [rows]}


def _states(operation: Operation, clock: Clock, periods: list[int]) -> dict[str, Any]:
    vm, (low, high) = operation.vm_pu, operation.vm_limits_pu
    shown = vm[:, operation.shown_buses]
    beyond = operation.shown_buses & (
        (vm < low - SETTINGS.tolerance.near_voltage_pu) | (vm > high + SETTINGS.tolerance.near_voltage_pu)
    )
    first_positions = np.array([device.min_position for device in operation.problem.devices], int)
    in_service = np.array([branch.in_service for branch in operation.study.network.branches], bool)
    tail = OUTLIERS * (shown.shape[1] > MANY_BUSES)
    loading, entering_mw = operation.flows.loading_percent[periods], operation.flows.from_mva.real[periods]

    def places(mask: np.ndarray) -> list[list[int]]:
        return [np.flatnonzero(mask[period]).tolist() for period in periods]

    return {
        "periods": [clock.span(period, period) for period in periods],
        "colours": VIRIDIS,
        "range": (np.nanquantile(shown, [tail, 1 - tail]) + [-1e-3, 1e-3]).tolist(),
        "unit": VOLTAGE_UNIT_PU,
        "vm": _packed(np.clip(np.nan_to_num(vm[periods]) / VOLTAGE_UNIT_PU, 0, 65_535).round(), "<u2"),
        "positions": _packed(operation.schedule.positions[periods] + first_positions, "<i2"),
        "mvar": _packed(operation.power_mva.imag[periods], "<f4"),
        "beyond": places(beyond),
        "loading": _packed(np.nan_to_num((10 * loading).clip(0, NO_RATING - 1).round(), nan=NO_RATING), "<u2"),
        "loadingColours": LOADING_COLOURS if np.isfinite(loading).any() else LOADING_COLOURS[:1],
        "mw": _packed(entering_mw, "<f4"),
        "widestMw": float(np.quantile(np.abs(entering_mw), 0.99)) if entering_mw.size else 0.0,
        "out": places(np.isnan(operation.used_share) & in_service),
    }


def _packed(values: Floats, dtype: str) -> str:
    return b64encode(values.astype(dtype).tobytes()).decode()


def _colour_bar(low: float, high: float) -> Html:
    stops = [tag("stop", offset=k / (len(VIRIDIS) - 1), stop_color=colour) for k, colour in enumerate(VIRIDIS)]
    labels = [
        tag("text", text, x=100 + 260 * (value - low) / (high - low), y=28, text_anchor="middle")
        for value, text in round_ticks(low, high, 6)
    ]
    bar = tag("rect", x=100, y=2, width=260, height=12, fill="url(#voltage-colours)")
    gradient = tag("linearGradient", stops, id="voltage-colours")
    return tag("svg", gradient, tag("text", "Voltage, p.u.", y=13), bar, labels, viewBox="0 0 380 32", class_="scale")


def _keys(data: dict[str, Any]) -> Html:
    marked = {marker["kind"] for marker in data["markers"]}
    keys = [(label, f"marker {kind}", path) for kind, (label, path) in SYMBOLS.items() if kind in marked]
    if data["open"] or any(data.get("out", ())):
        keys.append(("open or dead branch", "open", "M-9 0H9"))
    beyond = "voltage beyond its limit" if "periods" in data else "place named in the diagnosis"
    if any(data.get("heavy", ())):
        keys.append(("branch named in the diagnosis", "heavy", "M-9 0H9"))
    if any(data.get("beyond", ())):
        keys.append((beyond, "beyond", "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0"))
    icons = (
        tag("span", tag("svg", tag("path", d=path, class_=style), viewBox="-10 -10 20 20"), label)
        for label, style, path in keys
    )
    return tag("div", icons, _loading_keys(data.get("loadingColours", ())), class_="keys")


def _loading_keys(colours: Sequence[tuple[float, str]]) -> Content:
    if len(colours) < 2:
        return tag("span", "A wider branch carries more MW; none has a rating.") if colours else None
    labels = [f"under {colours[1][0]:.0f}%", *(f"from {start:.0f}%" for start, _ in colours[1:-1]), "overloaded"]
    lines = (tag("i", style=f"border-top:4px solid {colour}") for _, colour in colours)
    keys = (tag("span", line, label) for line, label in zip(lines, labels, strict=True))
    return tag("div", tag("span", "Loading:"), keys, tag("span", "A wider branch carries more MW."), class_="keys row")
