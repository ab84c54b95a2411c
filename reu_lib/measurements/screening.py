"""Readings that are suspect: error codes, lone spikes, saturation, frozen values and running means.

Nothing is dropped here. Each find becomes a warning that says how to leave it out, and a mark in the time series.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import DAY, HOUR
from reu_lib.common.data_log import Log, Suspect
from reu_lib.common.rules import Pollutant
from reu_lib.display import listing, option, plural
from reu_lib.measurements.clocks import Shift, find_shift
from reu_lib.measurements.impossible import possible_range
from reu_lib.methods.pairs import Array, correlation

MOST_MARKS = 200
CHANCE = 1e-4  # of so long a run anywhere in an honest series
SPIKE = 8  # times as far from the median as 95 % of the readings are
Step = float | None  # seconds; None without time stamps


class Logged(NamedTuple):
    """A column before any averaging."""

    values: pd.Series
    pollutant: Pollutant | None  # None for a raw signal or a covariate, in which only an error code can be recognised
    factor: float = 1.0  # that the file's own values were multiplied by
    day_start: float = 0  # the seconds by which its times were moved back, so that days begin at midnight


@dataclass
class Screening:
    """Gathers all instruments' series, and looks at each beside the other side: the sensors, or the reference."""

    references: tuple[str, ...]
    from_file: bool  # advice is in the command line's options for a file, and in Python for a data frame
    log: Log
    logged: dict[tuple[str, str], Logged] = field(default_factory=dict)  # by name and site
    series: dict[tuple[str, str], dict[Any, pd.Series]] = field(default_factory=dict)  # and then by step

    def run(self) -> None:
        for (name, site), logged in self.logged.items():
            screen = Screen(self, name, site, logged)
            screen.single_readings()
            if (name, site) in self.series:
                screen.course()

    def beside(self, name: str, site: str) -> tuple[Step, pd.Series, pd.Series] | None:
        """The finest step that an instrument shares with the other side, its own series, and the other side's mean."""
        others = [
            by_step
            for (other, other_site), by_step in self.series.items()
            if (other in self.references) != (name in self.references)
            and (site == other_site or "" in (site, other_site))
        ]
        for step, own in self.series.get((name, site), {}).items():
            found = [by_step[step] for by_step in others if step in by_step]
            if len(found) == 1 and (found[0].index.is_unique or found[0].index.equals(own.index)):
                return step, own, found[0]
            if found:
                return step, own, pd.concat(found).groupby(level=0).mean()
        return None

    def shifts(self) -> list[Shift]:
        """Where a sensor's clock seems off."""
        found = []
        for name, site in self.series:
            is_late_anyway = self.log.running.keys() & {name, f"{name} at {site}", *self.references[:1]}
            if name in self.references or is_late_anyway or not (beside := self.beside(name, site)):
                continue
            step, own, reference = beside
            if step and own.index.is_unique and (shift := find_shift(reference, own, step)):
                found.append(replace(shift, site=site))
        return found


@dataclass(frozen=True)
class Screen:
    """Looks at one instrument."""

    every: Screening
    column: str
    site: str
    logged: Logged

    @property
    def name(self) -> str:
        return f"{self.column} at {self.site}" if self.site else self.column

    @cached_property
    def _beside(self) -> tuple[Step, pd.Series, pd.Series] | None:
        """As `Screening.beside`, with both series at this instrument's times."""
        found = self.every.beside(self.column, self.site)
        if found is None:
            return None
        step, own, partner = found
        return step, own, partner.reindex(own.index)

    def _needs_warning(self, times: pd.Index, least_height: float = np.inf) -> bool:
        """Not for readings on days without pairs, nor for a peak that the other side saw at this height or more."""
        if self._beside is None:
            return True
        step, own, partner = self._beside
        on_those_days = same_period(own.index, times, step and DAY)  # whose means the readings may enter
        if not (own[on_those_days].notna().any() and partner[on_those_days].notna().any()):
            return False
        rows = same_period(own.index, times, step) & own.notna().to_numpy() & partner.notna().to_numpy()
        if not rows.any():
            return True
        needed = np.maximum(least_height, 0.2 * _heights(own.to_numpy())[rows])
        return bool(np.mean(_heights(partner.to_numpy())[rows] > needed) < 0.8)

    def single_readings(self) -> None:
        values, pollutant, factor = self.logged.values.to_numpy(), self.logged.pollutant, self.logged.factor
        low, high = possible_range(pollutant)
        for word, bound, beyond in (("below", low, values < low), ("above", high, values > high)):
            if beyond.any():  # and so they are part of the series, or they would have been left out
                what = f"{word} {bound / factor:.4g}, outside the range possible in ambient air"
                self._report_values("impossible", beyond, what, f"{word}:{bound / factor:.4g}")
        for value, kind in _suspect_extremes(values[(values >= low) & (values <= high)], factor):
            code = f"{value / factor:.10g}"
            why = "the top of its range" if kind == "saturated" else "which looks like an error code"
            if pollutant or kind == "error code":
                self._report_values(kind, values == value, f"of exactly {code}, {why}", code)

    def _report_values(self, kind: str, found: Array, what: str, code: str) -> None:
        times = self.logged.values.index[found]
        if not self._needs_warning(times, 1 if kind == "error code" else np.inf):
            return
        first, last = self._when(times.min()), self._when(times.max())
        when = f"at {first}" if len(times) == 1 else f"from {first} to {last}"
        remedy = f"give {option(missing=code)}" if self.every.from_file else "set them to NaN"
        count = plural(len(times), "reading")
        self._warn(f"has {count} {what}, {when}. Such readings are kept. To leave them out, {remedy}")
        spans = [(time, time) for time in times[:: max(1, len(times) // MOST_MARKS)]]
        self.every.log.suspects.append(Suspect(self.name, kind, times, spans, self.column, self.site))

    def course(self) -> None:
        """Look at the hourly or longer values, at their finest step."""
        step, series = next(iter(self.every.series[self.column, self.site].items()))
        partner = self._beside[2] if self._beside and self._beside[0] == step else series * np.nan
        present = series.notna().to_numpy()
        known, others = series[present], partner.to_numpy()[present]
        values, times = known.to_numpy(), known.index
        if len(values) < 6 or np.ptp(values) == 0:  # an instrument that never moves is not judged at all
            return
        runs = [(a, b) for a, b in _frozen_runs(values, others, step) if self._needs_warning(times[a : b + 1])]
        self._report_runs("frozen", runs, known, step)
        named = [one.times for one in self.every.log.suspects if one.instrument == self.name]
        spikes = [
            (row, row)
            for row in _lone_spikes(values)
            if self._beside
            and self._needs_warning(times[[row]], least_height=0)
            and not any(same_period(times[[row]], earlier, step).any() for earlier in named)
        ]
        self._report_runs("spike", spikes, known, step)
        if step == HOUR:
            self._check_for_running_mean(series, partner)

    def _check_for_running_mean(self, series: pd.Series, partner: pd.Series) -> None:
        running = self.every.log.running
        evidence = "the header of its column says so"
        if hours := _running_mean_hours(series, partner):
            running[self.name] = "running daily mean" if hours == 24 else "running mean"
            evidence = f"it follows the other instrument's {hours}-hour mean much better than its hourly values"
        if kind := running.get(self.name):
            self._warn(f"is a {kind}: {evidence}. Such means react late. Export plain hourly means instead.")

    def _report_runs(self, kind: str, runs: list[tuple[int, int]], series: pd.Series, step: Step) -> None:
        """Each run is the first and last position of some suspect readings."""
        if not runs:
            return
        times, values = series.index, series.to_numpy()
        spans = [(times[first], times[last]) for first, last in runs]
        rows = np.concatenate([np.arange(first, last + 1) for first, last in runs])
        self.every.log.suspects.append(Suspect(self.name, kind, times[rows], spans, self.column, self.site, step or 0))
        longest = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:5])
        if kind == "spike":
            peaks = listing(f"{values[row]:.4g} at {self._when(times[row])}" for row, _ in longest)
            spikes = "a lone spike" if len(runs) == 1 else "lone spikes"
            text = f"has {spikes}, which no other instrument confirms: {peaks}"
        else:
            parts = [f"at {values[a]:.6g} from {self._when(times[a])} to {self._when(times[b])}" for a, b in longest]
            parts += [f"and in {plural(len(runs) - 5, 'shorter period')}"] if len(runs) > 5 else []
            text = f"is frozen {'; '.join(parts)}"
        remedy = "remove those rows"
        if step is not None:
            form, tail = ("%Y-%m-%d", 0) if step >= DAY else ("%Y-%m-%dT%H:%M", step - 60)
            ranges = [f"{self._when(times[a], form)}/{self._when(times[b], form, tail)}" for a, b in longest]
            remedy = f"give {option(exclude=ranges)}"
        self._warn(f"{text}. Such readings are kept. To leave them out, {remedy}")

    def _when(self, label: Any, form: str = "%Y-%m-%d %H:%M", seconds_later: float = 0) -> str:
        if isinstance(label, pd.Timestamp):
            return f"{label + pd.Timedelta(seconds=self.logged.day_start + seconds_later):{form}}"
        return f"data row {label + 1}"

    def _warn(self, text: str) -> None:
        is_reference = self.column in self.every.references
        self.every.log.fault(f"The reference {self.name} {text}" if is_reference else f"{self.name} {text}")


def same_period(index: pd.Index, times: pd.Index, step: Step) -> Array:
    """Which rows lie in the same period as any of the `times`."""
    if step is None:
        return index.isin(times)
    length = pd.Timedelta(seconds=step)
    return index.tz_localize(None).floor(length).isin(times.tz_localize(None).floor(length))


def _heights(values: Array) -> Array:
    """Each value's distance from the median, in units of the distance that 95 % of them stay within."""
    distances = np.abs(values - np.nanmedian(values))
    return distances / (np.nanquantile(distances, 0.95, method="lower") or np.inf)


def _lone_spikes(values: Array) -> list[int]:
    """The positions of values that are far above their neighbours, and twice as far out as any ordinary peak."""
    if len(values) < 20:
        return []
    heights = _heights(values)
    neighbours = np.maximum(np.r_[0, heights[:-1]], np.r_[heights[1:], 0])
    is_lone = (heights > SPIKE) & (heights > 4 * neighbours)
    return np.flatnonzero(is_lone & (heights > 2 * heights[~is_lone].max())).tolist()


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
    """The window whose running mean of the partner fits far better than its own hours, shifted or not."""
    if min(series.count(), partner.count()) <= 20 or not series.index.is_unique:
        return None
    if not series.diff().abs().mean() * partner.std() < 0.7 * partner.diff().abs().mean() * series.std():
        return None  # it is not much smoother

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
    shift = find_shift(partner, series, HOUR)
    by_a_shift = 1 - shift.after**2 if shift else 1
    return best if left[best] < min(0.3 * unexplained(partner), 0.5 * by_a_shift) else None
