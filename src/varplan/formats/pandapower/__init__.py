"""pandapower nets and SimBench grids. Files are parsed here, so nothing that they name is imported or run."""

from varplan.formats.pandapower.profiles import simbench_forecast
from varplan.formats.pandapower.reader import read_pandapower

__all__ = ["read_pandapower", "simbench_forecast"]
