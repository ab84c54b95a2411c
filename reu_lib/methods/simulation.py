"""Series with a known truth. Everything made here is synthetic."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty


def log_normal(normal: Array, mean: float, sd: float) -> Array:
    """Turn standard normal values into log-normal ones with this mean and sd."""
    spread = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(spread) * normal - spread / 2)


def log_normal_quantiles(n: int, mean: float, sd: float) -> Array:
    return log_normal(special.ndtri((np.arange(n) + 0.5) / n), mean, sd)


def autoregressive(shape: int | tuple[int, ...], rho: float, rng: np.random.Generator) -> Array:
    """Stationary standard normal values with lag-1 autocorrelation `rho` along the last axis."""
    series = rng.standard_normal(shape)
    series[..., 1:] *= np.sqrt(1 - rho**2)
    lag = 1
    while lag < series.shape[-1] and abs(rho) ** lag > 1e-12:  # the recursion, by doubling
        series[..., lag:] += rho**lag * series[..., :-lag]
        lag *= 2
    return series


@dataclass(frozen=True)
class ErrorModel:
    """x = X + εx and y = intercept + slope·X + u + εy, with var εy = ratio·var εx (Walker and Schneider 2020, A.1)."""

    intercept: float = 0.0
    slope: float = 1.0
    equation_sd: float = 0.0
    reference: ReferenceUncertainty = field(default_factory=ReferenceUncertainty)
    ratio: float = 1.0
    rho: float = 0.0  # the autocorrelation of u

    def measure(self, truth: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Reference and sensor readings of `truth`, which may hold one row per replicate."""
        error_sd = np.sqrt(self.reference.variance(truth))
        x = truth + error_sd * rng.standard_normal(truth.shape)
        y = self.intercept + self.slope * truth + self.equation_sd * autoregressive(truth.shape, self.rho, rng)
        return x, y + np.sqrt(self.ratio) * error_sd * rng.standard_normal(truth.shape)

    def true_reu(self, level: float) -> float:
        """Twice the root mean square of y − X at X = `level`, over `level`, in percent."""
        random = self.equation_sd**2 + self.ratio * self.reference.variance(level)
        return float(200 * np.sqrt(random + (self.intercept + (self.slope - 1) * level) ** 2) / level)
