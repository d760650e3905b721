"""Where the tap changers and banks are, and what their positions mean."""

from varplan.model.study import Capacitor, Study, TapChanger
from varplan.report.wording import number


def device_buses(study: Study, spec: TapChanger | Capacitor) -> list[int]:
    """Its bus, or both ends of its transformer, as places in the network's buses."""
    network = study.network
    if spec.bus is not None:
        return [network.bus_index[spec.bus]]
    if isinstance(spec, Capacitor):
        return [network.bus_index[network.shunt_table_by_id[spec.element[0]].bus]]
    key = next(iter(network.tap_table_by_id[spec.element[0]].steps)) if spec.element else f"branch:{spec.branch}"
    branch = network.branch_by_id[key]
    return [network.bus_index[branch.from_bus], network.bus_index[branch.to_bus]]


def location(study: Study, spec: TapChanger | Capacitor) -> str:
    buses = [study.network.buses[k] for k in device_buses(study, spec)]
    ids = [bus.id for bus in buses if not bus.internal]
    return f"buses {'–'.join(ids)}" if len(ids) > 1 else f"bus {''.join(ids)}"


def setting(study: Study, spec: TapChanger | Capacitor, position: int) -> str:
    """The voltage, ratio or Mvar at a position. Empty for a tap changer whose steps the network file gives."""
    if isinstance(spec, Capacitor):
        tables = [study.network.shunt_table_by_id[key] for key in spec.element]
        in_tables = sum(table.injected_mvar[position - table.min_position] for table in tables)
        return f"{number(in_tables + (spec.step_mvar or 0.0) * position)} Mvar"
    if spec.element:
        return ""
    value = number(spec.neutral_pu + (spec.step_pu or 0.0) * position, 5)
    return f"{value} p.u." if spec.bus is not None else f"ratio {value}"
