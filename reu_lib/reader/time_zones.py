"""Put time stamps on one clock, and propose the options that might mend a shift between two clocks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, describe_step
from reu_lib.display import plural
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import USUAL_STEPS, resolution
from reu_lib.measurements.clocks import Shift
from reu_lib.methods.pairs import Array
from reu_lib.reader.date_formats import read_offset
from reu_lib.reader.find_stamps import Stamps
from reu_lib.reader.header import Table
from reu_lib.reader.labels import title_says
from reu_lib.reader.options import Source

MAX_YEARS = 50
SECONDS_IN = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
Zone = tzinfo | None
Change = dict[str, str]  # of reading options
SUMMER_TIME = {  # for each set of dates, a zone with summer time at each standard offset
    "Europe/London": ["Europe/London", "Europe/Berlin", "Europe/Helsinki"],
    "America/New_York": [
        *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
        *("America/St_Johns", "America/Halifax", "America/Anchorage"),
    ],
    "Australia/Sydney": ["Australia/Adelaide", "Australia/Sydney", "Pacific/Auckland"],
}


@dataclass(frozen=True)
class Clock:
    """What the options say about one file's time stamps."""

    timezone: str | None = None
    stamp: str | None = None
    shift: float = 0  # seconds to add
    usual_stamp: str | None = None  # if neither the option nor the file says
    is_exact: bool = False  # slightly irregular stamps are not to be rounded


@dataclass(frozen=True)
class Timing:
    """When each row's period begins: in UTC, or on the file's own calendar if the values are daily."""

    begin: pd.DatetimeIndex
    step: float  # seconds
    zone: Zone
    day_start: float = 0  # seconds after midnight at which daily values begin


def read_zone(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as +01:00 or UTC+1."""
    if name.isascii() and any(mark in name for mark in "+-") and not np.isnan(offset := read_offset(name)):
        return timezone(timedelta(seconds=offset))
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {name!r}. Give a name such as Europe/Warsaw or UTC, or an offset such as +01:00."
        ) from None


def read_shift(text: str | None) -> float:
    """In seconds, from a text such as 1h, -15min or -1d."""
    if not text:
        return 0
    part = r"(\d{1,6}(?:\.\d+)?) ?(d|h|min|s) ?"
    if not re.fullmatch(rf"[-+]?({part})+", text.lower().replace("−", "-")):
        raise InputError(f"A shift must be a time such as 1h, -15min or -1d, not {text!r}.")
    seconds = sum(float(number) * SECONDS_IN[unit] for number, unit in re.findall(part, text.lower()))
    if seconds > MAX_YEARS * 365 * DAY:
        raise InputError(f"The shift {text} is more than the limit of {MAX_YEARS} years.")
    return -seconds if text[0] in "-−" else seconds


def write_shift(seconds: float) -> str:
    unit = next((unit for unit, size in SECONDS_IN.items() if seconds % size == 0), "s")
    return f"{seconds / SECONDS_IN[unit]:.10g}{unit}"


def place_stamps(table: Table, stamps: Stamps, groups: Array, clock: Clock) -> Timing:
    """`groups` numbers the sites, since each has a series of its own. NaT marks a stamp that cannot be placed."""
    stamp = clock.stamp
    if clock.shift:
        table.assume(f"{write_shift(clock.shift)} was added to the time stamps.")
    whole_hours = clock.shift // HOUR * HOUR  # which are added last, so that summer time changes at the logged hour
    wall = stamps.wall + (clock.shift - whole_hours) if clock.shift else stamps.wall
    if np.ptp(wall) > MAX_YEARS * 365.25 * DAY:
        ends = stamps.text.iloc[[wall.argmin(), wall.argmax()]]
        span = " to ".join(f"{text} (row {table.place(label)[1]})" for label, text in ends.items())
        raise InputError(
            f"{table.name} runs from {span}, more than the limit of {MAX_YEARS} years. Correct the wrong date."
        )
    largest_site = wall[groups == np.bincount(groups).argmax()] if groups.any() else wall
    step = DAY if stamps.date_only else resolution(largest_site)
    if stamps.duration is not None:
        wall, step = _of_usual_duration(table, wall, stamps.duration)
    rounded = wall if clock.is_exact and step < HOUR else _rounded(table, wall, groups, step)
    zone = _zone(table, stamps, clock.timezone)
    if step == DAY:
        if rounded is not wall and np.nanmedian(wall % DAY) >= DAY - 60:  # 23:59 was rounded to the next midnight
            stamp = stamp or "end"
        return _daily(table, rounded + whole_hours, stamps, zone, stamp or stamps.stamp or _logger_stamp(table))
    stamp, source, briefly = _meaning_of_stamps(table, stamps, clock)
    marks = "end" if stamp == "end" else "start"
    meaning = f"the time stamps in column {stamps.column} mark the {marks} of each period ({source})"
    table.assume(f"there is a value every {describe_step(step)}, and {meaning}.", briefly=briefly)
    moment = _in_utc(table, rounded, stamps.offset, zone, groups)
    later = whole_hours - (_lengths(wall, groups, step, clock) if stamp == "end" else 0)
    return Timing(moment + pd.to_timedelta(later, "s") if np.any(later) else moment, step, zone)


def _lengths(wall: Array, groups: Array, step: float, clock: Clock) -> Any:
    """The seconds that a row covers. Rows that are not to be averaged need their own site's step."""
    if not (clock.is_exact and groups.any()):
        return step
    return np.array([resolution(wall[groups == site]) for site in range(groups.max() + 1)])[groups]


def _meaning_of_stamps(table: Table, stamps: Stamps, clock: Clock) -> tuple[str, str, str]:
    """Which end of its period a stamp marks, who says so, and what the short answer must say if nobody does."""
    if clock.stamp:
        return clock.stamp, "as given", ""
    if stamps.stamp:
        return stamps.stamp, "as the file shows", ""
    if "stamp" in table.convention:
        return *table.convention["stamp"], ""
    if clock.usual_stamp:
        return clock.usual_stamp, "as for the reference", "the weather file is stamped like the reference's"
    return "begin", "assumed", "time stamps mark each period's start"


def _of_usual_duration(table: Table, wall: Array, duration: Array) -> tuple[Array, float]:
    """The stamps, with NaN for rows that cover another period than most, and the length of the usual period."""
    usual = np.nanmedian(duration)
    if usual > 1.25 * DAY:
        raise InputError(
            f"The start and end columns of {table.name} show that each value covers {usual / DAY:.3g} days. The rules"
            " apply to means of a day or less. To compare such samples, average the sensor over each sample and give"
            " the pairs as one table."
        )
    step = resolution(np.array([0, usual]))
    other = np.abs(duration / step - 1) > 0.1
    table.count(f"rows that cover another period than {describe_step(step)}", other.sum())
    return np.where(other, np.nan, wall), step


def _rounded(table: Table, wall: Array, groups: Array, step: float) -> Array:
    """Stamps that are slightly off, put on their step. If there are none, `wall` itself is returned."""
    unit = min(step, HOUR)
    nearest = np.rint(wall / unit) * unit
    if step not in (*USUAL_STEPS, DAY) or (nearest == wall).all():
        return wall
    near = np.abs(nearest - wall) <= min(unit / 4, 300)
    gaps = np.abs(np.diff(wall))
    is_close = (gaps > 0) & (gaps < unit / 2) & (np.diff(groups) == 0)  # the logger wrote faster for a while
    near &= ~(np.r_[is_close, False] | np.r_[False, is_close])
    moved = np.count_nonzero(near & (nearest != wall))
    if not moved or near.mean() <= 0.5:
        return wall
    table.assume(f"slightly irregular time stamps were rounded ({plural(int(moved), 'row')}).")
    return np.where(near, nearest, wall)


def _in_utc(table: Table, wall: Array, offset: Array | None, zone: Zone, groups: Array) -> pd.DatetimeIndex:
    if offset is not None or zone is None:
        return _index(wall if offset is None else wall - offset).tz_localize("UTC")
    moment = _localise(_index(wall), zone, groups).tz_convert("UTC")
    if lost := int(moment.isna().sum() - np.isnan(wall).sum()):
        table.count("time stamps that summer time skips or leaves unclear", lost)
        table.warn(
            f"time stamps that do not exist in {zone}, or are ambiguous when summer time ends, were left out"
            f" ({plural(lost, 'row')}). If the logger ignores summer time, give a fixed offset as its time zone.",
        )
    return moment


def _logger_stamp(table: Table) -> str | None:
    return None if "stamp" in title_says(table.title) else table.portal.get("daily_stamp")


def _index(seconds: Array) -> pd.DatetimeIndex:
    ticks = seconds * 1000
    np.rint(ticks, out=ticks)
    ticks *= 1000
    if np.isnan(ticks).any():
        return pd.DatetimeIndex(ticks.astype("datetime64[us]"))
    return pd.DatetimeIndex(ticks.astype(np.int64).view("datetime64[us]"), copy=False)  # three times quicker


def _zone(table: Table, stamps: Stamps, given: str | None) -> Zone:
    if stamps.offset is not None:
        remark = f", so {given} only sets when each day begins" if given else ""
        table.assume(f"the offset from UTC is stated in the file{remark}.")
        return read_zone(given) if given else timezone(timedelta(seconds=float(np.nanmin(stamps.offset))))
    stated, source = table.convention.get("timezone", ("", ""))
    if stamps.zone:
        stated, source = stamps.zone, "as the header of the time column says"
    if not (given or stated):
        return None
    zone = read_zone(given or stated)
    in_title = stamps.zone or "timezone" in title_says(table.title)
    if given and in_title and str(zone) != str(read_zone(stated)):
        table.warn(f"the file states the time zone {stated}, but your choice, {given}, was used.")
    kind = "without summer time" if isinstance(zone, timezone) else "with summer time if it has any"
    table.assume(f"the time zone is {zone}, {kind} ({'as given' if given else source}).")
    return zone


def _daily(table: Table, wall: Array, stamps: Stamps, zone: Zone, stamp: str | None) -> Timing:
    start = float(np.nanmedian(wall % DAY))
    ending = stamp == "end" and not stamps.date_only
    day = "that ends at the time stamp" if ending else "that is given"
    table.assume(f"each value covers the day {day} in column {stamps.column}.")
    # A filter change at about the same hour each day begins that day, also when summer time moves it across midnight.
    days = np.round((wall - start) / DAY) - ending
    return Timing(_index(days * DAY), DAY, zone, np.round(start / HOUR) * HOUR)


def _localise(wall: pd.DatetimeIndex, zone: tzinfo, groups: Array) -> pd.DatetimeIndex:
    """Where the autumn hour occurs twice, the first in the file's order is summer time."""
    summer = wall.tz_localize(zone, ambiguous=True, nonexistent="NaT")
    winter = wall.tz_localize(zone, ambiguous=False, nonexistent="NaT")
    twice = np.flatnonzero((summer != winter) & summer.notna())
    if not len(twice):
        return summer
    direction = -1 if wall[0] > wall[-1] else 1
    rows = pd.DataFrame({"group": groups[twice], "wall": wall[twice]}, index=twice)[::direction]
    second, single = np.zeros((2, len(wall)), dtype=bool)
    second[rows.index], single[rows.index] = rows.duplicated(), ~rows.duplicated(keep=False)
    return summer.where(~second, winter).where(~single)


def clock_options(shift: Shift, source: Source, zones: tuple[Zone, ...]) -> Iterator[Change]:
    """The likeliest first. `zones` are the sensor's and the reference's as they were read; None counts as UTC."""
    hours = shift.seconds / HOUR
    if shift.in_summer:
        yield from _summer_zones(shift, hours, *map(_standard_hours, zones))
        return
    if abs(shift.seconds) == shift.step:
        late, early = ("reference_stamp", "stamp") if shift.seconds > 0 else ("stamp", "reference_stamp")
        yield {late: "end"}
        yield {early: "begin"}
    # An offset from UTC is true only beside a file whose zone is known, and only until the clocks change.
    if shift.step < DAY and not shift.crosses_summer_time and zones.count(None) == 1:
        option, offset = ("timezone", -hours) if zones[0] is None else ("reference_timezone", hours)
        if abs(offset) <= 14:
            yield {option: _offset(offset)}
    yield {"shift": write_shift(read_shift(source.shift) + shift.seconds)}


def _summer_zones(shift: Shift, hours: float, sensor: float, reference: float) -> Iterator[Change]:
    """The clock that follows summer time runs ahead then. The other one keeps UTC, or that zone's standard time."""
    ahead, other = ("timezone", "reference_timezone") if shift.in_summer < 0 else ("reference_timezone", "timezone")
    gap = sensor - reference - hours if shift.in_summer < 0 else reference - sensor + hours  # ahead − other, in winter
    likeliest = sensor - hours if shift.in_summer < 0 else reference + hours
    offsets = {zone: _standard_hours(ZoneInfo(zone)) for zone in SUMMER_TIME[shift.zone]}
    for zone in sorted(offsets, key=lambda zone: abs(offsets[zone] - likeliest))[:2]:
        yield {ahead: zone, other: _offset(offsets[zone] - gap)}


def _standard_hours(zone: Zone) -> float:
    moment = datetime(2024, 1, 1, tzinfo=zone)
    offset, summer = moment.utcoffset() or timedelta(), moment.dst() or timedelta()
    return (offset - summer).total_seconds() / HOUR


def _offset(hours: float) -> str:
    minutes = round(abs(hours) * 60)
    return f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"
