"""A verdict in sentences: why it is what it is, and how far its interval and its scatter can be trusted."""

from dataclasses import dataclass

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.display import fixed, listing, short
from reu_lib.methods.bootstrap import MIN_BLOCKS
from reu_lib.methods.doubts import JudgedFit, obstacles
from reu_lib.methods.intervals import MIN_PAIRS_FOR_INTERVAL, ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR


def explain(level: Level, noun: str = "the REU") -> str:
    """Why a level has its verdict, as one sentence that starts in lower case."""
    seen = f"the {level.near:,} pairs near the limit show {fixed(level.observed, 0)} %"
    if np.isnan(level.reu):
        undefined = f"the line gives no positive reading at this level, so {noun} is undefined"
        return f"{undefined}; {seen}." if level.near >= MIN_NEAR else f"{undefined}."
    outcome = "meets" if level.meets_objective else "exceeds"
    text = f"{noun} of {fixed(level.reu)} % {outcome} {level.objective:.3g} %"
    if level.verdict == "pass":
        return f"{text}, and so does its whole interval; {seen}."
    if level.verdict == "fail" and level.low > level.objective:
        return f"{text}, and so does its whole interval" + (f"; {seen}." if level.near >= MIN_NEAR else ".")
    if level.verdict == "fail":
        return f"{text}, {'but' if level.meets_objective else 'and'} {seen}, which decides."
    return f"{text}, but {listing(obstacles(level))}."


def interval_warning(fit: ReuInterval) -> str:
    if fit.resamples is None:
        times = MIN_BLOCKS if fit.overlap == 1 else 3 * MIN_BLOCKS * fit.overlap
        needs = f"at least {MIN_PAIRS_FOR_INTERVAL} pairs, at {times} different times"
        return f"an interval needs {needs}, so the verdict is inconclusive."
    if fit.resamples.blocks.too_short:
        return "its errors persist for a large part of the campaign, so the interval may be too narrow."
    return ""


@dataclass(frozen=True)
class UnevenScatter:
    """The scatter's sd in clean air and at a level, and the REU that it gives there."""

    clean: float
    clean_sd: float
    level_sd: float
    reu: float

    def sentence(self, level: Level, judged: JudgedFit) -> str:
        return (
            f"the scatter is not constant, though the formula takes it so: its sd is {short(self.clean_sd)}"
            f" {judged.unit} at {short(self.clean)} and {short(self.level_sd)} at {level.level:g} {judged.unit}. With"
            f" a fitted scatter, {judged.noun} is {fixed(self.reu)} % instead of {fixed(level.reu)} %."
        )


def uneven_scatter(fit: ReuInterval, level: float) -> UnevenScatter | None:
    """None unless the scatter was taken as constant, and changes by more than chance and by half or more."""
    if fit.with_fitted_scatter is None:
        return None
    model = fit.with_fitted_scatter.model
    clean, dirty = np.quantile(fit.x, [0.1, 0.9])
    clean_sd, dirty_sd, level_sd = np.sqrt(model.scatter(np.array([clean, dirty, level])))
    if max(clean_sd, dirty_sd, level_sd) < 1.5 * min(clean_sd, dirty_sd, level_sd):
        return None
    reu = model.budget(level).reu
    return UnevenScatter(float(clean), float(clean_sd), float(level_sd), float(reu))


def coverage_note() -> str:
    """How far the intervals can be trusted on real data, as `make coverage` measured it."""
    measured = bundled("coverage")
    return (
        "The 95 % intervals come from drawing blocks of consecutive time from the campaign, with replacement, and"
        " fitting again, a thousand times; so two rows with the same near pairs can differ a little. On real records"
        f" cut to 30 to 90 days, they held the whole record's value in {measured['random'][0]} to"
        f" {measured['random'][1]} % of cases when the days were drawn at random, and in {measured['window'][0]} to"
        f" {measured['window'][1]} % when they were consecutive: a short campaign misses other seasons and the rare bad"
        " days."
    )
