"""Nets that an earlier pandapower saved, in today's column names, units and signs."""

import re

from varplan.formats.pandapower.tables import Net, Table, as_number

_RENAMED = {
    "id_q_capability_curve_characteristic": "id_q_capability_characteristic",
    "imax_ka": "max_i_ka",
    "qmin_mvar": "min_q_mvar",
    "qmax_mvar": "max_q_mvar",
}
_TRANSFORMER_WORDS = {"tp": "tap", "st": "step", "mid": "neutral", "vsc": "vk", "vscr": "vkr"}
_KILO = re.compile(r"_k(w|var|va|wh)$")
_OPPOSITE_LIMIT = {"min": "max", "max": "min"}


def bring_up_to_date(net: Net) -> None:
    """Goes by the columns, since the version that a file states is often not the one that wrote them."""
    in_kilowatts = False
    for kind, table in net.tables.items():
        for column in list(table.columns):
            if kind in ("trafo", "trafo3w") and column.startswith(("tp_", "vsc")):
                _rename(table, column, "_".join(_TRANSFORMER_WORDS.get(word, word) for word in column.split("_")))
            elif column in _RENAMED:
                _rename(table, column, _RENAMED[column])
            elif _KILO.search(column) and column != "pfe_kw" and _is_version_1(net):
                _to_mega(kind, table, column)
                in_kilowatts = True
    if in_kilowatts:  # so that pandapower does not convert an exported net again
        net.entries |= {"version": "2.0.0", "format_version": "2.0.0"}
        for name in ("polynomial_cost", "piecewise_linear_cost"):
            net.tables.pop(name, None)


def _is_version_1(net: Net) -> bool:
    return net.settings([]).text("version").partition(".")[0] in ("0", "1")


def _rename(table: Table, old: str, new: str) -> bool:
    if new in table.columns:
        return False
    table.columns[new] = table.columns.pop(old)
    if old in table.dtypes:
        table.dtypes[new] = table.dtypes.pop(old)
    return True


def _to_mega(kind: str, table: Table, column: str) -> None:
    """Version 1 also gave generation the sign of load, so its lower limits are today's upper ones."""
    new, factor = _KILO.sub(r"_m\1", column), 1e-3
    if kind in ("gen", "sgen", "ext_grid") and re.fullmatch(r"(m(in|ax)_)?(p_kw|q_kvar)", column):
        new, factor = _OPPOSITE_LIMIT.get(new[:3], new[:3]) + new[3:], -factor
    if _rename(table, column, new):
        cells = table.columns[new]
        cells[:] = [cell if (number := as_number(cell)) is None else number * factor for cell in cells]
        table.dtypes[new] = "float64"
