"""From a user's files to one aligned table."""

import copy
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from reu_lib.common.constants import DAY, HOUR, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant, find_pollutant
from reu_lib.display import listing, option
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average, read_completeness
from reu_lib.measurements.clocks import Shift
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import ConcurrentFiles, Readings, Wanted, read_instrument
from reu_lib.reader.joining import Join
from reu_lib.reader.labels import SIGNALS, fold
from reu_lib.reader.options import Source, expand, stem
from reu_lib.reader.roles import WEATHER, assign, own_name, weather_columns
from reu_lib.reader.time_zones import clock_options, read_zone

MOST_SPLIT = 12  # files of one folder or glob that are taken as instruments of their own, if they ran together


def read_files(source: Source, how: Averaging, *, stack_as: tuple[str, ...] = ()) -> Collocation:
    how = replace(how, completeness=read_completeness(source.completeness))
    try:
        data, shifts, zones = _read(source, how, stack_as)
    except ConcurrentFiles as error:
        return _read_apart(source, how, error)
    for shift, step in shifts:
        mended = "" if stack_as else _mending_options(shift, step, zones, source, how)
        data.log.fault(f"{shift} {mended or 'No option mends that: check the time stamps in the files.'}")
    if source.weather_file:
        data = with_weather(data, source.weather_file, source)
    return _stack_sites(data, *stack_as) if stack_as else data


def _read(
    source: Source, how: Averaging, stack_as: tuple[str, ...]
) -> tuple[Collocation, list[tuple[Shift, float]], dict]:
    """The aligned table, the shifts that seem to be in it, and the time zone of each instrument."""
    log, pollutant = Log(), find_pollutant(source.pollutant)
    for zone in filter(None, (source.timezone, source.reference_timezone)):
        read_zone(zone)
    selection = Selection.of(source.start, source.end, source.exclude)
    if source.reference_where and not source.reference_file and len(source.files) == 1:
        source = replace(source, reference_file=source.files[0])  # a long table that holds both instruments
    specs = [*source.files, *filter(None, [source.reference_file])]
    read = {spec: read_table(spec, source, log) for spec in dict.fromkeys(specs)}
    tables = [read[spec] for spec in specs]
    if stack_as:
        shared = tuple(name for name in tables[0].columns[1:] if name in tables[-1].columns)
        source = replace(source, sensors=source.sensors or shared, reference=source.sensors or shared)
    wanted, references, sensors = assign(tables, specs, source, log)
    instruments = [
        read_instrument(table, own, pollutant, source, log) for table, own in zip(tables, wanted, strict=True)
    ]
    title = ", ".join(dict.fromkeys(table.name for table in tables))
    origins = {
        name: (table.columns[column], stem(spec))
        for table, spec, own in zip(tables, specs, wanted, strict=True)
        for name, column in own.concentrations.items()
    }
    del read, tables  # their text is most of the memory
    pa.system_memory_pool().release_unused()
    instruments.sort(key=lambda instrument: not set(references[:1]) & set(instrument.values))
    own_columns = _name_apart(instruments, sensors, (*WEATHER, *source.covariates))

    join = Join(references, sensors, pollutant, how, selection, log)
    frame, step = (
        (join.rows(instruments), None) if any(one.timing is None for one in instruments) else join.times(instruments)
    )
    partners = list(zip(references, sensors, strict=True)) if stack_as else None
    join.screen(partners)
    _check_units(frame, instruments, references, sensors, pollutant, log)
    for name in (*WEATHER, *source.covariates):  # one column of each too, for whoever asks for no unit in particular
        if name not in frame and (
            copies := list({column: 0 for (_, key), column in own_columns.items() if key == name})
        ):
            frame[name] = frame[copies].mean(axis=1)
    labels = {role: role for role in ("site", "campaign") if getattr(source, role)}
    data = Collocation(
        frame, references, sensors, pollutant, step, labels, log, title=title, paths=tuple(source.paths())
    )
    data = replace(
        data,
        completeness=how.completeness,
        own_columns=own_columns,
        independent_weather=("", "humidity") in own_columns,
        day_start=join.day_start,
        covariates=source.covariates,
        signals={
            name: str(unit) for one in instruments for name, unit in one.units.items() if unit in SIGNALS.values()
        },
        origins=origins,
        read_with=_remembered(source, instruments, sensors),
        source=source,
        day_zone=join.zone,
    )
    zones = {name: one.timing.zone for one in instruments if one.timing for name in one.units}
    return data, join.shifts(partners), {"reference": zones.get(next(iter(references), "")), "sensors": zones}


def _remembered(source: Source, instruments: list[Readings], sensors: tuple[str, ...]) -> dict[str, str]:
    """What a saved calibration keeps of how its files were read."""
    options = {key: getattr(source, key) for key in (*WEATHER, "site")}
    options["where"] = ", ".join(f"{column}={value}" for column, value in sorted(source.where.items()))
    units = {unit for one in instruments for name, unit in one.units.items() if name in sensors}
    options["sensor_unit"] = units.pop() if len(units) == 1 else None
    return {key: value for key, value in options.items() if value}


def _name_apart(
    instruments: list[Readings], sensors: tuple[str, ...], names: tuple[str, ...]
) -> dict[tuple[str, str], str]:
    """Rename each file's weather and covariates after its unit, and say whose is which; "" is anyone's."""
    owners: dict[tuple[str, str], str] = {}
    for instrument in instruments:
        values, units = instrument.values, [name for name in sensors if name in instrument.values]
        for name in names:
            owners |= {(unit, name): own_name(name, unit) for unit in units if own_name(name, unit) in values}
            if name in values:
                others = [unit for unit in units if (unit, name) not in owners] or ([] if units else [""])
                column = own_name(name, others[0] if len(others) == 1 and others[0] else instrument.name)
                values.columns = [column if old == name else old for old in values.columns]
                owners = dict.fromkeys([(unit, name) for unit in others], column) | owners
    return owners


def _read_apart(source: Source, how: Averaging, error: ConcurrentFiles) -> Collocation:
    """A glob of a few files that ran together stands for as many instruments, as when a shell expands it."""
    files = tuple(str(path) for spec in source.files for path in expand(spec))
    if len(files) == len(source.files) or len(files) > MOST_SPLIT:
        raise error
    data = read_files(replace(source, files=files), how)
    data.log.warn(f"{str(error).partition(' Give each')[0]} Each file was taken as an instrument of its own.")
    return data


def _mending_options(shift: Shift, step: float, zones: dict, source: Source, how: Averaging) -> str:
    """The first options under which the files, read again, show no shift at all."""
    own = next((zone for name, zone in zones["sensors"].items() if shift.sensor.startswith(name)), None)
    for change in clock_options(shift, source, step, (own, zones["reference"])):
        if len(source.files) == 1 and not source.reference_file:  # one table, which must be read on two clocks
            change = {"reference_file": source.files[0]} | change
        try:
            _, left, _ = _read(replace(source, **change), how, ())  # type: ignore[arg-type]
        except InputError:
            continue
        if not left:
            options = " ".join(_as_option(key, value) for key, value in change.items())
            return f"These options were tried, and mend it; check that they are true of your files: {options}"
    return ""


def _as_option(key: str, value: str) -> str:
    flag = f"--{key.replace('_', '-')}"
    return option(flag, value) if key == "reference_file" else f"{flag} {value}"


def columns_of(source: Source) -> str:
    """Each file's columns, for someone who has not named any yet."""
    lines = []
    for spec in [*source.files[:3], *filter(None, [source.reference_file])]:
        table = read_table(spec, source, Log())
        lines.append(f"The columns of {table.name} are: {listing(filter(None, table.columns), 40)}.")
    return " ".join(lines)


def site_names(source: Source, column: str) -> list[str]:
    """The distinct values of a column, for a network that has one report per site."""
    names: dict[str, str] = {}
    for table in (read_table(spec, replace(source, site=column), Log()) for spec in source.files):
        if (found := table.find(column)) is None:
            raise table.lacks(column)
        names |= {fold(name): name for name in table.text(found).unique() if name}
    return list(names.values())


def _check_units(
    frame: pd.DataFrame,
    instruments: list[Readings],
    references: tuple[str, ...],
    sensors: tuple[str, ...],
    pollutant: Pollutant,
    log: Log,
) -> None:
    units = {name: unit for instrument in instruments for name, unit in instrument.units.items()}
    units = {name: unit for name, unit in units.items() if unit not in SIGNALS.values()}
    if silent := [name for name, unit in units.items() if unit is None]:
        text = (
            f"No unit is stated for {', '.join(silent) if len(silent) < 6 else f'{len(silent)} columns'};"
            f" {pollutant.unit} was assumed."
        )
        if set(units.values()) - {None, pollutant.unit}:
            log.warn(f"{text} Another column is in another unit: check, and give --sensor-unit or --reference-unit.")
        else:
            log.assume(text)
    typical = frame[list(units)].abs().quantile(0.75)
    for sensor in (name for name in sensors if references and name in units):
        sizes = typical[sensor], typical[references[0]]
        if {sensor, references[0]} & set(silent) and min(sizes) > 0 and max(sizes) > 200 * min(sizes):
            raise InputError(
                f"{sensor} reads about {sizes[0]:.3g} where the reference reads {sizes[1]:.3g}: their units plainly"
                " disagree. State them with --sensor-unit (raw, for a signal) and --reference-unit."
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
