"""The verdict of either job: as a picture, as a table, and with its doubts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reu_lib import plots
from reu_lib.display import Banded, capital
from reu_lib.methods.level import Level
from reu_lib.plots.charts import plot_allowed
from reu_lib.plots.theme import legend_above, name, panels
from reu_lib.report.page import Page
from reu_lib.results.answer import MOST_IN_FULL, Judgement
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.fit_remarks import coverage_note
from reu_lib.results.verdict_table import TABLE_KEY
from reu_lib.results.verification import Verification

MOST_ROWS = 24


def verdict_picture(result: Evaluation | Equivalence, *, directives: bool = True) -> tuple[Any, str]:
    """The axes and their caption, for the first page. `directives` has no effect."""
    if isinstance(result, Evaluation):
        return judgements_picture([sensor.judgement for sensor in result.sensors])
    wholes = [candidate.whole.judgement for candidate in result.candidates]
    if not result.data.labels and all(candidate.weakest.subset == "all" for candidate in result.candidates):
        axes, caption = judgements_picture([one for one in wholes if one], "W")
        is_calibrated = any(candidate.needs_calibration for candidate in result.candidates)
        return axes, f"The readings after calibration. {caption}" if is_calibrated else caption
    return _subsets_picture(result)


def _subsets_picture(result: Equivalence) -> tuple[Any, str]:
    groups: dict[str, list[tuple[str, Level]]] = {}
    for candidate in result.candidates:
        state = "calibrated" if candidate.needs_calibration else "as measured"
        if candidate.needs_calibration and not all(c.calibration for c in candidate.deciding):
            state = "calibrated where needed"
        rows = [(result.subset_name(c), c.level) for c in candidate.deciding if c.level]
        groups[f"{candidate.name}, {state}"] = rows[1:] if len(rows) > 15 else rows  # all data would be lost among many
    if len(groups) > 4 or (len(groups) > 1 and max(map(len, groups.values())) > 14):  # one ranking for all
        named = zip(result.data.sensors, groups.values(), strict=True)
        groups = {"All candidates": [(f"{one}: {label}", level) for one, rows in named for label, level in rows]}
    return _ranking(groups, "W", f"at {result.procedure.limit:g} {result.unit}")


def judgements_picture(judgements: Sequence[Judgement], noun: str = "REU") -> tuple[Any, str]:
    """The readings of a few instruments against the reference, or a ranking of many."""
    unit, limit = judgements[0].judged.unit, judgements[0].level.level
    if len(judgements) > MOST_IN_FULL:
        rows = [
            (f"{one.name} at {one.stated.level:g}" if one.is_below_limit else one.name, one.stated)
            for one in judgements
        ]
        where = f"at {limit:g} {unit}"
        if any(one.is_below_limit for one in judgements):
            where += ", or at the highest checked level, which then follows the name"
        return _ranking({"": rows}, noun, where)

    axes = panels(len(judgements), height=3.3 if len(judgements) == 1 else 2.6)
    for ax, one in zip(axes, judgements, strict=True):
        level = one.level.highest_checked or one.level
        plot_allowed(one.judged.fit.x, one.judged.fit.y, level, limit, unit, ax)
        between = "\n" if len(axes) > 1 else " "
        ax.set_title(f"{name(one.name, 60 // len(axes))}{between}at {level.level:g} {unit}: {level.outcome}")
    across, up = [ax.get_xlim() for ax in axes], [ax.get_ylim() for ax in axes]
    for ax in axes:  # one scale for all
        ax.set(xlim=(0, np.max(across)), ylim=(np.min(up), np.max(up)))
    legend_above(axes)
    level_words = "the limit value"
    if any(one.level.highest_checked for one in judgements):
        level_words += " or, where those are too few, near the highest level that the data can check"
    caption = (
        f"Each dot is one {judgements[0].judged.value}. The blue dots lie near {level_words}. A good instrument has"
        " about 95 % of them in the green area."
    )
    if any(one.judged.fit.x.max() > np.max(across) for one in judgements):
        caption += " A few higher concentrations lie outside the picture."
    return axes, caption


def _ranking(groups: dict[str, list[tuple[str, Level]]], noun: str, where: str) -> tuple[Any, str]:
    levels = [level for rows in groups.values() for _, level in rows]
    caption = (
        f"The uncertainty {noun} {where}. For a pass, the whole blue interval must lie to the left of the dashed line."
    )
    if any(level.looks_like_a_pass for level in levels):
        caption += " * Here it does, but something else is in doubt: see the table of verdicts."
    if len(levels) > 60:
        caption += " The 60 highest are shown."
    return plots.verdicts(groups, noun), caption


def verdicts(page: Page, result: Evaluation | Equivalence, *, directives: bool = True) -> None:
    """The table of verdicts, then each instrument's doubts with their remedies."""
    if isinstance(result, Equivalence):
        rows, key, doubts = result.verdict_rows(), result.key(), result.doubt_notes()
        if len(rows) > MOST_ROWS:
            order = sorted(zip(result.listed, rows, strict=True), key=lambda pair: _rank(result, pair[0]))
            rows, key = Banded(row for _, row in order), f"After all data, the highest W comes first. {key}"
        most = 12 if len(rows) > MOST_ROWS else MOST_ROWS
        if isinstance(result, Verification):
            most = max(most, 1 + sum(c.passed is False for c in result.site_years))
    else:
        rows, key = result.verdict_rows(directives=directives), TABLE_KEY
        doubts, most = result.doubt_notes() if directives else result.doubt_notes(under_directives=()), 60
    page.table(rows, "evidence", f"The verdicts and what they rest on. {key}", most=most)
    if isinstance(result, Equivalence):
        page.say(result.certainty())
        page.table(
            result.directive_rows(),
            "directives",
            "The same test under another directive. Where that allows both an absolute and a relative"
            " uncertainty, the higher one applies. The worst subset gives the verdict, and a pass again needs its whole"
            " 95 % interval within the objective.",
        )
    elif directives:
        page.say(result.directive_notes())
    page.items(result.data.log.warnings, "Warnings")
    for sensor in result.data.sensors:
        page.items([capital(note.text) for note in doubts if note.about == sensor], f"Remarks on {sensor}")


def _rank(result: Equivalence, comparison: Any) -> tuple[int, bool, float]:
    return (
        result.data.sensors.index(comparison.candidate),
        comparison.subset != "all",
        -(comparison.w if comparison.budget else 0),
    )


def settings(page: Page, result: Evaluation | Equivalence) -> None:
    """How the result was computed, and how far its intervals can be trusted."""
    page.say(f"{result.settings()} {result.legal_note()}", coverage_note())
