"""What the relaxation's constraints are made of."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Complexes, Floats
from varplan.relaxation.cones import Cones, Kind
from varplan.relaxation.variables import Linear, Variables, scaled, summed


@dataclass(frozen=True, eq=False)
class Rows:
    """matrix @ x + constant lies in cones of one kind and size."""

    kind: Kind
    matrix: Linear
    constant: Floats | float = 0.0  # by row, or period x row
    size: int = 1
    local: bool = False  # the certificate minimises over these rows exactly, and needs no multiplier for them
    by_period: tuple[tuple[Floats, Linear], ...] = ()  # the matrix gains each expression times its period x row factors


def second_order(*components: Linear) -> Linear:
    """Rows of one cone after another, from one expression a component."""
    order = np.arange(len(components) * components[0].shape[0]).reshape(len(components), -1).T.ravel()
    return sp.vstack(components, format="csr")[order]


def piece_flows(v: Variables) -> tuple[Linear, Linear]:
    """Power into each piece at its from end and its to end: the full pi model, in place of eq. 43."""
    pieces = v.pieces
    y_ff, y_ft, y_tf, y_tt = pieces.admittance.conj()
    return (
        scaled(y_ff, pieces.w_from) + scaled(y_ft, pieces.w_across),
        scaled(y_tt, pieces.w_to) + scaled(y_tf, pieces.w_across.conj()),
    )


def current_squares(v: Variables, y_from: Complexes, y_to: Complexes) -> Linear:
    """|y_from V_from + y_to V_to|^2, by piece."""
    pieces = v.pieces
    squares = scaled(np.abs(y_from) ** 2, pieces.w_from) + scaled(np.abs(y_to) ** 2, pieces.w_to)
    return squares + 2 * scaled(y_from * y_to.conj(), pieces.w_across).real


def sent_power(v: Variables) -> Linear:
    """By bus, into its branches."""
    ends = np.r_[v.grid.from_bus[v.pieces.branch], v.grid.to_bus[v.pieces.branch]]
    return summed(ends, v.grid.bus_count, sp.vstack(piece_flows(v), format="csr"))


def stack_rows(families: list[Rows]) -> tuple[Linear, tuple[Cones, ...]]:
    matrix = sp.vstack([rows.matrix for rows in families], format="csr")
    matrix.sum_duplicates()  # scipy would else reorder it on some later use, and change the last bits of answers
    matrix.eliminate_zeros()
    cones: list[Cones] = []
    for rows in families:
        number = rows.matrix.shape[0] // Cones(rows.kind, rows.size, 1).rows_each
        if cones and cones[-1][:2] == (rows.kind, rows.size):
            number += cones.pop().number
        cones.append(Cones(rows.kind, rows.size, number))
    return matrix, tuple(cones)
