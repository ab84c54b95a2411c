"""Decide which file gives which column, what each is called, and which options apply to it."""

import re
from itertools import chain, count
from pathlib import Path

from reu_lib.common.data_log import Log
from reu_lib.errors import InputError
from reu_lib.reader.header import Table
from reu_lib.reader.instrument import Wanted
from reu_lib.reader.labels import bare, column_pattern, fold
from reu_lib.reader.options import Source, stem

GENERIC = re.compile(r"pm(10|25)?|p[12]|no2|o3|so2|co|value|concentration")  # names that say nothing of the instrument
WEATHER = ("temperature", "humidity")


def assign(
    tables: list[Table], specs: list[str], source: Source, log: Log
) -> tuple[list[Wanted], tuple[str, ...], tuple[str, ...]]:
    """A sensor is called by its column, or by its file where several have that column or its name says nothing."""
    everywhere, own_files = range(len(tables)), range(len(source.files))
    reference_files = everywhere[-1:] if source.reference_file else everywhere

    def locate(name: str, among: range) -> dict[int, int]:
        found = {i: column for i in among if (column := tables[i].find(name)) is not None}
        if not found:
            raise InputError(" ".join(str(tables[i].lacks(name)) for i in among[:3]))
        for i, column in found.items():
            if fold(tables[i].columns[column]) != fold(name):
                log.assume(f"{name} was taken to mean the column {tables[i].columns[column]}.", about=tables[i].name)
        return found

    columns: list[dict[str, int]] = [{} for _ in tables]
    taken = {"temperature", "humidity", "site", "campaign", *source.covariates}

    def add(i: int, column: int, *names: str) -> str:
        if column in columns[i].values():
            raise InputError(
                f"Column {tables[i].columns[column]} of {tables[i].name} is named twice. The reference and each sensor"
                " need their own."
            )
        numbered = (f"{names[-1]} {n}" for n in count(2))
        name = next(name for name in chain(names, numbered) if name not in taken)
        taken.add(name)
        columns[i][name] = column
        return name

    sensors, references, stems = [], [], [stem(spec) for spec in specs]
    stems = [
        f"{Path(spec).resolve().parent.name}/{name}" if stems[: len(own_files)].count(name) > 1 else name
        for spec, name in zip(specs, stems, strict=True)
    ]
    for name in source.sensors:
        for i, column in (found := locate(name, own_files)).items():
            header = tables[i].columns[column] if name.startswith("#") else name
            telling = len(found) == 1 and not (
                source.reference_file not in (None, specs[i]) and GENERIC.fullmatch(bare(header))
            )
            by_file = stems[i] if len(source.sensors) == 1 else f"{stems[i]}: {header}"
            sensors.append(add(i, column, *([header] if telling else []), by_file))
    for name in source.reference:
        (i, column), *more = locate(name, reference_files).items()
        if more:
            raise InputError(
                f"Several files have the column {name!r}. Name the reference's with --reference-file, or give a folder"
                " or quoted glob to join the files as one."
            )
        vague = name in source.sensors or (source.reference_file and GENERIC.fullmatch(bare(name)))
        references.append(add(i, column, *([] if vague else [name]), f"{name} ({stems[i]})"))

    def spread(names: dict[str, str], among: range) -> list[dict[str, int]]:
        found = {key: locate(name, among) for key, name in names.items()}
        return [{key: places[i] for key, places in found.items() if i in places} for i in everywhere]

    labels = spread({role: getattr(source, role) for role in ("site", "campaign") if getattr(source, role)}, everywhere)
    named = {role: getattr(source, role) for role in WEATHER if getattr(source, role)}
    if source.weather_file:  # the names may be those of its columns
        named = {role: name for role, name in named.items() if any(table.find(name) is not None for table in tables)}
    others = spread(named | {name: name for name in source.covariates}, everywhere)
    where = spread({name: name for name in source.where}, own_files if source.reference_where else everywhere)
    reference_where = spread({name: name for name in source.reference_where}, reference_files)
    if source.time not in (None, "none"):
        locate(str(source.time), everywhere)
    wanted = []
    for i, table in enumerate(tables):
        for role in (role for role in WEATHER if role not in named):
            others[i] |= weather_columns(table, role, columns[i])
        if not columns[i] and not others[i]:
            raise table.lacks((*source.sensors, *source.reference)[0])
        if not columns[i]:
            log.warn(f"{table.name} has none of the named columns; only its {' and '.join(others[i])} were used.")
        is_reference = any(name in columns[i] for name in references)
        zone, stamp = _clock(table, source, is_reference, any(name in columns[i] for name in sensors))
        units = {name: source.reference_unit if name in references else source.sensor_unit for name in columns[i]}
        select = {column: source.where[name] for name, column in where[i].items()}
        select |= {column: source.reference_where[name] for name, column in reference_where[i].items()}
        own_file = is_reference and len(columns[i]) == len(references) and bool(source.reference_file)
        shares = {fold(name) for other in tables[:-1] for name in other.columns} if own_file else set()
        wanted.append(
            Wanted(columns[i], units, others[i], labels[i], select, zone, stamp, frozenset(shares), tuple(sensors))
        )
    return wanted, tuple(references), tuple(sensors)


def _clock(table: Table, source: Source, has_reference: bool, has_sensor: bool) -> tuple[str | None, str | None]:
    """The time zone and stamp options that apply to a file."""
    if not has_reference:
        return source.timezone, source.stamp
    if not has_sensor:
        fallback = None if "timezone" in table.convention else source.timezone
        return source.reference_timezone or fallback, source.reference_stamp
    options = ((source.reference_timezone, source.timezone), (source.reference_stamp, source.stamp))
    if any(joint and given not in (None, joint) for given, joint in options):
        raise InputError(
            f"The instruments share the stamps of {table.name}. To read them on two clocks, name it as"
            " --reference-file too."
        )
    return source.reference_timezone or source.timezone, source.stamp or source.reference_stamp


def weather_columns(table: Table, role: str, instruments: dict[str, int]) -> dict[str, int]:
    """The table's temperature or humidity under `role`, and under `role (unit)` if it is named after one."""
    names, pattern = [bare(name) for name in table.columns], column_pattern(role)
    free = [j for j in range(len(names)) if j not in instruments.values()]
    found = {}
    for unit, column in instruments.items():
        # Both `a_rh` beside `a`, and `rh_a` beside `pm25_a`.
        tag = re.sub(rf"^({GENERIC.pattern})|({GENERIC.pattern})$", "", names[column]).strip() or names[column]
        for j in free:
            rests = {names[j].removeprefix(tag), names[j].removesuffix(tag)} - {names[j]}
            if any(map(pattern.fullmatch, rests)) and _holds_weather(table, j):
                found[own_name(role, unit)] = j
    shared = [j for j in free if pattern.fullmatch(names[j]) and j not in found.values() and _holds_weather(table, j)]
    return found | ({role: shared[0]} if shared else {})


def own_name(role: str, unit: str) -> str:
    return f"{role} ({unit})"


def _holds_weather(table: Table, column: int) -> bool:
    """A column called `t` may as well be the time."""
    return bool(table.body[column].head(1000).str.contains(r"^\s*-?\d{1,3}(?:[.,]\d+)?\s*$").any())
