"""Changing a copy of a pandapower net."""

from copy import copy
from typing import Any

from varplan.formats.pandapower.tables import Net, Table, as_whole_number

_ELEMENT = {"name": None, "bus": 0, "in_service": True}
_INJECTION = _ELEMENT | {"p_mw": 0.0, "scaling": 1.0, "type": None, "sn_mva": float("nan")}
_CURVE = {"reactive_capability_curve": False, "min_q_mvar": float("nan"), "max_q_mvar": float("nan")}
# What pandapower's power flow needs of each kind of element that an export adds.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "load": _INJECTION | {"q_mvar": 0.0} | {f"const_{part}_percent": 0.0 for part in ("z_p", "i_p", "z_q", "i_q")},
    "sgen": _INJECTION | _CURVE | {"q_mvar": 0.0, "current_source": True},
    "gen": _INJECTION | _CURVE | {"vm_pu": 1.0, "slack": False, "slack_weight": 0.0},
    "shunt": _ELEMENT | {"p_mw": 0.0, "q_mvar": 0.0, "vn_kv": 0.0, "step": 1, "max_step": 1},
    "switch": {"name": None, "bus": 0, "element": 0, "et": "b", "closed": True, "z_ohm": 0.0, "in_ka": float("nan")},
}
_DTYPES = {bool: "bool", int: "int64", float: "float64"}


class Editor:
    """Elements are addressed by their ids in the Network, such as "load:3"."""

    def __init__(self, net: Net) -> None:
        self.net = Net(net.file, {kind: table.copy() for kind, table in net.tables.items()}, copy(net.entries))
        self._places: dict[str, dict[int | None, int]] = {}

    def get(self, element: str, column: str, default: Any = None) -> Any:
        table, place = self._find(element)
        value = table.columns[column][place] if column in table.columns else None
        return default if value is None else value

    def set(self, element: str, **cells: Any) -> None:
        table, place = self._find(element)
        for column, value in cells.items():
            if column not in table.columns:
                table.columns[column] = [True if column == "in_service" else _default(element, column)] * len(table)
            table.columns[column][place] = value
            if isinstance(value, float) and "int" in table.dtypes.get(column, "").lower():
                table.dtypes[column] = "float64"

    def add(self, kind: str, **cells: Any) -> None:
        table = self.net.tables.setdefault(kind, Table())
        values = _DEFAULTS.get(kind, {}) | cells
        if not table.columns:
            table.columns = {column: [] for column in values}
            table.dtypes = {column: _DTYPES.get(type(value), "object") for column, value in values.items()}
        index = max((as_whole_number(key) or 0 for key in table.index), default=-1) + 1
        table.index.append(index)
        for column, existing in table.columns.items():
            dtype = table.dtypes.get(column, "")
            empty = False if dtype == "bool" else 0 if dtype.startswith(("int", "uint")) else None
            existing.append(values.get(column, empty))
        self._places.pop(kind, None)
        self.set(f"{kind}:{index}", **cells)

    def _find(self, element: str) -> tuple[Table, int]:
        kind, index = element.split(":")[:2]
        table = self.net.tables[kind]
        if kind not in self._places:
            self._places[kind] = {as_whole_number(key): place for place, key in enumerate(table.index)}
        return table, self._places[kind][int(index)]


def _default(element: str, column: str) -> Any:
    return _DEFAULTS.get(kind_of(element), {}).get(column, 1.0 if column == "scaling" else None)


def kind_of(element: str) -> str:
    return element.partition(":")[0]
