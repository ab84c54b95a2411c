"""Join the instruments into one table: on time at a common period, or row by row."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.clocks import Shift, find_shift
from reu_lib.measurements.collocation import averaging_note, screen_series
from reu_lib.measurements.screening import Screen
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.instrument import Readings
from reu_lib.reader.labels import SIGNALS
from reu_lib.reader.time_zones import Timing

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
    # Each instrument's series at each period that it passed through, by period and site.
    series: dict[tuple[float, str], dict[str, pd.Series]] = field(default_factory=dict)
    zone: datetime.tzinfo | None = None
    day_start: float = 0  # seconds after midnight

    def rows(self, instruments: list[Readings]) -> pd.DataFrame:
        untimed = [instrument.name for instrument in instruments if instrument.timing is None]
        if len(untimed) < len(instruments):
            raise InputError(
                f"No time column was found in {untimed[0]}, so it cannot be aligned with the other file. Write its"
                " times as 2024-01-31 13:00, in a column called time."
            )
        if len({len(instrument.values) for instrument in instruments}) > 1:
            lengths = ", ".join(f"{instrument.name} has {len(instrument.values)}" for instrument in instruments)
            raise InputError(
                f"Files without time stamps are paired row by row, but their lengths are unequal: {lengths} rows. Add"
                " time stamps."
            )
        if self.selection:
            self.selection.keeps(instruments[0].values.index, None)
        note = self.log.warn if len(untimed) > 1 else self.log.assume
        note(f"No time column in {', '.join(untimed)}: the rows are taken as already paired, and in order of time.")
        if self.how.period:
            self.log.assume(f"The rows have no time stamps and are taken as {self.how.period} means already.")
        for instrument in instruments:
            self._screen_values(instrument, instrument.values)
        frames = [pd.concat([instrument.values, instrument.labels], axis=1) for instrument in instruments]
        frame = _combine(frames, lambda left, right: left.join(right.drop(columns=left.columns, errors="ignore")))
        series = {name: frame[name] for name in (*self.references, *self.sensors)}
        screen_series(series, self.references, None, "", True, self.log)
        return frame

    def times(self, instruments: list[Readings]) -> tuple[pd.DataFrame, float]:
        timed = [(instrument, instrument.timing) for instrument in instruments if instrument.timing]
        steps = [timing.step for instrument, timing in timed if instrument.units]
        common = int(np.lcm.reduce([int(max(step, HOUR)) for step in steps]))
        period = self.how.seconds or common
        if period % common:
            raise InputError(
                f"The coarsest file has one value per {describe_step(max(steps))}, from which {self.how.period} means"
                " cannot be made."
            )
        timed = [(instrument, timing) for instrument, timing in timed if period % max(timing.step, HOUR) == 0]
        # Days are those of the daily file if there is one, else the reference's.
        leaders = sorted((timing for _, timing in timed), key=lambda timing: timing.step != DAY)
        zone = next((timing.zone for timing in leaders if timing.zone), None)
        zoned = any(timing.zone and timing.step < DAY for timing in leaders)
        day_start = pd.Timedelta(seconds=leaders[0].day_start if leaders[-1].step < DAY else 0)
        self.zone, self.day_start = zone if zoned else None, day_start.total_seconds()
        if day_start:
            self.log.warn(
                f"The daily values are stamped at {day_start.seconds // HOUR:02}:00, so the other data were averaged"
                " from that hour to the same hour next day. If they are calendar days, remove the time of day."
            )
        frames = []
        for instrument, timing in timed:
            values, labels = self._on_clock(instrument, timing, zone if zoned else None), instrument.labels
            by_day = values.set_axis(values.index - day_start) if day_start and timing.step < DAY else values
            if self.selection:
                selection = replace(self.selection, day_start=day_start)
                by_day, kept = selection.apply(by_day, timing.step, instrument.name, self.log)
                values, labels = values[kept] if day_start else by_day, labels[kept]
            self._screen_values(instrument, values)
            values = by_day
            frames.append(self._means(instrument, values, labels, timing.step, period))
        if min(steps) < period:
            self.log.assume(averaging_note(period, self.how, zone))
        frame = _combine(
            frames,
            lambda left, right: left.merge(right, how="outer", on=list(left.columns.intersection(right.columns))),
        )
        frame = (
            frame.dropna(subset=frame.columns.intersection(["site", "campaign"])).set_index(TIME).rename_axis("time")
        )
        if self.sensors and self.references:
            _require_overlap(frame, self.references, self.sensors, period)
        return frame.sort_index(kind="stable"), period

    def _on_clock(self, instrument: Readings, timing: Timing, zone: datetime.tzinfo | None) -> pd.DataFrame:
        flag = "--reference-timezone" if set(self.references) & set(instrument.values) else "--timezone"
        if timing.step >= DAY:
            if timing.zone is None and str(zone) == "UTC":
                self.log.warn(
                    f"{instrument.name} states no time zone, so its days were taken as those of UTC. If they are local"
                    f" days, give their zone with {flag}."
                )
            return instrument.values
        if timing.zone is None and zone is None:
            self.log.assume("no time zone is stated; all files are taken to share one clock.", about=instrument.name)
            return instrument.values.tz_localize(None)
        if timing.zone is None:
            self.log.warn(f"{instrument.name} states no time zone and was taken as UTC. If that is wrong, give {flag}.")
        return instrument.values.tz_convert(zone)

    def _screen_values(self, instrument: Readings, values: pd.DataFrame) -> None:
        for name in values:
            screen, readings = Screen(name, name in self.references, True, self.log), values[name].to_numpy()
            if name in instrument.factors and instrument.units[name] not in SIGNALS.values():
                screen.values(readings, values.index, self.pollutant, instrument.factors[name])
            elif not name.startswith(("humidity", "temperature")):
                screen.codes(readings, values.index)

    def _means(
        self, instrument: Readings, values: pd.DataFrame, labels: pd.DataFrame, step: float, period: float
    ) -> pd.DataFrame:
        keys, parts = list(labels), []
        for group, rows in (
            values.groupby([labels[key].to_numpy() for key in keys], sort=False) if keys else [((), values)]
        ):
            named = dict(zip(keys, group, strict=True))
            own = step
            for wanted in sorted({max(step, HOUR), period}):
                rows, own = average(rows, own, wanted, self.how, self.sensors, instrument.units, self.log), wanted
                kept = self.series.setdefault((wanted, ", ".join(group)), {})
                kept |= {name: rows[name].sort_index() for name in instrument.units}
            parts.append(rows.rename_axis(TIME).reset_index().assign(**named))
        return pd.concat(parts)

    def screen(self, partners: Sequence[tuple[str, ...]] | None = None) -> None:
        """Look at each series at its finest period. `partners` pairs each of many references with its own sensor."""
        done: set[tuple[str, str]] = set()
        for (step, site), series in sorted(self.series.items()):
            fresh = {name: own for name, own in series.items() if (name, site) not in done}
            done |= {(name, site) for name in fresh}
            for names in partners or [tuple(fresh)]:
                own = {name: fresh[name] for name in names if name in fresh}
                screen_series(own, self.references, step, site, True, self.log)

    def shifts(self, partners: list[tuple[str, str]] | None = None) -> list[tuple[Shift, float]]:
        """Where a sensor's clock seems off, with the finest period that it shares with the reference."""
        found, done = [], set()
        for (step, site), series in sorted(self.series.items()):
            for reference, sensor in partners or list(product(self.references[:1], self.sensors)):
                if (
                    reference in series
                    and sensor in series
                    and (sensor, site) not in done
                    and sensor not in self.log.running
                    and reference not in self.log.running
                ):
                    done.add((sensor, site))
                    named = series[sensor].rename(f"{sensor} at {site}" if site else sensor)
                    if shift := find_shift(series[reference], named, step):
                        found.append((shift, step))
        return found


def _combine(frames: list[pd.DataFrame], join: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    joined = frames[0]
    for frame in frames[1:]:
        joined = join(joined, frame)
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
        advice = "Check the files and their dates."
        if frame[[references[0], sensors[0]]].count().min() == 0:
            advice = "If an instrument rests between readings by design, lower the demand, as in --completeness 10"
        raise InputError(
            f"No pairs: the series do not overlap in time. {span(references[0])}; {span(sensors[0])}. {advice}"
        )
