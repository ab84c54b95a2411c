"""Say where a calibration is used in another way than it was fitted, or should not be used at all."""

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import CONCENTRATIONS, HOUR, SYNTHETIC, WEATHER
from reu_lib.common.data_log import Log, Note
from reu_lib.display import letters_and_digits, listing, option, period_words, short
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.calibration_file import Entry, Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.instruments import Instrument
from reu_lib.methods.calibration_models import Equation
from reu_lib.methods.model_choice import HARMS
from reu_lib.methods.pairs import Array


def warn_of_misuse(equation: Equation, instrument: Instrument, data: Collocation) -> None:
    """What to know about using this equation for this instrument, both when it is fitted and when it is applied."""
    if equation.turns_over:
        text = f"with the model {equation.model}, a higher reading can give a lower result. Choose another model."
        data.log.warn(text, about=instrument.name)
    channel = bundled("corrections").get(equation.model, {}).get("channel", "")
    if letters_and_digits(channel) not in letters_and_digits(instrument.column):
        data.log.warn(
            f"The correction {equation.model} is only for the channel {channel}, but the column is called"
            f" {instrument.column}. Check that it holds that channel."
        )
    origins = {name: data.origin(instrument.sensor, name) for name in equation.inputs[1:]}
    if borrowed := [name for name in origins if origins[name].is_borrowed]:
        data.log.warn(
            f"The calibration uses the {listing(borrowed)} of the reference's file, {origins[borrowed[0]].file}. In"
            f" the field it will need the same from another source, such as a {option('weather_file')}."
        )


def warn_of_the_calibration(data: Collocation, entry: Entry) -> None:
    """What its own test showed, and whether the file was edited."""
    before, after = (entry.held_out.get(key) for key in ("uncorrected_rmse", "rmse"))
    if isinstance(before, float) and isinstance(after, float) and after > HARMS * before + 1e-9:
        text = (
            f"Do not use the calibration {entry.name}: it made the readings worse in its own test. Their error (RMSE)"
            f" rose from {short(before)} to {short(after)} {data.pollutant.unit}."
        )
        data.log.warned.insert(0, Note(text))
    if entry.held_out.get("lasts") is False:
        data.log.warn(f"The calibration {entry.name} did not last in its own test, so it may not hold for these data.")
    if entry.equation != entry.correct.in_full():
        data.log.warn(
            f"The equation of {entry.name} in the saved file does not match its coefficients and ranges, so the file"
            f" was edited. The coefficients were used: {entry.correct}."
        )


def rows_outside(instrument: Instrument, data: Collocation, entry: Entry, inputs: dict[str, Array]) -> Array:
    beyond = {}
    for name, values in inputs.items():
        low, high = entry.ranges[name]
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


def compare_circumstances(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry) -> None:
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
            + (" It is not linear, so the corrected values can be far off." if bends else "")
        )
    _compare_weather(instrument, data, saved, entry)


def _compare_weather(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry) -> None:
    used = [name for name in WEATHER if name in entry.correct.inputs]
    for name in used if data.source else ():  # in a data frame, the columns are named by the user
        now, then = data.origin(instrument.sensor, name), entry.headers.get(name, saved.reading.get(name))
        if then and then.casefold() != now.header.casefold():
            data.log.warn(
                f"the {name} was read from the column {now.header} of {now.file}, but the fit used {then}. To choose"
                f" another, give {option(name)}",
                about=instrument.name,
            )
    weather = "weather file" if data.has_independent_weather(instrument.sensor) else "own"
    if weather != saved.weather and used:
        sources = {"own": "the sensor's own temperature and humidity", "weather file": "weather from another file"}
        data.log.fault(
            f"The calibration was fitted with {sources.get(saved.weather)}, but is used here with"
            f" {sources[weather]}. Air inside a sensor is warmer and drier, so the correction may be badly wrong."
        )


def warn_of_overlap(instrument: Instrument, data: Collocation, saved: Saved, entry: Entry, times: pd.Index) -> None:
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


def readings_agree(data: Collocation, saved: Saved, entry: Entry, readings: pd.Series) -> bool | None:
    """Whether these are the readings that the entry remembers. None if fewer than three are of the same times."""
    if not data.step or not saved.period:
        return None
    if data.period != saved.period:
        period = pd.Timedelta(saved.period).total_seconds()
        if period % max(data.step, HOUR):
            return None
        readings = average(readings.to_frame("reading"), data.step, period, Averaging(), (), (), Log()).reading
    times = [_on_clock(text, readings.index) for text in entry.readings]
    now = readings[~readings.index.duplicated()].reindex(times).to_numpy()
    is_equal = np.isclose(now, list(entry.readings.values()), rtol=1e-3)[np.isfinite(now)]
    return bool(is_equal.mean() > 0.75) if len(is_equal) >= 3 else None


def _on_clock(text: str, times: pd.Index) -> pd.Timestamp:
    moment = pd.Timestamp(text)
    if moment.tz is not None and times.tz is not None:
        return moment.tz_convert(times.tz)
    return moment.tz_localize(None).tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
