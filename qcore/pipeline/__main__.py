"""The steps that the Snakefile's rules run: `python -m qcore.pipeline STEP ARGUMENT...`.

Each imports what it needs, since on a cluster hundreds of jobs pay for whatever is imported here.
"""

import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from qcore._base import disk
from qcore.pipeline import _written


def _simulate(job: str) -> None:
    """Compute and store the result of one planned job."""
    from qcore.pipeline import _grid

    with _grid.planned(Path(job)) as planned:
        planned.result()


def _keep(job: str, receipt: str) -> None:
    """Compute the result of one long job, and keep it under figures/."""
    from qcore.pipeline import _long

    _long.work(Path(job), Path(receipt))


def _render(recipe: str, executed: str) -> None:
    """Execute one notebook."""
    from qcore.pipeline import _execute

    try:
        _execute.render(Path(recipe), Path(executed))
    except _execute.NotebookError as error:
        sys.exit(f"\n{error}\n")


def _kernel(folder: str, connection: str, *options: str) -> None:
    """Be the kernel of a notebook, which can import the modules in its folder as in JupyterLab."""
    from ipykernel.kernelapp import launch_new_instance

    sys.path.insert(0, folder)
    launch_new_instance(["-f", connection, f"--IPKernelApp.parent_handle={os.getppid()}", *options])


def _publish(folder: str, *files: str) -> None:
    """Copy an item's files, each of them whole or not at all."""
    for file in map(Path, files):
        disk.write(Path(folder, file.name), file.read_bytes())
        _written.note(Path(folder, file.name))


def _page(page: str, snippets: str, *records: str) -> None:
    """Write a paper's page and its LaTeX, from its items' JSON files."""
    from qcore.gallery import _findings, _items, _pages

    items = [_items.Finished(Path(record)) for record in records]
    if _findings.is_published(items):  # to stop here would also stop the other papers' simulations
        for fault in _findings.Findings(items).faults:
            print(f"Warning: {fault}", file=sys.stderr)
    disk.write(Path(page), _pages.paper_page(items, Path(page)))
    disk.write(Path(snippets), _pages.snippets(items))
    _written.note(page, snippets)


def _summary(claims: str, headlines: str, overview: str, tour: str, *records: str) -> None:
    """Write what spans all papers."""
    from qcore.gallery import _summary

    try:
        _summary.write(*map(Path, (claims, headlines, overview, tour, *records)))
    except ValueError as error:
        sys.exit(f"\n{error}\n")
    _written.note(claims, headlines, overview, tour)


def _long_summary(claims: str, overview: str, *records: str) -> None:
    """Write what spans the long items."""
    from qcore.gallery import _summary

    try:
        _summary.write_long(*map(Path, (claims, overview, *records)))
    except ValueError as error:
        sys.exit(f"\n{error}\n")
    _written.note(claims, overview)


def _site(folder: str) -> None:
    """Make the static site from what is published."""
    from qcore.pipeline import _notebook
    from qcore.site import _build

    try:
        _build.build([notebook.path for notebook in _notebook.find()[0]], Path(folder))
    except ValueError as error:
        sys.exit(f"\n{error}\n")
    print(f"Open {Path(folder, 'index.html')} in a browser.")


def _serve(descriptor: str) -> None:
    """Be the warm process."""
    from qcore.pipeline import _workers

    _workers.serve(int(descriptor), _run)


def _weigh(scale: str) -> None:
    """Note how long the steps of a finished run took, for later runs to tell their progress by."""
    from qcore.pipeline import _progress

    _progress.weigh(scale)


def _run(arguments: Sequence[str]) -> int:
    """Do one step, and return its exit status."""
    try:
        globals()[f"_{arguments[0]}"](*arguments[1:])
    except KeyboardInterrupt:
        return 130
    except SystemExit as stop:
        print(stop, file=sys.stderr)
        return 1
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
    return 0


if __name__ == "__main__":
    # jsonschema imports this grammar if it can, which takes two seconds. Notebooks need none of it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    # All files are closed. Taking numba apart, module by module, would take as long as some jobs.
    os._exit(_run(sys.argv[1:]))
