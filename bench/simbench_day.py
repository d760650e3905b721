"""A SimBench day planned by varplan, beside pandapower's tap controller in a time series.

Both have the same profiles, taps, starting positions and prices, and static generators keep their Q. Every row is
measured alike, from a pandapower time series; in varplan's, the taps follow the plan.
"""

import copy
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import simbench
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from bench.markdown import figure, money, table
from varplan.methods.solve import solve
from varplan.model.study import Study, TapChanger
from varplan.operations.first_study.write import write_first_study

CODES = ("1-MV-rural--0-sw", "1-HV-mixed--0-sw")
DAY = date(2016, 6, 15)
TOLERANCE_PU = 1e-6
_LOGGED = (("res_bus", "vm_pu"), ("res_line", "pl_mw"), ("res_trafo", "pl_mw"), ("trafo", "tap_pos"))
_HEADINGS = (
    *("grid", "taps set by", "loss, MWh", "tap moves", "cost", "gap", "voltage violations", "highest voltage"),
    "seconds",
)


@dataclass(frozen=True)
class Day:
    """Tables of a time series, with periods down."""

    vm_pu: pd.DataFrame
    loss_mw: pd.Series
    tap_pos: pd.DataFrame
    seconds: float


def _net_for_the_day(code: str) -> pandapowerNet:
    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"  # as loaded, the taps do nothing
    for name, profiles in net.profiles.items():
        net.profiles[name] = profiles[[text.startswith(f"{DAY:%d.%m.%Y}") for text in profiles.time]]
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    simbench.apply_const_controllers(net, {key: frame.reset_index(drop=True) for key, frame in values.items()})
    return net


def _time_series(net: pandapowerNet, periods: int, add_control: Callable[[pandapowerNet], None]) -> Day:
    net = copy.deepcopy(net)
    add_control(net)
    writer = OutputWriter(net, range(periods), output_path=None, log_variables=list(_LOGGED))
    started = time.perf_counter()
    run_timeseries(net, range(periods), verbose=False, numba=find_spec("numba") is not None)
    seconds = time.perf_counter() - started
    vm_pu, line_loss, trafo_loss, tap_pos = (writer.output[".".join(key)] for key in _LOGGED)
    return Day(vm_pu, line_loss.sum(axis=1) + trafo_loss.sum(axis=1), tap_pos, seconds)


def _transformers(tap: TapChanger) -> list[int]:
    return [int(element.removeprefix("trafo:")) for element in tap.element]


def _controllers(setpoints_pu: pd.Series) -> Callable[[pandapowerNet], None]:
    """pandapower's own dead band: half a step each way. Parallel transformers see one voltage, so they move as one."""

    def add(net: pandapowerNet) -> None:
        for index, setpoint in setpoints_pu.items():
            DiscreteTapControl.from_tap_step_percent(net, int(index), float(setpoint), side="lv")

    return add


def _following(study: Study, positions: pd.DataFrame) -> Callable[[pandapowerNet], None]:
    paths = {index: positions[tap.name].to_numpy(float) for tap in study.tap_changers for index in _transformers(tap)}

    def add(net: pandapowerNet) -> None:
        ConstControl(net, "trafo", "tap_pos", list(paths), list(paths), DFData(pd.DataFrame(paths)))

    return add


def _cells(study: Study, net: pandapowerNet, day: Day, seconds: float, gap: float | None = None) -> list[str]:
    loss_mwh = float(day.loss_mw.to_numpy() @ study.forecast.hours)
    moves = [
        int(np.abs(np.diff(day.tap_pos[_transformers(tap)[0]], prepend=tap.initial_position)).sum())
        for tap in study.tap_changers
    ]
    switching = sum(count * tap.cost_per_step for count, tap in zip(moves, study.tap_changers, strict=True))
    beyond = (day.vm_pu > net.bus.max_vm_pu + TOLERANCE_PU) | (day.vm_pu < net.bus.min_vm_pu - TOLERANCE_PU)
    return [
        f"{loss_mwh:.3f}",
        str(sum(moves)),
        money(loss_mwh * (study.loss_price or 0.0) + switching),
        figure(gap, ".2%"),
        str(int(beyond.to_numpy().sum())),
        f"{day.vm_pu.max().max():.4f}",
        f"{seconds:.1f}",
    ]


def _rows(code: str, scratch: Path) -> list[list[str]]:
    study, _ = write_first_study(f"simbench:{code}", None, scratch / f"{code}.toml", DAY)
    net, periods = _net_for_the_day(code), len(study.forecast)
    controls = {
        "nobody (as saved)": lambda _: None,
        "controller, SimBench's setpoint": _controllers(net.trafo.autoTapSetp),
    }
    started = time.perf_counter()
    result = solve(study)
    seconds = time.perf_counter() - started
    plan_cells = [result.status, *["–"] * 5, f"{seconds:.1f}"]
    if result.cost is not None:
        planned = _time_series(net, periods, _following(study, result.positions))
        plan_cells = _cells(study, net, planned, seconds, result.gap)
        controls["controller, the plan's mean voltage"] = _controllers(net.trafo.lv_bus.map(planned.vm_pu.mean()))
    days = {label: _time_series(net, periods, control) for label, control in controls.items()}
    rows = [[code, label, *_cells(study, net, day, day.seconds)] for label, day in days.items()]
    return [*rows, [code, "varplan", *plan_cells]]


def run() -> str:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # simbench's and pandapower's use of pandas
        rows = [row for code in CODES for row in _rows(code, Path(scratch))]
    note = (
        f"{DAY:%d %B %Y} in quarter-hours, at the prices that `varplan init` writes. Parallel transformers count as "
        "one tap. A violation is one bus in one period. The second controller has hindsight: its setpoint is the mean "
        "voltage that the plan gives its bus. Times leave out loading the grid; pandapower ran "
        f"{'with' if find_spec('numba') else 'without'} numba."
    )
    return f"{table(_HEADINGS, rows)}\n\n{note}"
