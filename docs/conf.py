"""Sphinx's settings for `make docs`, and the parts of the reference that come from the code."""

from docutils import nodes
from docutils.parsers.rst import Directive
from typer.testing import CliRunner

import varplan
from varplan.cli.main import app

project, release = "varplan", varplan.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", f"varplan {release}", False
myst_heading_anchors = 3  # the anchors that a repository's viewer gives, so that links work in both
default_role, add_module_names = "literal", False
autodoc_member_order, autodoc_preserve_defaults = "groupwise", True
autodoc_default_options = {"exclude-members": "model_config"}
python_maximum_signature_line_length = 90


class CommandHelp(Directive):
    def run(self):
        helps = (CliRunner().invoke(app, [c.name, "--help"], prog_name="varplan") for c in app.registered_commands)
        return [nodes.literal_block(shown.output, shown.output, language="text") for shown in helps]


def _describe_keys(sphinx, what, name, table, options, lines):
    """A study's tables describe their keys in pydantic's fields."""
    for key, field in getattr(table, "model_fields", {}).items() if what == "class" else ():
        default = "required" if field.is_required() else f"by default `{field.default!r}`"
        remark = "" if field.default in (None, ()) else f" ({default})"
        lines += ["", f":param {key}: {field.description}{remark}"]


def _keys_only(sphinx, what, name, table, options, signature, returns):
    return (f"(*, {', '.join(table.model_fields)})", None) if hasattr(table, "model_fields") else None


def _skip_fields(sphinx, what, name, member, skip, options):
    """A table's fields are its parameters already."""
    table = getattr(varplan, sphinx.env.temp_data.get("autodoc:class") or "", None)
    return True if name in getattr(table, "model_fields", ()) else None


def setup(sphinx):
    from pygments.lexers import TextLexer

    sphinx.add_lexer("csv", TextLexer)
    sphinx.add_directive("command-help", CommandHelp)
    sphinx.connect("autodoc-process-docstring", _describe_keys)
    sphinx.connect("autodoc-process-signature", _keys_only)
    sphinx.connect("autodoc-skip-member", _skip_fields)
