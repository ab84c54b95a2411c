"""Add a weather file's temperature and humidity to raw data."""

from dataclasses import replace

from reu_lib.common.constants import DAY, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.measurements.raw import Part, RawData
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import Wanted, read_instrument
from reu_lib.reader.labels import fold
from reu_lib.reader.options import Source
from reu_lib.reader.time_zones import Clock, read_shift
from reu_lib.reader.weather import weather_columns


def with_weather(raw: RawData, told: Source) -> RawData:
    """The weather file's clock defaults to the reference's."""
    path, data, log = told.weather_file, raw.about, Log()
    if not path:
        return raw
    if raw.parts[0].step is None:
        raise InputError("A weather file is matched by time, but these rows have no time stamps.")
    source = Source((path,), date_order=told.date_order, decimal=told.decimal, missing=told.missing, opened=told.opened)
    table = read_table(path, source, log)
    columns = _columns(table, told)
    if "humidity" not in columns:
        remedy = f"If it has one, name it with {option('humidity')}."
        log.warn(f"{table.name} has no column with a usual name for humidity. {remedy}")
    wanted = Wanted(table, path, others=columns, named=set(columns), clock=_clock(table, told))
    for name, value in told.where.items():  # a value that it lacks was meant for another file
        if (column := table.find(name)) is not None and fold(value) in map(fold, table.text(column).unique()):
            wanted.where[column] = value
    weather = read_instrument(wanted, data.pollutant, source)
    if weather.timing is None:
        raise InputError(f"{table.name} needs time stamps, because the weather is matched by time.")

    values, own_zone = weather.values, weather.timing.zone
    if weather.timing.step < DAY:
        within_days = [part.values.index for part in raw.parts if (part.step or DAY) < DAY]
        zone = within_days[0].tz if within_days else data.day_zone
        if own_zone and within_days and zone is None:
            text = "states a time zone and the other data do not, so its time zone was assumed for all."
            log.warn(f"{table.name} {text}")
        values = values.tz_convert(zone) if own_zone and zone else values.tz_convert(own_zone).tz_localize(None)
        values = values.shift(-int(data.day_start), freq="s")
    log.assume(f"{table.name} gives the {' and '.join(columns)} for every sensor.")
    paths = tuple(dict.fromkeys([*data.paths, *(file.path for file in told.open(path))]))
    about = replace(data, log=data.log + log, paths=paths, input_origins=data.input_origins | weather.origins)
    return replace(raw, about=about, weather=Part(table.name, values, weather.timing.step))


def _clock(table: Table, told: Source) -> Clock:
    """A file that also holds an instrument has that instrument's clock."""

    def places(*specs: str | None) -> set[object]:
        return {file.place for spec in filter(None, specs) for file in told.open(spec)}

    if places(told.weather_file) & places(*told.files):
        stamp = told.weather_stamp or told.stamp or (None if told.reference_file else told.reference_stamp)
        return Clock(told.timezone, stamp, read_shift(told.shift))
    zone = None if "timezone" in table.convention else told.reference_timezone or told.timezone
    if places(told.weather_file) & places(told.reference_file):
        stamp = told.weather_stamp or told.reference_stamp
        return Clock(told.reference_timezone or zone, stamp, read_shift(told.reference_shift))
    return Clock(zone, told.weather_stamp, usual_stamp=told.reference_stamp)


def _columns(table: Table, source: Source) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role in WEATHER:
        named = table.find(getattr(source, role) or "")
        columns |= weather_columns(table, role, {}) if named is None else {role: named}
    if not columns:
        raise InputError(
            f"{table.name} has no column with a usual name for temperature or humidity. Its columns are:"
            f" {', '.join(table.columns)}."
        )
    return columns
