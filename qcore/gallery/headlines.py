"""What `notebooks/<paper>/headlines.py` is written with. docs/verdicts.md has an example."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from qcore.gallery._items import Finished

__all__ = ["Headline", "Number", "Results"]


@dataclass(frozen=True)
class Headline:
    """One thing that a paper's abstract or conclusion promises.

    Parameters
    ----------
    text : str
        The promise, in a few words.
    claims : dict
        For each notebook's name, the texts of the claims from which the verdict follows. In them,
        `*` stands for any characters. Claims of basis "ours" are passed over.
    answer : str
        One plain sentence. Each `{name}` in it is filled in from the file's `NUMBERS`.
    needs_paper_size : bool
        Whether the promise says nothing of smaller runs, so that the headline is inconclusive
        while any of its claims is `reduced`.
    long : Headline, optional
        Takes this one's place once it can be answered from long results: when each notebook that
        it names is published at the scale `long`. Claims that both forms name need no long run.
    """

    text: str
    _: KW_ONLY
    claims: Mapping[str, str | Sequence[str]]
    answer: str
    needs_paper_size: bool = False
    long: "Headline | None" = None


@dataclass(frozen=True)
class Number:
    """A result. `f"{number:.2f}"` gives "0.28 ± 0.01", and `f"{number.value:.2f}"` gives "0.28".

    Attributes
    ----------
    value, ci95 : float
        Our number and its half-width, which is 0 if it is exact and NaN if it has no interval.
    about : dict
        The rest of its CSV row, as text, or its claim as the item's JSON holds it.
    """

    value: float
    ci95: float
    about: Mapping[str, Any]

    def __format__(self, form: str) -> str:
        value = format(self.value, form)
        return f"{value} ± {self.ci95:{form}}" if 0 < self.ci95 < math.inf else value


class Results:
    """The finished items of one paper, which each function in `NUMBERS` is given.

    A search raises LookupError if nothing matches, and `claim` and `row` also if several do.

    Parameters
    ----------
    items : list
        The items, as the pipeline has read them. Of two with one name, the later counts.
    """

    def __init__(self, items: Sequence[Finished]) -> None:
        self._items = {item.path.stem: item for item in items}

    def is_long(self, item: str) -> bool:
        """Whether an item's results are those of the scale `long`.

        Parameters
        ----------
        item : str
            A notebook's name, in which `*` stands for any characters. One match is enough.

        Returns
        -------
        bool
        """
        named = [one for name, one in self._items.items() if _matches(item, name)]
        return any(one.record["scale"] == "long" for one in named)

    def claims(self, item: str, text: str = "*") -> list[Number]:
        """The claims with a text.

        Parameters
        ----------
        item : str
            A notebook's name, in which `*` stands for any characters.
        text : str
            The claim's text, likewise.

        Returns
        -------
        list of Number
            For a claim about many entries, the worst of them.
        """
        found = [
            _of_claim(claim)
            for one in self._named(item)
            for claim in one.claims
            if _matches(text, claim["claim"])
        ]
        return _some(found, f'claim "{text}" in {item}')

    def claim(self, item: str, text: str, *, reading: str | None = None) -> Number:
        """The one claim with a text.

        Parameters
        ----------
        item, text : str
            As for `claims`.
        reading : str, optional
            The name of one of its other readings, to take in its place. It may hold `*` too.

        Returns
        -------
        Number
        """
        claim = _one(self.claims(item, text), f'claim "{text}" in {item}')
        if reading is None:
            return claim
        others = claim.about.get("readings", [])
        found = [_of_claim(other) for other in others if _matches(reading, other["reading"])]
        return _one(found, f'reading "{reading}" of "{text}" in {item}')

    def rows(self, item: str, /, **keys: object) -> list[Number]:
        """The rows of an item's CSV that have some keys.

        Parameters
        ----------
        item : str
            A notebook's name, in which `*` stands for any characters.
        **keys : str or float
            What their columns must hold, such as `load=0.9`.

        Returns
        -------
        list of Number
            In the file's order.
        """
        found = []
        for one in self._named(item):
            path = one.path.with_suffix(".csv")
            lines = path.read_text("utf-8-sig").splitlines(True) if path.exists() else []
            for row in csv.DictReader(lines):
                if all(_holds(row.get(name), key) for name, key in keys.items()):
                    value, ci95 = (float(row.pop(name) or "nan") for name in ("value", "ci95"))
                    found.append(Number(value, ci95, row))
        return _some(found, f"row with {keys} in {item}")

    def row(self, item: str, /, **keys: object) -> Number:
        """The one row of an item's CSV that has some keys.

        Parameters
        ----------
        item : str
            As for `rows`.
        **keys : str or float
            As for `rows`.

        Returns
        -------
        Number
        """
        return _one(self.rows(item, **keys), f"row with {keys} in {item}")

    def _named(self, item: str) -> list[Finished]:
        found = [one for name, one in self._items.items() if _matches(item, name)]
        if not found:
            raise _NoNotebookError(f"there is no notebook {item}")
        return found


class _NoNotebookError(LookupError):
    """A reader may well delete a notebook, and should still be able to build the rest."""


def _of_claim(claim: Mapping[str, Any]) -> Number:
    return Number(claim["measured"], math.inf if claim["ci95"] is None else claim["ci95"], claim)


def _matches(pattern: str, text: str) -> bool:
    """Unlike fnmatch, this leaves brackets alone, which claims are full of."""
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), text, re.DOTALL))


def _holds(cell: str | None, key: object) -> bool:
    try:
        return cell == str(key) or math.isclose(float(cell), float(key), rel_tol=1e-7)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


def _some(found: list[Number], what: str) -> list[Number]:
    if not found:
        raise LookupError(f"there is no {what}")
    return found


def _one(found: list[Number], what: str) -> Number:
    if len(_some(found, what)) > 1:
        raise LookupError(f"there is more than one {what}: {len(found)}")
    return found[0]
