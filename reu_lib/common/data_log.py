"""The record of what was assumed, what went and why, on the way from files to pairs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from reu_lib.display import capital, listing

LISTED = 100  # unreadable cells listed one by one; all are counted


def merged(notes: Iterable[str]) -> list[str]:
    """Notes that say the same of several files or columns, as one note that names them all."""
    subjects: dict[str, list[str]] = {}
    for note in notes:
        found = re.fullmatch(r"([^:]+?): (.*)", note, re.S)
        subject, text = found.groups() if found else ("", note)
        subjects.setdefault(text, []).append(subject)
    return [f"{listing(names, 5)}: {text}" if any(names) else text for text, names in subjects.items()]


@dataclass(frozen=True)
class Suspect:
    """Readings of one instrument that do not look like measurements, and the stretches of time that they lie in."""

    instrument: str
    kind: str
    count: int
    spans: list[tuple[Any, Any]]


@dataclass
class Log:
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counts: dict[tuple[str, str], int] = field(default_factory=dict)
    unreadable: list[dict[str, Any]] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    running: dict[str, str] = field(default_factory=dict)  # the instruments that give running means, and of what kind
    other_pollutant: dict[str, str] = field(default_factory=dict)  # the columns that the file calls something else
    flattered: bool = False  # the readings were corrected by a fit to some of these very data
    faults: int = 0  # warnings that the data may not be what they are taken for

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def fault(self, text: str) -> None:
        """A warning that can overturn the verdict, so that the headline points to it."""
        self.faults += 1
        self.warn(text)

    def count(self, source: str, step: str, rows: Any) -> None:
        if rows:
            self.counts[source, step] = self.counts.get((source, step), 0) + int(rows)

    def cannot_read(self, source: str, column: str, total: int, cells: Iterable[tuple[str, int, str]]) -> None:
        """`cells` are the first few, as file, row and text."""
        listed = [{"file": file, "row": row, "column": column, "text": text[:60]} for file, row, text in cells]
        self.unreadable += listed
        shown = ", ".join(f"row {cell['row']} {cell['text']!r}" for cell in listed[:3])
        more = f" and {total - 3} more" if total > 3 else ""
        self.warn(f"{source}: {total} cell(s) in {column} could not be read and were left out: {shown}{more}.")

    def losses(self) -> list[str]:
        """For each reason that rows or values went, how many of each file or column."""
        reasons: dict[str, list[str]] = {}
        for (source, step), count in self.counts.items():
            if step not in ("rows read", "pairs used"):
                reasons.setdefault(step, []).append(f"{count:,} of {source}")
        return [f"{capital(step)}: {listing(parts)}." for step, parts in reasons.items()]

    def to_dict(self) -> dict[str, Any]:
        sources = list(dict.fromkeys(source for source, _ in self.counts))
        counts = sorted(self.counts.items(), key=lambda item: sources.index(item[0][0]))
        steps = [{"source": source, "step": step, "count": count} for (source, step), count in counts]
        suspects = [vars(one) | {"spans": [list(map(str, span)) for span in one.spans]} for one in self.suspects]
        return {
            "assumptions": merged(self.assumptions),
            "steps": steps,
            "unreadable": self.unreadable,
            "suspect": suspects,
        }
