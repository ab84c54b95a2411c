"""Units of measurement: how files write them, and the factors between them."""

import re
import unicodedata
from collections.abc import Iterable

from reu_lib.common.rules import Pollutant
from reu_lib.display import option
from reu_lib.errors import InputError

_PER_VOLUME = r"g[\s_./·]*(?:per[\s_]*)?m"
_CUBED = r"\S{0,2}?[3ł]"
_IN_BRACKETS = r"(?<=[(\[])(?:{})(?=[)\]])".format  # elsewhere, so short a unit could be anything
UNITS = {  # matched in lower case, after Unicode normalisation
    "µg/m³": rf"(?:(?:â?μ|u|micro|mc|\ufffd){_PER_VOLUME}{_CUBED}|[μu]g(?![a-z])|micrograms?)",
    "mg/m³": rf"(?:m{_PER_VOLUME}{_CUBED}|milligrams?)",
    "ng/m³": rf"(?:n{_PER_VOLUME}{_CUBED}|nanograms?)",
    "ppb": r"(?:ppbv?|parts per billion|nmol/mol)",
    "ppm": r"(?:ppmv?|parts per million|[μu]mol/mol)",
    "°C": r"(?:[°o]\s?c|deg\.?\s?c|celsius)",
    "°F": r"(?:°\s?f|deg\.?\s?f|fahrenheit)",
    "%": r"%",
    "hPa": r"(?:hpa|mbar)",
    "kPa": r"kpa",
    "m/s": r"m/s",
    "km/h": r"km/h",
    "mV": r"(?:mv|millivolts?)",
    "V": _IN_BRACKETS("v|volts?"),
    "nA": _IN_BRACKETS("na"),
    "µA": _IN_BRACKETS("[μu]a"),
    "mA": _IN_BRACKETS("ma"),
    "µV": _IN_BRACKETS("μv"),
    "Ω": _IN_BRACKETS("ω|ohms?"),
    "kΩ": _IN_BRACKETS("kω|kohms?"),
}
MICROGRAMS = {"µg/m³": 1.0, "mg/m³": 1e3, "ng/m³": 1e-3}
ELECTRICAL = ({"µV": 1e-3, "mV": 1, "V": 1e3}, {"nA": 1, "µA": 1e3, "mA": 1e6}, {"Ω": 1, "kΩ": 1e3})
SCALES = (MICROGRAMS, {"ppb": 1, "ppm": 1e3}, {"hPa": 1, "kPa": 10}, {"km/h": 1, "m/s": 3.6}, *ELECTRICAL)
RAW = "raw units"
NOT_STATED = "as in the file"
SIGNALS = {RAW}.union(*ELECTRICAL)  # what a sensor may give in place of a concentration
_PATTERNS = {unit: re.compile(rf"(?<![a-z]){pattern}(?![a-z])") for unit, pattern in UNITS.items()}


def units_in(texts: Iterable[str]) -> set[str]:
    folded = [unicodedata.normalize("NFKC", text.replace("Â", "").replace("º", "°")).casefold() for text in texts]
    return {unit for unit, pattern in _PATTERNS.items() if any(pattern.search(text) for text in folded)}


def unit_of(header: str, below: str = "") -> str:
    """The unit in a column's name, or in the row below it."""
    stated = units_in([header, f"({below})"])
    return stated.pop() if len(stated) == 1 else NOT_STATED


def factor_between(found: str, wanted: str) -> float | None:
    """What to multiply by to get from one unit to the other. None if they are of different kinds."""
    if found == wanted or {found, wanted} & {RAW, NOT_STATED}:
        return 1.0
    return next((scale[found] / scale[wanted] for scale in SCALES if {found, wanted} <= scale.keys()), None)


def without_unit(name: str) -> str:
    for pattern in _PATTERNS.values():
        name = pattern.sub("", name)
    return name


def conversion(
    stated: set[str], told: str | None, pollutant: Pollutant, label: str, *, may_be_signal: bool = False
) -> tuple[str | None, float]:
    """The column's unit (None if nobody says), and the factor from it to the pollutant's unit. A signal is kept."""
    if may_be_signal and str(told).casefold() in ("raw", RAW):
        return min(stated & SIGNALS, default=RAW), 1.0
    if told is not None:
        given = units_in([f"({told})"])
        if len(given) != 1:
            raise InputError(f"Unknown unit {told!r}. Choose ug/m3, mg/m3, ppb or ppm, or raw for a sensor's signal.")
        if stated and not given <= stated:
            raise InputError(
                f"The file gives {label} in {' and '.join(sorted(stated))}, but you gave {told}. Correct one of them."
            )
    if len(stated) > 1:
        units = " and ".join(sorted(stated))
        raise InputError(f"{label} has values in {units}. Select rows of one unit with {option('where')}.")
    unit = next(iter(given if told is not None else stated), None)
    if unit is None:
        return None, 1.0
    micrograms = dict(MICROGRAMS)
    if pollutant.per_ppb:
        micrograms |= {"ppb": pollutant.per_ppb, "ppm": 1e3 * pollutant.per_ppb}
    if unit in SIGNALS and may_be_signal:
        return unit, 1.0
    if unit not in micrograms:
        raise InputError(
            f"{label} is in {unit}, which is not a unit of {pollutant.label}. Check the column and the pollutant."
        )
    return unit, micrograms[unit] / micrograms[pollutant.unit]
