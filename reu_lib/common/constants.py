"""Names that every layer shares. Light to import, since plans are checked without reading any data."""

import zlib
from collections.abc import Iterable
from typing import Any

HOUR, DAY = 3600, 86400
PERIODS = ("1h", "8h", "24h")
CONCENTRATIONS = ("µg/m³", "mg/m³", "ng/m³", "ppb", "ppm")
WEATHER = ("humidity", "temperature")
UNAVERAGED = "raw"  # the period of readings that stay at their logger's own step
YEAR = "year"  # the period of a limit on annual means

# The kinds of data, as reports label them.
SYNTHETIC = "synthetic stand-in"
SIMULATED = "synthetic simulation"
PUBLIC = "public measurements"
OWN = "your file"
PRINTED = "printed in the paper"

BLOCK = "application/vnd.reu.block+json"  # the output type in which a notebook hands its report to the exporters
NOTHING: dict[str, Any] = {BLOCK: {"kind": "nothing"}, "text/plain": ""}  # an output that shows nothing
RECORD = "_tables/record.json"  # after a report's name: the file that says what its other files were when written
IN_A_BUILD = "REU_IN_A_BUILD"  # in the environment of a kernel whose report will get a folder of tables
SOLUTION = "# Solution\n"  # the first line of a solution's code. JupyterLab shows that line when the cell is folded.


def checksum(code: str) -> int:
    """Of a cell, to tell later whether it is still as it was run."""
    return zlib.crc32(code.strip().encode(errors="replace"))


def as_names(value: Any) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (str(value),)
    return tuple(str(item) for item in value)


def procedure_for(asked: str | None, ongoing: bool) -> str:
    """The equivalence procedure that was asked for, or else the usual one."""
    return asked or ("en16450" if ongoing else "guide")


def describe_step(seconds: float) -> str:
    if seconds % HOUR == 0:
        return f"{seconds / HOUR:g}h"
    return f"{round(seconds / 60)} min" if seconds % 60 == 0 or seconds > 300 else f"{seconds:.3g} s"
