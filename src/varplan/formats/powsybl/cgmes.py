"""What a CGMES model says that PowSyBl's importer does not pass on."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote_plus
from xml.parsers import expat

from varplan.formats.drafting.draft import NOT_IMPORTED, Draft
from varplan.formats.powsybl.library import Model

_LINKS = (
    "Terminal.ConductingEquipment",
    "Terminal.TopologicalNode",
    "Terminal.ConnectivityNode",
    "ConnectivityNode.TopologicalNode",
    "EnergyConsumer.LoadResponse",
    "TopologicalIsland.AngleRefTopologicalNode",
    "VoltageLevel.BaseVoltage",
)
_STEADY_STATE = [
    f"{owner}.p" for owner in ("EnergyConsumer", "RotatingMachine", "ExternalNetworkInjection", "EquivalentInjection")
]
_CARRY_NO_POWER = ("BusbarSection", "Junction", "Switch", "Breaker", "Disconnector", "Fuse", "Jumper", "Ground")
_EXTERNAL_GRID = re.compile(
    r"<(?P<tag>(?:[\w.-]+:)?ExternalNetworkInjection)\s[^<>]*(?<!/)>(?P<body>.*?)(?=</(?P=tag)\s*>)", re.DOTALL
)
_BASE_VOLTAGE = re.compile(
    r"""<(?P<tag>(?:[\w.-]+:)?BaseVoltage)\s+\w+:ID=["'](?P<id>[^"']*)["']\s*>.*?</(?P=tag)\s*>""", re.DOTALL
)
_LOAD_RESPONSE = re.compile(r"<(?:[\w.-]+:)?EnergyConsumer\.LoadResponse\s[^<>]*/>")
_NO_LIMITS = {"minP": "-1e30", "maxP": "1e30", "minQ": "-1e30", "maxQ": "1e30"}


def importable(profiles: dict[str, str]) -> dict[str, str]:
    """Without what stops the importer in files that are sound.

    That is a base voltage which the boundary set defines too, and a load's response, which is read from the index.
    """
    defined: set[str] = set()

    def once(base_voltage: re.Match[str]) -> str:
        is_repeated = base_voltage["id"] in defined
        defined.add(base_voltage["id"])
        return "" if is_repeated else base_voltage[0]

    texts = {name: _BASE_VOLTAGE.sub(once, _LOAD_RESPONSE.sub("", text)) for name, text in profiles.items()}
    return {name: _with_grid_limits(text) for name, text in texts.items()}


def _with_grid_limits(profile: str) -> str:
    """The importer skips an external grid that lacks one of its four limits, so it is given endless ones."""

    def completed(grid: re.Match[str]) -> str:
        missing = ((f"{grid['tag']}.{key}", value) for key, value in _NO_LIMITS.items())
        return grid[0] + "".join(f"<{tag}>{value}</{tag}>" for tag, value in missing if f"<{tag}" not in grid["body"])

    is_equipment = "Terminal.ConductingEquipment" in profile
    return _EXTERNAL_GRID.sub(completed, profile) if is_equipment else profile


@dataclass
class CgmesIndex:
    classes: dict[str, str] = field(default_factory=dict)  # by the id of each object defined
    names: dict[str, str] = field(default_factory=dict)
    links: dict[str, dict[str, str]] = field(default_factory=lambda: {link: {} for link in _LINKS})
    responses: dict[str, dict[str, str]] = field(default_factory=dict)  # the values of each load response
    has_steady_state: bool = False

    def scan(self, text: str) -> None:
        """Takes in one profile, as `clean_xml` returned it."""
        parser, depth, subject, content = expat.ParserCreate(), 0, "", ""

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth, subject, content
            depth, content, name = depth + 1, "", tag.rpartition(":")[2]
            values = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            if depth == 2:
                subject = _plain_id(values.get("ID") or values.get("about", ""))
                if "ID" in values or subject not in self.classes:
                    self.classes[subject] = name
            elif name in self.links:
                self.links[name][subject] = _plain_id(values.get("resource", ""))

        def characters(data: str) -> None:
            nonlocal content
            content += data

        def end(tag: str) -> None:
            nonlocal depth
            depth -= 1
            self._take_value(subject, tag.rpartition(":")[2], content.strip())

        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
        parser.buffer_text = True
        parser.Parse(text, True)

    def _take_value(self, subject: str, name: str, value: str) -> None:
        owner, _, key = name.partition(".")
        if name == "IdentifiedObject.name":
            self.names[subject] = value
        elif name in _STEADY_STATE:
            self.has_steady_state = True
        elif owner == "LoadResponseCharacteristic" and key:
            self.responses.setdefault(subject, {})[key] = value

    def load_responses(self) -> dict[str, dict[str, str]]:
        return {load: self.responses.get(key, {}) for load, key in self.links["EnergyConsumer.LoadResponse"].items()}

    def missing_profile(self) -> str | None:
        if not self.links["Terminal.ConductingEquipment"]:
            return "equipment (EQ) profile"
        if not self.has_steady_state:
            return "steady state hypothesis (SSH) profile"
        if not self.links["Terminal.ConnectivityNode"] and not self.links["Terminal.TopologicalNode"]:
            return "topology (TP) profile"
        return None

    def lacks_boundary(self) -> bool:
        """Whether base voltages or nodes are used that no file defines."""
        used = ("VoltageLevel.BaseVoltage", "Terminal.TopologicalNode", "Terminal.ConnectivityNode")
        return any(target not in self.classes for link in used for target in self.links[link].values())

    def topological_node(self, terminal: str) -> str | None:
        node = self.links["Terminal.ConnectivityNode"].get(terminal, "")
        return self.links["Terminal.TopologicalNode"].get(terminal) or self.links[
            "ConnectivityNode.TopologicalNode"
        ].get(node)


def _plain_id(reference: str) -> str:
    """As PowSyBl spells it."""
    return unquote_plus(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_"))


def topological_nodes(index: CgmesIndex, model: Model) -> dict[str, list[str]]:
    """By PowSyBl's bus, the topological nodes in it. The importer keeps them only for bus-branch models."""
    sides = {"": "1", "ONE": "1", "TWO": "2", "THREE": "3"}
    bus_at = {(row["element_id"], sides.get(row["element_side"])): row["bus_id"] for row in model.rows("terminals")}
    buses: dict[str, set[str]] = {}
    for row in model.rows("aliases"):
        side = row["alias_type"].removeprefix("CGMES.Terminal")
        if (bus := bus_at.get((row["id"], side))) and (node := index.topological_node(row["alias"])):
            buses.setdefault(node, set()).add(bus)
    nodes: dict[str, list[str]] = {}
    for node, found in sorted(buses.items()):
        if len(found) == 1:  # a stale TP profile may span a switch that is open now
            nodes.setdefault(found.pop(), []).append(node)
    return nodes


def note_cgmes_omissions(index: CgmesIndex, model: Model, draft: Draft) -> None:
    imported = {row["id"] for row in model.rows("identifiables")} | {row["alias"] for row in model.rows("aliases")}
    imported |= {row.get("CGMES.EquivalentInjection") for row in model.rows("boundary_lines")}
    for equipment in sorted(set(index.links["Terminal.ConductingEquipment"].values()) - imported):
        kind = index.classes.get(equipment, "equipment")
        if not kind.endswith(_CARRY_NO_POWER):
            draft.note(NOT_IMPORTED, f"{kind} {index.names.get(equipment, equipment)}")
    references = index.links["TopologicalIsland.AngleRefTopologicalNode"].values()
    draft.slack_wishes += [node for node in references if node in draft.owner]
