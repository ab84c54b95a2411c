"""Raw data, as they were read, and the treatment that turns them into an aligned table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from reu_lib.common.constants import HOUR
from reu_lib.common.data_options import DataOptions
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.calibration_file import Saved
from reu_lib.measurements.collocation import Collocation


@dataclass(frozen=True)
class Part:
    """The series of one file or data frame, at their own step and on the clock that all parts share."""

    name: str
    values: pd.DataFrame  # with the columns of the site and the campaign, if it has them
    step: float | None  # seconds; None without time stamps
    factors: dict[str, float] = field(default_factory=dict)  # by which each instrument's values were converted

    @property
    def shortest_mean(self) -> int:
        return int(max(self.step or 0, HOUR))

    def holds_any(self, names: tuple[str, ...]) -> bool:
        return not set(names).isdisjoint(self.values)

    def label_columns(self, data: Collocation) -> list[str]:
        return [column for column in data.labels.values() if column in self.values]

    def by_site(self, data: Collocation) -> list[tuple[tuple[str, ...], pd.DataFrame]]:
        """The labels and the series of each site and campaign."""
        keys = self.label_columns(data)
        if not keys:
            return [((), self.values)]
        return [
            (labels, rows.drop(columns=keys)) for labels, rows in self.values.groupby(keys, sort=False, dropna=False)
        ]

    def means_by_site(self, data: Collocation, means_of: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        """Make means for each site and campaign apart."""
        keys = self.label_columns(data)
        if not keys:
            return means_of(self.values)
        sites = self.by_site(data)
        return pd.concat([means_of(rows).assign(**dict(zip(keys, labels, strict=True))) for labels, rows in sites])


@dataclass(frozen=True, eq=False, repr=False)
class RawData:
    about: Collocation  # the roles, units and origins of the series, and the log of reading them. Its frame is empty.
    parts: tuple[Part, ...]
    weather: Part | None = None  # from a weather file
    from_files: bool = False  # these are averaged to hours at least, and a data frame only if that is asked for
    is_screened: bool = False  # a finished table, whose faults are in its log already
    without_unit: tuple[str, ...] = ()  # the instruments whose unit had to be assumed
    clock_advice: Callable[..., str] | None = None  # finds the reading options that remove a shift
    given: Any = None  # the dataset or data frame, and the options that it was read with
    source: Any = None
    results: list[tuple[Any, Any]] = field(default_factory=list, init=False)

    def remembered(self, key: Any, compute: Callable[[], Any]) -> Any:
        """So that long records are screened and averaged only once, however many tables are derived from them."""
        for known, result in self.results:
            if known == key:
                return result
        result = compute()
        self.results[:] = [*self.results[-7:], (key, result)]
        return result


@dataclass(frozen=True)
class Correction:
    saved: Saved
    sensors: tuple[str, ...]  # they stay corrected, whichever roles a later job gives to the instruments
    period: str | None = None  # that the user asked for. It counts only if it is shorter than the calibration's.
    use: str | None = None  # the entry that all sensors get
    judged: bool = True  # against a reference, so the readings should not be those of the fit


@dataclass(frozen=True)
class Treatment:
    """What `derive` does to raw data. It applies the fields in this order."""

    choices: tuple[DataOptions, ...] = ()  # those of `load`, then those of each job
    drop_suspects: bool = False
    correction: Correction | None = None
    sites_as_sensors: bool = False
    averaging: Averaging = field(default_factory=Averaging)
    names: dict[str, str] = field(default_factory=dict)  # other names for instruments
    site_names: dict[str, str] = field(default_factory=dict)
