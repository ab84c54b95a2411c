"""Join the instruments into one table: on time at a common period, or row by row."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, UNAVERAGED, WEATHER, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.common.units import SIGNALS
from reu_lib.display import listing, option, plural
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.collocation import averaging_note
from reu_lib.measurements.screening import Logged, Screening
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
    screening: Screening  # gets each series at each period that it passes through
    zones: dict[str, Zone] = field(default_factory=dict)  # in which each instrument was read
    zone: Zone = None
    day_start: float = 0  # seconds after midnight
    logged_for: float = 0  # as in `Collocation`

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
            self._keep_for_screening(instrument, instrument.values, "", 0)
            self.screening.series |= {(name, ""): {None: instrument.values[name]} for name in instrument.units}
        frames = [pd.concat([instrument.values, instrument.labels], axis=1) for instrument in instruments]
        return reduce(lambda left, right: left.join(right.drop(columns=left.columns, errors="ignore")), frames)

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
            finer = [timing for _, timing in timed if timing.step < period]
            self.logged_for = min((one.begin.max() - one.begin.min()).total_seconds() + one.step for one in finer)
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
        """The chosen values, moved so that their days begin at midnight, and their labels."""
        values, labels = self._on_clock(instrument, timing), instrument.labels
        day_start = pd.Timedelta(seconds=self.day_start)
        if day_start and timing.step < DAY:
            values = values.set_axis(values.index - day_start)
        if not self.selection:
            return values, labels
        selection = replace(self.selection, day_start=day_start)
        values, kept = selection.apply(values, timing.step, instrument.name, self.log)
        return values, labels[kept]

    def _on_clock(self, instrument: Readings, timing: Timing) -> pd.DataFrame:
        flag = option("reference_timezone" if set(self.references) & set(instrument.values) else "timezone")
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

    def _keep_for_screening(self, instrument: Readings, values: pd.DataFrame, site: str, day_start: float) -> None:
        for name in values:
            if name in instrument.units or not name.startswith(WEATHER):
                is_concentration = name in instrument.units and instrument.units[name] not in SIGNALS
                pollutant, factor = self.pollutant if is_concentration else None, instrument.factors.get(name, 1.0)
                self.screening.logged[name, site] = Logged(values[name], pollutant, factor, day_start)

    def _means(self, instrument: Readings, timing: Timing, period: float) -> pd.DataFrame:
        self.zones |= dict.fromkeys(instrument.units, timing.zone)
        values, labels = self._selected(instrument, timing)
        keys, parts = list(labels), []
        log = Log() if self.how.period == UNAVERAGED else self.log  # then the means serve only to find faults
        groups = values.groupby([labels[key].to_numpy() for key in keys], sort=False) if keys else [((), values)]
        for group, logged in groups:
            site, step, rows = ", ".join(group), timing.step, logged
            self._keep_for_screening(instrument, logged, site, self.day_start if step < DAY else 0)
            for wanted in sorted({max(step, HOUR), period}):
                rows = average(rows, step, wanted, self.how, self.sensors, instrument.units, log)
                step = wanted
                for name in instrument.units:
                    self.screening.series.setdefault((name, site), {})[step] = rows[name].sort_index()
            kept = logged if self.how.period == UNAVERAGED else rows
            parts.append(kept.rename_axis(TIME).reset_index().assign(**dict(zip(keys, group, strict=True))))
        return pd.concat(parts)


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
            advice = f"If an instrument pauses between readings by design, require less data: {option(completeness=10)}"
        spans = f"{span(references[0])}; {span(sensors[0])}"
        raise InputError(f"There are no pairs, because the series do not overlap in time: {spans}. {advice}")
