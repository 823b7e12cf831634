"""The `qcore` command: lay the collection out in a folder, check it, and cite from it."""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from importlib import metadata
from pathlib import Path

from qcore._base import checks
from qcore.gallery import _compare, _lay_out
from qcore.gallery._items import Finished
from qcore.pipeline import _files


def _init(options: argparse.Namespace) -> tuple[str, bool]:
    _lay_out.lay_out(options.folder)
    advice = "There, try: ./run snakemake all --config scale=smoke"
    return f"The collection is in {options.folder}. {advice}", True


def _check(options: argparse.Namespace) -> tuple[str, bool]:
    with tempfile.TemporaryDirectory() as scratch:
        reference = options.against or _committed(Path(scratch))
        if not options.against and options.folder.resolve().name == "long":
            reference /= "long"
        if reference.resolve() == options.folder.resolve():
            raise ValueError(
                f"{options.folder} would be compared with itself: name another with --against"
            )
        return _compare.compare(options.folder, reference)


def _committed(scratch: Path) -> Path:
    """figures/ as git has it, or else as it was installed."""
    command = "git", "archive", "--format=zip", "-0", "HEAD", "figures"
    try:
        done = subprocess.run(command, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return _lay_out.collection() / "figures"
    zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(scratch)
    return scratch / "figures"


def _cite(options: argparse.Namespace) -> tuple[str, bool]:
    record = options.file.resolve().with_suffix(".json")
    os.chdir(_files.top_folder())
    try:
        item = Finished(Path(os.path.relpath(record)))
        verdicts = ["% {verdict} ({basis}): {claim}".format(**claim) for claim in item.claims]
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{record} is not the record that a notebook writes") from None
    return "\n".join([*map(" ".join, map(str.split, verdicts)), item.snippet().rstrip()]), True


def _status(options: argparse.Namespace) -> tuple[str, bool]:
    from qcore.pipeline import _status  # which loads NumPy

    os.chdir(_files.top_folder())
    return _status.report(), True  # an item that is out of date is news, and no fault


def _verify(options: argparse.Namespace) -> tuple[str, bool]:
    from qcore.pipeline import _verify

    os.chdir(_files.top_folder())
    return _verify.verify(checks.integer("--cores", options.cores, at_least=1))


def _main() -> None:
    parser = argparse.ArgumentParser(prog="qcore", description=__doc__)
    version = f"qcore {metadata.version('qcore-papers')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="copy the notebooks, figures and Snakefile to a folder")
    init.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    check = commands.add_parser("compare", help="compare a rebuild's numbers and verdicts")
    check.add_argument("folder", type=Path, nargs="?", default="figures", help="default: figures")
    check.add_argument("--against", type=Path, metavar="DIR", help="default: the committed figures")
    cite = commands.add_parser("cite", help="print a figure's or table's verdicts and LaTeX")
    cite.add_argument("file", type=Path, metavar="FILE", help="any of the files that it wrote")
    commands.add_parser("status", help="list the items in figures/ that no longer match the code")
    verify = commands.add_parser("verify", help="check the kept results of the long runs")
    verify.add_argument("--cores", type=int, default=os.cpu_count(), help="default: all")
    options = parser.parse_args()
    actions = {
        "init": _init,
        "compare": _check,
        "cite": _cite,
        "status": _status,
        "verify": _verify,
    }
    try:
        report, passed = actions[options.command](options)
    except (OSError, ValueError) as error:
        parser.exit(2, f"qcore {options.command}: {error}\n")
    print(report)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    _main()
