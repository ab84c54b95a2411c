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
        return "its errors last for a large part of the campaign, so the interval may be too narrow."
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
            f"the formula assumes a constant scatter, but the standard deviation is {short(self.clean_sd)}"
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
        "For the 95 % intervals, blocks of consecutive time are drawn from the data at random, and the line is fitted"
        " again. That is done a thousand times. We tested the intervals on parts of long real records, each of 30 to 90"
        f" days. When the days were drawn at random, {measured['random'][0]} to {measured['random'][1]} % of the"
        f" intervals held the value of the whole record. When the days were consecutive, only {measured['window'][0]}"
        f" to {measured['window'][1]} % did, because a short campaign misses other seasons and rare bad days."
    )
