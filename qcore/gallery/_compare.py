"""A rebuild beside a reference: do the numbers agree within their intervals, and the verdicts?"""

import csv
import json
import math
from pathlib import Path

from qcore.gallery._claims import measured

# Two runs that differ only by chance leave their joint 95% interval one time in twenty. Among
# thousands of numbers, only one at three times that distance points to a real difference.
_FAR = 3
_ROUNDING = 1e-6


def compare(rebuilt: Path, reference: Path) -> tuple[str, bool]:
    """A report on the items in `rebuilt`, and whether no verdict changed and no number is far."""
    names = sorted(path.relative_to(rebuilt) for path in rebuilt.glob("*/*.json"))
    if not (shared := [name for name in names if (reference / name).exists()]):
        raise ValueError(f"{rebuilt} holds no <paper>/<item>.json that the reference has too")
    lines = [
        f"{name.with_suffix('')}: not in the reference" for name in names if name not in shared
    ]
    total = outside = far = changed = 0
    for name in shared:
        ours, theirs = (_numbers((top / name).with_suffix(".csv")) for top in (rebuilt, reference))
        distances = {key: _distance(ours[key], theirs[key]) for key in ours if key in theirs}
        distant = sorted(
            (key for key in distances if distances[key] > _FAR), key=distances.__getitem__
        )
        notes = _changed_verdicts(rebuilt / name, reference / name)
        total, far, changed = total + len(distances), far + len(distant), changed + len(notes)
        outside += sum(distance > 1 for distance in distances.values())
        if distant:
            worst = distant[-1]
            new, old = ("{:g} ± {:.2g}".format(*side[worst]) for side in (ours, theirs))
            notes.append(
                f"{len(distant)} numbers are far off, most of all {worst}: {new}, was {old}"
            )
        if alone := len(ours.keys() ^ theirs.keys()):
            notes.append(f"{alone} numbers are on one side only")
        lines += [f"{name.with_suffix('')}: {note}" for note in notes]
    lines.append(
        f"{len(shared)} items: {total - outside} of {total} numbers agree within their intervals, "
        f"{far} are far off, and {changed} verdicts changed."
    )
    return "\n".join(lines), not far and not changed


def _numbers(path: Path) -> dict[str, tuple[float, float]]:
    if not path.exists():  # a diagram
        return {}
    numbers = {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            pair = float(row.pop("value") or "nan"), float(row.pop("ci95") or "nan")
            numbers[", ".join(f"{key}={value}" for key, value in row.items() if value)] = pair
    return numbers


def _distance(ours: tuple[float, float], theirs: tuple[float, float]) -> float:
    """The difference, in half-widths of its own interval."""
    if repr(ours[0]) == repr(theirs[0]):
        return 0
    if not math.isfinite(difference := abs(ours[0] - theirs[0])):
        return math.inf
    return difference / (math.hypot(ours[1], theirs[1]) + _ROUNDING * abs(theirs[0]) + 1e-12)


def _changed_verdicts(rebuilt: Path, reference: Path) -> list[str]:
    ours, theirs = (
        {claim["claim"]: claim for claim in json.loads(path.read_text(encoding="utf-8"))["claims"]}
        for path in (rebuilt, reference)
    )
    notes = []
    for text in ours | theirs:
        new, old = (side.get(text, {}) for side in (ours, theirs))
        if new.get("verdict") != old.get("verdict"):
            now, was = (
                f"{one['verdict']} ({measured(one)})" if one else "absent" for one in (new, old)
            )
            notes.append(f'"{text}" was {was}, and is {now}')
    return notes
