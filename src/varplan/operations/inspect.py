"""What a network holds, and its power flow as saved."""

from collections import Counter
from typing import Any

import numpy as np

from varplan.ac.powerflow import SavedFlow, saved_power_flow
from varplan.formats.network import read_network
from varplan.model.calls import public
from varplan.model.network import Network
from varplan.model.suspects import suspects

_LIMIT_SLACK = 1e-6  # a value at its limit is not beyond it
_FLOW_KEYS = (
    "loss_mw", "vm_min_pu", "vm_min_bus", "vm_max_pu", "vm_max_bus", "buses_beyond_limits",
    "max_loading_percent", "max_loading_branch", "overloaded_branches",
)  # fmt: skip


@public
def inspect(network: Any) -> dict[str, Any]:
    """What a network holds, and its power flow as saved: what `varplan inspect --json` prints.

    `network` is whatever `read_network` takes.
    """
    return inspect_network(read_network(network))


def inspect_network(network: Network) -> dict[str, Any]:
    """Plain values, ready for JSON. The figures of the power flow are None where there is none."""
    flow = saved_power_flow(network)
    grid, index = flow.circuit.grid, network.bus_index
    own_ids = np.array([0 if bus.internal else 1 + len(bus.aliases) for bus in network.buses])
    converged = flow.voltage is not None and bool(grid.energised.any())
    return {
        "file": network.file,
        "format": network.format,
        "base_mva": network.base_mva,
        "buses": int(own_ids.sum()),
        "dead_buses": int(own_ids[~grid.energised].sum()),
        "islands": len(np.unique(grid.island[grid.energised])),
        "slack_buses": [bus.id for bus in network.buses if bus.slack],
        "branches": len(network.branches),
        "transformers": sum(branch.is_transformer for branch in network.branches),
        "branches_out_of_service": sum(not branch.in_service for branch in network.branches),
        "sources": dict(Counter(source.kind for source in network.sources)),
        "loads": len(network.loads),
        "load_mw": float(sum(load.p_mw for load in network.loads)),
        "load_mvar": float(sum(load.q_mvar for load in network.loads)),
        "unserved_mw": float(sum(load.p_mw for load in network.loads if not grid.energised[index[load.bus]])),
        "fixed_shunts": sum(bool(bus.shunt_mw or bus.shunt_mvar) for bus in network.buses),
        **_devices(network),
        "converged": converged,
        **dict.fromkeys(_FLOW_KEYS),
        **(_flow_figures(network, flow) if converged else {}),
        "warnings": [*network.warnings, *(suspect.message for suspect in suspects(network))],
    }


def _devices(network: Network) -> dict[str, list[dict[str, Any]]]:
    keys = ("name", "min_position", "max_position", "position")
    taps = [
        {"element": table.id, **{key: getattr(table, key) for key in keys}}
        | {"parallel_with": [other for other in network.parallel_taps[table.id] if other != table.id]}
        for table in network.tap_tables
    ]
    shunts = [
        {"element": table.id, **{key: getattr(table, key) for key in keys}, "bus": table.bus}
        | {"min_mvar": float(min(table.injected_mvar)), "max_mvar": float(max(table.injected_mvar))}
        for table in network.shunt_tables
    ]
    return {"tap_changers": taps, "switched_shunts": shunts}


def _flow_figures(network: Network, flow: SavedFlow) -> dict[str, Any]:
    grid, voltage = flow.circuit.grid, flow.voltage
    assert voltage is not None
    live = [(float(abs(v)), bus) for v, bus in zip(voltage, network.buses, strict=True) if v and not bus.internal]
    figures: dict[str, Any] = {"loss_mw": flow.circuit.loss(voltage) * network.base_mva}
    for key, extreme in (("vm_min", min), ("vm_max", max)):
        vm, bus = extreme(live, key=lambda pair: pair[0])
        figures |= {f"{key}_pu": vm, f"{key}_bus": bus.id}
    figures["buses_beyond_limits"] = sum(
        not (bus.vm_min_pu or 0) - _LIMIT_SLACK <= vm <= (bus.vm_max_pu or np.inf) + _LIMIT_SLACK for vm, bus in live
    )
    loading = flow.circuit.loading(voltage)
    figures["overloaded_branches"] = int((loading > 1 + _LIMIT_SLACK).sum())
    if np.isfinite(grid.rating).any():
        worst = int(loading.argmax())
        figures |= {"max_loading_percent": float(100 * loading[worst]), "max_loading_branch": grid.branch_ids[worst]}
    return figures
