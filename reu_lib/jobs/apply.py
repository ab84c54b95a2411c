"""Corrected readings from a saved calibration, without any reference."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.constants import as_names
from reu_lib.errors import InputError, ReuWarning, require_choice
from reu_lib.inputs.datasets import load_sensors, note_absent_units
from reu_lib.measurements.calibration_file import Saved, check_target, read_saved, write_whole
from reu_lib.measurements.collocation import Collocation, sensors_alone
from reu_lib.measurements.corrected_readings import at_fitted_period, correct
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.labels import conversion, pollutants_in
from reu_lib.reader.pipeline import with_weather

HEADER = "time,sensor,raw,corrected,outside"
FRAME_OPTIONS = (
    "sensors",
    "pollutant",
    "site",
    "sensor_unit",
    "humidity",
    "temperature",
    "weather_file",
    "period",
    "start",
    "end",
    "exclude",
)


def apply_calibration(calibration: str | Path, data: Any, *, use: str | None = None, **options: Any) -> pd.DataFrame:
    """A row for each reading, with the columns time, sensor, raw, corrected and outside.

    calibration: a saved calibration's file. data: a DataFrame, or files as for `load`, with its reading options.
    The columns are by default those that the calibration was made from.
    `outside` marks a row with an input beyond the fitted range.
    use: the name of the saved unit, or "shared", whose calibration all sensors are to get.
    """
    corrected, table = corrected_table(calibration, data, use, options)
    for text in corrected.log.warnings:
        warnings.warn(text, ReuWarning, stacklevel=2)
    return table


def corrected_table(
    calibration: str | Path, data: Any, use: str | None, options: dict[str, Any]
) -> tuple[Collocation, pd.DataFrame]:
    saved = read_saved(calibration)
    if isinstance(data, Collocation):
        if options:
            raise InputError(f"Give {', '.join(options)} to `load`, which reads these data.")
        data = replace(data, references=())
    elif isinstance(data, pd.DataFrame):
        data = _from_frame(data, saved, options)
    else:
        data = load_sensors(data, saved, options)
    corrected, table = correct(
        at_fitted_period(data, saved, options.get("period") or data.asked_period), saved, use, judged=False
    )
    if data.step is None:
        table["time"] += 1  # the number of the data row
    return corrected, table


def _from_frame(frame: pd.DataFrame, saved: Saved, options: dict[str, Any]) -> Collocation:
    for key in options:
        require_choice("option for a data frame", key, FRAME_OPTIONS)
    remembered = {
        role: name for role in ("site", "humidity", "temperature") if (name := saved.reading.get(role)) in frame
    }
    given: dict[str, Any] = remembered | {key: value for key, value in options.items() if value is not None}
    for role in ("humidity", "temperature"):
        if role in given:
            require_choice("column", given[role], frame.columns)
            frame = frame.assign(**{role: frame[given[role]]})
    sensors = as_names(given.get("sensors") or saved.columns_among(map(str, frame.columns)))
    data = sensors_alone(
        frame, sensors, given.get("pollutant", saved.pollutant), given.get("site"), saved.extra_columns()
    )
    for name in sensors:
        if (named := pollutants_in(name)) and saved.pollutant not in named and name not in saved.columns:
            raise InputError(f"The calibration is for {saved.pollutant}, and the column is called {name}.")
    if unit := given.get("sensor_unit"):
        data.frame[list(sensors)] *= conversion(set(), unit, data.pollutant, "The sensor")[1]
        data.read_with["sensor_unit"] = unit
    note_absent_units(data, saved, "sensors" in given)
    data = data.chosen(Selection.of(given.get("start"), given.get("end"), given.get("exclude")))
    return with_weather(data, given["weather_file"]) if "weather_file" in given else data


def write_table(table: pd.DataFrame, path: Path, inputs: list[Path]) -> None:
    """As CSV. Times are the beginning of each period."""
    if path.exists() and any(path.samefile(own) for own in inputs):
        raise InputError(f"{path} is one of the inputs, and they are never overwritten. Give another name.")
    check_target(path, HEADER)
    codes, times = pd.factorize(table.time)
    written = pd.Index([time.isoformat() if isinstance(time, pd.Timestamp) else time for time in times])[codes]
    names = table.sensor.str.replace(r"^(?=[=+@-])", "'", regex=True)  # or a spreadsheet would take it for a formula
    text = table.assign(time=written, sensor=names).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    write_whole(path, text)
