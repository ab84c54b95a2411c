"""Columns of text as numbers, and which of them the file marks as missing or not valid."""

import re
import unicodedata
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reu_lib.common.bundled_files import bundled
from reu_lib.common.units import without_unit
from reu_lib.display import letters_and_digits, listing, option
from reu_lib.errors import InputError
from reu_lib.methods.pairs import LARGEST, Array
from reu_lib.reader.header import Table
from reu_lib.reader.labels import bare, fold
from reu_lib.reader.options import Source

PIECE = 2**17  # cells
RANGE = re.compile(r"(above|below):(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def _plain_numbers(text: pd.Series) -> Array | None:
    """None unless every cell is empty or a plain number. Pieces are read side by side, since this step is slow."""
    cells = pa.array(text)
    if pc.min(pc.binary_length(cells)).as_py() == 0:
        cells = pa.array(text.mask(text == ""))
    values = np.empty(len(cells))

    def fill(start: int) -> None:
        values[start : start + PIECE] = pc.cast(cells.slice(start, PIECE), pa.float64())

    with suppress(pa.ArrowInvalid), ThreadPoolExecutor(4) as pool:
        list(pool.map(fill, range(0, len(cells), PIECE)))
        return values
    return None


def read_numbers(table: Table, column: int, label: str, source: Source) -> Array:
    """NaN where a cell is missing or unreadable; both are counted, and the unreadable are shown."""
    text, name = table.body[column], table.columns[column]
    own_codes = {fold(code) for code in source.missing if not RANGE.fullmatch(code)}
    may_have_thousands = table.delimiter == ";" and text.str.contains(r"\.\d{3}\s*$").any()
    values = None if own_codes or source.decimal == "," or may_have_thousands else _plain_numbers(text)
    unreadable = np.zeros(len(text), dtype=bool)
    if values is None:
        text = table.text(column)
        values, unreadable = _written_numbers(table, text, source.decimal, own_codes)
    endless = (values > LARGEST) | (values < -LARGEST)
    if endless.any():
        cell = text[endless].iloc[0]
        raise InputError(
            f"{table.cite(text.index[endless][0])}: {name} is infinite or too large ({cell!r}). "
            f"To treat such cells as missing, give {option(missing=cell)}"
        )
    coded = _is_coded(values, source.missing)
    table.log.count(label, "empty, or marked as missing", np.isnan(values).sum() - unreadable.sum())
    table.log.count(label, "missing-value codes such as −999", coded.sum())
    table.log.count(label, "unreadable cells", unreadable.sum())
    table.report_unreadable(name, text[unreadable])
    values[coded] = np.nan
    return values


def _written_numbers(table: Table, text: pd.Series, mark: str | None, codes: set[str]) -> tuple[Array, Array]:
    """Numbers in any style, and which cells are unreadable. Each distinct text is parsed once."""
    positions, distinct = text.factorize()
    cleaned = list(map(_clean, distinct))
    mark = mark or _decimal_mark(cleaned, np.bincount(positions), table, text)
    if mark == ",":
        table.assume("the comma is the decimal mark.")
    known, words = bundled("portals")["words"], list(map(letters_and_digits, distinct))
    missing = np.array([word in known["missing"] for word in words]) | [fold(cell) in codes for cell in distinct]
    is_status = np.array([word in known["status"] for word in words])
    if is_status.any():
        table.assume(f"the status words {listing(distinct[is_status])} count as missing values.")
    missing |= is_status
    parsed = np.where(missing, np.nan, [_number(cell, mark) for cell in cleaned])
    return parsed[positions], (np.isnan(parsed) & ~missing)[positions]


def _is_coded(values: Array, own_codes: Collection[str]) -> Array:
    """Which values stand for a missing one: the usual codes, and the user's codes and ranges."""
    coded = np.zeros(len(values), dtype=bool)
    lowest = np.fmin.reduce(values)
    for code in bundled("portals")["readings"]["missing"]:
        if code >= lowest:
            coded |= values == code
    for code in own_codes:
        if bound := RANGE.fullmatch(code):
            coded |= values > float(bound[2]) if bound[1] == "above" else values < float(bound[2])
        else:
            coded |= values == _number(_clean(fold(code)), ".")
    return coded


def _clean(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").lower()
    text = re.sub(r"^([\d.,]+)-$", r"-\1", text)  # a trailing minus. (1.5) stays unread: it may mean provisional
    if re.search(r"\d\s*[^\d\s.,e+-]", text):
        text = without_unit(text)
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text.strip().removeprefix('="').removesuffix('"'))


def _number(cell: str, mark: str) -> float:
    group = "." if mark == "," else ","
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", cell):
        cell = cell.replace(group, "")
    try:
        return np.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_mark(cells: list[str], counts: Array, table: Table, text: pd.Series) -> str:
    """Decided by the cells that can be read only one way. `1,234` alone can be read two."""

    def rows(pattern: str) -> int:
        return int(counts[[bool(re.fullmatch(rf"[-+]?(?:{pattern})", cell)) for cell in cells]].sum())

    either = {mark: rf"[1-9]\d{{0,2}}\{mark}\d{{3}}" for mark in ".,"}
    sure = {mark: rows(rf"(?!{either[mark]}$)[\d{other}]*\{mark}\d+(e[-+]?\d+)?") for mark, other in (".,", ",.")}
    unsure = {mark: rows(pattern) for mark, pattern in either.items()}
    mark = "," if sure[","] > sure["."] or (not sure["."] and unsure[","] > unsure["."]) else "."
    other, total = ".,".replace(mark, ""), rows(r"[\d.,]+")
    # Thousands are rare in these data. A rare 1,234 among whole numbers, or a common one among decimals, is unclear.
    rare = not sure[mark] and 0 < unsure[mark] < total / 2 and (mark == "," or table.delimiter == ";")
    mixed = unsure[other] and (sure[other] or unsure[other] > total / 2)
    if rare or mixed:
        label = text.str.contains(either[mark if rare else other]).idxmax()
        raise InputError(
            f"{table.cite(label)}: {text[label]!r} could have a decimal mark or a thousands separator. "
            f"Give {option(decimal=',')} or {option(decimal='.')} to say which mark is the decimal one."
        )
    return mark


def flag_columns(table: Table, column: int) -> list[int]:
    """A column's flags: those named after it; else the table's own; else, if names repeat, the nearest on its right."""
    names = table.bare_names
    own = {names[column], re.sub(r"(conc(entration)?|value|mass|avg|mean)$", "", names[column])} - {""}
    if named := {i for stem in own for i in table.named_after(stem, "flag")}:
        return sorted(named)
    general = [i for i in table.columns_for("flag") if i != column]
    if len({names[i].rstrip("0123456789") for i in general}) == len(general):
        return general
    return [i for i in general if column < i <= column + 2][:1]


def flagged_invalid(
    table: Table, flag: int, present: Array, selected: Collection[int], where: Callable[..., str]
) -> Array:
    """Rows whose flag says that the value is not valid. Those with unknown flags are kept; `where` words the remedy."""
    codes, distinct = table.text(flag).factorize()
    name = table.columns[flag]
    meanings = _meanings(list(map(fold, distinct)), bare(name))
    with_a_value = np.bincount(codes[present], minlength=len(distinct)) > 0
    unknown = list(distinct[with_a_value & [meaning is None for meaning in meanings]])
    invalid = np.array([meaning is False for meaning in meanings])
    if unknown and with_a_value.sum() > 1 and len(distinct) <= max(30, len(codes) // 4) and flag not in selected:
        counts = np.bincount(codes)
        usual = max(range(len(distinct)), key=lambda i: (bool(meanings[i]), distinct[i] == "0", counts[i]))
        others = [cell for cell in unknown if cell != distinct[usual]] or unknown
        table.warn(
            f"the meaning of {listing(map(repr, others), 6)} in column {name} is not known, so these rows were kept."
            f" To keep only the rows with the usual flag, give {where(name, distinct[usual])}",
        )
    if invalid.any():
        listed = listing(map(repr, distinct[invalid]), 6)
        table.assume(f"values flagged {listed} in column {name} are treated as not valid.")
    return invalid[codes] & (flag not in selected)


def _meanings(flags: list[str], column: str) -> list[bool | None]:
    """Whether each of a column's flags stands for a valid value; None where that is not known."""
    valid = {flag: _is_valid(flag, column) for flag in flags}
    for letter, other in bundled("portals")["flags"]["opposed"].items():
        if valid.get(letter) and valid.get(other):
            valid[letter] = None
    if [flag for flag in valid if valid[flag] is None] == ["bad"]:  # beside "moderate", it would rate the air
        valid["bad"] = False
    return [valid[flag] for flag in flags]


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
