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
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array
from reu_lib.reader import date_formats
from reu_lib.reader.date_formats import read_clock, read_days, read_offset, split_stamp, write_clock
from reu_lib.reader.header import Table
from reu_lib.reader.labels import UTC_OFFSET, column_pattern, plain, says, title_says
from reu_lib.reader.options import Source

PERIOD = r"\d\d?:\d\d\s*[-–]\s*\d\d?:\d\d"
EXCEL_1970 = 25569
ISO_DAY = r"\d{4}-\d\d-\d\d"
Coded = tuple[Array, list[str]]  # each row's position among the distinct texts, and those texts
Samples = dict[int, list[str]]  # some filled cells of each column, by its position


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


def find_stamps(table: Table, values: Collection[int], source: Source) -> Stamps | None:
    """None for a table without time. `values` are the columns of concentrations, which cannot be the time."""
    if source.time == "none":
        return None
    samples = {i: _filled_cells(table, i) for i in range(len(table.columns)) if i not in values}
    chosen = table.find(source.time) if source.time else None
    kinds = _time_columns(table, samples, chosen)
    if chosen not in (None, *kinds):
        raise InputError(
            f"Column {source.time} of {table.name} holds no dates that can be read. Write them as 2024-01-31 13:00."
        )
    if not kinds:
        return _from_parts(table, samples)
    column, *rivals = kinds
    stamps = _read_column(table, column, kinds[column], source)
    if stamps.date_only or _all_midnight(stamps.wall):  # the time of day may stand in another column
        timed = _with_clock(stamps, table, samples, kinds, column)
        finer = [i for i in rivals if _has_times(samples[i], kinds[i])]
        if timed:
            stamps = timed
        elif stamps.date_only and chosen is None and finer:
            column = finer[0]
            stamps = _read_column(table, column, kinds[column], source)
    stamps = _with_period(stamps, table, column, kinds, source)
    return _with_zone(stamps, f"{stamps.column} {table.below[column]}")


def _filled_cells(table: Table, column: int) -> list[str]:
    return list(filter(None, (cell.strip(" \n\"'") for cell in table.sample(column, 40))))


def _time_columns(table: Table, samples: Samples, chosen: int | None) -> dict[int, str]:
    """The columns that hold dates, the likeliest first, each with the way in which they are written."""
    filled = [i for i in samples if samples[i]]
    kinds = {i: kind for i in filled if (kind := _kind(samples[i], table.bare_names[i], i == filled[0]))}

    def rank(i: int) -> tuple[bool, ...]:
        cells, marks = samples[i], _marks(table.columns[i])
        _, offset = read_clock(split_stamp(cells[len(cells) // 2])[1])
        varies = len(set(cells)) > 1
        is_utc = "utc" in table.bare_names[i]
        return i == chosen, varies, marks != "end", marks == "begin", kinds[i] == "text", np.isfinite(offset), is_utc

    return {i: kinds[i] for i in sorted(kinds, key=rank, reverse=True)}


def _marks(name: str) -> str | None:
    """Which end of its period a column's name speaks of, if of just one."""
    said = [edge for edge in ("begin", "end") if says(name, edge)]
    return said[0] if len(said) == 1 else None


def _has_times(cells: list[str], kind: str) -> bool:
    return len(set(cells)) > 1 and (kind != "text" or any(split_stamp(cell)[1] for cell in cells))


def _with_period(stamps: Stamps, table: Table, column: int, kinds: dict[int, str], source: Source) -> Stamps:
    """Add which end of its period a stamp marks and, if another column holds the end, how long that period is."""
    ends = [i for i in kinds if _marks(table.columns[i]) == "end"]
    if column in ends or not ends:
        return replace(stamps, stamp=_marks(table.columns[column]) or stamps.stamp)
    end = _read_column(replace(table, log=Log()), ends[0], kinds[ends[0]], source)
    duration = end.wall - stamps.wall
    if end.offset is not None and stamps.offset is not None:
        duration -= end.offset - stamps.offset
    usable = np.mean(duration > 0) > 0.5 and (stamps.date_only or not end.date_only)
    same = np.mean(duration == 0) > 0.5 and not end.date_only
    return replace(stamps, stamp="end" if same else "begin", duration=duration if usable else None)


def _with_zone(stamps: Stamps, header: str) -> Stamps:
    """Add the offset from UTC, or else the time zone, that the column's header states."""
    stated = re.search(UTC_OFFSET, plain(header))
    if stated and stamps.offset is None:
        return replace(stamps, offset=np.full(len(stamps.wall), read_offset(stated[0].replace(" ", ""))))
    return replace(stamps, zone=title_says([f"time {header}"]).get("timezone"))


def _all_midnight(wall: Array) -> bool:
    return not any(np.nanmax(part % 86400, initial=0) for part in (wall[:100], wall))


def _most(cells: list[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _most_match(cells: list[str], pattern: str) -> bool:
    return _most(cells, re.compile(pattern).fullmatch)


def _kind(cells: list[str], name: str, is_first: bool) -> str | None:
    if _most(cells, date_formats.is_date):
        return "text"
    named = column_pattern("time").search(name)
    if not (named or (is_first and len(set(cells)) > len(cells) / 2)):  # bare numbers could be anything else
        return "epoch" if len(set(cells)) == len(cells) and _most_match(cells, r"1\d{9}(\d{3})?") else None
    if _most_match(cells, date_formats.COMPACT):
        return "compact"
    if _most_match(cells, r"([4-9]\d{8}|[1-3]\d{9})(\d{3}){0,3}([.,]\d+)?|1\.\d+[eE]\+?(0?9|12|15|18)"):
        return "epoch"
    if not named and cells not in (sorted(cells), sorted(cells, reverse=True)):
        return None
    return "serial" if _most_match(cells, r"[2-6]\d{4}([.,]\d+)?" if named else r"[34]\d{4}[.,]\d+") else None


def _numbers(text: pd.Series) -> Array:
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _read_column(table: Table, column: int, kind: str, source: Source) -> Stamps:
    name = table.columns[column] or f"#{column + 1}"
    if kind == "text" and (stamps := _plain_iso(table.body[column], name)):
        return stamps
    text = table.text(column)
    if kind == "epoch":
        count = _numbers(text)
        table.assume(f"column {name} holds Unix time (counted from 1970, in UTC).")
        return Stamps(count / 1000 ** max(0, (np.log10(np.nanmedian(count)) - 8) // 3), np.zeros(len(text)), text, name)
    if kind == "serial":
        wall = np.round((_numbers(text) - EXCEL_1970) * 86400)
        table.assume(f"column {name} holds Excel serial dates (1900 system).")
        return Stamps(wall, None, text, name, date_only=_all_midnight(wall))
    written = text.str.replace(date_formats.COMPACT, _iso, regex=True) if kind == "compact" else text
    (codes, distinct), clock = _dates_and_clocks(written)
    stated = date_formats.stated_order(" ".join([name, table.below[column], *table.title]))
    days, order = read_days(distinct, source.date_order or stated, table.name)
    if order:
        form = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
        table.assume(f"dates are written {form}.")
        if source.date_order not in (None, order):
            table.warn(f"the dates do not fit the order {source.date_order}, so they were read {form}.")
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
    offset = read_offset(found[1])
    return Stamps(wall + offset, np.broadcast_to(offset, len(wall)), text, name)


def _iso(found: re.Match[str]) -> str:
    clock = f" {found[4]}:{found[5] or '00'}:{found[6] or '00'}{found[7]}" if found[4] else ""
    return f"{found[1]}-{found[2]}-{found[3]}{clock}"


def _dates_and_clocks(text: pd.Series) -> tuple[Coded, Coded]:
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
    seconds, offset = np.array([read_clock(text) for text in distinct]).T
    has_offset = np.isfinite(offset)
    zoned = has_offset[codes].mean() > 0.5
    # Among stamps with an offset, one without cannot be placed, and the other way round.
    seconds[has_offset != zoned] = np.nan
    wall = stamps.wall + seconds[codes]
    stamp = None
    if (seconds >= 86400).any() and not (np.isfinite(wall) & (seconds == 0)[codes]).any():  # a footer is no midnight
        stamp = "end"
    return replace(stamps, wall=wall, offset=offset[codes] if zoned else None, date_only=distinct == [""], stamp=stamp)


def _with_clock(stamps: Stamps, table: Table, samples: Samples, dated: Collection[int], date: int) -> Stamps | None:
    """Add the time of day from a column that is not among the `dated`. One after the `date` column is preferred."""
    samples = {i: samples[i] for i in samples if i not in dated}
    for i in sorted(samples, key=lambda i: (says(table.columns[i], "end"), i < date)):
        clock = _clock_text(table, i, samples)
        if clock is None:
            continue
        timed = _add_clock(stamps, _coded(pa.array(clock.replace("", "?"))))
        text = stamps.text + " " + table.text(i)
        stamp = next((edge for edge in ("end", "begin") if says(table.columns[i], edge)), timed.stamp)
        return replace(timed, text=text.str.strip(), column=f"{stamps.column} and {table.columns[i]}", stamp=stamp)
    return None


def _clock_text(table: Table, column: int, samples: Samples) -> pd.Series | None:
    """The column's times of day, written as a clock shows them; None if it holds something else."""
    cells = samples[column]
    if _most_match(cells, PERIOD) and len({cell[-5:] for cell in cells}) > 2:  # not an offset from UTC
        return table.text(column).str.replace(r"\s*[-–].*", "", regex=True)
    if _most(cells, lambda cell: re.search(":|m$", cell.lower()) and read_clock(cell)[0] >= 0):
        halves = [i for i in samples if samples[i] and set(map(str.lower, samples[i])) <= {"am", "pm"}]
        return table.text(column) + (table.text(halves[0]) if halves else "")
    return _clock_from_numbers(table, column, samples) if column in table.columns_for("hour") else None


def _clock_from_numbers(table: Table, column: int, samples: Samples) -> pd.Series | None:
    """From a whole hour, from 1330 or 13.30, or from Excel's fraction of a day."""
    cells, text = samples[column], table.text(column)
    is_whole = _most_match(cells, r"\d\d?(\.0)?")
    if is_whole and not _numbers(text).max() > 24:
        minutes = (table.text(i).str.zfill(2) for i in table.columns_for("minute") if i in samples)
        return text.str.removesuffix(".0") + ":" + next(minutes, "00")
    if is_whole or _most_match(cells, r"\d{1,4}"):
        return text.str.zfill(4).str.replace(r"^(\d\d)", r"\1:", regex=True)
    if _most_match(cells, r"\d\d?\.[0-5]\d(\.\d\d)?"):
        return text
    if _most_match(cells, r"[01]([.,]\d+)?"):
        return pd.Series(np.round(_numbers(text) * 86400)).fillna(-1).astype(int).map(write_clock)
    return None


def _from_parts(table: Table, samples: Samples) -> Stamps | None:
    """Year, month and day in columns of their own; or no time at all."""
    parts = [table.columns_for(part) for part in ("year", "month", "day")]
    if all(parts):
        year, month, day = (table.text(found[0]) for found in parts)
        text = (year + "-" + month + "-" + day).str.strip("-")
        codes, distinct = text.factorize()
        wall = read_days(list(distinct), "ymd", table.name)[0][codes] * 86400
        stamps = Stamps(wall, None, text, "year, month, day", date_only=True)
        return _with_clock(stamps, table, samples, (), 0) or stamps
    for i, cells in samples.items():
        if column_pattern("time").search(table.bare_names[i]) and _most(cells, re.compile(r".*\d\D+\d+\D+\d").match):
            raise InputError(
                f"Column {table.columns[i]} of {table.name} seems to hold time stamps, but {cells[0]!r} cannot be read"
                f" as a date. Write it as 2024-01-31 13:00, or give {option(time='none')} if the rows are already"
                " paired."
            )
    return None
