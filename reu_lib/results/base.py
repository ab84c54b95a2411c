"""What the results of all jobs share: their data, their warnings, and showing themselves."""

import html
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reu_lib import __version__
from reu_lib.common.bundled_files import FORMAT
from reu_lib.common.constants import DAY, HOUR, SYNTHETIC
from reu_lib.common.data_log import Note
from reu_lib.display import (
    Rows,
    attributes,
    capital,
    html_rows,
    listing,
    option,
    period_words,
    printable,
    rows_in_words,
    strict,
    text_table,
    wrapped,
)
from reu_lib.errors import InputError, require_choice
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.pairs_file import layout_of
from reu_lib.methods.doubts import JudgedFit
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.pairs import MIN_PAIRS, Array, is_constant
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.results.provenance import provenance
from reu_lib.results.verdict_table import marked

EXTRAPOLATED = "* This level is outside the measured range, so the value is extrapolated."
CLAMPED = "† This value is too low, because the reference uncertainty is too large for these data."
__all__ = ["EXTRAPOLATED", "NotJudged", "Result", "footnotes", "judged_fit", "marked", "set_aside_unfit"]


def footnotes(*tables: Rows) -> list[str]:
    """What the marks in these tables mean."""
    cells = "".join(row["REU, %"] for table in tables for row in table)
    return [note for mark, note in (("*", EXTRAPOLATED), ("†", CLAMPED)) if mark in cells]


@dataclass(frozen=True)
class NotJudged:
    """An instrument through whose readings no line can be fitted."""

    name: str
    stuck: bool
    reason: str


@dataclass(frozen=True)
class Conclusion:
    """A verdict or a choice, by which two results can be compared."""

    subject: str
    question: str
    answer: object
    words: str = field(compare=False)


def judged_fit(fit: ReuInterval, data: Collocation, sensor: str, rows: Array, noun: str = "the REU") -> JudgedFit:
    """`rows` says where in the data the pairs of the fit stand."""
    value = {HOUR: "hour", DAY: "day"}.get(int(data.step or 0) * data.overlap, "value")
    if not data.frame.index[rows].is_unique:  # several sites or sensors share a day, so pairs do not count days
        value = "value"
    days = len(rows) * data.step / DAY if data.step else np.nan
    humidity = data.own(sensor, "humidity")[rows]
    return JudgedFit(fit, rows, data.when, data.pollutant.unit, value, days, humidity, noun)


def level_columns(level: Level) -> dict[str, Any]:
    """For `to_frame`: the REU at the limit value with its evidence, and the result at the highest checked level."""
    cells = attributes(level, "level", "objective", "reu", "low", "high", "observed", "near", "extrapolated", "verdict")
    highest = level.highest_checked
    return cells | {
        "highest_checked": highest.level if highest else np.nan,
        "result_there": highest.outcome if highest else "",
    }


def set_aside_unfit(
    data: Collocation, check_size: Callable[[int], None] | None = None
) -> tuple[Collocation, list[NotJudged]]:
    """The data with only the instruments that can be fitted, and the others. With none left, the first one's error."""
    unfit = []
    for name in data.sensors:
        try:
            pairs = data.pairs(name)
            if check_size is not None:
                check_size(len(pairs.x))
        except InputError as error:
            readings = data.column(name)
            readings = readings[np.isfinite(readings + data.reference)]
            unfit.append(NotJudged(name, len(readings) >= MIN_PAIRS and is_constant(readings), str(error)))
            continue
        for reference in data.references:
            both = np.isfinite(data.column(name) + data.column(reference))
            if both.any() and np.allclose(data.column(name)[both], data.column(reference)[both], rtol=1e-9, atol=0):
                data.log.warn(
                    f"{name} is identical to the reference {reference} in every pair, which no two instruments are."
                    " Check that the same column or file was not given twice."
                )
    if len(unfit) == len(data.sensors):
        raise InputError(unfit[0].reason)
    for one in unfit:
        data.log.warn(f"{one.name} {'is stuck and ' if one.stuck else ''}was not judged. {one.reason}")
    names = {one.name for one in unfit}
    return replace(data, sensors=tuple(name for name in data.sensors if name not in names)), unfit


@dataclass(frozen=True, repr=False)
class Result:
    job: ClassVar[str]  # its command
    data: Collocation
    not_judged: list[NotJudged]

    @property
    def warnings(self) -> list[str]:
        """The warnings about the data and the options, then every doubt about the result."""
        return list(dict.fromkeys([*self.data.log.warnings, *self.doubts()]))

    @property
    def shown_first(self) -> list[str]:
        """The warnings that come before the answer, and are never left out."""
        return self.data.log.warnings

    @property
    def unit(self) -> str:
        return self.data.pollutant.unit

    def doubt_notes(self) -> list[Note]:
        """Each doubt with its remedy, and the instrument that it is about."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        return [str(note) for note in self.doubt_notes()]

    def __contains__(self, name: object) -> bool:
        return name in self.data.sensors

    def scope(self) -> str:
        """What was judged, and against what."""
        raise NotImplementedError

    def finding(self) -> str:
        """Is it good enough?"""
        raise NotImplementedError

    def conclusions(self) -> list[Conclusion]:
        """Each instrument's verdicts and each choice, with the most important first."""
        raise NotImplementedError

    def reasons(self) -> list[str]:
        """Why?"""
        raise NotImplementedError

    def next_steps(self) -> list[str]:
        """What now?"""
        steps = self._steps_for_this_result()
        if self.data.log.has_faults:
            return [
                "First check the faults that the warnings name, and run again.",
                f"If the data are right: {steps[0]}",
                *steps[1:],
            ]
        return steps

    def _steps_for_this_result(self) -> list[str]:
        raise NotImplementedError

    def brief_rows(self) -> Rows:
        """The few figures that the answer rests on."""
        raise NotImplementedError

    def details(self) -> list[str | Rows]:
        """The further paragraphs and tables."""
        raise NotImplementedError

    def _frame_rows(self) -> Rows:
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The main values, in a row for each sensor or, of an equivalence test, for each comparison."""
        rows = self._with_not_judged(self._frame_rows(), "verdict")
        return pd.DataFrame(rows).assign(unit=self.unit, data=self.data.kind_in_words)

    def _with_not_judged(self, rows: Rows, verdict_column: str) -> Rows:
        name_column = next(iter(rows[0]))
        return [*rows, *({name_column: one.name, verdict_column: "not judged"} for one in self.not_judged)]

    def summary_rows(self) -> Rows:
        """A row for each instrument that was judged, for a network's summary. None of a job that no network runs."""
        return []

    def summary(self) -> dict[str, Rows]:
        """What a build stores for a network's summary."""
        rows = self.summary_rows()
        if not rows:
            return {}
        notes = " ".join([self.finding(), *self.reasons(), *self.warnings])
        rows = [row | {"Notes": notes} for row in self._with_not_judged(rows, "Verdict")]
        return {"summary": rows, "summary_in_words": rows_in_words(rows)}

    def _what_was_judged(self, period: str | None) -> str:
        data = self.data
        words = [capital(data.pollutant.label), period_words(period)]
        if data.step:
            rows = np.flatnonzero(data.paired)
            first, last = data.frame.index[rows[0]], data.frame.index[rows[-1]]
            year = "" if first.year == last.year else f" {first.year}"
            start = "" if first.date() == last.date() else f"{first.day} {first:%b}{year} to "
            words.append(f"{start}{last.day} {last:%b %Y}")
        return ", ".join(words) + (" (synthetic data)." if data.kind == SYNTHETIC else ".")

    def _about_missing_humidity(self, consequence: str) -> str:
        """Only for particles, which swell in humid air."""
        data = self.data
        if data.pollutant.per_ppb or any(np.isfinite(data.own(name, "humidity")).any() for name in data.sensors):
            return ""
        if likely := data.log.likely_humidity:
            remedy = f"If {' or '.join(likely[:4])} holds it, give {option('humidity')}."
            return f"No humidity was found, so {consequence}. {remedy}"
        return f"No humidity was found, so {consequence}."

    def _position(self, noun: str, name: str, names: Sequence[str]) -> int:
        """Where an instrument stands among the `names` of those that were judged."""
        for one in self.not_judged:
            if one.name == name:
                raise InputError(f"{name} was not judged. {one.reason}")
        require_choice(noun, name, names)
        return names.index(name)

    def _with_reservations(self, finding: str) -> str:
        """With what must stand beside a verdict wherever it is quoted."""
        texts = [finding]
        if other := self.data.log.without_suspects:
            lead = f"Faults in the data change this result (see the warnings). Without the suspect values, {other}."
            texts = [f"{lead} All results below include those values. ", finding]
        elif self.data.log.has_faults:
            texts = ["Faults in the data may change this result: see the warnings. ", finding]
        if stuck := [one.name for one in self.not_judged if one.stuck]:
            texts.append(f" {listing(stuck, 4)} {'is' if len(stuck) == 1 else 'are'} stuck and could not be judged.")
        if others := [one.name for one in self.not_judged if not one.stuck]:
            texts.append(f" {listing(others, 4)} could not be judged.")
        if self.data.calibration is not None:
            seen = ", which was fitted on part or all of this period" if self.data.log.flattered else ""
            texts.append(f" The readings were corrected with a saved calibration{seen}.")
        return "".join(texts)

    def _as_json(self, own: dict[str, Any], u_ref: ReferenceUncertainty) -> dict[str, Any]:
        answer = {"scope": self.scope(), "finding": self.finding(), "reasons": self.reasons()}
        shared = {
            "answer": answer | {"next_steps": self.next_steps()},
            "warnings": self.warnings,
            "pollutant": self.data.pollutant.key,
            "unit": self.unit,
            "data": self.data.kind,
            "u_ref": {"absolute": u_ref.absolute, "percent": 100 * u_ref.relative, "source": u_ref.source},
            "not_judged": [asdict(one) for one in self.not_judged],
        }
        pairs = layout_of(self.data, [one.name for one in self.not_judged])
        head = {"format": FORMAT, "version": __version__}
        origin = {"provenance": provenance(self.job, self.data) | {"pairs": pairs}}
        return strict(head | own | shared | self.data.log.to_dict() | origin)

    def _answer(self) -> list[str | Rows]:
        steps = self.next_steps()
        what_now = f"Next: {steps[0]}" if len(steps) == 1 else "\n- ".join(["Next:", *steps])
        verdict = "\n".join([self.finding(), *self.reasons()])
        return [self.scope(), verdict, self.brief_rows(), *self._under_the_table(), what_now]

    def _under_the_table(self) -> list[str]:
        """The paragraphs that a job adds to the answer."""
        return []

    def _assumed(self) -> str:
        briefly = list(dict.fromkeys(note.briefly for note in self.data.log.assumed if note.briefly))
        return f"Assumed: {'; '.join(briefly)}." if briefly else ""

    def text(self, details: bool = False, command: str = "", more: str = "") -> str:
        """The answer for a terminal. `command` carries out the next step, and `more` says how to see the details."""
        blocks = [_as_text(part) for part in self._answer() if part]
        if command:
            blocks[-1] += f"\n  {printable(command)}"
        rest = self.details() if details else [f"{self._assumed()} {more}".strip()]
        return "\n\n".join([*blocks, *(_as_text(part) for part in rest if part)])

    def __repr__(self) -> str:
        warnings = [wrapped(f"Warning: {text}") for text in self.shown_first]
        return "\n".join([*warnings, self.text(more="For the rest, print result.text(details=True).")])

    def _repr_html_(self) -> str:
        warnings = [f"Warning: {text}" for text in self.shown_first]
        answer = _as_html([*warnings, *self._answer(), self._assumed()])
        rest = _as_html([*self.details(), *self.doubts(), *self.data.log.assumptions])
        return f"{answer}<details><summary>Details</summary>{rest}</details>"


def _as_text(part: str | Rows) -> str:
    return wrapped(part) if isinstance(part, str) else printable(text_table(part))


def _as_html(parts: list[str | Rows]) -> str:
    blocks = []
    for part in filter(None, parts):
        if isinstance(part, str):
            blocks += [f"<p>{html.escape(line)}</p>" for line in part.split("\n")]
        else:
            blocks.append(html_rows(part))
    return "".join(blocks)
