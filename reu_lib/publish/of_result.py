"""The report of a result that is at hand in Python. The cells of its job's notebook write it, in this process."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import nbformat

from reu_lib.common.bundled_files import TEMPLATES
from reu_lib.common.folder import Folder
from reu_lib.display import say
from reu_lib.errors import InputError, with_short_errors
from reu_lib.jobs.registry import JOBS
from reu_lib.publish.execute import export
from reu_lib.report.page import Output, Page
from reu_lib.results.base import Result
from reu_lib.results.provenance import request_for

NOT_RUN = {"parameters", "injected-parameters", "compute"}  # because the result is there already


@with_short_errors
def write_report(result: Any, folder: str | Path, *, title: str | None = None, author: str | None = None) -> Path:
    """Write a result's report into a folder as PDF and HTML, with its JSON and its tables. Return the PDF's path.

    result: what `evaluate`, `check_equivalence` or `calibrate` returned. Nothing is read or fitted again.
    The files are named after the first data file, the sensor and the pollutant. Whatever had that name is moved to
    the folder `earlier`, unless it is an unchanged report of the same job, input paths and options.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"`result` must come from evaluate, check_equivalence or calibrate, but it is a {type(result).__name__}."
        )
    target = Folder(Path(folder).expanduser())
    target.require_writable()
    name = f"{result.data.file_name}-{JOBS[result.job].noun}"
    publish_result(result, target, name, {"title": title, "author": author})
    return target.path / f"{name}.pdf"


def publish_result(
    result: Result, folder: Folder, name: str, heading: dict[str, Any], parameters: dict[str, Any] | None = None
) -> None:
    """With the `parameters` that give this result, the notebook is written too."""
    # A copy of our own, because users edit the notebooks of a checkout.
    notebook = nbformat.read(TEMPLATES / f"{JOBS[result.job].notebook}.ipynb", as_version=4)
    left_out = {"teaching"} if parameters else {"teaching", *NOT_RUN}  # a filed report has no exercises
    notebook.cells = [cell for cell in notebook.cells if left_out.isdisjoint(cell.metadata.get("tags", []))]
    if parameters is not None:
        _add_parameters(notebook, parameters)
    _run_cells(notebook, result.data.log.arguments | heading | {"result": result})
    outcome = export(notebook, name, TEMPLATES)
    if parameters is not None:
        outcome.files[f"{name}.ipynb"] = nbformat.writes(notebook).encode(errors="replace")
    folder.publish(name, outcome.files, {}, request_for(result.job, result.data, heading))
    say(*(f"warning: {text}" for text in outcome.record["warnings"]))


def _add_parameters(notebook: Any, parameters: dict[str, Any]) -> None:
    """In a cell after the defaults, as papermill does."""
    lines = ["# Parameters", *(f"{name} = {value!r}" for name, value in parameters.items())]
    cell = nbformat.v4.new_code_cell("\n".join(lines), id="injected", metadata={"tags": ["injected-parameters"]})
    tags = [one.metadata.get("tags") for one in notebook.cells]
    notebook.cells.insert(tags.index(["parameters"]) + 1, cell)


def _run_cells(notebook: Any, variables: dict[str, Any]) -> None:
    """Give the cells the outputs that a kernel would. The user's own style of plots is restored afterwards."""
    with plt.rc_context(), plt.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the export says once that a font lacks some letters
        page = variables["page"] = _RecordedPage({}, picture=True)
        for number, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
            if NOT_RUN.isdisjoint(cell.metadata.get("tags", [])):
                exec(cell.source, variables)
            cell.execution_count = number
            cell.outputs, page.outputs = page.outputs, []


class _RecordedPage(Page):
    """Keeps its outputs, where a page in a kernel displays them."""

    def __init__(self, namespace: dict[str, Any], *, picture: bool) -> None:
        self.outputs: list[Any] = []
        super().__init__(namespace, picture=picture)

    def _has_folder_of_tables(self) -> bool:
        return True

    def _show(self, output: Output) -> None:
        self.outputs.append(nbformat.NotebookNode(output_type="display_data", data=dict(output), metadata={}))

    def _place_for(self, output: Output) -> Any:
        self._show(output)
        return self.outputs[-1]

    def _fill(self, place: Any, output: Output) -> None:
        place.data = output
