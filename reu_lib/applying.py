"""Corrected readings from a saved calibration, without any reference."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.collocation import Collocation, sensors_alone
from reu_lib.correcting import at_fitted_period, correct
from reu_lib.errors import InputError, ReuWarning
from reu_lib.inputs.datasets import load_sensors
from reu_lib.log import merged
from reu_lib.reader.weather import with_weather
from reu_lib.saved import Saved, check_target, read_saved, write_whole
from reu_lib.selection import Selection
from reu_lib.vocabulary import as_names

HEADER = "time,sensor,raw,corrected,outside"


def apply_calibration(calibration: str | Path, data: Any, *, use: str | None = None, **options: Any) -> pd.DataFrame:
    """A row for each reading, with the columns time, sensor, raw, corrected and outside.

    calibration: a saved calibration's file. data: a DataFrame, or files as for `load`, with its reading options.
    The columns are by default those that the calibration was made from.
    `outside` marks a row with an input beyond the fitted range.
    use: the name of the saved unit, or "shared", whose calibration all sensors are to get.
    """
    corrected, table = corrected_table(calibration, data, use, options)
    for text in merged(corrected.log.warnings):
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
        data = _from_frame(data, saved, **options)
    else:
        data = load_sensors(data, saved, options)
    corrected, table = correct(at_fitted_period(data, saved, options.get("period") or data.asked_period), saved, use)
    if data.step is None:
        table["time"] += 1  # the number of the data row
    return corrected, table


def _from_frame(
    frame: pd.DataFrame,
    saved: Saved,
    sensors: Any = None,
    pollutant: str | None = None,
    site: str | None = None,
    period: str | None = None,
    weather_file: str | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Any = None,
) -> Collocation:
    known = saved.columns_among(map(str, frame.columns)) if sensors is None else as_names(sensors)
    site = site or (saved.reading.get("site") if saved.reading.get("site") in frame else None)
    data = sensors_alone(frame, known, pollutant or saved.pollutant, site, saved.extra_columns())
    data = data.chosen(Selection.of(start, end, exclude))
    return with_weather(data, weather_file) if weather_file else data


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
