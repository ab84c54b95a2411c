"""How numbers, tables and results are written: for the terminal, for a notebook and as JSON."""

import codecs
import html
import json
import math
import numbers
import os
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
DASH = "–"
AS_FLAGS = "REU_AS_FLAGS"  # in the environment while a command runs
PLAIN = {"−": "-", "–": "-", "≥": ">=", "≤": "<=", "±": "+/-", "×": "x", "µ": "u", "√": "sqrt", "°": "deg", "∞": "inf"}
PLAIN |= {"†": "+", "‡": "#", "“": '"', "”": '"', "·": "*", "…": "..."}


def fixed(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return DASH
    return f"{value:z.{digits}f}".replace("-", "−")


def short(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return fixed(value, 0) if abs(value) >= 100 or math.isnan(value) else f"{value:z.3g}".replace("-", "−")


def percent(value: float, beside: float = math.nan) -> str:
    """In whole numbers, unless the value is small or would then look the same as the one `beside` it."""
    needs_decimal = abs(value) < 9.95 or abs(value - beside) < 1
    return f"{fixed(value, int(needs_decimal))} %" if math.isfinite(value) else DASH


def interval(low: float, high: float, digits: int = 1) -> str:
    if math.isnan(low):
        return DASH
    return f"{fixed(low, digits)} to {fixed(high, digits) if math.isfinite(high) else '∞'}"


def period_words(period: str | None) -> str:
    """What the values of an averaging period are called."""
    known = {None: "the rows as given", "1h": "hourly values", "8h": "8-hour means", "24h": "daily means"}
    known["year"] = "annual means"
    return known.get(period, f"{period} values")


def capital(text: str) -> str:
    """For the start of a sentence. The other letters stay as they are."""
    return text[:1].upper() + text[1:]


def with_error(value: float, error: float, digits: int | None = None) -> str:
    """`0.819 ± 0.019`: by default, two digits of the error decide how many of the value are shown."""
    if digits is None:
        digits = min(4, max(0, 1 - math.floor(math.log10(error)))) if error > 0 else 3
    return f"{fixed(value, digits)} ± {fixed(error, digits)}"


def listing(items: Iterable[str], most: int = 8) -> str:
    names = list(items)
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def option(name: str = "", /, **values: Any) -> str:
    """One option's name, or options with their values, as the reader would type them: as flags or in Python."""
    if not os.environ.get(AS_FLAGS):
        arguments = [
            f"{key}={'True' if value is True else json.dumps(value, ensure_ascii=False)}"
            for key, value in values.items()
        ]
        return ", ".join(arguments) or f"`{name}`"
    flags = []
    for key, value in values.items():
        flags += [_flag_with(key, one) for one in (value if isinstance(value, list) else [value])]
    return " ".join(flags) or _flag_with(name, True)


def _flag_with(name: str, value: Any) -> str:
    """Such that it can be pasted into this system's shell."""
    flag = "--" + {"sensors": "sensor", "covariates": "covariate"}.get(name, name).replace("_", "-")
    if value is True:
        return flag
    text = str(value)
    if isinstance(value, dict):
        (text,) = (f"{column}={cell}" for column, cell in value.items())
    if name == "reference_file" or not re.fullmatch(r"[\w.,:+/-]+", text):
        text = f'"{text}"' if os.name == "nt" or "'" in text else f"'{text}'"
    return f"{flag}={text}" if name == "missing" else f"{flag} {text}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def strict(value: Any) -> Any:
    """Plain Python values for JSON, with None for whatever is not finite."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, numbers.Real) and not math.isfinite(value) else value


def attributes(thing: object, *names: str) -> dict[str, Any]:
    """These attributes by their names, for JSON. If the thing is None, so is each of them."""
    return {name: None if thing is None else getattr(thing, name) for name in names}


def printable(text: str) -> str:
    """Without control characters, which a file's names could use to rewrite a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def letters_and_digits(text: str) -> str:
    """In lower case and without spaces or punctuation, to compare names that people write in several ways."""
    return re.sub(r"[\W_]", "", text.casefold())


def inert(cell: str) -> str:
    """An apostrophe before whatever could start a formula, also where a spreadsheet would split at a semicolon."""
    return cell if re.fullmatch(NUMBER, cell) else re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", cell)


def spell_out_on(*streams: Any) -> None:
    """Where a code page lacks a sign, write it in ASCII. A minus that became a `?` would be a wrong number."""

    def spelled(error: Any) -> tuple[str, int]:
        sign = error.object[error.start]
        plain = PLAIN.get(sign) or unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
        return plain or sign.encode("ascii", "backslashreplace").decode(), error.start + 1

    codecs.register_error("reu", spelled)
    for stream in streams:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="reu")


def wrapped(text: str) -> str:
    """For a terminal. An option stays on one line with its value, so that both can be copied."""
    width = min(110, shutil.get_terminal_size().columns)
    joined = re.sub(
        r"""--[a-z-]+ ('[^']*'|"[^"]*"|\S+)|\d (%|[µm]g/m³)""", lambda m: m[0].replace(" ", "\0"), printable(text)
    )
    lines = [textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in joined.split("\n")]
    return "\n".join(lines).replace("\0", " ")


def say(*lines: str) -> None:
    """Messages go to standard error, so that standard output holds the result alone."""
    for line in lines:
        print(printable(line), file=sys.stderr)


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column of text is figures, and so is aligned to the right."""
    figures = [
        bool(re.fullmatch(r"(?:[-+−<≥]|class)? ?[\d.,]+( ?(%|±|to|of|\(|\*|†).*)?", cell))
        for cell in cells
        if cell not in ("", DASH)
    ]
    return sum(figures) > 0.6 * len(figures)


Rows = Sequence[dict[str, Any]]


class Coded(str):
    """A cell or heading that is a code in CSV files, where programs read it, and plain words wherever it is shown."""

    words: str


def coded(code: str, words: str) -> Coded:
    cell = Coded(code)
    cell.words = words
    return cell


def in_words(cell: Any) -> str:
    return cell.words if isinstance(cell, Coded) else str(cell)


def rows_in_words(rows: Rows) -> list[dict[str, str]]:
    return [{in_words(heading): in_words(cell) for heading, cell in row.items()} for row in rows]


class Banded(list[dict[str, Any]]):
    """Rows whose first column is shown as a heading above the rows that share it."""


def bands(cells: Sequence[Sequence[str]]) -> tuple[dict[int, str], list[list[str]]]:
    """Take the first column out of the rows: the heading before each row number, and what is left."""
    headings = {i: row[0] for i, row in enumerate(cells) if i == 0 or row[0] != cells[i - 1][0]}
    return headings, [list(row[1:]) for row in cells]


def text_table(rows: Rows) -> str:
    header = list(map(in_words, rows[0]))
    cells = [[" ".join(in_words(cell).split()) for cell in row.values()] for row in rows]
    headings: dict[int, str] = {}
    if isinstance(rows, Banded):
        header = header[1:]
        headings, cells = bands(cells)
    padded = []
    for column in zip(header, *cells, strict=True):
        align = str.rjust if is_numeric(column[1:]) else str.ljust
        width = max(map(len, column))
        padded.append([align(cell, width) for cell in column])
    top, *body = ("  ".join(line).rstrip() for line in zip(*padded, strict=True))
    lines = [top]
    for number, line in enumerate(body):
        if number in headings:
            lines.append(f"-- {headings[number]}")
        lines.append(line)
    return "\n".join(lines)


def html_rows(rows: Rows) -> str:
    cells = [[in_words(cell) for cell in row.values()] for row in rows]
    return html_table(list(map(in_words, rows[0])), cells, isinstance(rows, Banded))


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], banded: bool = False) -> str:
    headings: dict[int, str] = {}
    if banded:
        header = header[1:]
        headings, rows = bands(rows)
    sides = ["right" if is_numeric(column) else "left" for column in zip(*rows, strict=True)] or ["left"] * len(header)

    def line(tag: str, cells: Sequence[str]) -> str:
        parts = []
        for cell, side in zip(cells, sides, strict=True):
            mark = f' class="{cell}"' if cell in ("pass", "fail", "inconclusive") else ""
            parts.append(f'<{tag} style="text-align:{side}"{mark}>{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    body = []
    for number, row in enumerate(rows):
        if number in headings:
            heading = html.escape(headings[number])
            body.append(f'<tr><th class="band" colspan="{len(header)}" style="text-align:left">{heading}</th></tr>')
        body.append(line("td", row))
    return f"<table><thead>{line('th', header)}</thead><tbody>{''.join(body)}</tbody></table>"
