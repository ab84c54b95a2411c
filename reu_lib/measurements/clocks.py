"""Find a shift between the clocks of two instruments."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR
from reu_lib.display import plural
from reu_lib.methods.pairs import Array, shifted_correlations

SUMMER_ZONES = ("Europe/London", "America/New_York", "Australia/Sydney")  # one for each set of dates
LEAST_PAIRS = 20  # to compare two clocks


@dataclass(frozen=True)
class Shift:
    """The sensor agrees best when moved `seconds` later, and `in_summer` more during a zone's summer time."""

    sensor: str
    step: float  # of the values that were compared, in seconds
    seconds: float
    before: float  # the correlation as read
    after: float
    in_summer: float = 0
    zone: str = ""
    site: str = ""
    crosses_summer_time: bool = False  # some zone changes its clocks during the record

    def __str__(self) -> str:
        name = f"{self.sensor} at {self.site}" if self.site else self.sensor
        gain = f"raises its correlation with the reference from {self.before:.2f} to {self.after:.2f}"
        if not self.in_summer:
            return f"Shifting {name} {_words(self.seconds)} {gain}."
        moves = f"{_words(self.seconds + self.in_summer)} during summer time, and {_words(self.seconds)} outside it"
        return f"The time lag of {name} changes with summer time. Shifting it {moves}, {gain}."


def _words(seconds: float) -> str:
    size = abs(seconds)
    if not size:
        return "not at all"
    if size % DAY == 0:
        amount = plural(int(size // DAY), "day")
    else:
        amount = plural(int(size // HOUR), "hour") if size % HOUR == 0 else plural(round(size / 60), "minute")
    return f"{amount} {'later' if seconds > 0 else 'earlier'}"


def find_shift(reference: pd.Series, sensor: pd.Series, step: float) -> Shift | None:
    """Two clocks differ if the instruments agree clearly better when one is moved by a few steps, or up to a day.

    Both series have one value per `step` seconds at most.
    """
    most = 2 if step >= DAY else int(np.clip(26 * HOUR // step, 3, 130))
    grid = _on_one_grid(reference, sensor, step, most)
    if grid is None:
        return None
    x, y, seconds = grid
    r = shifted_correlations(x, y, most, max(LEAST_PAIRS, np.isfinite(x + y).sum() // 2))
    best = int(r.argmax())
    plain = Shift(str(sensor.name), step, (best - most) * step, r[most], r[best])
    is_shifted = _clearly_better(r[best], r[most])
    summer = _summer_shift(x, y, seconds, best - most) if step == HOUR else None
    if summer:
        lag, extra, zone, after = summer
        # Once a shift is certain, a smaller gain is enough to say that it follows summer time.
        if _clearly_better(after, r[best]) or (is_shifted and 1 - after**2 < 0.97 * (1 - r[best] ** 2)):
            return Shift(plain.sensor, step, lag * step, r[most], after, extra * step, zone)
    return replace(plain, crosses_summer_time=summer is not None) if is_shifted else None


def _clearly_better(r: float, rival: float) -> bool:
    """It must remove 15 % of the variance that the reference leaves unexplained."""
    return r > max(0.5, rival + 0.005) and 1 - r**2 < 0.85 * (1 - max(rival, 0) ** 2)


def _on_one_grid(
    reference: pd.Series, sensor: pd.Series, step: float, margin: int
) -> tuple[Array, Array, Array] | None:
    """Both series at even steps with NaN for gaps, and each step's time in seconds."""
    slots, values = [], []
    for series in (reference, sensor):
        present = series.notna().to_numpy()
        slots.append((series.index.as_unit("s").asi8[present] // step).astype(int))
        values.append(series.to_numpy()[present])
    if min(map(len, slots)) < LEAST_PAIRS:
        return None
    first, last = max(own.min() for own in slots) - margin, min(own.max() for own in slots) + margin
    if not 2 * margin < last - first < 10**7:
        return None
    x, y = np.full((2, last - first + 1), np.nan)
    for grid, own, numbers in zip((x, y), slots, values, strict=True):
        inside = (own >= first) & (own <= last)
        grid[own[inside] - first] = numbers[inside]
    if np.isnan(x).all() or np.isnan(y).all():
        return None
    return x, y, np.arange(first, last + 1) * step


def _summer_shift(x: Array, y: Array, seconds: Array, lag: int) -> tuple[int, int, str, float] | None:
    """The best of the lags that are `lag` in one season and an hour off in the other."""

    def terms(by: int) -> Array:
        """Each pair's part in the six sums of a correlation, with y moved later."""
        moved = pd.Series(y).shift(by).to_numpy()
        both = np.isfinite(x + moved)
        a, b = np.where(both, x, 0), np.where(both, moved, 0)
        return np.array([both, a, b, a * a, b * b, a * b])

    x, y = x - np.nanmean(x), y - np.nanmean(y)
    summers = {zone: _is_summer(seconds, zone) for zone in SUMMER_ZONES}
    seasons = np.array([np.ones(len(x)), *summers.values()])
    totals = {by: seasons @ terms(by).T for by in (lag - 1, lag, lag + 1)}  # of all pairs, then of each zone's summer
    trials = []
    for row, (zone, summer) in enumerate(summers.items(), 1):
        if summer.all() or not summer.any():
            continue
        for winter_lag, summer_lag in ((lag, lag - 1), (lag, lag + 1), (lag - 1, lag), (lag + 1, lag)):
            n, a, b, aa, bb, ab = totals[winter_lag][0] - totals[winter_lag][row] + totals[summer_lag][row]
            spread = (n * aa - a * a) * (n * bb - b * b)
            if n >= LEAST_PAIRS and spread > 0:
                trials.append((winter_lag, summer_lag - winter_lag, zone, float((n * ab - a * b) / np.sqrt(spread))))
    return max(trials, key=lambda trial: trial[-1], default=None)


def _is_summer(seconds: Array, zone: str) -> Array:
    clock = ZoneInfo(zone)

    def summer_at(second: float) -> bool:
        return bool(datetime.fromtimestamp(second, clock).dst())

    # Zones change twice a year, so look once a month, and search between two looks that differ.
    summer, looks = np.empty(len(seconds), dtype=bool), [*range(0, len(seconds), 720), len(seconds) - 1]
    for start, end in pairwise(looks):
        first = summer_at(seconds[start])
        change = start + bisect_left(seconds[start : end + 1], True, key=lambda second: summer_at(second) != first)
        summer[start:change], summer[change : end + 1] = first, not first
    return summer
