"""The verdict of either job: as a picture, as a table, and with its doubts."""

from typing import Any

from reu_lib import plots
from reu_lib.display import Banded, capital, period_words
from reu_lib.report.page import Page
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.fit_remarks import coverage_note
from reu_lib.results.verification import Verification

MOST_ROWS = 24


def verdict_picture(result: Evaluation | Equivalence, *, directives: bool = True) -> tuple[Any, str]:
    """The axes and their caption, for the first page."""
    if isinstance(result, Equivalence):
        groups = {}
        for candidate in result.candidates[:4]:
            if isinstance(result, Verification):
                sites = [(c.subset.removeprefix("site "), c.level) for c in candidate.deciding[1:] if c.level]
                groups[f"{candidate.name}, as reported"] = sites or [
                    (c.subset, c.level) for c in candidate.deciding if c.level
                ]
                continue
            state = "calibrated" if candidate.needs_calibration else "as measured"
            groups[f"{candidate.name}, {state}"] = [(c.subset, c.level) for c in candidate.deciding if c.level]
        caption = (
            f"The expanded uncertainty W at {result.procedure.limit:g} {result.unit}, on all data and on each subset."
        )
        if isinstance(result, Verification):
            caption = f"The expanded uncertainty W at {result.procedure.limit:g} {result.unit} of each site and year."
        return plots.verdicts(
            groups, "W"
        ), f"{caption} A pass needs the whole interval under the dashed objective, and no doubt that bars it."
    groups = {capital(period_words(result.period)): [(sensor.name, sensor.limit) for sensor in result.sensors]}
    if directives and (legal := result.legal_rows()):
        groups[capital(next(iter(legal.values())).means)] = [
            (name, row.level) for name, row in legal.items() if row.level
        ]
    caption = (
        "The relative expanded uncertainty (REU) at the limit value. A pass needs the whole interval, and the observed"
        " figure, under the dashed objective."
    )
    return plots.verdicts(groups), caption


def verdicts(page: Page, result: Evaluation | Equivalence, *, directives: bool = True) -> None:
    """The table of verdicts, then each instrument's doubts with their remedies."""
    if isinstance(result, Equivalence):
        rows, key, doubts = result.verdict_rows(), result.key(), result.doubt_notes()
        if len(rows) > MOST_ROWS:
            order = sorted(zip(result.deciding, rows, strict=True), key=lambda pair: _rank(result, pair[0]))
            rows, key = Banded(row for _, row in order), f"After all data, the highest W comes first. {key}"
        most = 12 if len(rows) > MOST_ROWS else MOST_ROWS
        if isinstance(result, Verification):
            most = max(most, 1 + sum(c.passed is False for c in result.site_years))
    else:
        rows, key = result.verdict_rows(directives=directives), result.key()
        doubts, most = result.doubt_notes() if directives else result.doubt_notes(under_directives=()), 60
    page.table(rows, "evidence", f"The verdicts and what they rest on. {key}", most=most)
    if isinstance(result, Equivalence):
        page.table(
            result.directive_rows(),
            "directives",
            "The same test at the limit value of each other directive. The verdict is that of the worst subset, with"
            " its interval.",
        )
    elif directives:
        page.say(result.directive_notes())
    page.items(result.data.log.warnings, "Warnings")
    for name in result.data.sensors:
        own = [capital(note.text) for note in doubts if note.about == name]
        page.items(own, f"Doubts about {name}")


def _rank(result: Equivalence, comparison: Any) -> tuple[int, bool, float]:
    return (
        result.data.sensors.index(comparison.candidate),
        comparison.subset != "all",
        -(comparison.w if comparison.budget else 0),
    )


def settings(page: Page, result: Evaluation | Equivalence) -> None:
    """How the result was computed, and how far its intervals can be trusted."""
    page.say(f"{result.settings()} {result.legal_note()}", coverage_note())
