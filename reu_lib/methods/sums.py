"""The six sums of which every regression here is a function."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.pairs import Array, Real


@dataclass(frozen=True)
class Sums:
    """n, the means, and the sums of squares and products about the means.

    Each field is a float, or an array with one entry per resample or replicate. Printed sums about the origin
    are `Sums(n, 0, 0, Σx², Σy², Σxy)`.
    """

    n: Real
    mean_x: Real
    mean_y: Real
    sxx: Real
    syy: Real
    sxy: Real

    @classmethod
    def of(cls, x: Array, y: Array) -> "Sums":
        """Sum along the last axis. Centring first keeps the digits when the data sit far from zero."""
        mean_x, mean_y = x.mean(-1), y.mean(-1)
        dx, dy = x - mean_x[..., None], y - mean_y[..., None]
        return cls(x.shape[-1], mean_x, mean_y, (dx * dx).sum(-1), (dy * dy).sum(-1), (dx * dy).sum(-1))

    def terms(self, x: Array, y: Array) -> Array:
        """Each row's part in the six sums, about these means. Weighted totals of them go to `from_totals`."""
        dx, dy = x - self.mean_x, y - self.mean_y
        return np.stack([np.ones_like(dx), dx, dy, dx * dx, dy * dy, dx * dy], axis=-1)

    def from_totals(self, totals: Array) -> "Sums":
        n, sx, sy, sxx, syy, sxy = np.moveaxis(totals, -1, 0)
        dx, dy = sx / n, sy / n
        return Sums(n, self.mean_x + dx, self.mean_y + dy, sxx - sx * dx, syy - sy * dy, sxy - sx * dy)

    def about_origin(self) -> "Sums":
        n, x, y = self.n, self.mean_x, self.mean_y
        return Sums(n, 0.0, 0.0, self.sxx + n * x * x, self.syy + n * y * y, self.sxy + n * x * y)

    def calibrated(self, slope: Real, intercept: Real) -> "Sums":
        """The sums with y replaced by (y − intercept) / slope."""
        mean_y = (self.mean_y - intercept) / slope
        return Sums(self.n, self.mean_x, mean_y, self.sxx, self.syy / slope**2, self.sxy / slope)

    def rss(self, slope: Real, intercept: Real) -> Real:
        """The sum of squared vertical residuals about any line."""
        spread = np.maximum(self.syy - 2 * slope * self.sxy + slope**2 * self.sxx, 0)
        return spread + self.n * (self.mean_y - intercept - slope * self.mean_x) ** 2

    @property
    def mean_square_x(self) -> Real:
        return self.sxx / self.n + self.mean_x**2

    @property
    def r_squared(self) -> Real:
        return self.sxy**2 / (self.sxx * self.syy)
