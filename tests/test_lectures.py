"""Every item's notebook has the form of a lecture. Nothing is run."""

import json
import re
from pathlib import Path

import pytest

from qcore.gallery._items import _entries
from qcore.pipeline._notebook import Notebook

ROOT = Path(__file__).parents[1]
PATHS = [p for p in sorted(ROOT.glob("notebooks/*/*.ipynb")) if p.parent.name != "your_network"]
# A diagram measures nothing, so it may do without these.
FOR_NUMBERS = "What we see", "Verdicts", "What we assumed"


class Lecture(Notebook):
    """A notebook with its prose, in `sections` by heading. The opening has the heading ""."""

    def __init__(self, path):
        super().__init__(path)
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        # A code cell stands in the prose as its tags.
        text = "\n\n".join(
            "".join(cell["source"])
            if cell["cell_type"] == "markdown"
            else f"<code {' '.join(cell['metadata'].get('tags', []))}>"
            for cell in cells
        )
        parts = ["", *re.split(r"(?m)^## (.*)\n", text)]
        self.headings = parts[2::2]
        self.sections = dict(zip(parts[::2], parts[1::2], strict=True))
        self.has_numbers = "csv" in self.suffixes


@pytest.fixture(scope="module", params=PATHS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def lecture(request):
    return Lecture(request.param)


def test_the_sections_come_in_order(lecture):
    shown = "The table" if "tex" in lecture.suffixes else "The figure"
    order = ["The result", "The model", "Parameters", "The method", shown, *FOR_NUMBERS]
    if not lecture.has_numbers:
        order = [one for one in order if one in lecture.headings or one not in FOR_NUMBERS]
    assert [heading for heading in lecture.headings if heading in order] == order


def test_the_opening_names_the_item_and_the_papers_edition(lecture):
    opening = " ".join(lecture.sections[""].split())
    kind, number = re.match(r"(fig|table|extra)0?(\d*)", lecture.path.stem).groups()
    title = {"fig": f"# Figure {number}:", "table": rf"# Table ({number}|[IVX]+):", "extra": "# "}
    assert re.match(title[kind], opening)
    entry = _entries((ROOT / "references.bib").read_text(encoding="utf-8"))[lecture.paper]
    assert all(author.last[-1] in opening for author in entry["author"])
    assert re.sub("[{}]", "", entry["title"]).lower() in opening.lower()
    if "year" in entry:  # the bibliography gives none that the paper does not confirm
        assert entry["year"] in opening


def test_opened_cold_it_shows_the_published_result_and_how_long_it_runs(lecture):
    result = " ".join(lecture.sections["The result"].split())
    stem = f"../../figures/{lecture.name}"
    described = re.search(rf"!\[(.+?)\]\({re.escape(stem)}\.png\)", result)
    assert described
    assert len(described[1].split()) >= 4
    assert re.search(r"Run All takes about \d+ (second|minute)s?\.", result)
    assert "md" not in lecture.suffixes or f"]({stem}.md)" in result
    verdicts = rf"\]\(\.\./\.\./figures/(long/)?{lecture.paper}/README\.md"
    assert not lecture.has_numbers or re.search(verdicts, result)


def test_the_parameters_are_the_first_code_and_the_method_is_not_folded_away(lecture):
    assert "parameters" in lecture.cells[0].tags
    assert "<code parameters" in lecture.sections["Parameters"]
    assert not any({"jobs", "hide-input"} <= set(cell.tags) for cell in lecture.cells)


def test_numbers_are_explained_with_a_real_parameter_to_try(lecture):
    if not lecture.has_numbers:
        pytest.skip("a diagram has no numbers")
    seen, _, advice = lecture.sections["What we see"].partition("\n**Try it.**")
    assert len(seen.split()) >= 40
    assert set(re.findall(r"`(\w+)", advice)) & set(lecture.defaults)
    assert set(re.findall(r"`(\w+) = ", advice)) <= set(lecture.defaults)
