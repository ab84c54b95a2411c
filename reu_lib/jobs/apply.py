"""Corrected readings from a saved calibration, without any reference."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.errors import InputError, ReuWarning, require_choice
from reu_lib.inputs.datasets import readings_for
from reu_lib.inputs.registry import resolve
from reu_lib.measurements.calibration_file import check_target, read_saved, write_whole
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.corrected_readings import correct
from reu_lib.reader.options import DataChoice, Source

HEADER = "time,sensor,raw,corrected,outside"
FRAME_OPTIONS = (
    "sensors",
    "pollutant",
    "site",
    "sensor_unit",
    "humidity",
    "temperature",
    "period",
    *vars(DataChoice()),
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
    if isinstance(data, Collocation) and options:
        raise InputError(f"These data are already loaded. Give {', '.join(options)} to `load` instead.")
    if isinstance(data, Collocation | pd.DataFrame):
        for key in options:
            require_choice("option for a data frame", key, FRAME_OPTIONS)
        source = Source.of(options)
    else:
        data = replace(resolve(data, **options), stack_as=())
        source = replace(data.source, reference=(), reference_file=None)
    readings = replace(readings_for(saved, data, source), references=())
    corrected, table = correct(readings, saved, use, judged=False)
    if corrected.step is None:
        table["time"] += 1  # the number of the data row
    return corrected, table


def write_table(table: pd.DataFrame, path: Path, inputs: list[Path]) -> None:
    """As CSV. Times are the beginning of each period."""
    if path.exists() and any(path.samefile(own) for own in inputs):
        raise InputError(f"{path} is an input file, and input files are never overwritten. Give another name.")
    check_target(path, HEADER)
    codes, times = pd.factorize(table.time)
    written = pd.Index([time.isoformat() if isinstance(time, pd.Timestamp) else time for time in times])[codes]
    names = table.sensor.str.replace(r"^(?=[=+@-])", "'", regex=True)  # or a spreadsheet would take it for a formula
    text = table.assign(time=written, sensor=names).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    write_whole(path, text)
