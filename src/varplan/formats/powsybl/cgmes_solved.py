"""Solved CIM models without an SSH profile, as NEPLAN and PowerFactory export them, brought into CGMES's form."""

import re
from collections import defaultdict
from collections.abc import Iterable
from xml.etree.ElementTree import fromstring
from xml.sax.saxutils import escape, quoteattr

FROM_SOLUTION = "the model has no SSH profile, so demand, setpoints and positions are those of its solution (SV)"
_CIM16 = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
_DRAFT_CIM16 = re.compile(r"http://iec\.ch/TC57/201[12]/CIM-schema-cim16#")
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_RENAMED = {
    r":Terminal\.(?=(sequenceNumber|connected)\b)": ":ACDCTerminal.",
    r":ShuntCompensator(?=[\s>]|\.[bg]0?PerSection)": ":LinearShuntCompensator",
    r"http://iec\.ch/TC57/61970-452/Equipment/\d+": "http://entsoe.eu/CIM/EquipmentCore/3/1",
    r"http://iec\.ch/TC57/61970-456/(Topology|StateVariables)/\d+": r"http://entsoe.eu/CIM/\1/4/1",
}
_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_POWER_OWNERS = dict.fromkeys(_LOADS, "EnergyConsumer.") | {
    "SynchronousMachine": "RotatingMachine.",
    "AsynchronousMachine": "RotatingMachine.",
    "ExternalNetworkInjection": "ExternalNetworkInjection.",
    "EquivalentInjection": "EquivalentInjection.",
}
# The importer ignores an object's setpoints unless it has all of its class's.
_UNCONTROLLED = {"RegulatingCondEq.controlEnabled": "false"}
_NEEDED = {
    "SynchronousMachine": _UNCONTROLLED
    | {
        "SynchronousMachine.referencePriority": "0",
        "SynchronousMachine.operatingMode": f"{_CIM16}SynchronousMachineOperatingMode.generator",
    },
    "AsynchronousMachine": _UNCONTROLLED
    | {"AsynchronousMachine.asynchronousMachineType": f"{_CIM16}AsynchronousMachineKind.motor"},
    "ExternalNetworkInjection": _UNCONTROLLED | {"ExternalNetworkInjection.referencePriority": "0"},
}
_VOLTAGE_CONTROL = {
    "RegulatingControl.enabled": "true",
    "RegulatingControl.discrete": "false",
    "RegulatingControl.targetValueUnitMultiplier": f"{_CIM16}UnitMultiplier.k",
}
_PROFILE_BY_CONTENT = {
    "Terminal.ConductingEquipment": "EquipmentCore/3/1",
    "Terminal.TopologicalNode": "Topology/4/1",
    "SvVoltage": "StateVariables/4/1",
}

Objects = dict[str, dict[str, str]]  # by reference, like "#_1f": its "class" and its properties


def in_cgmes_names(profile: str) -> str:
    """The drafts of CIM 16 that came before CGMES differ from it in a few names, and may have no header."""
    profile, is_draft = _DRAFT_CIM16.subn(_CIM16, profile)
    for old, new in _RENAMED.items() if is_draft else ():
        profile = re.sub(old, new, profile)
    if is_draft and "FullModel" not in profile:
        kinds = [kind for content, kind in _PROFILE_BY_CONTENT.items() if content in profile]
        profile = (
            re.sub(r"<[\w.-]+:RDF\s[^>]*>", lambda root: root[0] + _header(kinds), profile, count=1)
            if kinds
            else profile
        )
    return profile


def _header(kinds: list[str]) -> str:
    profiles = "".join(f"<md:Model.profile>http://entsoe.eu/CIM/{kind}</md:Model.profile>" for kind in kinds)
    return (
        f'<md:FullModel xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" xmlns:rdf="{_RDF}" '
        f'rdf:about="urn:uuid:{kinds[0].partition("/")[0]}">{profiles}<md:Model.version>1</md:Model.version>'
        "<md:Model.modelingAuthoritySet>unknown</md:Model.modelingAuthoritySet></md:FullModel>"
    )


def steady_state_from_solution(profiles: Iterable[str]) -> str | None:
    """An SSH profile, or None unless the solution has the power of every load."""
    objects = _objects(profiles)
    changes: Objects = defaultdict(dict)
    saved_kv = {
        o.get("SvVoltage.TopologicalNode"): o.get("SvVoltage.v") for o in objects.values() if "SvVoltage.v" in o
    }
    for key, values in objects.items():
        if values["class"] == "Terminal":
            changes[key]["ACDCTerminal.connected"] = values.get("ACDCTerminal.connected", "true")
        elif values["class"] == "SvPowerFlow":
            element = objects.get(values.get("SvPowerFlow.Terminal", ""), {}).get("Terminal.ConductingEquipment", "")
            if owner := _POWER_OWNERS.get(objects.get(element, {}).get("class", "")):
                changes[element] |= {owner + part: values.get(f"SvPowerFlow.{part}", "0") for part in "pq"}
        elif tap := values.get("SvTapStep.TapChanger"):
            changes[tap] = {
                "TapChanger.step": values.get("SvTapStep.position", ""),
                "TapChanger.controlEnabled": "false",
            }
        elif shunt := values.get("SvShuntCompensatorSections.ShuntCompensator"):
            sections = values.get("SvShuntCompensatorSections.sections", "")
            changes[shunt] = _UNCONTROLLED | {"ShuntCompensator.sections": sections}
        elif values["class"] in _POWER_OWNERS and (link := values.get("RegulatingCondEq.RegulatingControl")):
            control = objects.get(link, {})
            node = objects.get(control.get("RegulatingControl.Terminal", ""), {}).get("Terminal.TopologicalNode")
            target_kv = control.get("RegulatingControl.targetValue") or saved_kv.get(node)
            if target_kv and control.get("RegulatingControl.mode", "").endswith(".voltage"):
                changes[key]["RegulatingCondEq.controlEnabled"] = "true"
                changes[link] = _VOLTAGE_CONTROL | {"RegulatingControl.targetValue": target_kv}
    loads = [key for key, values in objects.items() if values["class"] in _LOADS]
    demand = [changes.get(key, {}).get("EnergyConsumer.p") for key in loads]
    if None in demand or all(not text or not text.lower().partition("e")[0].strip("0.+-") for text in demand):
        return None  # an export that was never solved has zeros
    for key, values in objects.items():  # the flow of a slack is often left out
        if owner := _POWER_OWNERS.get(kind := values["class"]):
            needed = {name: values.get(name, default) for name, default in _NEEDED.get(kind, {}).items()}
            changes[key] = {owner + "p": "0", owner + "q": "0"} | needed | changes[key]
    return _profile({key: values for key, values in changes.items() if key in objects}, objects)


def _objects(profiles: Iterable[str]) -> Objects:
    """Of CIM 16 only. `clean_xml` has refused any text with entities."""
    objects: Objects = {}
    for node in (node for text in profiles for node in fromstring(text.encode()) if _CIM16 in node.tag):
        key = node.get(f"{{{_RDF}}}about") or f"#{node.get(f'{{{_RDF}}}ID')}"
        values = objects.setdefault(key, {})
        if f"{{{_RDF}}}ID" in node.attrib or not values:
            values["class"] = node.tag.rpartition("}")[2]
        for child in node:
            values[child.tag.rpartition("}")[2]] = child.get(f"{{{_RDF}}}resource") or (child.text or "").strip()
    return objects


def _property(name: str, value: str) -> str:
    if value.startswith(_CIM16):
        return f"<cim:{name} rdf:resource={quoteattr(value)}/>"
    return f"<cim:{name}>{escape(value)}</cim:{name}>"


def _profile(changes: Objects, objects: Objects) -> str:
    parts = [f'<rdf:RDF xmlns:rdf="{_RDF}" xmlns:cim="{_CIM16}">', _header(["SteadyStateHypothesis/1/1"])]
    for key, values in changes.items():
        tag = f"cim:{objects[key]['class']}"
        body = "".join(_property(name, value) for name, value in values.items() if value)
        parts.append(f"<{tag} rdf:about={quoteattr(key)}>{body}</{tag}>")
    return "\n".join([*parts, "</rdf:RDF>"])
