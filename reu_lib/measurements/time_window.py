"""Which stretch of time to use: from, to, and what to leave out. Both ends are included."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DataOptions
from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array

MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?P<clock>[T ]\d\d:\d\d(?P<seconds>:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")


def read_span(text: object, what: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """When the day, minute or second that a text names begins, and when it is over."""
    found = MOMENT.fullmatch(str(text).strip())
    try:
        begin = pd.Timestamp(found[0] if found else "no date")
    except ValueError:
        raise InputError(f"{what} must be a date such as 2024-03-01 or 2024-03-01T14:00, not {text!r}.") from None
    assert found
    return begin, begin + pd.Timedelta(seconds=1 if found["seconds"] else 60 if found["clock"] else 86400)


def _wall_clock(moment: pd.Timestamp, zone: tzinfo | None) -> np.datetime64:
    """A moment as the data's own clock shows it."""
    if moment.tz is not None:
        if zone is None:
            raise InputError(f"{moment} has a time zone, but the data have none. Leave out the UTC offset.")
        moment = moment.tz_convert(zone).tz_localize(None)
    return moment.to_datetime64()


@dataclass(frozen=True)
class Selection:
    start: object = None
    end: object = None
    exclude: Sequence[str] = ()
    day_start: pd.Timedelta | None = None  # where days begin after midnight, the rows' clock is this far behind
    zone: tzinfo | None = None  # of rows that do not state it

    @classmethod
    def of(cls, choice: DataOptions, day_start: float = 0) -> "Selection":
        start, end = choice.get("start"), choice.get("end")
        selection = cls(start, end, choice.get("exclude") or (), pd.Timedelta(seconds=day_start))
        first, last = (read_span(text, "The start or end of the period") if text else None for text in (start, end))
        if first and last and last[1].tz_localize(None) <= first[0].tz_localize(None):
            raise InputError(f"The period ends ({end}) before it starts ({start}).")
        selection._excluded()
        return selection

    def __bool__(self) -> bool:
        return bool(self.start or self.end or self.exclude)

    def _span(self, text: object, what: str = "") -> tuple[pd.Timestamp, pd.Timestamp]:
        begin, over = read_span(text, what)
        if self.day_start and ":" in str(text):  # a bare date names a day as the rows do
            return begin - self.day_start, over - self.day_start
        return begin, over

    def _excluded(self) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
        spans = []
        for text in self.exclude:
            first, _, last = text.partition("/")
            what = "Each end of a period to exclude (FROM/TO)"
            begin, over = self._span(first, what)[0], self._span(last or first, what)[1]
            if over.tz_localize(None) <= begin.tz_localize(None):
                raise InputError(f"The period to exclude, {text}, ends before it starts.")
            spans.append((begin, over))
        return spans

    def keeps(self, index: pd.Index, step: float | None) -> Array:
        """Rows whose period begins within the limits, and touches no excluded time."""
        if step is None:
            raise InputError("The rows have no time stamps, so they cannot be selected by date.")
        begins, kept = index.tz_localize(None).to_numpy(), np.ones(len(index), dtype=bool)
        zone = index.tz or self.zone
        if self.start:
            kept &= begins >= _wall_clock(self._span(self.start)[0], zone)
        if self.end:
            kept &= begins < _wall_clock(self._span(self.end)[1], zone)
        for begin, over in self._excluded():
            ends_after = begins + np.timedelta64(round(step * 1000), "ms") > _wall_clock(begin, zone)
            kept &= ~(ends_after & (begins < _wall_clock(over, zone)))
        return kept

    def apply(self, frame: pd.DataFrame, step: float | None, name: str, log: Log) -> pd.DataFrame:
        kept = self.keeps(frame.index, step)
        if not kept.any():
            raise InputError(
                f"No row of {name} is in the chosen period. Its rows run from {frame.index.min():%Y-%m-%d %H:%M} to"
                f" {frame.index.max():%Y-%m-%d %H:%M}."
            )
        parts = [f"from {self.start}" if self.start else "", f"to {self.end}" if self.end else ""]
        parts.append(f"outside {', '.join(self.exclude)}" if self.exclude else "")
        log.assume(f"Only the data {' '.join(filter(None, parts))} were used (in the reference's time).")
        log.count(name, "rows outside the chosen period", len(kept) - kept.sum())
        return frame[kept]
