"""The one path from raw data to an aligned table: select, screen, correct, average and align, in that order."""

import math
from dataclasses import replace
from functools import reduce

import pandas as pd

from reu_lib.common.constants import HOUR, UNAVERAGED, WEATHER, describe_step
from reu_lib.common.data_log import Log
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average, averaging_note
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.corrected_readings import correct
from reu_lib.measurements.instruments import with_sites_as_sensors
from reu_lib.measurements.raw import Correction, Part, RawData, Treatment
from reu_lib.measurements.selecting import Screened, common_step, means_of, select_and_screen

AS_LOGGED = 0  # in place of the seconds of a period
TIME = "\0time"  # the key of a join, which no column of a file can be called
CHECK_THE_CLOCKS = "Check the time zones, and whether time stamps mark the start or the end."


def derive(raw: RawData, treatment: Treatment) -> Collocation:
    data = raw.remembered(treatment, lambda: _derived(raw, treatment))
    return replace(data.with_own_log(), raw=raw, treatment=treatment)


def _derived(raw: RawData, treatment: Treatment) -> Collocation:
    how, correction = treatment.averaging, treatment.correction
    corrected_at = _step_of_correction(raw, correction) if correction else AS_LOGGED
    period = _period(raw, how, corrected_at)

    screened = _screened(raw, treatment)
    is_hourly = bool(corrected_at if correction else period)
    parts = screened.hourly if is_hourly else screened.logged
    log = raw.about.log + screened.log + (screened.losses if is_hourly else Log()) + screened.faults
    data = replace(raw.about, log=log, completeness=how.completeness)
    _note_finer_steps(data, screened.logged, corrected_at or period, how)

    if correction:
        data, parts = _corrected(data, parts, screened.weather, correction, corrected_at, how)
    if treatment.sites_as_sensors:
        shortest = common_step(parts, data.instruments) if period else AS_LOGGED
        data = with_sites_as_sensors(_aligned(data, parts, shortest, how))
        parts = [Part("the table", data.frame, data.step)]
    if correction:
        _note_finer_steps(data, parts, period, how)
    data = _with_weather(_aligned(data, parts, period, how), screened.weather)
    if how.running and period == HOUR:
        data = _running_means(data, how)

    spans = [part for part in screened.logged if part.step and part.step < period]
    data = replace(data, logged_for=min(map(_seconds_covered, spans), default=data.logged_for))
    return data.renamed(treatment.names, treatment.site_names) if treatment.names or treatment.site_names else data


def _screened(raw: RawData, treatment: Treatment) -> Screened:
    def with_advice_on_clocks() -> Screened:
        screened = select_and_screen(raw, treatment)
        for shift in screened.shifts:
            advice = raw.clock_advice(shift, treatment) if raw.clock_advice else CHECK_THE_CLOCKS
            screened.faults.fault(f"{shift} {advice}")
        return screened

    key = (treatment.choices, treatment.drop_suspects, treatment.averaging.completeness)
    return raw.remembered(key, with_advice_on_clocks)


def _step_of_correction(raw: RawData, correction: Correction) -> int:
    """The calibration's own period, unless a shorter one was asked for or the sensors have only longer ones."""
    asked, step = Averaging(correction.period).seconds, raw.parts[0].step
    if step is None or correction.period == UNAVERAGED:
        return AS_LOGGED
    usual = HOUR if raw.from_files or asked else AS_LOGGED
    fitted = round(pd.Timedelta(correction.saved.period).total_seconds()) if correction.saved.period else usual
    period = math.gcd(fitted, asked)
    if raw.from_files and not correction.judged:  # whose corrected readings are written by the hour at least
        period = max(period, HOUR)
    if period < HOUR or (period <= step and not raw.from_files):
        return AS_LOGGED
    return math.lcm(period, common_step(list(raw.parts), correction.sensors))


def _period(raw: RawData, how: Averaging, corrected_at: int) -> int:
    """The seconds of a row of the table."""
    if raw.parts[0].step is None or how.period == UNAVERAGED:
        return AS_LOGGED
    if not (how.period or raw.from_files):
        return corrected_at
    common = math.lcm(common_step(list(raw.parts), raw.about.instruments), corrected_at or HOUR)
    period = common if how.running and common == HOUR else how.seconds or common
    if period % common:
        who = "One file has only" if raw.from_files else "The data have"
        raise InputError(f"{who} one value per {describe_step(common)}, so {how.period} means cannot be calculated.")
    return period


def _steps_of_instruments(data: Collocation, parts: list[Part]) -> list[float]:
    return [part.step for part in parts if part.step and part.holds_any(data.instruments)]


def _note_finer_steps(data: Collocation, parts: list[Part], period: int, how: Averaging) -> None:
    steps = _steps_of_instruments(data, parts)
    if not steps and how.period:
        data.log.assume(f"The rows have no time stamps, so they are assumed to be {how.period} means.")
    if any(step < period for step in steps):
        data.log.assume(averaging_note(period, how, data.day_zone))


def _seconds_covered(part: Part) -> float:
    return (part.values.index.max() - part.values.index.min()).total_seconds() + (part.step or 0)


def _corrected(
    data: Collocation, parts: list[Part], weather: Part | None, correction: Correction, period: int, how: Averaging
) -> tuple[Collocation, list[Part]]:
    """The sensors' parts become one corrected part. The others give only their weather, and stay as they are."""
    sensors = correction.sensors
    others = [part for part in parts if not part.holds_any(sensors)]
    own_columns = [name for part in parts if part.holds_any(sensors) for name in part.values]
    kept = replace(how, reject_below=-math.inf)  # low values are rejected once they are corrected
    beside_a_sensor = tuple(name for name in data.references if name in own_columns)
    table = _aligned(replace(data, references=beside_a_sensor, sensors=sensors), parts, period, kept)
    corrected, readings = correct(_with_weather(table, weather), correction.saved, correction.use, correction.judged)
    columns = list(dict.fromkeys([*own_columns, *data.labels.values()]))
    frame = table.frame[columns].assign(**{name: corrected.frame[name] for name in sensors})
    data = replace(data, signals={}, calibration=correction.saved, corrected_readings=readings)
    return data, [*others, Part("the corrected readings", frame, table.step)]


def _aligned(data: Collocation, parts: list[Part], period: int, how: Averaging) -> Collocation:
    """The means of all parts side by side. A part that holds no instrument is left out if its step is too long."""
    steps = _steps_of_instruments(data, parts)
    longest = period or max([HOUR, *steps])
    usable = [part for part in parts if part.step in steps or longest % part.shortest_mean == 0]
    means = [means_of(part, period, how, data).values for part in usable]
    if period > HOUR and len(means) > 1:  # such means have no zone, but a file that was logged at this step has one
        means = [values.tz_localize(None) for values in means]
    frame = reduce(_joined, means)
    if len(usable) > 1 and (labels := list(data.labels.values())):
        frame = frame.dropna(subset=labels)[[*frame.columns.drop(labels), *labels]]
    return replace(data, frame=frame.sort_index(kind="stable"), step=period or min(steps, default=None))


def _joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """By time, and by the site and the campaign where both have them."""
    if left.columns.intersection(right.columns).empty:
        return left.join(right, how="outer")
    both = [table.rename_axis(TIME).reset_index() for table in (left, right)]
    return both[0].merge(both[1], how="outer").set_index(TIME).rename_axis(left.index.name)


def _with_weather(data: Collocation, weather: Part | None) -> Collocation:
    """A weather file's values replace the sensors' own. The mean of those is for whoever asks for no one sensor."""
    frame, step = data.frame.copy(deep=False), max(data.step or 0, HOUR)
    for name in (*WEATHER, *data.covariates):
        copies = [column for (_, quantity), column in data.own_columns.items() if quantity == name and column in frame]
        if copies and name not in frame:
            frame[name] = frame[list(dict.fromkeys(copies))].mean(axis=1)  # sensors may share a column
    if weather is None or weather.values.empty or step % weather.shortest_mean:
        return replace(data, frame=frame)
    how = Averaging(completeness=data.completeness)
    means = average(weather.values, weather.step or HOUR, step, how, (), (), data.log)
    wall = frame.index.tz_localize(None)
    hours = wall.floor("h")
    if means.index.tz is not None:  # the zone is kept, so that the autumn's two 02:00 stay apart
        hours = frame.index - (wall - hours)
    frame[list(means)] = means[~means.index.duplicated()].reindex(hours).to_numpy()
    owners = {key: column for key, column in data.own_columns.items() if key[1] not in means}
    return replace(data, frame=frame, own_columns=owners, independent_weather="humidity" in means)


def _running_means(hourly: Collocation, how: Averaging) -> Collocation:
    """They are renewed each hour, and each belongs to the last hour that it holds."""
    hours = how.seconds // HOUR
    needed = max(1, math.ceil(how.needed(how.seconds) / HOUR - 1e-9))

    def means(rows: pd.DataFrame) -> pd.DataFrame:
        values = rows[list(hourly.instruments)].groupby(level=0).mean().asfreq("h")
        return values.rolling(hours, min_periods=needed).mean().dropna(how="all")

    frame = Part("the table", hourly.frame, HOUR).means_by_site(hourly, means)
    return replace(hourly, frame=frame.sort_index(kind="stable"), overlap=hours)
