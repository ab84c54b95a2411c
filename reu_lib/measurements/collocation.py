"""Instruments side by side in one aligned table: what all jobs work on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import safe_name
from reu_lib.common.constants import DAY, OWN, describe_step
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.common.units import NOT_STATED
from reu_lib.display import plural
from reu_lib.errors import InputError
from reu_lib.measurements.calibration_file import Saved
from reu_lib.methods.pairs import MIN_PAIRS, Array, Pairs, pair
from reu_lib.methods.samplers import mean_of_present

ANYONE = ""  # the owner of a column of weather or a covariate that belongs to no one unit


class Origin(NamedTuple):
    """Where a column of weather or a covariate comes from."""

    header: str
    unit: str
    file: str = ""
    is_borrowed: bool = False  # from the reference's own file


@dataclass(frozen=True, repr=False)
class Collocation:
    """`frame` is sorted by time. The other fields name its columns and say where it came from."""

    frame: pd.DataFrame
    references: tuple[str, ...]
    sensors: tuple[str, ...]
    pollutant: Pollutant
    step: float | None  # seconds; None without time stamps
    labels: dict[str, str] = field(default_factory=dict)  # the column of each of "site" and "campaign"
    log: Log = field(default_factory=Log)
    kind: str = OWN
    title: str = ""
    short_title: str = ""  # for the title of a report
    paths: tuple[Path, ...] = ()
    asked_period: str | None = None  # when the files were read; the jobs keep to it
    completeness: float | None = None  # as asked for, for every later mean
    own_columns: dict[tuple[str, str], str] = field(default_factory=dict)  # each unit's weather and covariates
    independent_weather: bool = False  # the shared weather columns come from no sensor
    overlap: int = 1  # of running means, the hours that each holds
    sites_are_sensors: bool = False
    day_start: float = 0  # seconds after midnight at which daily values begin
    logged_for: float = 0  # the seconds that the shortest of the files with a finer step covers
    covariates: tuple[str, ...] = ()
    signals: dict[str, str] = field(default_factory=dict)  # the unit of each sensor that gives no concentration
    origins: dict[str, tuple[str, str]] = field(default_factory=dict)  # each sensor's column and file
    input_origins: dict[str, Origin] = field(default_factory=dict)  # of the columns of weather and covariates
    read_with: dict[str, str] = field(default_factory=dict)  # the options that a calibration remembers
    source: Any = None  # the reading options, if the data come from files
    day_zone: Any = None  # whose midnight begins a day
    calibration: Saved | None = None  # that the readings were corrected with
    corrected_readings: Any = None  # a row for each, as `apply_calibration` gives them
    raw: Any = None  # the raw data and the treatment that this table was derived from
    treatment: Any = None

    def __repr__(self) -> str:
        return f"<{', '.join(self.sensors)} against {', '.join(self.references)}: {len(self.frame)} rows, {self.kind}>"

    def again(self, **changes: Any) -> "Collocation":
        """Derived afresh from the same raw data, with other values for some fields of its treatment."""
        from reu_lib.measurements.derive import derive

        return derive(self.raw, replace(self.treatment, **changes))

    def at_period(self, period: str, **rule: Any) -> "Collocation":
        """The same instruments at another period. `rule` holds other fields of `Averaging`."""
        return replace(
            self.again(averaging=replace(self.treatment.averaging, period=period, **rule)), sensors=self.sensors
        )

    @property
    def instruments(self) -> tuple[str, ...]:
        return (*self.references, *self.sensors)

    @property
    def kind_in_words(self) -> str:
        return "your data frame" if self.kind == OWN and not self.source else self.kind

    @property
    def file_name(self) -> str:
        """For files about these data, such that a loop over the sensors or pollutants of one file keeps them apart."""
        parts = [self.source.stem] if self.source else []
        if len(self.sensors) == 1 or not parts:
            parts.append(self.sensors[0])
        return "-".join(dict.fromkeys([*map(safe_name, parts), self.pollutant.key]))

    @property
    def period(self) -> str | None:
        return describe_step(self.step) if self.step else None

    @cached_property
    def reference(self) -> Array:
        """The mean of the reference instruments that have a value."""
        return mean_of_present(np.column_stack([self.column(name) for name in self.references]))

    @property
    def paired(self) -> Array:
        """The rows in which the reference and any sensor both have a value."""
        return np.isfinite(self.reference) & np.isfinite([self.column(name) for name in self.sensors]).any(axis=0)

    @cached_property
    def steps(self) -> Array:
        """Each row's time as a whole number of periods; without stamps, its position."""
        if self.step is None:
            return np.arange(len(self.frame))
        seconds = self.frame.index.as_unit("s").asi8
        return np.round((seconds - seconds[0]) / self.step).astype(int)

    def column(self, name: str) -> Array:
        """An optional column such as the temperature; all NaN if it is absent."""
        return self.frame[name].to_numpy(dtype=float) if name in self.frame else np.full(len(self.frame), np.nan)

    def own(self, sensor: str, name: str) -> Array:
        """A unit's own temperature, humidity or covariate. If it has none, one that belongs to no other unit."""
        return self.column(self._own_column(sensor, name))

    def origin(self, sensor: str, name: str) -> Origin:
        """Where the values of `own` come from."""
        return self.input_origins.get(self._own_column(sensor, name), Origin(name, NOT_STATED))

    def _own_column(self, sensor: str, name: str) -> str:
        """Empty if only other units have one."""
        for owner in (sensor, ANYONE):
            if (owner, name) in self.own_columns:
                return self.own_columns[owner, name]
        return "" if any(quantity == name for _, quantity in self.own_columns) else name

    def has_independent_weather(self, sensor: str) -> bool:
        return self.independent_weather and (sensor, "humidity") not in self.own_columns

    def with_own_log(self) -> "Collocation":
        """A copy whose notes do not reach the original, and which later edits of the original's table do not reach."""
        return replace(self, frame=self.frame.copy(deep=False), log=self.log + Log())

    def renamed(self, names: dict[str, str], sites: dict[str, str]) -> "Collocation":
        """A copy in which the instruments and the sites have other names."""

        def new(name: str) -> str:
            return names.get(name, name)

        log = self.with_own_log().log
        log.suspects = [
            replace(one, column=new(one.column), site=sites.get(one.site, one.site)) for one in log.suspects
        ]
        for name in (name for name in names if name in self.frame):
            log.assume(f"This report calls the column {name} “{new(name)}”.")
        frame = self.frame.rename(columns=names).replace({self.labels.get("site"): sites})
        return replace(
            self,
            frame=frame,
            references=tuple(map(new, self.references)),
            sensors=tuple(map(new, self.sensors)),
            own_columns={(new(owner), kind): column for (owner, kind), column in self.own_columns.items()},
            signals={new(name): unit for name, unit in self.signals.items()},
            origins={new(name): origin for name, origin in self.origins.items()},
            log=log,
        )

    def pairs(self, sensor: str) -> Pairs:
        is_short = self.step and 0 < self.logged_for < (MIN_PAIRS + 1) * self.step
        if is_short and (count := np.isfinite(self.reference + self.column(sensor)).sum()) < MIN_PAIRS:
            mean = {"1h": "hourly mean", "24h": "daily mean"}.get(str(self.period), "mean")
            raise InputError(
                f"Too few pairs: the data cover only {describe_step(self.logged_for)}, which gives"
                f" {plural(int(count), mean)}. A fit needs at least {MIN_PAIRS}, and a verdict needs weeks."
            )
        return pair(self.reference, self.column(sensor), (" and ".join(self.references), sensor))

    def when(self, row: int, last: int | None = None) -> str:
        """A row's time and site in words, or a stretch of rows up to `last`."""
        labels = self.frame.index[[row, row if last is None else last]]
        if self.step is None:
            first, end = f"data row {labels[0] + 1}", f"{labels[1] + 1}"
        elif self.step >= DAY:
            first, end = labels.strftime("%Y-%m-%d")
        else:
            first, end = labels.strftime("%Y-%m-%d %H:%M")
            end = end.removeprefix(first[:11])
        text = first if labels[0] == labels[1] else f"{first} to {end}"
        site = self.labels.get("site")
        return f"{text} at {self.frame[site].iloc[row]}" if site else text

    def capture(self, sensor: str, pairs: Pairs, until: Array | None = None) -> float:
        """The percentage of the periods from the first pair to the last in which the sensor has a value.

        With `until`, the count runs to the last of those rows instead.
        """
        if self.step is None:
            return np.nan
        first, last = self.steps[pairs.kept][0], self.steps[pairs.kept if until is None else until][-1]
        present = self.steps[np.isfinite(self.column(sensor)) & (self.steps >= first) & (self.steps <= last)]
        return float(100 * (1 + np.count_nonzero(np.diff(present))) / (last - first + 1))

    def coverage(self, sensor: str) -> tuple[float, int | None]:
        """The percentage of a calendar year's periods in which the sensor has a value, in its fullest year."""
        times = self.frame.index[np.isfinite(self.column(sensor))].unique()
        if self.step is None or not len(times):
            return np.nan, None
        counts = np.bincount(times.year)
        year = int(counts.argmax())
        return float(100 * counts[year] * self.step / (pd.Timestamp(year, 12, 31).day_of_year * DAY)), year


def own_name(quantity: str, unit: str) -> str:
    """What the column of one unit's own weather or covariate is called."""
    return f"{quantity} ({unit})"
