"""Correct readings with a saved calibration, and say where it is used beyond what it was fitted on."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reu_lib.common.constants import CONCENTRATIONS, PERIODS, SYNTHETIC
from reu_lib.display import listing, period_words, plural
from reu_lib.errors import InputError, require_choice
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.calibration_file import Entry, Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.pairs import Array

POSSIBLE = {"humidity": (0, 110), "temperature": (-70, 80)}  # humidity sensors overshoot


@dataclass(frozen=True)
class Instrument:
    """One instrument: a sensor's column, and its rows if a column of sites tells several apart."""

    name: str
    sensor: str
    rows: Array
    column: str  # what the sensor is called in its file
    file: str = ""  # empty if the file holds several sites


def instruments_of(data: Collocation) -> Iterator[Instrument]:
    site = data.labels.get("site")
    for sensor in data.sensors:
        column, file = data.origins.get(sensor, (sensor, ""))
        if site is None:
            yield Instrument(sensor, sensor, np.ones(len(data.frame), dtype=bool), column, file)
            continue
        for label in sorted(data.frame[site].unique()):
            name = label if len(data.sensors) == 1 else f"{sensor} at {label}"
            yield Instrument(name, sensor, (data.frame[site] == label).to_numpy(), column)


def inputs_of(data: Collocation, instrument: Instrument, names: Sequence[str]) -> dict[str, Array]:
    """A unit's readings, with its own weather and covariates. Weather that cannot be is missing."""
    inputs = {name: data.own(instrument.sensor, name)[instrument.rows] for name in names if name != "reading"}
    for name in (name for name in POSSIBLE if name in inputs):
        values, (low, high) = inputs[name], POSSIBLE[name]
        if (impossible := (values < low) | (values > high)).any():
            data.log.warn(
                f"the {name} is outside {low} to {high} in {plural(int(impossible.sum()), 'row')} (first:"
                f" {values[impossible][0]:g}). These count as missing. It must be in {'%' if low == 0 else '°C'}.",
                about=instrument.name,
            )
            inputs[name] = np.where(impossible, np.nan, values)
        if name == "humidity" and np.isfinite(values).any() and 0 < np.nanmax(values) <= 1.1:
            data.log.warn(
                "the humidity never exceeds 1, so it was read as a fraction, not as percent.", about=instrument.name
            )
            inputs[name] = 100 * inputs[name]
    return {"reading": data.column(instrument.sensor)[instrument.rows]} | inputs


def must_rise(data: Collocation, signal: str | None) -> bool:
    """Whether the readings are concentrations of particles."""
    return not (signal or data.pollutant.per_ppb)


def how_to_give(weather: str, data: Collocation) -> str:
    naming = f"Name its column with --{weather}" if data.paths else f"Rename its column to {weather}"
    return f"{naming}, or give a weather file"


def _at_fitted_period(data: Collocation, saved: Saved) -> Collocation:
    """The data averaged as the calibration's were, unless a shorter period was asked for."""
    if saved.period not in PERIODS or data.step is None:
        return data
    periods = [Averaging(name) for name in (saved.period, data.asked_period) if name in PERIODS]
    shortest = min(periods, key=lambda how: how.seconds)
    return data.averaged(shortest) if shortest.seconds > data.step else data


def correct(
    data: Collocation, saved: Saved, use: str | None = None, *, judged: bool = True
) -> tuple[Collocation, pd.DataFrame]:
    """The data with corrected sensors, and a row for each reading: time, sensor, raw, corrected, outside.

    Readings that are to be `judged` should not be those of the fit.
    """
    if data.pollutant.key != saved.pollutant:
        raise InputError(f"The calibration is for {saved.pollutant}, but these data are {data.pollutant.key}.")
    if data.calibration is not None:
        raise InputError("These readings were corrected when they were loaded. Give the calibration only once.")
    data = _at_fitted_period(data.with_own_log(), saved)
    columns = {sensor: np.full(len(data.frame), np.nan) for sensor in data.sensors}
    tables = []
    for instrument in instruments_of(data):
        entry = _entry_for(instrument, data, saved, use)
        inputs = inputs_of(data, instrument, entry.correct.inputs)
        read = np.isfinite(inputs["reading"])
        _require_inputs(instrument, data, entry, inputs)
        corrected = entry.correct(inputs)
        columns[instrument.sensor][instrument.rows] = corrected
        outside = _outside(instrument, data, entry, inputs)
        _compare_circumstances(instrument, data, saved, entry)
        if judged and entry.model != "none":
            _warn_of_overlap(instrument, data, saved, entry, data.frame.index[instrument.rows][read])
        if lost := int((read & np.isnan(corrected)).sum()):
            needs = " or ".join(entry.correct.inputs[1:])
            data.log.warn(
                f"{plural(lost, 'reading')} could not be corrected, because the {needs} is missing.",
                about=instrument.name,
            )
        name = entry.name if use is None and _file_names(instrument.file, entry.name) else instrument.name
        table = {"time": data.frame.index[instrument.rows], "sensor": name, "raw": inputs["reading"]}
        tables.append(pd.DataFrame(table | {"corrected": corrected, "outside": outside})[read])
    corrected_data = replace(data, frame=data.frame.assign(**columns), signals={}, calibration=saved)
    return corrected_data, pd.concat(tables, ignore_index=True)


def _entry_for(instrument: Instrument, data: Collocation, saved: Saved, use: str | None) -> Entry:
    """The unit's own calibration, found by its name or its file's; failing that, the shared or the only one."""
    entries = {entry.name: entry for entry in saved.entries}
    same = [one for one in saved.sensors if _is_same_name(one.name, instrument.name)]
    same_column = [one for one in saved.sensors if instrument.column in one.columns]
    in_name = [one for one in same_column if _file_names(instrument.file, one.name)]
    if use is not None:
        require_choice("calibration", use, entries)
        entry = entries[use]
    elif instrument.name in entries:
        entry = entries[instrument.name]
    elif len(same) == 1 or len(in_name) == 1:
        entry = same[0] if len(same) == 1 else in_name[0]
    elif saved.shared or len(entries) == 1:
        entry = saved.shared or saved.sensors[0]
        data.log.warn(
            "no calibration has this name, so the "
            + ("shared one was used." if saved.shared else f"one for {entry.name} was used. Is it the same sensor?"),
            about=instrument.name,
        )
    else:
        raise InputError(f"There is no calibration for {instrument.name}, only for {listing(entries)}. Give --use.")
    data.log.assume(f"the calibration {entry.name} was used: {entry.correct}.", about=instrument.name)
    return entry


def _is_same_name(first: str, second: str) -> bool:
    """Numbers go by their value, since a spreadsheet turns 01 into 1, and pandas 1 into 1.0."""
    return len({re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", name) for name in (first, second)}) == 1


def _file_names(file: str, name: str) -> bool:
    """Whether a file is called after a unit. A short or numeric name could be chance, and must be all but the date."""
    undated = re.sub(r"(?<!\d)20\d\d([-_.]?\d\d?){0,2}(?!\d)", "", file).strip("-_. ")
    if len(name) < 3 or name.isdigit():
        return name in (file, undated)
    return bool(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", file))


def _require_inputs(instrument: Instrument, data: Collocation, entry: Entry, inputs: dict[str, Array]) -> None:
    column = instrument.column
    other = data.log.other_pollutant.get(instrument.sensor)
    takes_signal = entry.units["reading"] != data.pollutant.unit
    if other and not (takes_signal and column in entry.columns):  # a signal may be any cell's
        raise InputError(f"The calibration is for {data.pollutant.label}, but the file says that {column} is {other}.")
    found = data.signals.get(instrument.sensor, data.pollutant.unit)
    if (found != data.pollutant.unit) != takes_signal and data.source:
        raise InputError(f"The calibration needs readings in {entry.units['reading']}, but {column} is in {found}.")
    for name, values in inputs.items():
        if name != "reading" and np.isfinite(inputs["reading"]).any() and not np.isfinite(values).any():
            advice = f" {how_to_give(name, data)}." if name in POSSIBLE else ""
            raise InputError(f"The calibration needs the {name}, but {instrument.name} has none.{advice}")


def _outside(instrument: Instrument, data: Collocation, entry: Entry, inputs: dict[str, Array]) -> Array:
    beyond = {}
    for name, values in inputs.items():
        low, high = entry.ranges[name][:2]
        slack = 1e-9 * (high - low)
        beyond[name] = ((values < low - slack) | (values > high + slack)) & np.isfinite(inputs["reading"])
    outside = np.any(list(beyond.values()), axis=0)
    if outside.any():
        read = np.isfinite(inputs["reading"]).sum()
        names = listing(name for name in beyond if beyond[name].any())
        note = data.log.warn if outside.sum() > 0.05 * read else data.log.assume
        note(
            f"in {outside.sum():,} of {read:,} rows the correction is an extrapolation, outside the fitted range of"
            f" the {names}.",
            about=instrument.name,
        )
    return outside


def _compare_circumstances(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry) -> None:
    if saved.data == SYNTHETIC:
        data.log.warn("The calibration was fitted on synthetic data, so it is not valid for a real sensor.")
    then, now = saved.reading.get("where"), data.read_with.get("where")
    if then and now and now != then:
        data.log.warn(
            f"The calibration was fitted on rows with {then}, but these have {now}. Check that it is the same sensor."
        )
    unit_then = saved.reading.get("sensor_unit")
    was_converted = unit_then in CONCENTRATIONS and unit_then != data.pollutant.unit
    if was_converted and not data.source and "sensor_unit" not in data.read_with:
        data.log.fault(
            f"The calibration was made from a file in {unit_then}, but a data frame is assumed to be in"
            f" {data.pollutant.unit}. Check its unit."
        )
    if entry.model == "none":
        return
    if entry.held_out.get("verdict") == "fail":
        data.log.assume(f"The calibration {entry.name} failed the objective on its held-out data.")
    if data.step and saved.period and data.period != saved.period:
        bends = not entry.correct.form.is_linear
        data.log.warn(
            f"The calibration was fitted and tested on {period_words(saved.period)}, but is used here on"
            f" {period_words(data.period)}." + (" It is not linear, so this changes the result." if bends else "")
        )
    weather = "weather file" if data.has_independent_weather(instrument.sensor) else "own"
    if weather != saved.weather and POSSIBLE.keys() & set(entry.correct.inputs):
        sources = {"own": "the sensor's own temperature and humidity", "weather file": "a weather file"}
        data.log.fault(
            f"The calibration was fitted with {sources.get(saved.weather)}, but is used here with"
            f" {sources[weather]}. Air inside a sensor is warmer and drier, so the correction may be badly wrong."
        )


def _warn_of_overlap(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry, times: pd.Index) -> None:
    if data.step and entry.fitted_from and entry.fitted_to:
        first, last = (_on_clock(text, times) for text in (entry.fitted_from, entry.fitted_to))
        after_start = times + pd.Timedelta(seconds=data.step) > first
        if overlap := int((after_start & (times < last + pd.Timedelta(saved.period))).sum()):
            data.log.flattered = True
            data.log.warn(
                f"{overlap:,} of {len(times):,} readings overlap the calibration's fitting period"
                f" ({first:%Y-%m-%d} to {last:%Y-%m-%d}), so the result is too optimistic. Evaluate other dates.",
                about=instrument.name,
            )


def _on_clock(text: str, times: pd.Index) -> pd.Timestamp:
    moment = pd.Timestamp(text)
    if moment.tz is not None and times.tz is not None:
        return moment.tz_convert(times.tz)
    return moment.tz_localize(None).tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
