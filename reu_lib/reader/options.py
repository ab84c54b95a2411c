"""Which files and columns to read, and how. Light to import, since plans are checked without reading any data."""

import glob
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from reu_lib.common.constants import PERIODS, as_names
from reu_lib.common.data_options import DATA_OPTIONS, DataOptions, chosen_in
from reu_lib.display import printable
from reu_lib.errors import InputError, require_choice

FORMATS = "CSV, TSV, gzip, zip, xlsx, xls, Parquet and JSON"
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip")
MOST_KEPT = 2**25  # bytes of a file, folder or pattern that stay in memory


@dataclass
class InputFile:
    """A file is read once. Only one that is too large to keep is opened again, and it must then be the same."""

    path: Path  # as it was named
    place: Path
    is_kept: bool
    sha256: str = ""
    content: bytes = field(default=b"", repr=False)
    says_it_is_synthetic: bool = False

    def read(self) -> bytes:
        content = self.content or self.place.read_bytes()
        digest = self.sha256 if self.content else hashlib.sha256(content).hexdigest()
        if self.sha256 not in ("", digest):
            raise InputError(f"{self.path} has changed since it was loaded. Load it again.")
        self.sha256, self.content = digest, content if self.is_kept else b""
        self.says_it_is_synthetic = content[:30].lower().lstrip(b'\xef\xbb\xbf"').startswith(b"# synthetic")
        return content


@dataclass(frozen=True)
class Source:
    """The reading options, as the command line, a plan and `reu_lib.load` all name them (docs/own-data.md)."""

    files: tuple[str, ...] = ()
    reference_file: str | None = None
    reference: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    pollutant: str | None = None
    period: str | None = None
    timezone: str | None = None
    reference_timezone: str | None = None
    stamp: str | None = None
    reference_stamp: str | None = None
    shift: str | None = None
    reference_shift: str | None = None
    weather_stamp: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    reference_where: dict[str, str] = field(default_factory=dict)
    sensor_unit: str | None = None
    reference_unit: str | None = None
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    site: str | None = None
    campaign: str | None = None
    temperature: str | None = None
    humidity: str | None = None
    covariates: tuple[str, ...] = ()
    usual_unit: str | None = None  # of sensors whose file states none; a saved calibration sets it
    usual_pollutant: str | None = None  # if none is named; a notebook sets it
    choice: DataOptions = field(default_factory=lambda: DataOptions())
    opened: dict[str, list[InputFile]] = field(default_factory=dict, compare=False)  # which its copies share

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Source":
        """From loosely typed options: one name for a list, a Path for a string, None for the default."""
        defaults, values = vars(cls()), dict[str, Any]()
        for key, value in options.items():
            require_choice("dataset option", key, READING_OPTIONS)
            if value is None or key in DATA_OPTIONS:
                continue
            if isinstance(defaults[key], tuple):
                values[key] = as_names(value)
            elif isinstance(value, Mapping) and isinstance(defaults[key], dict):
                values[key] = {str(name): str(item) for name, item in value.items()}
            elif isinstance(value, list | Mapping) or isinstance(defaults[key], dict):
                form = "a table of column = value" if defaults[key] == {} else "a single value"
                raise InputError(f"The dataset option {key} takes {form}, not {value!r}.")
            else:
                values[key] = str(value)
        stamps = ("begin", "end")
        choices = {"period": PERIODS, "stamp": stamps, "reference_stamp": stamps, "weather_stamp": stamps}
        for key, known in (choices | {"date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}).items():
            if key in values:
                require_choice(key.replace("_", " "), values[key], known)
        return cls(**values, choice=chosen_in(options))

    def with_options_of(self, job: "Source", *, earlier_choice: bool = True) -> "Source":
        """These options, with the period and the choices of a later job, whose weather file is read afresh."""
        choice = self.choice | job.choice if earlier_choice else job.choice
        instruments = (*self.files, self.reference_file)
        opened = {spec: files for spec, files in self.opened.items() if spec in instruments or spec != job.weather_file}
        return replace(self, period=job.period or self.period, choice=choice, opened=opened)

    @property
    def weather_file(self) -> str | None:
        return str(self.choice.get("weather_file") or "") or None

    @property
    def stem(self) -> str:
        return stem(self.files[0])

    @property
    def labels(self) -> dict[str, str]:
        """The column of each of "site" and "campaign" that is named."""
        return {role: name for role, name in (("site", self.site), ("campaign", self.campaign)) if name}

    def options(self) -> dict[str, Any]:
        """The options that are set, as plain values that `of` takes back."""
        own = {key: value for key, value in vars(self).items() if value and key in READING_OPTIONS}
        own.pop("usual_pollutant", None)
        return {**self.choice} | {key: list(value) if isinstance(value, tuple) else value for key, value in own.items()}

    def specs(self) -> list[str]:
        """Each file, folder or glob that is named."""
        return [*self.files, *filter(None, [self.reference_file, self.weather_file])]

    def paths(self, base: Path = Path()) -> list[Path]:
        return list(dict.fromkeys(path for spec in self.specs() for path in expand(spec, base)))

    def open(self, spec: str) -> list[InputFile]:
        if spec not in self.opened:
            paths = expand(spec)
            is_kept = sum(path.stat().st_size for path in paths) <= MOST_KEPT
            self.opened[spec] = [InputFile(path, path.resolve(), is_kept) for path in paths]
        return self.opened[spec]

    def files_read(self) -> list[InputFile]:
        return [file for spec in self.specs() for file in self.open(spec) if file.sha256]


READING_OPTIONS = [*DATA_OPTIONS, *(name for name in vars(Source()) if name not in ("choice", "opened"))]


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The reading options, and all the others, which are the job's."""
    reading = {key: value for key, value in options.items() if key in READING_OPTIONS}
    others = {key: value for key, value in options.items() if key not in reading}
    return reading, others


def expand(spec: str, base: Path = Path()) -> list[Path]:
    """The files that a path, a folder or a glob stands for."""
    path = base / os.path.expanduser(spec)
    if os.path.isfile(path):
        return [path]
    if os.path.isdir(path):
        found = [item for item in path.iterdir() if item.suffix.lower() in SUFFIXES]
        found = found or list(path.glob("*.json"))  # beside tables, such a file mostly describes them
    elif os.path.exists(path):
        raise InputError(f"{spec} is not a regular file. Save the data to a file first.")
    else:
        found = [base / name for name in glob.glob(os.path.expanduser(spec), root_dir=base, recursive=True)]
    found = sorted(item for item in found if item.is_file() and not item.name.startswith((".", "~$")))
    if not found:
        cause = "holds no data files" if os.path.isdir(path) else "was not found"
        raise InputError(f"{spec} {cause}. Check the path; the formats are {FORMATS}.")
    return found


def stem(spec: str) -> str:
    """A short name for the instrument behind a path, folder or glob."""
    path = Path(spec)
    name = Path(path.name.removesuffix(".gz")).stem if path.name.lower().endswith((*SUFFIXES, ".json")) else path.name
    return printable(name.strip("*?_- ") or path.resolve().parent.name)
