"""What to do next about an instrument, and how many more days would settle an inconclusive result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reu_lib.display import percent, plural
from reu_lib.methods.diagnosis import errors_at
from reu_lib.methods.doubts import DOUBTS, JudgedFit, first_obstacle
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR
from reu_lib.methods.verdict import data_needed, within_from
from reu_lib.results.answer import Judgement, beyond_the_checked_level, for_whom

MOST_DAYS = 700  # to ask for. An estimate beyond this is of no use.


@dataclass(frozen=True)
class Remedies:
    """What a job suggests for each kind of error, and for a good result."""

    for_bias: str  # and for the other errors that a calibration could remove
    for_humidity: str = ""  # if errors that are worse in humid air have a remedy of their own
    for_noise: str = "Have the instrument serviced, or use a less noisy one: a calibration cannot remove noise."
    use: str = ""


CALIBRATE = Remedies("Calibrate the sensor.", "Calibrate the sensor, with a correction for humidity.")
CALIBRATE_AGAIN = Remedies("Calibrate again, on newer data.")


@dataclass(frozen=True)
class Step:
    """What to do next about one instrument."""

    action: str
    text: str
    days: float = 0  # of further measurements; infinite if more would not help

    @property
    def without_days(self) -> str:
        """What steps have in common if they differ only in how long they take."""
        return self.text.replace(f"{self.days:,} more", "more")


def next_steps(steps: Mapping[str, Step], noun: str = "sensor") -> list[str]:
    """Each instrument's next step, with the names of those that it is for unless it is for all.

    Steps that differ only in their days are said once, with the most days.
    """
    texts = {}
    for name, step in steps.items():
        days = [other.days for other in steps.values() if other.without_days == step.without_days]
        most = f"up to {max(days):,}" if min(days) < max(days) else f"about {step.days:,}"
        texts[name] = step.text.replace(f"about {step.days:,} more", f"{most} more")
    return for_whom(texts, noun)


def next_step(one: Judgement, remedies: Remedies) -> Step:
    if one.level.verdict == "pass":
        as_they_are = "The readings can be used. Test again before you rely on them in another season or place."
        return Step("use", remedies.use or as_they_are)
    improve = Step("replace", remedies.for_noise)
    if not one.errors.follows_reference:
        improve = Step("unrelated", DOUBTS["unrelated"].remedy)
    elif one.errors.is_worse_when_humid:
        improve = Step("improve", remedies.for_humidity or remedies.for_bias)
    elif one.errors.is_biased or one.errors.changes_slowly:
        improve = Step("improve", remedies.for_bias)
    if one.stated.verdict == "fail" or one.is_far_off:
        return improve
    return _step_below_the_limit(one, improve, remedies) if one.is_below_limit else _step_to_settle(one, improve)


def _step_below_the_limit(one: Judgement, improve: Step, remedies: Remedies) -> Step:
    """For an instrument that is within the objective at the highest checked level."""
    if beyond_the_checked_level(one):
        return Step("above", f"Do not use it above {one.at(one.stated)}, and find out why it is wrong there.")
    start = within_from(one.judged.fit, one.stated)
    share_below = np.mean(one.judged.fit.x < start)
    settle = _step_to_settle(one, improve)
    if share_below <= 0.5:
        return Step("use", f"{remedies.use or 'You can use it in that range.'} {settle.text}", settle.days)
    share = percent(100 * share_below) if share_below < 0.995 else "nearly all"
    text = f"Use it only from {start:g} {one.judged.unit} up; {share} of these values were lower."
    if errors_at(start, one.level.objective, one.judged).is_biased:
        return Step("improve", f"{text} {remedies.for_bias}")
    return Step("use", f"{text} {settle.text}", settle.days)


def _step_to_settle(one: Judgement, improve: Step) -> Step:
    level, judged = one.level, one.judged
    doubt = first_obstacle(level)
    if doubt is not None and doubt.remedy:
        return Step(doubt.code, doubt.remedy)
    for_near_pairs, for_interval = data_needed(judged.fit, level)
    more, days = _more_data(judged, max(for_near_pairs, for_interval))
    if not more and (for_near_pairs >= for_interval or one.is_below_limit):
        needs = f"{plural(MIN_NEAR, judged.value)} near {one.at(level)}"
        return Step("rare", f"A verdict at the limit value needs {needs}, which is rare at this site.", days)
    if not more or ("thin" not in level.doubts and _is_likely_above(level)):
        settle = f"Or measure {more}, which may" if more else "More days alone are unlikely to"
        return Step(improve.action, f"Do not rely on the readings yet. {improve.text} {settle} give a verdict.", days)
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
