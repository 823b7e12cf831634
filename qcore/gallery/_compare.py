"""A rebuild beside a reference: do the numbers agree within their intervals, and the verdicts?"""

import csv
import json
import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from qcore.gallery._claims import Claim, measured

# Two runs that differ only by chance leave their joint 95% interval one time in twenty. Among
# thousands of numbers, only one at three times that distance points to a real difference.
_FAR = 3
_ROUNDING = 1e-6


class _Number(NamedTuple):
    value: float
    ci95: float  # 0 if the value is exact, and NaN if it is random but has no interval

    def __str__(self) -> str:
        return f"{self.value:g} ± {self.ci95:.2g}"


def compare(rebuilt: Path, reference: Path) -> tuple[str, bool]:
    """A report on the items in `rebuilt`, and whether all of it was compared and agrees."""
    ours, theirs = _items(rebuilt), _items(reference)
    if not ours & theirs:
        raise ValueError(f"{rebuilt} holds no <paper>/<item>.json that the reference has too")
    lines, counts = list[str](), Counter[str]()
    for name in sorted(ours):
        try:
            if name not in theirs:
                raise ValueError("it is not in the reference")
            notes = _compare_item(rebuilt / name, reference / name, counts)
        except (OSError, ValueError, csv.Error) as error:
            counts["failed"] += 1
            notes = [f"cannot be compared: {error}"]
        lines += [f"{name}: {note}" for note in notes]
    if absent := len(theirs - ours):
        lines.append(f"{absent} items of the reference are not in {rebuilt}.")
    lines.append(
        f"{len(ours)} items: {counts['within']} of {counts['judged']} numbers agree within their "
        f"intervals, {counts['far']} are far off, and {counts['changed']} verdicts changed."
    )
    if counts["unjudged"]:
        lines.append(f"{counts['unjudged']} more differ, but have no interval to judge them by.")
    if counts["failed"]:
        lines.append(f"{counts['failed']} items could not be compared in full.")
    elif not counts["judged"]:
        lines.append("No number was compared.")
    faults = counts["far"] + counts["changed"] + counts["failed"]
    return "\n".join(lines), counts["judged"] > 0 and not faults


def _items(folder: Path) -> set[Path]:
    files = *folder.glob("*/*.json"), *folder.glob("*/*.csv")
    names = {path.relative_to(folder).with_suffix("") for path in files}
    return {name for name in names if name != Path("long/claims") and name.parts[0] != "kept"}


def _compare_item(rebuilt: Path, reference: Path, counts: Counter[str]) -> list[str]:
    """Add one item to the counts, and return what is to be said about it."""
    claims = [_claims(Path(f"{stem}.json")) for stem in (rebuilt, reference)]
    tables = [Path(f"{stem}.csv") for stem in (rebuilt, reference)]
    is_diagram = not any(
        Path(f"{stem}.{kind}").exists() for stem in (rebuilt, reference) for kind in ("csv", "tex")
    )
    ours, theirs = ({}, {}) if is_diagram else map(_numbers, tables)
    notes = _changed_verdicts(*claims)
    distances = {key: _distance(ours[key], theirs[key]) for key in ours if key in theirs}
    judged = {key: distance for key, distance in distances.items() if not math.isnan(distance)}
    far = [key for key in judged if judged[key] > _FAR]
    counts.update(
        changed=len(notes),
        judged=len(judged),
        unjudged=len(distances) - len(judged),
        within=sum(distance <= 1 for distance in judged.values()),
        far=len(far),
    )
    if far:
        worst = max(far, key=judged.__getitem__)
        notes.append(
            f"{len(far)} numbers are far off, most of all {worst}: {ours[worst]}, "
            f"was {theirs[worst]}"
        )
    if alone := sorted(ours.keys() ^ theirs.keys()):
        counts["failed"] += 1
        notes.append(f"{len(alone)} numbers are on one side only, such as {alone[0]}")
    return notes


def _claims(path: Path) -> dict[str, Claim]:
    try:
        claims = json.loads(_text(path))["claims"]
        return {
            one["claim"]: {k: one[k] for k in ("verdict", "measured", "ci95")} for one in claims
        }
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{path} is damaged, or not the record of an item") from None


def _numbers(path: Path) -> dict[str, _Number]:
    rows = csv.DictReader(_text(path).splitlines(keepends=True))
    if not {"value", "ci95"} <= set(rows.fieldnames or ()):
        raise ValueError(
            f"{path} lacks the columns value and ci95, with commas between them. A spreadsheet "
            "may have saved it with semicolons or tabs."
        )
    numbers: dict[str, _Number] = {}
    for row in rows:
        try:
            if None in row or None in row.values():
                raise ValueError("it has too many or too few fields")
            number = _Number(float(row.pop("value") or "nan"), float(row.pop("ci95") or "nan"))
        except ValueError as error:
            raise ValueError(f"{path}, line {rows.line_num}: {error}") from None
        key = ", ".join(f"{name}={_label(text)}" for name, text in sorted(row.items()) if text)
        while key in numbers:
            key += " (again)"
        numbers[key] = number
    if not numbers:
        raise ValueError(f"{path} has no rows")
    return numbers


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise ValueError(f"{path} is missing") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not in UTF-8") from None


def _label(text: str) -> str:
    """One spelling for 1, 1.0 and 1E+00."""
    try:
        return f"{float(text):.12g}"
    except ValueError:
        return text


def _distance(ours: _Number, theirs: _Number) -> float:
    """The difference, in half-widths of its own interval. NaN if it has none."""
    if repr(ours.value) == repr(theirs.value):
        return 0
    if not math.isfinite(difference := abs(ours.value - theirs.value)):
        return math.inf
    rounding = _ROUNDING * abs(theirs.value) + 1e-12
    width = math.hypot(ours.ci95, theirs.ci95)
    if not math.isfinite(width):
        return 0 if difference <= rounding else math.nan
    return difference / (width + rounding)


def _changed_verdicts(ours: dict[str, Claim], theirs: dict[str, Claim]) -> list[str]:
    # A claim that was only reworded keeps its number, its interval and its verdict.
    added = [claim for text, claim in ours.items() if text not in theirs]
    dropped = [claim for text, claim in theirs.items() if text not in ours]
    notes = []
    for text in ours | theirs:
        new, old = (side.get(text, {}) for side in (ours, theirs))
        others = added if not new else dropped if not old else []
        if (new or old) in others:
            others.remove(new or old)
        elif new.get("verdict") != old.get("verdict"):
            now, was = (
                f"{one['verdict']} ({measured(one)})" if one else "absent" for one in (new, old)
            )
            notes.append(f'"{text}" was {was}, and is {now}')
    return notes
