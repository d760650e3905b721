"""Day-ahead reactive power planning for AC grids, verified and with a certified optimality gap."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from varplan.model.views import VIEWS as _VIEWS
from varplan.version import __version__ as __version__

if TYPE_CHECKING:
    from varplan.examples import example
    from varplan.formats.forecast import read_forecast
    from varplan.formats.network import read_network
    from varplan.formats.result import read_result
    from varplan.formats.study import read_study
    from varplan.methods.compare import compare
    from varplan.methods.solve import solve
    from varplan.model.errors import InputError
    from varplan.model.forecast import Forecast
    from varplan.model.result import Result
    from varplan.model.study import (
        Capacitor,
        Exchange,
        Generator,
        Hold,
        Limits,
        Load,
        LoadModel,
        Outage,
        Rating,
        Reserve,
        Security,
        Study,
        Svg,
        TapChanger,
        VoltageLimit,
    )
    from varplan.operations.batch import batch
    from varplan.operations.check import check
    from varplan.operations.export import export
    from varplan.operations.first_study.make import first_study
    from varplan.operations.inspect import inspect
    from varplan.operations.reactive_range import reactive_range
    from varplan.operations.replan import replan
    from varplan.report.figures import figures
    from varplan.report.write import write_outputs

__all__ = [
    "Capacitor",
    "Exchange",
    "Forecast",
    "Generator",
    "Hold",
    "InputError",
    "Limits",
    "Load",
    "LoadModel",
    "Outage",
    "Rating",
    "Reserve",
    "Result",
    "Security",
    "Study",
    "Svg",
    "TapChanger",
    "VoltageLimit",
    "batch",
    "check",
    "compare",
    "example",
    "export",
    "figures",
    "first_study",
    "inspect",
    "reactive_range",
    "read_forecast",
    "read_network",
    "read_result",
    "read_study",
    "replan",
    "solve",
    "write_outputs",
]

# Names load on first use, so that a worker or `varplan --help` does not wait for every library.
_NAMES_IN = {
    "model.errors": "InputError",
    "model.forecast": "Forecast",
    "model.result": "Result",
    "model.study": "Capacitor Exchange Generator Hold Limits Load LoadModel Outage Rating Reserve Security "
    "Study Svg TapChanger VoltageLimit",
    "formats.forecast": "read_forecast",
    "formats.network": "read_network",
    "formats.result": "read_result",
    "formats.study": "read_study",
    "methods.compare": "compare",
    "methods.solve": "solve",
    "report.write": "write_outputs",
    "operations.batch": "batch",
    "operations.check": "check",
    "operations.replan": "replan",
    "operations.reactive_range": "reactive_range",
    "operations.export": "export",
    "operations.first_study.make": "first_study",
    "operations.inspect": "inspect",
    "report.figures": "figures",
    "examples": "example",
}

_VIEWS_IN = {
    "formats.given": "read_parts",
    "formats.study_tables": "table_faults",
    "report.display": "study_html result_html check_html comparison_html",
    "report.notebook": "plot_result orders_frame",
}


def _on_first_use(module: str, name: str) -> Any:
    return lambda *arguments: getattr(import_module(f"varplan.{module}"), name)(*arguments)


_VIEWS.update({name: _on_first_use(module, name) for module, names in _VIEWS_IN.items() for name in names.split()})


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names.split():
            return getattr(import_module(f"varplan.{module}"), name)
    raise AttributeError(f"module 'varplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
