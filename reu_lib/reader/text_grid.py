"""Any supported file as a grid of text, so that one set of rules reads them all."""

import bz2
import codecs
import contextlib
import copy
import csv
import datetime
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from reu_lib.display import option, printable
from reu_lib.errors import InputError, require_choice
from reu_lib.reader.date_formats import write_clock
from reu_lib.reader.json_records import is_json, read_records
from reu_lib.reader.options import FORMATS, SUFFIXES, InputFile

MAX_BYTES = 2**30  # on disk, and unpacked
MAX_JSON_BYTES = 2**26  # it takes many times its size in memory
MAX_COLUMNS = 5000
MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 30_000_000
HEAD_ROWS = 200  # the header must lie within these

UNREADABLE = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    csv.Error,
    pa.ArrowException,
)
OTHER_FORMATS = (
    b"%PDF",
    b"RDX",
    b"RDA",
    b"X\n\x00",
    b"\x89HDF",
    b"CDF\x01",
    b"CDF\x02",
    b"BZh",
    b"\xfd7zXZ",
    b"7z\xbc\xaf",
)

Rows = list[list[str]]
Score = Callable[[Rows], int]  # how many of the wanted names these rows hold


@dataclass(frozen=True)
class Cells:
    head: Rows  # the first rows, each as long as it was written
    grid: pd.DataFrame  # all rows, indexed by their number in the file
    delimiter: str = ""
    remark: str = ""  # what had to be assumed


def read_cells(file: InputFile, score: Score, sheet: str | None = None) -> Iterator[tuple[str, Cells]]:
    """A file's name and cells, or those of each table in a zip. The format is told from the content.

    `score` picks among the delimiters, code pages and sheets that could be.
    """
    path = file.path
    try:
        _limit(path.name, "is", len(file.content) or file.place.stat().st_size)
        content = [file.read()]
        members = _zipped_tables(path.name, content[0])
        if not members:
            yield printable(path.name), _cells(printable(path.name), content, score, sheet)
        size = 0
        for member in members:
            with zipfile.ZipFile(io.BytesIO(content[0])) as archive:
                _check_member(path.name, archive, archive.getinfo(member))
                name = printable(Path(member).name)
                cells = _cells(name, [archive.read(member)], score, sheet)
            size += cells.grid.memory_usage().sum()  # a member may be packed a second time
            _limit(path.name, "unpacks to", size, 4 * MAX_BYTES, "bytes of text")
            yield name, cells
    except InputError:
        raise
    except (*UNREADABLE, RuntimeError) as error:  # the last: a zip's unknown method, or its password
        cause = getattr(error, "strerror", None) or str(error)[:200]
        raise InputError(f"{path.name} cannot be read: {cause}. It may be incomplete. Export it again.") from None
    except MemoryError:
        raise InputError(f"{path.name} needs more memory than there is. Export only what you need.") from None


def _zipped_tables(file: str, data: bytes) -> list[str]:
    """Empty unless the file is a zip of tables. A workbook is a zip too, but of other things."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _limit(file, "unpacks to", sum(item.file_size for item in archive.infolist()))
        names = [name for name in archive.namelist() if not Path(name).name.startswith((".", "~$"))]
    tables = [name for name in names if name.lower().endswith(SUFFIXES) and not name.lower().endswith(".zip")]
    is_workbook = "[Content_Types].xml" in names
    return sorted(tables or (name for name in names if name.lower().endswith(".json") and not is_workbook))


def _check_member(file: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Unpack a member in small pieces, and refuse it as soon as it is larger than its header says."""
    endless = copy.copy(member)
    endless.file_size = 2**62
    is_bzip2 = member.compress_type == zipfile.ZIP_BZIP2
    if is_bzip2:  # zipfile would unpack gigabytes from one piece, so the packed bytes are read and given to bz2
        endless.compress_type = zipfile.ZIP_STORED
        del endless.CRC
    size = 0
    with archive.open(endless) as stream:
        for chunk in _chunks(bz2.BZ2File(stream) if is_bzip2 else stream, 2**12):
            size += len(chunk)
            if size > member.file_size:
                raise InputError(f"{file} is damaged: it unpacks to more than its header says. Export it again.")


def _cells(file: str, content: list[bytes], score: Score, sheet: str | None) -> Cells:
    """The bytes come in a list, so that the reader of text can let go of them."""
    if content[0][:2] == b"\x1f\x8b":
        content[0] = _gunzip(file, content[0])
    if content[0][:4] == b"PAR1":
        return _parquet(file, content[0])
    if content[0][:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _workbook(file, content[0], score, sheet)
    return _text(file, content.pop(), score)


def _limit(file: str, verb: str, size: int, limit: int = 0, what: str = "bytes") -> None:
    limit = limit or MAX_BYTES
    if size > limit:
        raise InputError(f"{file} {verb} more than the limit of {limit:,} {what}. Export only what you need.")


def _limit_shape(file: str, rows: int, columns: int, cells: int = MAX_CELLS) -> None:
    _limit(file, "has", columns, MAX_COLUMNS, "columns")
    _limit(file, "has", rows, MAX_ROWS, "rows")
    _limit(file, "has", rows * columns, cells, "cells")


def _chunks(stream: Any, size: int = 2**22) -> Iterator[bytes]:
    with stream:
        yield from iter(lambda: stream.read(size), b"")


def _gunzip(file: str, data: bytes) -> bytes:
    size = 0
    for chunk in _chunks(gzip.open(io.BytesIO(data))):  # noqa: SIM115 (measured first, so that a bomb takes no memory)
        size += len(chunk)
        _limit(file, "unpacks to", size)
    return gzip.decompress(data)


def _parquet(file: str, data: bytes) -> Cells:
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(pa.BufferReader(data))
    meta = parquet.metadata
    _limit_shape(file, meta.num_rows, meta.num_columns)
    unpacked = sum(meta.row_group(group).total_byte_size for group in range(meta.num_row_groups))
    _limit(file, "unpacks to", unpacked)
    names = [column.name for column in parquet.schema_arrow if not pa.types.is_nested(column.type)]
    pieces, size = [[pa.array([name])] for name in names], 0
    for batch in parquet.iter_batches(8192, columns=names):
        for piece, column in zip(pieces, batch.columns, strict=True):
            piece.append(column.cast(pa.string()).fill_null(""))
            size += piece[-1].nbytes
        _limit(file, "unpacks to", size, 2 * MAX_BYTES, "bytes of text")
    grid = pd.DataFrame({i: pd.Series(pa.chunked_array(piece), dtype="str") for i, piece in enumerate(pieces)})
    grid.index += 1
    return Cells(grid.head(HEAD_ROWS).to_numpy().tolist(), grid)


def _workbook(file: str, data: bytes, score: Score, sheet: str | None) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    if data[:2] == b"PK":
        _check_archive(file, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None:
            require_choice(f"sheet in {file}", sheet, book.sheet_names)
        sheets = {name: book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)}
        scores = {name: score(_sheet_rows(page, HEAD_ROWS)) for name, page in sheets.items()}
        best = max(scores, key=lambda name: (scores[name], sheets[name].height))
        tied = [name for name in scores if scores[name] == scores[best]]
        if scores[best] and len(tied) > 1:
            raise InputError(f"Several sheets of {file} have these columns: {', '.join(tied)}. Give {option('sheet')}.")
        rows = _sheet_rows(sheets[best], None)
    except CalamineError as error:
        raise InputError(
            f"{file} is not a readable Excel workbook ({error}) or a zip of data files. The formats are {FORMATS}."
        ) from None
    grid = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype="str")
    return Cells(rows[:HEAD_ROWS], grid, remark=f"sheet {best} was read" if len(book.sheet_names) > 1 else "")


def _check_archive(file: str, data: bytes) -> None:
    """A sheet is read into a full rectangle, so one far-off cell can ask for more memory than there is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _limit(file, "unpacks to", sum(item.file_size for item in archive.infolist()))
        for member in archive.infolist():
            _check_member(file, archive, member)
            rows = columns = 0
            for chunk in _chunks(archive.open(member)) if "worksheets/" in member.filename else ():
                if found := re.findall(rb'c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', chunk):
                    letters = max({column for column, _ in found}, key=lambda text: (len(text), text))
                    columns = max(columns, sum((code - 64) * 26**i for i, code in enumerate(reversed(letters))))
                    rows = max(rows, *(int(row) for _, row in found))
                    _limit_shape(file, rows, columns, MAX_SHEET_CELLS)


def _sheet_rows(sheet: Any, count: int | None) -> Rows:
    rows = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.height else []
    return [[_cell_text(cell) for cell in row] for row in rows]


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # so that it cannot pass for thousands
    if isinstance(cell, datetime.timedelta):
        return write_clock(round(cell.total_seconds()))
    return str(cell)


def _text(file: str, data: bytes, score: Score) -> Cells:
    data, remark = _as_utf8(file, data, score)
    data = data.rstrip(b"\x00\x1a")
    if is_json(file, data):
        _limit(file, "is", len(data), MAX_JSON_BYTES, "bytes of JSON")
        names, records = read_records(file, data.decode())
        _limit_shape(file, len(records), len(names), MAX_SHEET_CELLS)
        rows = [names, *([record.get(name, "") for name in names] for record in records)]
        return Cells(rows[:HEAD_ROWS], pd.DataFrame(rows, dtype="str"))
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = data.count(b"\n") + 1
    delimiter, head = _sniff(data, score)
    if not any(cell.strip() for row in head for cell in row):
        raise InputError(f"{file} is empty.")
    _limit_shape(file, lines, max(map(len, head)))
    width = Counter(len(row) for row in head if row).most_common(1)[0][0]
    table, ragged = _parse(data if data.endswith(b"\n") else data + b"\n", delimiter, width)
    del data
    grid = table.to_pandas(use_threads=False).set_axis(range(width), axis=1)
    numbers = pd.RangeIndex(1, len(grid) + len(ragged) + 1)
    grid.index = numbers.difference(list(ragged)) if ragged else numbers
    if ragged:
        _refuse_open_quote(file, pd.Series(ragged, dtype="str"), delimiter, width, 2)
        rows = [next(csv.reader([text], delimiter=delimiter)) for text in ragged.values()]
        _limit_shape(file, lines, longest := max(map(len, rows)))
        rows = [row + [""] * (longest - len(row)) for row in rows]
        grid = pd.concat([grid, pd.DataFrame(rows, index=list(ragged), dtype="str")]).sort_index().fillna("")
    if len(grid) < lines - 1:
        for column in grid:
            _refuse_open_quote(file, grid[column], delimiter, width, 1)
    return Cells(head, grid, delimiter, remark)


def _parse(data: bytes, delimiter: str, width: int) -> tuple[pa.Table, dict[int, str]]:
    """The rows that have `width` cells, as text, and the others by their number."""
    ragged: dict[int, str] = {}
    names = [str(i) for i in range(width)]

    def keep_aside(row: Any) -> str:
        ragged[row.number] = row.text
        return "skip"

    def read(*, careful: bool) -> pa.Table:
        reading = ReadOptions(column_names=names, use_threads=not careful, block_size=2**24 if careful else 2**20)
        parsing = ParseOptions(delimiter=delimiter, newlines_in_values=careful, ignore_empty_lines=False)
        parsing.invalid_row_handler = keep_aside if careful else None
        as_text = ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False)
        return read_csv(pa.BufferReader(data), reading, parsing, as_text, memory_pool=pa.system_memory_pool())

    if len(data) > 2**22 and b'"' not in data:  # a long, plain log is read in parallel, unless a row is odd
        with contextlib.suppress(pa.ArrowInvalid):
            return read(careful=False), {}
    return read(careful=True), ragged


def _refuse_open_quote(file: str, texts: pd.Series, delimiter: str, width: int, lines: int) -> None:
    """A quote that is never closed swallows the rows after it."""
    row = rf"\n(?:[^\n{delimiter}]*[{delimiter}]){{{min(width - 1, 50)}}}[^\n]*"
    if (swallowed := texts.str.contains(f"(?:{row}){{{lines}}}")).any():
        raise InputError(f'{file}, row {swallowed.idxmax()}: a quote (") is not closed. Remove or close it.')


def _sniff(data: bytes, score: Score) -> tuple[str, Rows]:
    """The delimiter under which the wanted names appear and the most rows are equally long."""
    lines = list(islice(io.TextIOWrapper(io.BytesIO(data[: 2**22]), "utf-8", "ignore", newline=""), HEAD_ROWS))
    trials = []
    for rank, delimiter in enumerate(",|;\t"):
        if rank and not any(delimiter in line for line in lines):
            continue
        try:
            rows = list(csv.reader(lines, delimiter=delimiter))
        except csv.Error:  # one endless cell: not this delimiter
            rows = [line.split(delimiter) for line in lines]
        even = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        trials.append(((score(rows), even, rank if even else 0), delimiter, rows))
    return max(trials, key=lambda trial: trial[0])[1:]


def _as_utf8(file: str, data: bytes, score: Score) -> tuple[bytes, str]:
    start = data[:1000]
    not_a_table = InputError(f"{file} is not a table that can be read. The formats are {FORMATS}.")
    if start.startswith(OTHER_FORMATS):
        raise not_a_table
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        data = data.decode("utf-32").encode()
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    elif start.count(0) > len(start) / 4:
        data = data.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:1000])) > 10:
        raise not_a_table
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        page = max(_code_pages(data), key=lambda page: score(_sniff(_recode(data[: 2**18], page), score)[1]))
        return _recode(data, page), f"the text is not UTF-8 and was read as {page}"
    return data, ""


def _recode(data: bytes, page: str) -> bytes:
    return data.decode(page, errors="replace").encode()


def _code_pages(data: bytes) -> Sequence[str]:
    """The likeliest first. Digits are the same in all of them, so a wrong guess can garble only names."""
    import charset_normalizer

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "utf-8"]
    if re.search(rb"[\xb5u]g/m\xb3", data[: 2**18]):  # µg/m³ can only be Western
        return pages
    guesses = charset_normalizer.from_bytes(data[: 2**18], cp_isolation=pages[:4])
    best = guesses.best()
    return pages if best is None or "cp1252" in best.could_be_from_charset else [best.encoding, *pages]
