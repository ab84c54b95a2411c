"""A table with a day in each row and a column for each hour, turned into one hourly series."""

import re
from collections.abc import Sequence

import pandas as pd

from reu_lib.reader.date_formats import looks_like_date

HOUR_COLUMN = "hour beginning"
HOUR_HEADING = re.compile(r"(?i)(?:h|hr|hour|hora|uur|u)?[ _]?(\d\d?)(?::00(?::00)?|h|\.0)?(?://.*)?")


def hour_columns(header: Sequence[str]) -> list[int]:
    """The positions of 24 columns that are headed 0 to 23 or 1 to 24. Either way the first begins at midnight."""
    hours = {i: hour for i, name in enumerate(header) if (hour := _hour(name.strip())) is not None}
    return list(hours) if list(hours.values()) in (list(range(24)), list(range(1, 25)), [*range(1, 24), 0]) else []


def _hour(heading: str) -> int | None:
    if found := re.fullmatch(r"(?i)(\d\d?)(?::00)? ?([ap])m", heading):
        return int(found[1]) % 12 + (12 if found[2] in "pP" else 0)
    found = HOUR_HEADING.fullmatch(heading)
    return int(found[1]) if found else None


def header_for(row: Sequence[str]) -> list[str] | None:
    """Names for a row that has none: a date, then 24 values or 24 pairs of value and flag."""
    if not looks_like_date(row[0]) or ":" in row[0] + row[min(1, len(row) - 1)] or len(row) not in (25, 49):
        return None
    flag = ["flag"] if len(row) == 49 else []
    return ["date", *(name for hour in range(24) for name in (str(hour), *flag))]


def as_hours(header: Sequence[str], body: pd.DataFrame, name: str) -> tuple[list[str], pd.DataFrame]:
    """The other columns, then the hour, the values under `name`, and the flags that stood beside them."""
    hours = hour_columns(header)
    flagged = hours[1] - hours[0] == 2 and hours[-1] + 1 < len(header)
    others = [i for i in range(len(header)) if not hours[0] <= i <= hours[-1] + flagged]
    parts = []
    for hour, column in enumerate(hours):
        own = [body[column], body[column + 1]] if flagged else [body[column]]
        clock = pd.Series(f"{hour:02}:00", body.index, dtype="str")
        parts.append(pd.concat([body[others], clock, *own], axis=1, ignore_index=True))
    columns = [*(header[i] for i in others), HOUR_COLUMN, name, *(["valid"] if flagged else [])]
    return columns, pd.concat(parts).sort_index(kind="stable")
