"""Options that might mend a shift between two clocks. The pipeline proposes one only after it has tried it."""

import datetime
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from reu_lib.common.constants import DAY, HOUR
from reu_lib.measurements.clocks import Shift
from reu_lib.reader.options import Source

Change = dict[str, str]
SUMMER_TIME = (  # a zone with summer time for each standard offset and set of dates
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/St_Johns", "America/Halifax", "America/Anchorage"),
    *("Australia/Adelaide", "Australia/Sydney", "Pacific/Auckland"),
)


def candidates(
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
