"""The ways a day and a time of day are written. Each distinct text is parsed once."""

import datetime
import re
from functools import lru_cache

import numpy as np

from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array

ORDERS = ("dmy", "mdy", "ymd")
MONTHS = (  # the first letters, in English and some other European languages
    "jan ene gen sty", "feb fév fev lut", "mar mär mrz mrt maa", "apr avr abr kwi", "may mai mei mag maj",
    "jun juin giu cze", "jul juil lug lip", "aug aoû aou ago sie", "sep set wrz", "oct okt ott paź out",
    "nov lis", "dec dez déc dic gru",
)  # fmt: skip
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
ZONES |= {"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONE = rf"(?:{'|'.join(ZONES)})?(?:[+-]\d\d?(?::?\d\d)?)?"
_TIME = r"\d\d?(?:(?::\d|[:.h]\d\d)(?:(?::\d|[:.]\d\d)(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?|\s*[ap]\.?m\.?)"
CLOCK = rf"{_TIME}(?:\s+-\s+{_TIME})?\s*{ZONE}"
DATE_THEN_CLOCK = rf"(?i)^(?P<date>.*?)(?:(?:[t\s,_]+|\s+at\s+)(?P<clock>{CLOCK}))?$"
CLOCK_THEN_DATE = r"(?i)^(?P<clock>\d\d?:\d\d(?::\d\d)?(?:\s*[ap]m)?)[\s,]+(?P<date>\d.*)$"
COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:[T _]?([012]\d)([0-5]\d)?([0-5]\d)?(Z?))?$"
REWRITES = {
    r"(:\d\d)\s+-\s+\d+[-/.]\d+[-/.].*$": r"\1",  # a period from one stamp to another: its beginning
    r"^(\d+[-/.]\d+[-/.]\d+[ T]\d\d?)$": r"\1:00",  # an hour without minutes
}
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_PARTS = re.compile(r"(\d+)(?:[:.h](\d\d|(?<=:)\d))?(?:[:.]((?:\d\d|(?<=:)\d)(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?")
_EPOCH = datetime.date(1970, 1, 1)


@lru_cache(maxsize=2**12)
def split_stamp(text: str) -> tuple[str, str]:
    for pattern, plain in REWRITES.items():
        text = re.sub(pattern, plain, text)
    found = re.match(CLOCK_THEN_DATE, text) or re.match(DATE_THEN_CLOCK, text)
    return (found["date"], found["clock"] or "") if found else (text, "")


def _date_part(text: str) -> str:
    return split_stamp(" ".join(text.strip("\"' ").split()))[0]


def looks_like_date(text: str) -> bool:
    return 6 <= len(text) <= 60 and _fields(_date_part(text)) is not None


def is_date(text: str) -> bool:
    """Stricter: `18.00.00` looks like a date, but is none in any order."""
    return looks_like_date(text) and any(np.isfinite(_day(_date_part(text), order)) for order in ORDERS)


@lru_cache(maxsize=2**12)
def _fields(text: str) -> tuple[str, str, str, bool] | None:
    """Three numbers, and whether they are known to be year, month and day in that order."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*", "", text.lower())
    if found := _NUMERIC.fullmatch(text):
        return found[1], found[3], found[4], len(found[1]) == 4
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    words, numbers = [part for part in parts if not part.isdecimal()], [part for part in parts if part.isdecimal()]
    if len(words) == 1 and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        for month, starts in enumerate(MONTHS, 1):
            if words[0].startswith(tuple(starts.split())) and len(year) in (2, 4):
                return year, str(month), day, True
    return None


def _day(text: str, order: str) -> float:
    if (fields := _fields(text)) is None:
        return np.nan
    named = dict(zip("ymd" if fields[3] else order, fields[:3], strict=True))
    year = int(named["y"]) + (0 if len(named["y"]) != 2 else 2000 if named["y"] < "70" else 1900)
    try:
        return (datetime.date(year, int(named["m"]), int(named["d"])) - _EPOCH).days if year > 1000 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def stated_order(text: str) -> str | None:
    """The order of a format such as dd-MM-yyyy, if the text names just one."""
    formats = re.findall(r"\b([dmy])\1{0,3}[-/.]([dm])\2?[-/.]([dy])\3{0,3}\b", text.lower())
    orders = set(map("".join, formats)) & set(ORDERS)
    return orders.pop() if len(orders) == 1 else None


def read_days(texts: list[str], told: str | None, where: str) -> tuple[Array, str | None]:
    """Days since 1970 for distinct texts, and the order of day and month if one had to be chosen."""
    readings = {order: np.array([_day(text, order) for text in texts]) for order in ORDERS}
    valid = {order: np.isfinite(days) for order, days in readings.items()}
    unsure = np.array([fields is not None and not fields[3] for fields in map(_fields, texts)], dtype=bool)
    if not unsure.any():
        return readings["ymd"], None
    if told and valid[told][unsure].mean() >= 0.9:
        return readings[told], told
    example = texts[int(np.argmax(unsure))]
    only_day, only_month = (valid["dmy"] & ~valid["mdy"]).sum(), (valid["mdy"] & ~valid["dmy"]).sum()
    if min(only_day, only_month) > 1:
        raise InputError(f"{where} mixes day-first and month-first dates. Export it again with one date format.")
    best, *others = sorted(readings, key=lambda order: -valid[order].sum())
    for other in others:
        both = valid[best] & valid[other] & unsure
        lead = valid[best].sum() - valid[other].sum()
        if not both.any() or np.array_equal(readings[best][both], readings[other][both]):
            continue
        spans = np.ptp(readings[best][both]), np.ptp(readings[other][both])
        # Two-digit years can nearly always be read as days; that reading is a rival only if it is no more scattered.
        if other == "ymd" and spans[1] > spans[0]:
            continue
        if lead == 0 or (lead == 1 and spans[1] < spans[0]):
            raise InputError(
                f"{where}: the order of day and month is not clear in dates such as {example!r}. "
                f"Give {option(date_order=best)} or {option(date_order=other)}."
            )
    return readings[best], best


def read_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight (24:00 is 86400) and the offset from UTC in seconds; NaN for what is not there."""
    text = text.lower().strip()
    if not text:
        return 0.0, np.nan
    found = _PARTS.match(text)
    if not found or not (zone := re.fullmatch(rf"(?:\s*-\s+{_TIME})?\s*({ZONE})", text[found.end() :])):
        return np.nan, np.nan
    hour, minute, second = int(found[1]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if found[4]:
        hour = 99 if hour > 12 else hour % 12 + (12 if found[4] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    return (seconds if minute < 60 and second < 61 and seconds < 86460 else np.nan), read_offset(zone[1])


def write_clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def read_offset(text: str) -> float:
    """Seconds east of UTC for `Z`, `+01:00`, `UTC+1`, `CEST` and the like; else NaN."""
    found = re.fullmatch(r"([a-z]*)\s*(?:([+-])(\d\d?):?(\d\d)?)?", text.lower())
    if not text or not found or (found[1] and found[1] not in ZONES) or int(found[3] or 0) > 14:
        return np.nan
    if found[2]:
        return (int(found[3]) * 3600 + int(found[4] or 0) * 60) * (-1 if found[2] == "-" else 1)
    return ZONES[found[1]] * 3600
