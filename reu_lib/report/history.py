"""What a page learns from the cells that Jupyter has run: which they were, and which names they set and read."""

import ast
import re
from collections.abc import Collection, Mapping
from itertools import takewhile
from typing import Any

from IPython import get_ipython

from reu_lib.common.constants import checksum

PLAIN_TYPES = (str, int, float, list, tuple, dict, type(None))
_FIRST_NAMES: dict[int, list[str]] = {}  # when the page is made again, the namespace holds results too


def cells_run(namespace: Mapping[str, Any]) -> list[str]:
    """The code of every cell that has been run, in that order. It is empty outside a kernel."""
    shell = get_ipython()
    return shell.history_manager.input_hist_raw if shell and shell.user_ns is namespace else []


def _parsed(cell: str) -> ast.Module:
    try:
        return ast.parse(get_ipython().transform_cell(cell))
    except SyntaxError:  # then the lines still show what the cell was meant to set
        return ast.parse("\n".join(f"{name} = 0" for name in re.findall(r"^([a-zA-Z]\w*) = ", cell, re.M)))


def names_in(code: str | ast.AST, use: type[ast.expr_context]) -> list[str]:
    """The names that a cell, or a part of one, reads (`ast.Load`) or assigns to (`ast.Store`)."""
    tree = _parsed(code) if isinstance(code, str) else code
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, use)]


def names_set_by(cell: str) -> set[str]:
    """The notebook's variables and functions that a cell sets. Those inside a function are not the notebook's."""
    names: set[str] = set()
    for statement in _parsed(cell).body:
        names.update([statement.name] if isinstance(statement, ast.FunctionDef) else names_in(statement, ast.Store))
    return names


def names_imported_by(cell: str) -> set[str]:
    return {node.asname or node.name for node in ast.walk(_parsed(cell)) if isinstance(node, ast.alias)}


def names_needed_by(code: str | ast.AST) -> set[str]:
    """The names that a cell reads as it runs, and does not set. A function that it defines reads nothing yet."""
    tree = _parsed(code) if isinstance(code, str) else code
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    inner = {node for function in functions for node in ast.walk(function)}
    read = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in inner}
    own = {getattr(node, "asname", None) or getattr(node, "name", "") for node in ast.walk(tree)}  # imports, functions
    return read - own - set(names_in(tree, ast.Store))


def makes_page(cell: str) -> bool:
    return bool(re.search(r"^[^#\n]*\bPage\((locals|globals)\(", cell, re.M))


def sets_most(cell: str, names: Collection[str]) -> bool:
    """Whether this is the cell of these parameters. papermill's cell only follows that one."""
    return len(names_set_by(cell) & set(names)) > len(names) / 2 and not cell.startswith("# Parameters\n")


def parameters_in(namespace: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """The plain values that were set before the page was made, and the place in the history where this run began.

    Lines may have come or gone since the first run.
    """
    plain = {name: value for name, value in namespace.items() if isinstance(value, PLAIN_TYPES)}
    names = _FIRST_NAMES.setdefault(id(namespace), [name for name in plain if name[0].islower()])
    cells = cells_run(namespace)
    start = max((number for number, cell in enumerate(cells) if sets_most(cell, names)), default=0)
    before_the_page = takewhile(lambda cell: "Page" not in names_in(cell, ast.Load), cells[start:])
    names = [name for cell in before_the_page for name in names_in(cell, ast.Store)] or names
    return {name: plain[name] for name in names if name in plain}, start


def unread(names: list[str], cells: list[str]) -> list[str]:
    """The parameters that no cell reads, or that are read only after the notebook has given them another value."""
    read: set[str] = set()
    replaced: set[str] = set()
    for statement in [statement for cell in cells for statement in _parsed(cell).body]:
        read |= set(names_in(statement, ast.Load)) - replaced
        if "Page" in read and isinstance(statement, ast.Assign):
            replaced |= set(names_in(statement.targets[0], ast.Store))
    return [name for name in names if cells and name not in read]


def fingerprint(cell: str) -> str:
    """It changes with a cell's code, but not with its comments or empty lines."""
    lines = [line.partition("#")[0].rstrip() for line in cell.splitlines()]
    return f"{checksum(chr(10).join(filter(None, lines))):08x}"


def are_as_written(fingerprints: Collection[str], cells: list[str]) -> bool:
    """Whether the cells with these fingerprints were run, and no other cell has set one of their names since."""
    names_of: dict[str, set[str]] = {}
    for cell in cells:
        names = names_set_by(cell)
        if fingerprint(cell) in fingerprints:
            names_of[fingerprint(cell)] = names
        elif ".expect_code(" not in cell:  # the cell that asks is ours, and may use a name such as `row` again
            names_of = {key: own for key, own in names_of.items() if not own & names}
    return set(names_of) == set(fingerprints)
