"""Put time stamps on one clock, and propose the options that might mend a shift between two clocks."""

import datetime
import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, HOUR, describe_step
from reu_lib.common.data_log import Log
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import USUAL_STEPS, resolution
from reu_lib.measurements.clocks import Shift
from reu_lib.methods.pairs import Array
from reu_lib.reader import date_formats
from reu_lib.reader.find_stamps import Stamps
from reu_lib.reader.header import Table
from reu_lib.reader.options import Source

MAX_YEARS = 50
Change = dict[str, str]
SUMMER_TIME = (  # a zone with summer time for each standard offset and set of dates
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/St_Johns", "America/Halifax", "America/Anchorage"),
    *("Australia/Adelaide", "Australia/Sydney", "Pacific/Auckland"),
)


@dataclass(frozen=True)
class Timing:
    """When each row's period begins: in UTC, or on the file's own calendar if the values are daily."""

    begin: pd.DatetimeIndex
    step: float  # seconds
    zone: datetime.tzinfo | None
    day_start: float = 0  # seconds after midnight at which daily values begin


def read_zone(name: str) -> datetime.tzinfo:
    """An IANA name, or a fixed offset such as +01:00 or UTC+1."""
    if name.isascii() and any(mark in name for mark in "+-") and not np.isnan(offset := date_formats.read_offset(name)):
        return datetime.timezone(datetime.timedelta(seconds=offset))
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {name!r}. Give a name such as Europe/Warsaw or UTC, or an offset such as +01:00."
        ) from None


def plausible(wall: Array) -> Array:
    first, last = (pd.Timestamp(year, 1, 1).timestamp() for year in (date_formats.YEARS.start, date_formats.YEARS.stop))
    return (wall >= first) & (wall < last)


def place_stamps(
    table: Table, stamps: Stamps, groups: Array, zone_name: str | None, stamp: str | None, log: Log
) -> Timing:
    """`groups` numbers the sites, since each has a series of its own. NaT marks a stamp that cannot be placed."""
    wall, name = stamps.wall, table.name
    if np.ptp(wall) > MAX_YEARS * 365.25 * DAY:
        ends = " to ".join(
            f"{stamps.text.iloc[i]} (row {table.place(stamps.text.index[i])[1]})"
            for i in (wall.argmin(), wall.argmax())
        )
        raise InputError(f"{name} runs from {ends}, more than the limit of {MAX_YEARS} years. Correct the stray date.")
    step = (
        DAY if stamps.date_only else resolution(wall[groups == np.bincount(groups).argmax()] if groups.any() else wall)
    )
    if stamps.duration is not None:
        if (length := np.nanmedian(stamps.duration)) > 1.25 * DAY:
            raise InputError(
                f"By its begin and end columns, each value of {name} covers {length / DAY:.3g} days. The rules judge"
                " means of a day or less. To compare such samples, average the sensor over each and give the pairs as"
                " one table."
            )
        step = resolution(np.array([0, np.nanmedian(stamps.duration)]))
        other = np.abs(stamps.duration / step - 1) > 0.1
        log.count(name, f"rows that cover another period than {describe_step(step)}", other.sum())
        wall = np.where(other, np.nan, wall)
    unit = min(step, HOUR)
    if (step in USUAL_STEPS or step == DAY) and (np.rint(wall / unit) * unit != wall).any():
        nearest = np.rint(wall / unit) * unit
        near = np.abs(nearest - wall) <= min(unit / 4, 300)
        if (moved := np.count_nonzero(near & (nearest != wall))) and near.mean() > 0.5:
            log.assume(f"{moved} stamps were slightly off and were rounded.", about=name)
            late_in_day = step == DAY and np.nanmedian(wall % DAY) >= DAY - 60 and stamp is None
            wall, stamp = np.where(near, nearest, wall), "end" if late_in_day else stamp
    zone = _zone(table, stamps, zone_name, log)
    if step == DAY:
        return _daily(name, wall, stamps, zone, stamp or stamps.stamp or _title_stamp(table), log)
    if stamp or stamps.stamp:
        stamp, source = stamp or stamps.stamp, "as given" if stamp else "as the file shows"
    else:
        stamp, source = table.convention.get("stamp", ("begin", "assumed"))
    marks = "end" if stamp == "end" else "beginning"
    log.assume(
        f"time is in {stamps.column}; a value every {describe_step(step)}, stamped at its {marks} ({source}).",
        about=name,
    )
    if stamps.offset is not None:
        moment = _index(wall - stamps.offset).tz_localize("UTC")
    elif zone is None:
        moment = _index(wall).tz_localize("UTC")
    else:
        moment = _localise(_index(wall), zone, groups).tz_convert("UTC")
        if lost := int(moment.isna().sum() - np.isnan(wall).sum()):
            log.count(name, "stamps that summer time skips or leaves unclear", lost)
            log.warn(
                f"{lost} stamp(s) do not exist in {zone}, or could be either side of the change from summer"
                " time, and were left out. If the logger ignores summer time, give a fixed offset as its zone.",
                about=name,
            )
    return Timing(moment - pd.Timedelta(seconds=step) if stamp == "end" else moment, step, zone)


def _title_stamp(table: Table) -> str | None:
    """For daily values: portals mostly name the day itself, whatever they do with hours. A logger does not."""
    stamp, source = table.convention.get("stamp", (None, ""))
    return stamp if "logger" in source else None


def _index(seconds: Array) -> pd.DatetimeIndex:
    ticks = seconds * 1000
    np.rint(ticks, out=ticks)
    ticks *= 1000
    if np.isnan(ticks).any():
        return pd.DatetimeIndex(ticks.astype("datetime64[us]"))
    return pd.DatetimeIndex(ticks.astype(np.int64).view("datetime64[us]"), copy=False)  # three times quicker


def _zone(table: Table, stamps: Stamps, given: str | None, log: Log) -> datetime.tzinfo | None:
    if stamps.offset is not None:
        log.assume(
            "the file states its offset from UTC" + (f", so {given} only sets where days begin." if given else "."),
            about=table.name,
        )
        return (
            read_zone(given)
            if given
            else datetime.timezone(datetime.timedelta(seconds=float(np.nanmin(stamps.offset))))
        )
    stated, source = table.convention.get("timezone", (None, ""))
    if stamps.zone:
        stated, source = stamps.zone, "as the title of its time column says"
    if not (given or stated):
        return None
    zone = read_zone(given or str(stated))
    if given and "title" in source and str(zone) != str(read_zone(str(stated))):
        log.warn(f"its title gives the time zone as {stated}, but {given} was given, and was used.", about=table.name)
    kind = "without summer time" if isinstance(zone, datetime.timezone) else "with its summer time, if any"
    source = "as given" if given else source
    log.assume(f"the clock is {zone}, {kind} ({source}).", about=table.name)
    return zone


def _daily(name: str, wall: Array, stamps: Stamps, zone: datetime.tzinfo | None, stamp: str | None, log: Log) -> Timing:
    start = float(np.nanmedian(wall % DAY))
    ending = stamp == "end" and not stamps.date_only
    log.assume(
        f"time is in {stamps.column}; one value a day, for the day that"
        f" {'ends at its stamp' if ending else 'it names'}.",
        about=name,
    )
    # A filter change at about the same hour each day begins that day, also when summer time moves it across midnight.
    days = np.round((wall - start) / DAY) - ending
    return Timing(_index(days * DAY), DAY, zone, np.round(start / HOUR) * HOUR)


def _localise(wall: pd.DatetimeIndex, zone: datetime.tzinfo, groups: Array) -> pd.DatetimeIndex:
    """Where the autumn hour occurs twice, the first in the file's order is summer time."""
    summer, winter = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), flag), nonexistent="NaT") for flag in (True, False)
    )
    twice = np.flatnonzero((summer != winter) & summer.notna())
    if not len(twice):
        return summer
    direction = -1 if wall[0] > wall[-1] else 1
    rows = pd.DataFrame({"group": groups[twice], "wall": wall[twice]}, index=twice)[::direction]
    second, single = np.zeros((2, len(wall)), dtype=bool)
    second[rows.index], single[rows.index] = rows.duplicated(), ~rows.duplicated(keep=False)
    return summer.where(~second, winter).where(~single)


def clock_options(
    shift: Shift, source: Source, step: float, zones: tuple[datetime.tzinfo | None, ...]
) -> Iterator[Change]:
    """The likeliest first. `zones` are the sensor's and the reference's as they were read; None counts as UTC."""
    sensor, reference = (_standard_hours(zone) for zone in zones)
    hours = shift.seconds / HOUR
    if shift.in_summer:
        yield from _summer_zones(shift, hours, sensor, reference)
        return
    if abs(shift.seconds) == step:
        late, early = ("reference_stamp", "stamp") if shift.seconds > 0 else ("stamp", "reference_stamp")
        yield {late: "end"}
        yield {early: "begin"}
    if step < DAY:
        keep_reference = source.reference_timezone or _zone_name(zones[1])
        if abs(sensor - hours) <= 14:
            yield {"timezone": _offset(sensor - hours), "reference_timezone": keep_reference}
        if abs(reference + hours) <= 14:
            yield {"reference_timezone": _offset(reference + hours), "timezone": _zone_name(zones[0])}


def _summer_zones(shift: Shift, hours: float, sensor: float, reference: float) -> Iterator[Change]:
    """The clock that follows summer time runs ahead then. The other one keeps UTC, or that zone's standard time."""
    ahead, other = ("timezone", "reference_timezone") if shift.in_summer < 0 else ("reference_timezone", "timezone")
    gap = sensor - reference - hours if shift.in_summer < 0 else reference - sensor + hours  # ahead − other, in winter
    same_dates = shift.zone.partition("/")[0].replace("Australia", "Australia Pacific")
    zones = [zone for zone in SUMMER_TIME if zone.partition("/")[0] in same_dates]
    stated = reference if shift.in_summer < 0 else sensor
    for zone in sorted(zones, key=lambda zone: abs(_standard_hours(ZoneInfo(zone)) - gap - stated))[:2]:
        yield {ahead: zone, other: _offset(_standard_hours(ZoneInfo(zone)) - gap)}


def _standard_hours(zone: datetime.tzinfo | None) -> float:
    moment = datetime.datetime(2024, 1, 1, tzinfo=zone or datetime.UTC)
    return (
        (moment.utcoffset() or datetime.timedelta()) - (moment.dst() or datetime.timedelta())
    ).total_seconds() / HOUR


def _offset(hours: float) -> str:
    minutes = round(abs(hours) * 60)
    return f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"


def _zone_name(zone: datetime.tzinfo | None) -> str:
    return zone.key if isinstance(zone, ZoneInfo) else _offset(_standard_hours(zone))
