"""Means over a common period under the 75 % rule, and the check that two clocks agree."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reu_lib.log import Log
from reu_lib.methods.pairs import Array, shifted_correlations
from reu_lib.vocabulary import DAY, HOUR, describe_step

USUAL_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720]))]
)
MAX_SHIFT = 14  # hours: the furthest zone


@dataclass(frozen=True)
class Averaging:
    """How a job wants its data. A period of None is the finest that all files share, and at least an hour."""

    period: str | None = None
    min_hours: float = 18  # of a day; shorter periods need 75 %
    reject_below: float = -np.inf  # for the sensors' values, before the daily mean

    @property
    def seconds(self) -> int:
        return int(self.period.removesuffix("h")) * HOUR if self.period else 0


def resolution(seconds: Array) -> float:
    """The period that one value stands for, judged from the gaps between distinct stamps."""
    gaps = np.diff(np.sort(seconds))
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
        values, step = _means(values, step, HOUR, 0.75 * HOUR, counted, log), HOUR
    values = reject_low(values, how, sensors, log)
    if step == period:
        return values
    return _means(values, step, period, how.min_hours * HOUR if period == DAY else 0.75 * period, counted, log)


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
    wall = index.tz_localize(None).to_numpy()
    into_period = (wall - np.datetime64(0, "s")) % np.timedelta64(int(period), "s")
    if step == period and not into_period.any():
        return values
    # An hour keeps its zone, so that the autumn's two 02:00 stay apart.
    begin = index - into_period if period == HOUR else pd.DatetimeIndex(wall - into_period, name=index.name)
    if step == period:
        log.warn(
            f"Stamps of {', '.join(values.columns[:3])} are not on the hour. Each value was given to the hour in which"
            " its period begins."
        )
    grouped = values.groupby(begin)
    counts, means = grouped.count().to_numpy(), grouped.mean()
    enough = counts * step >= needed - 1e-6
    for column, name in enumerate(values.columns):
        if name in counted:
            kept = np.count_nonzero(enough[:, column])
            lost, means_of = np.count_nonzero(counts[:, column]) - kept, f"{describe_step(period)} means"
            log.count(name, f"{means_of} with under {describe_step(needed)} of data, left out", lost)
            if lost > max(3, kept / 3):
                log.warn(
                    f"{name}: {lost} of its {means_of} have too little data and were left out, at one value every"
                    f" {describe_step(step)}. If the logging interval changed, evaluate the parts apart."
                )
    return pd.DataFrame(np.where(enough, means.to_numpy(), np.nan), means.index, means.columns)


def check_clocks(reference: pd.Series, sensor: pd.Series, log: Log) -> None:
    """Warn if hourly series agree clearly better when one is moved by whole hours."""
    reference, sensor = reference.dropna(), sensor.dropna()
    if min(len(reference), len(sensor)) < 48:
        return
    hours = [(series.index.as_unit("s").asi8 // HOUR) for series in (reference, sensor)]
    first, last = max(part.min() for part in hours) - MAX_SHIFT, min(part.max() for part in hours) + MAX_SHIFT
    if not 48 < last - first < 10**6:
        return
    x, y = np.full((2, last - first + 1), np.nan)
    for grid, part, series in zip((x, y), hours, (reference, sensor), strict=True):
        inside = (part >= first) & (part <= last)
        grid[part[inside] - first] = series.to_numpy()[inside]
    if np.isnan(x).all() or np.isnan(y).all():
        return
    r = dict(zip(range(-MAX_SHIFT, MAX_SHIFT + 1), shifted_correlations(x, y, MAX_SHIFT), strict=True))
    best = max(r, key=lambda shift: r[shift])
    if best and r[best] > max(0.5, r[0] + 0.005) and 1 - r[best] ** 2 < 0.85 * (1 - max(r[0], 0) ** 2):
        log.warn(
            f"Shifting {sensor.name} {abs(best)} hour{'s' * (abs(best) > 1)} {'later' if best > 0 else 'earlier'}"
            f" raises its correlation with the reference from {r[0]:.2f} to {r[best]:.2f}. That usually means a wrong"
            " time zone, or hour-ending stamps: see --timezone and --stamp."
        )
