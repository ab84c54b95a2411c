"""Remarks on a fit as a whole: how far its interval and its constant scatter can be trusted."""

from dataclasses import dataclass

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.display import fixed, short
from reu_lib.methods.bootstrap import MIN_BLOCKS
from reu_lib.methods.doubts import JudgedFit
from reu_lib.methods.intervals import MIN_PAIRS_FOR_INTERVAL, ReuInterval
from reu_lib.methods.level import Level


def interval_warning(fit: ReuInterval) -> str:
    if fit.resamples is None:
        times = MIN_BLOCKS if fit.overlap == 1 else 3 * MIN_BLOCKS * fit.overlap
        needs = f"at least {MIN_PAIRS_FOR_INTERVAL} pairs, at {times} different times"
        return f"an interval needs {needs}, so the verdict is inconclusive."
    if fit.resamples.blocks.too_short:
        return "its errors stay alike over a large part of the campaign, so the interval may be too narrow."
    return ""


@dataclass(frozen=True)
class UnevenScatter:
    """The REU with a fitted scatter, and a sentence with the scatter's sd in clean air and at the level."""

    reu: float
    sentence: str


def uneven_scatter(level: Level, judged: JudgedFit) -> UnevenScatter | None:
    """None unless the scatter was taken as constant, and changes by more than chance and by half or more."""
    fitted = judged.fit.with_fitted_scatter
    if fitted is None:
        return None
    clean, dirty = np.quantile(fitted.x, [0.1, 0.9])
    clean_sd, dirty_sd, level_sd = np.sqrt(fitted.model.scatter(np.array([clean, dirty, level.level])))
    if max(clean_sd, dirty_sd, level_sd) < 1.5 * min(clean_sd, dirty_sd, level_sd):
        return None
    reu = float(fitted.model.budget(level.level).reu)
    sentence = (
        f"the formula assumes a constant scatter, but the standard deviation is {short(clean_sd)} {judged.unit} at"
        f" {short(clean)} and {short(level_sd)} at {level.level:g} {judged.unit}. With a fitted scatter,"
        f" {judged.noun} is {fixed(reu)} % instead of {fixed(level.reu)} %."
    )
    return UnevenScatter(reu, sentence)


def coverage_note() -> str:
    """How far the intervals can be trusted on real data, as `make coverage` measured it."""
    measured = bundled("coverage")
    return (
        "For the 95 % intervals, blocks of consecutive time are drawn from the data at random, and the line is fitted"
        " again. That is done a thousand times. We tested the intervals on 30, 60 and 90 days from the long public"
        " records of GIOŚ and Hollandse Luchten."
        f" When the days were drawn at random, {measured['random'][0]} to {measured['random'][1]} % of the"
        f" intervals held the value of the whole record. When the days were consecutive, only {measured['window'][0]}"
        f" to {measured['window'][1]} % did, because a short campaign misses other seasons and rare bad days."
    )
