"""Join the instruments into one table: on time at a common period, or row by row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, UNAVERAGED, WEATHER, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.common.units import SIGNALS
from reu_lib.display import listing, plural
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.collocation import averaging_note
from reu_lib.measurements.screening import Screen, Shift, find_shift, screen_series
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.instrument import Readings
from reu_lib.reader.roles import LABELS
from reu_lib.reader.time_zones import Timing, Zone

TIME = "\0time"  # the join's key, which no column of a file can be called


@dataclass
class Join:
    """What is asked of a join, and what it finds on the way."""

    references: tuple[str, ...]
    sensors: tuple[str, ...]
    pollutant: Pollutant
    how: Averaging
    selection: Selection
    log: Log
    partners: Sequence[tuple[str, ...]]  # each reference with its own sensor, if they come in pairs
    # Each instrument's series at each period that it passed through, by period and site.
    series: dict[tuple[float, str], dict[str, pd.Series]] = field(default_factory=dict)
    zones: dict[str, Zone] = field(default_factory=dict)  # in which each instrument was read
    zone: Zone = None
    day_start: float = 0  # seconds after midnight

    def by_row(self, instruments: list[Readings]) -> pd.DataFrame:
        untimed = [instrument.name for instrument in instruments if instrument.timing is None]
        if len(untimed) < len(instruments):
            raise InputError(
                f"No time column was found in {untimed[0]}, so it cannot be aligned with the other file. Write its"
                " time stamps as 2024-01-31 13:00, in a column named time."
            )
        if len({len(instrument.values) for instrument in instruments}) > 1:
            lengths = listing(f"{one.name} has {plural(len(one.values), 'row')}" for one in instruments)
            raise InputError(
                f"Files without time stamps are paired row by row, but their lengths are unequal: {lengths}."
                " Add time stamps."
            )
        if self.selection:
            self.selection.keeps(instruments[0].values.index, None)
        note = self.log.warn if len(untimed) > 1 else self.log.assume
        note(f"There is no time column in {listing(untimed)}, so the rows are assumed to be paired and in time order.")
        if self.how.period:
            self.log.assume(f"The rows have no time stamps and are assumed to be {self.how.period} means.")
        for instrument in instruments:
            self._screen_values(instrument, instrument.values)
        frames = [pd.concat([instrument.values, instrument.labels], axis=1) for instrument in instruments]
        frame = reduce(lambda left, right: left.join(right.drop(columns=left.columns, errors="ignore")), frames)
        series = {name: frame[name] for name in self.references + self.sensors}
        screen_series(series, self.references, None, "", True, self.log)
        return frame

    def by_time(self, instruments: list[Readings]) -> tuple[pd.DataFrame, float]:
        timed = [(instrument, instrument.timing) for instrument in instruments if instrument.timing]
        steps = [timing.step for instrument, timing in timed if instrument.units]
        common = int(np.lcm.reduce([int(max(step, HOUR)) for step in steps]))
        period: float = self.how.seconds or common
        if period % common:
            raise InputError(
                f"One file has only one value per {describe_step(max(steps))}, so {self.how.period} means cannot be"
                " calculated."
            )
        timed = [(instrument, timing) for instrument, timing in timed if period % max(timing.step, HOUR) == 0]
        zone_of_days = self._choose_days([timing for _, timing in timed])
        frames = [self._means(instrument, timing, period) for instrument, timing in timed]
        if self.how.period == UNAVERAGED:
            period = min(steps)
        if min(steps) < period:
            self.log.assume(averaging_note(period, self.how, zone_of_days))
        frame = reduce(lambda left, right: left.merge(right, how="outer"), frames)
        frame = frame.dropna(subset=frame.columns.intersection(LABELS)).set_index(TIME).rename_axis("time")
        if self.sensors and self.references:
            _require_overlap(frame, self.references, self.sensors, period)
        return frame.sort_index(kind="stable"), period

    def _choose_days(self, timings: list[Timing]) -> Zone:
        """Set the clock, and return the zone of the days: the daily file's if there is one, else the reference's."""
        leaders = sorted(timings, key=lambda timing: timing.step != DAY)
        zone = next((timing.zone for timing in leaders if timing.zone), None)
        if any(timing.zone and timing.step < DAY for timing in leaders):
            self.zone = zone
        self.day_start = leaders[0].day_start if leaders[-1].step < DAY else 0.0
        if self.day_start:
            self.log.warn(
                f"The daily values have time stamps at {self.day_start % DAY / HOUR:02.0f}:00, so the other data were"
                " averaged over days that begin at that hour. If they are calendar days, remove the time of day."
            )
        return zone

    def _selected(self, instrument: Readings, timing: Timing) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The chosen values, screened and then moved so that their days begin at midnight, and their labels."""
        values, labels = self._on_clock(instrument, timing), instrument.labels
        day_start = pd.Timedelta(seconds=self.day_start)
        by_day = values.set_axis(values.index - day_start) if day_start and timing.step < DAY else values
        if self.selection:
            selection = replace(self.selection, day_start=day_start)
            by_day, kept = selection.apply(by_day, timing.step, instrument.name, self.log)
            values = values[kept] if day_start else by_day
            labels = labels[kept]
        self._screen_values(instrument, values)
        return by_day, labels

    def _on_clock(self, instrument: Readings, timing: Timing) -> pd.DataFrame:
        flag = "--reference-timezone" if set(self.references) & set(instrument.values) else "--timezone"
        if timing.step >= DAY:
            if timing.zone is None and str(self.zone) == "UTC":
                self.log.warn(
                    f"{instrument.name} states no time zone, so its days were assumed to be UTC days. If they are"
                    f" local days, give their time zone with {flag}."
                )
            return instrument.values
        if timing.zone is None and self.zone is None:
            self.log.assume("no time zone is stated, so all files are assumed to share one.", about=instrument.name)
            return instrument.values.tz_localize(None)
        if timing.zone is None:
            self.log.warn(f"{instrument.name} states no time zone, so UTC was assumed. If that is wrong, give {flag}.")
        return instrument.values.tz_convert(self.zone)

    def _screen_values(self, instrument: Readings, values: pd.DataFrame) -> None:
        for name in values:
            screen, readings = Screen(name, name in self.references, True, self.log), values[name].to_numpy()
            if name in instrument.factors and instrument.units[name] not in SIGNALS:
                screen.values(readings, values.index, self.pollutant, instrument.factors[name])
            elif not name.startswith(WEATHER):
                screen.values(readings, values.index, None)

    def _means(self, instrument: Readings, timing: Timing, period: float) -> pd.DataFrame:
        self.zones |= dict.fromkeys(instrument.units, timing.zone)
        values, labels = self._selected(instrument, timing)
        keys, parts = list(labels), []
        is_kept_as_logged = self.how.period == UNAVERAGED
        groups = values.groupby([labels[key].to_numpy() for key in keys], sort=False) if keys else [((), values)]
        for group, rows in groups:
            named = dict(zip(keys, group, strict=True))
            step, logged = timing.step, rows
            for wanted in sorted({max(step, HOUR), period}):
                rows = average(rows, step, wanted, self.how, self.sensors, instrument.units, self.log)
                step = wanted
                kept = self.series.setdefault((wanted, ", ".join(group)), {})
                kept |= {name: rows[name].sort_index() for name in instrument.units}
            parts.append((logged if is_kept_as_logged else rows).rename_axis(TIME).reset_index().assign(**named))
        return pd.concat(parts)

    def screen(self) -> None:
        """Look at each series at its finest period."""
        done: set[tuple[str, str]] = set()
        for (step, site), series in sorted(self.series.items()):
            fresh = {name: own for name, own in series.items() if (name, site) not in done}
            done |= {(name, site) for name in fresh}
            for names in self.partners or [tuple(fresh)]:
                own = {name: fresh[name] for name in names if name in fresh}
                screen_series(own, self.references, step, site, True, self.log)

    def shifts(self) -> list[Shift]:
        """Where a sensor's clock seems off, at the finest period that it shares with the reference."""
        found: dict[tuple[str, str], Shift | None] = {}
        for (step, site), series in sorted(self.series.items()):
            usable = series.keys() - self.log.running
            for reference, sensor in self.partners or product(self.references[:1], self.sensors):
                if {reference, sensor} <= usable and (sensor, site) not in found:
                    found[sensor, site] = find_shift(series[reference], series[sensor], step)
        return [replace(shift, site=site) for (_, site), shift in found.items() if shift]


def _require_overlap(frame: pd.DataFrame, references: tuple[str, ...], sensors: tuple[str, ...], period: float) -> None:
    def span(name: str) -> str:
        times = frame[name].dropna().index
        if not len(times):
            return f"{name} has no {describe_step(period)} mean with enough data"
        return f"{name} runs from {times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}"

    present = frame[list(references)].notna().any(axis=1)
    if not (frame[list(sensors)].notna().any(axis=1) & present).any():
        advice = "Check the files and their dates."
        if frame[[references[0], sensors[0]]].count().min() == 0:
            advice = "If an instrument pauses between readings by design, require less data, as in --completeness 10"
        spans = f"{span(references[0])}; {span(sensors[0])}"
        raise InputError(f"There are no pairs, because the series do not overlap in time: {spans}. {advice}")
