"""An invented network of two areas with named generators, and forecasts in operators' forms."""

from datetime import timedelta

import numpy as np

from support.study import LOAD, TIMES, write
from varplan.model.injections import bus_demand_mva
from varplan.operations.first_study.write import write_first_study

HOUR = timedelta(hours=1)
# Area 1 has 20 and 30 MW, area 2 has 50 MW. Zone 7 is bus 12, and zone 8 the rest.
AREAS_CASE = """function mpc = areas
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 11 3 0 0 0 0 1 1 0 110 7 1.1 0.9;
 12 1 20 10 0 0 1 1 0 110 7 1.1 0.9;
 13 2 30 6 0 0 1 1 0 110 8 1.1 0.9;
 21 2 50 5 0 0 2 1 0 110 8 1.1 0.9;
];
mpc.gen = [
 11 0 0 90 -90 1.02 100 1 200 -100;
 13 20 0 20 -20 1.01 100 1 40 0;
 21 30 0 30 -30 1.01 100 1 60 0;
 21 0 0 10 -10 1.01 100 0 25 0;
];
mpc.branch = [
 11 12 0.01 0.05 0 0 0 0 0 0 1 -360 360;
 12 13 0.01 0.05 0 0 0 0 0 0 1 -360 360;
 13 21 0.01 0.05 0 0 0 0 0 0 1 -360 360;
];
mpc.gen_name = {'Tie'; 'Mill_CT'; 'Dam 1'; 'Peaker'};
"""
SHAPE = np.array(LOAD)


def table(header, rows, times=TIMES):
    """`rows` gives one line, or a list of them, from a period's start and its share of the saved load."""
    found = [rows(t, LOAD[t.hour]) for t in times]
    return "\n".join([header, *(line for one in found for line in ([one] if isinstance(one, str) else one))]) + "\n"


def first_study(folder, files, case=AREAS_CASE, day=None):
    paths = [str(write(folder / name, text)) for name, text in files.items()]
    return write_first_study(str(write(folder / "grid.m", case)), paths, folder / "study.toml", day)[0]


def areas_study(folder, keys, **files):
    """The path of a study whose `keys` name the files NAME.csv."""
    write(folder / "grid.m", AREAS_CASE)
    for name, text in files.items():
        write(folder / f"{name}.csv", text)
    return write(folder / "study.toml", f'network = "grid.m"\nloss_price = 80\n{keys}\n')


def total_mw(study):
    return bus_demand_mva(study).real.sum(axis=1)
