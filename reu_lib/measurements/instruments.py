"""The instruments in a table, and the inputs that each gives to a calibration."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.display import listing, plural
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.calibration_models import Equation
from reu_lib.methods.pairs import Array

POSSIBLE = {"humidity": (0, 110), "temperature": (-70, 80)}  # humidity sensors overshoot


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


def inputs_of(data: Collocation, instrument: Instrument, names: Sequence[str]) -> dict[str, Array]:
    """A unit's readings, with its own weather and covariates. Weather that cannot be is missing."""
    inputs = {name: data.own(instrument.sensor, name)[instrument.rows] for name in names if name != "reading"}
    for name in (name for name in POSSIBLE if name in inputs):
        values, (low, high) = inputs[name], POSSIBLE[name]
        if (impossible := (values < low) | (values > high)).any():
            data.log.warn(
                f"the {name} is outside {low} to {high} in {plural(int(impossible.sum()), 'row')} (first:"
                f" {values[impossible][0]:g}). These count as missing. It must be in {'%' if low == 0 else '°C'}.",
                about=instrument.name,
            )
            inputs[name] = np.where(impossible, np.nan, values)
        if name == "humidity" and np.isfinite(values).any() and 0 < np.nanmax(values) <= 1.1:
            data.log.warn(
                "the humidity never exceeds 1, so it was read as a fraction, not as percent.", about=instrument.name
            )
            inputs[name] = 100 * inputs[name]
    return {"reading": data.column(instrument.sensor)[instrument.rows]} | inputs


def must_rise(data: Collocation, signal: str | None) -> bool:
    """Whether the readings are concentrations of particles."""
    return not (signal or data.pollutant.per_ppb)


def how_to_give(weather: str, data: Collocation) -> str:
    naming = f"Name its column with --{weather}" if data.paths else f"Rename its column to {weather}"
    return f"{naming}, or give a weather file"


def cautions(equation: Equation, instrument: Instrument, data: Collocation) -> Iterator[str]:
    """What to know about using this equation for this instrument, both when it is fitted and when it is applied."""
    if equation.turns_over:
        yield f"with the model {equation.model}, a higher reading can give a lower result. Choose another model."
    channel = bundled("corrections").get(equation.model, {}).get("channel", "")
    if re.sub(r"[\W_]", "", channel) not in re.sub(r"[\W_]", "", instrument.column.lower()):
        yield (
            f"the correction {equation.model} is only for the channel {channel}, but the column is called"
            f" {instrument.column}. Check that it holds that channel."
        )
    origins = {name: data.origin(instrument.sensor, name) for name in equation.inputs[1:]}
    if borrowed := [name for name in origins if origins[name].is_borrowed]:
        yield (
            f"the calibration uses the {listing(borrowed)} of the reference's file, {origins[borrowed[0]].file}. In"
            " the field it will need the same from another source, such as a --weather-file."
        )
