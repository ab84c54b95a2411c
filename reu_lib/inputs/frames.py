"""Read data that are in memory already: a data frame, or a finished table."""

import re
from dataclasses import replace

import pandas as pd

from reu_lib.common.constants import CONCENTRATIONS, OWN, SYNTHETIC, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.common.rules import find_pollutant
from reu_lib.common.units import SIGNALS, conversion, unit_of
from reu_lib.display import listing, plural
from reu_lib.errors import InputError, require_choice, suggest
from reu_lib.measurements.averaging import resolution
from reu_lib.measurements.collocation import Collocation, Origin
from reu_lib.measurements.impossible import without_impossible
from reu_lib.measurements.raw import Part, RawData
from reu_lib.methods.pairs import as_values
from reu_lib.reader.options import Source
from reu_lib.reader.weather import as_weather

DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[-./]\d\d?[-./]\d{4}")


def read_finished_table(data: Collocation) -> RawData:
    labels = {column: data.frame[column].map(str, na_action="ignore") for column in data.labels.values()}
    part = Part("the table", data.frame.select_dtypes(["number", "bool"]).assign(**labels), data.step)
    return RawData(replace(data, frame=data.frame[:0], log=data.log + Log()), (part,), is_screened=True)


def read_frame(table: pd.DataFrame, source: Source, signal: str | None = None) -> RawData:
    """`signal` is the unit of its readings, if they are raw signals."""
    if table.empty:
        raise InputError("The table has no rows, so there are too few pairs.")
    data = _from_frame(table, source)
    frame = data.frame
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
        data.read_with["sensor_unit"] = source.sensor_unit
    factors = dict.fromkeys(data.references, 1.0) | dict.fromkeys(data.sensors, factor)
    for name in dict.fromkeys([*(name for name in data.covariates if name not in WEATHER), *factors]):
        pollutant = data.pollutant if name in factors and name not in data.signals else None
        own_factor = factors.get(name, 1.0)
        frame[name] = without_impossible(own_factor * data.column(name), name, pollutant, own_factor, data.log)
    about = replace(data, frame=frame[:0], day_zone=getattr(frame.index, "tz", None))
    return RawData(about, (Part("the table", frame, data.step, factors),))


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
    first_values = {"index": table.index[0]} | {f"column {name}": column.iloc[0] for name, column in table.items()}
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
    require_columns(table, numeric, source.labels)
    frame = pd.DataFrame({name: as_values(table[name], f"column {name}") for name in numeric})
    for name in WEATHER:
        if name in table and name not in numeric and pd.api.types.is_numeric_dtype(table[name]):
            frame[name] = table[name].to_numpy(dtype=float, na_value=float("nan"))
    for column in source.labels.values():
        frame[column] = table[column].astype("str").fillna("(blank)").to_numpy()
    return frame


def require_columns(frame: pd.DataFrame, names: list[str], labels: dict[str, str]) -> None:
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
