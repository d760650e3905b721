"""MATLAB's operators, indexing and a few functions on two-dimensional arrays, within a limit of size."""

from collections.abc import Callable
from math import prod

import numpy as np

from varplan.formats.matpower.syntax import MAX_NUMBERS

Subscript = np.ndarray | None  # None is `:`

CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
UNARY: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "+": np.positive, "-": np.negative, "~": np.logical_not, "!": np.logical_not,
}  # fmt: skip
_OF_ONE_MATRIX: dict[str, Callable[[np.ndarray], object]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "floor": np.floor, "ceil": np.ceil,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "isinf": np.isinf, "isnan": np.isnan, "numel": np.size, "size": np.shape,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "isempty": lambda x: x.size == 0,
    "length": lambda x: max(x.shape) if x.size else 0,
    "sum": lambda x: x.sum(axis=int(len(x) == 1), keepdims=True),
    "find": lambda x: np.flatnonzero(x.T).reshape((1, -1) if len(x) == 1 else (-1, 1)) + 1,
}  # fmt: skip
FUNCTIONS = (*_OF_ONE_MATRIX, "zeros", "ones")


class OperationError(Exception):
    """MATLAB would refuse this too, or it is beyond what is supported."""


def check_size(*shape: float) -> None:
    if not all(size <= MAX_NUMBERS for size in (*shape, prod(shape))):
        raise OperationError(f"this makes a matrix over the limit of {MAX_NUMBERS:,} numbers")


def numbers(value: object) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise OperationError("a number or a matrix of numbers is needed here")
    return value.astype(float, copy=False)


def scalar(value: object) -> float:
    if (matrix := numbers(value)).size != 1:
        raise OperationError("a single number is needed here")
    return float(matrix.item())


def _size_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def combine(operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if operator == "*" and left.shape[1] == len(right) == 1:
        operator = ".*"  # a column times a row, which repeats a row
    scalars = left.size == 1, right.size == 1
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
        raise OperationError(f"matrix algebra is not supported; `.{operator}` works element by element")
    try:
        check_size(*np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise OperationError(f"sizes {_size_text(left.shape)} and {_size_text(right.shape)} do not match") from None
    return np.asarray(_OPERATORS[operator.lstrip(".")](left, right))


def make_range(bounds: list[float]) -> np.ndarray:
    if len(bounds) > 3:
        raise OperationError("a range has two or three parts")
    first, step, last = bounds[0], bounds[1] if len(bounds) == 3 else 1.0, bounds[-1]
    steps = (last - first) / step if step else -1.0
    check_size(max(steps, 0), 1)
    return (first + step * np.arange(int(np.floor(max(steps, -1) + 1e-10)) + 1))[None, :]


def call(name: str, arguments: list[np.ndarray]) -> np.ndarray:
    if name in ("zeros", "ones") and len(arguments) in (1, 2) and sum(a.size for a in arguments) in (1, 2):
        shape = np.maximum(np.resize(np.concatenate([argument.ravel() for argument in arguments]), 2), 0)
        check_size(*shape)
        return np.full(shape.astype(int), float(name == "ones"))
    if name == "size" and len(arguments) == 2 and (axis := scalar(arguments[1])) in (1, 2):
        return np.full((1, 1), float(arguments[0].shape[int(axis) - 1]))
    if name not in _OF_ONE_MATRIX or len(arguments) != 1:
        raise OperationError(f"`{name}` is not supported with these arguments")
    value = np.atleast_2d(np.asarray(_OF_ONE_MATRIX[name](arguments[0])))
    return value if value.dtype == bool else value.astype(float)


def _places(subscript: Subscript, extent: int, may_grow: bool = False) -> np.ndarray:
    if subscript is None:
        return np.arange(extent)
    places = np.flatnonzero(subscript.T) + 1 if subscript.dtype == bool else numbers(subscript).T.ravel()
    if not ((places >= 1) & (places == np.floor(places))).all():
        raise OperationError("an index must be a whole number from 1")
    if (largest := places.max(initial=0)) > extent and not may_grow:
        raise OperationError(f"index {largest:g} is beyond the last one, {extent}")
    check_size(largest, 1)
    return places.astype(int) - 1


def _as_two(matrix: np.ndarray, subscripts: list[Subscript]) -> list[Subscript]:
    if len(subscripts) == 1 and min(matrix.shape) <= 1:
        one = np.ones((1, 1))
        return [one, *subscripts] if len(matrix) == 1 or matrix.shape == (0, 0) else [*subscripts, one]
    if len(subscripts) != 2:
        raise OperationError("a matrix needs a row index and a column index")
    return subscripts


def select(matrix: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
    if len(subscripts) == 1 and subscripts[0] is None:
        return matrix.T.reshape(-1, 1)
    rows, columns = map(_places, _as_two(matrix, subscripts), matrix.shape)
    check_size(len(rows), len(columns))
    return matrix[np.ix_(rows, columns)]


def store(matrix: np.ndarray, subscripts: list[Subscript], value: np.ndarray) -> tuple[np.ndarray, int]:
    """The matrix, changed in place unless it must grow, and how many numbers were written."""
    if (matrix.dtype == object) != (value.dtype == object) and matrix.size:
        raise OperationError("numbers and cells cannot be mixed")
    extents = zip(_as_two(matrix, subscripts), matrix.shape if matrix.size else value.shape, strict=True)
    rows, columns = (_places(subscript, extent, may_grow=True) for subscript, extent in extents)
    part = len(rows), len(columns)
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in part if n != 1]:
        raise OperationError(f"{_size_text(value.shape)} values do not fit into {_size_text(part)} places")
    shape = max(len(matrix), rows.max(initial=-1) + 1), max(matrix.shape[1], columns.max(initial=-1) + 1)
    check_size(*part)
    check_size(*shape)
    written, dtype = prod(part), np.result_type(matrix, value)
    if shape != matrix.shape or dtype != matrix.dtype:
        grown = np.full(shape, "" if value.dtype == object else 0, dtype)
        grown[: len(matrix), : matrix.shape[1]] = matrix
        matrix, written = grown, written + grown.size
    matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(part)
    return matrix, int(written)


def delete(matrix: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
    places = list(map(_places, _as_two(matrix, subscripts), matrix.shape))
    for axis in sorted((0, 1), key=lambda axis: len(subscripts) == 2 and subscripts[axis] is None):
        if len(np.unique(places[1 - axis])) == matrix.shape[1 - axis]:
            return np.delete(matrix, places[axis], axis)
    raise OperationError("only whole rows or whole columns can be deleted")
