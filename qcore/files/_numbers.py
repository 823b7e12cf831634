"""Numbers as people write them: 1e6, 0,5, 1 234.5, 7/8 and 5%."""

import math
import re

MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '’_])\d{{3}}(\2\d{{3}})*)"
        rf"(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(f"{other} '’_"))
    for mark, other in _OTHER.items()
}


def read(text: str, mark: str) -> float | None:
    """The finite number that `text` is with this decimal mark, if it is one."""
    text = text.replace("−", "-")
    if len(text) > 100 or not _SPELLINGS[mark].fullmatch(text):
        return None
    value = float(plain(text, mark))
    return value if math.isfinite(value) else None


def plain(text: str, mark: str) -> str:
    """Numbers with this decimal mark, as Python writes them."""
    return text.replace("−", "-").translate(_PLAIN[mark])


def alone(text: str) -> float:
    """A number that has no neighbours to tell its decimal mark. A point is one, as in YAML."""
    top, slash, bottom = text.partition("/")
    if text.endswith("%"):
        top, slash, bottom = text[:-1], "/", "100"
    values = []
    for part in (top.strip(), bottom.strip() if slash else "1"):
        point, comma = read(part, "."), read(part, ",")
        if "," in part and point is not None and comma is not None:
            raise ValueError(f"{part} may mean {point:g} or {comma:g}. Write one of these")
        values.append(comma if point is None else point)
    if values[0] is None or not values[1] or not math.isfinite(value := values[0] / values[1]):
        raise ValueError(
            f"{text[:60]!r} is not a finite number. Write one such as 0.5, with no unit"
        )
    return value
