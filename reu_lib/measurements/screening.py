"""Faults in the data: error codes, impossible values, saturation, frozen values, running means and shifted clocks.

Nothing is dropped here. Each find becomes a warning that says how to leave it out, and a mark in the time series.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import DAY, HOUR
from reu_lib.common.data_log import Log, Suspect
from reu_lib.common.rules import Pollutant
from reu_lib.display import listing, plural
from reu_lib.methods.pairs import Array, correlation, shifted_correlations

MOST_MARKS = 200
CHANCE = 1e-4  # of so long a run anywhere in an honest series
SUMMER_ZONES = ("Europe/London", "America/New_York", "Australia/Sydney")  # one for each set of dates
LEAST_PAIRS = 20  # to compare two clocks


@dataclass(frozen=True)
class Screen:
    """Looks at one instrument. Its advice is in the command line's options for a file, and in Python for a frame."""

    column: str
    is_reference: bool
    from_file: bool
    log: Log
    site: str = ""

    @property
    def name(self) -> str:
        return f"{self.column} at {self.site}" if self.site else self.column

    def values(self, values: Array, times: pd.Index, pollutant: Pollutant | None, factor: float = 1.0) -> None:
        """Look at single readings, before any averaging. `factor` is what the file's own values were multiplied by.

        Without a `pollutant` they are a raw signal or a covariate, in which only an error code can be recognised.
        """
        low, high = bundled("portals")["readings"]["possible"][pollutant.key] if pollutant else (-np.inf, np.inf)
        for word, bound, beyond in (("below", low, values < low), ("above", high, values > high)):
            if beyond.any():
                distinct = [f"{value:.10g}" for value in np.unique(values[beyond])[:9] / factor]
                codes = distinct if len(distinct) <= 3 else [f"{word}:{bound / factor:.4g}"]
                what = f"outside the range possible in ambient air ({listing(distinct, 4)})"
                self._report("impossible", beyond, times, what, codes)
        for value, kind in _suspect_extremes(values[(values >= low) & (values <= high)], factor):
            code = f"{value / factor:.10g}"
            why = "the top of its range" if kind == "saturated" else "which looks like an error code"
            if pollutant or kind == "error code":
                self._report(kind, values == value, times, f"of exactly {code}, {why}", [code])

    def _report(self, kind: str, found: Array, times: pd.Index, what: str, codes: list[str]) -> None:
        moments = times[found]
        first, last = _when(moments.min()), _when(moments.max())
        when = f"at {first}" if len(moments) == 1 else f"from {first} to {last}"
        remedy = "set them to NaN"
        if self.from_file:
            remedy = "give " + " ".join(f"--missing={code}" for code in codes)
        count = plural(len(moments), "reading")
        self._warn(f"has {count} {what}, {when}. Such readings are kept. To leave them out, {remedy}")
        every = max(1, len(moments) // MOST_MARKS)
        spans = [(time, time) for time in moments[::every]]
        self.log.suspects.append(Suspect(self.name, kind, len(moments), spans, self.column))

    def series(self, series: pd.Series, partner: pd.Series, step: float | None) -> None:
        """Look at the course of hourly or longer values. `partner` is the other instrument."""
        present = series.notna().to_numpy()
        beside = partner if partner.index.equals(series.index) else partner.reindex(series.index)
        values, others, times = series.to_numpy()[present], beside.to_numpy()[present], series.index[present]
        if len(values) < 6 or np.ptp(values) == 0:  # an instrument that never moves is not judged at all
            return
        if runs := _frozen_runs(values, others, step):
            self._report_frozen(runs, values, times, step)
        if step != HOUR:
            return
        evidence = "the header of its column says so"
        if hours := _running_mean_hours(series, partner):
            self.log.running[self.name] = "running daily mean" if hours == 24 else "running mean"
            evidence = f"it follows the other instrument's {hours}-hour mean much better than its hourly values"
        if kind := self.log.running.get(self.name):
            self._warn(f"is a {kind}: {evidence}. Such means react late. Export plain hourly means instead.")

    def _report_frozen(self, runs: list[tuple[int, int]], values: Array, times: pd.Index, step: float | None) -> None:
        spans = [(times[first], times[last]) for first, last in runs]
        count = sum(last - first + 1 for first, last in runs)
        self.log.suspects.append(Suspect(self.name, "frozen", count, spans, self.column))
        longest = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:5])
        said = "; ".join(f"at {values[a]:.6g} from {_when(times[a])} to {_when(times[b])}" for a, b in longest)
        more = f"; and in {plural(len(runs) - 5, 'shorter period')}" if len(runs) > 5 else ""
        remedy = "remove those rows"
        if step is not None:
            form, tail = ("%Y-%m-%d", 0) if step >= DAY else ("%Y-%m-%dT%H:%M", step - 60)
            ranges = [f"{times[a]:{form}}/{times[b] + pd.Timedelta(seconds=tail):{form}}" for a, b in longest]
            options = " ".join(f"--exclude {text}" for text in ranges)
            remedy = f"give {options}" if self.from_file else f"give exclude={ranges}"
        self._warn(f"is frozen {said}{more}. Those readings were kept. To leave them out, {remedy}")

    def _warn(self, text: str) -> None:
        self.log.fault(f"The reference {self.name} {text}" if self.is_reference else f"{self.name} {text}")


def screen_series(
    series: dict[str, pd.Series], references: tuple[str, ...], step: float | None, site: str, from_file: bool, log: Log
) -> None:
    """Look at each series beside a partner: a sensor beside the reference, and the reference beside a sensor."""
    for name, own in series.items():
        partner = next((other for key, other in series.items() if (key in references) != (name in references)), None)
        if partner is None:
            partner = pd.Series(np.nan, own.index)
        Screen(name, name in references, from_file, log, site).series(own, partner, step)


def _when(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return f"{label:%Y-%m-%d %H:%M}"
    return f"data row {label + 1}"  # type: ignore[operator]


def _suspect_extremes(values: Array, factor: float) -> list[tuple[float, str]]:
    """Values at either end that come back too exactly, or are known codes and stand apart."""
    if len(values) < 10:
        return []
    is_varied = len(np.unique(values[:: max(1, len(values) // 5000)])) > 15  # else any value comes back
    low, high = np.quantile(values[:: max(1, len(values) // 20000)], [0.1, 0.9])
    found = list(_suspect_highest(values, high, factor, is_varied))
    lowest = values.min()
    if lowest < 0 and is_varied and np.count_nonzero(values == lowest) >= 3:
        gap = values[values > lowest].min() - lowest
        if gap > max(0.5 * abs(lowest), 0.1 * (high - low), 1.5 * min(factor, 3)):
            found.append((lowest, "error code"))
    return found


def _suspect_highest(values: Array, high: float, factor: float, is_varied: bool) -> Iterator[tuple[float, str]]:
    """Those of the three highest values that are error codes or the top of the range. `high` is the 90th percentile."""
    codes = np.array(bundled("portals")["readings"]["error_codes"])
    known = np.r_[codes, codes / 1000] * factor  # also with the point moved, as in mg/m³ or ppm
    distinct, counts = np.unique(values[values >= high], return_counts=True)
    is_code = np.isclose(distinct[-8:, None], known, rtol=1e-9).any(axis=1)  # of the highest few
    for rank in range(1, min(4, len(distinct) + 1)):
        value, count = distinct[-rank], counts[-rank]
        lower = distinct[-8:-rank][~is_code[:-rank]]  # one code must not hide another
        below = lower[-1] if len(lower) else values[values < distinct[0]].max(initial=-np.inf)
        neighbours = counts[-rank - 8 : -rank].max(initial=1)
        stands_apart = value > 2 * max(below, 0) and value - below > min(20, 4 * high) and np.isfinite(below)
        comes_back = is_varied and count >= 3
        is_frequent_code = is_code[-rank] and value > 500 and count >= 3 * neighbours
        if is_frequent_code or (stands_apart and (is_code[-rank] or comes_back)):
            yield value, "error code"
        elif rank == 1 and count >= max(8, 6 * neighbours) and is_varied and not _is_held(values, value):
            yield value, "saturated"


def _is_held(values: Array, value: float) -> bool:
    """Whether a value comes back only because a logger writes each reading many times."""
    changes = np.r_[True, values[1:] != values[:-1]]
    return bool(changes.mean() < 0.25 and np.count_nonzero(values[changes] == value) < 4)


def _frozen_runs(values: Array, others: Array, step: float | None) -> list[tuple[int, int]]:
    """The first and last position of each run of one value that is too long to be chance.

    Whole numbers and clean air repeat honestly, so the chance of a repeat is taken from this series' other readings of
    about that size. A run is also honest if the other instrument hardly moved.
    """
    repeats = np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0)
    starts = np.flatnonzero(np.r_[True, ~repeats])
    lengths = np.diff(np.r_[starts, len(values)])
    shortest = 5 if step == DAY else 6
    runs = []
    for start, length in zip(starts[lengths >= shortest], lengths[lengths >= shortest], strict=True):
        value, inside = values[start], slice(start, start + length)
        is_small_and_whole = value == round(value) and abs(value) <= 10
        if is_small_and_whole and length <= 30 and step != DAY and not _moves(others[inside], others):
            continue  # a clean day and night, in whole numbers
        alike = np.abs(values[:-1] - value) <= 0.25 * abs(value) + 1e-9
        alike &= np.repeat(lengths < min(length, 24), lengths)[:-1]
        chance = (repeats[alike].sum() + 1) / (alike.sum() + 2) if alike.sum() >= 10 else min(0.5, repeats.mean() + 0.1)
        if chance ** (length - 1) * len(starts) > CHANCE or _is_quiet(others[inside], others):
            continue
        errors = np.abs(np.delete(values - others, inside))
        first_is_real = np.isfinite(errors).any() and abs(value - others[start]) <= np.nanquantile(errors, 0.95)
        runs.append((int(start + first_is_real), int(start + length - 1)))
    return runs


def _moves(during: Array, always: Array) -> bool:
    return bool(np.isfinite(during).sum() >= 3 and np.nanstd(during) > 0.5 * np.nanstd(always))


def _is_quiet(during: Array, always: Array) -> bool:
    if np.isfinite(during).sum() < 3:
        return False
    return bool(np.nanstd(during) < 0.2 * np.nanstd(always) and np.nanmean(during) < np.nanmedian(always))


def _running_mean_hours(series: pd.Series, partner: pd.Series) -> int | None:
    """The window whose running mean of the partner fits far better than the partner's own hours, if any."""
    steps = [np.nanmean(np.abs(np.diff(one.to_numpy()))) if one.count() > 20 else np.nan for one in (series, partner)]
    if not (steps[0] < 0.5 * steps[1] and series.index.is_unique):
        return None

    def unexplained(other: pd.Series) -> float:
        other = other.reindex(series.index)
        both = (series.notna() & other.notna()).to_numpy()
        r = correlation(series.to_numpy()[both], other.to_numpy()[both]) if both.sum() >= 12 else 0
        return 1 - max(r, 0) ** 2

    left = {}
    for hours in (3, 8, 12, 24):
        means = partner.rolling(f"{hours}h", min_periods=hours * 3 // 4).mean()
        stamped = (0, hours // 2, hours - 1)  # at the last hour, in the middle or at the first
        left[hours] = min(unexplained(means.shift(-back, freq="h")) for back in stamped)
    best = min(left, key=lambda hours: left[hours])
    return best if left[best] < min(0.3, 0.3 * unexplained(partner)) else None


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
    if step == HOUR and (summer := _summer_shift(x, y, seconds, best - most)):
        lag, extra, zone, after = summer
        if _clearly_better(after, r[best]):
            return Shift(plain.sensor, step, lag * step, r[most], after, extra * step, zone)
    return plain if _clearly_better(r[best], r[most]) else None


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
