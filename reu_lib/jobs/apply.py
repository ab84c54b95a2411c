"""Corrected readings from a saved calibration, without any reference."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.constants import UNAVERAGED
from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DATA_OPTIONS, with_data_options
from reu_lib.common.drafts import write_whole
from reu_lib.display import inert, option, short
from reu_lib.errors import InputError, ReuWarning, require_choice, with_short_errors
from reu_lib.inputs.preparing import checked, raw_data_of
from reu_lib.inputs.registry import resolve
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.calibration_file import check_target, read_saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.derive import derive
from reu_lib.measurements.raw import Correction
from reu_lib.reader.options import Source

HEADER = "time,sensor,raw,corrected,outside"
FRAME_OPTIONS = ("sensors", "pollutant", "site", "sensor_unit", "humidity", "temperature", "period", *DATA_OPTIONS)


@with_short_errors
@with_data_options
def apply_calibration(
    calibration: str | Path, data: Any, *, use: str | None = None, floor: float | None = None, **options: Any
) -> pd.DataFrame:
    """A row for each reading, with the columns time, sensor, raw, corrected and outside.

    calibration: a saved calibration's file. data: a DataFrame, or files as for `load`, with its reading options.
    The columns are by default those that the calibration was made from. period="raw" corrects each row as it is.
    `outside` marks a row with an input beyond the fitted range.
    use: the name of the saved unit, or "shared", whose calibration all sensors are to get.
    floor: corrected values below this are raised to it.
    """
    corrected, table = corrected_table(calibration, data, use, floor, options)
    for text in (*corrected.log.warnings, *corrected.log.impossible):
        warnings.warn(text, ReuWarning, stacklevel=3)
    return table


def corrected_table(
    calibration: str | Path, data: Any, use: str | None, floor: float | None, options: dict[str, Any]
) -> tuple[Collocation, pd.DataFrame]:
    saved = read_saved(calibration)
    period = options.pop("period") if options.get("period") == UNAVERAGED else None
    if isinstance(data, Collocation) and (late := [name for name in options if name not in (*DATA_OPTIONS, "period")]):
        raise InputError(f"These data are already loaded. Give {', '.join(late)} to `load` instead.")
    if isinstance(data, Collocation | pd.DataFrame):
        for key in options:
            require_choice("option for a data frame", key, FRAME_OPTIONS)
        source = Source.of(options)
    else:
        data = replace(resolve(data, **options), stack_as=())
        source = replace(data.source, reference=(), reference_file=None)
    raw, treatment = raw_data_of(data, replace(source, period=period or source.period), saved)
    how = treatment.averaging
    # The readings are corrected at the calibration's period. Longer means are then made of the corrected ones.
    correction = Correction(saved, raw.about.sensors, how.period or raw.about.asked_period, use, judged=False)
    treatment = replace(treatment, correction=correction)
    treatment = replace(treatment, averaging=Averaging(period, completeness=how.completeness))
    corrected = checked(derive(replace(raw, about=replace(raw.about, references=())), treatment), data)
    table = corrected.corrected_readings
    wanted = how.seconds or (data.step if isinstance(data, Collocation) and not period else 0)
    if corrected.step and wanted and wanted > corrected.step and len(table):
        table = _longer_means(table, corrected.step, wanted, how)
        corrected = replace(corrected, step=wanted)
    if table.empty:
        raise InputError(
            f"No period has enough readings for a mean. Give {option(period='raw')}, or a lower"
            f" {option('completeness')}."
        )
    if corrected.step is None:
        table = table.assign(time=table.time + 1)  # the number of the data row
    return corrected, _with_floor(table, floor, corrected.log)


def _longer_means(table: pd.DataFrame, step: float, period: float, how: Averaging) -> pd.DataFrame:
    """A mean counts as outside the fitted range if any of its readings is."""
    tables = []
    for sensor, rows in table.groupby("sensor", sort=False):
        values = rows.groupby("time")[["raw", "corrected", "outside"]].mean()
        means = average(values, step, period, how, (), (), Log()).dropna(subset="raw")
        tables.append(means.assign(sensor=sensor, outside=means.outside > 0).reset_index()[table.columns])
    return pd.concat(tables, ignore_index=True)


def _with_floor(table: pd.DataFrame, floor: float | None, log: Log) -> pd.DataFrame:
    total = f"of the {table.corrected.count():,} corrected values"
    if floor is not None:
        if not isinstance(floor, Real) or not math.isfinite(floor):
            raise InputError(f"The floor must be a number, not {floor!r}.")
        log.assume(f"{(table.corrected < floor).sum():,} {total} were raised to the floor of {floor:g}.")
        return table.assign(corrected=table.corrected.clip(lower=floor))
    if negative := (table.corrected < 0).sum():
        log.warn(
            f"{negative:,} {total} {'is' if negative == 1 else 'are'} negative, down to {short(table.corrected.min())}."
            " Negative values are kept, because means would be too high without them. To set them to zero, give"
            f" {option(floor=0)}"
        )
    return table


def write_table(table: pd.DataFrame, path: Path, inputs: list[Path]) -> None:
    """As CSV. Times are the beginning of each period."""
    if path.exists() and any(path.samefile(own) for own in inputs):
        raise InputError(f"{path} is an input file, and input files are never overwritten. Give another name.")
    check_target(path, HEADER)
    codes, times = pd.factorize(table.time)
    written = pd.Index([time.isoformat() if isinstance(time, pd.Timestamp) else time for time in times])[codes]
    names = table.sensor.map({name: inert(name) for name in table.sensor.unique()})
    text = table.assign(time=written, sensor=names).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    write_whole(path, text)
