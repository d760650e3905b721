"""The units that a forecast's columns come in."""

import re
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    kind: Literal["ratio", "active", "reactive", "price"]
    factor: float  # to a plain ratio, MW, Mvar or cost per MWh
    is_energy: bool = False  # in each period, so still to be divided by its hours


_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_UNITS = {
    **dict.fromkeys(("pu", "p.u.", "p.u", "perunit", "标幺值"), Unit("ratio", 1.0)),
    **dict.fromkeys(("%", "percent", "pct"), Unit("ratio", 0.01)),
    **{f"{prefix}w{h}": Unit("active", factor, bool(h)) for prefix, factor in _PREFIXES.items() for h in ("", "h")},
    **{f"{prefix}var{h}": Unit("reactive", factor, bool(h)) for prefix, factor in _PREFIXES.items() for h in ("", "h")},
    **dict.fromkeys(("万千瓦", "万kw"), Unit("active", 10.0)),
    "兆瓦": Unit("active", 1.0),
    "千瓦": Unit("active", 1e-3),
    "千瓦时": Unit("active", 1e-3, True),
}
_CENTS = ("c", "ct", "cent", "cents", "¢", "p", "pence", "øre", "öre", "rp", "分")


def parse_unit(text: str) -> Unit | None:
    key = re.sub(r"^in\s|[\s\[\]()·]", "", text.strip().casefold())
    money, per, energy = key.rpartition("/") if "/" in key else key.rpartition("per")
    unit = _UNITS.get(energy)
    if per and unit and unit.is_energy and unit.kind == "active":
        if money in _UNITS:
            return None
        return Unit("price", (0.01 if money in _CENTS else 1.0) / unit.factor)
    return _UNITS.get(key)
