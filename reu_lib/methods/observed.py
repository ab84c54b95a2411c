"""The observed REU: what the sensor really did near a level, without any line or model of the scatter."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.intervals import Resamples, ReuInterval, percentiles
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import COVERAGE_FACTOR

NEAR = 0.2  # a pair is near a level if its reference value is within this share of it
MIN_NEAR = 10


@dataclass(frozen=True)
class Observed:
    """The REU in percent, its 95 % interval, and its random part and bias. NaN where the near pairs cannot give one."""

    near: int
    reu: float = np.nan
    low: float = np.nan
    high: float = np.nan
    rr: float = np.nan
    rb: float = np.nan


def near_range(level: float) -> tuple[float, float]:
    return (1 - NEAR) * level, (1 + NEAR) * level


def is_near(x: Array, level: float) -> Array:
    return np.abs(x - level) <= NEAR * level * (1 + 1e-9)


def separate_near(fit: ReuInterval, level: float) -> int:
    """How many of the pairs near a level share no time with each other."""
    near = is_near(fit.x, level)
    if fit.overlap == 1:
        return int(near.sum())
    count, free_from = 0, -np.inf
    for step in fit.steps[near].tolist():
        if step >= free_from:
            count, free_from = count + 1, step + fit.overlap
    return count


def observe(
    x: Array, y: Array, level: float, reference: ReferenceUncertainty, resamples: Resamples | None = None
) -> Observed:
    """200·√(mean((y − x)²) − u²(ref))/L over the pairs near the level L.

    There is no interval with too few near pairs, or when they lie in so few blocks that resamples often miss them all.
    """
    chosen = is_near(x, level)
    errors = y[chosen] - x[chosen]
    if not len(errors):
        return Observed(0)
    scale = 100 * COVERAGE_FACTOR / level

    def relative(mean_square: Array) -> Array:
        return scale * np.sqrt(np.maximum(mean_square - reference.variance(level), 0))

    reu = float(relative(np.mean(errors**2)))
    low = high = np.nan
    if resamples is not None and len(errors) >= MIN_NEAR:
        terms = np.column_stack([chosen, chosen * (y - x) ** 2])
        near, squares = resamples.totals(resamples.blocks.totals(terms)).T
        if np.mean(near == 0) < 0.025:
            bounds = percentiles(relative(squares[near > 0] / near[near > 0]), resamples.tail)
            low, high = min(float(bounds[0]), reu), max(float(bounds[1]), reu)
    return Observed(len(errors), reu, low, high, float(relative(errors.var())), float(scale * errors.mean()))
