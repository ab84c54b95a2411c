"""Carry out one run, in a worker. Files come back as bytes, so a run that fails leaves nothing behind."""

import contextlib
import json
import logging
import os
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from typing import Any

from reu_lib.errors import InputError
from reu_lib.publish.jobs import JOBS
from reu_lib.publish.plan import Run

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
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
    return Outcome(record={"finding": result.finding(), "result": result.to_dict()})


def _report(run: Run) -> Outcome:
    import nbformat
    import papermill

    from reu_lib.publish.document import payloads
    from reu_lib.publish.exporters import HtmlExporter, PdfExporter
    from reu_lib.publish.spreadsheet import table_csv

    try:
        notebook = _execute(run)
    except papermill.PapermillExecutionError as error:
        first = next(iter(error.source.strip().splitlines()), "")[:60]
        return Outcome(error=f"{run.notebook.name}, cell {error.exec_count} ({first}): {error.ename}: {error.evalue}")
    page, resources = HtmlExporter().from_notebook_node(notebook)
    files = {
        f"{run.name}.ipynb": nbformat.writes(notebook).encode(),
        f"{run.name}.html": page.encode(),
        f"{run.name}.pdf": PdfExporter().from_notebook_node(notebook, resources)[0],
    }
    record: dict[str, Any] = {"title": resources["document"].title}
    for payload in payloads(notebook):
        record |= payload.get("record", {})
        if payload["kind"] == "table":
            files[f"{run.name}_tables/{payload['name']}.csv"] = table_csv(
                payload["header"], payload["rows"], payload["label"]
            )
    if "result" in record:
        files[f"{run.name}.json"] = json.dumps(record["result"], indent=2, allow_nan=False).encode()
    return Outcome(files, record)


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
            ]
            return KernelSpec(argv=command + options, env=ONE_THREAD, language="python", display_name="Python 3")

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as sockets:
        where = {} if os.name == "nt" else {"transport": "ipc", "ip": os.path.join(sockets, "k")}
        return papermill.execute_notebook(
            nbformat.read(run.notebook, as_version=4),
            None,
            run.parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            kernel_manager_class=OwnKernel,
            config=Config({"KernelManager": where}),  # socket files, since parallel kernels would race for ports
            resources={"metadata": {"path": str(run.base)}},
        )
