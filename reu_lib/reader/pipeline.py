"""From a user's files to raw data."""

from dataclasses import replace
from functools import partial

import pandas as pd
import pyarrow as pa

from reu_lib.common.constants import WEATHER
from reu_lib.common.data_log import Log
from reu_lib.common.rules import find_pollutant
from reu_lib.common.units import SIGNALS
from reu_lib.display import listing, option
from reu_lib.errors import InputError
from reu_lib.measurements.clocks import Shift
from reu_lib.measurements.collocation import Collocation, own_name
from reu_lib.measurements.raw import Part, RawData, Treatment
from reu_lib.measurements.selecting import select_and_screen
from reu_lib.reader.header import read_table
from reu_lib.reader.instrument import ConcurrentFiles, Readings, Wanted, read_instrument
from reu_lib.reader.labels import fold, pollutants_in
from reu_lib.reader.options import Source, stem
from reu_lib.reader.roles import assign
from reu_lib.reader.shared_clock import on_one_clock
from reu_lib.reader.time_zones import Zone, clock_options, read_zone

NO_OPTION = "No option corrects this. Check the time stamps in the files."
MOST_SPLIT = 12  # files of one folder or glob that are taken as instruments of their own, if they ran together
Owners = dict[tuple[str, str], str]  # the column of each sensor's weather and covariates


def read_files(source: Source, stack_as: tuple[str, ...] = ()) -> RawData:
    """With `stack_as`, each column is a site, and these are the names of the reference and the candidate."""
    try:
        raw = _read(source, bool(stack_as))
    except ConcurrentFiles as error:
        return _read_apart(source, error)
    return _stack_sites(raw, *stack_as) if stack_as else raw


def _read(told: Source, stacked: bool = False) -> RawData:
    log, pollutant = Log(), find_pollutant(told.pollutant)
    for zone in filter(None, (told.timezone, told.reference_timezone)):
        read_zone(zone)
    files, source = _open_files(told, stacked, log)
    references, sensors = assign(files, source, log)
    instruments = [read_instrument(file, pollutant, source) for file in files]
    title = ", ".join(dict.fromkeys(file.table.name for file in files))
    origins = {
        name: (file.table.columns[i], stem(file.spec)) for file in files for name, i in file.concentrations.items()
    }
    del files  # their text is most of the memory
    pa.system_memory_pool().release_unused()
    instruments.sort(key=lambda instrument: not set(references[:1]) & set(instrument.values))
    units = {name: unit for instrument in instruments for name, unit in instrument.units.items()}
    own_columns = _name_apart(instruments, sensors, (*WEATHER, *source.covariates))
    clock = on_one_clock(instruments, references, log)
    about = replace(
        Collocation(pd.DataFrame(), references, sensors, pollutant, None, log=log, title=title),
        labels={role: role for role in source.labels},
        paths=tuple(dict.fromkeys(file.path for file in source.files_read())),
        own_columns=own_columns,
        independent_weather=("", "humidity") in own_columns,
        day_start=clock.day_start,
        covariates=source.covariates,
        signals={name: str(unit) for name, unit in units.items() if unit in SIGNALS},
        origins=origins,
        input_origins={name: origin for one in instruments for name, origin in one.origins.items()},
        read_with=_remembered(source, set(map(units.get, sensors))),
        source=source,
        day_zone=clock.day_zone,
    )
    zones = {name: one.timing.zone for one in instruments if one.timing for name in one.units}
    advice = partial(_mending_options, told, zones, references[:1])
    assumed = _without_unit(about, units)
    return RawData(about, tuple(clock.parts), from_files=True, without_unit=assumed, clock_advice=advice)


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


def _read_apart(source: Source, error: ConcurrentFiles) -> RawData:
    """A glob of a few files that ran together stands for as many instruments, as when a shell expands it."""
    files = {str(file.path): [file] for spec in source.files for file in source.open(spec)}
    if len(files) == len(source.files) or len(files) > MOST_SPLIT:
        raise InputError(f"{error} Give each instrument its own folder or file pattern.") from None
    source.opened.update(files)
    raw = read_files(replace(source, files=tuple(files)))
    raw.about.log.warn(f"{error} Each file was read as a separate instrument.")
    return raw


def _mending_options(
    source: Source, zones: dict[str, Zone], reference: tuple[str, ...], shift: Shift, treatment: Treatment
) -> str:
    """The first options under which the files show no shift at all. `zones` are those in which they were read."""
    for change in clock_options(shift, source, (zones[shift.sensor], zones[reference[0]])):
        if len(source.files) == 1 and not source.reference_file and "shift" not in change:  # one table on two clocks
            change = {"reference_file": source.files[0]} | change
        try:
            shifts = select_and_screen(_read(replace(source, **change)), treatment).shifts  # type: ignore[arg-type]
        except InputError:
            continue
        if not shifts:
            text = "These options were tried and remove the shift."
            if "shift" in change and source.weather_file:
                text += " The weather file is not moved, so if it is the reference's clock that is wrong, shift that."
            return f"{text} Check that they are right for your files: {option(**change)}"
    return NO_OPTION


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


def _without_unit(data: Collocation, units: dict[str, str | None]) -> tuple[str, ...]:
    """Say whose unit had to be assumed, and return their names."""
    if silent := [name for name, unit in units.items() if unit is None]:
        names = listing(silent) if len(silent) < 6 else f"{len(silent)} columns"
        text = f"No unit is stated for {names}, so {data.pollutant.unit} was assumed."
        if set(units.values()) & {"ppb", "ppm"}:  # a factor of 1000 would be noticed in the screening
            data.log.warn(
                f"{text} Another column has a different unit. Check, and give {option('sensor_unit')} or"
                f" {option('reference_unit')}."
            )
        else:
            data.log.assume(text, briefly=f"values are in {data.pollutant.unit}")
    return tuple(silent)


def _stack_sites(raw: RawData, reference: str, candidate: str) -> RawData:
    """From a column for each station in each of two files to one column in each, with a site label."""
    data, parts = raw.about, []
    for part in raw.parts:
        name, columns = (reference, data.references) if data.references[0] in part.values else (candidate, data.sensors)
        by_site = [
            part.values[column].rename(name).to_frame().assign(site=site)
            for column, site in zip(columns, data.sensors, strict=True)
        ]
        parts.append(Part(part.name, pd.concat(by_site), part.step, {name: part.factors[columns[0]]}))
    log = replace(data.log, counts={})
    for (name, step), count in data.log.counts.items():
        log.count(reference if name in data.references else candidate if name in data.sensors else name, step, count)
    about = replace(data, references=(reference,), sensors=(candidate,), labels={"site": "site"}, log=log)
    return RawData(about, tuple(parts), from_files=True)
