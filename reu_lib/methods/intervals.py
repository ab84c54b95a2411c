"""95 % intervals from a block bootstrap, and the verdict that follows from one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from reu_lib.methods.bootstrap import MIN_BLOCKS, Blocks, choose_blocks, resample_totals
from reu_lib.methods.pairs import Array, Real
from reu_lib.methods.reu import Model
from reu_lib.methods.sums import Sums

RESAMPLES = 2000
MIN_PAIRS_FOR_INTERVAL = 10


@dataclass(frozen=True)
class Resamples:
    """Block resamples of one data set. The sums are columns, so that they broadcast against a row of levels."""

    sums: Sums
    extra: Array  # each resample's totals of the extra terms
    blocks: Blocks

    def interval(self, estimate: Real, replicates: Array) -> tuple[Real, Real]:
        """Percentile bounds, widened by Student's t for the number of blocks. NaN where there is no bound."""
        count = len(self.blocks.starts)
        tail = special.ndtr(np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, 0.025))
        ordered = np.sort(replicates, axis=0)  # an undefined REU sorts last, so it counts as too large
        rank = int(tail * (len(ordered) - 1))
        return np.minimum(ordered[rank], estimate), np.maximum(ordered[-1 - rank], estimate)


def resample_blocks(
    x: Array, y: Array, steps: Array, residuals: Array, rng: np.random.Generator, extra: Array | None = None
) -> Resamples | None:
    """None when there are too few pairs or times to resample. Rows must be sorted by `steps`."""
    if len(x) < MIN_PAIRS_FOR_INTERVAL or np.count_nonzero(np.diff(steps)) + 1 < MIN_BLOCKS:
        return None
    blocks, sums = choose_blocks(steps, x, residuals), Sums.of(x, y)
    terms = sums.terms(x, y) if extra is None else np.hstack([sums.terms(x, y), extra])
    totals = resample_totals(blocks.totals(terms), RESAMPLES, rng)
    return Resamples(sums.from_totals(totals[:, None, :6]), totals[:, 6:], blocks)


@dataclass(frozen=True)
class ReuInterval:
    """An REU model with its resamples. Call it with levels for the lower and upper bounds there."""

    model: Model
    resamples: Resamples | None

    @classmethod
    def of(cls, model: Model, x: Array, y: Array, steps: Array, *, rng: np.random.Generator) -> "ReuInterval":
        residuals = y - model.line(x)
        extra = None if model.curve is None else model.curve.influence(x, residuals)
        return cls(model, resample_blocks(x, y, steps, residuals, rng, extra))

    def __call__(self, levels: Array) -> tuple[Array, Array]:
        if self.resamples is None:
            return np.full(len(levels), np.nan), np.full(len(levels), np.nan)
        with np.errstate(all="ignore"):  # a resample may hold one x value only
            replicas = self.model.recipe.from_sums(self.resamples.sums)
            if self.model.curve is not None:
                replicas = replace(replicas, curve=self.model.curve.shifted(self.resamples.extra))
            return self.resamples.interval(self.model.budget(levels).reu, replicas.budget(levels).reu)


def verdict(low: float, high: float, objective: float, *, extrapolated: bool = False) -> str:
    """`pass` if the whole interval meets the objective, `fail` if none of it does, else `inconclusive`.

    Outside the measured range nothing is demonstrated, so there a pass is inconclusive.
    """
    if low > objective:
        return "fail"
    return "pass" if high <= objective and not extrapolated else "inconclusive"


@dataclass(frozen=True)
class Level:
    """The REU at one concentration, in percent, held against an objective."""

    level: float
    reu: float
    low: float
    high: float
    rr: float
    rb: float
    extrapolated: bool
    clamped: bool  # the reference uncertainty made a variance negative, so the REU is too low
    objective: float

    @property
    def meets_objective(self) -> bool:
        """The standard's own result, which looks at the estimate alone."""
        return bool(self.reu <= self.objective)

    @property
    def verdict(self) -> str:
        return verdict(self.low, self.high, self.objective, extrapolated=self.extrapolated)


def assess(interval: ReuInterval, x: Array, levels: list[float], objective: float) -> list[Level]:
    grid = np.array(levels, dtype=float)
    budget = interval.model.budget(grid)
    outside = (grid < x.min()) | (grid > x.max())
    columns = (grid, budget.reu, *interval(grid), budget.rr, budget.rb, outside, budget.clamped)
    rows = zip(*(column.tolist() for column in columns), [objective] * len(grid), strict=True)
    return [Level(*row) for row in rows]
