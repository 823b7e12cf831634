"""A finished item as the site shows it: its figure or table, files, citation and verdicts."""

import functools
import html
import re
from collections import Counter
from pathlib import Path

import bibtexparser

from qcore._base import text as _text
from qcore.gallery import _claims, _pages
from qcore.gallery._items import LONG, Finished, link
from qcore.site._page import boxed, fenced, folded

VERDICTS = "reproduced", "not reproduced", "inconclusive"
_FILES = {"pdf": "PDF", "tex": "LaTeX", "csv": "CSV", "json": "JSON"}


def shown(item: Finished, page: Path, description: str = "") -> str:
    """The figure, or the table as text, with its caption."""
    if item.is_table:  # the file is its caption, an empty line and the table
        body = item.path.with_suffix(".md").read_text("utf-8").rpartition("\n\n")[2]
    else:
        picture = link(item.path.with_suffix(".png"), page)
        body = f"[![{description or item.title}]({picture})]({picture})"
    return boxed("result", f"{body}\n\n{boxed('legend', _text.markdown(item.caption()))}")


def offered(item: Finished, page: Path) -> str:
    """The item's files, and what to paste in order to cite it."""
    files = {label: item.path.with_suffix(f".{suffix}") for suffix, label in _FILES.items()}
    links = [download(label, path, page) for label, path in files.items() if path.exists()]
    links.append(download("Notebook", item.notebook, page))
    larger = LONG / item.paper.name / item.path.name
    if larger != item.path and larger.exists():
        links.append(f"[The long run]({link(larger.with_name('README.md'), page)})")
    kind = "table" if item.is_table else "figure"
    return (
        f"{boxed('files', ' '.join(links))}\n{folded(f'Cite this {kind}', _citation(item, page))}"
    )


def download(label: str, path: Path, page: Path) -> str:
    """A link to a file itself, even if a page stands for it."""
    return f'<a download href="{html.escape(link(path, page))}">{label}</a>'


def verdicts(item: Finished, page: Path) -> str:
    """The table of its claims, or nothing if it has none."""
    if not item.claims:
        return ""
    return f"{_claims.as_markdown(item.claims)}\n{boxed('legend', tally(item) + '.' + rule(page))}"


def tally(item: Finished) -> str:
    """How many claims have each verdict. As on the scorecard, our own questions count apart."""
    counts = Counter(c["verdict"] if c["basis"] != "ours" else "of our own" for c in item.claims)
    kinds = [kind for kind in (*VERDICTS, "of our own") if counts[kind]]
    return "Claims: " + ", ".join(f"{counts[kind]} {kind}" for kind in kinds)


def rule(page: Path) -> str:
    """A sentence that leads to the meaning of the columns, if the collection has its manual."""
    manual = Path("docs/verdicts.md")
    sentence = f" [The manual]({link(manual, page)}) explains verdict, basis and size."
    return sentence if manual.exists() else ""


def _citation(item: Finished, page: Path) -> str:
    snippet = _pages.snippets([item])
    parts = ["Paste this into LaTeX. Its path starts at the top of the collection."]
    parts.append(fenced(snippet, "latex"))
    bibliography, manual = Path("references.bib"), Path("docs/citing.md")
    known = _entries(bibliography.read_text("utf-8-sig")) if bibliography.exists() else {}
    cited = dict.fromkeys(re.findall(r"[^,\s]+", ",".join(re.findall(r"\\cite{(.*?)}", snippet))))
    if entries := [known[key] for key in cited if key in known]:
        parts.append(f"It cites these entries of [references.bib]({link(bibliography, page)}).")
        parts.append(fenced("\n\n".join(entries), "bibtex"))
    if manual.exists():
        parts.append(f"[The manual]({link(manual, page)}) says what else deserves a citation.")
    return "\n\n".join(parts)


@functools.cache
def _entries(bibliography: str) -> dict[str, str]:
    return {entry.key: entry.raw or "" for entry in bibtexparser.parse_string(bibliography).entries}
