"""A four-bus network, and studies and forecasts for it."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from varplan import Forecast, InputError, Study
from varplan.model.network import Branch, Bus, Load, Network, PiModel, ShuntTable, Source, TapTable

CASE = """function mpc = four
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
 2 1 2 1 0 0 1 1 0 20 1 1.1 0.9;
 3 1 3 1 0 0.8 1 1 0 20 1 1.05 0.95;
 14 1 5 2 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 30 -30 1.02 10 1 50 0];
mpc.branch = [
 1 2 0.002 0.04 0 0 0 0 0.98 0 1 -360 360;
 2 3 0.01 0.02 0 0 0 0 0 0 1 -360 360;
 3 14 0.01 0.02 0 0 0 0 0 0 1 -360 360;
];
"""
HEAD = 'format = 1\nnetwork = "four.m"\nforecast = "day.csv"\nloss_price = 80\n'
MIDNIGHT = datetime(2026, 6, 15)
TIMES = tuple(MIDNIGHT + timedelta(hours=hour) for hour in range(24))
LOAD = [round(0.5 + 0.02 * hour, 2) for hour in range(24)]
CLEAN = "time,load\n" + "".join(f"{t.isoformat()},{v}\n" for t, v in zip(TIMES, LOAD, strict=True))


def write(path: Path, content: str | bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def study_file(folder: Path, tables: str = "", forecast: str = CLEAN, head: str = HEAD) -> Path:
    write(folder / "four.m", CASE)
    write(folder / "day.csv", forecast)
    return write(folder / "study.toml", head + tables)


def refusal(read, *args, **keywords) -> InputError:
    with pytest.raises(InputError) as caught:
        read(*args, **keywords)
    return caught.value


def hourly(**columns) -> Forecast:
    return Forecast(TIMES, np.ones(24), {name: np.full(24, float(value)) for name, value in columns.items()})


def substation() -> Network:
    """Two transformers in parallel, a switched shunt and a static generator with fixed Q."""
    pi = PiModel(0.002, 0.08)
    steps = tuple(pi._replace(ratio=1 + 0.0125 * position) for position in range(-4, 5))
    return Network(
        base_mva=10.0,
        buses=(Bus("hv", slack=True), Bus("mv", aliases=("mv2",)), Bus("end")),
        branches=(
            Branch("trafo:0", "hv", "mv", pi, is_transformer=True),
            Branch("trafo:1", "hv", "mv2", pi, is_transformer=True),
            Branch("line:0", "mv", "end", PiModel(0.02, 0.03)),
        ),
        loads=(Load("load:0", "end", 3.0, 1.0, "Mill"), Load("load:1", "end", 1.0, 0.2, "Farm")),
        sources=(
            Source("ext_grid:0", "hv", kind="grid", vm_pu=1.0, fixed_voltage=True),
            Source("sgen:0", "end", 1.0, name="Roof", kind="static", q_min_mvar=0, q_max_mvar=0, s_max_mva=2),
        ),
        tap_tables=tuple(TapTable(key, -4, 0, {key: steps}) for key in ("trafo:0", "trafo:1")),
        shunt_tables=(ShuntTable("shunt:0", "end", 0, 1, (0.0, 0.3, 0.9), (0.0, 0.0, 0.0)),),
        format="pandapower",
    )


def in_memory(**changes) -> Study:
    return replace(Study(substation(), hourly(load=1, pv=0.5), loss_price=80.0), **changes)
