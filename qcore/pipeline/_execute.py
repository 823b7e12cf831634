"""Execute one notebook with papermill, and make sure that it did its work."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from qcore.pipeline._notebook import Notebook


class NotebookError(Exception):
    """A notebook did not finish. The message says where it stopped."""


def render(recipe_file: Path, executed: Path) -> None:
    """Run the notebook of a recipe. Its files go beside the recipe, and its copy to `executed`."""
    recipe = json.loads(recipe_file.read_text(encoding="utf-8"))
    notebook = Notebook(Path(recipe["notebook"]))
    outputs = [recipe_file.with_suffix(f".{suffix}") for suffix in notebook.suffixes]
    for path in outputs:
        path.unlink(missing_ok=True)
    executed.parent.mkdir(parents=True, exist_ok=True)
    parameters = {**recipe["parameters"], "out_dir": str(recipe_file.parent)}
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
                argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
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
            extra_arguments=["--HistoryManager.hist_file=:memory:"],
        )
