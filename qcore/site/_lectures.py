"""A notebook as a page: its prose and code, with the published results put in their places."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qcore._base import text as _text
from qcore.gallery._items import FIGURES, Finished, link
from qcore.site import _result
from qcore.site._page import Page, boxed, fenced, folded, titled


def item_page(notebook: Path, item: Finished | None) -> Page:
    """The page of a paper's notebook. `item` is None if nothing of it is published yet."""
    blocks = _blocks(notebook)
    picture = link(FIGURES / notebook.parent.name / f"{notebook.stem}.png", notebook)
    embedded = re.compile(rf"(?s)!\[((?:(?!\]\().)*)\]\({re.escape(picture)}\)")
    if not any(map(embedded.search, blocks)):
        blocks.insert(1, f"## The result\n\n![]({picture})")

    def result(match: re.Match[str]) -> str:
        if item is None:
            advice = f"Nothing is published yet. `snakemake {notebook.parent.name}` builds it."
            return f"\n\n{advice}\n\n{_download(notebook)}\n"
        shown = _result.shown(item, notebook, " ".join(match[1].split()))
        return f"\n\n{shown}\n{_result.offered(item, notebook)}\n"

    blocks = [embedded.sub(result, block) for block in blocks]
    if item is None:  # so links to its own files have no target yet
        files = re.compile(rf"\[([^][]*)\]\({re.escape(picture.removesuffix('png'))}\w+\)")
        blocks = [files.sub(r"\1", block) for block in blocks]
    if item and (at := _place("What we see", blocks)):  # which is far below the first showing
        blocks.insert(at, _result.shown(item, notebook))
    if item and item.claims:
        if not _place("Verdicts", blocks):
            blocks.append("## Verdicts")
        blocks.insert(_place("Verdicts", blocks) + 1, _result.verdicts(item, notebook))
    return Page(notebook, "\n\n".join(blocks))


def template_page(notebook: Path) -> Page:
    """The page of a notebook that takes the reader's network, and so publishes nothing."""
    opening, *rest = _blocks(notebook)
    note = "The results depend on your network, so this page shows none. Run the notebook for them."
    return Page(notebook, "\n\n".join([opening, note, _download(notebook), *rest]))


def _download(notebook: Path) -> str:
    return boxed("files", _result.download("Notebook", notebook, notebook))


def _place(heading: str, blocks: list[str]) -> int:
    """Which block has a heading, or 0 if none has. The first block has the title."""
    found = (at for at, block in enumerate(blocks) if re.match(rf"## {heading} *(\n|$)", block))
    return next(found, 0)


def _blocks(notebook: Path) -> list[str]:
    """The cells as Markdown, cut before each section. The first block is the opening prose."""
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    blocks = [block for cell in cells for block in _markdown(cell) if block.strip()]
    has_opening = blocks and not blocks[0].startswith(("```", "<details", "## "))
    opening = blocks.pop(0) if has_opening else ""
    return [titled(opening, _text.markdown(notebook.stem)), *blocks]


def _markdown(cell: dict[str, Any]) -> Iterator[str]:
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        for name, pasted in cell.get("attachments", {}).items():
            for kind, data in pasted.items():
                address = f"data:{kind};base64,{''.join(''.join(data).split())}"
                source = source.replace(f"(attachment:{name})", f"({address})")
        yield from re.split(r"(?m)^(?=## )", source)
    elif cell["cell_type"] == "code" and source.strip():
        code = fenced(source, "ipython3")
        is_hidden = "hide-input" in cell["metadata"].get("tags", [])
        yield folded("Show the code", code) if is_hidden else code
