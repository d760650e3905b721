"""HTML and SVG in which every string is text, unless it was made here."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias

REPORT_FILE = "report.html"
PAGE_START = '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="generator" content="varplan">'
ROWS_IN_VIEW = 30


class Html(str):
    """Finished markup. Never make one from a user's text."""


Content: TypeAlias = "str | int | Iterable[Content] | None"


def join(content: Content) -> Html:
    return Html(_markup(content))


def _markup(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, (str, int)):
        return escape(str(content), quote=False)
    return "".join(map(_markup, content or ()))


def tag(name: str, /, *content: Content, **attributes: str | float | None) -> Html:
    """An element. `class_` gives `class` and `text_anchor` gives `text-anchor`; None leaves an attribute out."""
    pairs = ""
    for key, value in attributes.items():
        if value is not None:
            text = escape(value) if isinstance(value, str) else format(value, ".6g")
            pairs += f' {key.rstrip("_").replace("_", "-")}="{text}"'
    return Html(
        f"<{name}{pairs}>" if name in ("input", "meta", "link") else f"<{name}{pairs}>{_markup(content)}</{name}>"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], align: str = "", id: str | None = None) -> Html:
    """`align` has a letter a column: `r` for numbers, `n` for text that stays on one line, `l` for other text."""
    classes = [{"r": "number", "n": "nowrap"}.get(letter) for letter in align.ljust(len(header))]

    def line(kind: str, cells: Sequence[Content]) -> Html:
        return tag("tr", (tag(kind, cell, class_=style) for cell, style in zip(cells, classes, strict=True)))

    return tag("table", tag("thead", line("th", header)), tag("tbody", (line("td", row) for row in rows)), id=id)


def scrolling(content: Content, rows: int, class_: str = "") -> Html:
    """A long list scrolls on the screen, and says so, since some systems hide the scroll bar. It prints whole."""
    if rows <= ROWS_IN_VIEW:
        return tag("div", content, class_=class_ or None)
    hint = tag("p", f"Scroll the list to see all {rows:,} rows.", class_="note screen")
    return join([tag("div", content, class_=f"scroll {class_}", tabindex=0), hint])


def note(*content: Content) -> Html:
    return tag("p", *content, class_="note")


def section(id: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), *content, id=id)
