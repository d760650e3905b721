"""Loads that depend on voltage. No table of pypowsybl's shows a load's model, so it is read from the file's text."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite, nan
from xml.parsers import expat

from varplan.formats.drafting.draft import Draft
from varplan.model.network import LoadShares

Response = Mapping[str, str]  # by CIM's names for the attributes of a LoadResponseCharacteristic

_IN_CIM = {"np": "pVoltageExponent", "nq": "qVoltageExponent"} | {
    f"c{degree}{power}": f"{power}Constant{part}"
    for power in "pq"
    for degree, part in enumerate(("Power", "Current", "Impedance"))
}
_FITTED = "loads with a voltage exponent get the impedance and current shares that match it around 1 p.u."


def xiidm_responses(text: str) -> dict[str, Response]:
    """By load."""
    responses: dict[str, Response] = {}
    load = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal load
        if (name := tag.rpartition(":")[2]) == "load":
            load = attributes.get("id", "")
        elif name in ("zipModel", "exponentialModel"):
            given = {_IN_CIM[key]: value for key, value in attributes.items() if key in _IN_CIM}
            responses[load] = given | {"exponentModel": str(name == "exponentialModel")}

    if "zipModel" in text or "exponentialModel" in text:
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.Parse(text, True)
    return responses


def add_load_models(draft: Draft, responses: Mapping[str, Response], are_solved: bool = False) -> None:
    """Powers that `are_solved` were drawn at the saved voltage, and not at 1 p.u."""
    for name, response in responses.items():
        if (load := draft.loads.get(key := draft.element_id("load", name))) is None:
            continue
        of_p, of_q = (_shares(draft, key, response, power) for power in "pq")
        vm = (draft.bus(load.bus).vm_pu or 1.0) if are_solved else 1.0
        by_p, by_q = (1 + impedance * (vm**2 - 1) + current * (vm - 1) for impedance, current in (of_p, of_q))
        draft.loads[key] = replace(
            load, p_mw=load.p_mw / by_p, q_mvar=load.q_mvar / by_q, shares=LoadShares(*of_p, *of_q)
        )


def _shares(draft: Draft, key: str, response: Response, power: str) -> tuple[float, float]:
    """Impedance and current. CIM's three portions count in proportion to their sum."""

    def number(name: str, least: float) -> float:
        try:
            value = float(response.get(power + name) or 0.0)
        except ValueError:
            value = nan
        if isfinite(value) and value >= least:
            return value
        wanted = "a number" + ", at least 0" * (least == 0)
        draft.refuse(key, power + name, f"must be {wanted}, not {response[power + name]!r}")
        return 0.0

    has_portions = any(name.startswith(f"{power}Constant") for name in response)
    if response.get("exponentModel", str(not has_portions)).lower() in ("true", "1"):
        if (exponent := number("VoltageExponent", -float("inf"))) not in (0, 1, 2):
            draft.note(_FITTED, key)
        return exponent * (exponent - 1) / 2, exponent * (2 - exponent)  # the same value, slope and curvature
    impedance, current, constant = (number(f"Constant{part}", 0.0) for part in ("Impedance", "Current", "Power"))
    total = impedance + current + constant or 1.0
    return impedance / total, current / total
