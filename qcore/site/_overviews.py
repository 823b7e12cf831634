"""The pages that span several items: headlines, papers, claims and long runs."""

import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from qcore._base import text as _text
from qcore.gallery import _claims, _findings, _pages
from qcore.gallery._items import FIGURES, LONG, Finished, Paper, link
from qcore.site import _result
from qcore.site._page import Page, boxed, contents

HOME, CLAIMS, LONG_RUNS = FIGURES / "README.md", FIGURES / "claims.md", LONG / "README.md"


def home(items: list[Finished], sidebar: str) -> Page:
    """The headlines and the scorecard, as figures/README.md has them."""
    if not items:
        return Page(HOME, f"# What we found\n\nNothing yet. Run `snakemake all`.\n{sidebar}")
    title, _, rest = _pages.overview(items, HOME).partition("\n")
    rest = re.sub(r"(?m)^\*\*\[(.*)\]\((.*?)\): (.*)\*\*$", r"## \1\n\n[*\3*](\2)", rest)
    lead = (
        "qcore rebuilds papers on routing and scheduling in queueing networks from raw simulation. "
        "Here is what each paper promises, and whether our runs bear it out. Every figure and "
        "table has a page that explains it and shows its code."
    )
    starts = {
        "Start with the tutorial": Path("docs/tutorial.md"),
        "Install and run": Path("README.md"),
    }
    links = [f"[{label}]({link(path, HOME)})" for label, path in starts.items() if path.exists()]
    links.append(f"[Filter all claims]({link(CLAIMS, HOME)})")
    opening = f"{boxed('opening', lead)}\n{boxed('files', ' '.join(links))}"
    return Page(HOME, f"{title}\n\n{opening}\n{rest}\n{sidebar}")


def paper(one: Paper, notebooks: Sequence[Path], items: Sequence[Finished]) -> Page:
    """A paper's headlines, and a card for each item under the heading that figures/ gives it."""
    page, notes = FIGURES / one.name / "README.md", Path("docs/papers", f"{one.name}.md")
    parts, below = [f"# {_heading(one)}"], [("", notebook) for notebook in notebooks]
    links = [f"[Filter its claims]({link(CLAIMS, page)}?paper={one.name})"]
    if notes.exists():
        links.insert(0, f"[Findings and assumptions]({link(notes, page)})")
        below.insert(0, ("Findings and assumptions", notes))
    parts.append(boxed("files", " ".join(links)))
    if items:
        parts.append(_findings.Findings(items).as_markdown(page))
    parts.append(contents(below))
    return Page(page, "\n\n".join([*parts, *(_card(item, page) for item in items)]))


def claims(items: Sequence[Finished]) -> Page:
    """All claims in one table. claims.js filters it by the marks in the first cell of each."""
    every = [(item, claim) for item in items for claim in item.claims]
    rows: list[str] = []
    for item, claim in every:
        head, rule, first, *readings = _claims.as_markdown([claim]).splitlines()
        marks = {"paper": item.paper.name} | {k: claim[k] for k in ("verdict", "basis", "size")}
        data = " ".join(f'data-{key}="{html.escape(value)}"' for key, value in marks.items())
        title = re.sub(r"(?<!\\)\|", r"\\|", item.title)
        source = f"[{_text.markdown(item.paper.authors)} · {title}]({link(item.notebook, CLAIMS)})"
        rows = rows or [head, rule]
        rows += f"{first.replace(' | ', f' <small {data}>{source}</small> | ', 1)}", *readings
    menus = [
        _menu("paper", {item.paper.name: item.paper.authors for item in items}.items()),
        _menu("verdict", zip(_result.VERDICTS, _result.VERDICTS, strict=True)),
        *(_menu(key, sorted({(c[key], c[key]) for _, c in every})) for key in ("basis", "size")),
    ]
    form = (
        f'<form id="filters">{"".join(menus)}'
        '<label>Text<input name="text" type="search" placeholder="Any words"></label>'
        f"<output>{len(every)} claims</output></form>"
    )
    lead = (
        "A claim is a statement of a paper, reduced to a number and judged by code. One whose "
        f"basis is *ours* is a question of our own.{_result.rule(CLAIMS)}"
    )
    table = FIGURES / "claims.csv"
    files = boxed("files", _result.download("CSV", table, CLAIMS)) if table.exists() else ""
    return Page(CLAIMS, "\n\n".join(["# All claims", lead, files, form, "\n".join(rows)]))


def long_runs(items: list[Finished]) -> list[Page]:
    """The scorecard of the long items, and a page with those of each paper."""
    pages, below = [], []
    for one in _findings.by_paper(items):
        page = LONG / one.paper.name / "README.md"
        parts = [f"# The long runs for {_text.markdown(one.paper.authors)}"]
        for item in one.items:
            note = f"[Its notebook]({link(item.notebook, page)}) explains the model and the method."
            if older := item.record.get("kept", {}).get("of_other_code"):
                note += f" The code has changed since {len(older)} of its jobs ran."
            parts += f"## {item.title}", note, _result.shown(item, page)
            parts += _result.offered(item, page), _result.verdicts(item, page)
        pages.append(Page(page, "\n\n".join(parts)))
        below.append((one.paper.authors, page))
    if not items:
        return []
    return [Page(LONG_RUNS, _pages.long_overview(items, LONG_RUNS) + contents(below)), *pages]


def _heading(one: Paper) -> str:
    return _text.markdown(one.name if one.title == one.name else f"{one.authors}: {one.title}")


def _card(item: Finished, page: Path) -> str:
    picture, address = item.path.with_suffix(".png"), link(item.notebook, page)
    face = _text.markdown(item.record["caption"])
    if picture.exists():
        face = f"![{item.title}]({link(picture, page)})"
    tally = f"[{_result.tally(item)}]({address}#verdicts)" if item.claims else ""
    card = f"[{face}]({address})\n\n{boxed('legend', tally)}"
    return f"## {item.title}\n\n{boxed('preview', card)}"


def _menu(name: str, choices: Iterable[tuple[str, str]]) -> str:
    options = "".join(
        f'<option value="{html.escape(value)}">{html.escape(label)}</option>'
        for value, label in (("", "All"), *choices)
    )
    return f'<label>{name.title()}<select name="{name}">{options}</select></label>'
