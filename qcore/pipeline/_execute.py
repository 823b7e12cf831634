"""Execute one notebook with papermill, and make sure that it did its work."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from qcore._base import disk
from qcore.pipeline._kept import AFRESH
from qcore.pipeline._notebook import Notebook
from qcore.pipeline._workers import step


class NotebookError(Exception):
    """A notebook did not finish. The message says where it stopped."""


def render(recipe_file: Path, executed: Path) -> None:
    """Run the notebook of a recipe. Its files go beside the recipe, and its copy to `executed`."""
    recipe = json.loads(recipe_file.read_text(encoding="utf-8"))
    notebook = Notebook(Path(recipe["notebook"]))
    os.environ[AFRESH] = "1" if recipe.get("afresh") else ""
    executed.parent.mkdir(parents=True, exist_ok=True)
    # A folder of its own keeps a notebook with a wrong name from writing over another's files.
    with tempfile.TemporaryDirectory(dir=recipe_file.parent, prefix=".") as folder:
        outputs = [Path(folder, f"{recipe_file.stem}.{suffix}") for suffix in notebook.suffixes]
        _execute(notebook, executed, {**recipe["parameters"], "out_dir": folder}, outputs)
        # A kernel sees the cells that have run, and not the reader's modules.
        record = json.loads(outputs[-1].read_text("utf-8")) | {"fingerprint": notebook.fingerprint}
        disk.write(outputs[-1], json.dumps(record, indent=1, ensure_ascii=False) + "\n")
        for path in outputs:
            path.replace(recipe_file.with_name(path.name))


def _execute(
    notebook: Notebook, executed: Path, parameters: dict[str, Any], outputs: list[Path]
) -> None:
    try:
        cells = _run(notebook.path, executed, parameters).cells
        stopped = [
            cell
            for cell in cells
            if any(out.output_type == "error" for out in cell.get("outputs", []))
        ]
        missing = [path.name for path in outputs if not path.exists()]
        if stopped:  # papermill takes sys.exit(0) for success
            problem = f"exited early in cell In [{stopped[0].execution_count}]"
        elif missing:
            problem = f"did not write {', '.join(missing)}: check item's name and item.finish()"
        else:
            return
    except papermill.PapermillExecutionError as error:
        source = "".join(f"    {line}\n" for line in error.source.splitlines())
        problem = f"failed in cell In [{error.exec_count}]:\n{source}{error.ename}: {error.evalue}"
    except DeadKernelError:
        problem = "lost its kernel, perhaps for lack of memory"
    raise NotebookError(f"{notebook.path} {problem}\nThe executed copy is {executed}")


def _run(notebook: Path, executed: Path, parameters: dict[str, Any]) -> Any:
    # Kernels that start together can clash on TCP ports. Sockets cannot, but need a short path.
    with tempfile.TemporaryDirectory(dir="/tmp") as sockets:

        class OwnKernel(AsyncKernelManager):
            """This very Python, whatever else is registered as "python3"."""

            def __init__(self, **options: Any) -> None:
                super().__init__(transport="ipc", ip=f"{sockets}/kernel", **options)

            @property
            def kernel_spec(self) -> KernelSpec:
                argv = [*step(), "kernel", str(notebook.resolve().parent), "{connection_file}"]
                return KernelSpec(argv=argv, language="python")

        return papermill.execute_notebook(
            notebook,
            executed,
            parameters,
            kernel_name="python3",
            kernel_manager_class=OwnKernel,
            progress_bar=False,
            shutdown_kernel="immediate",
            request_save_on_cell_execute=False,
        )
