"""Put the instruments of several files on one clock or, without time stamps, side by side row by row."""

from typing import NamedTuple

import pandas as pd

from reu_lib.common.constants import DAY, HOUR
from reu_lib.common.data_log import Log
from reu_lib.display import listing, option, plural
from reu_lib.errors import InputError
from reu_lib.measurements.raw import Part
from reu_lib.reader.instrument import Readings
from reu_lib.reader.time_zones import Timing, Zone


class OnOneClock(NamedTuple):
    parts: list[Part]
    day_zone: Zone = None  # whose midnight begins a day
    day_start: float = 0  # seconds after midnight


def on_one_clock(instruments: list[Readings], references: tuple[str, ...], log: Log) -> OnOneClock:
    """The days are those of the daily file if there is one, and else the reference's."""
    timed = [(instrument, instrument.timing) for instrument in instruments if instrument.timing]
    if len(timed) < len(instruments):
        return OnOneClock([_by_row(instruments, log)])
    longest = max(max(timing.step, HOUR) for instrument, timing in timed if instrument.units)
    leaders = sorted((timing for _, timing in timed if timing.step <= longest), key=lambda timing: timing.step != DAY)
    day_zone = next((timing.zone for timing in leaders if timing.zone), None)
    zone = day_zone if any(timing.zone and timing.step < DAY for timing in leaders) else None
    day_start = leaders[0].day_start if leaders[-1].step < DAY else 0.0
    if day_start:
        log.warn(
            f"The daily values have time stamps at {day_start % DAY / HOUR:02.0f}:00, so the other data were"
            " averaged over days that begin at that hour. If they are calendar days, remove the time of day."
        )
    parts = []
    for instrument, timing in timed:
        flag = option("reference_timezone" if set(references) & set(instrument.values) else "timezone")
        values = _in_zone(instrument, timing, zone, flag, log)
        if day_start and timing.step < DAY:  # so that days begin at midnight
            values = values.set_axis(values.index - pd.Timedelta(seconds=day_start))
        values = values.assign(**{name: column.array for name, column in instrument.labels.items()})
        parts.append(Part(instrument.name, values.rename_axis("time"), timing.step, instrument.factors))
    return OnOneClock(parts, day_zone, day_start)


def _in_zone(instrument: Readings, timing: Timing, zone: Zone, flag: str, log: Log) -> pd.DataFrame:
    if timing.step >= DAY:
        if timing.zone is None and str(zone) == "UTC":
            log.warn(
                f"{instrument.name} states no time zone, so its days were assumed to be UTC days. If they are local"
                f" days, give their time zone with {flag}."
            )
        return instrument.values
    if timing.zone is None and zone is None:
        log.assume("no time zone is stated, so all files are assumed to share one.", about=instrument.name)
        return instrument.values.tz_localize(None)
    if timing.zone is None:
        log.warn(f"{instrument.name} states no time zone, so UTC was assumed. If that is wrong, give {flag}.")
    return instrument.values.tz_convert(zone)


def _by_row(instruments: list[Readings], log: Log) -> Part:
    untimed = [instrument.name for instrument in instruments if instrument.timing is None]
    if len(untimed) < len(instruments):
        raise InputError(
            f"No time column was found in {untimed[0]}, so it cannot be aligned with the other file. Write its time"
            " stamps as 2024-01-31 13:00, in a column named time."
        )
    if len({len(instrument.values) for instrument in instruments}) > 1:
        lengths = listing(f"{one.name} has {plural(len(one.values), 'row')}" for one in instruments)
        raise InputError(
            f"Files without time stamps are paired row by row, but their lengths are unequal: {lengths}. Add time"
            " stamps."
        )
    note = log.warn if len(untimed) > 1 else log.assume
    note(f"There is no time column in {listing(untimed)}, so the rows are assumed to be paired and in time order.")
    table = pd.concat([frame for one in instruments for frame in (one.values, one.labels)], axis=1)
    table = table.loc[:, ~table.columns.duplicated()]
    return Part("the table", table, None, {name: one.factors[name] for one in instruments for name in one.factors})
