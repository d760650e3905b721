"""The outages that a plan must survive, and the reserves that it must keep."""

import re

from varplan.model.contingencies import lists_all, lost_branches, lost_sources, source_ids
from varplan.model.limited import level_kv
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU
from varplan.model.spelling import listed, quoted
from varplan.model.study import Security
from varplan.model.validation.checker import Checker, labelled
from varplan.model.validation.limits import check_band

_LABEL = "security"


def check_security(check: Checker) -> None:
    study, found = check.study, len(check.faults)
    if (security := study.security) is None:
        return
    check_band(check, _LABEL, security)
    if not check.has_network:
        return
    for key in ("branches", "generators"):
        if len(names := getattr(security, key)) > 1 and any(lists_all((name,)) for name in names):
            check.add(_LABEL, key, '"all" must stand alone')
    for name in (name for name in security.branches if not lists_all((name,))):
        if row := re.fullmatch(r"branch:(0|-?[1-9][0-9]{0,17})", name):
            check.has_branch(_LABEL, int(row[1]), "branches")
        else:
            check.is_known(_LABEL, "branches", name, check.branch_elements, "line or transformer")
    for name in (name for name in security.generators if not lists_all((name,))):
        check.is_known(_LABEL, "generators", name, source_ids(study), "generator")
    _check_ratings(check, security)
    if len(check.faults) == found:
        _check_reach(check, security)


def check_reserves(check: Checker) -> None:
    ids, names = source_ids(check.study) if check.study.reserves else {}, set[str]()
    for label, spec in labelled("reserve", check.study.reserves):
        if spec.name is not None and (spec.name in names or not spec.name.strip()):
            check.add(label, "name", "is also the name of another reserve" if spec.name.strip() else "cannot be blank")
        names.add(spec.name)
        for key in spec.generators or ():
            check.is_known(label, "generators", key, ids, "generator")
        if spec.min_mvar is None and spec.min_absorbing_mvar is None:
            check.add(label, "min_mvar, min_absorbing_mvar", "missing; give either or both")


def _check_ratings(check: Checker, security: Security) -> None:
    study, key = check.study, f"rating_{security.rating}_mva"
    if security.rating in ("b", "c") and all(getattr(branch, key) is None for branch in study.network.branches):
        advice = "give max_loading_percent, or emergency_mva under [[rating]]"
        check.add(_LABEL, "rating", f"the network has no rating {security.rating.upper()}; {advice}")
    is_rated = security.rating or security.max_loading_percent or any(spec.emergency_mva for spec in study.ratings)
    if security.rating_violation_price and not is_rated:
        check.add(_LABEL, "rating_violation_price", "no rating holds after an outage; give rating too")


def _check_reach(check: Checker, security: Security) -> None:
    """A selection that is empty would pass for security."""
    study, network = check.study, check.study.network
    levels = sorted({level_kv(network, branch) for branch in network.branches if branch.in_service}, reverse=True)
    if security.min_base_kv and not lost_branches(network, Security(min_base_kv=security.min_base_kv)):
        known = listed(f"{kv:g}" for kv in levels)
        check.add(_LABEL, "min_base_kv", f"no branch has {security.min_base_kv:g} kV or more; the levels are {known}")
    elif check.has_forecast and lists_all(security.generators) and not lost_sources(study, security):
        check.add(_LABEL, "generators", f"{quoted('all')} matches nothing: the network has no generator")
    elif not (security.branches or security.min_base_kv or security.generators):
        check.add(_LABEL, "branches", 'missing; list the outages, or write branches = "all"')
    if (security.vm_min_pu is None) != (security.vm_max_pu is None) and not study.voltage_limits:
        for bus in (bus for bus in network.buses if not bus.internal):
            low = security.vm_min_pu or study.limits.vm_min_pu or bus.vm_min_pu or DEFAULT_VM_MIN_PU
            high = security.vm_max_pu or study.limits.vm_max_pu or bus.vm_max_pu or DEFAULT_VM_MAX_PU
            if low > high:
                need = f"bus {bus.id} would need at least {low:g} and at most {high:g} p.u."
                key = "vm_min_pu" if security.vm_min_pu else "vm_max_pu"
                return check.add(_LABEL, key, f"{need}; set both vm_min_pu and vm_max_pu")
    return None
