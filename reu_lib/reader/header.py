"""Find the header and the data in a grid of text, and columns by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from reu_lib.common.data_log import LISTED, Log
from reu_lib.common.units import units_in
from reu_lib.display import listing, option, printable
from reu_lib.errors import InputError, suggest
from reu_lib.reader.date_formats import looks_like_date
from reu_lib.reader.labels import bare, column_pattern, find_portal, fold, pollutants_in, title_says
from reu_lib.reader.options import InputFile, Source
from reu_lib.reader.text_grid import HEAD_ROWS, MAX_COLUMNS, Cells, Rows, read_cells

FILE_STRIDE = 10**9  # a row's label is its file's position times this, plus its number in that file
NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
HOUR_COLUMN = "hour beginning"
HOUR_HEADING = re.compile(r"(?i)(?:h|hr|hour|hora|uur|u)?[ _]?(\d\d?)(?::00(?::00)?|h|\.0)?(?://.*)?")


def _subject(name: str) -> str:
    """A name without the words that portals add to a pollutant's."""
    return bare(re.sub(r"particulate matter|\((hourly|daily) measured\)|concentration", "", fold(name)))


@dataclass(frozen=True)
class Table:
    """The data rows of one instrument's files, still as text, and the log of reading them. Columns go by position."""

    name: str
    files: tuple[str, ...]
    columns: list[str]
    below: list[str]  # what stands between each column's name and its data
    body: pd.DataFrame
    portal: dict[str, Any]
    delimiter: str
    title: tuple[str, ...]  # the lines above the header
    log: Log

    @cached_property
    def bare_names(self) -> list[str]:
        return list(map(bare, self.columns))

    def columns_for(self, role: str) -> list[int]:
        """The columns that have one of the usual names of a role, such as "year" or "flag"."""
        return [i for i, name in enumerate(self.bare_names) if column_pattern(role).fullmatch(name)]

    def named_after(self, stem: str, role: str) -> list[int]:
        """The columns whose name is `stem` with a usual name of that role before or after it, as `pm25flag` is."""
        rests = [{name.removeprefix(stem), name.removesuffix(stem)} - {name} for name in self.bare_names]
        return [i for i, rest in enumerate(rests) if any(map(column_pattern(role).fullmatch, rest))]

    @property
    def convention(self) -> dict[str, tuple[str, str]]:
        """The `timezone` and `stamp` that hold unless the stamps or an option say otherwise, each with its source."""
        keys = self.portal.keys() & {"timezone", "stamp"}
        known = {key: (self.portal[key], f"the convention of {self.portal['name']}") for key in keys}
        return known | {key: (value, "as the file's title says") for key, value in title_says(self.title).items()}

    def text(self, column: int) -> pd.Series:
        return self.body[column].str.strip(" \t\r\n\"'\u00a0\u202f\u200b\ufeff")

    def sample(self, column: int, count: int) -> list[str]:
        """Cells from all over a column. One by one, since picking them at once would copy the whole column."""
        cells = pa.array(self.body[column])
        picks = np.unique(np.linspace(0, len(cells) - 1, count).astype(int))
        return [cells[int(row)].as_py() for row in picks]

    def find(self, name: str) -> int | None:
        """The column that `name` means: exactly, else loosely, else by a portal's alias. `#3` is the third."""
        if re.fullmatch(r"#\d+", name) and name not in self.columns and 0 < int(name[1:]) <= len(self.columns):
            return int(name[1:]) - 1
        alias = self.portal.get("aliases", {}).get(bare(name), name)
        for same, wanted in ((str.strip, name), (fold, name), (bare, name), (fold, alias), (_subject, name)):
            found = [i for i, column in enumerate(self.columns) if same(column) == same(wanted) != ""]
            if len(found) > 1:
                listed = ", ".join(f"#{i + 1} {self.columns[i]!r}" for i in found[:10])
                raise InputError(f"{name!r} matches several columns of {self.name}: {listed}. Give one #number.")
            if found:
                return found[0]
        return None

    def lacks(self, name: str) -> InputError:
        message = f"{self.name} has no column {name!r}. {suggest(name, filter(None, self.columns))}"
        for i, column in enumerate(self.columns):
            if hits := [cell for cell in self.body[i].head(2000).unique() if bare(cell) == bare(name) != ""]:
                choice = option(where={column: hits[0]})
                return InputError(f"{message} It is a value in a column. Name the column of numbers, and add {choice}")
        return InputError(message)

    def rows(self, keep: Any) -> "Table":
        return self if np.all(keep) else replace(self, body=self.body[keep])

    def place(self, label: int) -> tuple[str, int]:
        return self.files[label // FILE_STRIDE], int(label % FILE_STRIDE)

    def cite(self, label: int) -> str:
        return "{}, row {}".format(*self.place(label))

    def assume(self, text: str, briefly: str = "") -> None:
        self.log.assume(text, self.name, briefly)

    def warn(self, text: str) -> None:
        self.log.warn(text, self.name)

    def count(self, step: str, rows: Any) -> None:
        self.log.count(self.name, step, rows)

    def report_unreadable(self, column: str, texts: pd.Series) -> None:
        if len(texts):
            cells = [(*self.place(label), text) for label, text in texts.head(LISTED).items()]
            self.log.cannot_read(self.name, column, len(texts), cells)


def read_table(spec: str, source: Source, log: Log) -> Table:
    """Read a file, or join the files of a folder or glob by their column names."""
    parts = [table for file in source.open(spec) for table in _read_file(file, source, log)]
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
    name = printable("/".join(Path(spec).parts[-2:]) if "*" in spec else Path(spec).name)
    files = tuple(part.name for part in parts)
    _refuse_other_conventions(name, parts)
    if odd := [part.name for part in parts if len(part.columns) < len(slots)]:
        log.warn(f"the files do not all have the same columns. Some are missing from {listing(odd, 6)}.", about=name)
    log.assume(f"{len(parts)} files were joined as one instrument.", about=name)
    units = [" ".join(sorted(texts)) for texts in below.values()]
    body = pd.concat(bodies).fillna("")
    return replace(parts[0], name=name, files=files, columns=list(names.values()), below=units, body=body)


def _refuse_other_conventions(name: str, parts: list[Table]) -> None:
    """Joined files share the first one's title, so they must not state other zones, units or pollutants."""

    def stated(part: Table) -> tuple[object, ...]:
        return part.convention.get("timezone", [None])[0], units_in(part.title), pollutants_in(" ".join(part.title))

    for part in parts[1:]:
        if any(one and other and one != other for one, other in zip(stated(parts[0]), stated(part), strict=True)):
            raise InputError(
                f"{name}: the titles of {parts[0].name} and {part.name} state different time zones, units or"
                " pollutants, so they cannot be joined as one instrument. Put each kind of file in its own folder."
            )


def _read_file(opened: InputFile, source: Source, log: Log) -> list[Table]:
    """One table, or several from a zip. Its other files, such as a readme, are passed over."""
    names = (*source.reference, *source.sensors, *source.where, source.site or "")
    wanted = {bare(name) for name in names if not re.fullmatch(r"#\d+", name)} - {""}

    def matches(row: Sequence[str]) -> int:
        return len(wanted.intersection(bare(cell) for cell in row if len(cell) < 300))

    def score(rows: Rows) -> int:
        return max((found for row in rows if (found := matches(row)) and not _dated(row)), default=0)

    files = list(read_cells(opened, score, source.sheet))
    if len(files) > 1:
        useful = [file for file in files if score(file[1].head)]
        useful = useful or [file for file in files if any(map(_dated, file[1].head))]
        if passed := [name for name, _ in files if name not in dict(useful)]:
            log.assume(f"files without the named columns were skipped: {listing(passed, 6)}.", about=opened.path.name)
        files = useful or files[:1]
    return [_table(name, cells, matches, source, log) for name, cells in files]


def _table(name: str, cells: Cells, matches: Any, source: Source, log: Log) -> Table:
    head = [list(map(str.strip, row)) for row in cells.head]
    header, top, start = _find_header(name, head, matches, log)
    is_all_text = not any(_dated(row) or matches(row) for row in head)
    if is_all_text and len(cells.grid) > HEAD_ROWS and max(map(len, head)) < cells.grid.shape[1]:
        raise InputError(
            f"{name} has no header within the limit of its first {HEAD_ROWS} rows. Remove the text above the table."
        )
    body = cells.grid.iloc[start:]
    if not len(body):
        raise InputError(f"{name} has column names but no rows of numbers under them.")
    if cells.remark:
        log.assume(f"{cells.remark}.", about=name)
    log.count_kept(name, "rows read", len(body))
    width = _used_width(header, body)
    below = [" ".join(row[i] for row in head[top + 1 : start] if i < len(row)) for i in range(width)]
    title = tuple(" ".join(filter(None, row)) for row in head[:top] if any(row))
    portal = find_portal(list(map(bare, header)), fold(" ".join(title)))
    table = Table(name, (name,), header[:width], below, body.iloc[:, :width], portal, cells.delimiter, title, log)
    table = _without_overlong(table, body, len(header))
    if _hour_columns(table.columns) and ":" not in "".join(table.body.iloc[0]):
        table.assume("each row holds one day, and was read as 24 hourly values from midnight.")
        return _as_hours(table, source.pollutant or "value")
    return table


def _find_header(name: str, head: Rows, matches: Any, log: Log) -> tuple[list[str], int, int]:
    """The names of the columns, the position of their row, and that of the first row of data."""
    top = _header_row(head, matches)
    first_dated = next((i for i, row in enumerate(head) if _dated(row)), None)
    if first_dated is not None and _is_no_header(top, first_dated, head, matches):
        log.assume("there is no row of column names, so the columns are numbered #1, #2 and so on.", about=name)
        return _header_for(head[first_dated]), first_dated, first_dated
    if top is None:
        raise InputError(f"{name} has no row of column names or dates in its first {HEAD_ROWS} rows. Add the names.")
    start = _data_start(head, top)
    if start > 1:
        log.assume(f"the column names are in row {top + 1} and the data start in row {start + 1}.", about=name)
    return head[top], top, start


def _used_width(header: list[str], body: pd.DataFrame) -> int:
    """The number of columns, without those at the end that have neither a name nor a value."""
    width = len(header)
    while width > 1 and not header[width - 1] and body[width - 1].eq("").all():
        width -= 1
    return width


def _is_no_header(top: int | None, first_dated: int, head: Rows, matches: Any) -> bool:
    """A title above the data, or a note among them, is no header."""
    if top is None:
        return True
    names, cells = (sum(map(bool, head[i])) for i in (top, first_dated))
    return not matches(head[top]) and (names <= cells // 2 or (top > first_dated and names < cells))


def _without_overlong(table: Table, body: pd.DataFrame, width: int) -> Table:
    """In a row with more cells than the header has names, the values may have slipped into the wrong columns."""
    if body.shape[1] <= width:
        return table
    overlong = body.iloc[:, width:].apply(lambda column: column.str.strip().ne("")).any(axis=1)
    if overlong.mean() > 0.2:
        raise InputError(
            f"{table.cite(overlong.idxmax())} and many other rows have more cells than the {width} column names. If "
            "the numbers have decimal commas, export with semicolons. Otherwise, name every column."
        )
    if overlong.any():
        table.count("rows with more cells than the header", overlong.sum())
        table.report_unreadable("rows longer than the header", body[overlong].agg(table.delimiter.join, axis=1))
    return table.rows(~overlong)


def _dated(row: Sequence[str]) -> bool:
    return any(looks_like_date(cell) for cell in row[:50])


def _header_row(head: Rows, matches: Any) -> int | None:
    """The row with the most wanted names, then the most distinct words. A repeat further down is not the header."""
    best, best_rank = None, (0, 0, 0)
    width = max((sum(map(bool, row)) for row in head if _dated(row)), default=MAX_COLUMNS)
    for i, row in enumerate(head):
        if _dated(row) or row in head[:i]:
            continue
        if _hour_columns(row):
            return i
        found, words = matches(row), {cell for cell in row if cell and not NUMBER.fullmatch(cell)}
        if found and i and not words:
            continue  # a reading that happens to equal a sensor's serial number
        # A line of the preamble can name a column too; the header is then the later one.
        rank = (found, sum(map(bool, row)), i)
        if not found:  # then a header has as many names as the data have cells, and one is that of the time
            names_the_time = any(column_pattern("time").search(bare(cell)) for cell in words)
            rank = (0, min(len(words), width), names_the_time + bool(words and len(row) == len(head[-1])))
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


def _hour_columns(header: Sequence[str]) -> list[int]:
    """The positions of 24 columns that are headed 0 to 23 or 1 to 24. Either way the first begins at midnight."""
    hours = {i: hour for i, name in enumerate(header) if (hour := _hour(name.strip())) is not None}
    return list(hours) if list(hours.values()) in (list(range(24)), list(range(1, 25)), [*range(1, 24), 0]) else []


def _hour(heading: str) -> int | None:
    if found := re.fullmatch(r"(?i)(\d\d?)(?::00)? ?([ap])m", heading):
        return int(found[1]) % 12 + (12 if found[2] in "pP" else 0)
    found = HOUR_HEADING.fullmatch(heading)
    return int(found[1]) if found else None


def _header_for(row: list[str]) -> list[str]:
    """Names for a row that has none: numbers, unless it is a date with 24 values or 24 pairs of value and flag."""
    width = len(row) if row[-1] else len(row) - 1
    if width not in (25, 49) or not looks_like_date(row[0]) or ":" in row[0] + row[1]:
        return [f"#{i + 1}" for i in range(width)]
    flag = ["flag"] if width == 49 else []
    return ["date", *(name for hour in range(24) for name in (str(hour), *flag))]


def _as_hours(table: Table, name: str) -> Table:
    """From a row per day to a row per hour: the other columns, the hour, the values under `name`, and their flags."""
    header, body = table.columns, table.body
    hours = _hour_columns(header)
    flagged = hours[1] - hours[0] == 2 and hours[-1] + 1 < len(header)
    others = [i for i in range(len(header)) if not hours[0] <= i <= hours[-1] + flagged]
    parts = []
    for hour, column in enumerate(hours):
        own = [body[column], body[column + 1]] if flagged else [body[column]]
        clock = pd.Series(f"{hour:02}:00", body.index, dtype="str")
        parts.append(pd.concat([body[others], clock, *own], axis=1, ignore_index=True))
    columns = [*(header[i] for i in others), HOUR_COLUMN, name, *(["valid"] if flagged else [])]
    return replace(table, columns=columns, body=pd.concat(parts).sort_index(kind="stable"), below=[""] * len(columns))
