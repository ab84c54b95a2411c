"""Temperature and humidity from a file of their own."""

import copy
from dataclasses import replace

from reu_lib.common.constants import DAY, HOUR, describe_step
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average
from reu_lib.measurements.collocation import Collocation
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import Wanted, read_instrument
from reu_lib.reader.options import Source, expand
from reu_lib.reader.roles import WEATHER, weather_columns


def with_weather(data: Collocation, path: str, source: Source | None = None) -> Collocation:
    """With the temperature and humidity of a weather file, for every unit. Its clock is by default the reference's."""
    if data.step is None:
        raise InputError("A weather file is matched by time, and these rows have no time stamps.")
    given = source or Source()
    source = Source(files=(path,), date_order=given.date_order, decimal=given.decimal, missing=given.missing)
    log = copy.deepcopy(data.log)
    table = read_table(path, source, log)
    columns = _weather_columns(table, given)
    zone = None if "timezone" in table.convention else given.reference_timezone or given.timezone
    weather = read_instrument(table, Wanted({}, {}, columns, {}, {}, zone, None), data.pollutant, source, log)
    if weather.timing is None or data.step % max(weather.timing.step, min(data.step, HOUR)):
        raise InputError(f"{table.name} needs time stamps, and a value every {describe_step(data.step)} or more often.")
    values, own_zone, index = weather.values, weather.timing.zone, data.frame.index
    if weather.timing.step < DAY:
        if own_zone and index.tz is None and data.step < DAY:
            log.warn(
                f"{table.name} states a time zone and the other data do not, so they are taken to be on its clock."
            )
        values = values.tz_convert(index.tz if own_zone and index.tz else own_zone or "UTC").tz_localize(None)
        values = values.shift(-int(data.day_start), freq="s")
    means = average(
        values, weather.timing.step, max(data.step, HOUR), Averaging(completeness=data.completeness), (), (), log
    )
    means = means[~means.index.duplicated()].reindex(index.tz_localize(None).floor("h"))
    if means.isna().all(axis=None):
        raise InputError(f"{table.name} has no values for the time of the other data. Check its dates.")
    log.assume(f"The {' and '.join(columns)} of every unit is that of {table.name}.")
    frame = data.frame.assign(**{name: means[name].to_numpy() for name in columns})
    owners = {key: column for key, column in data.own_columns.items() if key[1] not in columns}
    paths = tuple(dict.fromkeys([*data.paths, *expand(path)]))
    return replace(
        data, frame=frame, log=log, own_columns=owners, independent_weather="humidity" in columns, paths=paths
    )


def _weather_columns(table: Table, source: Source) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role in WEATHER:
        named = table.find(getattr(source, role)) if getattr(source, role) else None
        columns |= weather_columns(table, role, {}) if named is None else {role: named}
    if not columns:
        raise InputError(
            f"{table.name} has no temperature or humidity under a known name. Its columns are:"
            f" {', '.join(table.columns)}."
        )
    return columns
