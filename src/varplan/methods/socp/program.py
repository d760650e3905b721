"""A mixed-integer second-order cone program, written once and handed to either solver."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from math import hypot, inf

Values = Mapping[Hashable, float]  # by variable; one that is missing is zero


class Affine:
    """A constant plus multiples of variables."""

    __array_ufunc__ = None  # so that a numpy number on the left defers to this class
    __slots__ = ("constant", "terms")

    def __init__(self, constant: float = 0.0, terms: Values | None = None) -> None:
        self.constant, self.terms = float(constant), terms or {}

    def __add__(self, other: "Affine | float") -> "Affine":
        return total((self, other if isinstance(other, Affine) else Affine(other)))

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> "Affine":
        terms = {key: float(factor) * weight for key, weight in self.terms.items()} if factor else {}
        return Affine(factor * self.constant, terms)

    def value(self, values: Values) -> float:
        return self.constant + sum(weight * values.get(key, 0.0) for key, weight in self.terms.items())


def total(parts: Iterable[Affine]) -> Affine:
    constant = 0.0
    terms: dict[Hashable, float] = {}
    for part in parts:
        constant += part.constant
        for key, weight in part.terms.items():
            terms[key] = terms.get(key, 0.0) + weight
    return Affine(constant, terms)


@dataclass
class Program:
    """Variables go by keys, so that a solution of one program can start another."""

    bounds: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    binaries: set[Hashable] = field(default_factory=set)
    fixed: dict[Hashable, float] = field(default_factory=dict)
    rows: list[tuple[Affine, float, float]] = field(default_factory=list)
    cones: list[tuple[Affine, Affine, Affine, Affine]] = field(default_factory=list)
    costs: list[Affine] = field(default_factory=list)

    def variable(self, key: Hashable, low: float = -inf, high: float = inf, binary: bool = False) -> Affine:
        if low == high:
            self.fixed[key] = float(low)
            return Affine(low)
        self.bounds[key] = float(low), float(high)
        if binary:
            self.binaries.add(key)
        return Affine(0.0, {key: 1.0})

    def limit(self, expression: Affine, low: float = -inf, high: float = inf) -> None:
        if expression.terms or not low - 1e-9 <= expression.constant <= high + 1e-9:
            self.rows.append((expression, float(low), float(high)))

    def equate(self, left: Affine, right: Affine) -> None:
        self.limit(left - right, 0.0, 0.0)

    def cone(self, p: Affine, q: Affine, a: Affine, b: Affine) -> None:
        """p² + q² <= a b, with a and b not negative."""
        self.cones.append((p, q, a, b))

    def add_tangents(self, values: Values) -> None:
        """Planes that touch the cones where `values` does. They cut off no solution."""
        for p, q, a, b in self.cones:
            parts = a - b, 2 * p, 2 * q
            point = [part.value(values) for part in parts]
            if (size := hypot(*point)) > 0.99 * (a + b).value(values) > 0:
                self.limit(a + b - total(x / size * part for x, part in zip(point, parts, strict=True)), low=0)
