"""The terminal voltages at which sources meet their targets at other buses (IREG), as saved."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.circuit import Circuit
from varplan.ac.powerflow import newton, phasors, saved_power_flow
from varplan.formats.drafting.draft import REMOTE_CONTROL
from varplan.formats.raw.conversion import Conversion
from varplan.model.arrays import Complexes, Floats
from varplan.model.network import Network

_PLAUSIBLE_PU = (0.75, 1.25)
_TOLERANCE_PU = 1e-8

Plants = dict[int, dict[int, float]]  # by regulated bus, the share of each bus whose sources hold it


def settle_remote_control(raw: Conversion) -> None:
    """Replaces each remote target by a local one. A plan chooses voltages anew, so this is only for the saved state."""
    draft = raw.draft
    targets = {key: target for key, target in raw.targets.items() if key in draft.sources}
    remote = [key for key, target in targets.items() if draft.bus(target.bus) is not draft.bus(draft.sources[key].bus)]
    if not remote:
        return
    target_pu = {key: source.vm_pu for key, source in draft.sources.items()}
    for key in remote:
        draft.sources[key] = replace(draft.sources[key], vm_pu=draft.bus(draft.sources[key].bus).vm_pu)
    network = draft.network("psse")
    index, flow = network.bus_index, saved_power_flow(network)
    solved = None
    if flow.voltage is not None:
        island, start, plants = flow.circuit.grid.island, flow.voltage.copy(), Plants()
        seen: set[int] = set()
        for source in network.sources:
            own = index[source.bus]
            if (vm_pu := target_pu[source.id]) is None or own in seen:
                continue
            seen.add(own)
            held, share = targets.get(source.id, (source.bus, 100.0))
            regulated = index[held] if island[index[held]] == island[own] and start[index[held]] else own
            if regulated not in plants:
                start[regulated] *= vm_pu / (abs(start[regulated]) or 1.0)
            plants.setdefault(regulated, {})[own] = share
        solved = _solve(flow.circuit, _scheduled_power(network), plants, start)
    voltages = {} if solved is None else {key: float(abs(solved[index[draft.sources[key].bus]])) for key in remote}
    if not all(_PLAUSIBLE_PU[0] < vm_pu < _PLAUSIBLE_PU[1] for vm_pu in voltages.values()):
        voltages = {}
    how = "the terminal voltage that meets their target as saved" if voltages else "their saved terminal voltage"
    for key in remote:
        draft.sources[key] = replace(draft.sources[key], vm_pu=voltages.get(key, draft.sources[key].vm_pu))
        draft.note(REMOTE_CONTROL.format(how), key)


def _scheduled_power(network: Network) -> Complexes:
    """By bus, in p.u., without the Q of sources that hold a voltage."""
    power = np.zeros(len(network.buses), complex)
    for source in network.sources:
        power[network.bus_index[source.bus]] += complex(source.p_mw, source.q_mvar if source.vm_pu is None else 0.0)
    for load in network.loads:
        power[network.bus_index[load.bus]] -= complex(load.p_mw, load.q_mvar)
    return np.asarray(power / network.base_mva, complex)


def _solve(circuit: Circuit, power: Complexes, plants: Plants, start: Complexes) -> Complexes | None:
    """Newton's method, in which regulated buses keep their magnitude and their plants share Q by RMPCT."""
    grid = circuit.grid
    live = np.flatnonzero(grid.energised)
    angles, magnitudes = np.setdiff1d(live, grid.references), np.setdiff1d(live, list(plants))
    balanced = np.setdiff1d(live, [bus for shares in plants.values() for bus in shares])
    equations: list[dict[int, float]] = [{int(bus): 1.0} for bus in balanced]
    for shares in plants.values():
        first, *others = shares
        equations += [{bus: 1.0, first: -shares[bus] / shares[first]} for bus in others]
    weights = sp.dok_array((len(equations), grid.bus_count))
    for row, terms in enumerate(equations):
        for bus, weight in terms.items():
            weights[row, bus] = weight
    reactive = weights.tocsr()
    count, rows = grid.bus_count, sp.block_diag([sp.eye_array(grid.bus_count, format="csr")[angles], reactive])
    unknown = np.r_[angles, count + magnitudes]

    def residual_at(polar: Floats) -> Floats:
        mismatch = circuit.net_power(phasors(polar)) - power
        return rows @ np.r_[mismatch.real, mismatch.imag]

    def advance(polar: Floats, residual: Floats, _: bool) -> Floats:
        polar[unknown] -= splu((rows @ circuit.jacobian(phasors(polar))).tocsc()[:, unknown]).solve(residual)
        return polar

    if rows.shape[0] != len(unknown):
        return None
    first = np.r_[np.angle(start), np.where(grid.energised, np.abs(start), 1.0)]
    polar, converged = newton(first, residual_at, advance, _TOLERANCE_PU)
    return phasors(polar) if converged else None
