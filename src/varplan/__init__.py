"""Day-ahead reactive power planning for AC grids, verified and with a certified optimality gap."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
        Generator,
        Hold,
        Limits,
        Outage,
        Rating,
        Study,
        Svg,
        TapChanger,
        VoltageLimit,
    )
    from varplan.operations.check import check
    from varplan.operations.replan import replan
    from varplan.report.batch import batch
    from varplan.report.write import write_outputs

__version__ = "0.1.0"

__all__ = [
    "Capacitor",
    "Forecast",
    "Generator",
    "Hold",
    "InputError",
    "Limits",
    "Outage",
    "Rating",
    "Result",
    "Study",
    "Svg",
    "TapChanger",
    "VoltageLimit",
    "batch",
    "check",
    "compare",
    "read_forecast",
    "read_network",
    "read_result",
    "read_study",
    "replan",
    "solve",
    "write_outputs",
]

# Names load on first use, so that a worker or `varplan --help` does not wait for every library.
_MODULE_OF = {
    "Capacitor": "model.study",
    "Forecast": "model.forecast",
    "Generator": "model.study",
    "Hold": "model.study",
    "InputError": "model.errors",
    "Limits": "model.study",
    "Outage": "model.study",
    "Rating": "model.study",
    "Result": "model.result",
    "Study": "model.study",
    "Svg": "model.study",
    "TapChanger": "model.study",
    "VoltageLimit": "model.study",
    "batch": "report.batch",
    "check": "operations.check",
    "compare": "methods.compare",
    "read_forecast": "formats.forecast",
    "read_network": "formats.network",
    "read_result": "formats.result",
    "read_study": "formats.study",
    "replan": "operations.replan",
    "solve": "methods.solve",
    "write_outputs": "report.write",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'varplan' has no attribute {name!r}")
    return getattr(import_module(f"varplan.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
