"""An item's numbers, record and picture as the bytes of their files, the same on every run."""

import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qcore.pipeline._kept import Kept

FORMAT = 2
_PACKAGES = ("qcore-papers", "matplotlib", "numba", "numpy", "scipy")


def as_csv(rows: Iterable[Mapping[str, object]]) -> str:
    """The key columns, in the order in which they first appear, and then `value` and `ci95`."""

    def text(entry: object) -> object:
        return f"{entry:.8g}" if isinstance(entry, float) else entry

    frame = pd.DataFrame(
        [{name: text(entry) for name, entry in row.items()} for row in rows], dtype=object
    )
    keys = [name for name in frame if name not in ("value", "ci95")]
    return frame[[*keys, "value", "ci95"]].to_csv(index=False, lineterminator="\n")


def as_json(
    head: Mapping[str, str],
    parameters: Mapping[str, object],
    fingerprint: object,
    claims: Iterable[Mapping[str, object]],
    kept: Sequence[Kept] = (),
) -> str:
    """An item's record. Arrays become lists, and whatever else JSON lacks becomes text."""
    own = dict(parameters)
    record = {
        "format": FORMAT,
        **head,
        "scale": own.pop("scale"),
        "seed": own.pop("seed"),
        "parameters": own,
        "versions": {package: version(package) for package in _PACKAGES},
        "fingerprint": fingerprint,
        "claims": list(claims),
    }
    if kept:
        record["kept"] = {
            "results": {one.name: one.record["sha256"] for one in kept},
            "of_other_code": sorted({one.name for one in kept if one.is_of_other_code}),
        }

    def plain(value: object) -> object:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.dumps(record, indent=1, ensure_ascii=False, default=plain) + "\n"


def as_pictures(figure: Figure) -> dict[str, bytes]:
    """By suffix. They hold no date, and no name of a program."""
    return {"png": as_png(figure), "pdf": _saved(figure, "pdf", without="CreationDate")}


def as_png(figure: Figure) -> bytes:
    """The first of these alone."""
    return _saved(figure, "png", without="Software")


def _saved(figure: Figure, suffix: str, without: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, metadata={without: None})
    return buffer.getvalue()


def rounded(number: float, digits: int = 6) -> float | None:
    """JSON has no infinity, so an interval without limits is null."""
    return float(f"{number:.{digits}g}") if math.isfinite(number) else None
