"""Carry out one run, in a worker. Files come back as bytes, so a run that fails leaves nothing behind."""

import contextlib
import json
import logging
import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import published_folder
from reu_lib.errors import InputError
from reu_lib.publish.jobs import JOBS
from reu_lib.publish.plan import Run

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
LONGEST_FOLDER = 80  # a socket's whole path may have 103 bytes on macOS
INLINE_FIGURES = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}  # whatever the shell has set
_DIRECTORY = threading.Lock()  # a Dask worker runs several tasks as threads, which share one working directory


@dataclass(frozen=True)
class Outcome:
    files: dict[str, bytes] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    error: str = ""


def carry_out(run: Run, data_dir: str) -> Outcome:
    os.environ["REU_DATA_DIR"] = data_dir
    try:
        return _summary(run) if run.summary_only else _report(run)
    except InputError as error:
        return Outcome(error=str(error))
    except Exception as error:  # one run's fault must not stop the others
        return Outcome(error=f"{run.notebook.name}: {type(error).__name__}: {error}")


def _summary(run: Run) -> Outcome:
    job = next(job for job in JOBS.values() if job.notebook == run.notebook.stem)
    parameters = dict(run.parameters)
    with _DIRECTORY, contextlib.chdir(run.base):
        result = job.run(parameters.pop("dataset"), parameters)
    return Outcome(record={"finding": result.finding(), "result": result.to_dict(), "summary": result.summary_rows()})


def _report(run: Run) -> Outcome:
    import nbformat
    import papermill
    from nbclient.exceptions import CellTimeoutError

    from reu_lib.publish.document import payloads
    from reu_lib.publish.exporters import HtmlExporter, PdfExporter
    from reu_lib.publish.markup import find_pandoc
    from reu_lib.publish.spreadsheet import table_csv

    find_pandoc()  # before the notebook has taken its time
    try:
        notebook = _execute(run)
    except CellTimeoutError:
        limit = f"its time limit of {run.timeout:g} s"
        return Outcome(error=f"{run.notebook.name} was stopped at {limit}. A plan sets a longer one as `timeout`.")
    except papermill.PapermillExecutionError as error:
        tags = [cell.metadata.get("tags", []) for cell in nbformat.read(run.notebook, as_version=4).cells]
        injected = next((i for i, own in enumerate(tags) if "parameters" in own), -1) + 1  # papermill's cell
        number = error.cell_index + (0 if run.parameters and injected <= error.cell_index else 1)
        first = next(iter(error.source.strip().splitlines()), "")[:60]
        return Outcome(error=f"{run.notebook.name}, cell {number} ({first}): {error.ename}: {error.evalue}")
    about = {"metadata": {"path": str(run.notebook.parent), "name": run.notebook.stem}}
    page, resources = HtmlExporter().from_notebook_node(notebook, about)
    files = {
        run.executed_name: nbformat.writes(notebook).encode(),
        f"{run.name}.html": page.encode(),
        f"{run.name}.pdf": PdfExporter().from_notebook_node(notebook, resources)[0],
    }
    record: dict[str, Any] = {"title": resources["document"].title, "warnings": resources["document"].warnings}
    for payload in payloads(notebook):
        record |= payload.get("record", {})
        if payload["kind"] == "table":
            files[f"{run.name}_tables/{payload['name']}.csv"] = table_csv(
                payload["header"], payload["rows"], payload["label"]
            )
    if "result" in record:
        files[f"{run.name}.json"] = json.dumps(record["result"], indent=2, allow_nan=False).encode()
    return Outcome(files, record)


def _start_lines(run: Run) -> list[str]:
    """What the kernel runs first. The notebook's folder goes last on the import path, where it can hide no package."""

    def literal(path: Path) -> str:
        return f"__import__('os').fsdecode(bytes.fromhex('{os.fsencode(path).hex()}'))"  # which no quoting can spoil

    printed = published_folder(run.notebook.parent, run.base)
    return [
        f"__import__('os').environ.update(REU_PUBLISHED={literal(printed)})",
        f"__import__('sys').path.append({literal(run.notebook.parent)})",
    ]


@contextlib.contextmanager
def _socket_files() -> Iterator[dict[str, str]]:
    """Parallel kernels would race for ports, so they get socket files where a short enough path can be had."""
    usable = [
        folder
        for folder in (tempfile.gettempdir(), "/tmp")
        if os.name != "nt" and len(os.fsencode(folder)) <= LONGEST_FOLDER and os.access(folder, os.W_OK)
    ]
    if not usable:
        yield {}
        return
    with tempfile.TemporaryDirectory(dir=usable[0]) as sockets:
        yield {"transport": "ipc", "ip": os.path.join(sockets, "k")}


def _execute(run: Run) -> Any:
    import nbformat
    import papermill
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager
    from traitlets.config import Config

    class OwnKernel(AsyncKernelManager):
        """This interpreter, whatever `python3` kernel another environment has registered."""

        @property
        def kernel_spec(self) -> KernelSpec:
            # -P keeps the plan's folder off the import path, so a stray numpy.py beside the data cannot run.
            command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
            options = [
                "--log-level=CRITICAL",
                "--InteractiveShellApp.ignore_cwd=True",
                "--HistoryManager.enabled=False",
                *(f"--IPKernelApp.exec_lines={line}" for line in _start_lines(run)),
            ]
            return KernelSpec(
                argv=command + options, env=ONE_THREAD | INLINE_FIGURES, language="python", display_name="Python 3"
            )

    for name in ("papermill", "traitlets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    deadline = time.monotonic() + run.timeout
    with _socket_files() as where:
        return papermill.execute_notebook(
            nbformat.read(run.notebook, as_version=4),
            None,
            run.parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            kernel_manager_class=OwnKernel,
            timeout_func=lambda cell: max(1, math.ceil(deadline - time.monotonic())),
            config=Config({"KernelManager": where}),
            resources={"metadata": {"path": str(run.base)}},
        )
