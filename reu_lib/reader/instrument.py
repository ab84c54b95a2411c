"""One instrument's table as clean readings: rows selected, times placed, values checked and converted."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from reu_lib.common.constants import CONCENTRATIONS, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.common.units import SIGNALS, conversion, unit_of, units_in
from reu_lib.display import listing, option
from reu_lib.errors import InputError, suggest
from reu_lib.measurements.collocation import Origin
from reu_lib.measurements.impossible import without_impossible
from reu_lib.methods.pairs import Array
from reu_lib.reader.find_stamps import Stamps, find_stamps
from reu_lib.reader.header import FILE_STRIDE, HOUR_COLUMN, NUMBER, Table
from reu_lib.reader.labels import column_pattern, fold, pollutants_in, says
from reu_lib.reader.options import Source
from reu_lib.reader.time_zones import Clock, Timing, place_stamps
from reu_lib.reader.values import flag_columns, flagged_invalid, read_numbers
from reu_lib.reader.weather import as_weather

EARLIEST = pd.Timestamp("1980").timestamp()  # a stamp outside these comes from a clock that was reset or a typing slip
LATEST = pd.Timestamp("2101").timestamp()
SUMMARY = (
    r"(?i)^\W*(?:mean|average|avg|median|min|max|minimum|maximum|sum|total|grand"
    r" total|count|std|stdev|sd|mittelwert|summe|gemiddelde|średnia|moyenne|data capture)\b"
)


@dataclass
class Wanted:
    """A table, the columns to take from it by the name each gets, and how its stamps are meant."""

    table: Table
    spec: str  # the path, folder or glob
    concentrations: dict[str, int] = field(default_factory=dict)
    others: dict[str, int] = field(default_factory=dict)  # temperature, humidity, covariates
    named: set[str] = field(default_factory=set)  # those of the others that the user asked for
    labels: dict[str, int] = field(default_factory=dict)  # site, campaign
    where: dict[int, str] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    shared: Collection[str] = ()  # of a reference's own file: the column names that a sensor's file has too
    sensors: Collection[str] = ()  # the other concentrations are references

    @property
    def measured(self) -> list[int]:
        return [*self.concentrations.values(), *self.others.values()]

    def where_option(self, column: str, value: str) -> str:
        """The option that selects, in this file alone, the rows with that value."""
        return option(**{"reference_where" if fold(column) in self.shared else "where": {column: value}})


class Splitter(NamedTuple):
    """A column that may tell a table's series apart. The best has the fewest repeats left, then words, not numbers."""

    repeats_left: float
    is_numeric: bool
    series: int
    column: int
    example: str


class SeveralSeries(InputError):
    """A table holds more than one series at the same times. `column` seems to tell them apart."""

    column: str | None = None


class OtherPollutant(InputError):
    """The file says that it holds the pollutant `key`."""

    key: str


class ConcurrentFiles(InputError):
    """Files that were joined as one instrument ran at the same time. Whoever catches this adds the remedy."""


@dataclass(frozen=True)
class Readings:
    name: str
    values: pd.DataFrame  # indexed by the beginning of each period, or by position if there is no time
    labels: pd.DataFrame
    timing: Timing | None
    units: dict[str, str | None]  # as stated, for each concentration
    factors: dict[str, float]  # by which each was converted
    origins: dict[str, Origin]  # of the weather and the covariates


def read_instrument(wanted: Wanted, pollutant: Pollutant, source: Source) -> Readings:
    table = wanted.table
    for column, value in wanted.where.items():
        table = select(table, column, value)
    stamps = find_stamps(table, list(wanted.concentrations.values()), source)
    whole = table
    if stamps is None:
        if wanted.clock.shift:
            raise InputError(f"{table.name} has no time stamps, so they cannot be shifted.")
        table = _without_summary(table)
    else:
        table, stamps = _timed_rows(table, stamps, wanted)
    _check_series(table, wanted, pollutant)
    texts = {name: table.text(i).replace("", "(blank)") for name, i in wanted.labels.items()}
    labels = pd.DataFrame(texts, index=table.body.index)
    groups = labels.groupby(list(labels)).ngroup().to_numpy() if wanted.labels else np.zeros(len(labels), dtype=np.int8)
    columns, units, factors = {}, {}, {}
    for name in wanted.concentrations:
        columns[name], units[name], factors[name] = _concentration(table, name, wanted, pollutant, source)
    origins = {}
    is_borrowed = bool(wanted.concentrations) and not wanted.sensors
    for name, column in wanted.others.items():
        header = table.columns[column]
        origins[name] = Origin(header, unit_of(header, table.below[column]), table.name, is_borrowed)
        columns[name] = _weather_or_covariate(table, name, wanted, source)
    values = pd.DataFrame(columns, copy=False)
    if stamps is None:
        return Readings(table.name, values, labels.reset_index(drop=True), None, units, factors, origins)
    timing = place_stamps(table, stamps, groups, wanted.clock)
    values.index = labels.index = timing.begin
    keep = timing.begin.notna()
    if len(table.files) > 1:
        _refuse_concurrent(table, values[list(wanted.concentrations)], groups)
    if not (np.diff(timing.begin.asi8) > 0).all():
        keep &= ~_merge_repeats(table, whole, values, groups, wanted, source)
    if not keep.all():
        values, labels = values[keep], labels[keep]
    return Readings(table.name, values, labels, timing, units, factors, origins)


def select(table: Table, column: int, value: str) -> Table:
    text, name = table.text(column), table.columns[column]
    distinct = list(text.unique())
    hits = [cell for cell in distinct if fold(cell) == fold(value)]
    if not hits:
        raise InputError(f"No row of {table.name} has {name} = {value!r}. {suggest(value, distinct)}")
    keep = text.isin(hits)
    table.count(f"rows where {name} is not {value}", (~keep).sum())
    return table.rows(keep)


def _without_summary(table: Table) -> Table:
    """Without stamps, only its first word tells a summary row from a measurement."""
    summary, blank = np.zeros(len(table.body), dtype=bool), np.ones(len(table.body), dtype=bool)
    for column in table.body:
        text = table.text(column)
        named = text.str.contains(SUMMARY).to_numpy()
        summary |= named & blank & (named.sum() <= max(1, min(12, len(text) // 3)))
        blank &= text.eq("").to_numpy()
    if summary.any():
        table.assume(f"{_rows_were(table, summary)} left out as summary statistics.")
    table.count("summary rows", summary.sum())
    if summary.all() or blank.all():
        raise InputError(f"{table.name} has no rows of measurements.")
    return table.rows(~summary)


def _rows_were(table: Table, rows: Array) -> str:
    numbers = listing((str(table.place(label)[1]) for label in table.body.index[rows]), 9)
    return f"row {numbers} was" if rows.sum() == 1 else f"rows {numbers} were"


def _timed_rows(table: Table, stamps: Stamps, wanted: Wanted) -> tuple[Table, Stamps]:
    good = (stamps.wall >= EARLIEST) & (stamps.wall < LATEST)
    if good.all():
        return table, stamps
    if not good.any():
        raise InputError(
            f"{table.name}: no time stamp in column {stamps.column} is a date from 1980 to 2100. The first is"
            f" {stamps.text.iloc[0]!r}."
        )
    bad, text = table.rows(~good), stamps.text[~good]
    empty = np.all([bad.text(column).eq("") for column in wanted.measured], axis=0)
    blank = empty & text.eq("").to_numpy()
    worded = np.any([bad.text(column).str.contains(SUMMARY) for column in list(bad.body)[:3]], axis=0)
    last = np.flatnonzero(~good) > np.flatnonzero(good)[-1]
    summary = ~blank & (worded | text.eq(stamps.column).to_numpy() | (last & ~text.str.contains(r"^\d").to_numpy()))
    if summary.any():
        table.assume(f"{_rows_were(bad, summary)} left out (summaries or notes, with no time stamp).")
    table.count("empty rows", blank.sum())
    table.count("summary rows and notes", summary.sum())
    table.count("rows whose time is unreadable or outside 1980 to 2100", (~blank & ~summary).sum())
    table.report_unreadable(stamps.column, text[~blank & ~summary])
    offset, duration = (None if array is None else array[good] for array in (stamps.offset, stamps.duration))
    stamps = replace(stamps, wall=stamps.wall[good], text=stamps.text[good], offset=offset, duration=duration)
    return table.rows(good), stamps


def _check_series(table: Table, wanted: Wanted, pollutant: Pollutant) -> None:
    """A column that names the series must name one, and not another pollutant."""
    codes = table.portal.get("codes", {})
    for i in table.columns_for("series"):
        if i in wanted.labels.values():
            continue
        column = table.columns[i]
        kinds = list({fold(cell): cell for cell in table.text(i).unique() if cell}.values())
        holds = {kind: pollutants_in(codes.get(kind.lstrip("0"), kind)) for kind in kinds}
        ours = [kind for kind in kinds if pollutant.key in holds[kind]]
        if kinds and not ours and all(holds.values()):
            said = f"Column {column} says that {table.name} holds {listing(kinds)}, not {pollutant.label}."
            error = OtherPollutant(said)
            error.key = min(holds[kinds[0]])
            raise error
        if len(kinds) > 1:
            choice = (ours or [kind for kind in kinds if not holds[kind]])[0]
            raise InputError(
                f"{table.name} holds several series: column {column} has {listing(kinds)}. Choose one, as in"
                f" {wanted.where_option(column, choice)}"
            )


def _check_name(table: Table, column: int, name: str, pollutant: Pollutant) -> None:
    """Warn if the column's name, the rows under it or the file's title says that it holds something else."""
    header = table.columns[column]
    aliases = {key for key, alias in table.portal.get("aliases", {}).items() if fold(alias) == fold(header)}
    named = aliases or pollutants_in(header) or pollutants_in(table.below[column])
    if HOUR_COLUMN in table.columns or not named:  # a day-per-row series was named by us
        named = pollutants_in(" ".join(line for line in table.title if not says(line.partition(":")[0][:20], "remark")))
    if named and pollutant.key not in named:
        labels = listing(key.upper().replace("PM25", "PM2.5") for key in sorted(named))
        table.log.other_pollutant[name] = labels
        table.log.fault(
            f"the file says that {header} is {labels}, but it was judged as {pollutant.label}. Check the column and"
            " the pollutant.",
            about=table.name,
        )
    if says(words := f"{header} {table.below[column]}", "running"):
        table.log.running[name] = "running daily mean" if re.search(r"(?i)daily|24 ?-?h", words) else "running mean"


def _concentration(
    table: Table, name: str, wanted: Wanted, pollutant: Pollutant, source: Source
) -> tuple[Array, str | None, float]:
    column = wanted.concentrations[name]
    values = read_numbers(table, column, name, source)
    header = table.columns[column]
    present = np.isfinite(values)
    if not present.any():
        cells = [cell for cell in table.text(column).unique()[:4] if cell]
        example = f", only text such as {cells[0]!r}" if cells else ""
        raise InputError(f"Column {header} of {table.name} holds no numbers{example}.")
    is_sensor = name in wanted.sensors
    told = source.sensor_unit if is_sensor else source.reference_unit
    flags = flag_columns(table, column)
    stated = _stated_units(table, column, flags, present, told) or _title_unit(table, pollutant)
    _check_name(table, column, name, pollutant)
    if is_sensor and not (told or stated) and source.usual_unit:
        told = source.usual_unit
        table.log.assume(
            f"{table.name} states no known unit for {name}, so the calibration's unit, {told}, was assumed."
        )
    unit, factor = conversion(stated, told, pollutant, f"{header} ({table.name})", may_be_signal=is_sensor)
    if factor != 1:
        conditions = ", at 293 K and 101.3 kPa" if unit in ("ppb", "ppm") else ""
        table.log.assume(f"{name} was converted from {unit} to {pollutant.unit} (× {factor:g}{conditions}).")
        values *= factor
    values = without_impossible(values, name, None if unit in SIGNALS else pollutant, factor, table.log)
    for flag in flags:
        invalid = flagged_invalid(table, flag, np.isfinite(values), wanted.where, wanted.where_option)
        table.log.count(name, f"flagged as not valid in {table.columns[flag]}", (invalid & np.isfinite(values)).sum())
        values[invalid] = np.nan
    return values, unit, factor


def _stated_units(table: Table, column: int, flags: list[int], present: Array, told: str | None) -> set[str]:
    """The units in a column's header; else in its column of units or flags; else beside its numbers."""
    rests = [name.removeprefix(table.bare_names[column]) for name in table.bare_names]
    unit_columns = [i for i, rest in enumerate(rests) if column_pattern("unit").fullmatch(rest)]
    if len(unit_columns) > 1:
        unit_columns = [i for i in unit_columns if i > column][:1]
    stated = units_in([table.columns[column], f"({table.below[column]})"])
    for i in unit_columns + flags:
        stated = stated or units_in(table.text(i)[present].unique())
    stated = stated or units_in(table.sample(column, 50))
    unknown = [cell for i in unit_columns for cell in table.sample(i, 1) if re.search(r"[/ ]", cell)]
    if unknown and not (stated or told):
        table.log.fault(f"the unit {unknown[0]!r} of {table.columns[column]} is not known. Check it.", about=table.name)
    return stated


def _title_unit(table: Table, pollutant: Pollutant) -> set[str]:
    """The unit in the file's title, if there is just one and it fits the pollutant."""
    units = units_in(table.title) & set(CONCENTRATIONS)
    return units if len(units) == 1 and (pollutant.per_ppb or not units & {"ppb", "ppm"}) else set()


def _weather_or_covariate(table: Table, name: str, wanted: Wanted, source: Source) -> Array:
    """Weather and covariates decide no verdict, so their gaps are not counted as lost data."""
    column, own = wanted.others[name], Log()
    try:
        values = read_numbers(replace(table, log=own), column, name, source)
    except InputError as error:
        table.log.warn(f"{name} was not used. {error}")
        return np.full(len(table.body), np.nan)
    table.log.unreadable += own.unreadable
    table.log.warned += own.warned
    role, header = name.partition(" (")[0], table.columns[column]
    if role not in WEATHER or (name != role and name in source.covariates):
        return without_impossible(values, name, None, 1, table.log)
    if name not in wanted.named and fold(header) != role:
        table.assume(f"the {role} was read from the column {header}.")
    stated = f"{header} ({table.below[column]})" if table.below[column].strip() else header
    usual = table.portal.get("units", {}).get(role, "")
    label = f"The column {header} of {table.name}"
    return as_weather(values, role, stated, label, name in wanted.named, table.log, usual)


def _refuse_concurrent(table: Table, values: pd.DataFrame, groups: Array) -> None:
    """One instrument's files follow each other. Exports that overlap repeat the same readings."""
    rows = values.assign(file=table.body.index // FILE_STRIDE, group=groups).rename_axis("time").reset_index()
    for name in values:
        own = rows.dropna(subset=[name, "time"]).drop_duplicates(["group", "time", name])
        hours = own.assign(hour=own.time.dt.floor("h")).drop_duplicates(["group", "hour", "file"])
        shared = hours[hours.duplicated(["group", "hour"], keep=False)]
        counts = shared.file.value_counts()
        clashing = counts[(counts >= 3) & (counts > hours.file.value_counts()[counts.index] / 10)]
        if len(clashing) > 1:
            names = listing([table.files[number] for number in sorted(clashing.index)], 4)
            raise ConcurrentFiles(
                f"{table.name}: {names} have different values at the same times, so they are not one instrument."
            )


def _merge_repeats(
    table: Table, whole: Table, values: pd.DataFrame, groups: Array, wanted: Wanted, source: Source
) -> Array:
    """Give the first row of each repeated stamp the mean of them all, and return the rows that then go."""
    keys = pd.DataFrame({"group": groups, "time": values.index})
    repeated = keys.duplicated(keep=False).to_numpy() & values.index.notna()
    if repeated.any():
        grouped = values[repeated].groupby([groups[repeated], values.index[repeated]])
        compared = list(wanted.concentrations or wanted.others)
        differs = (grouped[compared].transform("nunique") > 1).any(axis=1).to_numpy()
        if differs.any():
            first = table.cite(table.body.index[repeated][differs][0])
            if differs.sum() > max(4, 0.2 * len(values)):
                fault = f"{first} and many other rows repeat a time stamp with a different value."
                raise _several_series(fault, table, whole, keys, wanted, source)
            table.log.warn(
                f"{differs.sum()} rows have a repeated time stamp but different values, and were averaged. The first"
                f" is {first}. If the clock follows summer time, give its time zone."
            )
        values.iloc[repeated] = grouped.transform("mean").to_numpy()
    extra = keys.duplicated().to_numpy() & repeated
    table.count("repeated rows, counted once", extra.sum())
    return extra


def _several_series(
    fault: str, table: Table, whole: Table, keys: pd.DataFrame, wanted: Wanted, source: Source
) -> InputError:
    """With the advice that works: the column that tells the series apart, or the row where another table begins."""
    column = wanted.measured[0]
    if len(again := whole.body.index[whole.text(column) == whole.columns[column]]):
        return InputError(
            f"{fault} {whole.cite(again[0])} repeats the header, so the file holds several tables. Save each table"
            " in its own file."
        )
    splitters = []
    for i in table.body.columns.difference(wanted.measured):
        text = table.text(i).to_numpy()
        distinct = pd.unique(text)
        if 1 < len(distinct) <= max(2, len(text) // 3):
            left = keys.assign(series=text).duplicated().mean()
            is_numeric = bool(NUMBER.fullmatch(distinct[0]))
            splitters.append(Splitter(round(left, 2), is_numeric, len(distinct), i, distinct[0]))
    best = min(splitters, default=None)
    if not best or best.repeats_left >= round(keys.duplicated().mean(), 2):
        one_file = len(source.files) == 1 and not source.reference_file
        if_paired = f"If the rows are already paired, give {option(time='none')}"
        remedy = if_paired if one_file else "Keep one series in the file."
        return InputError(f"{fault} {remedy}")
    name = table.columns[best.column]
    error = SeveralSeries(f"{fault} Choose one series, as in {wanted.where_option(name, best.example)}")
    error.column = name if wanted.concentrations else None
    return error
