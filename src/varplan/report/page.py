"""report.html."""

from typing import TYPE_CHECKING

from varplan.model.result import Result
from varplan.model.study import Study
from varplan.report.markup import PAGE_START, table, tag
from varplan.report.tables import summary_of

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison


def report_html(study: Study, result: Result, comparison: "Comparison | None" = None) -> str:
    summary = summary_of(result)
    rows = ([str(cell) for cell in row] for row in summary.rows)
    return f"{PAGE_START}{tag('title', study.file)}</head>{tag('body', table(summary.header, rows))}</html>"
