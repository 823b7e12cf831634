"""Notice a published file that something other than Snakemake has replaced.

`git checkout` gives the file that it restores the present time, so Snakemake would take it for up
to date. Each step therefore notes the checksums of the files that it publishes.
"""

import os
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

from qcore._base import disk

_NOTES = Path("results/work/written")


def note(*paths: str | Path) -> None:
    """Remember what these files hold now."""
    for path in map(Path, paths):
        if not path.is_absolute():
            disk.write(_NOTES / path, _checksum(path))


def alarm(outputs: Sequence[str], *, refresh: bool) -> str:
    """An input for the rule with these outputs, which changes if one of them has been replaced."""
    file = _NOTES / f"{outputs[0]}.alarm"
    if refresh and (not file.exists() or any(_is_replaced(Path(path)) for path in outputs)):
        disk.write(file, os.urandom(8).hex())  # Snakemake overlooks a new time with an old content
    return str(file)


def _is_replaced(path: Path) -> bool:
    noted = _NOTES / path
    return path.exists() and noted.exists() and noted.read_bytes() != _checksum(path)


def _checksum(path: Path) -> bytes:
    return sha256(path.read_bytes()).digest()
