"""The saved calibration: a JSON file that holds numbers and names only. docs/output-formats.md describes it."""

import json
import os
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from types import GenericAlias
from typing import Any, get_origin

import pandas as pd

from reu_lib.common.constants import OWN, WEATHER
from reu_lib.common.rules import find_pollutant
from reu_lib.common.units import NOT_STATED, SIGNALS, unit_of
from reu_lib.errors import InputError
from reu_lib.methods.calibration_models import Equation

FORMAT = 1
KIND = "REU workbook calibration"
SHARED = "shared"
DATA_FRAME = "a data frame"  # in place of the name of a file
LARGEST = 1e50  # of any number in the file, so that no result overflows


@dataclass(frozen=True)
class Entry:
    """One unit's calibration, or the one that they share."""

    name: str
    columns: list[str]  # what the readings were called in the files
    model: str
    equation: str  # for the reader; the coefficients are what counts
    coefficients: dict[str, float]
    units: dict[str, str]
    ranges: dict[str, list[float]]
    fitted_from: str | None
    fitted_to: str | None  # the beginning of the last period
    held_out: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)  # of the humidity and the temperature, in the files
    readings: dict[str, float] = field(default_factory=dict)  # a few of the unit's, by their time

    @property
    def correct(self) -> Equation:
        return Equation(self.model, self.coefficients, self.ranges)


@dataclass(frozen=True)
class Saved:
    pollutant: str
    unit: str
    period: str | None
    data: str  # the kind of data that it was fitted on
    weather: str  # "own" or "weather file"
    reading: dict[str, str]  # the options that named columns and units
    sensors: list[Entry]
    shared: Entry | None
    inputs: list[dict[str, str]]
    version: str

    @property
    def entries(self) -> list[Entry]:
        return [*self.sensors, *filter(None, [self.shared])]

    def extra_columns(self) -> tuple[str, ...]:
        """The covariates that any of the equations needs."""
        names = [name for entry in self.entries for name in entry.correct.inputs]
        return tuple(name for name in dict.fromkeys(names) if name not in ("reading", *WEATHER))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for entry in self.entries for name in entry.columns))

    @property
    def signal(self) -> str | None:
        """The unit of the readings that it takes, if they are no concentration."""
        units = [entry.units["reading"] for entry in self.entries]
        return None if self.unit in units else units[0]

    def as_json(self) -> bytes:
        content = {"format": FORMAT, "kind": KIND} | asdict(self)
        return (json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()


def read_saved(path: str | Path) -> Saved:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "`calibration` must be the name of a file. Save the calibration first, with result.save(FILE)."
        )
    try:
        content = json.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open the calibration {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not a calibration saved by `reu calibrate`, or it is damaged.")
    if content.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {content.get('format')!r}, but this version reads format {FORMAT}. Upgrade the"
            " workbook."
        )
    try:
        return _saved(content)
    except KeyError as error:
        raise InputError(f"The calibration {path} is damaged: {error} is missing.") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The calibration {path} is damaged: {error}") from None


def _saved(content: dict[str, Any]) -> Saved:
    sensors = [_entry(entry) for entry in _checked(content, "sensors", list)]
    shared = content["shared"] and _entry(content["shared"])
    saved = _built(Saved, {"data": OWN} | content | {"sensors": sensors, "shared": shared})
    pollutant = find_pollutant(saved.pollutant)
    if not saved.entries or saved.unit != pollutant.unit:
        raise ValueError("it has no sensor, or its unit does not match its pollutant.")
    for key in saved.reading:
        _checked(saved.reading, key, str)
    for one in saved.inputs:
        _checked(one, "file", str)
    pd.Timedelta(saved.period)
    return replace(saved, pollutant=pollutant.key)


def _checked(content: Any, key: Any, kind: Any) -> Any:
    value = content[key]
    if not isinstance(value, get_origin(kind) if isinstance(kind, GenericAlias) else kind):
        raise ValueError(f"{key!r} cannot be {json.dumps(value)[:40]}.")
    return value


def _built(record: Any, content: dict[str, Any]) -> Any:
    return record(**{one.name: _checked(content, one.name, one.type) for one in fields(record)})


def _entry(content: Any) -> Entry:
    if not isinstance(content, dict):
        raise ValueError(f"a sensor cannot be {json.dumps(content)[:40]}.")
    entry = _built(Entry, {"headers": {}, "readings": {}} | content)
    if not all(isinstance(text, str) for text in entry.columns):
        raise ValueError(f"one of the 'columns' of {entry.name} is not text.")
    for name in entry.headers:
        _checked(entry.headers, name, str)
    for time in entry.readings:
        _checked(entry.readings, time, float | int)
    pd.Timestamp(entry.fitted_from), pd.Timestamp(entry.fitted_to), list(map(pd.Timestamp, entry.readings))
    _check_numbers(entry)
    # Files of the first release record a unit only in the name of its column.
    for name in (entry.units.keys() - {"reading"}) & {*entry.correct.inputs}:
        if _checked(entry.units, name, str) == NOT_STATED:
            entry.units[name] = unit_of(name)
    named = SIGNALS.intersection(map(unit_of, entry.columns))
    entry.units["reading"] = min(named, default=_checked(entry.units, "reading", str))
    return entry


def _check_numbers(entry: Entry) -> None:
    equation = entry.correct
    terms = equation.form.terms(tuple(name for name in equation.inputs if name in entry.ranges))
    for name in terms:
        value = entry.coefficients[name]
        if not _is_number(value):
            raise ValueError(f"the coefficient {name!r} of {entry.name} is too large or not a number: {value!r}.")
        if equation.form.gives_infinity(name, value):
            raise ValueError(f"the coefficient {name!r} of {entry.name} is {value!r}, which can give infinity.")
    for name in equation.inputs:
        bounds = entry.ranges.get(name, [])
        is_pair = isinstance(bounds, list) and len(bounds) == 2 and all(map(_is_number, bounds))
        if (name in terms or name not in entry.coefficients) and not (is_pair and bounds[0] <= bounds[1]):
            raise ValueError(f"the range of {name!r} in {entry.name} must be two numbers, with the lower one first.")
    if unknown := [name for name in entry.coefficients if name not in terms]:
        raise ValueError(f"the model {entry.model} of {entry.name} has no coefficient {unknown[0]!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= LARGEST
