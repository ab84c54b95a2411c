"""Run a notebook with a reader's edits, in this process, and list what is wrong with the page that results.

As a program, it makes the whole sweep (`make test-edits`): each parameter, and each line of the visible cells that has
a number, is changed in turn. `--fingerprints` instead prints those of the visible cells, for `page.expect_code`.
"""

import argparse
import ast
import contextlib
import multiprocessing
import re
import sys
import tomllib
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import nbformat
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from reu_lib import InputError
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.common.constants import BLOCK
from reu_lib.plots import theme
from reu_lib.report import history
from reu_lib.report.page import EDITED

STUDIES = sorted((WORKBOOK / "notebooks").glob("0[0-6]*.ipynb"))
TABLES = Path(__file__).parent / "edited"  # for each notebook: quick parameters, other values, and edits by hand
NAN = re.compile(r"\b(nan|NaN|inf)\b")


@dataclass
class Outcome:
    """What a reader sees. `outputs` holds each cell's texts, by the cell's number."""

    outputs: dict[int, list[dict]] = field(default_factory=dict)
    error: BaseException | None = None
    failed_cell: int | None = None
    names: dict = field(default_factory=dict)

    @property
    def blocks(self):
        return [output[BLOCK] for outputs in self.outputs.values() for output in outputs if BLOCK in output]

    @property
    def first_page(self):
        return next((block["texts"] for block in self.blocks if block["kind"] == "summary"), [])

    @property
    def notices(self):
        return [f"{block['lead']} {block['text']}" for block in self.blocks if block.get("notice")]

    def text(self, cells=None):
        parts = []
        for number in self.outputs if cells is None else cells:
            for output in self.outputs.get(number, []):
                block = output.get(BLOCK, {})
                parts += block.get("texts") or [output.get("text/plain", block.get("caption", ""))]
                parts += [" | ".join(row) for row in block.get("rows", [])[: block.get("most")]]
        return "\n".join(filter(None, parts))


class Screen(DisplayPublisher):
    """Keeps what is displayed, and replaces it when it is updated."""

    def start(self):
        self.shown, self.by_id = [], {}

    def publish(self, data, metadata=None, source=None, *, transient=None, update=False, **_):
        key = (transient or {}).get("display_id")
        if not update:
            self.shown.append(self.by_id.setdefault(key, dict(data)) if key else dict(data))
        elif key in self.by_id:
            self.by_id[key].clear()
            self.by_id[key].update(data)

    def write(self, text):
        if self.shown and "printed" in self.shown[-1]:
            self.shown[-1]["text/plain"] += text
        else:
            self.shown.append({"text/plain": text, "printed": True})

    def flush(self):
        pass


def tags(cell):
    return set(cell.metadata.get("tags", []))


def is_visible(cell):
    return cell.cell_type == "code" and not cell.metadata.get("jupyter", {}).get("source_hidden")


def table_of(path):
    return tomllib.loads((TABLES / f"{path.name[:2]}.toml").read_text("utf-8"))


def without_pixels(figure):
    """Drawing the figures would take most of the time."""
    plt.close(figure)
    return b"", ""


@contextlib.contextmanager
def new_shell():
    main = sys.modules["__main__"]
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}), display_pub_class=Screen)
    shell.display_pub.start()
    shell.showtraceback = shell.showsyntaxerror = lambda *_, **__: None
    try:
        with (
            mock.patch.object(theme, "png_and_svg", without_pixels),
            mock.patch.object(theme, "thumbnail", bytes),
            mock.patch.dict(history._FIRST_NAMES, clear=True),
            warnings.catch_warnings(),
            plt.rc_context(),
            contextlib.redirect_stdout(shell.display_pub),
            contextlib.redirect_stderr(shell.display_pub),
        ):
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda text, kind, *_: print(f"{kind.__name__}: {text}")
            yield shell
    finally:
        plt.uninstall_repl_displayhook()  # or later tests would look for this shell
        shell.restore_sys_module_state()
        sys.modules["__main__"] = main
        InteractiveShell.clear_instance()
        plt.close("all")


def run(path, edits=(), **parameters):
    """Run all cells, as JupyterLab does. Each edit is (old, new), or (old, new, the number of the cell)."""
    cells = nbformat.read(path, 4).cells
    for old, new, *number in edits:
        found = [cells[number[0]]] if number else [cell for cell in cells if is_visible(cell) and old in cell.source]
        assert found, f"No visible cell of {path.name} has {old!r}."
        found[0].source = found[0].source.replace(old, new, 1)
    outcome = Outcome()
    with new_shell() as shell:
        for number, cell in enumerate(cells):
            if cell.cell_type != "code" or "lab-only" in tags(cell):
                continue
            if "parameters" in tags(cell):
                cell.source += "".join(f"\n{name} = {value!r}" for name, value in parameters.items())
            outcome.outputs[number] = shell.display_pub.shown = []
            result = shell.run_cell(cell.source, store_history=True, cell_id=cell.id)
            if not result.success:
                outcome.error, outcome.failed_cell = result.error_before_exec or result.error_in_exec, number
                break
        outcome.names = dict(shell.user_ns)
    return outcome


def faults(path, outcome, *, marked):
    """An error may come only from the reader's own visible code, or be a plain message about a parameter."""
    found = [f"it prints: {line[:200]}" for line in outcome.text().splitlines() if NAN.search(line)]
    found += [f"it warns: {line[:200]}" for line in outcome.text().splitlines() if re.match(r"\w+Warning: ", line)]
    found += [f"it shows a stray value: {line[:80]}" for line in re.findall(r"Out\[\d+\]: \S.*", outcome.text())]
    if outcome.error:
        cell = nbformat.read(path, 4).cells[outcome.failed_cell]
        is_allowed = isinstance(outcome.error, InputError) or is_visible(cell)
        if not is_allowed or isinstance(outcome.error, AssertionError):
            found.append(f"cell {outcome.failed_cell} stops with {outcome.error!r}")
    elif marked is None and outcome.notices:
        found.append(f"it has a notice: {outcome.notices[0]}")
    elif marked and not outcome.notices:
        found.append("it has no notice")
    elif outcome.notices:
        if outcome.first_page[0] != EDITED:
            found.append("the first page does not say that the run was edited")
        if "reproduce?" in " ".join(outcome.first_page) or "claims" in [one.get("name") for one in outcome.blocks]:
            found.append("it judges the paper")
    return found


def numbers_changed(cell):
    """For each line with a number that is not an exponent or an index: the line, and the line with another number."""
    tree, lines = ast.parse(cell.source), cell.source.splitlines()
    fixed = [node.slice for node in ast.walk(tree) if isinstance(node, ast.Subscript)]
    fixed += [node.right for node in ast.walk(tree) if isinstance(getattr(node, "op", None), ast.Pow)]
    fixed += [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
    skipped = {inner for node in fixed for inner in ast.walk(node)}
    numbers = [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and type(node.value) in (int, float)]
    changed = {}
    for node in sorted(set(numbers) - skipped, key=lambda node: (node.lineno, node.col_offset)):
        other = node.value * 2 or 1 if isinstance(node.value, int) else round(node.value * 1.3, 6) or 0.5
        line = lines[node.lineno - 1].encode()
        new = line[: node.col_offset] + str(other).encode() + line[node.end_col_offset :]
        changed.setdefault(line.decode(), new.decode())
    return changed.items()


def sweep(path):
    """Each edit as (its name, the edits of code, the parameters, whether it must be marked or None for never)."""
    table, cells = table_of(path), nbformat.read(path, 4).cells
    yield "the defaults", [], {}, None
    for edit in table.get("edit", []):
        yield edit["new"].strip(), [(edit["old"], edit["new"])], {}, edit.get("marked", True)
    for name, values in table["parameters"].items():
        for value in values:
            yield f"{name} = {value!r}", [], {name: value}, name in table.get("marked", [])
    for number, cell in enumerate(cells):
        if is_visible(cell) and "method" in tags(cell):
            for old, new in numbers_changed(cell):
                yield new.strip(), [(old, new, number)], {}, True


def try_edit(case):
    path, name, edits, parameters, marked = case
    quick = {} if marked is None else table_of(path).get("quick", {})
    outcome = run(path, edits, **quick | parameters)
    stop = f"  (stops: {outcome.error!r:.110})" if outcome.error else ""
    return f"{path.name[:2]}: {name[:90]}{stop}", faults(path, outcome, marked=marked)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="of the notebooks, such as 03")
    parser.add_argument("--only", default="", help="only the edits that hold this text")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--fingerprints", action="store_true")
    options = parser.parse_args()
    paths = [path for path in STUDIES if not options.numbers or path.name[:2] in options.numbers]
    if options.fingerprints:
        for path in paths:
            for cell in nbformat.read(path, 4).cells:
                if "method" in tags(cell) and "solution" not in tags(cell):
                    print(path.name[:2], history.fingerprint(cell.source), cell.source.splitlines()[0])
        return 0
    cases = [(path, *case) for path in paths for case in sweep(path) if options.only in case[0]]
    failed = 0
    with multiprocessing.Pool(options.jobs, matplotlib.use, ["Agg"], maxtasksperchild=20) as pool:
        for name, found in pool.imap(try_edit, cases):
            print("FAULT" if found else "ok   ", name, *(f"\n        {fault}" for fault in found[:4]), flush=True)
            failed += bool(found)
    print(f"{failed} of {len(cases)} edits have a fault.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
