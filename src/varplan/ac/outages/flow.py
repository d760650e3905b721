"""The power flow after many outages at once: steps on the intact Jacobian, and Newton's method where those fail."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from varplan.ac.circuit import Circuit
from varplan.ac.outages.linear import Factorised, Updated, factorise
from varplan.ac.outages.response import Intact, Losses
from varplan.ac.powerflow import newton, phasors
from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Flows:
    """By outage first."""

    losses: Losses
    voltage: Complexes  # x bus; NaN where there is no solution
    stop: Ints  # x regulated bus: 1 at its upper Q limit, -1 at its lower, 0 while it holds its voltage

    def __getitem__(self, chosen: Ints | Bools) -> "Flows":
        return Flows(self.losses[chosen], self.voltage[chosen], self.stop[chosen])

    @property
    def is_solved(self) -> Bools:
        return ~np.isnan(self.voltage[:, 0])


def joined_flows(parts: Sequence[Flows], intact: Intact) -> Flows:
    losses = intact.losses(np.concatenate([part.losses.outage for part in parts]))
    return Flows(
        losses, np.concatenate([part.voltage for part in parts]), np.concatenate([part.stop for part in parts])
    )


class OutageFlow:
    def __init__(self, intact: Intact) -> None:
        self.intact, self.factorised = intact, None
        with suppress(RuntimeError):
            self.factorised = Factorised(intact)

    def batches(self, outages: Ints, settled_pu: float = SETTINGS.outage.settled_pu) -> Iterator[Flows]:
        size = max(SETTINGS.outage.batch_entries // self.intact.grid.bus_count, 8)
        for first in range(0, len(outages), size):
            flows = self.quickly(self.intact.losses(outages[first : first + size]), settled_pu)
            for k in np.flatnonzero(~flows.is_solved):
                if found := by_newton(self.intact, flows.losses[np.array([k])]):
                    flows.voltage[k], flows.stop[k] = found
            yield flows

    @np.errstate(all="ignore")
    def quickly(self, losses: Losses, settled_pu: float = SETTINGS.outage.settled_pu) -> Flows:
        """Each step solves the linearised power flow, Q limits included. It ends on the exact equations."""
        intact, count, n = self.intact, len(losses), self.intact.grid.bus_count
        flows = Flows(losses, np.full((count, n), np.nan, complex), np.zeros((count, len(intact.regulated)), int))
        if self.factorised is None:
            return flows
        jacobians, wanted, regulated = Updated(self.factorised, losses), intact.wanted(losses), intact.regulated
        voltage, vm = np.tile(intact.voltage, (count, 1)), np.tile(intact.vm, (count, 1))
        live, stop, last = np.arange(count), 1 * (losses.room[:, 0] >= losses.room[:, 1]), np.full(count, np.inf)
        for iteration in range(SETTINGS.outage.chord_iterations):
            missing = wanted - intact.net_power_after(losses, voltage)
            step, own, more_q = jacobians.begin_step(np.concatenate([missing.real, missing.imag], axis=1))
            room = _room_at(intact, losses.room, vm[:, regulated])
            drift = vm[:, regulated] - intact.vm[regulated]
            change, is_steady = _within_limits(jacobians, more_q - missing.imag[:, regulated], room, drift, stop)
            step = jacobians.finish_step(step, own, change)
            # A turn by almost the step's angle, without the cost of a sine: the next step corrects the rest.
            half, new_vm = step[:, :n] / 2, vm + step[:, n:]
            voltage *= (1 - half**2 + 2j * half) * (new_vm / (vm * (1 + half**2)))
            vm, size = new_vm, np.abs(step).max(axis=1)
            is_done = is_steady & (size < settled_pu * np.clip(last / size - 1, 0.1, 10))
            flows.voltage[live[is_done]], flows.stop[live[is_done]] = voltage[is_done], stop[is_done]
            goes_on = ~is_done & (size < (2 * last if iteration > 2 else 3.0) + 1e-3) & (vm.min(axis=1) > 0.3)
            last = size if iteration else np.where(size < 1e-3, size, np.inf)
            if not goes_on.any():
                break
            if not goes_on.all():
                live, losses, jacobians, wanted = live[goes_on], losses[goes_on], jacobians[goes_on], wanted[goes_on]
                voltage, vm, stop, last = voltage[goes_on], vm[goes_on], stop[goes_on], last[goes_on]
        return flows


def _room_at(intact: Intact, room: Floats, vm: Floats) -> Floats:
    if not intact.room_by_square.any():
        return room
    is_ranged = room[..., :1, :] < room[..., 1:, :]
    return room + is_ranged * intact.room_by_square * (vm**2 - intact.vm[intact.regulated] ** 2)[..., None, :]


def _within_limits(
    jacobians: Updated, extra_q: Floats, room: Floats, drift: Floats, stop: Ints
) -> tuple[Floats, Bools]:
    """The change of the regulated voltages that keeps the Q limits, and by outage, whether no bus has yet to switch.

    `extra_q` is what each bus would give beyond its plan if none changed. Updates `stop`.
    """
    change, of = np.zeros(drift.shape), np.arange(len(drift))
    for _ in range(SETTINGS.outage.limit_rounds):
        side, low, high = stop[of], room[of, 0], room[of, 1]
        restored = np.where((side == 0) & (np.abs(drift[of]) > SETTINGS.outage.switch_pu / 10), -drift[of], 0.0)
        short = np.where(side > 0, high, low) - extra_q[of] - jacobians.reactive_change(restored, of)
        change[of] = restored + jacobians.setpoint_change(short, side != 0, of)
        q = extra_q[of] + jacobians.reactive_change(change[of], of)
        switch = _urge(side, q, low, high, drift[of] + change[of]) > SETTINGS.outage.switch_pu
        stop[of] = np.where(switch, _switched(side, q, high), side)
        if not len(of := of[switch.any(axis=1)]):
            break
    return change, ~np.isin(np.arange(len(drift)), of)


def _urge(stop: Ints, extra_q: Floats, low: Floats, high: Floats, drift: Floats) -> Floats:
    """Positive at a bus that passes a Q limit, or stands at one on the wrong side of its setpoint."""
    beyond = np.maximum(extra_q - high, low - extra_q) * SETTINGS.outage.voltage_by_q
    return np.where(stop == 0, beyond, stop * drift * (low < high))


def _switched(stop: Ints, extra_q: Floats, high: Floats) -> Ints:
    return np.where(stop == 0, np.where(extra_q > high, 1, -1), 0)


def by_newton(intact: Intact, loss: Losses) -> tuple[Complexes, Ints] | None:
    """One outage's voltages and stops, with a whole power flow for each round of Q limits."""
    circuit, regulated, voltage = intact.circuit_after(loss), intact.regulated, intact.voltage
    wanted, room = intact.wanted(loss)[0], loss.room[0]
    if np.isnan(wanted).any():
        return None
    stop = 1 * (room[0] >= room[1])
    for round_ in range(SETTINGS.local.reactive_rounds):
        low, high = _room_at(intact, room, np.abs(voltage[regulated]))
        is_free, given = intact.unknowns(stop), wanted.copy()
        given.imag[regulated] += np.where(stop > 0, high, np.where(stop < 0, low, 0.0))
        start = np.where(is_free[len(voltage) :], voltage, intact.vm * voltage / np.abs(voltage))
        if (solved := _balanced(circuit, given, is_free, start)) is None:
            return None
        voltage, vm = solved, np.abs(solved[regulated])
        extra_q = (circuit.net_power(voltage) - wanted).imag[regulated]
        urge = _urge(stop, extra_q, low, high, vm - intact.vm[regulated])
        is_moving = intact.room_by_square.any() and np.abs(voltage - start).max() > SETTINGS.outage.switch_pu
        if urge.max(initial=0.0) <= SETTINGS.outage.switch_pu and not is_moving:
            return voltage, stop
        least = urge.max() if round_ >= SETTINGS.local.joint_reactive_rounds else 0.0
        stop = np.where((urge >= least) & (urge > SETTINGS.outage.switch_pu), _switched(stop, extra_q, high), stop)
    return None


def _balanced(circuit: Circuit, net_power: Complexes, is_free: Bools, start: Complexes) -> Complexes | None:
    """Unlike `PowerFlow` it gives up early: from so near a start, what converges at all does so quickly."""

    def residual_at(polar: Floats) -> Floats:
        mismatch = circuit.net_power(phasors(polar)) - net_power
        return np.concatenate([mismatch.real, mismatch.imag]) * is_free

    sizes: list[float] = []

    def advance(polar: Floats, residual: Floats, _: bool) -> Floats:
        sizes.append(np.abs(residual).max())
        if len(sizes) > 3 and sizes[-1] > min(sizes[1:-1]):
            raise RuntimeError
        polar = polar - factorise(circuit.jacobian(phasors(polar)), is_free).solve(residual)
        if polar[len(start) :].min() <= 0:
            raise RuntimeError
        return polar

    floor = 16 * np.finfo(float).eps * np.abs(circuit.branch).max(initial=0.0)
    polar, tolerance = np.concatenate([np.angle(start), np.abs(start)]), SETTINGS.tolerance.reactive_switch_pu + floor
    polar, converged = newton(polar, residual_at, advance, tolerance, SETTINGS.outage.newton_iterations)
    return phasors(polar) if converged else None
