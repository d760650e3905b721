"""Totals by area or zone, spread over the loads there."""

from dataclasses import replace

import numpy as np

from varplan.formats.forecast.headers import GROUP_PREFIXES, LOAD
from varplan.formats.forecast.names import NetworkNames
from varplan.model.arrays import Floats
from varplan.model.errors import MAX_BUS_PERIODS, Fault, InputError
from varplan.model.forecast import LOAD_P, LOAD_Q, Forecast
from varplan.model.network import Load, Network
from varplan.model.spelling import listed, quoted


def with_totals_spread(forecast: Forecast, network: Network | None, is_update: bool) -> Forecast:
    """Each load gets its saved share of the total, at its saved power factor, in columns of its own."""
    totals = [(f, key, mw) for prefix, f in GROUP_PREFIXES.items() for key, mw in forecast.addressed(prefix).items()]
    if not totals or network is None:
        return forecast
    if len(forecast) * len(network.loads) > MAX_BUS_PERIODS:
        size = f"has {len(forecast):,} periods for {len(network.loads):,} loads"
        message = f"{size}; the limit on their product is {MAX_BUS_PERIODS:,}; choose fewer with day and days"
        raise InputError(Fault(forecast.file, "", "", message))
    names = NetworkNames(network)
    columns = {name: v for name, v in forecast.columns.items() if name.partition(":")[0] not in GROUP_PREFIXES}
    own_p, own_q = _own_columns(forecast, LOAD_P, names), _own_columns(forecast, LOAD_Q, names)
    scales: dict[str, Floats] = {}
    owners: dict[str, str] = {}
    faults = []
    for family, key, total_mw in totals:
        loads, place = names.loads(family, key), f"{family} {quoted(key)}"
        rest = [load for load in loads if load.id not in own_p]
        saved_mw = sum(load.p_mw for load in rest)
        if twice := next((load for load in loads if owners.setdefault(load.id, place) != place), None):
            faults.append(Fault(forecast.file, place, "", f"shares {twice.id} with {owners[twice.id]}; give only one"))
        elif saved_mw <= 0:
            message = "has no saved load left to spread its total over; remove its column, or give its loads their own"
            faults.append(Fault(forecast.file, place, "", message))
        else:
            scale = (total_mw - sum(own_p[load.id] for load in loads if load.id in own_p)) / saved_mw
            scales |= {load.id: scale for load in rest}
    if faults:
        raise InputError(faults)

    following = [load for load in network.loads if load.follows_load]
    outside = [load for load in following if load.id not in scales and load.id not in own_p]
    warnings = list(forecast.warnings)
    # Scheduled generation follows `load`. An update of some areas cannot tell what the whole load has become.
    if LOAD not in columns and not (is_update and outside) and (saved_mw := sum(load.p_mw for load in following)) > 0:
        scales |= {load.id: np.ones(len(forecast)) for load in outside}
        demand = (own_p[load.id] if load.id in own_p else load.p_mw * scales[load.id] for load in following)
        columns[LOAD] = sum(demand, np.zeros(len(forecast))) / saved_mw
        for load in following:
            if load.id in own_p and load.id not in own_q:  # its Q would otherwise follow the new multiplier
                columns[_column(LOAD_Q, load, names, forecast)] = np.full(len(forecast), load.q_mvar)
        if outside:
            warnings.append(f"no area's or zone's total covers {listed(load.id for load in outside)}: kept as saved")
    for load in following:
        if load.id in scales:
            columns[_column(LOAD_P, load, names, forecast)] = load.p_mw * scales[load.id]
            if load.id not in own_q:
                columns[_column(LOAD_Q, load, names, forecast)] = load.q_mvar * scales[load.id]
    return replace(forecast, columns=columns, warnings=tuple(warnings))


def _own_columns(forecast: Forecast, prefix: str, names: NetworkNames) -> dict[str, Floats]:
    """By load id, what a column of its own or of its bus gives it. A bus's first load stands for all of them."""
    return {
        load.id: values * (k == 0)
        for target, values in forecast.addressed(prefix).items()
        for k, load in enumerate(names.loads("load", target))
    }


def _column(prefix: str, load: Load, names: NetworkNames, forecast: Forecast) -> str:
    """A target that is also a bus's id means the bus."""
    buses = names.network.bus_index if names.network else {}
    for key in (load.id, load.name):
        if names.loads("load", key) == [load] and (key not in buses or key == load.bus):
            return f"{prefix}:{key}"
    raise InputError(Fault(forecast.file, load.id, "", "is the id of a bus too, so no total can be spread over it"))
