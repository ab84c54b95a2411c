"""What a page does around each cell that Jupyter runs, so that neither an error nor an exercise spoils the report."""

import ast
import builtins
import contextlib
import copy
import html
import io
from typing import Any

import numpy as np
import pandas as pd
from IPython.core.error import InputRejected
from IPython.display import display

from reu_lib.common.constants import NOTHING, SOLUTION
from reu_lib.display import listing
from reu_lib.report.history import names_in, names_set_by, sets_most


class NotRun(InputRejected):
    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback."""
        return [str(self)]


class Watcher:
    def __init__(self) -> None:
        self.namespace: Any = {}
        self.parameters: list[str] = []
        self.places: list[Any] = []  # the handles of all that pages have shown
        self.kept: dict[str, Any] = {}  # the notebook's names before the exercises
        self.stale: set[str] = set()  # the names that a cell failed to set
        self.before: dict[str, Any] = {}  # the names as they were before the cell that runs
        self.page_cell: str | None = None  # JupyterLab's name for the cell that made the page
        self.capture = contextlib.ExitStack()
        self.printed = io.StringIO()

    def start_run(self, shell: Any, namespace: Any, parameters: list[str]) -> None:
        self.namespace, self.parameters, self.kept, self.stale = namespace, parameters, {}, set()
        if shell and self not in shell.ast_transformers:
            shell.ast_transformers.append(self)
            shell.events.register("pre_run_cell", self.before_cell)
            shell.events.register("post_run_cell", self.after_cell)

    def withdraw(self) -> None:
        """Take all that was shown off the screen."""
        while self.places:
            self.places.pop().update(NOTHING, raw=True)

    def keep_names(self) -> None:
        own = [name for name in self.namespace if not name.startswith("_") and name not in ("In", "Out")]
        self.kept = {name: _copied(self.namespace[name]) for name in own}

    def restore_names(self) -> None:
        for name in set(self.namespace) & set(vars(builtins)):  # such as sum or max
            if self.kept and not name.startswith("_"):
                del self.namespace[name]
        self.namespace.update({name: _copied(value) for name, value in self.kept.items()})

    def before_cell(self, cell: Any) -> None:
        self.before, self.printed = dict(self.namespace), io.StringIO()
        if self.page_cell and cell.cell_id == self.page_cell:
            self.withdraw()
        if cell.raw_cell.startswith(SOLUTION):
            self.restore_names()
            self.capture.enter_context(contextlib.redirect_stdout(self.printed))

    def visit(self, code: ast.Module) -> ast.Module:
        """Jupyter calls this with each cell's code, before it runs."""
        needed = set(names_in(code, ast.Load)) - set(names_in(code, ast.Store))
        if lacking := sorted(needed & self.stale):
            raise NotRun(
                f"This cell was not run, because it needs {listing(lacking, 3)} from a cell that ended with an error."
                " Correct that cell, and choose Run, then Run All Cells."
            )
        return code

    def after_cell(self, result: Any) -> None:
        self.capture.close()
        if text := self.printed.getvalue():  # JupyterLab unfolds every output, so this one gets a fold of its own
            folded = f"<details><summary>Show the solution's output</summary><pre>{html.escape(text)}</pre></details>"
            display({"text/html": folded, "text/plain": text}, raw=True, metadata={"is_printed": True})
        if result is None:  # the cell was interrupted before it began
            return
        cell = result.info.raw_cell
        makes_the_page, sets_parameters = "Page" in names_in(cell, ast.Load), sets_most(cell, self.parameters)
        if makes_the_page:
            self.page_cell = result.info.cell_id
        if cell.startswith(SOLUTION) and self.kept:
            self.namespace.update(self.before)  # the reader's own names
        elif result.success:
            self.stale = set() if sets_parameters else self.stale - names_set_by(cell)
        elif makes_the_page or sets_parameters:
            self.stale |= names_set_by(cell) | {"page", "paper"}
            self.withdraw()
        else:
            self.stale |= {name for name in names_set_by(cell) if self.namespace.get(name) is self.before.get(name)}


def _copied(value: Any) -> Any:
    """So that an exercise can also change an array or a table in place."""
    return copy.copy(value) if isinstance(value, list | dict | np.ndarray | pd.Series | pd.DataFrame) else value


WATCHER = Watcher()
