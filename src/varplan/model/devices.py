"""From the study's tap changers and banks to Devices and their effects on the grid."""

import numpy as np

from varplan.model.arrays import Ints
from varplan.model.grids import Effects, pi_array
from varplan.model.network import Network, ShuntTable, TapTable
from varplan.model.problem import RATIO, Device, Steps
from varplan.model.study import Capacitor, Study, TapChanger
from varplan.model.windows import covered_periods


def moved_tables(study: Study, spec: TapChanger | Capacitor) -> list[TapTable] | list[ShuntTable]:
    """The network's tables that a device moves: those named, and parallel transformers that no other device names."""
    network = study.network
    if isinstance(spec, Capacitor):
        return [network.shunt_table_by_id[key] for key in spec.element]
    keys = dict.fromkeys(spec.element)
    if spec.move_parallel and keys:
        for key in spec.element:
            group = network.parallel_taps[key]
            if not any(tap is not spec and set(tap.element) & set(group) for tap in study.tap_changers):
                keys.update(dict.fromkeys(group))
    return [network.tap_table_by_id[key] for key in keys]


def position_range(study: Study, spec: TapChanger | Capacitor) -> range:
    tables = moved_tables(study, spec)
    low = max((t.min_position for t in tables), default=0) if spec.min_position is None else spec.min_position
    high = min((t.max_position for t in tables), default=low) if spec.max_position is None else spec.max_position
    return range(low, high + 1)


def build_devices(study: Study) -> tuple[tuple[Device, ...], Effects]:
    effects, devices = Effects(), []
    branch_row = {branch.id: row for row, branch in enumerate(study.network.branches)}
    for index, spec in enumerate(study.switched_devices):
        positions = np.array(position_range(study, spec))
        tables = moved_tables(study, spec)
        if isinstance(spec, TapChanger):
            taps = [table for table in tables if isinstance(table, TapTable)]
            idle = _add_tap(effects, study.network, branch_row, index, spec, taps, positions)
        else:
            idle = _add_bank(effects, study.network, index, spec, positions)
        rest = tables[0].position if tables else idle
        devices.append(_device(study, spec, tuple(table.id for table in tables), positions, rest, off=idle))
    return tuple(devices), effects


def _add_tap(
    effects: Effects,
    network: Network,
    branch_row: dict[str, int],
    index: int,
    spec: TapChanger,
    tables: list[TapTable],
    positions: Ints,
) -> int:
    """Returns the position nearest to the network as saved."""
    for table in tables:
        for branch_id, models in table.steps.items():
            effects.taps.append(Steps(index, branch_row[branch_id], pi_array(models)[positions - table.min_position]))
    if tables:
        return tables[0].position
    values = spec.neutral_pu + (spec.step_pu or 0.0) * positions
    if spec.bus is not None:
        effects.voltage_taps.append(Steps(index, network.bus_index[spec.bus], values))
        saved = spec.neutral_pu
    else:
        row = branch_row[f"branch:{spec.branch}"]
        pi = pi_array([network.branches[row].pi] * len(positions))
        pi[:, RATIO], saved = values, network.branches[row].pi.ratio
        effects.taps.append(Steps(index, row, pi))
    return int(positions[np.argmin(np.abs(values - saved))])


def _add_bank(effects: Effects, network: Network, index: int, spec: Capacitor, positions: Ints) -> int:
    """Returns the position with the least output."""
    size_mvar = np.zeros(len(positions))
    for key in spec.element:
        table = network.shunt_table_by_id[key]
        values = (np.array(table.consumed_mw) + 1j * np.array(table.injected_mvar))[positions - table.min_position]
        effects.banks.append(Steps(index, network.bus_index[table.bus], values / network.base_mva))
        effects.switched_shunts.add(key)
        size_mvar += np.abs(values)
    if spec.bus is not None:
        mvar = (spec.step_mvar or 0.0) * positions
        family = effects.banks if spec.model == "admittance" else effects.injections
        family.append(Steps(index, network.bus_index[spec.bus], 1j * mvar / network.base_mva))
        size_mvar += np.abs(mvar)
    return int(positions[np.argmin(size_mvar)])


def _device(
    study: Study, spec: TapChanger | Capacitor, elements: tuple[str, ...], positions: Ints, rest: int, off: int
) -> Device:
    count, low = len(study.forecast), int(positions[0])
    allowed = np.ones((count, len(positions)), bool)
    max_move = np.full(count, np.inf if spec.max_steps_per_period is None else float(spec.max_steps_per_period))
    required = [(hold, hold.position) for hold in study.holds if hold.device == spec.name]
    out = [(o, off if isinstance(spec, Capacitor) else None) for o in study.outages if o.device == spec.name]
    for window, position in (*required, *out):
        periods = covered_periods(window, study.forecast)
        if position is None:
            max_move[periods] = 0
        else:
            allowed[periods] &= positions == position
    if spec.final_position is not None:
        allowed[-1] &= positions == spec.final_position
    initial = None if spec.initial_position is None else spec.initial_position - low
    return Device(
        name=spec.name,
        kind="tap_changer" if isinstance(spec, TapChanger) else "capacitor",
        elements=elements,
        min_position=low,
        initial=initial,
        rest=int(np.clip(rest - low if initial is None else initial, 0, len(positions) - 1)),
        cost_per_step=spec.cost_per_step,
        max_steps=np.inf if spec.max_steps is None else spec.max_steps,
        allowed=allowed,
        max_move=max_move,
        final=None if spec.final_position is None else spec.final_position - low,
    )
