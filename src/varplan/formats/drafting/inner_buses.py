"""Saved voltages for the buses that the user's file does not have: star points, boundaries and open ends."""

from cmath import phase, rect
from dataclasses import replace
from math import degrees, radians

from varplan.formats.drafting.draft import Draft
from varplan.formats.drafting.fusing import LEAST_IMPEDANCE_PU
from varplan.model.network import Branch


def guess_inner_voltages(draft: Draft) -> None:
    """Each takes the voltage that its neighbours give it through their ratios and shifts, from the outside in."""
    waiting: dict[str, list[Branch]] = {key: [] for key, bus in draft.buses.items() if bus.internal}
    for branch in draft.branches.values():
        for end in (branch.from_bus, branch.to_bus):
            if branch.in_service and end in waiting:
                waiting[end].append(branch)
    while True:
        seen = {key: _seen_from(draft, key, branches, waiting) for key, branches in waiting.items()}
        if not any(seen.values()):
            return
        for key, neighbours in seen.items():
            if neighbours:
                voltage = _balance(neighbours)
                draft.put_bus(replace(draft.buses[key], vm_pu=abs(voltage), va_degree=degrees(phase(voltage))))
                del waiting[key]


def _seen_from(
    draft: Draft, key: str, branches: list[Branch], waiting: dict[str, list[Branch]]
) -> list[tuple[complex, complex]]:
    """For each neighbour with a voltage: the admittance to it, and that voltage on this side of the ratio."""
    neighbours = []
    for branch in branches:
        pi, is_to_end = branch.pi, branch.to_bus == key
        if (other := branch.from_bus if is_to_end else branch.to_bus) not in waiting:
            voltage = rect(draft.bus(other).vm_pu, radians(draft.bus(other).va_degree))
            turn, impedance = rect(pi.ratio, radians(pi.shift_degree)), complex(pi.r_pu, pi.x_pu)
            admittance = 1 / (impedance if abs(impedance) > LEAST_IMPEDANCE_PU else 1j * LEAST_IMPEDANCE_PU)
            neighbours.append((admittance, voltage / turn if is_to_end else voltage * turn))
    return neighbours


def _balance(neighbours: list[tuple[complex, complex]]) -> complex:
    """Where their currents cancel. In a file that is not solved, a negative leg can throw that far off."""
    nearest = max(neighbours, key=lambda neighbour: abs(neighbour[0]))[1]
    total = sum(admittance for admittance, _ in neighbours)
    voltage = sum(admittance * value for admittance, value in neighbours) / total if total else nearest
    return voltage if 0.3 * abs(nearest) < abs(voltage) < 2 * abs(nearest) else nearest
