"""How numbers, tables and results are written: for the terminal, for a notebook and as JSON."""

import html
import math
import numbers
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

DASH = "–"


def fixed(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return DASH
    return f"{value:z.{digits}f}".replace("-", "−")


def short(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return fixed(value, 0) if abs(value) >= 100 or math.isnan(value) else f"{value:z.3g}".replace("-", "−")


def interval(low: float, high: float) -> str:
    return DASH if math.isnan(low) else f"{fixed(low)} to {'∞' if math.isnan(high) else fixed(high)}"


def with_error(value: float, error: float, digits: int | None = None) -> str:
    """`0.819 ± 0.019`: by default, two digits of the error decide how many of the value are shown."""
    if digits is None:
        digits = min(4, max(0, 1 - math.floor(math.log10(error)))) if error > 0 else 3
    return f"{fixed(value, digits)} ± {fixed(error, digits)}"


def listing(items: Iterable[str], most: int = 8) -> str:
    names = list(items)
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def strict(value: Any) -> Any:
    """Plain Python values for JSON, with None for whatever is not finite."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, numbers.Real) and not math.isfinite(value) else value


def printable(text: str) -> str:
    """Without control characters, which a file's names could use to rewrite a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def say(*lines: str) -> None:
    """Messages go to standard error, so that standard output holds the result alone."""
    for line in lines:
        print(printable(line), file=sys.stderr)


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column of text is figures, and so is aligned to the right."""
    figures = [
        bool(re.fullmatch(r"[-+−<≥]? ?[\d.,]+( ?(%|±|to|of|\(|\*|†).*)?", cell))
        for cell in cells
        if cell not in ("", DASH)
    ]
    return sum(figures) > 0.6 * len(figures)


Rows = Sequence[dict[str, Any]]


def text_table(rows: Rows) -> str:
    columns = [[name, *(" ".join(str(row[name]).split()) for row in rows)] for name in rows[0]]
    padded = []
    for column in columns:
        align, width = str.rjust if is_numeric(column[1:]) else str.ljust, max(map(len, column))
        padded.append([align(cell, width) for cell in column])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    sides = ["right" if is_numeric(column) else "left" for column in zip(*rows, strict=True)] or ["left"] * len(header)

    def line(tag: str, cells: Sequence[str]) -> str:
        marks = [f' class="{cell}"' if cell in ("pass", "fail", "inconclusive") else "" for cell in cells]
        parts = zip(cells, sides, marks, strict=True)
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:{side}"{mark}>{html.escape(cell)}</{tag}>' for cell, side, mark in parts
            )
            + "</tr>"
        )

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )
