"""Correct readings with a saved calibration, and say where it is used beyond what it was fitted on."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from reu_lib.common.constants import CONCENTRATIONS, PERIODS, SYNTHETIC, UNAVERAGED, WEATHER
from reu_lib.common.data_log import Note
from reu_lib.common.units import NOT_STATED, factor_between
from reu_lib.display import listing, period_words, plural, short
from reu_lib.errors import InputError, require_choice
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.calibration_file import DATA_FRAME, Entry, Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.instruments import (
    Instrument,
    how_to_give,
    inputs_of,
    instruments_of,
    must_rise,
    warn_of_misuse,
)
from reu_lib.methods.model_choice import HARMS
from reu_lib.methods.pairs import Array

DATE = r"(?<!\d)20\d\d([-_.]?\d\d?){0,2}(?!\d)"


def _at_fitted_period(data: Collocation, saved: Saved) -> Collocation:
    """The data averaged as the calibration's were, unless a shorter period was asked for."""
    if saved.period not in PERIODS or data.step is None or data.asked_period == UNAVERAGED:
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
        equation = replace(entry.correct, must_rise=must_rise(data, saved.signal))
        inputs = inputs_of(data, instrument, equation.inputs)
        read = np.isfinite(inputs["reading"])
        _require_inputs(instrument, data, entry, inputs)
        inputs = {name: values * _to_fitted_unit(instrument, data, entry, name) for name, values in inputs.items()}
        corrected = equation(inputs)
        _warn_of_the_calibration(data, entry)
        warn_of_misuse(equation, instrument, data)
        columns[instrument.sensor][instrument.rows] = corrected
        outside = _outside(instrument, data, entry, inputs)
        _compare_circumstances(instrument, data, saved, entry)
        if judged and entry.model != "none":
            _warn_of_overlap(instrument, data, saved, entry, data.frame.index[instrument.rows][read])
        if lost := int((read & np.isnan(corrected)).sum()):
            needs = " or ".join(equation.inputs[1:])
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
        if len(entries) == 1 and _is_other_file(saved, instrument):
            data.log.warn(
                f"the calibration was made for the sensor in {saved.inputs[0]['file']}, but this file is called"
                f" {instrument.file}. Is it the same sensor?",
                about=instrument.name,
            )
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
    if len(name) < 3 or name.isdigit():
        return name in (file, _undated(file))
    return bool(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", file))


def _undated(file: str) -> str:
    return re.sub(DATE, "", file).strip("-_. ")


def _is_other_file(saved: Saved, instrument: Instrument) -> bool:
    """Units of one make share their column names, so only the names of their files can tell them apart.

    Numbers in both names decide. Without those, the name counts only if the fitted sensor had a file of its own.
    """
    then = _undated(Path(saved.inputs[0]["file"]).stem) if saved.inputs else ""
    if not (then and instrument.file) or then.startswith(DATA_FRAME):
        return False
    numbers = [set(re.findall(r"\d+", _undated(name))) for name in (then, instrument.file)]
    if all(numbers):
        return not (numbers[0] <= numbers[1] or numbers[1] <= numbers[0])
    return len(saved.inputs) > 1 and not _file_names(instrument.file, then)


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
            advice = f" {how_to_give(name, data)}." if name in WEATHER else ""
            raise InputError(f"The calibration needs the {name}, but {instrument.name} has none.{advice}")


def _to_fitted_unit(instrument: Instrument, data: Collocation, entry: Entry, name: str) -> float:
    """The factor that turns an input into the unit that it was fitted in. Weather is converted when it is read."""
    if name in WEATHER:
        return 1
    wanted = entry.units.get(name, NOT_STATED)
    column, found = data.origin(instrument.sensor, name)[:2]
    if name == "reading":
        column, found = instrument.column, data.signals.get(instrument.sensor, wanted)
    factor = factor_between(found, wanted)
    if factor is None:
        raise InputError(
            f"The calibration needs {name} in {wanted}, but the column {column} is in {found}. Convert it."
        )
    if factor != 1:
        data.log.assume(f"{column} was converted from {found} to {wanted}, the unit of the fit.")
    elif NOT_STATED in (found, wanted) and found != wanted:
        data.log.warn(
            f"The unit of {name} is stated only {'here' if wanted == NOT_STATED else 'in the calibration'}"
            f" ({found if wanted == NOT_STATED else wanted}). Check that the other has the same unit."
        )
    return factor


def _warn_of_the_calibration(data: Collocation, entry: Entry) -> None:
    """What its own test showed, and whether the file was edited."""
    before, after = (entry.held_out.get(key) for key in ("uncorrected_rmse", "rmse"))
    if isinstance(before, float) and isinstance(after, float) and after > HARMS * before:
        text = (
            f"Do not use the calibration {entry.name}: it made the readings worse in its own test. Their error (RMSE)"
            f" rose from {short(before)} to {short(after)} {data.pollutant.unit}."
        )
        data.log.warned.insert(0, Note(text))
    if entry.held_out.get("lasts") is False:
        data.log.warn(f"The calibration {entry.name} did not last in its own test, so it may not hold for these data.")
    if entry.equation != entry.correct.in_full():
        data.log.warn(
            f"The equation of {entry.name} in the saved file does not match its coefficients, so one of them was"
            f" edited. The coefficients were used: {entry.correct}."
        )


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
        is_far_off = any(beyond[name].sum() > 0.9 * read for name in beyond.keys() - WEATHER)
        note = data.log.warn if outside.sum() > 0.05 * read else data.log.assume
        note(
            f"in {outside.sum():,} of {read:,} rows the correction is an extrapolation, outside the fitted range of"
            f" the {names}." + (" Check the units." if is_far_off else ""),
            about=instrument.name,
        )
    return outside


def _compare_circumstances(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry) -> None:
    if saved.data == SYNTHETIC:
        data.log.warn("The calibration was fitted on synthetic data, so it is not valid for a real sensor.")
    fitted, chosen = saved.reading.get("where"), data.read_with.get("where")
    if fitted and chosen and chosen != fitted:
        data.log.warn(
            f"The calibration was fitted on rows with {fitted}, but these have {chosen}. Check that it is the same"
            " sensor."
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
            f"The calibration was fitted and judged on {period_words(saved.period)}, but is used here on"
            f" {period_words(data.period)}, for which its verdict does not hold."
            + (" It is not linear, so the means of these values differ a little from corrected means." if bends else "")
        )
    for name in (name for name in WEATHER if name in entry.correct.inputs and data.source):
        now, then = data.origin(instrument.sensor, name), entry.headers.get(name, saved.reading.get(name))
        if then and then.casefold() != now.header.casefold():
            data.log.warn(
                f"the {name} was read from the column {now.header} of {now.file}, but the fit used {then}. To choose"
                f" another, give --{name}",
                about=instrument.name,
            )
    weather = "weather file" if data.has_independent_weather(instrument.sensor) else "own"
    if weather != saved.weather and set(WEATHER) & set(entry.correct.inputs):
        sources = {"own": "the sensor's own temperature and humidity", "weather file": "weather from another file"}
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
