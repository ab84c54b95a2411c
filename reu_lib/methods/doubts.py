"""The doubts about a verdict: for each one its code, whether it bars a pass, and its words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from reu_lib.display import fixed, interval, plural, short
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR, is_near, near_range
from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums

RELATED_SLOPES = (0.43, 2.33)  # the widest class of CEN/TS 17660
TOO_LARGE = "the reference uncertainty is too large for these data"


@dataclass(frozen=True)
class JudgedFit:
    """The fit that a level was judged on, with what is needed to write about it."""

    fit: ReuInterval
    rows: Array  # where each pair stands in the table
    when: Callable[..., str]  # the time of a row of that table, or of a first and a last row
    unit: str
    noun: str = "the REU"

    def times(self, positions: Sequence[int]) -> list[str]:
        return [self.when(row) for row in self.rows[sorted(positions)]]

    def stretches(self, positions: Sequence[int]) -> str:
        """The times of some pairs, with neighbours joined. `positions` has the most important first."""
        rank = {position: number for number, position in enumerate(positions)}
        ordered = np.sort(positions)
        apart = (np.diff(ordered) > 1) | (np.diff(self.fit.steps[ordered]) != 1)
        runs = np.split(ordered, np.flatnonzero(apart) + 1)
        runs.sort(key=lambda run: min(rank[position] for position in run))
        texts = [self.when(self.rows[run[0]], self.rows[run[-1]]) for run in runs]
        return "; ".join(texts[:4]) + (f"; and {len(texts) - 4} more" if len(texts) > 4 else "")


@dataclass(frozen=True)
class Doubt:
    code: str  # as in the JSON and the CSV files
    bars_a_pass: bool
    meaning: str  # in a few words, for the key of a table
    obstacle: str  # how it ends a sentence on why the verdict is not firm; empty if it never stands in the way
    sentence: Callable[[Level, JudgedFit], str] | None  # in full, with its remedy
    replaces: str = ""  # the code of a doubt that goes without saying beside this one


def _near_text(level: Level, judged: JudgedFit) -> str:
    low, high = near_range(level.level)
    return f"between {short(low)} and {short(high)} {judged.unit}"


def _contradicted(level: Level, judged: JudgedFit) -> str:
    x, y = judged.fit.x, judged.fit.y
    near = np.flatnonzero(is_near(x, level.level))
    worst = near[np.argsort(-np.abs(y - x)[near], kind="stable")[:3]]
    formula = "is undefined" if np.isnan(level.reu) else f"gives {fixed(level.reu, 0)} %"
    return (
        f"the observed uncertainty of the {plural(level.near, 'pair')} {_near_text(level, judged)} is"
        f" {fixed(level.observed, 0)} %, over the {level.objective:.3g} % allowed, where the formula {formula}. Look"
        f" for the cause, such as humid air, at the largest errors: {judged.stretches(worst.tolist())}."
    )


def _thin(level: Level, judged: JudgedFit) -> str:
    count = str(judged.fit.apart(is_near(judged.fit.x, level.level)))
    count += " that do not overlap" if judged.fit.overlap > 1 and level.near else ""
    return (
        f"too few pairs lie {_near_text(level, judged)} to check the formula there: {count}, where a pass needs"
        f" {MIN_NEAR}. Measure on until that range is covered."
    )


def _unrelated(level: Level, judged: JudgedFit) -> str:
    slope = least_squares(Sums.of(judged.fit.x, judged.fit.y)).slope
    return (
        f"the least-squares slope is {fixed(slope, 2)}, outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}: the"
        " readings do not follow the reference one to one, so a small error at one level proves nothing. Check the"
        " columns, the units and the clocks, and that the instrument responds."
    )


def _clamped(level: Level, judged: JudgedFit) -> str:
    text = f"{TOO_LARGE}: at {level.level:g} {judged.unit} it exceeds the scatter of both instruments together"
    if np.isfinite(level.reu_without_reference):
        text += (
            f". With a reference uncertainty of zero, {judged.noun} is {fixed(level.reu_without_reference)} % instead"
            f" of {fixed(level.reu)} %, and a pass must hold for both"
        )
    return f"{text}. State the uncertainty that this reference has at this averaging period."


def _extrapolated(level: Level, judged: JudgedFit) -> str:
    x = judged.fit.x
    held = "" if judged.fit.model.curve is None else "; the fitted variance is held at its value at the edge"
    return (
        f"{level.level:g} {judged.unit} lies outside the measured range ({x.min():.4g} to {x.max():.4g}), so"
        f" {judged.noun} there is extrapolated and compliance is not demonstrated{held}. Measure at a place or in a"
        f" season that reaches {level.level:g} {judged.unit}."
    )


def _influential(level: Level, judged: JudgedFit) -> str:
    assert level.influence is not None
    positions = level.influence.positions
    return (
        f"without {len(positions)} of the {len(judged.rows):,} pairs, {judged.noun} at {level.level:g} {judged.unit}"
        f" would be {fixed(level.influence.reu)} % instead of {fixed(level.reu)} %. Check both instruments at:"
        f" {judged.stretches(positions)}."
    )


DOUBTS = {
    doubt.code: doubt
    for doubt in (
        Doubt(
            code="contradicted",
            bars_a_pass=True,
            meaning="the observed uncertainty exceeds the objective",
            obstacle="the {level.near:,} pairs near the limit show {level.observed:.0f} %",
            sentence=_contradicted,
        ),
        Doubt(
            code="thin",
            bars_a_pass=True,
            meaning=f"fewer than {MIN_NEAR} separate pairs lie near the level",
            obstacle="too few pairs ({level.near}) lie near the limit",
            sentence=_thin,
        ),
        Doubt(
            code="unrelated",
            bars_a_pass=True,
            meaning=f"the least-squares slope is outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}",
            obstacle=f"the slope is outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}",
            sentence=_unrelated,
        ),
        Doubt(
            code="clamped",
            bars_a_pass=False,
            meaning="the stated uncertainty of the reference exceeds all the scatter",
            obstacle="only thanks to a reference uncertainty that is too large",
            sentence=_clamped,
        ),
        Doubt(
            code="extrapolated",
            bars_a_pass=True,
            meaning="the level is outside the measured range",
            obstacle="the limit lies outside the measured range",
            sentence=_extrapolated,
            replaces="thin",
        ),
        Doubt(
            code="influential",
            bars_a_pass=False,
            meaning="a few pairs steer the figure",
            obstacle="",
            sentence=_influential,
        ),
        Doubt(
            code="scatter",
            bars_a_pass=True,
            meaning="the scatter changes with the concentration",
            obstacle="the scatter changes with the concentration",
            sentence=None,
        ),
        Doubt(
            code="calibrated",
            bars_a_pass=True,
            meaning="the calibration comes from the same days, which are too few",
            obstacle="the calibration comes from the same days, which are too few",
            sentence=None,
        ),
        Doubt(
            code="seasons",
            bars_a_pass=True,
            meaning="an annual mean needs both summer and winter",
            obstacle="it lacks a summer or a winter",
            sentence=None,
        ),
    )
}


def shown(level: Level) -> list[str]:
    """The doubts worth a reader's time. Near pairs that only confirm that the formula exceeds contradict nothing."""
    confirms = not level.meets_objective and level.observed < 1.25 * level.reu
    too_few = level.near < MIN_NEAR and not level.meets_objective
    return [code for code in level.doubts if not (code == "contradicted" and (confirms or too_few))]


def _worth_saying(level: Level) -> list[Doubt]:
    doubts = [DOUBTS[code] for code in shown(level)]
    replaced = {doubt.replaces for doubt in doubts}
    return [doubt for doubt in doubts if doubt.code not in replaced]


def sentences(level: Level, judged: JudgedFit) -> dict[str, str]:
    """A sentence and a remedy for each of a level's doubts, by its code."""
    return {doubt.code: doubt.sentence(level, judged) for doubt in _worth_saying(level) if doubt.sentence}


def obstacles(level: Level) -> list[str]:
    """What keeps a level from a firm verdict."""
    found = []
    if np.isnan(level.low):
        found.append("there are too few pairs for an interval")
    elif not (level.high <= level.objective or level.low > level.objective):
        found.append(f"its interval ({interval(level.low, level.high)}) lies on both sides")
    doubts = _worth_saying(level)
    found += [doubt.obstacle.format(level=level) for doubt in doubts if doubt.bars_a_pass]
    return found or [doubt.obstacle for doubt in doubts if doubt.obstacle]
