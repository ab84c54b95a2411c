"""Decide which file gives which column, what each is called, and which options apply to it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from pathlib import Path

from reu_lib.common.constants import UNAVERAGED, WEATHER
from reu_lib.common.data_log import Log
from reu_lib.display import listing, option
from reu_lib.errors import InputError
from reu_lib.reader.header import read_table
from reu_lib.reader.instrument import Wanted, select
from reu_lib.reader.labels import GENERIC, bare, fold
from reu_lib.reader.options import Source, stem
from reu_lib.reader.time_zones import Clock, read_shift
from reu_lib.reader.weather import likely_humidity, weather_columns

LABELS = ("site", "campaign")


def assign(files: list[Wanted], source: Source, log: Log) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Fill in what is wanted of each file, and return the names of the references and of the sensors."""
    sensor_files = files[: len(source.files)]
    reference_files = files[-1:] if source.reference_file else files
    taken = {*WEATHER, *LABELS, *source.covariates}
    sensors = tuple(_add_sensors(sensor_files, taken, source))
    references = tuple(_add_references(reference_files, taken, source))
    for role, name in source.labels.items():
        for file, column in _locate(name, files):
            file.labels[role] = column
    _add_others(files, source, log)
    selected = sensor_files if source.reference_where else files
    for where, among in ((source.where, selected), (source.reference_where, reference_files)):
        for name, value in where.items():
            if where is source.where and _is_only_in_weather_file(name, among, source, value):
                continue
            for file, column in _locate(name, among):
                file.where[column] = value
    if source.time not in (None, "none"):
        _locate(str(source.time), files)
    for file in files:
        _check_use(file, source, log)
        file.sensors = file.concentrations.keys() - references
        file.clock = replace(_clock(file, source), is_exact=source.period == UNAVERAGED)
    if source.reference_file and references:
        files[-1].shared = {fold(name) for file in sensor_files for name in file.table.columns}
    return references, sensors


def _locate(name: str, files: list[Wanted]) -> list[tuple[Wanted, int]]:
    """The files that have a column of this name, each with its position."""
    found = [(file, column) for file in files if (column := file.table.find(name)) is not None]
    if not found:
        raise InputError(" ".join(str(file.table.lacks(name)) for file in files[:3]))
    for file, column in found:
        header = file.table.columns[column]
        if fold(header) != fold(name):
            file.table.assume(f"the column {header} was used for {name}.")
    return found


def _is_only_in_weather_file(name: str, files: list[Wanted], source: Source, value: str | None = None) -> bool:
    """Whether an option is meant for the weather file. That must then have the column, and the `value` to select."""
    if not source.weather_file or any(file.table.find(name) is not None for file in files):
        return False
    table = read_table(source.weather_file, Source(opened=source.opened), Log())
    if (column := table.find(name)) is None:
        raise InputError(" ".join(str(one.lacks(name)) for one in [table, *(file.table for file in files[:3])]))
    if value is not None:
        select(table, column, value)
    return True


def _add_sensors(files: list[Wanted], taken: set[str], source: Source) -> Iterator[str]:
    """A sensor is called by its column, or by its file where several have that column or its name says nothing."""
    for name in source.sensors:
        found = _locate(name, files)
        for file, column in found:
            header = file.table.columns[column] if name.startswith("#") else name
            is_vague = source.reference_file not in (None, file.spec) and GENERIC.fullmatch(bare(header))
            by_file = _file_name(file.spec, source) + (f": {header}" if len(source.sensors) > 1 else "")
            yield _add(file, column, by_file if is_vague or len(found) > 1 or header in taken else header, taken)


def _add_references(files: list[Wanted], taken: set[str], source: Source) -> Iterator[str]:
    for name in source.reference:
        (file, column), *more = _locate(name, files)
        if more:
            raise InputError(
                f"Several files have the column {name!r}. Name the reference's file with {option('reference_file')}."
                " To join the files as one instrument, give a folder or a quoted pattern such as 'data/*.csv'."
            )
        is_vague = name in (*source.sensors, *taken) or (source.reference_file and GENERIC.fullmatch(bare(name)))
        yield _add(file, column, f"{name} ({_file_name(file.spec, source)})" if is_vague else name, taken)


def _file_name(spec: str, source: Source) -> str:
    """A file's short name, with its folder if several of the sensors' files have that name."""
    name = stem(spec)
    stems = list(map(stem, source.files))
    return f"{Path(spec).resolve().parent.name}/{name}" if stems.count(name) > 1 else name


def _add(file: Wanted, column: int, name: str, taken: set[str]) -> str:
    """Take a column of concentrations under this name, with a number if the name is taken."""
    if column in file.concentrations.values():
        raise InputError(
            f"Column {file.table.columns[column]} of {file.table.name} is named twice. The reference and each sensor"
            " need a column of their own."
        )
    if name in taken:
        name = next(f"{name} {n}" for n in count(2) if f"{name} {n}" not in taken)
    taken.add(name)
    file.concentrations[name] = column
    return name


def _add_others(files: list[Wanted], source: Source, log: Log) -> None:
    """Take the weather and covariates that were named, and look for the rest of the weather by its usual names."""
    named = {role: getattr(source, role) for role in WEATHER if getattr(source, role)}
    named = {role: name for role, name in named.items() if not _is_only_in_weather_file(name, files, source)}
    for role, name in (named | {name: name for name in source.covariates}).items():
        for file, column in _locate(name, files):
            file.others[role] = column
            file.named.add(role)
    for file, role in product(files, WEATHER):
        if role not in named:
            file.others |= weather_columns(file.table, role, file.concentrations)
    if not (source.weather_file or any(name.startswith("humidity") for file in files for name in file.others)):
        log.likely_humidity = [name for file in files for name in likely_humidity(file.table)]
        likely = f" These columns may hold one: {listing(log.likely_humidity)}." if log.likely_humidity else ""
        remedy = f"Name its column with {option('humidity')}, or give a {option('weather_file')}."
        log.assume(f"No humidity was found. {remedy}{likely}")


def _check_use(file: Wanted, source: Source, log: Log) -> None:
    if file.concentrations:
        return
    if not file.others:
        raise file.table.lacks((*source.sensors, *source.reference)[0])
    log.warn(f"{file.table.name} has none of the named columns, so it was used only for {' and '.join(file.others)}.")


def _clock(file: Wanted, source: Source) -> Clock:
    """The options for time stamps that apply to a file."""
    if len(file.sensors) == len(file.concentrations):  # it holds no reference
        return Clock(source.timezone, source.stamp, read_shift(source.shift))
    if not file.sensors:
        fallback = None if "timezone" in file.table.convention else source.timezone
        return Clock(source.reference_timezone or fallback, source.reference_stamp, read_shift(source.reference_shift))
    options = ((source.reference_timezone, source.timezone), (source.reference_stamp, source.stamp))
    if source.shift or source.reference_shift or any(joint and own not in (None, joint) for own, joint in options):
        raise InputError(
            f"The instruments share the time stamps of {file.table.name}. To give the reference its own time"
            f" options, also name that file with {option('reference_file')}."
        )
    return Clock(source.reference_timezone or source.timezone, source.stamp or source.reference_stamp)
