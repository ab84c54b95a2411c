"""Find a table's time stamps, in one column or several, and read them."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reu_lib.common.data_log import Log
from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array
from reu_lib.reader import date_formats
from reu_lib.reader.header import Table
from reu_lib.reader.labels import bare, column_pattern, plain, says, title_says
from reu_lib.reader.options import Source

TIME_NAME = re.compile(r"time|date|datum|stamp|epoch|unix|zeit|tijd|czas|fecha|created|^(ts|t|utc|day|dag|data)$")
HOUR_NAME = re.compile(
    r"(hour|hr|hh|uur|stunde|godzina|heure|hora|ora|time|zeit|uhrzeit|tijd)(ending|end|beginning|utc|gmt)?"
)
PERIOD = re.compile(r"\d\d?:\d\d\s*[-–]\s*\d\d?:\d\d")
EXCEL_1970 = 25569
ISO_DAY = r"\d{4}-\d\d-\d\d"
Coded = tuple[Array, list[str]]  # each row's position among the distinct texts, and those texts


@dataclass(frozen=True)
class Stamps:
    """What the clock showed, in seconds since 1970, and its offset from UTC where the file says."""

    wall: Array
    offset: Array | None
    text: pd.Series
    column: str
    date_only: bool = False
    stamp: str | None = None  # "begin" or "end", where the file shows it
    duration: Array | None = None
    zone: str | None = None  # that the header names


def find_stamps(table: Table, values: Collection[int], source: Source, log: Log) -> Stamps | None:
    """None for a table without time. `values` are the columns of concentrations, which cannot be the time."""
    if source.time == "none":
        return None
    others = [i for i in range(len(table.columns)) if i not in values]
    cells = {i: [text for cell in table.sample(i, 40) if (text := cell.strip(" \"'"))] for i in others}
    names = [bare(column) for column in table.columns]
    first = min((i for i in cells if cells[i]), default=-1)
    kinds = {i: kind for i in cells if (kind := _kind(cells[i], bool(TIME_NAME.search(names[i])), i == first))}
    ends = {i for i in cells if says(table.columns[i], "end") and not says(table.columns[i], "begin")}
    begins = {i for i in cells if says(table.columns[i], "begin") and not says(table.columns[i], "end")}
    chosen = table.find(source.time) if source.time else None
    if chosen is not None and chosen not in kinds:
        raise InputError(
            f"Column {source.time} of {table.name} holds no dates that can be read. Write them as 2024-01-31 13:00."
        )
    if not kinds:
        return _from_parts(table, names, cells, log)

    def rank(i: int) -> tuple[bool, ...]:
        clock = date_formats.read_clock(date_formats.split(cells[i][len(cells[i]) // 2])[1])
        varies = len(set(cells[i])) > 1
        return (
            i == chosen,
            varies,
            i not in ends,
            i in begins,
            kinds[i] == "text",
            not np.isnan(clock[1]),
            "utc" in names[i],
        )

    column = max(kinds, key=rank)
    stamps = _read_column(table, column, kinds[column], source, log)
    if stamps.date_only or _all_midnight(stamps.wall):
        finer = [i for i in kinds if kinds[i] != "text" or any(date_formats.split(cell)[1] for cell in cells[i])]
        if (
            timed := _with_clock(stamps, table, names, {i: cells[i] for i in cells if i not in kinds}, column)
        ) is not None:
            stamps = timed
        elif stamps.date_only and chosen is None and (finer := [i for i in finer if i != column and rank(i)[1]]):
            column = max(finer, key=rank)
            stamps = _read_column(table, column, kinds[column], source, log)
    if column in ends or column in begins:
        stamps = replace(stamps, stamp="end" if column in ends else "begin")
    if column not in ends and (last := max(ends & set(kinds), key=rank, default=None)) is not None:
        end = _read_column(table, last, kinds[last], source, Log())
        duration = end.wall - stamps.wall
        if end.offset is not None and stamps.offset is not None:
            duration -= end.offset - stamps.offset
        usable = np.mean(duration > 0) > 0.5 and (stamps.date_only or not end.date_only)
        same = np.mean(duration == 0) > 0.5 and not end.date_only
        stamps = replace(stamps, stamp="end" if same else "begin", duration=duration if usable else None)
    header = f"{stamps.column} {table.below[column]}"
    if stamps.offset is None and (zone := re.search(r"(?:utc|gmt)(?:\s*[+-]\s*\d\d?(?::?\d\d)?)?", plain(header))):
        offset = date_formats.read_offset(zone[0].replace(" ", ""))
        return replace(stamps, offset=np.full(len(stamps.wall), offset))
    return replace(stamps, zone=title_says([f"time {header}"]).get("timezone"))


def _all_midnight(wall: Array) -> bool:
    return not any(np.nanmax(part % 86400, initial=0) for part in (wall[:100], wall))


def _most(cells: list[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _kind(cells: list[str], named: bool, first: bool) -> str | None:
    if _most(cells, date_formats.is_date):
        return "text"
    if not (named or (first and len(set(cells)) > len(cells) / 2)):  # bare numbers could be anything else
        return "epoch" if len(set(cells)) == len(cells) and _most(cells, re.compile(r"1\d{9}(\d{3})?$").match) else None
    if _most(cells, re.compile(date_formats.COMPACT).match):
        return "compact"
    if _most(cells, re.compile(r"([4-9]\d{8}|[1-3]\d{9})(\d{3}){0,3}([.,]\d+)?$|1\.\d+[eE]\+?(0?9|12|15|18)$").match):
        return "epoch"
    if not named and cells not in (sorted(cells), sorted(cells, reverse=True)):
        return None
    serial = r"[2-6]\d{4}([.,]\d+)?$" if named else r"[34]\d{4}[.,]\d+$"
    return "serial" if _most(cells, re.compile(serial).match) else None


def _numbers(text: pd.Series) -> Array:
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _read_column(table: Table, column: int, kind: str, source: Source, log: Log) -> Stamps:
    name = table.columns[column] or f"#{column + 1}"
    if kind == "text" and (stamps := _plain_iso(table.body[column], name)):
        return stamps
    text = table.text(column)
    if kind == "epoch":
        count = _numbers(text)
        log.assume(f"{name} counts from 1970 (Unix time), in UTC.", about=table.name)
        return Stamps(count / 1000 ** max(0, (np.log10(np.nanmedian(count)) - 8) // 3), np.zeros(len(text)), text, name)
    if kind == "serial":
        wall = np.round((_numbers(text) - EXCEL_1970) * 86400)
        log.assume(f"{name} holds Excel serial dates (1900 system).", about=table.name)
        return Stamps(wall, None, text, name, date_only=not np.nanmax(wall % 86400))
    (codes, distinct), clock = _split(
        text.str.replace(date_formats.COMPACT, _iso, regex=True) if kind == "compact" else text
    )
    days, order = date_formats.read_days(distinct, source.date_order, table.name)
    if order:
        form = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
        log.assume(f"dates are written {form}.", about=table.name)
        if source.date_order not in (None, order):
            log.warn(f"the dates do not fit the order {source.date_order}, and were read {form}.", about=table.name)
    return _add_clock(Stamps(days[codes] * 86400, None, text, name), clock)


def _plain_iso(text: pd.Series, name: str) -> Stamps | None:
    """The quick way, for a column of nothing but full ISO stamps with one offset or none."""
    found = re.fullmatch(rf"{ISO_DAY}[T ]\d\d:\d\d(?::\d\d)?(Z|[+-]\d\d:\d\d|)", text.iloc[0])
    cells = pa.array(text)
    if not found or pc.min(pc.binary_length(cells)).as_py() != len(found[0]):
        return None
    if found[1] and not pc.all(pc.ends_with(cells, found[1])).as_py():
        return None
    try:
        moments = pc.cast(cells, pa.timestamp("s", "UTC" if found[1] else None), memory_pool=pa.system_memory_pool())
    except pa.ArrowInvalid:
        return None
    wall = np.asarray(moments.cast(pa.int64())).astype(float)
    if not found[1]:
        return Stamps(wall, None, text, name)
    offset = date_formats.read_offset(found[1])
    return Stamps(wall + offset, np.broadcast_to(offset, len(wall)), text, name)


def _iso(found: re.Match[str]) -> str:
    clock = f" {found[4]}:{found[5] or '00'}:{found[6] or '00'}{found[7]}" if found[4] else ""
    return f"{found[1]}-{found[2]}-{found[3]}{clock}"


def _split(text: pd.Series) -> tuple[Coded, Coded]:
    """The date and the clock of each stamp. ISO stamps are cut by position, which is ten times quicker."""
    for pattern, simpler in date_formats.REWRITES.items():
        if re.search(pattern, text.iloc[len(text) // 2]):
            text = text.str.replace(pattern, simpler, regex=True)
    if re.match(ISO_DAY, text.iloc[0]):
        raw = pa.array(text).cast(pa.large_binary())
        date, (codes, rest) = _coded(pc.binary_slice(raw, 0, 10)), _coded(pc.binary_slice(raw, 10, 100))
        if all(re.fullmatch(f"{ISO_DAY}|", day) for day in date[1]) and all(clock[:1] in "T " for clock in rest):
            return date, (codes, [clock[1:] for clock in rest])
    clock_first = re.match(date_formats.CLOCK_THEN_DATE, text.iloc[len(text) // 2])
    spaced = pa.array(text.str.replace("[\u00a0\u202f]", " ", regex=True))
    parts = pc.extract_regex(spaced, date_formats.CLOCK_THEN_DATE if clock_first else date_formats.DATE_THEN_CLOCK)
    return _coded(pc.struct_field(parts, "date")), _coded(pc.struct_field(parts, "clock"))


def _coded(texts: Any) -> Coded:
    array = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    coded = array.cast(pa.large_binary()).fill_null(b"").dictionary_encode()
    return coded.indices.to_numpy(), [text.decode(errors="replace") for text in coded.dictionary.to_pylist()]


def _add_clock(stamps: Stamps, clock: Coded) -> Stamps:
    codes, distinct = clock
    seconds, offset = np.array([date_formats.read_clock(text) for text in distinct]).T
    zoned = np.isfinite(offset)[codes].mean() > 0.5
    if zoned:
        seconds[np.isnan(offset)] = np.nan  # among stamps with an offset, one without cannot be placed
    elif np.isfinite(offset).any():
        seconds[np.isfinite(offset)] = np.nan
    wall = stamps.wall + seconds[codes]
    stamp = None
    if (seconds >= 86400).any() and not (np.isfinite(wall) & (seconds == 0)[codes]).any():  # a footer is no midnight
        stamp = "end"
    return replace(stamps, wall=wall, offset=offset[codes] if zoned else None, date_only=distinct == [""], stamp=stamp)


def _with_clock(
    stamps: Stamps, table: Table, names: list[str], cells: dict[int, list[str]], date: int
) -> Stamps | None:
    """Add the time of day from a column of its own: 13:00, a whole hour, or Excel's fraction of a day."""
    for i in sorted(cells, key=lambda i: (says(table.columns[i], "end"), i < date)):
        named = HOUR_NAME.fullmatch(names[i])
        if _most(cells[i], PERIOD.fullmatch) and len({cell[-5:] for cell in cells[i]}) > 2:  # not an offset from UTC
            clock = table.text(i).str.replace(r"\s*[-–].*", "", regex=True)
        elif _most(cells[i], lambda cell: re.search(":|m$", cell.lower()) and date_formats.read_clock(cell)[0] >= 0):
            halves = [j for j in cells if cells[j] and {cell.lower() for cell in cells[j]} <= {"am", "pm"}]
            clock = table.text(i) + (table.text(halves[0]) if halves else "")
        elif named and _most(cells[i], re.compile(r"\d\d?(\.0)?$").match):
            minutes = next((table.text(j).str.zfill(2) for j in cells if names[j] in ("minute", "min")), "00")
            clock = table.text(i).str.removesuffix(".0") + ":" + minutes
            if _numbers(table.text(i)).max() > 24:
                clock = table.text(i).str.zfill(4).str.replace(r"^(\d\d)", r"\1:", regex=True)
        elif named and _most(cells[i], re.compile(r"\d{1,4}$").match):
            clock = table.text(i).str.zfill(4).str.replace(r"^(\d\d)", r"\1:", regex=True)
        elif named and _most(cells[i], re.compile(r"\d\d?\.[0-5]\d(\.\d\d)?$").match):
            clock = table.text(i)
        elif named and _most(cells[i], re.compile(r"[01]([.,]\d+)?$").match):
            seconds = pd.Series(np.round(_numbers(table.text(i)) * 86400)).fillna(-1).astype(int)
            clock = seconds.map(lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}")
        else:
            continue
        timed = _add_clock(stamps, _coded(pa.array(clock.where(clock != "", "?"))))
        text, column = stamps.text + " " + table.text(i), f"{stamps.column} and {table.columns[i]}"
        stamp = next((end for end in ("end", "begin") if says(table.columns[i], end)), timed.stamp)
        return replace(timed, text=text.str.strip(), column=column, stamp=stamp)
    return None


def _from_parts(table: Table, names: list[str], cells: dict[int, list[str]], log: Log) -> Stamps | None:
    """Year, month and day in columns of their own; or no time at all."""
    parts = [
        [i for i, name in enumerate(names) if column_pattern(part).fullmatch(name)] for part in ("year", "month", "day")
    ]
    if all(parts):
        year, month, day = (table.text(found[0]) for found in parts)
        text = (year + "-" + month + "-" + day).str.strip("-")
        codes, distinct = text.factorize()
        wall = date_formats.read_days(list(distinct), "ymd", table.name)[0][codes] * 86400
        stamps = Stamps(wall, None, text, "year, month, day", date_only=True)
        return _with_clock(stamps, table, names, cells, 0) or stamps
    for i, column in cells.items():
        if TIME_NAME.search(names[i]) and _most(column, re.compile(r".*\d\D+\d+\D+\d").match):
            raise InputError(
                f"Column {table.columns[i]} of {table.name} looks like the time, but {column[0]!r} cannot be read as a "
                "date. Write it as 2024-01-31 13:00, or give --time none if the rows are already paired."
            )
    return None
