"""report.html: one file that needs no network. This module gives the order of its sections."""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from varplan.model.build import build_problem
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.model.study import Study
from varplan.report.binding import binding_section
from varplan.report.costs import day_section, methods_section, proof_section
from varplan.report.diagram import network_section
from varplan.report.energy import energy_section, exchange_section
from varplan.report.limits import branches_section, reactive_section, voltage_section
from varplan.report.markup import PAGE_START, Content, Html, join, note, tag
from varplan.report.operation import operation_of
from varplan.report.outages import outages_section
from varplan.report.room import check_slot, room_section
from varplan.report.switching import orders_section, positions_section
from varplan.report.verdict import findings_sections, verdict
from varplan.report.wording import Clock
from varplan.version import __version__

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison


def report_html(study: Study, result: Result, comparison: "Comparison | None" = None) -> str:
    title = "Comparison of methods" if comparison else "Reactive power plan"
    return page_of(title, study, Clock(result.time, result.hours), report_body(study, result, comparison))


def page_of(title: str, study: Study, clock: Clock, body: Content) -> str:
    heading = f"{title}: {name}" if (name := _study_name(study)) else title
    header = tag("header", tag("h1", heading), tag("p", clock.horizon()))
    footer = tag("footer", f"Written by varplan {__version__}. Costs are in the currency of the study's prices.")
    return bare_page(heading, (header, tag("main", body), footer))


def report_body(study: Study, result: Result, comparison: "Comparison | None" = None) -> list[Content]:
    problem, clock = build_problem(study), Clock(result.time, result.hours)
    operation = operation_of(study, problem, result) if result.cost else None
    # Twice the tolerance, for the rounding of a state that has been through magnitudes and degrees.
    fits_study = operation is None or operation.worst_excess_pu() <= 2 * SETTINGS.tolerance.verified_pu
    fits_study &= result.security is not None or study.security is None  # or it was never tried under these outages
    warnings = list(dict.fromkeys((*result.warnings, *(comparison.warnings if comparison else ()))))

    body: list[Content] = [verdict(result, clock, fits_study)]
    if comparison:
        if operation:
            body.append(note(f"The plan in this report is that of {result.method}, the cheapest verified schedule."))
        body.append(methods_section(comparison, clock))
    body += findings_sections(result, warnings, clock)
    if operation:
        body += [
            check_slot(result),
            room_section(operation, clock),
            orders_section(operation, result, clock),
            day_section(result, clock, comparison),
            energy_section(operation, result, clock),
            exchange_section(operation, clock),
            positions_section(operation, clock),
            voltage_section(operation, clock),
            outages_section(result, clock),
            reactive_section(operation, clock),
            branches_section(operation, clock),
            binding_section(operation, result, clock),
        ]
    else:
        body.append(day_section(result, clock, comparison))
    body += [network_section(study, problem, clock, operation, result.diagnosis), proof_section(result)]
    return body


def _study_name(study: Study) -> str:
    """Its file's name or, where that says nothing, its folder's."""
    path = Path(study.file or study.network.file)
    return path.absolute().parent.name if path.stem in ("study", "network") else path.stem


def bare_page(heading: str, body: Content) -> str:
    style, script = (Html(Path(__file__).with_name(file).read_text("utf-8")) for file in ("report.css", "report.js"))
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = (
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", heading),
        tag("style", style),
    )
    content = tag("body", body, tag("script", script))
    return f"{PAGE_START}{join(head)}</head>{content}</html>\n"
