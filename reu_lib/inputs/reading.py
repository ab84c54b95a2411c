"""Files, data frames and stand-ins all become raw data here."""

from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import SYNTHETIC, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DATA_OPTIONS
from reu_lib.common.rules import find_pollutant
from reu_lib.display import listing, option
from reu_lib.errors import InputError, require_number
from reu_lib.inputs.frames import read_finished_table, read_frame
from reu_lib.inputs.registry import Dataset
from reu_lib.inputs.standins import stand_in
from reu_lib.measurements.calibration_file import Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.raw import RawData
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import OtherPollutant
from reu_lib.reader.labels import pollutants_in
from reu_lib.reader.options import Source
from reu_lib.reader.pipeline import read_files
from reu_lib.reader.weather_file import with_weather

STAND_IN_OPTIONS = {"reference", "sensors", "pollutant", "period", *DATA_OPTIONS}


def read(given: Any, source: Source, saved: Saved | None = None) -> RawData:
    """`given` is a `Dataset`, a data frame or a finished table. A `saved` calibration says which columns it needs."""
    completed = source
    if isinstance(given, Collocation):
        raw = read_finished_table(given)
    elif isinstance(given, pd.DataFrame):
        given = given.rename(columns=str)  # a copy, which the caller's later edits do not reach
        if saved:
            completed = _as_calibrated(source, saved, list(given.columns))
        raw = read_frame(given, completed, saved.signal if saved else None)
        if saved:
            _check_names(raw.about, given, source, completed, saved)
    elif not isinstance(given, Dataset):
        kind = type(given).__name__
        raise InputError(f"The data must be a pandas DataFrame or come from reu_lib.load, not a {kind}.")
    elif given.kind == SYNTHETIC:
        raw = _titled(_stand_in(given, source), given)
    else:
        if saved:
            completed = _as_calibrated(source, saved, [])
        raw = _titled(_files(given, completed, saved), given)
    if saved and not source.sensors and not isinstance(given, Collocation):
        present = completed.sensors or raw.about.sensors
        if absent := [name for name in saved.columns if name not in present]:
            raw.about.log.warn(f"The calibration also covers {listing(absent)}, but the data have no such column.")
    raw = with_weather(raw, completed)
    raw.about.log.files |= {file.path: (file.place, file.sha256) for file in source.files_read()}
    return replace(raw, given=given, source=source)


def _stand_in(dataset: Dataset, source: Source) -> RawData:
    if extra := set(source.options()) - STAND_IN_OPTIONS:
        raise InputError(f"A synthetic dataset has no file, so it does not accept {listing(sorted(extra))}.")
    return stand_in(dataset.name, int(require_number("The seed", dataset.seed, zero=True)))


def _files(dataset: Dataset, source: Source, saved: Saved | None) -> RawData:
    """Where no pollutant is named, the file's own word counts before the usual one."""
    try:
        raw = read_files(replace(source, pollutant=source.pollutant or source.usual_pollutant), dataset.stack_as)
    except OtherPollutant as error:
        if saved:
            raise InputError(f"The calibration is for {saved.pollutant}. {error}") from None
        if source.pollutant:
            raise
        raw = read_files(replace(source, pollutant=error.key), dataset.stack_as)
    if not source.pollutant:
        raw.about.log.warn(f"No pollutant was named, so {raw.about.pollutant.label} was assumed.")
    return raw


def _titled(raw: RawData, dataset: Dataset) -> RawData:
    data = raw.about
    title = dataset.title or data.title
    usual = f"a {SYNTHETIC}" if dataset.kind == SYNTHETIC else listing(title.split(", "), 3)
    is_synthetic = data.source and any(file.says_it_is_synthetic for file in data.source.files_read())
    kind = SYNTHETIC if is_synthetic else dataset.kind
    short_title = dataset.short_title or usual
    about = replace(data, kind=kind, title=title, short_title=short_title, asked_period=dataset.source.period)
    return replace(raw, about=about)


def _check_names(data: Collocation, frame: pd.DataFrame, source: Source, completed: Source, saved: Saved) -> None:
    """Whether a data frame's columns are those that a calibration is for."""
    for name in data.sensors:
        if (named := pollutants_in(name)) and saved.pollutant not in named and name not in saved.columns:
            raise InputError(f"The calibration is for {saved.pollutant}, but the column is called {name}.")
    for role in WEATHER:
        name = getattr(completed, role)
        if not getattr(source, role) and role in frame and name in frame and not frame[name].equals(frame[role]):
            data.log.warn(f"The {role} was read from the column {name}, as in the fit, not from the column {role}.")


def _as_calibrated(source: Source, saved: Saved, frame_columns: list[str]) -> Source:
    """With the columns and the unit that a calibration was made from, where the options name no others."""
    tables = [read_table(spec, source, Log()) for spec in source.files]
    weather = [read_table(str(source.weather_file), source, Log())] if source.weather_file else []

    def is_in(name: str, files: list[Table]) -> bool:
        return name in frame_columns or any(table.find(name) is not None for table in files)

    usual_unit = saved.signal or saved.reading.get("sensor_unit")
    remembered: dict[str, Any] = {"pollutant": saved.pollutant, "usual_unit": usual_unit}
    for role in (*WEATHER, "site"):
        if role in saved.reading and is_in(saved.reading[role], tables + weather):
            remembered[role] = saved.reading[role]
    remembered["sensors"] = tuple(name for name in saved.columns if is_in(name, tables))
    source = replace(source, **{key: value for key, value in remembered.items() if not getattr(source, key)})
    if not source.sensors:
        columns = frame_columns or [name for table in tables for name in table.columns if name]
        raise InputError(
            f"The calibration was made for the column {' or '.join(saved.columns[:8])}, which is missing. The columns"
            f" are: {listing(columns, 40)}. Name the sensor's column with {option('sensors')}."
        )
    if find_pollutant(source.pollutant).key != saved.pollutant:
        raise InputError(f"The calibration is for {saved.pollutant}, not {source.pollutant}.")
    return replace(source, covariates=tuple(dict.fromkeys([*source.covariates, *saved.extra_columns()])))
