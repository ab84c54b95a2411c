"""Join the instruments into one table: on time at a common period, or row by row."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from reu_lib.averaging import Averaging, average, check_clocks
from reu_lib.collocation import averaging_note
from reu_lib.errors import InputError
from reu_lib.log import Log
from reu_lib.reader.instrument import Readings
from reu_lib.vocabulary import DAY, HOUR, describe_step

TIME = "\0time"  # the join's key, which no column of a file can be called


def join_rows(instruments: list[Readings], how: Averaging, log: Log) -> pd.DataFrame:
    untimed = [instrument.name for instrument in instruments if instrument.timing is None]
    if len(untimed) < len(instruments):
        raise InputError(
            f"No time column was found in {untimed[0]}, so it cannot be aligned with the other file. Name it with"
            " --time."
        )
    if len({len(instrument.values) for instrument in instruments}) > 1:
        lengths = ", ".join(f"{instrument.name} has {len(instrument.values)}" for instrument in instruments)
        raise InputError(
            f"Files without time stamps are paired row by row, but their lengths are unequal: {lengths} rows. Add time"
            " stamps."
        )
    (log.warn if len(untimed) > 1 else log.assume)(
        f"No time column in {', '.join(untimed)}: the rows are taken as already paired, and in order of time."
    )
    if how.period:
        log.assume(f"The rows have no time stamps and are taken as {how.period} means already.")
    frames = [pd.concat([instrument.values, instrument.labels], axis=1) for instrument in instruments]
    return _combine(frames, lambda left, right: left.join(right.drop(columns=left.columns, errors="ignore")), log)


def join_times(
    instruments: list[Readings], references: tuple[str, ...], sensors: tuple[str, ...], how: Averaging, log: Log
) -> tuple[pd.DataFrame, float]:
    timed = [(instrument, instrument.timing) for instrument in instruments if instrument.timing]
    steps = [timing.step for instrument, timing in timed if instrument.units]
    common = int(np.lcm.reduce([int(max(step, HOUR)) for step in steps]))
    period = how.seconds or common
    if period % common:
        raise InputError(
            f"The coarsest file has one value per {describe_step(max(steps))}, from which {how.period} means cannot be"
            " made."
        )
    timed = [(instrument, timing) for instrument, timing in timed if period % max(timing.step, HOUR) == 0]
    # Days are those of the daily file if there is one, else the reference's.
    leaders = sorted((timing for _, timing in timed), key=lambda timing: timing.step != DAY)
    zone = next((timing.zone for timing in leaders if timing.zone), None)
    zoned = any(timing.zone and timing.step < DAY for timing in leaders)
    day_start = pd.Timedelta(seconds=leaders[0].day_start if leaders[-1].step < DAY else 0)
    if day_start:
        log.warn(
            f"The daily values are stamped at {day_start.seconds // HOUR:02}:00, so the other data were averaged from"
            " that hour to the same hour next day. If they are calendar days, remove the time of day."
        )
    frames, hourly = [], dict[str, pd.Series]()
    for instrument, timing in timed:
        values = instrument.values
        if timing.step < DAY:
            if timing.zone is None and zoned:
                log.warn(
                    f"{instrument.name} states no time zone and was taken as UTC. If that is wrong, give"
                    f" --{'reference-' * (references[0] in values)}timezone."
                )
            elif timing.zone is None:
                log.assume(f"{instrument.name}: no time zone is stated; all files are taken to share one clock.")
            same_clock = timing.zone is None and not zoned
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
            f"No pairs: the series do not overlap in time. {span(references[0])}; {span(sensors[0])}. Check the files"
            " and their dates."
        )
