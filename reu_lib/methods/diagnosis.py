"""What is wrong with an instrument: its mean error, its noise, and whether its errors follow humidity or time."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.doubts import RELATED_SLOPES, JudgedFit
from reu_lib.methods.observed import MIN_NEAR, is_near, observe
from reu_lib.methods.pairs import Array, correlation


@dataclass(frozen=True)
class Errors:
    """The mean error and the noise are in percent of the concentration `at`, which lies within the measured range."""

    at: float
    bias: float
    noise: float
    follows_reference: bool
    is_worse_when_humid: bool
    changes_slowly: bool

    @property
    def is_biased(self) -> bool:
        return abs(self.bias) >= self.noise / 2


def errors_at(level: float, objective: float, judged: JudgedFit) -> Errors:
    """From the pairs near the level if it is they that are above the objective, and otherwise from a line.

    That is the least-squares line whatever the method, because noise can tilt the others.
    """
    x, y, model = judged.fit.x, judged.fit.y, judged.fit.model
    at = float(np.clip(level, x.min(), x.max())) if x.max() > 0 else level
    line = judged.fit.least_squares_line
    seen = observe(x, y, at, model.recipe.reference)
    if seen.near >= MIN_NEAR and seen.reu > objective:
        near = is_near(x, at)
        bias = y[near].sum() / x[near].sum() - 1
        scatter = np.var(y[near] - (1 + bias) * x[near])
    else:
        bias = line.bias(at) / at
        scatter = line.residual_variance if model.curve is None else model.scatter(at)
    noise = np.sqrt(max(scatter - model.recipe.reference.variance(at), 0)) / at
    follows = line.slope >= RELATED_SLOPES[0] or correlation(x, y) >= 0.5
    humid = _is_worse_when_humid(x, y, judged.humidity)
    return Errors(at, 100 * float(bias), 100 * float(noise), follows, humid, _changes_slowly(y - line(x)))


def _is_worse_when_humid(x: Array, y: Array, humidity: Array) -> bool:
    """Whether the relative errors of the higher concentrations are half as large again in the most humid third."""
    rows = (x > max(np.median(x), 0)) & np.isfinite(humidity)
    if rows.sum() < 3 * MIN_NEAR or np.ptp(humidity[rows]) == 0:
        return False
    errors = np.abs(y[rows] / x[rows] - 1)
    dry, _, humid = np.array_split(errors[np.argsort(humidity[rows], kind="stable")], 3)
    return bool(humid.mean() > 1.5 * dry.mean() and np.median(humid) > 1.5 * np.median(dry))


def _changes_slowly(residuals: Array) -> bool:
    """Whether the means of eight consecutive parts of the record hold half of the variance."""
    if len(residuals) < 8 * MIN_NEAR:
        return False
    means = [part.mean() for part in np.array_split(residuals, 8)]
    return bool(np.var(means) > 0.5 * np.var(residuals))
