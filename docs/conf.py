"""Sphinx's settings for `make docs`, and the parts of the reference that come from the code."""

from docutils import nodes
from docutils.parsers.rst import Directive
from pygments.lexers import TextLexer
from typer.testing import CliRunner

import varplan
from varplan.cli.main import app

project, release = "varplan", varplan.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", f"varplan {release}", False
myst_heading_anchors = 3  # the anchors that a repository's viewer gives, so that links work in both
default_role, add_module_names = "literal", False
autodoc_member_order, autodoc_preserve_defaults = "bysource", True
python_maximum_signature_line_length = 90

_MEMBERS = "\n   :members:\n   :undoc-members:"
_RETURNED = """model.limits.Cost model.result.Finding model.check.Check model.check.Violation model.check.OutageCheck
model.check.OutageViolation model.offer.ReactiveRange model.comparison.Comparison report.figures.Figure
model.network.Network"""


class CommandHelp(Directive):
    def run(self):
        helps = (CliRunner().invoke(app, [c.name, "--help"], prog_name="varplan") for c in app.registered_commands)
        return [nodes.literal_block(shown.output, shown.output, language="text") for shown in helps]


def _entries(group):
    """Every name in `varplan.__all__` falls in one group, so a new one needs nothing here."""
    for name in varplan.__all__:
        member = getattr(varplan, name)
        if not isinstance(member, type):
            if group == "functions":
                yield f".. autofunction:: varplan.{name}"
        elif hasattr(member, "model_fields"):
            if group == "tables":
                yield from _table(name, member)
        elif group == "records":
            yield f".. autoclass:: varplan.{name}{'()' * (name == 'Result')}{_MEMBERS}"
    if group == "records":
        yield from (f".. autoclass:: varplan.{name}(){_MEMBERS}" for name in _RETURNED.split())


def _table(name, table):
    yield f".. py:class:: varplan.{name}(**keys)\n\n   {' '.join(table.__doc__.split())}"
    for key, field in table.model_fields.items():
        remark = "required" if field.is_required() else f"by default `{field.default!r}`"
        yield f"   :param {key}: {field.description}" + ("" if field.default in (None, ()) else f" ({remark})")


def _fill_api(sphinx, page, source):
    for group in ("functions", "records", "tables"):
        if (fence := f"```{{api}} {group}") in source[0]:
            source[0] = source[0].replace(fence, "```{eval-rst}\n" + "\n\n".join(_entries(group)))


def setup(sphinx):
    sphinx.add_lexer("csv", TextLexer)
    sphinx.add_directive("command-help", CommandHelp)
    sphinx.connect("source-read", _fill_api)
