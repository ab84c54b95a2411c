"""Whether an instrument is good enough, and why, in sentences. `advice` says what to do next."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reu_lib.display import DASH, Rows, capital, fixed, interval, listing, percent, plural
from reu_lib.methods.diagnosis import Errors, errors_at
from reu_lib.methods.doubts import DOUBTS, JudgedFit, first_obstacle
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR, near_range
from reu_lib.methods.pairs import rmse
from reu_lib.methods.verdict import within_from

MOST_IN_FULL = 3  # instruments with sentences of their own. Of more, the answer says once what they share.
OUTCOMES = {  # what one instrument does, and what several do
    "pass": ("passes", "pass"),
    "fail": ("fails", "fail"),
    "inconclusive": ("has an inconclusive result", "have inconclusive results"),
}
TOO_CLEAN = "too few values near the limit value for a verdict there"


@dataclass(frozen=True)
class Remark:
    """Why an instrument has its result: in a few words that others may share, and in sentences of its own."""

    kind: str
    text: str


@dataclass(frozen=True)
class Judgement:
    """One instrument's result at the limit value."""

    name: str
    level: Level
    judged: JudgedFit
    readings: str = "the readings"

    @property
    def stated(self) -> Level:
        """What the answer leads with: the highest checked level, if only that gives a firm result."""
        highest = self.level.highest_checked
        if self.level.verdict == "inconclusive" and highest is not None and highest.verdict != "inconclusive":
            return highest
        return self.level

    @property
    def is_below_limit(self) -> bool:
        return self.stated is not self.level

    @cached_property
    def errors(self) -> Errors:
        highest = self.level.highest_checked
        level = highest if highest is not None and highest.verdict == "fail" else self.level
        return errors_at(level.level, level.objective, self.judged)

    @property
    def is_far_off(self) -> bool:
        """Whether a result that is extrapolated, and so inconclusive, rests on a clear error within the data."""
        is_open = (
            self.level.extrapolated and self.stated.verdict == "inconclusive" and self.level.low > self.level.objective
        )
        return is_open and self.errors.is_biased and 2 * abs(self.errors.bias) > self.level.objective

    @property
    def formula(self) -> str:
        """NILU's formulas are in no standard."""
        return "NILU's formula" if self.judged.fit.model.recipe.divides_by_sensor else "the standard's formula"

    def at(self, level: Level) -> str:
        return f"{level.level:g} {self.judged.unit}"


def outcomes(judgements: Sequence[Judgement]) -> str:
    """Which sensors pass, which fail, and what the data show of the others. It starts in lower case."""
    is_many = len(judgements) > MOST_IN_FULL
    verdicts = {one.name: one.level.verdict for one in judgements if not one.is_below_limit}
    clauses = by_verdict({name: verdict for name, verdict in verdicts.items() if verdict != "inconclusive"}, is_many)
    for verdict in ("pass", "fail"):
        group = [one for one in judgements if one.is_below_limit and one.stated.verdict == verdict]
        if len(group) > 1 and is_many:
            levels = sorted({one.stated.level for one in group})
            span = f"{levels[0]:g} to {levels[-1]:g}" if len(levels) > 1 else f"{levels[0]:g}"
            clauses.append(
                f"{len(group)} sensors are {group[0].stated.outcome} at the highest level that their data can check"
                f" ({span} {group[0].judged.unit})"
            )
        else:
            clauses += [f"{called([one.name])} is {below_limit(one)}" for one in group]
    clauses += by_verdict({name: verdict for name, verdict in verdicts.items() if verdict == "inconclusive"}, is_many)
    return ". ".join([clauses[0], *map(capital, clauses[1:])]) + "."


def by_verdict(verdicts: Mapping[str, str], as_counts: bool = False) -> list[str]:
    """Such as `sensor a passes` and `sensors b and c fail`."""
    clauses = []
    for verdict, (of_one, of_several) in OUTCOMES.items():
        names = [name for name, own in verdicts.items() if own == verdict]
        if names:
            who = plural(len(names), "sensor") if as_counts or len(names) > MOST_IN_FULL else called(names)
            clauses.append(f"{who} {of_one if len(names) == 1 else of_several}")
    return clauses


def called(names: Sequence[str], noun: str = "sensor", most: int = 8) -> str:
    """Names with their noun, because a name such as `a` or `half` would read as an ordinary word."""
    if list(names) == [noun]:
        return f"the {noun}"
    if all(noun in name.lower() for name in names):
        return listing(names, most)
    return f"{noun}{'s' if len(names) > 1 else ''} {listing(names, most)}"


def _allowed(level: Level) -> str:
    return f"{level.objective:.3g} %"


def below_limit(one: Judgement) -> str:
    """What an instrument is at the highest checked level."""
    highest = one.stated
    start = within_from(one.judged.fit, highest) if highest.verdict == "pass" else highest.level
    where = f"from {start:g} to" if start < highest.level else "at"
    under = " under the limit value" if one.judged.fit.x.max() > near_range(one.level.level)[1] else ""
    return f"{highest.outcome} {where} {one.at(highest)}, the highest level{under} that these data can check"


def reasons(judgements: Sequence[Judgement]) -> list[str]:
    """Why each instrument has its result. What several share is said once."""
    remarks = {one.name: why(one) for one in judgements}
    if len(remarks) > MOST_IN_FULL:
        return by_kind(remarks, "sensor", 8)
    return for_whom({name: remark.text for name, remark in remarks.items()})


def for_whom(texts: Mapping[str, str], noun: str = "sensor") -> list[str]:
    """Each different text once, with the names of those that it is about unless it is about all."""
    names = defaultdict(list)
    for name, text in texts.items():
        names[text].append(name)
    if len(names) == 1:
        return list(names)
    return [f"{capital(called(own, noun))}: {text}" for text, own in names.items()]


def by_kind(remarks: Mapping[str, Remark], noun: str, most_named: int) -> list[str]:
    names = defaultdict(list)
    for name, remark in remarks.items():
        names[remark.kind].append(name)
    return [f"{capital(kind)}: {called(own, noun, most_named)}." for kind, own in names.items()]


def why(one: Judgement) -> Remark:
    level, judged = one.level, one.judged
    if level.verdict == "pass":
        near = f"the {plural(level.near, judged.value)} near {one.at(level)}"
        return Remark("pass", f"The uncertainty is within {_allowed(level)}, and {near} confirm that.")
    if one.is_far_off:
        found = fault(one)
        return Remark(found.kind, f"{found.text} The limit value lies outside the data, so there is no verdict.")
    if not one.is_below_limit:
        return fault(one) if level.verdict == "fail" else _why_inconclusive(one)
    text = "The limit value was not reached, so the verdict there is inconclusive."
    if not level.extrapolated:
        text = f"{capital(DOUBTS['thin'].obstacle(level, judged))}, so the verdict there is inconclusive."
    if np.isfinite(level.reu):
        by = ", by extrapolation" if level.extrapolated else ""
        text += f" {capital(one.formula)} gives {percent(level.reu, level.objective)} there{by}."
    if one.stated.verdict == "fail":
        found = fault(one)
        return Remark(found.kind, f"{found.text} {text}")
    if beyond := beyond_the_checked_level(one):
        return Remark("large errors above the highest checked level", beyond + text)
    return Remark(TOO_CLEAN, text)


def _why_inconclusive(one: Judgement) -> Remark:
    level = one.level
    if np.isnan(level.reu):
        text = f"The fitted reading at {one.at(level)} is zero or less, so this method gives no result."
        return Remark("no result by this method", text)
    kind, obstacles = f"too close to {_allowed(level)} to decide", []
    if np.isnan(level.low):
        kind = "too few values"
        obstacles.append("there are too few values for an interval")
    elif level.low <= level.objective < level.high:
        obstacles.append(f"its interval includes {_allowed(level)}")
    doubt = first_obstacle(level)
    if doubt is not None:
        kind = TOO_CLEAN if doubt.code in ("extrapolated", "thin") else f"no pass, because {doubt.label}"
        obstacles.append(doubt.obstacle(level, one.judged))
    elif np.isfinite(level.low):
        obstacles[-1] += f", so it may {'not' if level.meets_objective else 'still'} be good enough"
    side = "within" if level.meets_objective else "above"
    text = f"The uncertainty is {side} {_allowed(level)} by {one.formula}, but {', and '.join(obstacles)}."
    return Remark(kind, text + _without_unusual(level, one.judged))


def _without_unusual(level: Level, judged: JudgedFit) -> str:
    if level.influence is None or not level.influence.reu <= level.objective < level.reu:
        return ""
    few = plural(len(level.influence.positions), f"unusual {judged.value}")
    return f" Check {few}, without which the formula gives {percent(level.influence.reu, level.objective)}."


def fault(one: Judgement) -> Remark:
    """Why an instrument is above the objective, in terms of what it does."""
    level, errors = one.level, one.errors
    readings, near = capital(one.readings), f"near {errors.at:.3g} {one.judged.unit}"
    if not errors.follows_reference:
        return Remark("readings that do not follow the reference", f"{readings} do not follow the reference.")
    kind = "too high" if errors.bias > 0 else "too low"
    size = "zero or less" if errors.bias <= -100 else f"about {percent(abs(errors.bias))} {kind}"
    text = f"{readings} are {size} {near}."
    # The formula takes a curved response for noise, so the errors near the level must show some of it too.
    is_noisy_by_the_formula = level.rr > level.objective and 2 * errors.noise > abs(errors.bias)
    if not errors.is_biased and errors.changes_slowly:
        kind = "unstable"
        text = f"{readings} change slowly against the reference: {near} they are typically {percent(errors.noise)} off."
    elif not errors.is_biased:
        kind = "too noisy"
        text = f"{readings} are too noisy: {near} they are typically {percent(errors.noise)} off."
    elif 2 * errors.noise > level.objective or is_noisy_by_the_formula:
        other = "unstable over time" if errors.changes_slowly else "too noisy"
        kind += f" and {other}"
        text += f" They are also {other}."
    kind = f"readings that are {kind}"
    if level.meets_objective and level.verdict == "fail":
        observed = percent(level.observed, level.objective)
        text += f" {capital(one.formula)} misses this, but the observed errors give {observed}."
    elif (abs(errors.bias) if errors.is_biased else errors.noise) < level.objective:
        is_enough = 2 * math.hypot(errors.bias, errors.noise) > level.objective or not one.judged.fit.model.recipe.added
        text += (
            f" Twice the total error must be within {_allowed(level)}."
            if is_enough
            else " The calibration adds uncertainty."
        )
    if errors.is_worse_when_humid:
        kind += ", and worse in humid air"
        text += " The errors are worse in humid air."
    return Remark(kind, text + _without_unusual(level, one.judged))


def beyond_the_checked_level(one: Judgement) -> str:
    """A sentence if the few pairs between the highest checked level and the limit value are far off."""
    x, y = one.judged.fit.x, one.judged.fit.y
    rows = (x > near_range(one.stated.level)[1]) & (x <= near_range(one.level.level)[1])
    typical = 100 * rmse(y[rows] / x[rows] - 1)
    if not 2 * typical > one.level.objective:
        return ""
    few = plural(int(rows.sum()), one.judged.value)
    return f"But at higher levels the error is typically {percent(typical)}, in {few}. "


def brief_cells(level: Level, noun: str) -> dict[str, str]:
    figure = percent(level.reu, level.objective)
    if level.extrapolated and np.isfinite(level.reu):
        figure += ", extrapolated"
    elif np.isfinite(level.reu + level.low):
        is_close = min(abs(value - level.objective) for value in (level.reu, level.low, level.high)) < 1
        digits = int(level.high < 30 or is_close)
        figure = f"{fixed(level.reu, digits)} % ({interval(level.low, level.high, digits)})"
    observed = percent(level.observed, level.objective) if level.near >= MIN_NEAR else DASH
    needs_a_reason = level.looks_like_a_pass and not level.extrapolated and level.highest_checked is None
    why_not = DOUBTS[level.barred_by[0]].label if needs_a_reason else ""
    return {"Result": level.outcome, f"{noun} (95 % interval)": figure, f"Observed {noun}": observed, "But": why_not}


def without_needless_columns(rows: list[dict[str, str]], unless_varied: str) -> Rows:
    """Without the columns that are empty, and without the column `unless_varied` if it holds one value only."""
    values = {heading: {row[heading] for row in rows} for heading in rows[0]}
    needless = [key for key, own in values.items() if own == {""} or (key == unless_varied and len(own) == 1)]
    return [{heading: cell for heading, cell in row.items() if heading not in needless} for row in rows]
