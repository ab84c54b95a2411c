"""From a user's files to one aligned table."""

from dataclasses import replace

import pandas as pd

from reu_lib.averaging import Averaging
from reu_lib.collocation import Collocation
from reu_lib.errors import InputError
from reu_lib.log import Log
from reu_lib.reader.header import fold, read_table
from reu_lib.reader.instrument import Readings, read_instrument
from reu_lib.reader.joining import join_rows, join_times
from reu_lib.reader.options import Source
from reu_lib.reader.place_stamps import read_zone
from reu_lib.reader.roles import assign
from reu_lib.rules import Pollutant, find_pollutant


def read_files(source: Source, how: Averaging, *, stack_as: tuple[str, ...] = ()) -> Collocation:
    log, pollutant = Log(), find_pollutant(source.pollutant)
    for zone in filter(None, (source.timezone, source.reference_timezone)):
        read_zone(zone)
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
    instruments.sort(key=lambda instrument: references[0] not in instrument.values)
    if any(instrument.timing is None for instrument in instruments):
        frame, step = join_rows(instruments, how, log), None
    else:
        frame, step = join_times(instruments, references, sensors, how, log)
    _check_units(frame, instruments, references, sensors, pollutant, log)
    labels = {role: role for role in ("site", "campaign") if getattr(source, role)}
    title = ", ".join(dict.fromkeys(table.name for table in tables))
    data = Collocation(
        frame, references, sensors, pollutant, step, labels, log, title=title, paths=tuple(source.paths())
    )
    return _stack_sites(data, *stack_as) if stack_as else data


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
    for sensor in sensors:
        sizes = typical[sensor], typical[references[0]]
        if {sensor, references[0]} & set(silent) and min(sizes) > 0 and max(sizes) > 200 * min(sizes):
            raise InputError(
                f"{sensor} reads about {sizes[0]:.3g} where the reference reads {sizes[1]:.3g}: their units plainly"
                " disagree. State them with --sensor-unit and --reference-unit."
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
