"""One instrument's table as clean readings: rows selected, times placed, values checked and converted."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reu_lib.errors import InputError, suggest
from reu_lib.log import Log
from reu_lib.methods.pairs import Array
from reu_lib.reader.find_stamps import Stamps, find_stamps
from reu_lib.reader.header import NUMBER, Table, bare, fold
from reu_lib.reader.numbers import flag_column, flagged_invalid, read_numbers
from reu_lib.reader.options import Source
from reu_lib.reader.place_stamps import Timing, place_stamps, plausible
from reu_lib.reader.units import conversion, units_in
from reu_lib.rules import Pollutant

SUMMARY = (
    r"(?i)^\W*(?:mean|average|avg|median|min|max|minimum|maximum|sum|total|grand"
    r" total|count|std|stdev|sd|mittelwert|summe|gemiddelde|średnia|moyenne|data capture)\b"
)
UNIT_NAME = re.compile(r"(conc)?units?(ofmeasurement)?\d*|jednostka|eenheid|einheit")
SERIES_NAME = re.compile(r"parameter|(air)?pollutant|component|formula|species|variable")


@dataclass(frozen=True)
class Wanted:
    """The columns to take from a table, by the name each gets, and how its stamps are meant."""

    concentrations: dict[str, int]
    units: dict[str, str | None]  # as told, for each concentration
    others: dict[str, int]  # temperature, humidity, covariates
    labels: dict[str, int]  # site, campaign
    where: dict[int, str]
    timezone: str | None
    stamp: str | None


@dataclass(frozen=True)
class Readings:
    name: str
    values: pd.DataFrame  # indexed by the beginning of each period, or by position if there is no time
    labels: pd.DataFrame
    timing: Timing | None
    units: dict[str, str | None]  # as stated, for each concentration


def read_instrument(table: Table, wanted: Wanted, pollutant: Pollutant, source: Source, log: Log) -> Readings:
    for column, value in wanted.where.items():
        table = _select(table, column, value, log)
    stamps = find_stamps(table, list(wanted.concentrations.values()), source, log)
    if stamps is None:
        table = _without_summary(table, log)
    else:
        table, stamps = _timed_rows(table, stamps, wanted, log)
    _refuse_mixed_series(table, wanted)
    labels = pd.DataFrame(
        {name: table.text(i).replace("", "(blank)") for name, i in wanted.labels.items()}, index=table.body.index
    )
    groups = labels.groupby(list(labels)).ngroup().to_numpy() if wanted.labels else np.zeros(len(labels), dtype=int)
    columns, units = {}, {}
    for name in wanted.concentrations:
        columns[name], units[name] = _concentration(table, name, wanted, pollutant, source, log)
    for name, column in wanted.others.items():
        columns[name] = _other(table, name, column, source, log)
    values = pd.DataFrame(columns)
    if stamps is None:
        return Readings(table.name, values, labels.reset_index(drop=True), None, units)
    timing = place_stamps(table, stamps, groups, wanted.timezone, wanted.stamp, log)
    values.index = labels.index = timing.begin
    keep = timing.begin.notna()
    if wanted.labels or not timing.begin.is_unique:
        keep &= ~_merge_repeats(table, values, groups, list(wanted.concentrations), log)
    return Readings(table.name, values[keep], labels[keep], timing, units)


def _select(table: Table, column: int, value: str, log: Log) -> Table:
    text, name = table.text(column), table.columns[column]
    distinct = list(text.unique())
    hits = [cell for cell in distinct if fold(cell) == fold(value)]
    if not hits:
        raise InputError(f"No row of {table.name} has {name} = {value!r}. {suggest(value, distinct)}")
    keep = text.isin(hits)
    log.count(table.name, f"rows where {name} is not {value}", (~keep).sum())
    return table.rows(keep)


def _without_summary(table: Table, log: Log) -> Table:
    """Without stamps, only its first word tells a summary row from a measurement."""
    summary, blank = np.zeros(len(table.body), dtype=bool), np.ones(len(table.body), dtype=bool)
    for column in table.body:
        text = table.text(column)
        named = text.str.contains(SUMMARY).to_numpy()
        summary |= named & blank & (named.sum() <= max(1, min(12, len(text) // 3)))
        blank &= text.eq("").to_numpy()
    if summary.any():
        log.assume(f"{table.name}: row(s) {_numbers(table, summary)} are summaries, not measurements.")
    log.count(table.name, "summary rows", summary.sum())
    if summary.all() or blank.all():
        raise InputError(f"{table.name} has no rows of measurements.")
    return table.rows(~summary)


def _numbers(table: Table, rows: Array) -> str:
    labels = table.body.index[rows]
    return ", ".join(str(table.place(label)[1]) for label in labels[:8]) + (" and more" if len(labels) > 8 else "")


def _timed_rows(table: Table, stamps: Stamps, wanted: Wanted, log: Log) -> tuple[Table, Stamps]:
    good = plausible(stamps.wall)
    if good.all():
        return table, stamps
    if not good.any():
        raise InputError(
            f"{table.name}: no stamp in {stamps.column} is a date from 1980 to 2100; the first is"
            f" {stamps.text.iloc[0]!r}."
        )
    bad, text = table.rows(~good), stamps.text[~good]
    empty = np.all(
        [bad.text(column).eq("") for column in (*wanted.concentrations.values(), *wanted.others.values())], axis=0
    )
    blank = empty & text.eq("").to_numpy()
    worded = np.any([bad.text(column).str.contains(SUMMARY) for column in list(bad.body)[:3]], axis=0)
    last = np.flatnonzero(~good) > np.flatnonzero(good)[-1]
    summary = ~blank & (worded | text.eq(stamps.column).to_numpy() | (last & ~text.str.contains(r"^\d").to_numpy()))
    if summary.any():
        log.assume(f"{table.name}: row(s) {_numbers(bad, summary)} have no time and are summaries or notes.")
    log.count(table.name, "empty rows", blank.sum())
    log.count(table.name, "summary rows and notes", summary.sum())
    log.count(table.name, "rows whose time is unreadable or outside 1980 to 2100", (~blank & ~summary).sum())
    table.report_unreadable(log, stamps.column, text[~blank & ~summary])
    offset, duration = (None if array is None else array[good] for array in (stamps.offset, stamps.duration))
    return table.rows(good), replace(
        stamps, wall=stamps.wall[good], text=stamps.text[good], offset=offset, duration=duration
    )


def _refuse_mixed_series(table: Table, wanted: Wanted) -> None:
    for i, column in enumerate(table.columns):
        if SERIES_NAME.fullmatch(bare(column)) and i not in wanted.labels.values():
            kinds = list({fold(cell): cell for cell in table.text(i).unique() if cell}.values())
            if len(kinds) > 1:
                raise InputError(
                    f"{table.name} is a long table: {column} holds {', '.join(kinds[:8])}. Choose one, as in --where"
                    f" '{column}={kinds[0]}'."
                )


def _concentration(
    table: Table, name: str, wanted: Wanted, pollutant: Pollutant, source: Source, log: Log
) -> tuple[Array, str | None]:
    column = wanted.concentrations[name]
    values = read_numbers(table, column, name, source, log)
    present = np.isfinite(values)
    if not present.any():
        cells = [cell for cell in table.text(column).unique()[:4] if cell]
        raise InputError(
            f"Column {table.columns[column]} of {table.name} holds no numbers"
            + (f", only the likes of {cells[0]!r}." if cells else ".")
        )
    flag = flag_column(table, column)
    unit_columns = [
        i
        for i, header in enumerate(table.columns)
        if UNIT_NAME.fullmatch(bare(header).removeprefix(bare(table.columns[column])))
    ]
    if len(unit_columns) > 1:
        unit_columns = [i for i in unit_columns if i > column][:1]
    stated = units_in([table.columns[column], table.below[column]])
    for i in [*unit_columns, *([] if flag is None else [flag])]:
        stated = stated or units_in(table.text(i)[present].unique())
    stated = stated or units_in(table.body[column].iloc[np.flatnonzero(present)[:: max(1, len(values) // 50)]])
    unit, factor = conversion(stated, wanted.units[name], pollutant, f"{table.columns[column]} ({table.name})")
    if factor != 1:
        log.assume(
            f"{name} was converted from {unit} to {pollutant.unit} (×"
            f" {factor:g}{', at 293 K and 101.3 kPa' * unit.startswith('pp') if unit else ''})."
        )
    if flag is not None:
        invalid = flagged_invalid(table, flag, wanted.where, log) & present
        log.count(name, f"flagged as not valid in {table.columns[flag]}", invalid.sum())
        values[invalid] = np.nan
    odd = (values < -50) | np.isin(values, (999.9, 1999.9, 9999, 9999.9, 99999, 65535))
    if odd.any():
        code = f"{values[odd][0]:g}"
        log.warn(
            f"{name}: {odd.sum()} value(s) such as {code} ({table.cite(table.body.index[odd][0])}) look like error"
            f" codes but were kept. To leave them out, give --missing={code}"
        )
    return values * factor, unit


def _other(table: Table, name: str, column: int, source: Source, log: Log) -> Array:
    """Weather and covariates decide no verdict, so their gaps are not counted as lost data."""
    own = Log()
    try:
        values = read_numbers(table, column, name, source, own)
    except InputError as error:
        log.warn(f"{name} was not used. {error}")
        return np.full(len(table.body), np.nan)
    log.unreadable += own.unreadable
    log.warnings += own.warnings
    stated = units_in([table.columns[column], table.below[column]])
    if name == "temperature" and (
        stated == {"°F"} or bare(table.columns[column]).endswith("f") or (table.portal.get("fahrenheit") and not stated)
    ):
        log.assume(f"{table.name}: the temperature was converted from °F to °C.")
        return (values - 32) * 5 / 9
    return values


def _merge_repeats(table: Table, values: pd.DataFrame, groups: Array, names: list[str], log: Log) -> Array:
    """Give the first row of each repeated stamp the mean of them all, and return the rows that then go."""
    keys = pd.DataFrame({"group": groups, "time": values.index})
    repeated = keys.duplicated(keep=False).to_numpy() & values.index.notna()
    if repeated.any():
        by = [groups[repeated], values.index[repeated]]
        grouped = values[repeated].groupby(by)
        differs = (grouped[names].transform("nunique") > 1).any(axis=1).to_numpy()
        if differs.any():
            first = table.cite(table.body.index[repeated][differs][0])
            if differs.sum() > max(4, 0.2 * len(values)):
                raise InputError(
                    f"{first} and many more share their time with a row of another value. {_splitter(table, repeated)}"
                )
            log.warn(
                f"{differs.sum()} rows share their time with a row of another value, and were averaged (first:"
                f" {first}). If the clock follows summer time, give its time zone."
            )
        values.iloc[repeated] = grouped.transform("mean").to_numpy()
    extra = keys.duplicated().to_numpy() & repeated
    log.count(table.name, "repeated rows, counted once", extra.sum())
    return extra


def _splitter(table: Table, repeated: Array) -> str:
    """Advice on a table that holds several series: the column that seems to tell them apart."""
    counts = {i: table.text(i)[repeated].unique() for i in table.body}
    few = [i for i, cells in counts.items() if 1 < len(cells) <= max(2, repeated.sum() // 4)]
    if not few:
        return "If the rows are already paired, give --time none."
    i = min(few, key=lambda i: (bool(NUMBER.fullmatch(counts[i][0])), len(counts[i])))
    return (
        f"Choose one series, as in --where '{table.columns[i]}={counts[i][0]}', or name the column of sites with"
        " --site."
    )
