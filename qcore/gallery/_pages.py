"""The pages that show the collection with nothing built: Markdown, and a notebook for the tour."""

import itertools
import json
import re
from collections import Counter
from pathlib import Path

from qcore._base import text as _text
from qcore.gallery import _claims, _findings
from qcore.gallery._items import LONG, Finished, Paper, link

_GENERATED = "<!-- `snakemake all` writes this page. Edit the notebooks instead. -->\n"
_VERDICTS = ("reproduced", "not reproduced", "inconclusive")
_MANY = 12  # a longer list of claims is folded away


def overview(items: list[Finished], page: Path) -> str:
    """The headlines and the scorecard, which link to each paper's page."""
    return (
        f"# What we found\n\n{_opening(items, page)}\n"
        "Every headline is a row of [headlines.csv](headlines.csv), and every claim one of "
        "[claims.csv](claims.csv). To cite an item, take its caption or "
        f"LaTeX from its paper's page, and [references.bib]({link(Path('references.bib'), page)})."
        f"\n\n{_GENERATED}"
    )


def long_overview(items: list[Finished], page: Path) -> str:
    """The scorecard of the long items."""
    return (
        "# The long runs\n\nThese items take hours to simulate. Every claim is a row of "
        f"[claims.csv](claims.csv). [The manual]({link(Path('docs/long.md'), page)}) says how to "
        f"redraw, check and repeat them.\n\n{_scorecard(items, page)}\n{_GENERATED}"
    )


def paper_page(items: list[Finished], page: Path) -> str:
    """Each item of one paper, with its caption, verdicts, files and LaTeX."""
    sections = [
        f"## {item.title}\n\n{_section(item, page)}\n"
        + _folded("LaTeX", f"```latex\n{item.snippet()}```\n")
        for item in items
    ]
    top = f"# {_heading(items[0].paper, page)}\n\n[All papers](../README.md)\n"
    if found := _findings.Findings(items).as_markdown(page):
        top += f"\n{found}{_caveat(items)}"
    return "\n".join([top, *sections, _GENERATED])


def snippets(items: list[Finished]) -> str:
    """The LaTeX of some items, one after the other."""
    needs = "% Needs graphicx, booktabs, amsmath and amssymb, and references.bib.\n"
    return "\n".join([needs, *(item.snippet() for item in items)])


def tour(items: list[Finished], page: Path) -> str:
    """A notebook of text alone, which shows every item and links to its notebook."""
    found = sorted(Path("notebooks/your_network").glob("*.ipynb"))
    own = [path for path in found if re.fullmatch("[a-z_]+", path.stem)]  # no Untitled, no -Copy1
    links = ", ".join(f"[{path.stem.replace('_', ' ')}]({link(path, page)})" for path in own)
    texts = [
        "# A tour of qcore\n\nOpen an item's notebook, change a value in its parameters cell, and "
        "choose *Run > Run All Cells*. That writes under `results/`, and never to `figures/`."
        + (f" For a network of your own, start from: {links}." if own else "")
        + f"\n\n{_opening(items, page)}\n{_GENERATED}"
    ]
    for _, group in itertools.groupby(items, lambda item: item.paper.name):
        of_paper = list(group)
        texts.append(f"## {_heading(of_paper[0].paper, page)}")
        texts += [f"### {item.title}\n\n{_section(item, page)}" for item in of_paper]
    cells = [
        {
            "cell_type": "markdown",
            "id": f"cell-{at}",
            "metadata": {},
            "source": text.splitlines(True),
        }
        for at, text in enumerate(texts)
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = {
        "cells": cells,
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def _heading(paper: Paper, page: Path) -> str:
    heading = f"{paper.authors}: {paper.title}"
    if (notes := Path(f"docs/papers/{paper.name}.md")).exists():
        heading += f"\n\n[The main findings, and what we had to assume]({link(notes, page)})"
    return heading


def _opening(items: list[Finished], page: Path) -> str:
    """Each paper's headlines, and then the counts."""
    tables = [
        f"**[{one.paper.authors}]({_address(one.items[0], page)}): {one.paper.title}**\n\n{table}\n"
        for one in _findings.by_paper(items)
        if (table := one.as_markdown(page))
    ]
    headlines = f"{''.join(tables)[:-1]}{_caveat(items)}\n" if tables else ""
    return f"{headlines}## Scorecard\n\n{_scorecard(items, page)}"


def _caveat(items: list[Finished]) -> str:
    if _findings.is_published(items):
        return ""
    return "\nThe numbers and verdicts are this run's. The words were written for the defaults.\n"


def _address(item: Finished, page: Path) -> str:
    """Where the items of this one's paper are shown."""
    if page.suffix == ".ipynb":  # JupyterLab names a heading's anchor after its text
        return "#" + f"{item.paper.authors}: {item.paper.title}".replace(" ", "-")
    return link(item.path.with_name("README.md"), page)


def _scorecard(items: list[Finished], page: Path) -> str:
    def row(name: str, some: list[Finished]) -> str:
        counts = [len(some), *_claims.counts(c for item in some for c in item.claims).values()]
        return f"| {name} | {' | '.join(map(str, counts))} |\n"

    rows = []
    for _, group in itertools.groupby(items, lambda item: item.paper.name):
        first, *_ = some = list(group)
        address = _address(first, page)
        rows.append(row(f"[{first.paper.authors}]({address}): {first.paper.title}", some))
    return (
        "| Paper | Items | Reproduced | Not reproduced | Of those, hold on another reading "
        "| Inconclusive | From reduced runs | Our own questions |\n"
        f"| :-- {'| --: ' * 7}|\n{''.join(rows)}{row('All', items)}\n"
        "These count claims, large and small alike, so they do not grade a paper. *Not reproduced* "
        "describes our run of the paper's text. "
        f"[How verdicts are made]({link(Path('docs/verdicts.md'), page)}).\n"
    )


def _section(item: Finished, page: Path) -> str:
    suffixes = ("tex", "png") if item.is_table else ("pdf",)
    files = {suffix: item.path.with_suffix(f".{suffix}") for suffix in (*suffixes, "csv", "json")}
    links = [f"[Notebook]({link(item.notebook, page)})"]
    links += [
        f"[{name.upper()}]({link(path, page)})" for name, path in files.items() if path.exists()
    ]
    larger = LONG / item.paper.name / item.path.name
    if _findings.is_published([item]) and larger.exists():
        links.append(f"[**The long run**]({link(larger.with_name('README.md'), page)})")
    if older := item.record.get("kept", {}).get("of_other_code"):
        links.append(f"The code has changed since {len(older)} of its jobs ran.")
    if item.is_table:  # the file is its caption, an empty line and the table
        shown = item.path.with_suffix(".md").read_text(encoding="utf-8").rpartition("\n\n")[2]
    else:
        shown = f"![{item.path.stem}]({link(item.path.with_suffix('.png'), page)})\n"
    claims = _claims.as_markdown(item.claims)
    if len(item.claims) > _MANY:
        counts = Counter(claim["verdict"] for claim in item.claims)
        summary = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _VERDICTS)
        claims = _folded(f"Verdicts: {summary}", claims)
    return f"{' · '.join(links)}\n\n{shown}\n{_text.markdown(item.caption())}\n\n{claims}"


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>\n\n{content}\n</details>\n"
