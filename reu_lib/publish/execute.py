"""Carry out one run, in a worker. Files come back as bytes, so a run that fails leaves nothing behind."""

import contextlib
import hashlib
import json
import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reu_lib.common.constants import RECORD
from reu_lib.errors import InputError
from reu_lib.jobs.registry import JOBS
from reu_lib.publish.plan import Run

_DIRECTORY = threading.Lock()  # a Dask worker runs several tasks as threads, which share one working directory
HOW_TO_CHECK = (
    "Get all files of this report from its author, install the program “REU workbook”, and run the command below in"
    " their folder. It computes the result in the JSON file again, from the input files or else from the measurements"
    " in pairs.csv, and says which numbers, verdicts and files have changed."
)


@dataclass(frozen=True)
class Outcome:
    files: dict[str, bytes] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    error: str = ""


def carry_out(run: Run, data_dir: str) -> Outcome:
    os.environ["REU_DATA_DIR"] = data_dir
    try:
        if run.summary_only:
            return _summary(run)
        from reu_lib.publish.kernel import kernel_for

        with kernel_for(run) as kernel:
            return _report(run, kernel)
    except InputError as error:
        return Outcome(error=str(error))
    except Exception as error:  # one run's fault must not stop the others
        return Outcome(error=f"{run.notebook.name}: {type(error).__name__}: {error}")


def _summary(run: Run) -> Outcome:
    job = next(job for job in JOBS.values() if job.notebook == run.notebook.stem)
    parameters = dict(run.parameters)
    with _DIRECTORY, contextlib.chdir(run.base):
        result = job.run(parameters.pop("dataset"), parameters)
    # Of the result, a summary needs only the kind of data. All of its JSON would take a fifth longer.
    return Outcome(record=result.summary() | {"result": {"data": result.data.kind}})


def _report(run: Run, kernel: Any) -> Outcome:
    import nbformat
    import papermill
    from nbclient.exceptions import CellTimeoutError

    from reu_lib.publish import exporters  # noqa: F401 (loaded while the kernel starts)
    from reu_lib.publish.markup import find_pandoc

    find_pandoc()  # before the notebook has taken its time
    try:
        notebook = kernel.execute(run)
    except CellTimeoutError:
        limit = f"its time limit of {run.timeout:g} s"
        return Outcome(error=f"{run.notebook.name} was stopped at {limit}. To allow more, set `timeout` in the plan.")
    except papermill.PapermillExecutionError as error:
        tags = [cell.metadata.get("tags", []) for cell in nbformat.read(run.notebook, as_version=4).cells]
        injected = next((i for i, own in enumerate(tags) if "parameters" in own), -1) + 1  # papermill's cell
        number = error.cell_index + (0 if run.parameters and injected <= error.cell_index else 1)
        first = next(iter(error.source.strip().splitlines()), "")[:60]
        return Outcome(error=f"{run.notebook.name}, cell {number} ({first}): {error.ename}: {error.evalue}")
    outcome = export(notebook, run.name, run.notebook.parent, run.notebook.stem, run.links)
    notebook.metadata.papermill.input_path = run.notebook.name  # in place of a copy of all cells, with any solutions
    outcome.files[run.executed_name] = nbformat.writes(notebook).encode()
    return outcome


def export(notebook: Any, name: str, folder: Path, untitled: str = "Report", links: Mapping[str, str] = {}) -> Outcome:
    """The files of an executed notebook's report. `folder` is where its pictures are."""
    from reu_lib.publish.document import payloads, read_document
    from reu_lib.publish.exporters import HtmlExporter, PdfExporter

    document = read_document(notebook, folder, untitled)
    pairs = document.record.pop("pairs", None)
    for block in payloads(notebook):
        block.get("record", {}).pop("pairs", None)
    if pairs and "pairs.csv" in document.tables:
        document.warnings.append("a table of its own is called pairs, so `reu verify` cannot check this report")
        pairs = None
    if pairs:
        document.blocks.append({"kind": "text", "lead": "How to check this report.", "text": HOW_TO_CHECK})
        document.blocks.append({"kind": "plain", "text": f"reu verify {name}.json", "letters": 0, "is_pasted": True})
    files = {f"{name}.pdf": PdfExporter().render(document)}
    if pairs:  # only now, so that a PDF which is handed on alone does not hold the measurements
        document.tables["pairs.csv"] = pairs.encode("utf-8-sig", errors="replace")
    files[f"{name}.html"] = HtmlExporter().render(document, name, links).encode()
    files |= {f"{name}_tables/{file}": content for file, content in document.tables.items()}
    record = {"title": document.title, "warnings": document.warnings} | document.record
    if "result" in record:
        files[f"{name}.json"] = json.dumps(record["result"], indent=2, allow_nan=False).encode()
    if pairs:
        hashes = {file.removeprefix(name): hashlib.sha256(content).hexdigest() for file, content in files.items()}
        del hashes[".json"]  # whose values are compared, so that another layout or rounding noise is no change
        files[name + RECORD] = json.dumps({"sha256": hashes, "result": record["result"]}).encode()
    return Outcome(files, record)
