"""The report's parts, one by one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from varplan.formats.files import PathLike, as_path, write_atomically
from varplan.formats.given import as_result, as_study
from varplan.model.calls import public
from varplan.model.horizon import planned_study
from varplan.model.result import Result
from varplan.model.study import Study
from varplan.report.markup import Content, Html, tag
from varplan.report.page import bare_page, report_body

_ID = re.compile(r'<(?:section|div)[^<>]* id="([\w-]+)"')  # of a part's outermost element
_HEIGHTS = {"verdict": 240, "network": 900}  # a notebook cannot measure what a frame holds
_USUAL_HEIGHT = 460


@dataclass(frozen=True)
class Figure:
    """A part of the report. It shows in a notebook, and `html` is a page of its own that needs no network."""

    name: str
    html: str = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the page to an HTML file."""
        write_atomically(as_path(path, "path"), self.html)

    def _repr_html_(self) -> str:
        """In a frame, so that its styles and the notebook's leave each other alone."""
        size = f"width:100%;height:{_HEIGHTS.get(self.name, _USUAL_HEIGHT)}px;border:0;resize:vertical"
        return tag("iframe", srcdoc=self.html, title=self.name, sandbox="allow-scripts", style=size)


@public
def figures(study: Study | PathLike, result: Result | PathLike) -> dict[str, Figure]:
    """The parts of the report by name, such as "orders", "voltage", "branches", "binding" and "network"."""
    result = as_result(result)
    parts = _flat(report_body(planned_study(as_study(study), result), result))
    return {found[1]: Figure(found[1], bare_page(found[1], part)) for part in parts if (found := _ID.match(part))}


def _flat(content: Content) -> Iterator[Html]:
    if isinstance(content, Html):
        yield content
    elif not isinstance(content, str | int):
        for part in content or ():
            yield from _flat(part)
