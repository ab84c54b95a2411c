"""Refuse to export a report whose cells do not come from one run, since its parts could be of different data."""

import re
from itertools import pairwise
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


def _calling(pattern: str, cells: list[Any]) -> list[int]:
    return [number for number, cell in enumerate(cells) if re.search(rf"^[^#\n]*{pattern}", cell.source, re.M)]


def _fault(notebook: Any) -> str:
    cells = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    ends = _calling(r"\.conclude\(", cells)
    if not ends and _calling(r"\bPage\(", cells):  # a page without a conclusion, as in the start notebook
        ends = _calling(r"\bpage\.show\(", cells)
    if not ends:
        return ""
    starts = [number for number, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", [])]
    cells = cells[min(starts or _calling(r"\bPage\(", cells), default=0) : ends[-1] + 1]
    counts = [cell.execution_count for cell in cells]
    ours = [cell for cell in cells if "exercise" not in cell.metadata.get("tags", [])]  # an answer may be wrong
    if None in counts or any(output.output_type == "error" for cell in ours for output in cell.outputs):
        return "some cells have not been run, or ended with an error"
    if any(later != earlier + 1 for earlier, later in pairwise(counts)):
        return "its cells were not run once each, from top to bottom"
    blocks = [output.get("data", {}).get(BLOCK, {}) for output in cells[-1].outputs]
    history = [block["cells_run"] for block in blocks if block.get("cells_run")]  # absent from older saved notebooks
    if history and history[-1][-len(cells) :] != [checksum(cell.source) for cell in cells]:
        return "a cell was changed after it was run, or was run before a restart"
    return ""
