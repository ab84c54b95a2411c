"""The report of a result that is at hand in Python. The cells of its job's notebook write it, in this process."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import nbformat

from reu_lib.common.bundled_files import WORKBOOK, safe_name
from reu_lib.errors import InputError, with_short_errors
from reu_lib.jobs.registry import JOBS
from reu_lib.measurements.collocation import Collocation
from reu_lib.publish.execute import export
from reu_lib.publish.folder import Folder
from reu_lib.reader.options import stem
from reu_lib.report.page import Output, Page
from reu_lib.results.calibration import Calibrations
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.evaluation import Evaluation

JOB_OF = {Evaluation: "evaluate", Equivalence: "equivalence", Calibrations: "calibrate"}
NOT_RUN = {"parameters", "compute", "teaching"}  # the result is there already, and a filed report has no exercises


@with_short_errors
def write_report(result: Any, folder: str | Path, *, title: str | None = None, author: str | None = None) -> Path:
    """Write a result's report into a folder as PDF and HTML, with its JSON and its tables. Return the PDF's path.

    result: what `evaluate`, `check_equivalence` or `calibrate` returned. Nothing is read or fitted again.
    The files are named after the first data file, the sensor and the pollutant. They replace an earlier report of
    that name, but never a file that was changed or written by something else.
    """
    jobs = [JOBS[name] for kind, name in JOB_OF.items() if isinstance(result, kind)]
    if not jobs:
        raise InputError(
            f"`result` must come from evaluate, check_equivalence or calibrate, but it is a {type(result).__name__}."
        )
    name = f"{_name_of(result.data)}-{jobs[0].noun}"
    target = Folder(Path(folder).expanduser())
    target.require_writable()
    notebook = nbformat.read(WORKBOOK / "notebooks" / f"{jobs[0].notebook}.ipynb", as_version=4)
    _run_cells(notebook, result.data.log.arguments | {"result": result, "title": title, "author": author})
    outcome = export(notebook, name, WORKBOOK / "notebooks")
    target.publish(name, outcome.files, outcome.record)
    return target.path / f"{name}.pdf"


def _name_of(data: Collocation) -> str:
    """Such that a loop over the sensors or the pollutants of one file keeps all its reports."""
    parts = [stem(data.source.files[0])] if data.source else []
    if len(data.sensors) == 1 or not parts:
        parts.append(data.sensors[0])
    return "-".join(dict.fromkeys([*map(safe_name, parts), data.pollutant.key]))


def _run_cells(notebook: Any, variables: dict[str, Any]) -> None:
    """Give the cells the outputs that a kernel would. The user's own style of plots is restored afterwards."""
    cells = []
    with plt.rc_context(), plt.ioff():
        page = variables["page"] = _RecordedPage({}, picture=True)
        for cell in notebook.cells:
            tags = set(cell.metadata.get("tags", []))
            if cell.cell_type == "code" and not tags & NOT_RUN:
                exec(cell.source, variables)
                cell.outputs, page.outputs = page.outputs, []
            if not tags & NOT_RUN:
                cells.append(cell)
    notebook.cells = cells


class _RecordedPage(Page):
    """Keeps its outputs, where a page in a kernel displays them."""

    def __init__(self, namespace: dict[str, Any], *, picture: bool) -> None:
        self.outputs: list[Any] = []
        super().__init__(namespace, picture=picture)

    def _show(self, output: Output) -> None:
        self.outputs.append(nbformat.NotebookNode(output_type="display_data", data=dict(output)))

    def _place_for(self, output: Output) -> Any:
        self._show(output)
        return self.outputs[-1]

    def _fill(self, place: Any, output: Output) -> None:
        place.data = output
