"""The steps that the Snakefile's rules run: `python -m qcore.pipeline STEP ARGUMENT...`.

Each imports what it needs, since hundreds of jobs pay for whatever is imported here.
"""

import csv
import io
import json
import pickle
import sys
from pathlib import Path

from qcore.pipeline import _files

_COLUMNS = ["paper", "item", "claim", "published", "measured", "ci95", "verdict", "basis", "size"]


def simulate(job: str) -> None:
    """Compute and store the result of one planned job."""
    pickle.loads(Path(job).read_bytes()).result()


def render(recipe: str, executed: str) -> None:
    """Execute one notebook."""
    # jsonschema imports this grammar if it can, which takes two seconds. Notebooks need none of it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from qcore.pipeline import _execute

    try:
        _execute.render(Path(recipe), Path(executed))
    except _execute.NotebookError as error:
        sys.exit(f"\n{error}\n")


def claims(output: str, *items: str) -> None:
    """Collect the claims in the items' JSON files."""
    table = io.StringIO()
    writer = csv.DictWriter(table, _COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for path in items:
        item = json.loads(Path(path).read_text(encoding="utf-8"))
        writer.writerows(
            item | claim | {"ci95": "inf" if claim["ci95"] is None else claim["ci95"]}
            for claim in item["claims"]
        )
    _files.write(Path(output), table.getvalue())


if __name__ == "__main__":
    step, *arguments = sys.argv[1:]
    {"simulate": simulate, "render": render, "claims": claims}[step](*arguments)  # type: ignore[operator]
