"""What a file says in words: the names of columns, pollutants, units, time zones and the meaning of time stamps."""

import re
import unicodedata
import zoneinfo
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

from reu_lib.common.bundled_files import bundled
from reu_lib.common.rules import Pollutant
from reu_lib.errors import InputError

UTC_OFFSET = r"(?:utc|gmt)(?:\s*[+-]\s*\d\d?(?::?\d\d)?)?"
ZONE = re.compile(rf"(?<![a-z])(?:{UTC_OFFSET}|cet|mez|eet|est|pst|mst)(?![a-z])")
PERIOD = "(hour|period|time|interval|averag)"
STANDARD_TIMES = {"cet": "+01:00", "mez": "+01:00", "eet": "+02:00", "est": "-05:00", "mst": "-07:00", "pst": "-08:00"}
ABOUT_THE_EXPORT = re.compile(
    r"\d\d?:\d\d(:\d\d)?\s*\(?(utc|gmt|cet)|(export|creat|generat|download|print|retriev)\w*\W+(on|at|\d)"
)
_PER_VOLUME = r"g[\s_./·]*(?:per[\s_]*)?m"
_CUBED = r"\S{0,2}?[3ł]"
UNITS = {  # matched in lower case, after Unicode normalisation
    "µg/m³": rf"(?:(?:â?μ|u|micro|mc|\ufffd){_PER_VOLUME}{_CUBED}|[μu]g(?![a-z])|micrograms?)",
    "mg/m³": rf"(?:m{_PER_VOLUME}{_CUBED}|milligrams?)",
    "ng/m³": rf"(?:n{_PER_VOLUME}{_CUBED}|nanograms?)",
    "ppb": r"(?:ppbv?|parts per billion|nmol/mol)",
    "ppm": r"(?:ppmv?|parts per million|[μu]mol/mol)",
    "°C": r"(?:[°o]\s?c|deg\.?\s?c|celsius)",
    "°F": r"(?:°\s?f|deg\.?\s?f|fahrenheit)",
    "%": r"%",
    "hPa": r"hpa",
    "mV": r"mv",
}
SIGNALS = {"mv": "mV", "raw": "raw units"}  # what a sensor may give in place of a concentration
_PATTERNS = {unit: re.compile(rf"(?<![a-z]){pattern}(?![a-z])") for unit, pattern in UNITS.items()}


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


def units_in(texts: Iterable[str]) -> set[str]:
    folded = [unicodedata.normalize("NFKC", text.replace("Â", "").replace("º", "°")).casefold() for text in texts]
    return {unit for unit, pattern in _PATTERNS.items() if any(pattern.search(text) for text in folded)}


def without_unit(name: str) -> str:
    for pattern in _PATTERNS.values():
        name = pattern.sub("", name)
    return name


def signal_unit(stated: set[str], told: str | None) -> str | None:
    """The unit of a sensor's raw signal; None for a concentration."""
    if told is None:
        return "mV" if stated == {"mV"} else None
    return SIGNALS.get(told.casefold().removesuffix(" units"))


def conversion(stated: set[str], told: str | None, pollutant: Pollutant, label: str) -> tuple[str | None, float]:
    """The column's unit (None if nobody says), and the factor from it to the pollutant's unit."""
    if told is not None:
        given = units_in([told])
        if len(given) != 1:
            raise InputError(f"Unknown unit {told!r}. Choose ug/m3, mg/m3, ppb or ppm, or raw for a sensor's signal.")
        if stated and not given <= stated:
            raise InputError(
                f"The file gives {label} in {' and '.join(sorted(stated))}, but you gave {told}. Correct one of them."
            )
    if len(stated) > 1:
        raise InputError(f"{label} has values in {' and '.join(sorted(stated))}. Select rows of one unit with --where.")
    unit = next(iter(given if told is not None else stated), None)
    if unit is None:
        return None, 1.0
    micrograms = {"µg/m³": 1.0, "mg/m³": 1e3, "ng/m³": 1e-3}
    if pollutant.per_ppb:
        micrograms |= {"ppb": pollutant.per_ppb, "ppm": 1e3 * pollutant.per_ppb}
    if unit not in micrograms:
        raise InputError(
            f"{label} is in {unit}, which is not a unit of {pollutant.label}. Check the column and the pollutant."
        )
    return unit, micrograms[unit] / micrograms[pollutant.unit]
