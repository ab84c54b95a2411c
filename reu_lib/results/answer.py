"""The answer to a user's three questions, in sentences: is the instrument good enough, why, and what comes next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from reu_lib.common.data_log import Note, sentences
from reu_lib.display import DASH, fixed, interval, listing, percent, plural
from reu_lib.methods.doubts import DOUBTS, JudgedFit, first_obstacle
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR, is_near
from reu_lib.methods.pairs import correlation
from reu_lib.methods.verdict import data_needed, within_from

MOST_IN_FULL = 3  # instruments with sentences of their own. Of more, the answer says once what they share.
MOST_DAYS = 730  # to ask for. An estimate beyond this is of no use.
OUTCOMES = {  # what one instrument does, and what several do
    "pass": ("passes", "pass"),
    "fail": ("fails", "fail"),
    "inconclusive": ("has an inconclusive result", "have inconclusive results"),
}
CALIBRATE = "Calibrate the sensor."


@dataclass(frozen=True)
class Remark:
    """A reason or a next step for one instrument. Remarks of one `kind` are said once when there are many."""

    kind: str
    text: str
    days: float = 0


@dataclass(frozen=True)
class Judgement:
    """One instrument's result at the limit value."""

    name: str
    level: Level
    judged: JudgedFit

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

    def at(self, level: Level) -> str:
        return f"{level.level:g} {self.judged.unit}"


def outcomes(judgements: Sequence[Judgement]) -> list[str]:
    """Clauses that say which instruments pass, which fail, and what the data show of the others."""
    verdicts = {one.name: one.level.verdict for one in judgements if not one.is_below_limit}
    clauses = by_verdict(verdicts)
    for verdict in ("pass", "fail"):
        group = [one for one in judgements if one.is_below_limit and one.stated.verdict == verdict]
        if len(group) > 1 and len(judgements) > MOST_IN_FULL:
            lowest = min(group, key=lambda one: one.stated.level)
            claim = "within {} up to {} at least" if verdict == "pass" else "above {} at {} or higher"
            clauses.append(
                f"{_names([one.name for one in group])} are"
                f" {claim.format(_allowed(lowest.level), lowest.at(lowest.stated))},"
                " the highest levels that these data can check"
            )
        else:
            clauses += [_below_limit(one) for one in group]
    return clauses


def by_verdict(verdicts: Mapping[str, str]) -> list[str]:
    """Such as `a passes` and `b and c fail`."""
    clauses = []
    for verdict, (of_one, of_several) in OUTCOMES.items():
        names = [name for name, own in verdicts.items() if own == verdict]
        if names:
            clauses.append(f"{_names(names)} {of_one if len(names) == 1 else of_several}")
    return clauses


def _names(names: Sequence[str]) -> str:
    return listing(names) if len(names) < 5 else plural(len(names), "sensor")


def _allowed(level: Level) -> str:
    return f"{level.objective:.3g} %"


def _below_limit(one: Judgement) -> str:
    highest = one.stated
    claim = f"above {_allowed(highest)} at"
    if highest.verdict == "pass":
        start = within_from(one.judged.fit, highest)
        claim = f"within {_allowed(highest)} " + (f"from {start:g} to" if start < highest.level else "at")
    return f"{one.name} is {claim} {one.at(highest)}, the highest level that these data can check"


def reasons(judgements: Sequence[Judgement]) -> list[str]:
    """Why each instrument has its result."""
    remarks = {one.name: why(one) for one in judgements}
    if len(remarks) <= MOST_IN_FULL:
        return [remark.text for remark in remarks.values()]
    by_kind: dict[str, list[str]] = {}
    for name, remark in remarks.items():
        by_kind.setdefault(remark.kind, []).append(name)
    return [f"{listing(names, 6)}: {kind}." for kind, names in by_kind.items()]


def why(one: Judgement) -> Remark:
    level, judged = one.level, one.judged
    if level.verdict == "pass":
        near = f"the {plural(level.near, judged.value)} near {one.at(level)}"
        return Remark(
            "the readings are within the objective", f"{one.name} is within {_allowed(level)}, and {near} confirm it."
        )
    if not one.is_below_limit:
        return fault(one) if level.verdict == "fail" else _why_inconclusive(one)
    if level.extrapolated:
        text = f"The limit value was not reached, so the verdict on {one.name} there is inconclusive."
    else:
        few = plural(judged.fit.apart(is_near(judged.fit.x, level.level)), judged.value)
        text = f"With {few} near the limit value, the verdict on {one.name} there is inconclusive."
    if np.isfinite(level.reu):
        by = ", by extrapolation" if level.extrapolated else ""
        text += f" The standard's formula gives {percent(level.reu, level.objective)} there{by}."
    if one.stated.verdict == "fail":
        found = fault(one)
        return Remark(found.kind, f"{found.text} {text}")
    return Remark(DOUBTS["thin"].label, text)


def _why_inconclusive(one: Judgement) -> Remark:
    level = one.level
    if np.isnan(level.reu):
        return Remark(
            "the method gives no result",
            f"{one.name} reads zero or less at {one.at(level)}, so this method gives no result.",
        )
    kind, obstacles = "the result is too close to the objective to decide", []
    if np.isnan(level.low):
        kind = "there are too few values"
        obstacles.append("there are too few values for an interval")
    elif level.low <= level.objective < level.high:
        obstacles.append(f"its interval includes {_allowed(level)}")
    doubt = first_obstacle(level)
    if doubt is not None:
        kind = DOUBTS["thin"].label if doubt.code == "extrapolated" else doubt.label
        obstacles.append(doubt.obstacle(level, one.judged))
    side = "within" if level.meets_objective else "above"
    text = f"{one.name} is {side} {_allowed(level)} by the standard's formula, but {', and '.join(obstacles)}."
    return Remark(kind, text + _without_unusual(level, one.judged))


def _without_unusual(level: Level, judged: JudgedFit) -> str:
    if level.influence is None or not level.influence.reu <= level.objective < level.reu:
        return ""
    few = plural(len(level.influence.positions), f"unusual {judged.value}")
    return f" Without {few}, the formula gives {percent(level.influence.reu, level.objective)}."


@dataclass(frozen=True)
class Errors:
    """An instrument's mean error and its noise at one level, in percent, and whether humid air makes them worse."""

    bias: float
    noise: float
    is_worse_when_humid: bool
    follows_reference: bool

    @property
    def is_biased(self) -> bool:
        return abs(self.bias) >= self.noise / 2


def errors_at(level: Level, judged: JudgedFit) -> Errors:
    """From the pairs near the level if it is they that exceed the objective, and otherwise from the fitted line."""
    x, y, model = judged.fit.x, judged.fit.y, judged.fit.model
    near = is_near(x, level.level)
    if level.near >= MIN_NEAR and level.observed > level.objective:
        bias = y[near].sum() / x[near].sum() - 1
        variance = np.var(y[near] - (1 + bias) * x[near]) - model.recipe.reference.variance(level.level)
    else:
        bias = model.line.bias(level.level) / level.level
        variance = model.budget(level.level).random
    noise = math.sqrt(max(variance, 0)) / level.level
    follows = "unrelated" not in level.doubts or correlation(x, y) >= 0.5
    return Errors(100 * float(bias), 100 * noise, _is_worse_when_humid(judged), follows)


def _is_worse_when_humid(judged: JudgedFit) -> bool:
    """Whether the relative errors of the higher concentrations are half as large again in the most humid third."""
    x, y, humidity = judged.fit.x, judged.fit.y, judged.humidity
    rows = (x > max(np.median(x), 0)) & np.isfinite(humidity)
    if rows.sum() < 3 * MIN_NEAR or np.ptp(humidity[rows]) == 0:
        return False
    errors = np.abs(y[rows] / x[rows] - 1)
    dry, _, humid = np.array_split(errors[np.argsort(humidity[rows], kind="stable")], 3)
    return bool(humid.mean() > 1.5 * dry.mean() and np.median(humid) > 1.5 * np.median(dry))


def fault(one: Judgement) -> Remark:
    """Why an instrument is above the objective, in terms of what it does."""
    level = _level_with_evidence(one)
    errors = errors_at(level, one.judged)
    if not errors.follows_reference:
        return Remark("the readings do not follow the reference", f"{one.name} does not follow the reference.")
    direction = "too high" if errors.bias > 0 else "too low"
    bias = f"{one.name} reads about {percent(abs(errors.bias))} {direction} near {one.at(level)}"
    if not errors.is_biased:
        kind = "the readings are too noisy"
        text = f"{one.name} is too noisy: near {one.at(level)} it is typically {percent(errors.noise)} off."
    elif 2 * errors.noise > level.objective or 2 * abs(errors.bias) < level.objective:
        kind, text = f"the readings are {direction} and too noisy", f"{bias}, and it is too noisy."
    else:
        kind, text = f"the readings are {direction}", f"{bias}."
    if errors.is_worse_when_humid:
        kind += ", and worse in humid air"
        text += " It is worse in humid air."
    if one.judged.fit.model.recipe.added and 2 * math.hypot(errors.bias, errors.noise) < level.objective:
        text += " The uncertainty of its calibration adds to that."
    if level.meets_objective:
        observed = percent(level.observed, level.objective)
        text += f" The standard's formula misses this, but the observed errors give {observed}."
    return Remark(kind, text + _without_unusual(level, one.judged))


def _level_with_evidence(one: Judgement) -> Level:
    highest = one.level.highest_checked
    return highest if highest is not None and highest.verdict == "fail" else one.level


def next_steps(remarks: Mapping[str, Remark]) -> list[str]:
    """Each instrument's next step, with the names of those that it is for unless it is for all."""
    if len(remarks) > MOST_IN_FULL:  # the step that takes longest stands for its kind
        longest = {remark.kind: remark for remark in sorted(remarks.values(), key=lambda remark: remark.days)}
        remarks = {name: longest[remark.kind] for name, remark in remarks.items()}
    if len(set(remarks.values())) == 1:
        return [next(iter(remarks.values())).text]
    return sentences(Note(remark.text, about=name) for name, remark in remarks.items())


def next_step(one: Judgement, remedy: str = CALIBRATE, use: str = "") -> Remark:
    """`remedy` is what to do about errors that a calibration could remove, and `use` what to do with a good result."""
    level = one.level
    if level.verdict == "pass":
        return Remark(
            "use", use or "You can use it. Repeat the comparison before you rely on it in another season or place."
        )
    if one.stated.verdict == "fail":
        return _step_after_a_fail(one, remedy)
    if one.is_below_limit:
        step = _step_to_settle(one, remedy)
        return Remark(f"use; {step.kind}", f"{use or 'You can use it in air like this.'} {step.text}", step.days)
    return _step_to_settle(one, remedy)


def _step_after_a_fail(one: Judgement, remedy: str) -> Remark:
    errors = errors_at(_level_with_evidence(one), one.judged)
    if not errors.follows_reference:
        return Remark("check", "Check the columns, the units and the clocks, and that the instrument responds.")
    if errors.is_biased or errors.is_worse_when_humid:
        return Remark("improve", remedy)
    return Remark("noise", "Service or replace the instrument, because a calibration removes little noise.")


def _step_to_settle(one: Judgement, remedy: str) -> Remark:
    level, judged = one.level, one.judged
    doubt = first_obstacle(level)
    if doubt is not None and doubt.remedy:
        return Remark(doubt.code, doubt.remedy)
    for_near_pairs, for_interval = data_needed(judged.fit, level)
    times_as_much = max(for_near_pairs, for_interval)
    days = judged.days * (times_as_much - 1)
    more = f"about {_rounded_up(days)} more days" if days <= MOST_DAYS else ""
    if np.isnan(judged.days) and times_as_much < 20:
        more = f"about {_rounded_up(len(judged.rows) * (times_as_much - 1))} more pairs"
    if not more and for_near_pairs >= for_interval:
        needs = f"{plural(MIN_NEAR, judged.value)} near {one.at(level)}"
        return Remark("rare", f"A verdict at the limit value needs {needs}, which this air is unlikely to give.")
    if "thin" not in level.doubts and _is_likely_above(level):
        settle = (
            f"Without that, {more} may settle the verdict."
            if more
            else "More days alone are unlikely to settle the verdict."
        )
        return Remark("improve", f"{remedy} {settle}", days if more else math.inf)
    if not more:
        return Remark(
            "improve", f"{remedy} The result is too close to {_allowed(level)} for more days to settle the verdict."
        )
    return Remark("longer", f"Measure for longer. At this rate, {more} are needed for a verdict.", days)


def _is_likely_above(level: Level) -> bool:
    fitted = level.with_fitted_scatter[0] if level.with_fitted_scatter else 0
    return max(level.reu, level.observed, fitted) > level.objective


def _rounded_up(count: float) -> str:
    step = 5 if count < 100 else 50
    return f"{max(step * math.ceil(count / step), 5):,}"


def brief_cells(level: Level, noun: str, *, is_limit: bool = True) -> dict[str, str]:
    """The law asks nothing at another level than the limit value, so there a sensor neither passes nor fails."""
    result = level.verdict
    if not is_limit:
        result = {"pass": f"within {_allowed(level)}", "fail": f"above {_allowed(level)}"}.get(result, result)
    figure = percent(level.reu, level.objective)
    if level.extrapolated and np.isfinite(level.reu):
        figure += ", extrapolated"
    elif np.isfinite(level.reu + level.low):
        is_close = min(abs(value - level.objective) for value in (level.reu, level.low, level.high)) < 1
        digits = int(level.high < 30 or is_close)
        figure = f"{fixed(level.reu, digits)} % ({interval(level.low, level.high, digits)})"
    observed = percent(level.observed, level.objective) if level.near >= MIN_NEAR else DASH
    return {"Result": result, f"{noun} (95 % interval)": figure, f"Observed {noun}": observed}
