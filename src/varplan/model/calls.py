"""Arguments that do not fit a public function are bad input like any other."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, ParamSpec, TypeVar

from varplan.model.errors import Fault, InputError
from varplan.model.spelling import suggestion

FROM_A_NETWORK = "varplan.first_study(network, forecast) makes a study from a network"

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class _CallError(InputError, TypeError):
    """Programs may catch either."""


def public(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """A call that does not fit the function's signature is told what would do."""
    wanted = signature(function)

    @wraps(function)
    def checked(*values: _Arguments.args, **keys: _Arguments.kwargs) -> _Returned:
        try:
            wanted.bind(*values, **keys)
        except TypeError as error:
            faults = _faults(function.__name__, wanted, len(values), keys)
            raise _CallError(faults or Fault("", function.__name__, "", f"{error}; {_usage(wanted)}")) from None
        return function(*values, **keys)

    return checked


def _faults(name: str, wanted: Signature, count: int, keys: dict[str, Any]) -> list[Fault]:
    faults, known, leading = [], wanted.parameters, _names(wanted, Parameter.POSITIONAL_OR_KEYWORD)
    needs_study = f"; {FROM_A_NETWORK}" * ("study" in known)
    if count > len(leading):
        message = f"takes only {', '.join(leading)} by position, not {count} arguments{needs_study}"
        faults.append(Fault("", name, "", message))
    for key in () if _names(wanted, Parameter.VAR_KEYWORD) else keys:
        if key not in known:
            advice = needs_study * (key in ("network", "forecast")) or suggestion(key, known) or f"; {_usage(wanted)}"
            faults.append(Fault("", name, key, f"is no argument of it{advice}"))
    return faults


def _names(wanted: Signature, kind: object) -> list[str]:
    return [name for name, parameter in wanted.parameters.items() if parameter.kind is kind]


def _usage(wanted: Signature) -> str:
    return f"it takes {', '.join(wanted.parameters)}"
