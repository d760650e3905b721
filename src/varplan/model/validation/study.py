"""The checks of a study in their order, and those of its own keys."""

from collections.abc import Sequence, Sized
from math import isfinite
from numbers import Real

from varplan.model.commitment import planned_sources
from varplan.model.errors import MAX_BUS_PERIODS, MAX_BUSES, MAX_DEVICES, MAX_PERIODS, Fault
from varplan.model.spelling import quoted
from varplan.model.study import TABLES, Limits, LoadModel, Security, Study
from varplan.model.validation.checker import Checker, labelled
from varplan.model.validation.data import check_columns, forecast_faults, network_faults
from varplan.model.validation.limits import check_limits
from varplan.model.validation.loads import check_loads
from varplan.model.validation.security import check_reserves, check_security
from varplan.model.validation.sources import check_capability, check_sources
from varplan.model.validation.switched import check_switched
from varplan.model.validation.unused import idle_forecast_faults
from varplan.model.validation.windows import check_windows


def study_faults(study: Study) -> list[Fault]:
    """Why no Problem can be built from the study. Rules that merely conflict are for the solver to explain."""
    return type_faults(study) or _horizon_faults(study) or content_faults(study) or idle_forecast_faults(study)


def content_faults(study: Study, *, has_network: bool = True, has_forecast: bool = True) -> list[Fault]:
    """As `study_faults`, but the forecast may be too long for one plan, and a part may be only a stand-in."""
    if faults := _size_faults(study):
        return faults
    of_network = network_faults(study.network) if has_network else []
    of_forecast = forecast_faults(study.forecast) if has_forecast else []
    check = Checker(study, has_network and not of_network, has_forecast and not of_forecast)
    _check_settings(check)
    _check_names(check)
    positions = check_switched(check)
    check_limits(check)
    check_loads(check)
    found = len(check.faults)
    check_columns(check)
    check_sources(check)
    check_windows(check, positions)
    check_security(check)
    check_reserves(check)
    if check.has_network and check.has_forecast and len(check.faults) == found and not _horizon_faults(study):
        check_capability(check)
    return [*check.faults, *of_network, *of_forecast]


def type_faults(study: Study) -> list[Fault]:
    """For studies built in memory."""
    parts = (("limits", Limits),)
    faults = [
        Fault(study.file, "", key, f"must be a {kind.__name__}, not {type(getattr(study, key)).__name__}")
        for key, kind in parts
        if not isinstance(getattr(study, key), kind)
    ]
    if not isinstance(study.active_power, str):
        given = type(study.active_power).__name__
        faults.append(Fault(study.file, "", "active_power", f'must be "scheduled" or "free", not {given}'))
    if not isinstance(study.load_model, LoadModel | None):
        faults.append(Fault(study.file, "", "load_model", "must be a LoadModel or None"))
    if not isinstance(study.security, Security | None):
        faults.append(Fault(study.file, "", "security", f"must be a Security, not {type(study.security).__name__}"))
    if not (isinstance(study.forecast.time, Sized) and hasattr(study.forecast.columns, "items")):
        faults.append(
            Fault(study.file, "", "forecast", "needs a list of times and a dict of columns; a DataFrame will do")
        )
    for kind, key in TABLES.values():
        specs = getattr(study, key)
        if not isinstance(specs, Sequence) or not all(isinstance(spec, kind) for spec in specs):
            faults.append(Fault(study.file, "", key, f"must be a list of {kind.__name__}"))
    return faults


def _size_faults(study: Study) -> list[Fault]:
    buses, tables = len(study.network.buses), sum(len(getattr(study, key)) for _, key in TABLES.values())
    if buses > MAX_BUSES:
        return [Fault(study.network.file, "", "", f"has {buses:,} buses; the limit is {MAX_BUSES:,}")]
    return too_many_tables(tables, study.file)


def too_many_tables(count: int, file: str) -> list[Fault]:
    message = f"has {count:,} devices, outages and holds; the limit is {MAX_DEVICES:,}"
    return [Fault(file, "", "", message)] if count > MAX_DEVICES else []


def _horizon_faults(study: Study) -> list[Fault]:
    periods, buses = len(study.forecast), len(study.network.buses)
    if periods > MAX_PERIODS:
        size = f"has {periods:,} periods; the limit for one plan is {MAX_PERIODS:,}"
    elif periods * buses > MAX_BUS_PERIODS:
        size = f"has {periods:,} periods for {buses:,} buses; the limit on their product is {MAX_BUS_PERIODS:,}"
    else:
        return []
    advice = "choose a day with day = YYYY-MM-DD in the study, or plan day by day with varplan batch"
    return [Fault(study.forecast.file or "forecast", "", "", f"{size}; {advice}")]


def _check_settings(check: Checker) -> None:
    price: object = check.study.loss_price
    if price is None:
        if check.has_forecast and "loss_price" not in check.study.forecast.columns:
            check.add("", "loss_price", "missing, and the forecast has no such column")
    elif isinstance(price, bool) or not isinstance(price, Real) or not isfinite(price) or price < 0:
        check.add("", "loss_price", f"must be a finite number, at least 0, not {_no_price(price, 'loss_price')}")
    price = check.study.load_price
    if isinstance(price, bool) or not isinstance(price, Real) or not isfinite(price):
        check.add("", "load_price", f"must be a finite number, not {_no_price(price, 'load_price')}")
    if check.study.active_power not in ("scheduled", "free"):
        check.add("", "active_power", f'must be "scheduled" or "free", not {quoted(check.study.active_power)}')


def _no_price(given: object, key: str) -> str:
    if isinstance(given, Sized) and not isinstance(given, str):
        return f"{type(given).__name__}; for a price by period, give the forecast a {key} column"
    return repr(given)


def _check_names(check: Checker) -> None:
    sources = planned_sources(check.study) if check.has_forecast else check.study.network.sources
    owners = {source.id: "a generator of the network" for source in sources}
    for key in ("tap_changer", "capacitor", "svg", "generator"):
        for number, (label, spec) in enumerate(labelled(key, getattr(check.study, TABLES[key][1])), 1):
            if spec.name is None or (key == "generator" and spec.element):
                continue
            if not spec.name.strip():
                check.add(label, "name", "cannot be blank")
            elif spec.name in owners:
                check.add(label, "name", f"is also the name of {owners[spec.name]}")
            owners.setdefault(spec.name, f"{key} {number}")
