"""How a voltage or a flow after an outage changes with the plan, by the adjoint of that outage's power flow.

The gradient is taken in the intact grid's angles and magnitudes, the sources' P and Q, and the positions. In those
an outage changes little but the equations around it, so that all but a few entries are next to nothing.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from varplan.ac.circuit import branch_admittances
from varplan.ac.outages.flow import Flows
from varplan.ac.outages.linear import Factorised, Updated, factorise
from varplan.ac.outages.response import Intact, Losses, value_at
from varplan.model.arrays import Complexes, Floats, Ints
from varplan.model.contingencies import LOW, OVERLOAD
from varplan.model.problem import Steps
from varplan.model.settings import SETTINGS


@np.errstate(all="ignore")
def linearise(
    factorised: Factorised, flows: Flows, kind: Ints, element: Ints, stop: Ints
) -> tuple[Floats, sp.csr_array]:
    """For one limit after each of `flows`: what its excess would gain with these buses stopped, and its gradient."""
    intact, losses, n = factorised.intact, flows.losses, factorised.intact.grid.bus_count
    own, by_position = _of_the_quantity(intact, flows, kind, element)
    jacobians, is_unknown = Updated(factorised, losses), np.tile(factorised.is_free, (len(kind), 1))
    is_unknown[:, factorised.held] = stop != 0
    current = intact.currents_after(losses, flows.voltage)
    multipliers, rest = np.zeros(own.shape), own.copy()
    for refinement in range(SETTINGS.outage.adjoint_steps):
        better = multipliers + jacobians.adjoint(rest * is_unknown, stop != 0)
        left = own - _pulled_back(intact, flows.voltage, current, better, losses)
        helps = (np.abs(left * is_unknown).sum(axis=1) < np.abs(rest * is_unknown).sum(axis=1)) | (refinement == 0)
        multipliers[helps], rest[helps] = better[helps], left[helps]
    is_rough = ~(np.abs(rest * is_unknown).sum(axis=1) <= SETTINGS.outage.adjoint_error * np.abs(own).sum(axis=1))
    for row in np.flatnonzero(is_rough):
        jacobian = intact.circuit_after(losses[np.array([row])]).jacobian(flows.voltage[row])
        with suppress(RuntimeError):
            multipliers[row] = factorise(jacobian, is_unknown[row]).solve(own[row], "T") * is_unknown[row]
            rest[row] = own[row] - jacobian.T @ multipliers[row]

    regulated, at_limits = intact.regulated, multipliers[:, factorised.held]
    extra_q = (intact.net_power_after(losses, flows.voltage) - intact.wanted(losses)).imag[:, regulated]
    unused_q = np.where(stop > 0, losses.room[:, 1], losses.room[:, 0]) - extra_q
    drift = np.abs(flows.voltage[:, regulated]) - intact.vm[regulated]
    gain = np.where(stop == flows.stop, 0.0, np.where(stop, at_limits * unused_q, -rest[:, factorised.held] * drift))

    bus = intact.problem.sources.bus
    by_p, by_q = np.zeros((len(kind), len(bus))), -multipliers[:, n + bus] * intact.regulating
    for row in np.flatnonzero((lost := intact.contingencies.source[losses.outage]) >= 0):
        by_q[row, lost[row]] = -multipliers[row, n + bus[lost[row]]]
        by_p[row, lost[row]] = intact.pick_up(lost[row]) @ multipliers[row, bus] - multipliers[row, bus[lost[row]]]
    by_state = rest + _pulled_back(intact, intact.voltage, intact.circuit.y_bus @ intact.voltage, multipliers)
    by_position += _through_devices(intact, flows, multipliers[:, :n] - 1j * multipliers[:, n:])
    return gain.sum(axis=1), _sparse(intact, np.nan_to_num(np.concatenate([by_state, by_p, by_q, by_position], axis=1)))


def usual_moves(intact: Intact) -> Floats:
    """By entry of a gradient, about how far a solve moves it."""
    problem = intact.problem
    counts = 2 * intact.grid.bus_count, 2 * len(problem.sources), len(problem.devices)
    return np.repeat([SETTINGS.outage.usual_voltage_pu, SETTINGS.local.power_give_pu, 1.0], counts)


def _of_the_quantity(intact: Intact, flows: Flows, kind: Ints, element: Ints) -> tuple[Floats, Floats]:
    """Its gradient in the voltages after the outage, and in the positions."""
    grid, n, rated = intact.grid, intact.grid.bus_count, intact.rated
    gradient, by_position = np.zeros((len(kind), 2 * n)), np.zeros((len(kind), len(intact.positions)))
    rows = np.flatnonzero(kind != OVERLOAD)
    gradient[rows, n + element[rows]] = np.where(kind[rows] == LOW, -1.0, 1.0)
    if not len(rows := np.flatnonzero(kind == OVERLOAD)):
        return gradient, by_position
    end, branch = element[rows] // len(rated), rated[element[rows] % len(rated)]
    here, there = (np.array([grid.from_bus, grid.to_bus])[side, branch] for side in (end, 1 - end))
    near, far = flows.voltage[rows, here], flows.voltage[rows, there]

    def parts(y: Complexes) -> tuple[Complexes, Complexes]:
        return np.abs(near) ** 2 * y[3 * end, branch].conj(), near * (y[1 + end, branch] * far).conj()

    own, across = parts(intact.circuit.branch)
    along = np.exp(-1j * np.angle(own + across))
    allowed = np.where(intact.rating_is_current[branch], intact.ratings[end, branch], 0.0)
    gradient[rows, here] += (1j * across * along).real
    gradient[rows, there] -= (1j * across * along).real
    gradient[rows, n + here] += ((2 * own + across) * along).real / np.abs(near) - allowed
    gradient[rows, n + there] += (across * along).real / np.abs(far)
    for tap in (tap for tap in grid.taps if tap.at in branch):
        slope = np.zeros(intact.circuit.branch.shape, complex)
        slope[:, tap.at] = _slope(intact, tap, is_tap=True)
        by_position[rows, tap.device] += (np.add(*parts(slope)) * along).real
    return gradient, by_position


def _pulled_back(
    intact: Intact, voltage: Complexes, current: Complexes, multipliers: Floats, losses: Losses | None = None
) -> Floats:
    """The multipliers times the Jacobian at these voltages."""
    n = intact.grid.bus_count
    weights = multipliers[:, :n] + 1j * multipliers[:, n:]
    side = weights * voltage.conj()
    back = np.ascontiguousarray((intact.circuit.y_bus.T @ side.T).T)
    if losses is not None:
        losses.subtract_at_ends(back, (losses.admittance * losses.end_voltages(side)[..., None]).sum(axis=2))
    change = (back + (weights * current).conj()) * voltage
    by_magnitude = change.real / np.abs(voltage)
    if (parts := intact.circuit.demand_parts) is not None:
        by_magnitude += (weights.conj() * (parts[0] + 2 * parts[1] * np.abs(voltage))).real * intact.grid.energised
    return np.concatenate([-change.imag, by_magnitude], axis=1)


def _through_devices(intact: Intact, flows: Flows, weights: Complexes) -> Floats:
    """A step changes what a device takes after the outage, but also what it took before, which the plan supplies."""
    grid, after, before = intact.grid, flows.voltage, intact.voltage
    by_position = np.zeros((len(after), len(intact.positions)))
    for bank in grid.banks:
        more = (intact.vm[bank.at] ** 2 - np.abs(after[:, bank.at]) ** 2) * _slope(intact, bank).conj()
        by_position[:, bank.device] += (weights[:, bank.at] * more).real
    for tap in grid.taps:
        ends, slope = [grid.from_bus[tap.at], grid.to_bus[tap.at]], _slope(intact, tap, is_tap=True).reshape(2, 2).T
        is_there = (flows.losses.branches != tap.at).all(axis=1, keepdims=True)
        more = (
            before[ends] * (before[ends] @ slope).conj() - is_there * after[:, ends] * (after[:, ends] @ slope).conj()
        )
        by_position[:, tap.device] += (weights[:, ends] * more).real.sum(axis=1)
    return by_position


def _slope(intact: Intact, steps: Steps, is_tap: bool = False) -> Complexes:
    """Of the admittance, a step."""
    position = intact.positions[steps.device]
    low, high = max(position - 0.5, 0), min(position + 0.5, len(steps.values) - 1)
    values = np.array([value_at(steps, low), value_at(steps, high)])
    values = branch_admittances(values).T if is_tap else values
    return np.asarray((values[1] - values[0]) / max(high - low, 0.5))


def _sparse(intact: Intact, gradient: Floats) -> sp.csr_array:
    """Only the entries that matter. The sums over angles and over magnitudes stay, since those move together."""
    n, effect, most = intact.grid.bus_count, np.abs(gradient) * usual_moves(intact), SETTINGS.outage.row_entries
    least = np.partition(effect, -most, axis=1)[:, -most, None] if effect.shape[1] > most else 0.0
    kept = gradient * (effect > np.maximum(least, SETTINGS.outage.least_effect_pu))
    for part in (slice(0, n), slice(n, 2 * n)):
        dropped = (gradient[:, part] - kept[:, part]).sum(axis=1)
        kept[np.arange(len(kept)), part.start + effect[:, part].argmax(axis=1)] += dropped
    return sp.csr_array(kept)
