"""A paper's headlines and quoted numbers, worked out from its finished items."""

import csv
import io
import itertools
import re
import runpy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qcore._base import text as _text
from qcore.gallery._items import FIGURES, Finished, link, long_records
from qcore.gallery.headlines import Headline, Results, _NoNotebookError

_UNANSWERED = "This run lacks results that the answer needs."


class Answered(NamedTuple):
    """A row of headlines.csv."""

    paper: str
    headline: str
    answer: str
    verdict: str
    items: str
    size: str


class Findings:
    """What `notebooks/<paper>/headlines.py` declares, if there is such a file.

    Attributes:
        faults: what it names and the items lack, which at other settings is to be expected.
        absent: the same, where the whole notebook is missing.
    """

    def __init__(self, items: Sequence[Finished]) -> None:
        self.items, self.paper = items, items[0].paper
        larger = long_records(self.paper.name) if is_published(items) else []
        self._results = Results([*items, *map(Finished, larger)])
        self._path = Path("notebooks", self.paper.name, "headlines.py")
        # The long items are too few to answer headlines by themselves.
        has_headlines = self._path.exists() and items[0].record["scale"] != "long"
        declared = runpy.run_path(str(self._path)) if has_headlines else {"HEADLINES": []}
        headlines, self._numbers = declared.get("HEADLINES"), declared.get("NUMBERS", {})
        if not isinstance(headlines, list) or not all(isinstance(h, Headline) for h in headlines):
            raise ValueError(f"{self._path} must set HEADLINES to a list of Headline")
        self.faults: list[str] = []
        self.absent: list[str] = []
        self.headlines = [self._answer(headline) for headline in headlines]

    def number(self, name: str) -> str | None:
        """One of `NUMBERS` as text, or None after noting why it cannot be had."""
        try:
            if name not in self._numbers:
                raise LookupError("it is not in NUMBERS")
            return str(self._numbers[name](self._results))
        except Exception as error:  # the function is the author's, and may meet any settings
            self._note(f"the number {name}", error)
            return None

    def as_markdown(self, page: Path, *, with_items: bool = True) -> str:
        """A table of the headlines, or nothing if there are none."""
        rows = []
        for one in self.headlines:
            answer = _text.markdown(one.answer)
            if with_items:
                named = [item for item in self.items if item.path.stem in one.items.split()]
                links = [f"[{_short_name(item)}]({link(item.notebook, page)})" for item in named]
                answer += f" ({', '.join(links)})" if links else ""
            size = " (reduced size)" if one.size == "reduced" else ""
            rows.append(
                f"| {_text.markdown(one.headline)} | **{one.verdict}**{size} | {answer} |\n"
            )
        head = "| The paper says | Verdict | We find |\n| :-- | :-- | :-- |\n"
        return head + "".join(rows) if rows else ""

    def _answer(self, headline: Headline) -> Answered:
        if long := headline.long:
            own = [item for item in long.claims if long.claims[item] != headline.claims.get(item)]
            headline = long if all(map(self._results.is_long, own or long.claims)) else headline
        claims: list[Mapping[str, Any]] = []
        names: dict[str, None] = {}
        is_complete = True
        for item, texts in headline.claims.items():
            try:
                names |= dict.fromkeys(one.path.stem for one in self._results._named(item))
                for text in [texts] if isinstance(texts, str) else texts:
                    found = [claim.about for claim in self._results.claims(item, text)]
                    if not (theirs := [claim for claim in found if claim["basis"] != "ours"]):
                        raise LookupError(f'every claim "{text}" in {item} is ours')
                    claims += theirs
            except LookupError as error:
                self._note(f'the headline "{headline.text}"', error)
                is_complete = False
        numbers = {name: self.number(name) for name in re.findall(r"\{(\w+)\}", headline.answer)}
        answer = _UNANSWERED
        if is_complete and None not in numbers.values():
            answer = re.sub(r"\{(\w+)\}", lambda name: str(numbers[name[1]]), headline.answer)
        is_reduced = not claims or any(claim["size"] == "reduced" for claim in claims)
        is_judged = is_complete and not (is_reduced and headline.needs_paper_size)
        return Answered(
            paper=self.paper.name,
            headline=headline.text,
            answer=answer,
            verdict=verdict(claims) if is_judged else "inconclusive",
            items=" ".join(names),
            size="reduced" if is_reduced else "paper",
        )

    def _note(self, what: str, error: Exception) -> None:
        notes = self.absent if isinstance(error, _NoNotebookError) else self.faults
        is_ours = type(error) in (LookupError, _NoNotebookError)
        notes.append(f"{self._path}, {what}: {error if is_ours else repr(error)}")


def verdict(claims: Iterable[Mapping[str, Any]]) -> str:
    """The verdict of a headline that rests on these claims."""
    found = {"reading" if claim.get("holds_if") else claim["verdict"] for claim in claims}
    if "not reproduced" in found:
        return "partly" if found & {"reproduced", "reading"} else "not reproduced"
    if "reading" in found:
        return "depends on the reading"
    return "reproduced" if found == {"reproduced"} else "inconclusive"


def by_paper(items: Iterable[Finished]) -> list[Findings]:
    """The findings of each paper, from items that are in the order of their papers."""
    groups = itertools.groupby(items, lambda item: item.paper.name)
    return [Findings(list(group)) for _, group in groups]


def is_published(items: Sequence[Finished]) -> bool:
    """Whether these are the items in figures/, where only the default settings are written."""
    return items[0].path.parents[1] == FIGURES


def as_csv(findings: Iterable[Findings]) -> str:
    """The text of headlines.csv."""
    table = io.StringIO()
    rows = [row for one in findings for row in one.headlines]
    csv.writer(table, lineterminator="\n").writerows([Answered._fields, *rows])
    return table.getvalue()


def _short_name(item: Finished) -> str:
    numbered = re.match(r"(?:Figure|Table) \w+", item.title)
    return numbered[0] if numbered else item.path.stem.removeprefix("extra_").replace("_", " ")
