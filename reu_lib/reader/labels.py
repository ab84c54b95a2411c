"""What a file says in words: the names of columns, pollutants, time zones and the meaning of time stamps."""

import re
import unicodedata
import zoneinfo
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

from reu_lib.common.bundled_files import bundled
from reu_lib.common.units import without_unit

GENERIC = re.compile(r"pm(10|25)?|p[12]|no2|o3|so2|co|value|concentration")  # names that say nothing of the instrument
UTC_OFFSET = r"(?:utc|gmt)(?:\s*[+-]\s*\d\d?(?::?\d\d)?)?"
ZONE = re.compile(rf"(?<![a-z])(?:{UTC_OFFSET}|cet|mez|eet|est|pst|mst)(?![a-z])")
PERIOD = "(hour|period|time|interval|averag)"
STANDARD_TIMES = {"cet": "+01:00", "mez": "+01:00", "eet": "+02:00", "est": "-05:00", "mst": "-07:00", "pst": "-08:00"}
ABOUT_THE_EXPORT = re.compile(
    r"\d\d?:\d\d(:\d\d)?\s*\(?(utc|gmt|cet)|(export|creat|generat|download|print|retriev)\w*\W+(on|at|\d)"
)


def plain(text: str) -> str:
    """In lower case, without markup such as <sub>."""
    return re.sub(r"</?su[bp]>", "", unicodedata.normalize("NFKC", text).casefold()).replace("−", "-")


@lru_cache(maxsize=2**14)
def fold(name: str) -> str:
    """A name without case, stray spaces, quotes and invisible marks."""
    text = re.sub("(?i)[\u200b\ufeff]|</?su[bp]>", "", unicodedata.normalize("NFKC", name))
    return " ".join(text.casefold().strip(" \t\"'#").split())


@lru_cache(maxsize=2**14)
def bare(name: str) -> str:
    """A name without its unit and punctuation either: `PM2.5 (µg/m³)` is `pm25`.

    Other digits that stand apart stay apart, or `PM1.0` would be `pm10` and `unit 1-2` would be `unit 12`.
    """
    text = re.sub(r"(pm[\W_]*\d+)[.,_]0(?!\d)", r"\1", without_unit(fold(name.replace("º", "°"))))
    text = re.sub(r"(pm[\W_]*2)[\W_]5(?!\d)", r"\g<1>5", text)
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\W_]+", " ", text))


@cache
def column_pattern(role: str) -> re.Pattern[str]:
    return re.compile(bundled("portals")["columns"][role])


def says(name: str, kind: str) -> bool:
    """Whether a name has a word of this kind: `period.datetimeTo.utc` and `Endzeit` have one for the end."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    spaced = re.sub(r"(date|time|datum|zeit|tijd|hour|stamp)", r" \1 ", spaced)
    words = re.findall(r"[^\W\d_]+", f"{spaced} {name.casefold()}")
    return not set(words).isdisjoint(bundled("portals")["words"][kind])


def pollutants_in(text: str) -> set[str]:
    text = plain(text)
    if text.strip() == "no":  # as a word in a sentence it means something else
        return {"no"}
    patterns = bundled("portals")["pollutants"]
    found = {key for key, pattern in patterns.items() if re.search(rf"(?<![a-z\d])(?:{pattern})(?![a-z])", text)}
    if "co" in found and ("co2" in found or re.search(r"co[- ]?loc|\bco\.", text)):
        found.remove("co")
    return found


def title_says(lines: Sequence[str]) -> dict[str, Any]:
    """The time zone and the end of the period that the lines above a header state, where they state just one."""
    zones, stamps = set(), set()
    for line in lines:
        text = plain(line)
        for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_]+", line):
            zones |= {name} & zoneinfo.available_timezones()
            text = "" if name in zones else text
        if not ABOUT_THE_EXPORT.search(re.sub(r"[+-]\d\d:\d\d", "", text)):
            found = [re.sub(r"\s", "", zone).replace("gmt", "utc") for zone in ZONE.findall(text)]
            about_time = re.search(r"time|zone|clock|zeit|tijd|heure|hour", text)
            zones |= {STANDARD_TIMES.get(zone, zone.upper()) for zone in found if about_time or zone.startswith("utc")}
        if re.search(rf"{PERIOD}[ -]ending|end of (the |each )?{PERIOD}", text):
            stamps.add("end")
        if re.search(rf"{PERIOD}[ -](beginning|starting)|(start|beginning) of (the |each )?{PERIOD}", text):
            stamps.add("begin")
    stated = {"timezone": zones, "stamp": stamps}
    return {key: values.pop() for key, values in stated.items() if len(values) == 1}


def find_portal(names: Sequence[str], title: str) -> dict[str, Any]:
    """`names` are the columns without case, units and punctuation."""
    for name, known in bundled("portals")["portals"].items():
        starts = tuple(known.get("column_starts", [""]))
        has_columns = set(known.get("columns", [])) <= set(names) and any(own.startswith(starts) for own in names)
        if has_columns and all(re.search(rf"\b{words}\b", title) for words in known.get("title", [])):
            return {"name": name} | known
    return {}
