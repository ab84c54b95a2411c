"""What a page learns from the Jupyter kernel that it runs in: which cells were run, and which parameters they read."""

import ast
import contextlib
import html
import io
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from IPython import get_ipython
from IPython.display import display

from reu_lib.common.constants import SOLUTION

PLAIN_TYPES = (str, int, float, list, tuple, dict, type(None))
_FIRST_NAMES: dict[int, list[str]] = {}  # when the page is made again, the namespace holds results too


def cells_run(namespace: Mapping[str, Any]) -> list[str]:
    """The code of every cell that has been run, in that order. It is empty outside a kernel."""
    shell = get_ipython()
    return shell.history_manager.input_hist_raw if shell and shell.user_ns is namespace else []


def _parsed(cell: str) -> ast.Module:
    try:
        return ast.parse(get_ipython().transform_cell(cell))
    except SyntaxError:
        return ast.parse("")


def _names_in(code: str | ast.AST, use: type[ast.expr_context]) -> list[str]:
    """The names that a cell, or a part of one, reads (`ast.Load`) or assigns to (`ast.Store`)."""
    tree = _parsed(code) if isinstance(code, str) else code
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, use)]


def _this_run(namespace: Mapping[str, Any]) -> list[str]:
    """The cells since the last one that set most of the parameters. papermill's cell only follows that one."""
    cells, names = cells_run(namespace), set(_FIRST_NAMES[id(namespace)])
    starts = [
        number
        for number, cell in enumerate(cells)
        if len(names & set(_names_in(cell, ast.Store))) > len(names) / 2 and not cell.startswith("# Parameters\n")
    ]
    return cells[max(starts, default=0) :]


def parameters_in(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The plain values that were set before the page was made. Lines may have come or gone since the first run."""
    plain = {name: value for name, value in namespace.items() if isinstance(value, PLAIN_TYPES)}
    names = _FIRST_NAMES.setdefault(id(namespace), [name for name in plain if name[0].islower()])
    if cells := _this_run(namespace):
        before_the_page = takewhile(lambda cell: "Page" not in _names_in(cell, ast.Load), cells)
        names = [name for cell in before_the_page for name in _names_in(cell, ast.Store)] or names
    return {name: plain[name] for name in names if name in plain}


def unread(names: list[str], namespace: Mapping[str, Any]) -> list[str]:
    """The parameters that no cell reads, or that are read only after the notebook has given them another value."""
    cells = _this_run(namespace)
    read: set[str] = set()
    replaced: set[str] = set()
    for statement in [statement for cell in cells for statement in _parsed(cell).body]:
        read |= set(_names_in(statement, ast.Load)) - replaced
        if "Page" in read and isinstance(statement, ast.Assign):
            replaced |= set(_names_in(statement.targets[0], ast.Store))
    return [name for name in names if cells and name not in read]


class _Solutions:
    """JupyterLab unfolds the output of every cell that it runs, so what a solution prints gets a fold of its own."""

    capture: contextlib.ExitStack = contextlib.ExitStack()
    printed = io.StringIO()

    def before_cell(self, cell: Any) -> None:
        self.printed = io.StringIO()
        if cell.raw_cell.startswith(SOLUTION):
            self.capture.enter_context(contextlib.redirect_stdout(self.printed))

    def after_cell(self, _result: Any) -> None:
        self.capture.close()
        if text := self.printed.getvalue():
            folded = f"<details><summary>Show the solution's output</summary><pre>{html.escape(text)}</pre></details>"
            display({"text/html": folded, "text/plain": text}, raw=True, metadata={"is_printed": True})


_SOLUTIONS = _Solutions()


def fold_solutions() -> None:
    if shell := get_ipython():  # a function that is registered again still runs once
        shell.events.register("pre_run_cell", _SOLUTIONS.before_cell)
        shell.events.register("post_run_cell", _SOLUTIONS.after_cell)
