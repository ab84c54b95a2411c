"""Columns of text as numbers: decimal marks, missing-value words and codes, validity flags."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from reu_lib.errors import InputError
from reu_lib.log import Log
from reu_lib.methods.pairs import LARGEST, Array
from reu_lib.reader.header import Table, bare, fold
from reu_lib.reader.options import Source
from reu_lib.reader.units import without_unit

MISSING_WORDS = {"", "na", "nan", "nat", "null", "none", "nil", "nodata", "missing", "nd", "notavailable", "novalue"}
MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
FLAG_NAME = re.compile(
    r"(data)?(status|flags?|valid|isvalid|validity|validflag|qc|qcname|qcflag|qa|quality|qualityflag)\d*"
)
VALID = {"valid", "ok", "good", "v", "p", "n", "r", "verified", "provisional", "ratified", "pass", "a", ""}
INVALID = {"invalid", "missing", "suspect", "s", "i", "error", "fault", "fail", "rejected", "calibration", "cal"}
INVALID |= {"maintenance", "not"}


def read_numbers(table: Table, column: int, label: str, source: Source, log: Log) -> Array:
    """NaN where a cell is missing or unreadable; both are counted, and the unreadable are shown."""
    text, name = table.body[column], table.columns[column]
    extra = {fold(code) for code in source.missing}
    values = None
    if not extra and source.decimal != "," and not (table.delimiter == ";" and text.str.contains(r"\.\d{3}\s*$").any()):
        try:
            values = pa.array(text.mask(text == "")).cast(pa.float64()).to_numpy(zero_copy_only=False).copy()
        except pa.ArrowInvalid:
            values = None
    unreadable = np.zeros(len(text), dtype=bool)
    if values is None:
        codes, distinct = (text := table.text(column)).factorize()
        cleaned = [_clean(cell) for cell in distinct]
        mark = source.decimal or _decimal_mark(cleaned, np.bincount(codes), table, text)
        if mark == ",":
            log.assume(f"{table.name}: the comma is the decimal mark.")
        missing = np.array([fold(cell) in extra or _is_missing(cell) for cell in distinct])
        parsed = np.where(missing, np.nan, [_number(cell, mark) for cell in cleaned])
        values, unreadable = parsed[codes], (np.isnan(parsed) & ~missing)[codes]
    if (endless := np.abs(values) > LARGEST).any():
        cell = text[endless].iloc[0]
        raise InputError(
            f"{table.cite(text.index[endless][0])}: {name} is infinite or overflows ({cell!r}). "
            f"To treat such cells as missing, give --missing={cell}"
        )
    coded = np.isin(values, [*MISSING_CODES, *(_number(_clean(code), ".") for code in extra)])
    log.count(label, "empty, or marked as missing", np.isnan(values).sum() - unreadable.sum())
    log.count(label, "missing-value codes such as −999", coded.sum())
    log.count(label, "unreadable cells", unreadable.sum())
    table.report_unreadable(log, name, text[unreadable])
    values[coded] = np.nan
    return values


def _is_missing(cell: str) -> bool:
    return re.sub(r"[\W_]", "", cell.casefold()) in MISSING_WORDS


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
            "Give --decimal , or --decimal . to say which mark is the decimal one."
        )
    return mark


def flag_column(table: Table, column: int) -> int | None:
    """A column's validity flag: one named after it, else the table's only flag, else the nearest on its right."""
    names = [bare(name) for name in table.columns]
    own = names[column]
    for i, name in enumerate(names):
        if name != own and any(
            FLAG_NAME.fullmatch(rest) for rest in {name.removeprefix(own), name.removesuffix(own)} - {name}
        ):
            return i
    general = [i for i, name in enumerate(names) if FLAG_NAME.fullmatch(name)]
    if len({names[i].rstrip("0123456789") for i in general}) == len(general):
        return min(general, key=lambda i: "valid" not in names[i], default=None)
    return next((i for i in general if column < i <= column + 2), None)


def flagged_invalid(table: Table, flag: int, selected: Collection[int], log: Log) -> Array:
    """Rows whose flag says that the value is not valid. Flags of unknown meaning are kept, with a warning."""
    codes, distinct = table.text(flag).factorize()
    name = table.columns[flag]
    meanings = [_is_valid(fold(cell), "valid" in bare(name)) for cell in distinct]
    unknown = [cell for cell, meaning in zip(distinct, meanings, strict=True) if meaning is None]
    if {fold(cell) for cell in unknown} == {"bad"}:  # beside words like "moderate" it would rate the air, not the value
        meanings, unknown = [bool(meaning) for meaning in meanings], []
    if unknown and len(distinct) > 1 and flag not in selected:
        log.warn(
            f"{table.name}: the meaning of {', '.join(map(repr, unknown[:5]))} in column {name} is not known, so these "
            f"rows were kept. To keep valid rows only, give --where '{name}=VALUE'."
        )
    if rejected := [cell for cell, meaning in zip(distinct, meanings, strict=True) if meaning is False]:
        log.assume(f"{table.name}: {', '.join(map(repr, rejected[:5]))} in column {name} marks a value as not valid.")
    return np.array([meaning is False and flag not in selected for meaning in meanings])[codes]


def _is_valid(cell: str, says_valid: bool) -> bool | None:
    word = next(iter(without_unit(cell).split()), "")
    if says_valid and not np.isnan(number := _number(word, ".")):
        return number > 0
    if says_valid and word in ("true", "yes", "y", "t", "false", "no", "n", "f"):
        return word[0] in "ty"
    return True if word in VALID or cell.startswith("not verified") else False if word in INVALID else None
