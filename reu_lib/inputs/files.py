"""Decide which file gives which column, and join the instruments on time."""

import datetime
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from reu_lib.errors import InputError
from reu_lib.inputs.averaging import Averaging, average, check_clocks
from reu_lib.inputs.clock import DAY, HOUR, describe_step, read_zone
from reu_lib.inputs.collocation import Collocation, averaging_note
from reu_lib.inputs.instrument import Readings, Wanted, read_instrument
from reu_lib.inputs.log import Log
from reu_lib.inputs.rules import Pollutant, find_pollutant
from reu_lib.inputs.source import Source, stem
from reu_lib.inputs.table import Table, bare, fold, read_table

WEATHER = {
    "temperature": re.compile(r"(air|ambient)?(t|temp|temperature|temperatur|temperatuur|temperatura)[cf]?"),
    "humidity": re.compile(r"rh|hum|(rel|relative)?humidity|luchtvochtigheid|luftfeuchte|wilgotność"),
}
TIME = "\0time"  # the join's key, which no column of a file can be called


def read_files(source: Source, how: Averaging, *, columns_are_sites: bool = False) -> Collocation:
    log, pollutant = Log(), find_pollutant(source.pollutant)
    for zone in filter(None, (source.timezone, source.reference_timezone)):
        read_zone(zone)
    if source.reference_where and not source.reference_file and len(source.files) == 1:
        source = replace(source, reference_file=source.files[0])  # a long table that holds both instruments
    specs = [*source.files, *filter(None, [source.reference_file])]
    read = {spec: read_table(spec, source, log) for spec in dict.fromkeys(specs)}
    tables = [read[spec] for spec in specs]
    if columns_are_sites:
        shared = tuple(name for name in tables[0].columns[1:] if name in tables[-1].columns)
        source = replace(source, sensors=source.sensors or shared, reference=source.sensors or shared)
    wanted, references, sensors = _assign(tables, specs, source, log)
    instruments = [
        read_instrument(table, own, pollutant, source, log) for table, own in zip(tables, wanted, strict=True)
    ]
    instruments.sort(key=lambda instrument: references[0] not in instrument.values)
    if any(instrument.timing is None for instrument in instruments):
        frame, step = _join_rows(instruments, how, log), None
    else:
        frame, step = _join_times(instruments, references, sensors, how, log)
    _check_units(frame, instruments, references, sensors, pollutant, log)
    labels = {role: role for role in ("site", "campaign") if getattr(source, role)}
    title = ", ".join(dict.fromkeys(table.name for table in tables))
    data = Collocation(
        frame, references, sensors, pollutant, step, labels, log, title=title, paths=tuple(source.paths())
    )
    return _stack_sites(data) if columns_are_sites else data


def _assign(
    tables: list[Table], specs: list[str], source: Source, log: Log
) -> tuple[list[Wanted], tuple[str, ...], tuple[str, ...]]:
    """A sensor is called by its column, or by its file where several files have that column."""
    everywhere, own_files = range(len(tables)), range(len(source.files))
    reference_files = everywhere[-1:] if source.reference_file else everywhere

    def locate(name: str, among: range) -> dict[int, int]:
        found = {i: column for i in among if (column := tables[i].find(name)) is not None}
        if not found:
            raise InputError(" ".join(str(tables[i].lacks(name)) for i in among[:3]))
        return found

    columns: list[dict[str, int]] = [{} for _ in tables]
    taken = {"temperature", "humidity", "site", "campaign", *source.covariates}

    def add(i: int, column: int, *names: str) -> str:
        if column in columns[i].values():
            raise InputError(
                f"Column {tables[i].columns[column]} of {tables[i].name} is named twice. The reference and each sensor need their own."
            )
        name = next(name for name in (*names, *(f"{names[-1]} {n}" for n in range(2, 10**4))) if name not in taken)
        taken.add(name)
        columns[i][name] = column
        return name

    sensors, references, stems = [], [], [stem(spec) for spec in specs]
    stems = [
        f"{Path(spec).resolve().parent.name}/{name}" if stems[: len(own_files)].count(name) > 1 else name
        for spec, name in zip(specs, stems, strict=True)
    ]
    for name in source.sensors:
        for i, column in (found := locate(name, own_files)).items():
            header = tables[i].columns[column] if name.startswith("#") else name
            by_file = stems[i] if len(source.sensors) == 1 else f"{stems[i]}: {header}"
            sensors.append(add(i, column, *([header] if len(found) == 1 else []), by_file))
    for name in source.reference:
        (i, column), *others = locate(name, reference_files).items()
        if others:
            raise InputError(
                f"Several files have the column {name!r}. Name the reference's with --reference-file, or give a folder or quoted glob to join the files as one."
            )
        references.append(add(i, column, name, f"{name} ({stems[i]})"))

    def spread(names: dict[str, str], among: range) -> list[dict[str, int]]:
        found = {key: locate(name, among) for key, name in names.items()}
        return [{key: places[i] for key, places in found.items() if i in places} for i in everywhere]

    labels = spread({role: getattr(source, role) for role in ("site", "campaign") if getattr(source, role)}, everywhere)
    named = {role: getattr(source, role) for role in WEATHER if getattr(source, role)}
    others = spread(named | {name: name for name in source.covariates}, everywhere)
    where = spread({name: name for name in source.where}, own_files if source.reference_where else everywhere)
    reference_where = spread({name: name for name in source.reference_where}, reference_files)
    if source.time not in (None, "none"):
        locate(str(source.time), everywhere)
    wanted = []
    for i, table in enumerate(tables):
        for role, pattern in WEATHER.items():
            hits = [
                j
                for j, name in enumerate(table.columns)
                if pattern.fullmatch(bare(name)) and j not in columns[i].values()
            ]
            if role not in named and hits and _holds_weather(table, hits[0]):
                others[i][role] = hits[0]
        if not columns[i] and not others[i]:
            raise table.lacks((*source.sensors, *source.reference)[0])
        if not columns[i]:
            log.warn(f"{table.name} has none of the named columns; only its {' and '.join(others[i])} were used.")
        is_reference = references[0] in columns[i]
        apart = is_reference and not any(name in columns[i] for name in sensors)
        if (
            is_reference
            and not apart
            and any(
                given not in (None, joint) and joint
                for given, joint in (
                    (source.reference_timezone, source.timezone),
                    (source.reference_stamp, source.stamp),
                )
            )
        ):
            raise InputError(
                f"The instruments share the stamps of {table.name}. To read them on two clocks, name it as --reference-file too."
            )
        zone = (is_reference and source.reference_timezone) or source.timezone
        if apart and not source.reference_timezone and "timezone" in table.portal:
            zone = None
        stamp = source.reference_stamp if apart else source.stamp or (source.reference_stamp if is_reference else None)
        units = {name: source.reference_unit if name in references else source.sensor_unit for name in columns[i]}
        select = {column: source.where[name] for name, column in where[i].items()}
        select |= {column: source.reference_where[name] for name, column in reference_where[i].items()}
        wanted.append(Wanted(columns[i], units, others[i], labels[i], select, zone, stamp))
    return wanted, tuple(references), tuple(sensors)


def _holds_weather(table: Table, column: int) -> bool:
    """A column called `t` may as well be the time."""
    return bool(table.body[column].head(1000).str.contains(r"^\s*-?\d{1,3}(?:[.,]\d+)?\s*$").any())


def _combine(
    frames: list[pd.DataFrame], join: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame], log: Log
) -> pd.DataFrame:
    """Join the instruments. Weather that several of them report is averaged."""
    numbers = [name for frame in frames for name in frame.select_dtypes("float")]
    shared = [name for name in dict.fromkeys(numbers) if numbers.count(name) > 1]
    frames = [frame.rename(columns={name: f"{name}\0{i}" for name in shared}) for i, frame in enumerate(frames)]
    joined = frames[0]
    for frame in frames[1:]:
        joined = join(joined, frame)
    for name in shared:
        copies = [column for column in joined if column.startswith(f"{name}\0")]
        joined = joined.drop(columns=copies).assign(**{name: joined[copies].mean(axis=1)})
        log.assume(f"The {name} is the mean over the {len(copies)} files that report it.")
    return joined


def _join_rows(instruments: list[Readings], how: Averaging, log: Log) -> pd.DataFrame:
    untimed = [instrument.name for instrument in instruments if instrument.timing is None]
    if len(untimed) < len(instruments):
        raise InputError(
            f"No time column was found in {untimed[0]}, so it cannot be aligned with the other file. Name it with --time."
        )
    if len({len(instrument.values) for instrument in instruments}) > 1:
        lengths = ", ".join(f"{instrument.name} has {len(instrument.values)}" for instrument in instruments)
        raise InputError(
            f"Files without time stamps are paired row by row, but their lengths are unequal: {lengths} rows. Add time stamps."
        )
    (log.warn if len(untimed) > 1 else log.assume)(
        f"No time column in {', '.join(untimed)}: the rows are taken as already paired, and in order of time."
    )
    if how.period:
        log.assume(f"The rows have no time stamps and are taken as {how.period} means already.")
    frames = [pd.concat([instrument.values, instrument.labels], axis=1) for instrument in instruments]
    return _combine(frames, lambda left, right: left.join(right.drop(columns=left.columns, errors="ignore")), log)


def _join_times(
    instruments: list[Readings], references: tuple[str, ...], sensors: tuple[str, ...], how: Averaging, log: Log
) -> tuple[pd.DataFrame, float]:
    timed = [(instrument, instrument.timing) for instrument in instruments if instrument.timing]
    steps = [timing.step for instrument, timing in timed if instrument.units]
    common = int(np.lcm.reduce([int(max(step, HOUR)) for step in steps]))
    period = how.seconds or common
    if period % common:
        raise InputError(
            f"The coarsest file has one value per {describe_step(max(steps))}, from which {how.period} means cannot be made."
        )
    timed = [(instrument, timing) for instrument, timing in timed if period % max(timing.step, HOUR) == 0]
    # Days are those of the daily file if there is one, else the reference's.
    leaders = sorted((timing for _, timing in timed), key=lambda timing: timing.step != DAY)
    zone = next((timing.zone for timing in leaders if timing.zone), None)
    day_start = pd.Timedelta(seconds=leaders[0].day_start if leaders[-1].step < DAY else 0)
    if day_start:
        log.warn(
            f"The daily values are stamped at {day_start.seconds // HOUR:02}:00, so the other data were averaged from that hour to the same hour next day. If they are calendar days, remove the time of day."
        )
    frames, hourly = [], {}
    for instrument, timing in timed:
        values = instrument.values
        if timing.step < DAY:
            if timing.zone is None and zone is not None and any(other.zone and other.step < DAY for other in leaders):
                log.warn(
                    f"{instrument.name} states no time zone and was taken as UTC. If that is wrong, give --{'reference-' * (references[0] in values)}timezone."
                )
            elif timing.zone is None:
                log.assume(f"{instrument.name} states no time zone; all files are taken to share one clock.")
            same_clock = timing.zone is None and not any(other.zone and other.step < DAY for other in leaders)
            values = values.tz_localize(None) if same_clock else values.tz_convert(zone or datetime.UTC)
            values.index -= day_start
        keys, parts = list(instrument.labels), []
        for group, rows in (
            values.groupby([instrument.labels[key].to_numpy() for key in keys], sort=False) if keys else [((), values)]
        ):
            step = timing.step
            if step <= HOUR:
                rows, step = average(rows, step, HOUR, how, sensors, instrument.units, log), HOUR
                hourly |= {} if keys else dict(rows.items())
            means = average(rows, step, period, how, sensors, instrument.units, log) if period > HOUR else rows
            parts.append(means.rename_axis(TIME).reset_index().assign(**dict(zip(keys, group, strict=True))))
        frames.append(pd.concat(parts))
    if min(steps) < period:
        log.assume(averaging_note(period, how, zone))
    for sensor in sensors:
        if sensor in hourly and references[0] in hourly:
            check_clocks(hourly[references[0]], hourly[sensor], log)
    frame = _combine(
        frames,
        lambda left, right: left.merge(right, how="outer", on=list(left.columns.intersection(right.columns))),
        log,
    )
    frame = frame.dropna(subset=frame.columns.intersection(["site", "campaign"])).set_index(TIME).rename_axis("time")
    if sensors:
        _require_overlap(frame, references, sensors, period)
    return frame.sort_index(kind="stable"), period


def _require_overlap(frame: pd.DataFrame, references: tuple[str, ...], sensors: tuple[str, ...], period: float) -> None:
    def span(name: str) -> str:
        times = frame[name].dropna().index
        return (
            f"{name} runs from {times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}"
            if len(times)
            else f"{name} has no {describe_step(period)} mean with enough data"
        )

    present = frame[list(references)].notna().any(axis=1)
    if not (frame[list(sensors)].notna().any(axis=1) & present).any():
        raise InputError(
            f"No pairs: the series do not overlap in time. {span(references[0])}; {span(sensors[0])}. Check the files and their dates."
        )


def _check_units(
    frame: pd.DataFrame,
    instruments: list[Readings],
    references: tuple[str, ...],
    sensors: tuple[str, ...],
    pollutant: Pollutant,
    log: Log,
) -> None:
    units = {name: unit for instrument in instruments for name, unit in instrument.units.items()}
    if silent := [name for name, unit in units.items() if unit is None]:
        text = f"No unit is stated for {', '.join(silent) if len(silent) < 6 else f'{len(silent)} columns'}; {pollutant.unit} was assumed."
        if set(units.values()) - {None, pollutant.unit}:
            log.warn(f"{text} Another column is in another unit: check, and give --sensor-unit or --reference-unit.")
        else:
            log.assume(text)
    typical = frame[list(units)].abs().quantile(0.75)
    for sensor in sensors:
        sizes = typical[sensor], typical[references[0]]
        if {sensor, references[0]} & set(silent) and min(sizes) > 0 and max(sizes) > 200 * min(sizes):
            raise InputError(
                f"{sensor} reads about {sizes[0]:.3g} where the reference reads {sizes[1]:.3g}: their units plainly disagree. State them with --sensor-unit and --reference-unit."
            )


def _stack_sites(data: Collocation) -> Collocation:
    """From a column per station in each of two files to one pair of columns with a site label."""
    parts = [
        pd.DataFrame({"reference": data.frame[reference], "candidate": data.frame[sensor], "site": sensor})
        for reference, sensor in zip(data.references, data.sensors, strict=True)
    ]
    log = replace(data.log, counts={})
    for (name, step), count in data.log.counts.items():
        log.count(
            "reference" if name in data.references else "candidate" if name in data.sensors else name, step, count
        )
    frame = pd.concat(parts).sort_index(kind="stable")
    return replace(
        data, frame=frame, references=("reference",), sensors=("candidate",), labels={"site": "site"}, log=log
    )


def site_names(source: Source, column: str) -> list[str]:
    """The distinct values of a column, for a network that has one report per site."""
    names: dict[str, str] = {}
    for table in (read_table(spec, replace(source, site=column), Log()) for spec in source.files):
        if (found := table.find(column)) is None:
            raise table.lacks(column)
        names |= {fold(name): name for name in table.text(found).unique() if name}
    return list(names.values())
