"""The `qcore` command: lay the collection out in a folder, or compare a rebuild with it."""

import argparse
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from qcore.gallery import _compare

# A wheel carries these inside the package. pyproject.toml lists them too.
_PARTS = [
    "CITATION.cff",
    "LICENSE",
    "README.md",
    "Snakefile",
    "docs",
    "figures",
    "notebooks",
    "profiles",
    "references.bib",
]


def _collection() -> Path:
    package = Path(__file__).parent
    return package / "_collection" if (package / "_collection").is_dir() else package.parent


def _init(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} is not an empty folder, and nothing in it was touched")
    sources = [_collection() / part for part in _PARTS]
    if inside := [
        source for source in sources if folder.resolve().is_relative_to(source.resolve())
    ]:
        raise ValueError(f"{folder} lies in {inside[0]}, which is to be copied into it")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        if source.is_dir():
            scraps = shutil.ignore_patterns(".*", "__pycache__")
            shutil.copytree(
                source, folder / source.name, ignore=scraps, copy_function=shutil.copyfile
            )
        else:
            shutil.copyfile(source, folder / source.name)
    print(f"The collection is in {folder}. There, try: snakemake all --config scale=smoke")


def _committed(scratch: Path) -> Path:
    """figures/ as git has it, or else as it was installed."""
    try:
        done = subprocess.run(
            ["git", "archive", "HEAD", "figures"], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return _collection() / "figures"
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(scratch, filter="data")
    return scratch / "figures"


def _check(rebuilt: Path, reference: Path | None) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        reference = reference or _committed(Path(scratch))
        if reference.resolve() == rebuilt.resolve():
            raise ValueError(
                f"{rebuilt} would be compared with itself: name another with --against"
            )
        report, agreed = _compare.compare(rebuilt, reference)
    print(report)
    return agreed


def _main() -> None:
    parser = argparse.ArgumentParser(prog="qcore", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="copy the notebooks, figures and Snakefile to a folder")
    init.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    check = commands.add_parser("compare", help="compare a rebuild's numbers and verdicts")
    check.add_argument("folder", type=Path, nargs="?", default="figures", help="default: figures")
    check.add_argument("--against", type=Path, metavar="DIR", help="default: the committed figures")
    options = parser.parse_args()
    try:
        if options.command == "init":
            _init(options.folder)
        elif not _check(options.folder, options.against):
            sys.exit(1)
    except (OSError, ValueError) as error:
        parser.exit(2, f"qcore {options.command}: {error}\n")


if __name__ == "__main__":
    _main()
