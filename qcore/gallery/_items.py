"""A finished item and its paper, and the words with which to cite them."""

import functools
import json
import os
import re
from pathlib import Path
from typing import Any

import bibtexparser
from bibtexparser import middlewares
from pylatexenc.latex2text import LatexNodes2Text

from qcore._base import text as _text

FIGURES = Path("figures")
LONG = FIGURES / "long"


class Paper:
    """A folder of notebooks, described by the entry of the same name in references.bib."""

    def __init__(self, name: str) -> None:
        bibliography = Path("references.bib")
        entries = _entries(bibliography.read_text("utf-8-sig") if bibliography.exists() else "")
        fields = entries.get(name, {})
        names = [_plain(" ".join(one.von + one.last)) for one in fields.get("author", [])]
        *others, last = names or [name]
        self.name, self.place = name, [*entries, name].index(name)
        self.authors = f"{', '.join(others)} and {last}" if others else last
        self.authors = re.sub(" and others$", " et al.", self.authors)
        self.title = _plain(fields["title"]) if "title" in fields else name


def _plain(latex: str) -> str:
    return " ".join(LatexNodes2Text().latex_to_text(latex).split())


@functools.cache
def _entries(text: str) -> dict[str, dict[str, Any]]:
    """The fields of each entry of a BibTeX file."""
    steps = [
        middlewares.NormalizeFieldKeys(),
        middlewares.SeparateCoAuthors(),
        middlewares.SplitNameParts(),
    ]
    library = bibtexparser.parse_string(text, append_middleware=steps)
    for block in library.failed_blocks:
        line = (block.start_line or 0) + 1
        reason = getattr(block.error, "abort_reason", block.error)
        raise ValueError(f"references.bib, line {line}: {reason}")
    return {one.key: {field.key: field.value for field in one.fields} for one in library.entries}


class Finished:
    """The item whose JSON file is at `path`."""

    def __init__(self, path: Path) -> None:
        self.path, self.record = path, json.loads(path.read_text(encoding="utf-8"))
        self.paper, self.claims = Paper(self.record["paper"]), self.record["claims"]
        self.notebook = Path("notebooks", self.paper.name, f"{path.stem}.ipynb")
        self.is_table = path.with_suffix(".tex").exists()
        cells = json.loads(self.notebook.read_text(encoding="utf-8"))["cells"]
        prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] != "code")
        heading = re.search(r"(?m)^# (.*)", prose)
        self.title = heading[1] if heading else _text.markdown(path.stem)

    def caption(self, cite: bool = False) -> str:
        """The caption, followed by its origin, scale and seed. With `cite` it is LaTeX."""
        convert = _text.latex if cite else str
        paper, qcore = (rf"~\cite{{{key}}}" if cite else "" for key in (self.paper.name, "qcore"))
        original = re.match(r"(?:Figure|Table) \w+", self.title)
        origin = f"After {original[0]} of" if original else "A supplement to"
        return (
            f"{convert(self.record['caption'])} {origin} {convert(self.paper.authors)}{paper}; "
            f"made with qcore{qcore} at {self.record['scale']} scale, seed {self.record['seed']}."
        )

    def snippet(self) -> str:
        """A LaTeX float, with paths from the top of the collection."""
        stem = self.path.with_suffix("").as_posix()
        caption = [
            rf"\caption{{{self.caption(cite=True)}}}",
            rf"\label{{{self.paper.name}:{self.path.stem}}}",
        ]
        if self.is_table:  # the caption comes first, since the table may go on in further floats
            space = r"\setlength{\belowcaptionskip}{6pt}"
            kind, lines = "table", [space, *caption, rf"\input{{{stem}.tex}}"]
        else:
            size = r"[width=\linewidth]" if _is_too_wide(self.path.with_suffix(".pdf")) else ""
            kind, lines = "figure", [rf"\includegraphics{size}{{{stem}.pdf}}", *caption]
        body = "".join(f"  {line}\n" for line in (r"\centering", *lines))
        return f"\\begin{{{kind}}}[tbp]\n{body}\\end{{{kind}}}\n"


def _is_too_wide(pdf: Path) -> bool:
    """Whether a figure is wider than the text of a LaTeX `article`."""
    page = pdf.exists() and re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())
    return not page or float(page[1]) / 72 > 345 / 72.27


def long_records(paper: str) -> list[Path]:
    """The JSON files of a paper's items that are published at the scale `long`."""
    paths = sorted((LONG / paper).glob("*.json"))
    return [path for path in paths if Path("notebooks", paper, f"{path.stem}.ipynb").exists()]


def link(target: Path, page: Path) -> str:
    """The address of `target` as seen from `page`."""
    return Path(os.path.relpath(target, page.parent)).as_posix().replace(" ", "%20")


def report_caption(path: str) -> str:
    """The caption and verdicts of an item for Snakemake's report, if it has been made."""
    try:
        item = Finished(Path(path))
    except (OSError, ValueError):
        return ""
    lines = []
    for claim in item.claims:
        reading = f" (holds if: {claim['holds_if']})" if claim.get("holds_if") else ""
        lines.append(f"- **{claim['verdict']}**: {_text.rst(claim['claim'] + reading)}")
    return "\n\n".join([_text.rst(item.caption()), "\n".join(lines)])
