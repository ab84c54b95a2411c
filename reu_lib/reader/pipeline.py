"""From a user's files to one aligned table."""

from dataclasses import replace
from itertools import product

import pandas as pd
import pyarrow as pa

from reu_lib.common.constants import DAY, HOUR, WEATHER, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import find_pollutant
from reu_lib.common.units import SIGNALS
from reu_lib.display import listing, option
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average, read_completeness
from reu_lib.measurements.clocks import Shift
from reu_lib.measurements.collocation import Collocation, own_name
from reu_lib.measurements.screening import Screening
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import ConcurrentFiles, Readings, Wanted, read_instrument
from reu_lib.reader.joining import Join
from reu_lib.reader.labels import fold, pollutants_in
from reu_lib.reader.options import Source, expand, stem
from reu_lib.reader.roles import assign
from reu_lib.reader.time_zones import Clock, Timing, Zone, clock_options, read_shift, read_zone
from reu_lib.reader.weather import weather_columns

MOST_SPLIT = 12  # files of one folder or glob that are taken as instruments of their own, if they ran together
Owners = dict[tuple[str, str], str]  # the column of each sensor's weather and covariates


def read_files(source: Source, how: Averaging, *, stack_as: tuple[str, ...] = ()) -> Collocation:
    how = replace(how, completeness=read_completeness(source.completeness))
    try:
        data, join = _read(source, how, bool(stack_as))
    except ConcurrentFiles as error:
        return _read_apart(source, how, error)
    for shift in join.screening.shifts():
        zones = join.zones[shift.sensor], join.zones[data.references[0]]
        mended = "" if stack_as else _mending_options(shift, zones, source, how)
        data.log.fault(f"{shift} {mended or 'No option corrects this. Check the time stamps in the files.'}")
    data = with_weather(data, source)
    return _stack_sites(data, *stack_as) if stack_as else data


def _read(source: Source, how: Averaging, stacked: bool = False) -> tuple[Collocation, Join]:
    """The aligned table, and the join that made it, which knows the instruments' clocks."""
    log, pollutant = Log(), find_pollutant(source.pollutant)
    for zone in filter(None, (source.timezone, source.reference_timezone)):
        read_zone(zone)
    selection = Selection.of(source.start, source.end, source.exclude)
    files, source = _open_files(source, stacked, log)
    references, sensors = assign(files, source, log)
    instruments = [read_instrument(file, pollutant, source, log) for file in files]
    title = ", ".join(dict.fromkeys(file.table.name for file in files))
    origins = {
        name: (file.table.columns[i], stem(file.spec)) for file in files for name, i in file.concentrations.items()
    }
    del files  # their text is most of the memory
    pa.system_memory_pool().release_unused()
    instruments.sort(key=lambda instrument: not set(references[:1]) & set(instrument.values))
    units = {name: unit for instrument in instruments for name, unit in instrument.units.items()}
    quantities = (*WEATHER, *source.covariates)
    own_columns = _name_apart(instruments, sensors, quantities)

    partners = list(zip(references, sensors, strict=True)) if stacked else []
    join = Join(references, sensors, pollutant, how, selection, log, Screening(references, True, log, partners))
    is_timed = all(instrument.timing for instrument in instruments)
    frame, step = join.by_time(instruments) if is_timed else (join.by_row(instruments), None)
    join.screening.run()
    _add_shared_columns(frame, own_columns, quantities)
    labels = {role: role for role in source.labels}
    data = replace(
        Collocation(frame, references, sensors, pollutant, step, labels, log, title=title, paths=tuple(source.paths())),
        completeness=how.completeness,
        own_columns=own_columns,
        independent_weather=("", "humidity") in own_columns,
        day_start=join.day_start,
        logged_for=join.logged_for,
        covariates=source.covariates,
        signals={name: str(unit) for name, unit in units.items() if unit in SIGNALS},
        origins=origins,
        input_origins={name: origin for one in instruments for name, origin in one.origins.items()},
        read_with=_remembered(source, set(map(units.get, sensors))),
        source=source,
        day_zone=join.zone,
    )
    _check_units(data, units)
    return data, join


def _open_files(source: Source, stacked: bool, log: Log) -> tuple[list[Wanted], Source]:
    """The sensors' tables and then the reference's, and the options with what they imply filled in."""
    if source.reference_where and not source.reference_file and len(source.files) == 1:
        source = replace(source, reference_file=source.files[0])  # a long table that holds both instruments
    is_one_table = source.reference and not source.reference_file and len(source.files) == 1
    if is_one_table and (source.shift or source.reference_shift):  # it is read once for each clock
        stamp, zone = source.stamp or source.reference_stamp, source.timezone or source.reference_timezone
        source = replace(source, reference_file=source.files[0], timezone=zone, stamp=stamp)
        source = replace(source, reference_stamp=source.reference_stamp or stamp)
    specs = [*source.files, *filter(None, [source.reference_file])]
    tables = {spec: read_table(spec, source, log) for spec in dict.fromkeys(specs)}
    if stacked:
        shared = tuple(name for name in tables[specs[0]].columns[1:] if name in tables[specs[-1]].columns)
        source = replace(source, sensors=source.sensors or shared, reference=source.sensors or shared)
    return [Wanted(tables[spec], spec) for spec in specs], source


def _add_shared_columns(frame: pd.DataFrame, own_columns: Owners, names: tuple[str, ...]) -> None:
    """Add the mean of the sensors' own weather and covariates, for whoever asks for no sensor in particular."""
    for name in names:
        copies = [column for (_, quantity), column in own_columns.items() if quantity == name]
        if copies and name not in frame:
            frame[name] = frame[list(dict.fromkeys(copies))].mean(axis=1)  # sensors may share a column


def _remembered(source: Source, units: set[str | None]) -> dict[str, str]:
    """What a saved calibration keeps of how its files were read."""
    options = {key: getattr(source, key) for key in (*WEATHER, "site")}
    options["where"] = ", ".join(f"{column}={value}" for column, value in sorted(source.where.items()))
    options["sensor_unit"] = units.pop() if len(units) == 1 else None
    return {key: value for key, value in options.items() if value}


def _name_apart(instruments: list[Readings], sensors: tuple[str, ...], names: tuple[str, ...]) -> Owners:
    """Rename each file's weather and covariates after its unit, and say whose is which; "" is anyone's."""
    owners: Owners = {}
    for instrument in instruments:
        values, units = instrument.values, [name for name in sensors if name in instrument.values]
        for name in names:
            owners |= {(unit, name): own_name(name, unit) for unit in units if own_name(name, unit) in values}
            if name in values:
                others = [unit for unit in units if (unit, name) not in owners] or ([] if units else [""])
                column = own_name(name, others[0] if len(others) == 1 and others[0] else instrument.name)
                values.columns = [column if old == name else old for old in values.columns]
                instrument.origins[column] = instrument.origins.pop(name)
                owners = dict.fromkeys([(unit, name) for unit in others], column) | owners
    return owners


def _read_apart(source: Source, how: Averaging, error: ConcurrentFiles) -> Collocation:
    """A glob of a few files that ran together stands for as many instruments, as when a shell expands it."""
    files = tuple(str(path) for spec in source.files for path in expand(spec))
    if len(files) == len(source.files) or len(files) > MOST_SPLIT:
        raise InputError(f"{error} Give each instrument its own folder or file pattern.") from None
    data = read_files(replace(source, files=files), how)
    data.log.warn(f"{error} Each file was read as a separate instrument.")
    return data


def _mending_options(shift: Shift, zones: tuple[Zone, Zone], source: Source, how: Averaging) -> str:
    """The first options under which the files, read again, show no shift at all."""
    for change in clock_options(shift, source, zones):
        if len(source.files) == 1 and not source.reference_file and "shift" not in change:  # one table on two clocks
            change = {"reference_file": source.files[0]} | change
        try:
            _, join = _read(replace(source, **change), how)  # type: ignore[arg-type]
        except InputError:
            continue
        if not join.screening.shifts():
            text = "These options were tried and remove the shift."
            if "shift" in change and source.weather_file:
                text += " The weather file is not moved, so if it is the reference's clock that is wrong, shift that."
            return f"{text} Check that they are right for your files: {option(**change)}"
    return ""


def columns_of(source: Source) -> str:
    """Each file's columns, for someone who has not named any yet. Those that name the pollutant come first."""
    lines = []

    def rank(name: str) -> tuple[bool, bool]:
        named = pollutants_in(name)
        return not named & pollutants_in(source.pollutant or ""), not named

    for spec in [*source.files[:3], *filter(None, [source.reference_file])]:
        table = read_table(spec, source, Log())
        lines.append(f"The columns of {table.name} are: {listing(sorted(filter(None, table.columns), key=rank), 40)}.")
    return " ".join(lines)


def site_names(source: Source, column: str) -> list[str]:
    """The distinct values of a column, for a network that has one report per site."""
    names: dict[str, str] = {}
    for table in (read_table(spec, replace(source, site=column), Log()) for spec in source.files):
        if (found := table.find(column)) is None:
            raise table.lacks(column)
        names |= {fold(name): name for name in table.text(found).unique() if name}
    return list(names.values())


def _check_units(data: Collocation, units: dict[str, str | None]) -> None:
    units = {name: unit for name, unit in units.items() if name not in data.signals}
    if silent := [name for name, unit in units.items() if unit is None]:
        names = listing(silent) if len(silent) < 6 else f"{len(silent)} columns"
        text = f"No unit is stated for {names}, so {data.pollutant.unit} was assumed."
        if set(units.values()) & {"ppb", "ppm"}:  # a factor of 1000 would be noticed below
            data.log.warn(
                f"{text} Another column has a different unit. Check, and give {option('sensor_unit')} or"
                f" {option('reference_unit')}."
            )
        else:
            data.log.assume(text, briefly=f"values are in {data.pollutant.unit}")
    typical = data.frame[list(units)].abs().quantile(0.75)
    for reference, sensor in product(data.references[:1], data.sensors):
        sizes = typical.get(sensor, 0), typical[reference]
        if {sensor, reference} & set(silent) and min(sizes) > 0 and max(sizes) > 200 * min(sizes):
            raise InputError(
                f"{sensor} reads about {sizes[0]:.3g} where the reference reads {sizes[1]:.3g}, so their units must"
                f" differ. State them with {option('sensor_unit')} (raw, for a signal) and {option('reference_unit')}."
            )


def _stack_sites(data: Collocation, reference: str, candidate: str) -> Collocation:
    """From a column per station in each of two files to one pair of columns with a site label."""
    parts = [
        pd.DataFrame({reference: data.frame[own], candidate: data.frame[site], "site": site})
        for own, site in zip(data.references, data.sensors, strict=True)
    ]
    log = replace(data.log, counts={})
    for (name, step), count in data.log.counts.items():
        log.count(reference if name in data.references else candidate if name in data.sensors else name, step, count)
    frame = pd.concat(parts).sort_index(kind="stable")
    return replace(data, frame=frame, references=(reference,), sensors=(candidate,), labels={"site": "site"}, log=log)


def with_weather(data: Collocation, told: Source) -> Collocation:
    """With the temperature and humidity of the weather file, if there is one. Its clock defaults to the reference's."""
    path = told.weather_file
    if not path:
        return data
    if data.step is None:
        raise InputError("A weather file is matched by time, but these rows have no time stamps.")
    source = Source(files=(path,), date_order=told.date_order, decimal=told.decimal, missing=told.missing)
    log = data.with_own_log().log
    table = read_table(path, source, log)
    columns = _weather_columns(table, told)
    if "humidity" not in columns:
        remedy = f"If it has one, name it with {option('humidity')}."
        log.warn(f"{table.name} has no column with a usual name for humidity. {remedy}")
    wanted = Wanted(table, path, others=columns, named=set(columns), clock=_weather_clock(table, told))
    for name, value in told.where.items():  # a value that it lacks was meant for another file
        if (column := table.find(name)) is not None and fold(value) in map(fold, table.text(column).unique()):
            wanted.where[column] = value
    weather = read_instrument(wanted, data.pollutant, source, log)
    if weather.timing is None or max(data.step, HOUR) % max(weather.timing.step, HOUR):
        raise InputError(f"{table.name} needs time stamps, and a value every {describe_step(data.step)} or more often.")
    means = _weather_means(weather.values, weather.timing, data, table.name, log)
    if means.isna().all(axis=None):
        raise InputError(f"{table.name} has no values in the period of the other data. Check its dates.")
    log.assume(f"{table.name} gives the {' and '.join(columns)} for every sensor.")
    frame = data.frame.assign(**{name: means[name].to_numpy() for name in columns})
    owners = {key: column for key, column in data.own_columns.items() if key[1] not in columns}
    paths = tuple(dict.fromkeys([*data.paths, *expand(path)]))
    data = replace(data, frame=frame, log=log, own_columns=owners, paths=paths)
    return replace(data, independent_weather="humidity" in columns, input_origins=data.input_origins | weather.origins)


def _weather_means(values: pd.DataFrame, timing: Timing, data: Collocation, name: str, log: Log) -> pd.DataFrame:
    """The weather of each row's hour, or of its longer period."""
    index, wall = data.frame.index, data.frame.index.tz_localize(None)
    step = max(data.step or 0, HOUR)
    hours = wall.floor("h")
    if timing.zone and index.tz and step == HOUR:  # the zone is kept, so that the autumn's two 02:00 stay apart
        values, hours = values.tz_convert(index.tz), index - (wall - hours)
    elif timing.step < DAY:
        if timing.zone and index.tz is None and step < DAY:
            log.warn(f"{name} states a time zone and the other data do not, so its time zone was assumed for all.")
        values = values.tz_convert(index.tz if timing.zone and index.tz else timing.zone or "UTC").tz_localize(None)
        values = values.shift(-int(data.day_start), freq="s")
    means = average(values, timing.step, step, Averaging(completeness=data.completeness), (), (), log)
    return means[~means.index.duplicated()].reindex(hours)


def _weather_clock(table: Table, told: Source) -> Clock:
    """A file that also holds an instrument has that instrument's clock."""
    paths = {path.resolve() for path in expand(str(told.weather_file))}

    def is_among(*specs: str | None) -> bool:
        return any(path.resolve() in paths for spec in filter(None, specs) for path in expand(spec))

    if is_among(*told.files):
        stamp = told.weather_stamp or told.stamp or (None if told.reference_file else told.reference_stamp)
        return Clock(told.timezone, stamp, read_shift(told.shift))
    zone = None if "timezone" in table.convention else told.reference_timezone or told.timezone
    if is_among(told.reference_file):
        stamp = told.weather_stamp or told.reference_stamp
        return Clock(told.reference_timezone or zone, stamp, read_shift(told.reference_shift))
    return Clock(zone, told.weather_stamp, usual_stamp=told.reference_stamp)


def _weather_columns(table: Table, source: Source) -> dict[str, int]:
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
