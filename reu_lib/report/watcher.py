"""What a page does around each cell that Jupyter runs, so that no error, exercise or second run spoils the report."""

import ast
import builtins
import contextlib
import copy
import html
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from IPython.core.error import InputRejected
from IPython.display import display

from reu_lib.common.constants import NOTHING, SOLUTION
from reu_lib.display import listing
from reu_lib.errors import InputError
from reu_lib.report import history

PARAMETERS, PAGE = "parameters", "page"  # the two cells with which a run begins
RUN_ALL = "choose Run, then Run All Cells."
WITHDRAWN = f"<i>The earlier results were removed. To get the new ones, {RUN_ALL}</i>"


class NotRun(InputRejected):
    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback."""
        return [str(self)]


@dataclass
class Cell:
    """A cell that has been run. JupyterLab tells the kernel its tags, but other programs may not."""

    key: str = ""
    code: str = ""
    tags: set[str] = field(default_factory=set)
    request: Any = None  # Jupyter's message that asked for it, which is the address of its outputs
    places: list[Any] = field(default_factory=list)  # the handles of what the page showed in it
    names: dict[str, Any] = field(default_factory=dict)  # what it set


class Watcher:
    def __init__(self) -> None:
        self.shell: Any = None
        self.namespace: Any = {}
        self.parameters: list[str] = []
        self.clear_answer: Callable[[], None] = lambda: None
        self.cell = Cell()  # the one that runs
        self.cells: dict[str, Cell] = {}  # those of this run, in their order
        self.stale: dict[str, Any] = {}  # the values that an earlier run or a failed cell has left behind
        self.kept: dict[str, Any] = {}  # the notebook's names before the exercises
        self.in_exercises = False
        self.has_answer = False
        self.before: dict[str, Any] = {}  # the names as they were before the cell that runs
        self.capture = contextlib.ExitStack()
        self.printed = io.StringIO()

    def watch(self, shell: Any) -> None:
        if shell and self not in shell.ast_transformers:
            vars(self).update(vars(Watcher()), shell=shell, namespace=shell.user_ns)
            shell.ast_transformers.append(self)
            shell.events.register("pre_run_cell", self.before_cell)
            shell.events.register("post_run_cell", self.after_cell)

    def start_run(self, namespace: Any, parameters: list[str], clear_answer: Callable[[], None]) -> None:
        self.namespace, self.parameters, self.clear_answer = namespace, parameters, clear_answer
        self.cell.key = self.cell.key or PAGE

    def keep_names(self) -> None:
        own = [name for name in self.namespace if not name.startswith("_") and name not in ("In", "Out")]
        self.kept, self.in_exercises = {name: _copied(self.namespace[name]) for name in own}, True

    def restore_names(self) -> None:
        self._uncover_builtins()
        self.namespace.update({name: _copied(value) for name, value in self.kept.items()})

    def _uncover_builtins(self) -> None:
        """An exercise may have used a name such as sum or max."""
        for name in set(self.namespace) & set(vars(builtins)) - set(self.kept):
            if self.kept and not name.startswith("_"):
                del self.namespace[name]

    def withdraw(self, key: str) -> None:
        """Take the outputs of this cell and of all later ones off the screen, and forbid the use of their values."""
        keys = list(self.cells)
        first = 0 if key == PARAMETERS else keys.index(key) if key in keys else len(keys)
        for cell in map(self.cells.pop, keys[first:]):
            restored = {name: self.namespace.get(name) for name in cell.names if name in self.kept}  # as copies
            self.stale |= cell.names | restored
            _take_back(cell)
            if cell.request:  # which also clears what the cell printed
                self.shell.display_pub.set_parent(cell.request)
                self.shell.display_pub.clear_output()
                self.shell.display_pub.set_parent(self.cell.request)
        self._uncover_builtins()
        self.kept, self.in_exercises, self.has_answer = {}, False, False

    def before_cell(self, info: Any) -> None:
        if "Page" not in self.namespace and not self.cells:  # the notebook only uses `write_report`
            return
        code, request = info.raw_cell, getattr(self.shell, "parent_header", None) or {}
        tags = set((getattr(info, "cell_meta", None) or request.get("metadata", {})).get("tags", []))
        key = PAGE if history.makes_page(code) else info.cell_id or code
        may_begin_a_run = not tags and not self.in_exercises and (self.has_answer or "page" in self.stale)
        if PARAMETERS in tags or (may_begin_a_run and history.sets_most(code, self.parameters)):
            key = PARAMETERS
        self.cell, self.before = Cell(key, code, tags, request), dict(self.namespace)
        earlier = self.cells.get(key, Cell(code=code))
        if code.startswith(SOLUTION):
            self.restore_names()
            self.capture.enter_context(contextlib.redirect_stdout(self.printed))
            return
        if "exercise" in tags:
            self.in_exercises = bool(self.kept)
        elif self.in_exercises and key != PARAMETERS and (earlier.places or "method" in tags):  # back to the report
            self.restore_names()
            self.in_exercises = False
        if key in (PARAMETERS, PAGE):
            self.withdraw(key)
        elif "method" in tags and earlier.code != code:
            self.clear_answer()
            self.withdraw(key)

    def visit(self, code: ast.Module) -> ast.Module:
        """Jupyter calls this with each cell's code, before it runs."""
        needed = history.names_needed_by(code) - set(vars(builtins))
        if "method" in self.cell.tags and PAGE in self.cells:  # below a failure, its output would pass for an answer
            needed.add("page")
        lacking = sorted(name for name in needed & set(self.stale) if self.namespace.get(name) is self.stale[name])
        if lacking and self.cell.key != PARAMETERS:
            raise NotRun(
                f"This cell was not run, because it needs {listing(lacking, 3)} from a cell above.\nThat cell has"
                f" failed, or must be run again. Correct any error, and {RUN_ALL}"
            )
        return code

    def after_cell(self, result: Any) -> None:
        self.capture.close()
        if text := self.printed.getvalue():  # JupyterLab unfolds every output, so this one gets a fold of its own
            folded = f"<details><summary>Show the solution's output</summary><pre>{html.escape(text)}</pre></details>"
            display({"text/html": folded, "text/plain": text}, raw=True, metadata={"is_printed": True})
        if result is not None and self.cell.key:  # or the cell was empty, or was interrupted before it began
            self._settle(self.cell, result)
            self._record(self.cell, result.info.raw_cell)
        self.cell, self.printed = Cell(), io.StringIO()

    def _settle(self, cell: Cell, result: Any) -> None:
        """Decide which of the cell's names later cells may use."""
        code, error = result.info.raw_cell, result.error_before_exec or result.error_in_exec
        names = history.names_set_by(code)
        if code.startswith(SOLUTION) and self.kept:
            self.namespace.update(self.before)  # the reader's own names
        elif "exercise" in cell.tags and isinstance(error, Exception):
            result.error_before_exec = result.error_in_exec = None  # the error is shown, but Run All Cells goes on
        elif error is None:
            for name in names | history.names_imported_by(code):
                self.stale.pop(name, None)
            if cell.key == PARAMETERS:
                for name in set(self.parameters) - names:  # a misspelt parameter must not keep its old value
                    self.namespace.pop(name, None)
                if self.parameters:
                    cell.places.append(display(NOTHING | {"text/html": WITHDRAWN}, raw=True, display_id=True))
        elif cell.key in (PARAMETERS, PAGE):
            self.stale |= {name: self.namespace.get(name) for name in names}
            _take_back(cell)
            self._explain(error)
        elif not self.kept:
            not_imported = history.names_imported_by(code) - set(self.namespace)
            self.stale |= {name: self.before.get(name) for name in names | not_imported}

    def _record(self, cell: Cell, code: str) -> None:
        """Remember a cell if it belongs to the report, or uses its values."""
        earlier = self.cells.get(cell.key, Cell())
        cell.places, cell.names = earlier.places + cell.places, earlier.names
        if not self.kept and "exercise" not in cell.tags:
            values = {name: self.namespace.get(name) for name in history.names_set_by(code)}
            cell.names |= {name: value for name, value in values.items() if value is not self.before.get(name)}
        if cell.key == PAGE:
            _take_back(self.cells.get(PARAMETERS, Cell()))
        uses_values = history.names_needed_by(code) & {name for other in self.cells.values() for name in other.names}
        if cell.key in (PARAMETERS, PAGE) or cell.places or cell.tags & {"method", "exercise"} or uses_values:
            self.cells[cell.key] = cell

    def _explain(self, error: BaseException) -> None:
        """Replace the traceback of a typing mistake with a plain message."""
        if isinstance(error, SyntaxError):
            text = f"Python cannot read line {error.lineno} of this cell: {(error.text or '').strip()}\nCheck"
            text += " the quotes, commas and brackets. In a path, write / instead of \\."
        elif isinstance(error, NameError) and self.cell.key == PAGE and PARAMETERS in self.cells:
            text = f"The parameter {error.name} is missing. Check the spelling of the names in the cell of parameters."
        elif isinstance(error, NameError):
            text = f'The name {error.name} is not known. Check the spelling, and put text in quotes, as in "pm25".'
        else:
            return
        self.shell.display_pub.clear_output()
        self.shell.showtraceback((InputError, InputError(text), None))


def _take_back(cell: Cell) -> None:
    while cell.places:
        cell.places.pop().update(NOTHING, raw=True)


def _copied(value: Any) -> Any:
    """So that an exercise can also change an array or a table in place."""
    return copy.copy(value) if isinstance(value, list | dict | np.ndarray | pd.Series | pd.DataFrame) else value


WATCHER = Watcher()
