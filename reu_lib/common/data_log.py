"""The record of what was assumed, what went and why, on the way from files to pairs."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import sha256
from reu_lib.common.constants import as_names
from reu_lib.display import capital, listing, plural, strict

LISTED = 100  # unreadable cells listed one by one; all are counted
FILE_PARAMETERS = ("rules", "filter_labels", "calibration")
PATH_OPTIONS = ("files", "reference_file", "weather_file")


@dataclass(frozen=True)
class Note:
    """A message, and the file, column or instrument that it is about. A fault can overturn a verdict."""

    text: str
    about: str = ""
    is_fault: bool = False
    briefly: str = ""  # of an assumption that the short answer must mention too

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


def sentences(notes: Iterable[Note]) -> list[str]:
    """Notes that say the same about several files or columns become one sentence that names them all."""
    subjects: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        subjects.setdefault(note.text, []).append(note.about)
    return [f"{listing(names, 5)}: {text}" if any(names) else text for text, names in subjects.items()]


@dataclass(frozen=True)
class Suspect:
    """Readings of one instrument that do not look like measurements, and the stretches of time that they lie in."""

    instrument: str
    kind: str
    times: Any  # of all the readings
    spans: list[tuple[Any, Any]]
    column: str  # of the aligned table; `instrument` also names the site
    site: str
    step: float = 0  # the seconds that each of the times stands for, if they are those of means

    @property
    def count(self) -> int:
        return len(self.times)

    def to_dict(self) -> dict[str, Any]:
        spans = [list(map(str, span)) for span in self.spans]
        return {"instrument": self.instrument, "kind": self.kind, "count": self.count, "spans": spans}


@dataclass
class Log:
    assumed: list[Note] = field(default_factory=list)
    warned: list[Note] = field(default_factory=list)
    counts: dict[tuple[str, str], int] = field(default_factory=dict)
    kept_steps: set[str] = field(default_factory=set)  # the steps among the counts that lose nothing
    unreadable: list[dict[str, Any]] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    running: dict[str, str] = field(default_factory=dict)  # the instruments that give running means, and of what kind
    other_pollutant: dict[str, str] = field(default_factory=dict)  # the columns that the file calls something else
    impossible: list[str] = field(default_factory=list)  # the notes on values that were left out as impossible
    likely_humidity: list[str] = field(default_factory=list)  # columns, if none has a usual name for it
    without_suspects: str = ""  # the finding that results without the suspect readings, if it differs
    flattered: bool = False  # the readings were corrected by a fit to some of these very data
    reading_options: dict[str, Any] = field(default_factory=dict)  # that `load` was given
    dataset: dict[str, Any] = field(default_factory=dict)  # as typed for `load`, if that alone gives these data
    calls: list[dict[str, Any]] = field(default_factory=list)  # the settings of `load` and each job, with whole paths
    arguments: dict[str, Any] = field(default_factory=dict)  # of the job, with its defaults
    rule_file: bytes | None = None  # the content of the job's, if it has one
    chosen: dict[str, Any] = field(default_factory=dict)  # those of its arguments that changed the data
    files: dict[Path, tuple[Path, str]] = field(default_factory=dict)  # each input's place, and its SHA-256 as read

    def __add__(self, later: "Log") -> "Log":
        """A new log with the entries of both."""
        both = Log()
        for log in (self, later):
            for name, entries in vars(log).items():
                own = getattr(both, name)
                if isinstance(entries, list):
                    setattr(both, name, own + entries)
                else:
                    setattr(both, name, own | entries if isinstance(entries, dict | set) else own or entries)
        both.counts = dict(Counter(self.counts) + Counter(later.counts))
        return both

    @property
    def assumptions(self) -> list[str]:
        return sentences(self.assumed)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.warned)

    @property
    def has_faults(self) -> bool:
        return any(note.is_fault for note in self.warned)

    def note_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Note the files that these name. Return the settings in a form that the caller can no longer change."""
        settings = {name: _as_list(value) for name, value in settings.items()}
        call = {name: value for name, value in settings.items() if value is not None}
        for name in (name for name in FILE_PARAMETERS if name in call):
            if (path := Path(os.path.expanduser(str(call[name])))).is_file():
                self.files[path] = (path.absolute(), sha256(path))
                call[name] = os.path.abspath(path)
        for name in (name for name in PATH_OPTIONS if name in call):
            call[name] = [os.path.abspath(os.path.expanduser(path)) for path in as_names(call[name])]
        self.calls = [*self.calls, strict(call)]
        return settings

    def assume(self, text: str, about: str = "", briefly: str = "") -> None:
        self.assumed.append(Note(text, about, briefly=briefly))

    def warn(self, text: str, about: str = "") -> None:
        self.warned.append(Note(text, about))

    def fault(self, text: str, about: str = "") -> None:
        """Warn that the data may not be what they are taken for."""
        self.warned.append(Note(text, about, is_fault=True))

    def count_kept(self, source: str, step: str, rows: Any) -> None:
        """Count rows that are no loss, such as those that were read."""
        self.kept_steps.add(step)
        self.count(source, step, rows)

    def count(self, source: str, step: str, rows: Any) -> None:
        if rows:
            self.counts[source, step] = self.counts.get((source, step), 0) + int(rows)

    def cannot_read(self, source: str, column: str, total: int, cells: Iterable[tuple[str, int, str]]) -> None:
        """`cells` are the first few, as file, row and text."""
        listed = [{"file": file, "row": row, "column": column, "text": text[:60]} for file, row, text in cells]
        self.unreadable += listed
        shown = ", ".join(f"row {cell['row']} {cell['text']!r}" for cell in listed[:3])
        more = f" and {total - 3} more" if total > 3 else ""
        lost = f"{plural(total, 'cell')} in {column} could not be read and {'was' if total == 1 else 'were'} left out"
        self.warn(f"{lost}: {shown}{more}.", about=source)

    def losses(self) -> list[str]:
        """For each reason that rows or values went, how many of each file or column."""
        reasons: dict[str, list[str]] = {}
        for (source, step), count in self.counts.items():
            if step not in self.kept_steps:
                reasons.setdefault(step, []).append(f"{count:,} in {source}")
        return [f"{capital(step)}: {listing(parts)}." for step, parts in reasons.items()]

    def to_dict(self) -> dict[str, Any]:
        sources = list(dict.fromkeys(source for source, _ in self.counts))
        counts = sorted(self.counts.items(), key=lambda item: sources.index(item[0][0]))
        steps = [{"source": source, "step": step, "count": count} for (source, step), count in counts]
        suspects = [one.to_dict() for one in self.suspects]
        return {"assumptions": self.assumptions, "steps": steps, "unreadable": self.unreadable, "suspect": suspects}


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else value
