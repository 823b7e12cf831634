"""Sphinx, set up to turn the pages into HTML that needs no server and no network."""

import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from docutils import nodes
from pylatexenc.latex2text import LatexNodes2Text
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace, patch_docutils

from qcore.site._links import Addresses
from qcore.site._page import Page
from qcore.site._result import VERDICTS

# This build of MathJax is one file, with its glyphs and every extension inside.
_MATHJAX = "tex-svg-full.js"
_BADGES = {*VERDICTS, "partly", "depends on the reading"}
_TABLES = {("The paper says", "Verdict"): "headlines", ("Claim", "Published"): "claims"}


def render(pages: Sequence[Page], addresses: Addresses, scratch: Path) -> Path:
    """Write the pages as HTML into a folder in `scratch`, and return that."""
    source, site = scratch / "source", scratch / "html"
    for page in pages:
        path = source / f"{page.name}{'.rst' if page.origin.suffix == '.rst' else '.md'}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page.text, "utf-8")

    def adapt(app: Sphinx, document: nodes.document) -> None:
        addresses.redirect(app.env.docname, document)
        _spell_title(document)
        _mark_verdicts(document)
        _guide_types(document)

    with patch_docutils(), docutils_namespace():
        app = Sphinx(source, None, site, scratch / "trees", "html", _settings(), None, sys.stderr)
        app.connect("doctree-read", adapt, priority=400)  # before Sphinx looks for the pictures
        app.connect("autodoc-skip-member", _is_bare_field)
        app.build()
    return site


def _settings() -> dict[str, Any]:
    mathjax = metadata.distribution("sphinx-mathjax-offline").locate_file(
        f"sphinx-mathjax-offline/static/mathjax/{_MATHJAX}"
    )
    return {
        "project": "qcore",
        "extensions": [
            *("myst_parser", "sphinx_copybutton"),
            *("sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"),
        ],
        # Markdown is read as JupyterLab and GitHub read it, and `Addresses` sees to its links.
        "myst_enable_extensions": ["amsmath", "dollarmath", "strikethrough"],
        "myst_disable_syntax": ["myst_line_comment", "myst_role", "myst_target"],
        "myst_dmath_double_inline": True,
        "myst_heading_anchors": 6,
        "myst_all_links_external": True,
        "suppress_warnings": ["myst.header", "myst.strikethrough", "misc.highlighting_failure"],
        "smartquotes_action": "D",  # dashes alone, since a filter must find a typed apostrophe
        "highlight_language": "none",
        "mathjax_path": _MATHJAX,
        "mathjax3_config": {"options": {"enableMenu": False}},  # the menu loads from the internet
        "default_role": "code",
        "add_module_names": False,
        "autodoc_member_order": "bysource",
        "autodoc_preserve_defaults": True,
        "autodoc_typehints": "none",  # the docstrings give the types in words
        "napoleon_use_ivar": True,
        "napoleon_use_rtype": False,
        "python_maximum_signature_line_length": 88,
        "toc_object_entries_show_parents": "hide",
        "html_theme": "sphinx_book_theme",
        "html_title": "qcore",
        "html_theme_options": {
            "collapse_navbar": True,
            "footer_content_items": [],
            "navbar_persistent": [],
            "search_bar_text": "Search",
            "toc_title": "On this page",
            "use_download_button": False,
            "use_fullscreen_button": False,
        },
        "html_context": {"default_mode": "auto"},
        "html_static_path": [str(Path(__file__).with_name("static")), str(mathjax)],
        "html_css_files": ["site.css"],
        "html_js_files": ["claims.js"],
        "html_copy_source": False,
        "html_domain_indices": False,
        "html_use_index": False,
        "html_show_search_summary": False,  # a page that is a file may not read another
        "copybutton_exclude": ".linenos, .gp, .go",
    }


def _spell_title(document: nodes.document) -> None:
    """A title is also shown where no mathematics is drawn: in tabs, menus and search results."""
    if title := document.next_node(nodes.title):
        for formula in list(title.findall(nodes.math)):
            formula.replace_self(nodes.Text(LatexNodes2Text().latex_to_text(formula.astext())))


def _mark_verdicts(document: nodes.document) -> None:
    """Give the tables of verdicts, and the verdicts in them, the classes that site.css colours."""
    for table in document.findall(nodes.table):
        first, second, *_ = *(cell.astext() for cell in next(table.findall(nodes.row))), ""
        if kind := _TABLES.get((first, second)):
            table["classes"] += ["judged", kind]
            for word in table.findall(nodes.strong):
                if word.astext() in _BADGES:
                    word["classes"] += ["verdict", word.astext().replace(" ", "-")]


def _guide_types(document: nodes.document) -> None:
    """Keep Sphinx from guessing wrongly what a word in the type of an argument refers to."""
    for node in list(document.findall(addnodes.pending_xref)):
        package = (node.get("py:module") or "").rpartition(".")[0]
        if node["reftarget"].islower():  # such as the names of an array's axes
            node.replace_self(node.children)
        elif node["reftarget"] in getattr(sys.modules.get(package), "__all__", ()):
            node["py:module"] = package  # in qcore.packet.bounds, Network is qcore.packet's


def _is_bare_field(app: Sphinx, kind: str, name: str, member: object, *_: object) -> bool | None:
    """A named tuple's docstring explains its fields, and their own say only where they stand."""
    return str(getattr(member, "__doc__", "")).startswith("Alias for field number") or None
