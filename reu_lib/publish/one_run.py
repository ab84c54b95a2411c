"""Refuse to export a report whose cells do not come from one run, since its parts could be of different data."""

from typing import Any

from reu_lib.common.constants import BLOCK, checksum
from reu_lib.errors import InputError


def require_one_run(notebook: Any) -> None:
    """This concerns only a notebook that writes its report with a `Page`."""
    if fault := _fault(notebook):
        raise InputError(
            f"The report was not exported, because {fault}.\nIts parts might not belong together.\nChoose Run, then"
            " Run All Cells, save the notebook, and export it again."
        )


def _fault(notebook: Any) -> str:
    cells = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    concluding = [cell for cell in cells if ".conclude(" in cell.source]
    if not concluding:
        return ""
    last = concluding[-1]
    while cells[-1] is not last and cells[-1].execution_count is None:  # such a cell adds nothing to the report
        cells.pop()
    counts = [cell.execution_count for cell in cells]
    if None in counts or any(output.output_type == "error" for cell in cells for output in cell.outputs):
        return "some cells have not been run, or ended with an error"
    if counts != sorted(set(counts)):
        return "a cell was run again after the cells below it"
    blocks = [output.get("data", {}).get(BLOCK, {}) for output in last.outputs]
    history: list[int] = next((block["cells_run"] for block in blocks if "cells_run" in block), [])
    run_as = {last.execution_count - back: code for back, code in enumerate(reversed(history))}
    for cell in cells:
        if (
            history
            and cell.execution_count <= last.execution_count
            and run_as.get(cell.execution_count) != checksum(cell.source)
        ):
            return f"the cell [{cell.execution_count}] was changed after it was run, or was run before a restart"
    return ""
