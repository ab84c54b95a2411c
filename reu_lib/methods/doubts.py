"""The doubts about a verdict: for each one its code, whether it bars a pass, and its words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from reu_lib.display import fixed, percent, plural, short
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR, is_near, near_range, separate_near
from reu_lib.methods.pairs import Array

RELATED_SLOPES = (0.43, 2.33)  # the widest class of CEN/TS 17660
TOO_LARGE = "the reference uncertainty is too large for these data"


@dataclass(frozen=True)
class JudgedFit:
    """The fit that a level was judged on, with what is needed to write about it."""

    fit: ReuInterval
    rows: Array  # where each pair stands in the table
    when: Callable[..., str]  # the time of a row of that table, or of a first and a last row
    unit: str
    value: str  # what one pair is: an hour, a day or a value
    days: float  # that the pairs cover; NaN without time stamps
    humidity: Array  # of each pair; NaN where it is not known
    noun: str  # the REU, or W

    def times(self, positions: Sequence[int]) -> list[str]:
        return [self.when(row) for row in self.rows[sorted(positions)]]

    def stretches(self, positions: Sequence[int]) -> str:
        """The times of some pairs, with neighbours joined. `positions` has the most important first."""
        rank = {position: number for number, position in enumerate(positions)}
        ordered = np.sort(positions)
        apart = (np.diff(ordered) > 1) | (np.diff(self.fit.steps[ordered]) != 1)
        runs = np.split(ordered, np.flatnonzero(apart) + 1)
        runs.sort(key=lambda run: min(rank[position] for position in run))
        texts = [self.when(self.rows[run[0]], self.rows[run[-1]]) for run in runs[:4]]
        if others := sum(len(run) for run in runs[4:]):
            texts.append(f"and {plural(others, 'other pair')}")
        return "; ".join(texts)


Words = Callable[[Level, JudgedFit], str]


@dataclass(frozen=True)
class Doubt:
    code: str  # as in the JSON and the CSV files
    label: str  # in a few words, for a table
    obstacle: Words  # it follows "a is within 50 % by the standard's formula, but"
    sentence: Words | None = None  # in full, for the details
    remedy: str = ""  # what would settle the verdict, if that is not more data
    bars_a_pass: bool = True


def _near_text(level: Level, judged: JudgedFit) -> str:
    low, high = near_range(level.level)
    return f"between {short(low)} and {short(high)} {judged.unit}"


def _slope(judged: JudgedFit) -> str:
    return fixed(judged.fit.least_squares_line.slope, 2)


def _contradicted(level: Level, judged: JudgedFit) -> str:
    x, y = judged.fit.x, judged.fit.y
    near = np.flatnonzero(is_near(x, level.level))
    worst = near[np.argsort(-np.abs(y - x)[near], kind="stable")[:3]]
    formula = "no result" if np.isnan(level.reu) else f"{fixed(level.reu, 0)} %"
    return (
        f"the observed uncertainty of the {plural(level.near, 'pair')} {_near_text(level, judged)} is"
        f" {fixed(level.observed, 0)} %, which is above the allowed {level.objective:.3g} %. The formula gives"
        f" {formula}. Look for a cause, such as humid air, at the largest errors: {judged.stretches(worst.tolist())}."
    )


def _thin(level: Level, judged: JudgedFit) -> str:
    separate = " that do not overlap" if judged.fit.overlap > 1 else ""
    return (
        f"a pass needs {MIN_NEAR} pairs{separate} {_near_text(level, judged)} to check the formula there, and the data"
        f" have {separate_near(judged.fit, level.level)}."
    )


def _few_near(level: Level, judged: JudgedFit) -> str:
    count = separate_near(judged.fit, level.level)
    how_many = f"only {plural(count, judged.value)}" if count else f"no {judged.value}"
    return f"{how_many} {'were' if count > 1 else 'was'} near the limit value"


def _unrelated(level: Level, judged: JudgedFit) -> str:
    return (
        f"the least-squares slope is {_slope(judged)}, which is outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}. The"
        " readings do not follow the reference one to one, so a small error at one level proves nothing. Check the"
        " columns, the units and the clocks, and that the instrument responds."
    )


def _clamped(level: Level, judged: JudgedFit) -> str:
    text = f"{TOO_LARGE}: at {level.level:g} {judged.unit} it is larger than the scatter of both instruments together"
    if np.isfinite(level.reu_without_reference):
        text += (
            f". With a reference uncertainty of zero, {judged.noun} is {fixed(level.reu_without_reference)} % instead"
            f" of {fixed(level.reu)} %, and a pass must hold for both"
        )
    return f"{text}. State the uncertainty that this reference has at this averaging period."


def _extrapolated(level: Level, judged: JudgedFit) -> str:
    x = judged.fit.x
    held = "" if judged.fit.model.curve is None else " The fitted scatter keeps its value from the end of the range."
    barred = " and cannot give a pass" if "extrapolated" in level.barred_by else ""
    return (
        f"{level.level:g} {judged.unit} lies outside the measured range ({x.min():.4g} to {x.max():.4g}), so"
        f" {judged.noun} there is extrapolated{barred}.{held}"
    )


def _outside_the_range(level: Level, judged: JudgedFit) -> str:
    return f"the air was always {'below' if judged.fit.x.max() < level.level else 'above'} the limit value"


def _influential(level: Level, judged: JudgedFit) -> str:
    assert level.influence is not None
    positions = level.influence.positions
    return (
        f"without {len(positions)} of the {len(judged.rows):,} pairs, {judged.noun} at {level.level:g} {judged.unit}"
        f" would be {fixed(level.influence.reu)} % instead of {fixed(level.reu)} %. Check both instruments at:"
        f" {judged.stretches(positions)}."
    )


def _observed_errors(level: Level, judged: JudgedFit) -> str:
    return f"the errors observed near the limit value give {percent(level.observed, level.objective)}"


def _with_scatter(level: Level, judged: JudgedFit) -> str:
    assert level.with_fitted_scatter is not None
    reu, _, high = level.with_fitted_scatter
    worst = percent(high, level.objective) if np.isfinite(high) else "far higher"
    return (
        "that formula ignores how the noise changes with the concentration. With that included,"
        f" {judged.noun} is {percent(reu, level.objective)}, and it could be {worst}"
    )


DOUBTS = {  # the first one that stands in the way is the reason that the answer gives
    doubt.code: doubt
    for doubt in (
        Doubt(
            code="unrelated",
            label="the slope is far from 1",
            obstacle=lambda level, judged: f"its slope against the reference is {_slope(judged)}, which is far from 1",
            sentence=_unrelated,
            remedy="Check the columns, the units and the clocks, and that the instrument responds.",
        ),
        Doubt(
            code="extrapolated",
            label="the level is outside the measured range",
            obstacle=_outside_the_range,
            sentence=_extrapolated,
        ),
        Doubt(code="thin", label="few values are near the level", obstacle=_few_near, sentence=_thin),
        Doubt(
            code="contradicted",
            label="observed errors are larger",
            obstacle=_observed_errors,
            sentence=_contradicted,
        ),
        Doubt(
            code="calibrated",
            label="calibration is untested",
            obstacle=lambda level, judged: "the calibration was not tested on other days",
            remedy="Apply the calibration to new days, and test those.",
        ),
        Doubt(code="scatter", label="the noise is not constant", obstacle=_with_scatter),
        Doubt(
            code="seasons",
            label="too little of summer or winter",
            obstacle=lambda level, judged: "an annual mean needs both summer and winter",
        ),
        Doubt(
            code="clamped",
            bars_a_pass=False,
            label="the reference uncertainty is too large",
            obstacle=lambda level, judged: f"only because {TOO_LARGE}",
            sentence=_clamped,
            remedy="State the uncertainty, u(ref), that this reference really has.",
        ),
        Doubt(
            code="influential",
            bars_a_pass=False,
            label="a few pairs have a large effect",
            obstacle=lambda level, judged: "a few pairs change the result",
            sentence=_influential,
        ),
    )
}


def shown(level: Level) -> list[str]:
    """The doubts worth a reader's time. Near pairs that only confirm that the formula exceeds contradict nothing."""
    confirms = not level.meets_objective and level.observed < 1.25 * level.reu
    too_few = level.near < MIN_NEAR and not level.meets_objective
    return [code for code in level.doubts if not (code == "contradicted" and (confirms or too_few))]


def sentences(level: Level, judged: JudgedFit) -> dict[str, str]:
    """A sentence for each of a level's doubts, by its code."""
    codes = shown(level)
    if level.extrapolated:  # then few near pairs go without saying, and a subset that passes has nothing to mend
        codes = [code for code in codes if code != "thin" and (code, level.verdict) != ("extrapolated", "pass")]
    return {code: doubt.sentence(level, judged) for code, doubt in DOUBTS.items() if code in codes and doubt.sentence}


def first_obstacle(level: Level) -> Doubt | None:
    """The doubt that keeps an inconclusive level from a firm verdict. None if only its interval does."""
    if not level.meets_objective:
        return next((DOUBTS[code] for code in ("extrapolated", "thin") if code in level.doubts), None)
    return next((doubt for doubt in DOUBTS.values() if doubt.code in level.barred_by), None)
