"""Settings of the manual's site, which ``make docs`` builds. It loads nothing from the network."""

import inspect
import re
from pathlib import Path

import bayesmens

project = "bayesmens"
release = bayesmens.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"

autodoc_default_options = {"members": True, "inherited-members": "DataFrame, BaseException, tuple"}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesmens {release}"
html_show_copyright = False
html_copy_source = False

_PAGES = (page for page in Path(__file__).parent.glob("*.md") if page.stem != "developing")
_MANUAL = "".join(page.read_text(encoding="utf-8") for page in _PAGES)
_NAMED = set(re.findall(r"(?<=[.`])\w+(?=[(`\s.\[])", _MANUAL))
_INTERNAL = {"Model.sample", "Description.table"}  # the manual has these words in other senses


def _is_left_out(app, kind, name, member, skip, options):
    """Each name stands once, and a class shows only the members that the manual names."""
    if kind == "class":
        return skip or name not in _NAMED or getattr(member, "__qualname__", "") in _INTERNAL
    is_top = app.env.docname == "api/bayesmens"
    return skip or (not is_top and getattr(bayesmens, name, None) is member)


def _keep_plain(app, kind, name, member, options, lines):
    """Napoleon would take the words before a colon for a property's type."""
    if kind == "property":
        lines[:] = (inspect.getdoc(member) or "").splitlines()


def setup(app):
    app.connect("autodoc-process-docstring", _keep_plain, priority=600)
    app.connect("autodoc-skip-member", _is_left_out)
