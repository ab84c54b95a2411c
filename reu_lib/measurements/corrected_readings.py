"""Correct readings with a saved calibration: find each instrument's own, and give it the inputs that it needs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from reu_lib.common.constants import WEATHER
from reu_lib.common.units import NOT_STATED, factor_between
from reu_lib.display import letters_and_digits, listing, option, plural
from reu_lib.errors import InputError, require_choice
from reu_lib.measurements import calibration_warnings as checks
from reu_lib.measurements.calibration_file import DATA_FRAME, Entry, Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.instruments import Instrument, how_to_give, inputs_of, instruments_of, must_rise
from reu_lib.methods.pairs import Array

DATE = r"(?<!\d)20\d\d([-_.]?\d\d?){0,2}(?!\d)"
# As in HLL_545 or unit_A17, but not in a pollutant, a make, a step or a date: pm_10, esp8266, log_15min, log_01-03.
SERIAL_NUMBER = r"(?i)(?:^|(?<=[a-z])(?<!pm)[_-])([a-z]?\d{2,5})(?=$|[_-][a-z])"


def correct(data: Collocation, saved: Saved, use: str | None, judged: bool) -> tuple[Collocation, pd.DataFrame]:
    """The data with corrected sensors, and a row for each reading: time, sensor, raw, corrected, outside.

    Readings that are to be `judged` should not be those of the fit.
    """
    if data.pollutant.key != saved.pollutant:
        raise InputError(f"The calibration is for {saved.pollutant}, but these data are {data.pollutant.key}.")
    columns = {sensor: np.full(len(data.frame), np.nan) for sensor in data.sensors}
    tables = []
    for instrument in instruments_of(data):
        entry, is_by_name = _entry_for(instrument, data, saved, use)
        equation = replace(entry.correct, must_rise=must_rise(data, saved.signal))
        inputs = inputs_of(data, instrument, equation.inputs)
        read = np.isfinite(inputs["reading"])
        _require_inputs(instrument, data, entry, inputs)
        inputs = {name: values * _to_fitted_unit(instrument, data, entry, name) for name, values in inputs.items()}
        if is_by_name:
            _check_the_unit(instrument, data, saved, entry, inputs["reading"], judged)
        corrected = equation(inputs)
        checks.warn_of_the_calibration(data, entry)
        checks.warn_of_misuse(equation, instrument, data)
        columns[instrument.sensor][instrument.rows] = corrected
        outside = checks.rows_outside(instrument, data, entry, inputs)
        checks.compare_circumstances(instrument, data, saved, entry)
        if judged and entry.model != "none":
            checks.warn_of_overlap(instrument, data, saved, entry, data.frame.index[instrument.rows][read])
        if lost := int((read & np.isnan(corrected)).sum()):
            needs = " or ".join(equation.inputs[1:])
            data.log.warn(
                f"{plural(lost, 'reading')} could not be corrected, because the {needs} is missing.",
                about=instrument.name,
            )
        name = entry.name if use is None and _file_names(instrument.file, entry.name) else instrument.name
        table = {"time": data.frame.index[instrument.rows], "sensor": name, "raw": inputs["reading"]}
        tables.append(pd.DataFrame(table | {"corrected": corrected, "outside": outside})[read])
    return replace(data, frame=data.frame.assign(**columns)), pd.concat(tables, ignore_index=True)


def _entry_for(instrument: Instrument, data: Collocation, saved: Saved, use: str | None) -> tuple[Entry, bool]:
    """The unit's own calibration, found by its name or its file's; failing that, the shared or the only one.

    And whether it was found by a name, with nothing in the names to doubt it.
    """
    entries = {entry.name: entry for entry in saved.entries}
    same = [one for one in saved.sensors if _is_same_name(one.name, instrument.name) or _is_its_column(one, instrument)]
    in_name = _named_by_the_file(instrument, saved)
    fitted_on = ""  # the name of the fitted sensor's file, if this one's suggests another sensor
    is_by_name = use is None
    if use is not None:
        require_choice("calibration", use, entries)
        entry = entries[use]
    elif instrument.name in entries or len(same) == 1:
        entry = entries.get(instrument.name) or same[0]
        if len(entries) == 1 and _is_other_file(saved, instrument):
            fitted_on = saved.inputs[0]["file"]
    elif len(in_name) == 1:
        entry = in_name[0]
        if re.search(rf"{re.escape(entry.name)}[\W_]\d{{1,3}}$", _undated(instrument.file)):
            fitted_on = entry.name
    elif saved.shared or len(entries) == 1:
        entry, is_by_name = saved.shared or saved.sensors[0], False
        data.log.warn(
            "no calibration has this name, so the "
            + ("shared one was used." if saved.shared else f"one for {entry.name} was used. Is it the same sensor?"),
            about=instrument.name,
        )
    else:
        raise InputError(
            f"There is no calibration for {instrument.name}, only for {listing(entries)}. Give {option('use')}."
        )
    if fitted_on:
        text = f"the calibration was made for {fitted_on}, but this file is called {instrument.file}."
        data.log.warn(f"{text} Is it the same sensor?", about=instrument.name)
    data.log.assume(f"the calibration {entry.name} was used: {entry.correct}.", about=instrument.name)
    return entry, is_by_name and not fitted_on


def _check_the_unit(
    instrument: Instrument, data: Collocation, saved: Saved, entry: Entry, readings: Array, judged: bool
) -> None:
    """Two units can have one name. The readings decide where they overlap those of the fit."""
    fitted_files = {one.get("sha256") for one in saved.inputs}
    files = [file for spec in data.source.files for file in data.source.open(spec)] if data.source else []
    if files and all(file.sha256 in fitted_files for file in files):
        return
    agreeing = checks.readings_agree(data, saved, entry, pd.Series(readings, data.frame.index[instrument.rows]))
    if agreeing is False:
        data.log.fault(
            "these are not the readings that the calibration was fitted to, because they differ at the same times. This"
            " is another sensor, or it was read with other options. Check that you gave the right calibration.",
            about=instrument.name,
        )
    elif agreeing is None and not _is_telling(entry.name, instrument, data, saved):
        note = data.log.assume if judged else data.log.warn
        note(
            "we cannot tell whether this is the sensor that the calibration was fitted to. Only the name is the same,"
            " and the readings cannot be compared with those of the fit. Check that you gave the right calibration.",
            about=instrument.name,
        )


def _is_telling(name: str, instrument: Instrument, data: Collocation, saved: Saved) -> bool:
    """Whether a name is that of one unit: a site's label, or one with a serial number."""
    then = [name, *(Path(one["file"]).stem for one in saved.inputs[:1] if len(saved.sensors) == 1)]
    numbers = [
        {number for text in texts for number in re.findall(SERIAL_NUMBER, _undated(text))}
        for texts in (then, [instrument.name, instrument.file])
    ]
    return "site" in data.labels or bool(numbers[0] & numbers[1])


def _named_by_the_file(instrument: Instrument, saved: Saved) -> list[Entry]:
    """The entries for this column whose name is in the file's. Of north and north-2, only the longer one counts."""
    same_column = [one for one in saved.sensors if instrument.column in one.columns]
    named = [one for one in same_column if _file_names(instrument.file, one.name)]
    return [one for one in named if not any(one.name in other.name for other in named if other is not one)]


def _is_its_column(entry: Entry, instrument: Instrument) -> bool:
    """Whether the entry is called after this column, which the user named without its unit or punctuation."""
    is_named_for_it = letters_and_digits(entry.name) in letters_and_digits(instrument.column)
    return instrument.name == instrument.column and instrument.column in entry.columns and is_named_for_it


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
            f"The calibration needs its {name} in {wanted}, but the column {column} is in {found}. Convert it."
        )
    if factor != 1:
        data.log.assume(f"{column} was converted from {found} to {wanted}, the unit of the fit.")
    elif NOT_STATED in (found, wanted) and found != wanted:
        data.log.warn(
            f"The unit of {name} is stated only {'here' if wanted == NOT_STATED else 'in the calibration'}"
            f" ({found if wanted == NOT_STATED else wanted}). Check that the other has the same unit."
        )
    return factor
