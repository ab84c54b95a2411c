"""The instruments in a table, and the inputs that each gives to a calibration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reu_lib.common.constants import WEATHER
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.measurements.collocation import ANYONE, Collocation, own_name
from reu_lib.methods.pairs import Array


@dataclass(frozen=True)
class Instrument:
    """One instrument: a sensor's column, and its rows if a column of sites tells several apart."""

    name: str
    sensor: str
    rows: Array
    column: str  # what the sensor is called in its file
    file: str = ""  # empty if the file holds several sites


def instruments_of(data: Collocation) -> Iterator[Instrument]:
    site = data.labels.get("site")
    for sensor in data.sensors:
        column, file = data.origins.get(sensor, (sensor, ""))
        if site is None:
            yield Instrument(sensor, sensor, np.ones(len(data.frame), dtype=bool), column, file)
            continue
        for label in sorted(data.frame[site].unique()):
            name = label if len(data.sensors) == 1 else f"{sensor} at {label}"
            yield Instrument(name, sensor, (data.frame[site] == label).to_numpy(), column)


def with_sites_as_sensors(data: Collocation) -> Collocation:
    """With a column for each instrument of a long table. Instruments that share their reference share their rows."""
    sites, references = data.frame[data.labels["site"]], data.frame[list(data.references)]
    has_repeats = sites.reset_index().duplicated().any()
    shares_rows = data.step and not has_repeats and _is_one_series(references)
    index = sites.index if shares_rows else pd.RangeIndex(len(sites))
    owners = {key: column for key, column in data.own_columns.items() if key[0] == ANYONE and column in data.frame}
    shared = data.frame[[*data.references, *owners.values()]]
    columns, origins = {}, dict(data.origins)
    suspects = [one for one in data.log.suspects if one.column in data.references]
    instruments = list(instruments_of(data))
    for one in instruments:
        if one.name in (sites.name, *references):
            raise InputError(f"A sensor cannot be called {one.name}, because a column has that name. Rename either.")
        for quantity, values in inputs_of(data, one, WEATHER).items():
            owners[one.name, quantity] = one.name if quantity == "reading" else own_name(quantity, one.name)
            columns[owners[one.name, quantity]] = pd.Series(values, index[one.rows])
        origins |= {one.name: data.origins[one.sensor]} if one.sensor in data.origins else {}
        place = (one.sensor, sites[one.rows].iloc[0])
        suspects += [replace(own, column=one.name) for own in data.log.suspects if (own.column, own.site) == place]
    if shares_rows:
        frame = shared.groupby(level=0).median().join(pd.DataFrame(columns))
    else:
        frame = pd.concat([shared, sites, pd.DataFrame(columns, index).set_axis(sites.index)], axis=1)
    names = tuple(one.name for one in instruments)
    data = replace(data, frame=frame, sensors=names, own_columns=owners, origins=origins, sites_are_sensors=True)
    return replace(data, labels={} if shares_rows else data.labels, log=replace(data.log, suspects=suspects))


def _is_one_series(references: pd.DataFrame) -> bool:
    """Whether all sites repeat one reference. A few means may differ a little, where a site lacks some rows."""
    by_time = references.groupby(level=0)
    spread = by_time.max() - by_time.min()
    return bool((spread > 0).mean().max() <= 0.1 and not (spread > 0.5 * references.std()).any(axis=None))


def inputs_of(data: Collocation, instrument: Instrument, names: Sequence[str]) -> dict[str, Array]:
    """A unit's readings, with its own weather and covariates."""
    inputs = {name: data.own(instrument.sensor, name)[instrument.rows] for name in names if name != "reading"}
    return {"reading": data.column(instrument.sensor)[instrument.rows]} | inputs


def must_rise(data: Collocation, signal: str | None) -> bool:
    """Whether the readings are concentrations of particles."""
    return not (signal or data.pollutant.per_ppb)


def how_to_give(weather: str, data: Collocation) -> str:
    naming = f"Name its column with {option(weather)}" if data.paths else f"Rename its column to {weather}"
    return f"{naming}, or give a weather file"
