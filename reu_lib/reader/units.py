"""Units of concentration: spotting them in headers, and converting to the pollutant's own."""

import re
import unicodedata
from collections.abc import Iterable

from reu_lib.common.rules import Pollutant
from reu_lib.errors import InputError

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
            raise InputError(
                f"Unknown unit {told!r}. Choose from: ug/m3, mg/m3, ppb, ppm; or raw, for a sensor's signal."
            )
        if stated and not given <= stated:
            raise InputError(
                f"The file gives {label} in {' and '.join(sorted(stated))}, but {told} was given. Correct one."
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
            f"{label} is in {unit}, which is no unit of {pollutant.label}. Check the column and the pollutant."
        )
    return unit, micrograms[unit] / micrograms[pollutant.unit]
