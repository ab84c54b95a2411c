"""The saved calibration: a JSON file that holds numbers and names only. docs/output-formats.md describes it."""

import json
import math
import os
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.constants import OWN
from reu_lib.common.rules import find_pollutant
from reu_lib.errors import InputError
from reu_lib.methods.calibration_models import Equation

FORMAT = 1
KIND = "REU workbook calibration"
SHARED = "shared"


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
        return tuple(name for name in dict.fromkeys(names) if name not in ("reading", "humidity", "temperature"))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for entry in self.entries for name in entry.columns))

    @property
    def signal(self) -> str | None:
        """The unit of the readings that it takes, if they are no concentration."""
        units = [entry.units["reading"] for entry in self.entries]
        return None if self.unit in units else units[0]

    def write(self, path: str | Path) -> Path:
        content = {"format": FORMAT, "kind": KIND} | asdict(self)
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        check_target(Path(path), KIND)
        return write_whole(Path(path), text + "\n")


def check_target(path: Path, mark: str) -> None:
    """A file may be replaced only by a newer one of its kind, which `mark` near its beginning shows."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.is_file():
        with path.open("rb") as stream:
            if (beginning := stream.read(200)) and mark.encode() not in beginning:
                raise InputError(f"{path} holds something else, so it was not overwritten. Give another name.")


def write_whole(path: Path, text: str) -> Path:
    """So that an interruption cannot leave half a file."""
    if path.exists() and not path.is_file():  # such as the terminal
        path.write_text(text, encoding="utf-8")
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".reu-") as folder:
        draft = Path(folder) / path.name
        draft.write_text(text, encoding="utf-8", newline="\n")
        os.replace(draft, path)
    return path


def read_saved(path: str | Path) -> Saved:
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8-sig"))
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
    as_written = {key: content[key] for key in ("unit", "period", "weather", "inputs", "version")}
    saved = Saved(
        pollutant=find_pollutant(content["pollutant"]).key,
        data=content.get("data", OWN),
        reading={key: str(value) for key, value in content["reading"].items()},
        sensors=[_entry(entry) for entry in content["sensors"]],
        shared=content["shared"] and _entry(content["shared"]),
        **as_written,
    )
    if not saved.entries or saved.unit != find_pollutant(saved.pollutant).unit:
        raise ValueError("it has no sensor, or its unit does not match its pollutant.")
    pd.Timedelta(saved.period)
    for entry in saved.entries:
        pd.Timestamp(entry.fitted_from), pd.Timestamp(entry.fitted_to)
    return saved


def _entry(content: dict[str, Any]) -> Entry:
    entry = Entry(**{key: content[key] for key in Entry.__annotations__})
    if not all(isinstance(text, str) for text in (entry.name, entry.model, entry.units["reading"], *entry.columns)):
        raise ValueError("a name or unit is not text.")
    for name in entry.correct.form.required:
        if name not in entry.coefficients:
            raise KeyError(name)
    bounds = [bound for name in entry.correct.inputs for bound in entry.ranges[name][:2]]
    if len(bounds) != 2 * len(entry.correct.inputs):
        raise ValueError(f"each range of {entry.name} needs two numbers.")
    for value in (*entry.coefficients.values(), *bounds):
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"{value!r} in {entry.name} is not a number.")
    if entry.model == "line" and entry.coefficients["slope"] == 0:
        raise ValueError(f"the slope of {entry.name} is zero.")
    return entry
