"""Find the header and the data in a grid of text, and columns by their names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.errors import InputError, suggest
from reu_lib.log import LISTED, Log
from reu_lib.reader.date_formats import looks_like_date
from reu_lib.reader.options import Source, expand
from reu_lib.reader.text_grid import Rows, read_cells
from reu_lib.reader.units import without_unit
from reu_lib.resources import bundled

FILE_STRIDE = 10**9  # a row's label is its file's position times this, plus its number in that file
NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")


@lru_cache(maxsize=2**14)
def fold(name: str) -> str:
    """A name without case, stray spaces, quotes and invisible marks."""
    text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", name))
    return " ".join(text.casefold().strip(" \t\"'#").split())


@lru_cache(maxsize=2**14)
def bare(name: str) -> str:
    """A name without its unit and punctuation either: `PM2.5 (µg/m³)` is `pm25`.

    Other digits that stand apart stay apart, or `PM1.0` would be `pm10` and `unit 1-2` would be `unit 12`.
    """
    text = re.sub(r"(pm[\W_]*\d+)[.,_]0(?!\d)", r"\1", without_unit(fold(name)))
    text = re.sub(r"(pm[\W_]*2)[\W_]5(?!\d)", r"\g<1>5", text)
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\W_]+", " ", text))


@dataclass(frozen=True)
class Table:
    """The data rows of one instrument's files, still as text. Columns go by position."""

    name: str
    files: tuple[str, ...]
    columns: list[str]
    below: list[str]  # what stands between each column's name and its data
    body: pd.DataFrame
    portal: dict[str, Any]
    delimiter: str

    def text(self, column: int) -> pd.Series:
        return self.body[column].str.strip(" \t\r\n\"'\u00a0\u202f\u200b\ufeff")

    def find(self, name: str) -> int | None:
        """The column that `name` means: exactly, else loosely, else by a portal's alias. `#3` is the third."""
        if re.fullmatch(r"#\d+", name) and name not in self.columns and 0 < int(name[1:]) <= len(self.columns):
            return int(name[1:]) - 1
        alias = self.portal.get("aliases", {}).get(bare(name), name)
        for same, wanted in ((str.strip, name), (fold, name), (bare, name), (fold, alias)):
            found = [i for i, column in enumerate(self.columns) if same(column) == same(wanted) != ""]
            if len(found) > 1:
                listed = ", ".join(f"#{i + 1} {self.columns[i]!r}" for i in found[:10])
                raise InputError(f"{name!r} fits several columns of {self.name}: {listed}. Name one, or give its #.")
            if found:
                return found[0]
        return None

    def lacks(self, name: str) -> InputError:
        message = f"{self.name} has no column {name!r}. {suggest(name, filter(None, self.columns))}"
        for i, column in enumerate(self.columns):
            if hits := [cell for cell in self.body[i].head(2000).unique() if bare(cell) == bare(name) != ""]:
                return InputError(
                    f"{message} It is a value in a long table: name the column of numbers, and add --where"
                    f" '{column}={hits[0]}'."
                )
        return InputError(message)

    def rows(self, keep: Any) -> "Table":
        return self if np.all(keep) else replace(self, body=self.body[keep])

    def place(self, label: int) -> tuple[str, int]:
        return self.files[label // FILE_STRIDE], int(label % FILE_STRIDE)

    def cite(self, label: int) -> str:
        return "{}, row {}".format(*self.place(label))

    def report_unreadable(self, log: Log, column: str, texts: pd.Series) -> None:
        if len(texts):
            cells = [(*self.place(label), text) for label, text in texts.head(LISTED).items()]
            log.cannot_read(self.name, column, len(texts), cells)


def read_table(spec: str, source: Source, log: Log) -> Table:
    """Read a file, or join the files of a folder or glob by their column names."""
    parts = [_read_file(path, source, log) for path in expand(spec)]
    if len(parts) == 1:
        return parts[0]
    slots: dict[tuple[str, int], int] = {}
    names, below, bodies = dict[int, str](), dict[int, set[str]](), []
    for number, part in enumerate(parts):
        folded = [fold(column) for column in part.columns]
        order = [slots.setdefault((name, folded[:i].count(name)), len(slots)) for i, name in enumerate(folded)]
        for slot, column, text in zip(order, part.columns, part.below, strict=True):
            names.setdefault(slot, column)
            below.setdefault(slot, set()).add(text)
        bodies.append(part.body.set_axis(order, axis=1).set_axis(part.body.index + number * FILE_STRIDE))
    name, files = (
        "/".join(Path(spec).parts[-2:]) if "*" in spec else Path(spec).name,
        tuple(part.name for part in parts),
    )
    if odd := [part.name for part in parts if len(part.columns) < len(slots)]:
        log.warn(f"{name}: the files do not all have the same columns; some are absent from {', '.join(odd[:5])}.")
    log.assume(f"{name}: {len(parts)} files were joined as one instrument.")
    units = [" ".join(sorted(texts)) for texts in below.values()]
    body = pd.concat(bodies).fillna("")
    return replace(parts[0], name=name, files=files, columns=list(names.values()), below=units, body=body)


def _read_file(path: Path, source: Source, log: Log) -> Table:
    wanted = {bare(name) for name in (*source.reference, *source.sensors, *source.where, source.site or "")} - {""}

    def matches(row: Sequence[str]) -> int:
        return len(wanted.intersection(bare(cell) for cell in row if len(cell) < 300))

    def score(rows: Rows) -> int:
        return max((found for row in rows if (found := matches(row)) and not _dated(row)), default=0)

    cells, name = read_cells(path, score, source.sheet), path.name
    head = [[cell.strip() for cell in row] for row in cells.head]
    top = _header_row(head, matches)
    if top is None:
        raise InputError(f"{name} has no row of column names above its data. Add one.")
    start = _data_start(head, top)
    header, width = head[top], len(head[top])
    while width > 1 and not header[width - 1] and not cells.grid[width - 1].iloc[start:].ne("").any():
        width -= 1
    below = [" ".join(row[i] for row in head[top + 1 : start] if i < len(row)) for i in range(width)]
    marks = " ".join(fold(cell) for row in head[: top + 1] for cell in row)
    portals = bundled("portals")["portals"]
    portal: dict[str, Any] = next(
        ({"name": key} | known for key, known in portals.items() if all(mark in marks for mark in known["marks"])), {}
    )
    body = cells.grid.iloc[start:]
    if not len(body):
        raise InputError(f"{name} has column names but no rows of numbers under them.")
    table = Table(name, (name,), header[:width], below, body.iloc[:, :width], portal, cells.delimiter)
    if cells.remark:
        log.assume(f"{name}: {cells.remark}.")
    if top or start > top + 1:
        log.assume(f"{name}: the column names are in row {top + 1} and the data start in row {start + 1}.")
    log.count(name, "rows read", len(body))
    return _without_overlong(table, body, len(header), log)


def _without_overlong(table: Table, body: pd.DataFrame, width: int, log: Log) -> Table:
    """In a row with more cells than the header has names, the values may have slipped into the wrong columns."""
    if body.shape[1] <= width:
        return table
    overlong = body.iloc[:, width:].apply(lambda column: column.str.strip().ne("")).any(axis=1)
    if overlong.mean() > 0.2:
        raise InputError(
            f"{table.cite(overlong.idxmax())} and many others have more cells than the {width} column names. If the "
            "numbers have decimal commas, export with semicolons; otherwise name every column."
        )
    if overlong.any():
        log.count(table.name, "rows with more cells than the header", overlong.sum())
        table.report_unreadable(log, "rows longer than the header", body[overlong].agg(table.delimiter.join, axis=1))
    return table.rows(~overlong)


def _dated(row: Sequence[str]) -> bool:
    return any(looks_like_date(cell) for cell in row[:50])


def _header_row(head: Rows, matches: Any) -> int | None:
    """The row with the most wanted names, then the most distinct words. A repeat further down is not the header."""
    best, best_rank = None, (0, 0, 0)
    for i, row in enumerate(head):
        if _dated(row) or row in head[:i]:
            continue
        found, words = matches(row), {cell for cell in row if cell and not NUMBER.fullmatch(cell)}
        if found and i and not words:
            continue  # a reading that happens to equal a sensor's serial number
        # A line of the preamble can name a column too; the header is then the later one.
        rank = (found, sum(map(bool, row)) if found else len(words), i if found else 0)
        if rank > best_rank:
            best, best_rank = i, rank
        if best_rank[0] and best is not None and i > best + 30:
            break
    return best


def _data_start(head: Rows, top: int) -> int:
    """Past the rows of units and metadata: those without a number, or without a digit where the dates stand."""
    dated = next((row for row in head[top + 1 : top + 30] if _dated(row)), [])
    column = next((i for i, cell in enumerate(dated) if looks_like_date(cell)), None)
    for i in range(top + 1, len(head)):
        row = head[i]
        if column is not None and column < len(row) and row[column]:
            if re.search(r"\d\D+\d", row[column]):
                return i
        elif any(NUMBER.fullmatch(cell) for cell in row):
            return i
    return top + 1
