"""Which published items no longer match the code, found without simulating anything."""

from importlib import metadata
from pathlib import Path

from qcore.gallery._items import FIGURES, LONG
from qcore.pipeline import _kept, _long, _notebook

_NAMED = 3  # jobs in a line of the report


def report() -> str:
    """A line for each item that is out of date, and a summary."""
    notebooks, _ = _notebook.find()
    reasons = {one.name: reason for one in notebooks if (reason := _reason(one, FIGURES))}
    records = {f"{path.parent.name}/{path.stem}" for path in FIGURES.glob("*/*.json")}
    names = {one.name for one in notebooks}
    reasons |= dict.fromkeys(records - names, "its notebook is gone")
    lines = [f"{name}: {reason}" for name, reason in sorted(reasons.items())]
    total = len(names | records)
    lines.append(f"{total - len(reasons)} of {total} items in figures/ match the code.")
    return "\n".join(lines + _long_lines([one for one in notebooks if one.is_long]))


def _long_lines(notebooks: list[_notebook.Notebook]) -> list[str]:
    """The same for figures/long/, with the jobs that are missing, and those of other code."""
    lines, matching, unused = list[str](), 0, {*_kept.FOLDER.glob("*.json")}
    records = {*LONG.glob("*/*.json")} - unused
    if not (notebooks or unused or records):
        return []
    for one in notebooks:
        entries = _long.survey(one, one.long_parameters)
        unused -= {_kept.FOLDER / f"{entry.name}.json" for entry in entries}
        records.discard(LONG / f"{one.name}.json")
        reasons = [_reason(one, LONG), *(entry.fault for entry in entries)]
        drawn = one.published(LONG).get("kept", {}).get("results", {})
        if drawn and any(e.checksum and drawn.get(e.name) != e.checksum for e in entries):
            reasons.append("it was drawn from other results than are kept now")
        for what, some in {
            "are missing": [e.label for e in entries if not e.checksum and not e.fault],
            "were run by other code or libraries": [e.label for e in entries if e.is_of_other_code],
        }.items():
            if some:
                reasons.append(f"{len(some)} of {len(entries)} jobs {what}: {_first_of(some)}")
        lines += [f"{one.name} (long): {reason}" for reason in reasons if reason]
        matching += not any(reasons)
    lines += [f"{path}: no long item uses it" for path in sorted(records | unused)]
    return ["", *lines, f"{matching} of {len(notebooks)} items in {LONG}/ match the code."]


def _first_of(labels: list[str]) -> str:
    """An item can have hundreds of jobs."""
    rest = len(labels) - _NAMED
    return ", ".join(labels[:_NAMED]) + (f", and {rest} more" if rest > 0 else "")


def _reason(notebook: _notebook.Notebook, folder: Path) -> str:
    record = notebook.published(folder)
    if not record:
        return "not built yet"
    if edits := notebook.edits(folder):
        return ", ".join(f"{key} is {new!r}, and was {old!r}" for key, (old, new) in edits.items())
    if record.get("fingerprint") != notebook.fingerprint:
        return "its code, or code that it imports, has changed"
    if missing := [s for s in notebook.suffixes if not (folder / f"{notebook.name}.{s}").exists()]:
        return f"its .{missing[0]} file is missing"
    versions = record.get("versions", {}).items()
    return ", ".join(
        f"made with {package} {then}, and this is {now}"
        for package, then in versions
        if (now := metadata.version(package)) != then
    )
