"""`varplan inspect`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from varplan.cli.terminal import warn
from varplan.model.spelling import counted, printable

_MOST_LISTED = 20
_SOURCE_KINDS = {"generator": "generator", "static": "static generator", "grid": "external grid", "svc": "SVC"}


def inspect(
    network: Annotated[
        str, typer.Argument(metavar="NETWORK", help="A network file, a CGMES directory or simbench:CODE.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every device.")] = False,
) -> None:
    """Read a network, run its power flow as saved, and list what it holds."""
    from varplan.formats.network import read_network
    from varplan.operations.inspect import inspect_network

    facts = inspect_network(read_network(network))
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        for label, text in (*_contents(facts), *_devices(facts), *_power_flow(facts)):
            print(printable(f"{label:<17}{text}"))
    warn((*facts["warnings"], *([] if facts["converged"] else [_why_no_flow(facts)])))


def _why_no_flow(facts: dict[str, Any]) -> str:
    if not facts["islands"]:
        return "there is no power flow: the network has no slack bus, and no generator that holds a voltage"
    return (
        "the power flow of the network as saved did not converge; check the units of loads and impedances, "
        "and that the generation matches the load"
    )


def _contents(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "network", f"{facts['file']} ({facts['format']}, base {facts['base_mva']:g} MVA)"
    yield "buses", f"{facts['buses']:,} in {counted(facts['islands'], 'energised island')}"
    if facts["dead_buses"]:
        yield "", f"{facts['dead_buses']:,} not energised, with {facts['unserved_mw']:,.6g} MW of load"
    slacks = facts["slack_buses"]
    yield "slack buses", (", ".join(slacks[:_MOST_LISTED]) or "none") + (", ..." if slacks[_MOST_LISTED:] else "")
    kinds = f"{counted(facts['transformers'], 'transformer')}, {facts['branches_out_of_service']:,} out of service"
    yield "branches", f"{facts['branches']:,} ({kinds})"
    yield "sources", ", ".join(counted(n, _SOURCE_KINDS[kind]) for kind, n in facts["sources"].items()) or "none"
    yield "loads", f"{facts['loads']:,} ({facts['load_mw']:,.6g} MW, {facts['load_mvar']:,.6g} Mvar)"
    yield "fixed shunts", f"{facts['fixed_shunts']:,}"


def _devices(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key in ("tap_changers", "switched_shunts"):
        none = "none (a MATPOWER case has no steps; give them in the study)" if facts["format"] == "matpower" else "0"
        yield key.replace("_", " "), f"{len(facts[key]):,}" if facts[key] else none
        for device in facts[key][:_MOST_LISTED]:
            text = device["element"] + (f" ({device['name']})" if device["name"] else "")
            text += f": at {device['position']} of {device['min_position']} to {device['max_position']}"
            if device.get("parallel_with"):
                text += f", parallel with {', '.join(device['parallel_with'])}"
            if "bus" in device:
                text += f", {device['min_mvar']:g} to {device['max_mvar']:g} Mvar at bus {device['bus']}"
            yield "", text
        if more := len(facts[key][_MOST_LISTED:]):
            yield "", f"and {more:,} more; --json lists all"


def _power_flow(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if not facts["converged"]:
        yield "power flow", "DID NOT CONVERGE" if facts["islands"] else "none, as nothing is energised"
        return
    yield "power flow", "converged (as saved, without Q limits)"
    yield "loss", f"{facts['loss_mw']:,.6g} MW"
    low, high = (f"{facts[f'{key}_pu']:.5f} (bus {facts[f'{key}_bus']})" for key in ("vm_min", "vm_max"))
    yield "voltage", f"{low} to {high} p.u.; {facts['buses_beyond_limits']:,} beyond limits"
    if facts["max_loading_branch"] is None:
        yield "loading", "no branch has a rating"
    else:
        worst = f"{facts['max_loading_percent']:.1f}% ({facts['max_loading_branch']})"
        yield "loading", f"at most {worst}; {facts['overloaded_branches']:,} overloaded"
