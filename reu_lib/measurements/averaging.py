"""Means over a common period under the 75 % rule."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, PERIODS, describe_step
from reu_lib.common.data_log import Log
from reu_lib.display import option
from reu_lib.errors import InputError, require_number
from reu_lib.methods.pairs import Array

USUAL_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720]))]
)
BLOCK = 32  # rows from which the logging interval at that time is judged


@dataclass(frozen=True)
class Averaging:
    """How a job wants its data. A period of None is the finest that all files share, and at least an hour."""

    period: str | None = None
    min_hours: float = 18  # of a day; shorter periods need 75 %
    reject_below: float = -np.inf  # for the sensors' values, before the daily mean
    completeness: float | None = None  # the percentage of its period that any mean needs, in place of the above
    running: bool = False  # the means are renewed each hour

    def needed(self, period: float) -> float:
        """The seconds of data that a mean needs."""
        if self.completeness is not None:
            return self.completeness / 100 * period
        return self.min_hours * HOUR if period == DAY else 0.75 * period

    @property
    def seconds(self) -> int:
        return int(self.period.removesuffix("h")) * HOUR if self.period in PERIODS else 0


def averaging_note(period: float, how: Averaging, zone: object) -> str:
    needed = how.needed(period)
    if period == HOUR:
        return f"Values were averaged to 1h. A mean needs {needed / 60:g} minutes of data."
    clock = f" in {zone}" if zone else ""
    return (
        f"Values were averaged to {describe_step(period)}. A mean needs {needed / HOUR:g} hours of data, counted from"
        f" midnight{clock}."
    )


def read_completeness(given: object) -> float | None:
    if given is None:
        return None
    percent = require_number("The completeness, in percent,", str(given).removesuffix("%"), zero=True)
    if percent > 100 or 0 < percent < 1:
        raise InputError(f"The completeness must be a percentage up to 100, such as 75, not {given!r}.")
    return percent


def resolution(seconds: Array) -> float:
    """The period that one value stands for, judged from the gaps between distinct stamps."""
    gaps = np.diff(seconds)
    if (gaps < 0).any():
        gaps = np.diff(np.sort(seconds))
    gaps = gaps[:: 1 + 2 * (len(gaps) // 200_000)]  # a sample will do; an odd stride cannot lock on to pairs of rows
    gaps = np.sort(gaps[gaps > 0])
    if not len(gaps):
        return HOUR
    # In slow series missing rows inflate the median; in fast ones an uneven beat deflates the quartile.
    quartile, median = gaps[(len(gaps) - 1) // 4], gaps[(len(gaps) - 1) // 2]
    typical = quartile if quartile > 0.9 * HOUR else median
    if typical >= 22 * HOUR:
        return DAY
    nearest = USUAL_STEPS[np.argmin(np.abs(np.log(USUAL_STEPS / typical)))]
    return float(nearest if abs(typical / nearest - 1) < 0.06 else min(typical, HOUR))


def average(
    values: pd.DataFrame,
    step: float,
    period: float,
    how: Averaging,
    sensors: Collection[str],
    counted: Collection[str],
    log: Log,
) -> pd.DataFrame:
    """From one row per `step` to one per `period`, by way of hours. Losses in the `counted` columns are logged."""
    if step <= HOUR:
        values, step = _means(values, step, HOUR, how.needed(HOUR), counted, log), HOUR
    values = reject_low(values, how, sensors, log)
    if step == period:
        return values
    return _means(values, step, period, how.needed(period), counted, log)


def reject_low(values: pd.DataFrame, how: Averaging, sensors: Collection[str], log: Log) -> pd.DataFrame:
    for name in sensors:
        if name in values and (low := values[name] < how.reject_below).any():
            log.count(name, f"values below {how.reject_below:g}, rejected".replace("-", "−"), low.sum())
            values = values.assign(**{name: values[name].mask(low)})
    return values


def _means(
    values: pd.DataFrame, step: float, period: float, needed: float, counted: Collection[str], log: Log
) -> pd.DataFrame:
    index = values.index
    wall = index.tz_localize(None).asi8
    ticks = int(np.timedelta64(int(period), "s") / np.timedelta64(1, index.unit))
    begin = wall // ticks
    begin *= ticks
    if step == period:
        if np.array_equal(begin, wall):
            return values
        note = log.warn if np.mean(begin != wall) > 0.5 else log.assume
        note(
            f"The time stamps of {', '.join(values.columns[:3])} are not all on the hour. Each value was assigned to"
            " the hour in which its period begins."
        )
    zoned = period == HOUR and index.tz is not None  # an hour keeps its zone, so that the autumn's two 02:00 stay apart
    if zoned:
        begin += index.asi8 - wall
    slots, starts = _numbered(begin)
    del wall, begin
    periods = pd.DatetimeIndex(starts.view(f"datetime64[{index.unit}]"))
    if zoned:
        periods = periods.tz_localize("UTC").tz_convert(index.tz)
    by_row = _cover(index) if step < HOUR else (step, None)
    means = {}
    for name, column in values.items():
        present, readings = column.notna().to_numpy(), column.to_numpy()
        if present.all():
            own, (seconds, weights) = slots, by_row
        else:
            own, readings = slots[present], readings[present]
            # An empty cell is lost time, unless most are: then the column has rows, and an interval, of its own.
            sparse = step < HOUR and present.mean() < 2 / 3
            seconds, weights = _cover(index[present]) if sparse else (_of_rows(part, present) for part in by_row)
        count = np.bincount(own, minlength=len(periods))
        covered = np.bincount(own, seconds, len(periods)) if np.ndim(seconds) else count * seconds
        enough = (covered >= needed - 1e-6) & (count > 0)
        total = np.bincount(own, readings if weights is None else readings * weights, len(periods))
        divisor = count if weights is None else np.bincount(own, weights, len(periods))
        means[name] = np.divide(total, divisor, out=np.full(len(periods), np.nan), where=enough)
        if name in counted:
            _log_losses(str(name), np.count_nonzero(count) - enough.sum(), enough.sum(), period, needed, log)
    return pd.DataFrame(means, periods.rename(index.name), values.columns)


def _numbered(keys: Array) -> tuple[Array, Array]:
    """Each key's rank among the distinct ones, and those. Keys mostly come sorted, and then need no sorting."""
    if (keys[1:] < keys[:-1]).any():
        distinct, ranks = np.unique(keys, return_inverse=True)
        return ranks, distinct
    firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    return np.arange(len(firsts)).repeat(np.diff(firsts, append=len(keys))), keys[firsts]


def _of_rows(values: Any, rows: Array) -> Any:
    return values[rows] if isinstance(values, np.ndarray) else values


def _cover(times: pd.DatetimeIndex) -> tuple[Any, Array | None]:
    """The seconds that each of these readings stands for, and weights for a mean if the interval changes a lot.

    A reading lasts until the next one, but no longer than the logging interval at that time. That interval is the gap
    which a fifth of the gaps around it reach, so an uneven beat does not pass for outages, nor an outage for a beat.
    """
    if len(times) < 2:
        return 0.0, None
    order = None if times.is_monotonic_increasing else times.argsort()
    ticks = times.asi8 if order is None else times.asi8[order]
    gaps = np.diff(ticks).astype(np.float32) / np.float32(np.timedelta64(1, "s") / np.timedelta64(1, times.unit))
    if gaps.min() == gaps.max():
        return (float(gaps[0]) if gaps[0] <= HOUR else 0.0), None
    blocks = np.pad(gaps, (0, -len(gaps) % BLOCK + BLOCK), mode="symmetric").reshape(-1, BLOCK)
    usual = np.partition(blocks, BLOCK * 4 // 5, axis=1)[:, BLOCK * 4 // 5]
    if usual.max() > HOUR:
        usual = np.where(usual > HOUR, np.minimum(np.median(blocks, axis=1), HOUR / 4), usual)
    around = np.max([usual, np.r_[usual[1:], 0], np.r_[0, usual[:-1]]], axis=0)
    last = np.r_[gaps, gaps[-1]].astype(np.float32)
    at_most_usual = np.minimum(np.r_[gaps[0], gaps], usual.repeat(BLOCK)[: len(last)])
    seconds = np.where(last <= around.repeat(BLOCK)[: len(last)], last, at_most_usual)
    if order is not None:
        seconds[order] = seconds.copy()
    return seconds, seconds + 1e-6 if usual.max() > 4 * usual.min() else None


def _log_losses(name: str, lost: int, kept: int, period: float, needed: float, log: Log) -> None:
    means = f"{describe_step(period)} means"
    log.count(name, f"{means} with under {describe_step(needed)} of data, left out", lost)
    if lost > max(3, kept / 3):
        log.warn(
            f"{lost} of its {means} have less than {describe_step(needed)} of data and were left out. If the"
            " instrument is designed to pause between readings, require less data, for example with"
            f" {option(completeness=10)}",
            about=name,
        )
