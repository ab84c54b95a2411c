"""Data that are in memory already: a data frame, or a dataset that was loaded before."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import CONCENTRATIONS, OWN, SYNTHETIC, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.common.rules import find_pollutant
from reu_lib.common.units import SIGNALS, conversion, unit_of
from reu_lib.display import listing, plural
from reu_lib.errors import InputError, require_choice, suggest
from reu_lib.inputs.loaded import LoadedData
from reu_lib.measurements.averaging import resolution
from reu_lib.measurements.collocation import Collocation, Origin
from reu_lib.measurements.impossible import without_impossible
from reu_lib.measurements.screening import Logged, Screening
from reu_lib.measurements.time_window import Selection
from reu_lib.methods.pairs import as_values
from reu_lib.reader.options import Source
from reu_lib.reader.pipeline import with_weather
from reu_lib.reader.weather import as_weather

DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[-./]\d\d?[-./]\d{4}")


def collocate(frame: Any, reference: Any, sensors: Any, pollutant: str, site: str | None = None) -> Collocation:
    columns = {"reference": reference, "sensors": sensors, "pollutant": pollutant, "site": site}
    return from_memory(frame, Source.of(columns))


def from_memory(given: Any, source: Source, signal: str | None = None) -> Collocation:
    """What `read_files` does for files. `signal` is the unit of a data frame's readings, if they are raw signals."""
    if isinstance(given, Collocation):
        data = _chosen(_narrowed(given, source), source)
        if isinstance(given, LoadedData) and given.is_edited:
            data.log.warn(
                "The table was edited after it was loaded, so this result is not of the data as they were read."
            )
        return data
    if not isinstance(given, pd.DataFrame):
        kind = type(given).__name__
        raise InputError(f"The data must be a pandas DataFrame or come from reu_lib.load, not a {kind}.")
    data = _chosen(_from_frame(given.rename(columns=str), source), source)
    told, factor = conversion(set(), source.sensor_unit, data.pollutant, "The sensor", may_be_signal=bool(signal))
    for name in data.sensors if signal else ():
        data.signals[name] = str(next((unit for unit in (unit_of(name), told) if unit in SIGNALS), signal))
    for name in data.references + (() if told else data.sensors):
        if unit_of(name) in set(CONCENTRATIONS) - {data.pollutant.unit}:
            data.log.fault(
                f"The name of the column {name} states another unit, but a data frame's values are taken to be in"
                f" {data.pollutant.unit}. Convert and rename it, or read the file with reu_lib.load."
            )
    if source.sensor_unit:
        data.frame[list(data.sensors)] *= factor
        data.read_with["sensor_unit"] = source.sensor_unit
    _screen(data, factor)
    return data


def _screen(data: Collocation, sensor_factor: float) -> None:
    """Leave out impossible values and warn of suspect ones, as the reader does for files."""
    frame, log = data.frame, data.log
    instruments = (*data.references, *data.sensors)
    covariates = [name for name in data.covariates if name not in WEATHER]
    factors = dict.fromkeys([*covariates, *data.references], 1.0) | dict.fromkeys(data.sensors, sensor_factor)
    pollutants = {name: data.pollutant for name in instruments if name not in data.signals}
    for name, factor in factors.items():
        frame[name] = without_impossible(data.column(name), name, pollutants.get(name), factor, log)
    screening = Screening(data.references, False, log)
    keys = list(data.labels.values())
    for labels, rows in frame.groupby(keys, sort=False) if keys else [((), frame)]:
        site = ", ".join(labels)
        screening.logged |= {(name, site): Logged(rows[name], pollutants.get(name), factors[name]) for name in factors}
        screening.series |= {(name, site): {data.step: rows[name]} for name in instruments}
    screening.run()
    for shift in screening.shifts():
        log.fault(f"{shift} Check the time zones, and whether time stamps mark the start or the end.")


def _chosen(data: Collocation, source: Source) -> Collocation:
    """Here the options of `DataChoice` act on data frames, loaded datasets and stand-ins."""
    data = data.chosen(Selection.of(source.start, source.end, source.exclude), source.completeness)
    return with_weather(data, source)


def _narrowed(data: Collocation, source: Source) -> Collocation:
    """A loaded dataset's own names are the defaults."""
    if source.pollutant is not None and find_pollutant(source.pollutant) != data.pollutant:
        raise InputError(f"The dataset holds {data.pollutant.label}, not {source.pollutant}.")
    references = source.reference or data.references
    sensors = source.sensors or data.sensors
    loaded = data.source.labels if data.source else {}  # such a column is called by its role since then
    labels = {role: name for role, name in source.labels.items() if name != loaded.get(role)}
    _require_columns(data.frame, [*references, *sensors], labels)
    return replace(data, references=references, sensors=sensors, labels=data.labels | labels)


def _from_frame(table: pd.DataFrame, source: Source) -> Collocation:
    pollutant = find_pollutant(source.pollutant)
    frame = _used_columns(table, source)
    log = Log()
    for role in (role for role in WEATHER if role in frame and role not in (*source.reference, *source.sensors)):
        header = getattr(source, role) or role
        is_named = bool(getattr(source, role))
        frame[role] = as_weather(frame[role].to_numpy(), role, header, f"The column {header}", is_named, log)
    step = None
    stamps = _stamps(table)
    if stamps is None or not stamps.notna().any():
        log.assume("The table has no time stamps, so its rows are assumed to be paired and in time order.")
        _warn_of_dates_as_text(table, log)
    else:
        if lost := int(stamps.isna().sum()):
            log.warn(f"The table has {plural(lost, 'row')} without a time stamp. Such rows were left out.")
        frame = frame.set_axis(stamps)[stamps.notna()].sort_index(kind="stable")
        one_site = frame[frame[source.site] == frame[source.site].mode()[0]] if source.site else frame
        step = resolution(one_site.index.as_unit("ms").asi8 / 1000)
        if not source.labels and (repeats := frame.index.duplicated().sum()):
            log.warn(f"A time stamp is repeated in {plural(repeats, 'row')}. Each row was used as a separate pair.")
    data = Collocation(frame, source.reference, source.sensors, pollutant, step, source.labels, log)
    headers = {name: name for name in frame} | {role: getattr(source, role) or role for role in WEATHER}
    origins = {name: Origin(header, unit_of(header)) for name, header in headers.items()}
    kind = SYNTHETIC if table.attrs.get("data") == SYNTHETIC else OWN
    title = listing(source.sensors, 3)
    return replace(data, covariates=source.covariates, input_origins=origins, kind=kind, short_title=title)


def _warn_of_dates_as_text(table: pd.DataFrame, log: Log) -> None:
    first_values = {"index": table.index[0]} if len(table) else {}
    for name, column in table.head(1).items():
        first_values |= {f"column {name}": value for value in column}
    places = [place for place, value in first_values.items() if DATE.match(str(value))]
    if places:
        log.fault(
            f"The {places[0]} looks like time stamps, but its type is not datetime, so it was not used and no means"
            " were made. Convert it with pd.to_datetime, or read the file with reu_lib.load."
        )


def _used_columns(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    for role in WEATHER:
        name = getattr(source, role)
        if name in table or (name and not source.weather_file):  # else it names a column of that file
            require_choice("column", name, table.columns)
            table = table.assign(**{role: table[name]})
    numeric = [*source.reference, *source.sensors]
    numeric += [name for name in source.covariates if name not in numeric]
    _require_columns(table, numeric, source.labels)
    frame = pd.DataFrame({name: as_values(table[name], f"column {name}") for name in numeric})
    for name in WEATHER:
        if name in table and name not in numeric and pd.api.types.is_numeric_dtype(table[name]):
            frame[name] = table[name].to_numpy(dtype=float, na_value=float("nan"))
    for column in source.labels.values():
        frame[column] = table[column].astype("str").fillna("(blank)").to_numpy()
    return frame


def _require_columns(frame: pd.DataFrame, names: list[str], labels: dict[str, str]) -> None:
    for name in [*names, *labels.values()]:
        if name not in frame:
            raise InputError(f"The table has no column {name!r}. {suggest(name, frame.columns)}")
        if names.count(name) > 1 or list(frame.columns).count(name) > 1:
            raise InputError(f"Column {name!r} occurs twice. The reference and each sensor need separate columns.")


def _stamps(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    if isinstance(table.index, pd.PeriodIndex):
        return table.index.to_timestamp()
    if isinstance(table.index, pd.DatetimeIndex):
        return table.index
    columns = table.select_dtypes(["datetime", "datetimetz"])
    return pd.DatetimeIndex(columns.iloc[:, 0]) if columns.shape[1] else None
