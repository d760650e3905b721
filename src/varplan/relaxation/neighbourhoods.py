"""The part of a period's relaxation that lies around one device."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import R, X
from varplan.model.settings import SETTINGS
from varplan.relaxation.cones import Cones, Kind
from varplan.relaxation.conic import Conic
from varplan.relaxation.program import Relaxation
from varplan.relaxation.rows import second_order
from varplan.relaxation.variables import Linear, Variables, scaled


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """At every AC solution x of the period, matrix @ (x, 1) lies in the cones."""

    matrix: Linear
    cones: tuple[Cones, ...]
    rows: Ints  # their numbers; the program's own come first


class Neighbourhoods:
    """They draw on the program's rows, its columns' lower bounds, and the 2 x 2 minors of W."""

    def __init__(self, relaxation: Relaxation, period: int, program: Conic) -> None:
        self._variables = v = relaxation.variables
        floored, minors = np.flatnonzero(np.isfinite(program.lower) & ~program.fixed), _minors(v)
        matrix = sp.vstack([program.matrix, v.column(floored), minors], format="csr")
        constant = np.r_[program.constant, -program.lower[floored], np.zeros(minors.shape[0])]
        self._cones = (*program.cones, Cones(Kind.NONNEGATIVE, 1, len(floored)))
        self._cones += (Cones(Kind.SECOND_ORDER, 4, len(v.pair_keys)),)
        self._family = np.repeat(np.arange(len(self._cones)), [cone.number for cone in self._cones])
        self._cone = np.repeat(np.arange(len(self._family)), np.array([c.rows_each for c in self._cones])[self._family])
        self._matrix = sp.hstack([matrix, np.nan_to_num(constant, posinf=0.0)[:, None]], format="csr")
        self._uses = sp.csr_array((np.ones(len(constant)), (self._cone, np.arange(len(constant))))) @ abs(matrix)
        # Noise in the multipliers would void a certificate over a column without bounds.
        is_unbounded = np.isinf(relaxation.box(period)).any(axis=0)
        self._is_usable = (np.bincount(self._cone, ~np.isfinite(constant)) == 0) & (self._uses @ is_unbounded == 0)
        self._buses = _buses_of_columns(v)
        impedance = np.hypot(v.grid.pi[:, R], v.grid.pi[:, X])
        length = 1 + SETTINGS.disjunction.length_by_impedance * impedance / np.median(
            impedance if len(impedance) else 1
        )
        pairs, first = np.unique([v.grid.from_bus, v.grid.to_bus], axis=1, return_index=True)
        self._lengths = sp.csr_array((length[first], pairs.astype(np.int32)), shape=(v.grid.bus_count,) * 2)

    def around(self, own: Bools, bus_count: int) -> Neighbourhood:
        """The balances of so many buses nearest to a device's `own` columns, and all rows among what those use."""
        v, uses, buses = self._variables, self._uses, self._buses
        at = np.flatnonzero(own @ buses)
        distance = dijkstra(self._lengths, directed=False, indices=at, min_only=True) if len(at) else np.zeros(0)
        inner = np.isin(np.arange(v.grid.bus_count), np.argsort(distance, kind="stable")[: max(bus_count, len(at))])
        is_near, has_bus = buses @ inner > 0, np.diff(buses.indptr) > 0
        reached = inner | (self._lengths @ inner + inner @ self._lengths > 0)
        is_near[np.r_[v.diagonal, v.apart, v.imaginary]] = True
        is_near &= buses @ ~reached == 0
        chosen = self._is_usable & (uses @ (has_bus & ~is_near) == 0) & (uses @ (is_near & ~own) > 0)
        is_used = (chosen @ uses > 0) & ~has_bus
        chosen |= self._is_usable & (uses @ ~is_used == 0) & (uses @ is_used > 0)
        counts = np.bincount(self._family[chosen], minlength=len(self._cones)).tolist()
        cones = tuple(cone._replace(number=count) for cone, count in zip(self._cones, counts, strict=True) if count)
        rows = np.flatnonzero(chosen[self._cone])
        return Neighbourhood(self._matrix[rows], cones, rows)


def _minors(v: Variables) -> Linear:
    """A neighbourhood's edge cuts through cliques, and these hold the pairs that it keeps."""
    a, b = np.divmod(v.pair_keys, v.node_count)
    impedance: Floats = np.ones(len(a))
    ends = np.sort(v.node[np.array([v.grid.from_bus, v.grid.to_bus])], axis=0)
    apart = ends[0] != ends[1]
    at = np.searchsorted(v.pair_keys, (ends[0] * v.node_count + ends[1])[apart])
    np.minimum.at(impedance, at, np.hypot(v.grid.pi[:, R], v.grid.pi[:, X])[apart])
    square, drop = v.column(v.diagonal[b]), scaled(2 / impedance, v.column(v.apart))
    mixed = scaled(2 * impedance**-0.5, v.node_entries(a, b) - square)
    return second_order(square + drop, square - drop, mixed.real, mixed.imag)


def _buses_of_columns(v: Variables) -> Linear:
    """Column x bus. Slacks and the like have none."""
    ends = v.node_bus[np.array(np.divmod(v.pair_keys, v.node_count))]
    places = [(v.diagonal, v.node_bus), (v.apart, ends), (v.imaginary, ends)]
    places += [(columns, v.problem.sources.bus) for columns in (v.p, v.q)]
    for parts in (v.tap_parts, v.bank_parts):
        places += [(columns, parts.buses) for columns in (*parts.columns, v.share_column[parts.share])]
    for steps in (*v.grid.injections, *v.grid.voltage_taps):
        places.append((v.share_column[v.shares_of(steps.device)], np.array(steps.at)))
    places += [(columns, j.bus[:, None]) for j, columns in zip(v.junctions, v.products, strict=True)]
    column, bus = (np.concatenate(side, None) for side in zip(*(np.broadcast_arrays(*p) for p in places), strict=True))
    return sp.csr_array((np.ones(len(column)), (column, bus)), shape=(v.count, v.grid.bus_count))
