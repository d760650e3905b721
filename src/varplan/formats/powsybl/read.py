"""The steps from a file, or a pypowsybl network, to a Network."""

import os
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

from varplan.formats.drafting.draft import Draft
from varplan.formats.drafting.fusing import fuse_ties
from varplan.formats.drafting.inner_buses import guess_inner_voltages
from varplan.formats.drafting.slacks import choose_slacks, share_setpoints
from varplan.formats.files import file_error
from varplan.formats.powsybl.branches import add_branches
from varplan.formats.powsybl.buses import add_buses
from varplan.formats.powsybl.cgmes import note_cgmes_omissions
from varplan.formats.powsybl.cgmes_solved import FROM_SOLUTION
from varplan.formats.powsybl.injections import add_injections
from varplan.formats.powsybl.library import Model, Native, collected_log, failures_named, import_pypowsybl
from varplan.formats.powsybl.load_models import add_load_models
from varplan.formats.powsybl.opening import Opened, RawText, open_source
from varplan.formats.powsybl.regulation import settle_remote_control
from varplan.formats.powsybl.shunts import add_shunts
from varplan.formats.raw import read_raw
from varplan.model.network import Network

_UNREAL = "a voltage or an impedance in it is too large or too small to be real"
_DC_CONVERTERS = ("VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER")


def read_powsybl(source: str | os.PathLike[str] | Any) -> Network:
    """Reads a RAW, XIIDM or UCTE file, a CGMES directory or zip, or a pypowsybl network, which is left as it is."""
    with failures_named(os.fspath(source) if isinstance(source, str | os.PathLike) else "network"):
        opened = open_source(source)
        if not isinstance(opened, RawText):
            network, ids = _read(opened)
            # A copy of the caller's, which may change before a period is exported.
            own = opened.network if opened.file else _copied(opened.network)
            return replace(network, native=own and Native(own, ids, opened.network.per_unit))
    try:
        return read_raw(opened.text, opened.file)
    except ArithmeticError:
        raise file_error(opened.file, _UNREAL) from None


def _copied(network: Any) -> Any:
    with collected_log(), suppress(import_pypowsybl().PyPowsyblError):
        return deepcopy(network)


def _read(opened: Opened) -> tuple[Network, dict[str, str]]:
    per_unit = opened.network.per_unit
    opened.network.per_unit = False
    try:
        return _convert(opened)
    except ArithmeticError:
        raise file_error(opened.file, _UNREAL) from None
    finally:
        opened.network.per_unit = per_unit


def _convert(opened: Opened) -> tuple[Network, dict[str, str]]:
    model = Model(opened.network)
    draft = Draft(opened.file, 100.0, remarks=list(opened.remarks))
    _check_scope(model, draft)
    places = add_buses(model, draft, opened)
    draft.raise_faults()
    add_branches(model, draft, places)
    add_injections(model, draft, places)
    add_load_models(draft, opened.load_responses, are_solved=FROM_SOLUTION in opened.remarks)
    add_shunts(model, draft, places)
    if opened.cgmes:
        note_cgmes_omissions(opened.cgmes, model, draft)
    draft.check_numbers()
    draft.raise_faults()
    guess_inner_voltages(draft)
    fuse_ties(draft)
    slack_sources = choose_slacks(draft)
    draft.raise_faults()
    # With a voltage exponent, PowSyBl's load flow is farther from ours than with constant power.
    are_polynomials = not any(response.get("exponentModel") == "True" for response in opened.load_responses.values())
    settle_remote_control(model, draft, slack_sources, use_load_models=are_polynomials)
    share_setpoints(draft)
    return draft.network(opened.format), draft.powsybl_ids


def _check_scope(model: Model, draft: Draft) -> None:
    if model.network.get_validation_level().name != "STEADY_STATE_HYPOTHESIS":
        draft.refuse("", "", "has equipment but no demand and setpoints; in CGMES they are in the SSH profile")
    for row in model.rows("identifiables"):
        if row["type"] in _DC_CONVERTERS:
            draft.refuse(row["id"], "", "a converter of a detailed DC grid is not modelled; replace it by an injection")
    for row in model.rows("voltage_angle_limits"):
        draft.note("limits on angle differences are not enforced", row["id"])
    for row in model.rows("grounds"):
        if row["connected"]:
            draft.note("connected earthing points are left out", row["id"])
