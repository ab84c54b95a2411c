"""Status, alarm and QC columns: which values the file itself marks as not valid."""

import re
from collections.abc import Collection

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.common.data_log import Log
from reu_lib.display import option
from reu_lib.methods.pairs import Array
from reu_lib.reader.header import Table, bare, fold
from reu_lib.reader.statements import column_pattern
from reu_lib.reader.units import without_unit


def flag_columns(table: Table, column: int) -> list[int]:
    """A column's flags: those named after it; else the table's own; else, if names repeat, the nearest on its right."""
    names, is_flag = [bare(name) for name in table.columns], column_pattern("flag").fullmatch
    own = {names[column], re.sub(r"(conc(entration)?|value|mass|avg|mean)$", "", names[column])} - {""}
    rests = [
        {cut(name, stem) for stem in own for cut in (str.removeprefix, str.removesuffix)} - {name, ""} for name in names
    ]
    if named := [i for i, rest in enumerate(rests) if any(map(is_flag, rest))]:
        return named
    general = [i for i, name in enumerate(names) if is_flag(name) and i != column]
    if len({names[i].rstrip("0123456789") for i in general}) == len(general):
        return general
    return [i for i in general if column < i <= column + 2][:1]


def flagged_invalid(table: Table, flag: int, selected: Collection[int], where: str, log: Log) -> Array:
    """Rows whose flag says that the value is not valid. Flags of unknown meaning are kept, with a warning."""
    codes, distinct = table.text(flag).factorize()
    name = table.columns[flag]
    meanings = [_is_valid(fold(cell), bare(name)) for cell in distinct]
    letters = [fold(cell) for cell in distinct]
    for letter, other in bundled("portals")["flags"]["opposed"].items():
        if {letter, other} <= set(letters) and meanings[letters.index(letter)] and meanings[letters.index(other)]:
            meanings[letters.index(letter)] = None
    unknown = [cell for cell, meaning in zip(distinct, meanings, strict=True) if meaning is None]
    if {fold(cell) for cell in unknown} == {"bad"}:  # beside words like "moderate" it would rate the air, not the value
        meanings, unknown = [bool(meaning) for meaning in meanings], []
    if unknown and 1 < len(distinct) <= max(30, len(codes) // 4) and flag not in selected:
        counts = np.bincount(codes)
        usual = max(range(len(distinct)), key=lambda i: (bool(meanings[i]), distinct[i] == "0", counts[i]))
        others = [cell for cell in unknown if cell != distinct[usual]] or unknown
        log.warn(
            f"the meaning of {', '.join(map(repr, others[:5]))} in column {name} is not known, so these"
            f" rows were kept. To keep only the usual ones, give {option(where, f'{name}={distinct[usual]}')}",
            about=table.name,
        )
    if rejected := [cell for cell, meaning in zip(distinct, meanings, strict=True) if meaning is False]:
        log.assume(
            f"{', '.join(map(repr, rejected[:5]))} in column {name} marks a value as not valid.", about=table.name
        )
    return np.array([meaning is False and flag not in selected for meaning in meanings])[codes]


def _is_valid(cell: str, column: str) -> bool | None:
    known = bundled("portals")["flags"]
    words = without_unit(cell).split() or [""]
    word = words[0].rstrip("*").removesuffix(".0")
    column = "invalid" if column.endswith("invalid") else column
    if word in ("not", "no", "non") and len(words) > 1:
        opposite = _is_valid(words[1].removesuffix("s"), "")
        return True if words[1] in known["pending"] else None if opposite is None else not opposite
    if column in known["codes"] and word in known["codes"][column]:
        return known["codes"][column][word]
    if ("valid" in column and column != "invalid") or "gültig" in column:
        if word.lstrip("-").isdecimal():
            return int(word) > 0
        if word in ("true", "yes", "y", "t", "false", "no", "n", "f"):
            return word[0] in "ty"
    if word in known["valid"]:
        return True
    return False if word in known["invalid"] else None
