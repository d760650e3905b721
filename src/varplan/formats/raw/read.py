"""The steps from the text of a RAW file to a Network."""

from varplan.formats.drafting.draft import Draft
from varplan.formats.drafting.fusing import fuse_ties
from varplan.formats.drafting.inner_buses import guess_inner_voltages
from varplan.formats.drafting.slacks import choose_slacks, share_setpoints
from varplan.formats.raw.buses import add_buses
from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.dc_lines import add_dc_lines
from varplan.formats.raw.facts import add_facts_devices
from varplan.formats.raw.injections import add_injections
from varplan.formats.raw.lines import add_lines
from varplan.formats.raw.remote_control import settle_remote_control
from varplan.formats.raw.sections import scan_raw
from varplan.formats.raw.shunts import add_shunts
from varplan.formats.raw.transformers import add_transformers
from varplan.model.network import Network


def read_raw(text: str, file: str) -> Network:
    """Elements get the ids that pypowsybl gives them, so a study also fits the same grid converted to XIIDM."""
    case = scan_raw(text, file)
    draft = Draft(file, case.header.positive("SBASE", 100.0))
    raw = Conversion(case, draft)
    add_buses(raw)
    draft.raise_faults()
    for add in (add_lines, add_transformers, add_injections, add_shunts, add_facts_devices, add_dc_lines):
        add(raw)
    for record in case.sections["GNE device"]:
        draft.refuse(f"line {record.line}", "", f"the GNE device {record.text('NAME')!r} is not modelled; remove it")
    if case.header.whole("IC") == 1:
        draft.remarks.append("the file is marked as an addition to another case (IC = 1), and is read as a whole one")
    if case.sections["substation"]:
        draft.remarks.append("the substations' nodes and switches are not read; buses and branches are taken as saved")
    draft.check_numbers()
    draft.raise_faults()
    guess_inner_voltages(draft)
    fuse_ties(draft)
    choose_slacks(draft)
    draft.raise_faults()
    for key in draft.slack_wishes:
        if not draft.bus(key).slack and any(draft.bus(s.bus) is draft.bus(key) for s in draft.sources.values()):
            draft.note("an island has one slack, so its other swing buses keep their saved active power", f"bus {key}")
    settle_remote_control(raw)
    share_setpoints(draft)
    return draft.network("psse")
