"""The answer to a user's three questions, in sentences: is the instrument good enough, why, and what comes next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reu_lib.common.data_log import Note, sentences
from reu_lib.display import DASH, capital, fixed, interval, listing, percent, plural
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
TOO_CLEAN = "too few values near the limit value for a verdict there"
CALIBRATE = "Calibrate the sensor."


@dataclass(frozen=True)
class Remark:
    """Why an instrument has its result: in a few words that others may share, and in sentences of its own."""

    kind: str
    text: str


@dataclass(frozen=True)
class Step:
    """What to do next about one instrument. Of steps of one kind, the one that takes longest stands for all."""

    action: str
    text: str
    days: float = 0  # of further measurements; infinite if more would not help

    @property
    def kind(self) -> tuple[str, bool, bool]:
        return self.action, self.days > 0, math.isinf(self.days)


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
    clauses = by_verdict({name: verdict for name, verdict in verdicts.items() if verdict != "inconclusive"})
    for verdict in ("pass", "fail"):
        group = [one for one in judgements if one.is_below_limit and one.stated.verdict == verdict]
        if len(group) > 1 and len(judgements) > MOST_IN_FULL:
            levels = sorted({one.stated.level for one in group})
            span = f"{levels[0]:g} to {levels[-1]:g}" if len(levels) > 1 else f"{levels[0]:g}"
            clauses.append(
                f"{_names([one.name for one in group])} are {group[0].stated.outcome} at the highest level that their"
                f" data can check ({span} {group[0].judged.unit})"
            )
        else:
            clauses += [_below_limit(one) for one in group]
    return clauses + by_verdict({name: verdict for name, verdict in verdicts.items() if verdict == "inconclusive"})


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
    """Why each instrument has its result. What several share is said once."""
    if len(judgements) > MOST_IN_FULL:
        return by_kind({one.name: why(one) for one in judgements}, 6)
    alike: dict[Remark, list[Judgement]] = {}
    for one in judgements:
        alike.setdefault(why(replace(one, name="")), []).append(one)
    texts = []
    for first, *others in alike.values():
        same = f" The same holds for {listing(one.name for one in others)}." if others else ""
        texts.append(why(first).text + same)
    return texts


def by_kind(remarks: Mapping[str, Remark], most_named: int) -> list[str]:
    names: dict[str, list[str]] = {}
    for name, remark in remarks.items():
        names.setdefault(remark.kind, []).append(name)
    return [f"{capital(kind)}: {listing(own, most_named)}." for kind, own in names.items()]


def why(one: Judgement) -> Remark:
    level, judged = one.level, one.judged
    if level.verdict == "pass":
        near = f"the {plural(level.near, judged.value)} near {one.at(level)}"
        return Remark("within the objective", f"{one.name} is within {_allowed(level)}, and {near} confirm it.")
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
    return Remark(TOO_CLEAN, text)


def _why_inconclusive(one: Judgement) -> Remark:
    level = one.level
    if np.isnan(level.reu):
        return Remark(
            "no result by this method",
            f"{one.name} reads zero or less at {one.at(level)}, so this method gives no result.",
        )
    kind, obstacles = "too close to the objective to decide", []
    if np.isnan(level.low):
        kind = "too few values"
        obstacles.append("there are too few values for an interval")
    elif level.low <= level.objective < level.high:
        obstacles.append(f"its interval includes {_allowed(level)}")
    doubt = first_obstacle(level)
    if doubt is not None:
        kind = TOO_CLEAN if doubt.code in ("extrapolated", "thin") else f"no pass, because {doubt.label}"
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
        return Remark("readings that do not follow the reference", f"{one.name} does not follow the reference.")
    direction = "too high" if errors.bias > 0 else "too low"
    bias = f"{one.name} reads about {percent(abs(errors.bias))} {direction} near {one.at(level)}"
    if not errors.is_biased:
        kind = "readings that are too noisy"
        text = f"{one.name} is too noisy: near {one.at(level)} it is typically {percent(errors.noise)} off."
    elif 2 * errors.noise > level.objective or 2 * abs(errors.bias) < level.objective:
        kind, text = f"readings that are {direction} and too noisy", f"{bias}, and it is too noisy."
    else:
        kind, text = f"readings that are {direction}", f"{bias}."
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


def next_steps(steps: Mapping[str, Step]) -> list[str]:
    """Each instrument's next step, with the names of those that it is for unless it is for all."""
    longest = {step.kind: step for step in sorted(steps.values(), key=lambda step: step.days)}
    if len(longest) == 1:
        return [step.text for step in longest.values()]
    return sentences(Note(longest[step.kind].text, about=name) for name, step in steps.items())


def next_step(one: Judgement, remedy: str = CALIBRATE, use: str = "") -> Step:
    """`remedy` is what to do about errors that a calibration could remove, and `use` what to do with a good result."""
    if one.level.verdict == "pass":
        return Step("use", use or "You can use it. Test it again before you rely on it in another season or place.")
    if one.stated.verdict == "fail":
        return _step_against_errors(one, remedy)
    step = _step_to_settle(one, remedy)
    if one.is_below_limit:
        return Step("use", f"{use or 'You can use it in air like this.'} {step.text}", step.days)
    return step


def _step_against_errors(one: Judgement, remedy: str) -> Step:
    errors = errors_at(_level_with_evidence(one), one.judged)
    if not errors.follows_reference:
        return Step("unrelated", DOUBTS["unrelated"].remedy)
    if errors.is_biased or errors.is_worse_when_humid:
        return Step("improve", remedy)
    return Step("replace", "Have the instrument serviced, or use a less noisy one: a calibration removes little noise.")


def _step_to_settle(one: Judgement, remedy: str) -> Step:
    level, judged = one.level, one.judged
    doubt = first_obstacle(level)
    if doubt is not None and doubt.remedy:
        return Step(doubt.code, doubt.remedy)
    for_near_pairs, for_interval = data_needed(judged.fit, level)
    more, days = _more_data(judged, max(for_near_pairs, for_interval))
    if not more and (for_near_pairs >= for_interval or one.is_below_limit):
        needs = f"{plural(MIN_NEAR, judged.value)} near {one.at(level)}"
        return Step("rare", f"A verdict at the limit value needs {needs}, which this air seldom gives.", days)
    if not more or ("thin" not in level.doubts and _is_likely_above(level)):
        step = _step_against_errors(one, remedy)
        settle = f"Without that, {more} may" if more else "More days alone are unlikely to"
        return Step(step.action, f"{step.text} {settle} settle the verdict.", days)
    keep_on = "" if one.is_below_limit else "Measure for longer. "
    return Step("measure", f"{keep_on}At this rate, {more} are needed for a verdict at the limit value.", days)


def _more_data(judged: JudgedFit, times_as_much: float) -> tuple[str, float]:
    """In words and in days, or in pairs if there are no time stamps. No words if that would be too much to ask."""
    has_times = np.isfinite(judged.days)
    count = (judged.days if has_times else len(judged.rows)) * (times_as_much - 1)
    if not (count <= MOST_DAYS if has_times else times_as_much <= 10):
        return "", math.inf
    step = 5 if count < 100 else 50
    rounded = max(step * math.ceil(count / step), 5)
    return f"about {rounded:,} more {'days' if has_times else 'pairs'}", rounded


def _is_likely_above(level: Level) -> bool:
    fitted = level.with_fitted_scatter[0] if level.with_fitted_scatter else 0
    return max(level.reu, level.observed, fitted) > level.objective


def brief_cells(level: Level, noun: str) -> dict[str, str]:
    figure = percent(level.reu, level.objective)
    if level.extrapolated and np.isfinite(level.reu):
        figure += ", extrapolated"
    elif np.isfinite(level.reu + level.low):
        is_close = min(abs(value - level.objective) for value in (level.reu, level.low, level.high)) < 1
        digits = int(level.high < 30 or is_close)
        figure = f"{fixed(level.reu, digits)} % ({interval(level.low, level.high, digits)})"
    observed = percent(level.observed, level.objective) if level.near >= MIN_NEAR else DASH
    return {"Result": level.outcome, f"{noun} (95 % interval)": figure, f"Observed {noun}": observed}
