"""What the grid does with one period's setpoints: a power flow with voltage control within Q limits."""

from dataclasses import replace

import numpy as np

from varplan.ac.circuit import circuit_at, sum_by_bus
from varplan.ac.powerflow import PowerFlow
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.capability import reactive_reach
from varplan.model.problem import Problem, Sources, State
from varplan.model.settings import SETTINGS


def replay_period(problem: Problem, period: int, positions: Ints, setpoints: State) -> State | None:
    """The state that the setpoints really give under the problem's own forecast, or None if there is none."""
    return Replay(problem, problem, period, positions, setpoints).run(problem)


class Replay:
    """One period's setpoints, ready to be run under many conditions.

    A source that regulates voltage, or stands at a bus that a tap changer sets, holds the planned voltage until its
    bus runs out of reactive power. Other sources hold their Q. One source at each reference bus balances P; it holds
    its voltage beyond its Q limits only if that is fixed, or if nothing else in its island holds one.
    """

    def __init__(self, planned: Problem, actual: Problem, period: int, positions: Ints, setpoints: State) -> None:
        """`actual` says which sources run."""
        grid, sources = actual.grid(period), actual.sources
        self._period, self._planned, self._setpoints = period, planned.sources, setpoints
        self._live = sources.running[period]
        self._balancing = balancing_sources(actual, period)
        self._grid = grid = replace(grid, references=sources.bus[self._balancing])
        self._circuit = circuit_at(grid, positions, actual.parts_in(period))

        at_tap = np.isin(sources.bus, [tap.at for tap in grid.voltage_taps])
        self._regulating = (sources.regulates_voltage[period] | at_tap) & self._live
        self._regulating[self._balancing] = True
        self._controlled = np.isin(np.arange(grid.bus_count), sources.bus[self._regulating])
        limits = planned.grid(period)
        self._stiff = np.isin(np.arange(grid.bus_count), grid.references) & (limits.vm_min == limits.vm_max)
        self._start = np.where(setpoints.voltage != 0, setpoints.voltage, np.exp(1j * grid.start_angle))
        self._flow = PowerFlow(self._circuit, self._start)

    def run(self, actual: Problem) -> State | None:
        """Under the demand and the source limits of `actual`. None if the power flow finds no solution."""
        grid, sources, demand = self._grid, actual.sources, actual.demand[self._period]
        if actual.demand_parts is not None or self._circuit.demand_parts is not None:
            self._flow.circuit = self._circuit = replace(self._circuit, demand_parts=actual.parts_in(self._period))
        regulating, bus = self._regulating, sources.bus
        p, planned_q, setpoint = self._active_power(sources), self._setpoints.power.imag, np.abs(self._start)
        voltage, state = self._start, None
        stop = np.zeros(grid.bus_count, int)  # 1 at the upper Q limit, -1 at the lower
        for round_number in range(SETTINGS.local.reactive_rounds):
            low, high = self._reactive_limits(sources, p, np.abs(voltage))
            side = stop[bus] * regulating
            q = np.where(side > 0, high, np.where(side < 0, low, np.clip(planned_q, low, high)))
            if (
                state is not None
                and np.abs(state.power.imag - q)[~regulating | (side != 0)].max(initial=0)
                < SETTINGS.tolerance.reactive_switch_pu
            ):
                return state  # nothing switched, and no limit moved with the voltage
            held = self._controlled & (stop == 0)
            wanted = sum_by_bus(grid, bus, p + 1j * q) - demand
            solved = self._flow.solve(wanted, held, np.where(held, setpoint * voltage / np.abs(voltage), voltage))
            if solved is None:
                return None
            voltage = solved
            missing = self._circuit.net_power(voltage) - wanted
            p[self._balancing] += missing.real[grid.references]
            room = np.where(regulating, np.where(missing.imag[bus] > 0, high - q, q - low), 0.0)
            overrun = held * (np.abs(missing.imag) - np.bincount(bus, room, grid.bus_count))
            wrong_side = stop * (np.abs(voltage) - setpoint)
            switch = self._switches(
                held, np.maximum(overrun, wrong_side), one=round_number >= SETTINGS.local.joint_reactive_rounds
            )
            stop = np.where(switch, np.where(held, np.sign(missing.imag), 0), stop).astype(int)
            q = q + _shares(room, regulating, bus) * (held * missing.imag)[bus]
            state = None if switch.any() else State(voltage * grid.energised, p + 1j * q)
        return None

    def _switches(self, held: Bools, urge: Floats, one: bool) -> Bools:
        """The buses that reach a Q limit or leave it. The last voltage held in an island stays held."""
        grid, switch = self._grid, (urge > SETTINGS.tolerance.reactive_switch_pu) & ~self._stiff
        anchored = np.isin(grid.island[grid.references], grid.island[held & ~switch])
        for reference in grid.references[~anchored]:
            holding = np.flatnonzero(held & (grid.island == grid.island[reference]))
            switch[reference if held[reference] else holding[np.argmin(urge[holding])]] = False
        if one and switch.any():
            return np.arange(len(switch)) == np.argmax(np.where(switch, urge, 0.0))
        return switch

    def _active_power(self, sources: Sources) -> Floats:
        """As planned, within what is available. A source that the plan does not curtail delivers all that it has."""
        p, planned_max = self._setpoints.power.real, self._planned.p_max[self._period]
        low, high = sources.p_min[self._period], sources.p_max[self._period]
        follows = (p >= planned_max - SETTINGS.tolerance.curtailed_pu) & (high != planned_max)
        return np.where(self._live, np.where(follows, high, np.clip(p, low, high)), 0.0)

    def _reactive_limits(self, sources: Sources, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        reach = reactive_reach(sources.s_max, p)
        low, high = sources.reactive_range(self._period, p, vm[sources.bus])
        low, high = np.maximum(low, -reach), np.minimum(high, reach)
        return np.where(self._live, np.minimum(low, high), 0.0), np.where(self._live, high, 0.0)


def balancing_sources(problem: Problem, period: int) -> Ints:
    """At each reference bus, the source with the widest range of P; in its island, if none there is running.

    A generator that stands in for a stopped slack comes first.
    """
    grid, sources = problem.grid(period), problem.sources
    low, high = sources.p_min[period], sources.p_max[period]
    ranked = np.lexsort((-np.abs(high), low - high))
    running = ranked[(low[ranked] != 0) | (high[ranked] != 0)]
    chosen = np.flatnonzero(sources.balances[period] & ~np.isin(sources.bus, grid.references)).tolist()
    unserved = [bus for bus in grid.references if grid.island[bus] not in grid.island[sources.bus[chosen]]]
    chosen += [here[0] for bus in unserved if len(here := running[sources.bus[running] == bus])]
    for bus in grid.references:
        nearby = [k for k in (*running, *ranked) if grid.island[sources.bus[k]] == grid.island[bus]]
        if not set(nearby) & set(chosen):
            chosen += nearby[:1]
    return np.array(chosen, int)


def _shares(room: Floats, regulating: Bools, bus: Ints) -> Floats:
    """Sources on one bus share a change of Q by the room that each has left; those without a limit take it all."""
    unlimited = np.isinf(room)
    weight = np.where(np.bincount(bus, unlimited)[bus] > 0, unlimited, room)
    weight = np.where(np.bincount(bus, weight)[bus] > 0, weight, regulating)
    return weight / np.maximum(np.bincount(bus, weight)[bus], np.finfo(float).tiny)
