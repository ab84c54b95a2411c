"""Corrected readings from a saved calibration, without any reference."""

import json
import math
import warnings
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from reu_lib.common.constants import UNAVERAGED
from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DATA_OPTIONS, with_data_options
from reu_lib.common.folder import write_file
from reu_lib.display import inert, option, short
from reu_lib.errors import InputError, ReuWarning, require_choice, with_short_errors
from reu_lib.inputs.preparing import checked, raw_data_of
from reu_lib.inputs.registry import Dataset, resolve
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.calibration_file import read_saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.derive import derive
from reu_lib.measurements.raw import Correction
from reu_lib.reader.options import Source
from reu_lib.results.provenance import provenance, request_for

FRAME_OPTIONS = ("sensors", "pollutant", "site", "sensor_unit", "humidity", "temperature", "period", *DATA_OPTIONS)


@with_short_errors
@with_data_options
def apply_calibration(
    calibration: str | Path,
    data: Any,
    *,
    use: str | None = None,
    floor: float | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each reading, with the columns time, sensor, raw, corrected and outside.

    calibration: a saved calibration's file. data: a DataFrame, or files as for `load`, with its reading options.
    The columns are by default those that the calibration was made from. period="raw" corrects each row as it is.
    `outside` marks a row with an input beyond the fitted range.
    use: the name of the saved unit, or "shared", whose calibration all sensors are to get.
    floor: corrected values below this are raised to it.
    out: a CSV file to write the rows to, as `reu apply` does, with a file of metadata beside it.
    """
    corrected, table = corrected_table(calibration, data, use, floor, options)
    if out is not None:
        write_table(table, Path(out).expanduser(), corrected)
    for text in (*corrected.log.warnings, *corrected.log.impossible):
        warnings.warn(text, ReuWarning, stacklevel=3)
    return table


def corrected_table(
    calibration: str | Path, data: Any, use: str | None, floor: float | None, options: dict[str, Any]
) -> tuple[Collocation, pd.DataFrame]:
    saved = read_saved(calibration)
    arguments = {"calibration": calibration, "use": use, "floor": floor} | options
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
    if isinstance(data, Dataset):
        corrected.log.dataset = corrected.log.note_settings(data.typed)
    corrected.log.arguments = corrected.log.note_settings(arguments)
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


def write_table(table: pd.DataFrame, path: Path, data: Collocation) -> None:
    """As CSV, with its metadata. Times are the beginning of each period."""
    codes, times = pd.factorize(table.time)
    written = pd.Index([time.isoformat() if isinstance(time, pd.Timestamp) else time for time in times])[codes]
    names = table.sensor.map({name: inert(name) for name in table.sensor.unique()})
    text = table.assign(time=written, sensor=names).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    metadata = json.dumps(_metadata(path, data), indent=2, ensure_ascii=False)
    write_file(path, text.encode(), request_for("apply", data), data.log, metadata.encode(errors="replace"))


def _metadata(path: Path, data: Collocation) -> dict[str, Any]:
    """In the form of W3C's CSV on the Web."""
    saved: Any = data.calibration
    time = ("dateTime", "The start of the period.") if data.step else ("integer", "The number of the data row.")
    described = {
        "time": time,
        "sensor": ("string", "The name of the sensor."),
        "raw": ("double", "The reading before its correction."),
        "corrected": ("double", "The corrected reading. It is empty if an input of the calibration is missing."),
        "outside": ({"base": "boolean", "format": "True|False"}, "Whether an input is outside the fitted range."),
    }
    units = {"raw": min(data.raw.about.signals.values(), default=saved.unit), "corrected": saved.unit}
    columns = []
    for name, (kind, text) in described.items():
        columns.append({"name": name, "titles": name, "datatype": kind, "dc:description": text})
        columns[-1] |= {"schema:unitText": units[name]} if name in units else {}
    about: dict[str, Any] = {"data": data.kind, "period": data.period, "warnings": data.log.warnings}
    about |= {"assumptions": data.log.assumptions, "calibration": asdict(saved)}
    return {
        "@context": "http://www.w3.org/ns/csvw",
        "url": quote(path.name),
        "dc:title": f"Corrected readings of {data.pollutant.label}",
        "tableSchema": {"columns": columns},
        "notes": [about | {"provenance": provenance("apply", data)}],
    }
