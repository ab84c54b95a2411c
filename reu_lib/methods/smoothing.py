"""A smooth line through a cloud of points."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.pairs import Array


@dataclass(frozen=True)
class Spline:
    """Natural cubic splines through columns of values, level outside the knots. SciPy's take 0.3 s to import."""

    knots: Array
    values: Array
    bends: Array  # the second derivatives

    @classmethod
    def through(cls, knots: Array, values: Array) -> "Spline":
        widths, bends = np.diff(knots), np.zeros_like(values)
        system = np.diag(2 * (widths[:-1] + widths[1:])) + np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)
        if len(knots) > 2:
            bends[1:-1] = np.linalg.solve(system, 6 * np.diff(np.diff(values, axis=0) / widths[:, None], axis=0))
        return cls(knots, values, bends)

    def __call__(self, x: Array) -> Array:
        x = np.clip(x, self.knots[0], self.knots[-1])
        left = np.clip(np.searchsorted(self.knots, x) - 1, 0, len(self.knots) - 2)
        width = (self.knots[left + 1] - self.knots[left])[:, None]
        t = (x - self.knots[left])[:, None] / width
        straight = (1 - t) * self.values[left] + t * self.values[left + 1]
        return straight - width**2 / 6 * t * (1 - t) * ((2 - t) * self.bends[left] + (1 + t) * self.bends[left + 1])


def loess(x: Array, y: Array, fraction: float = 0.2) -> tuple[Array, Array]:
    """Local regression over the finite points. Empty if there are too few."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if len(np.unique(x)) < 10:
        return np.empty(0), np.empty(0)
    with np.errstate(all="ignore"):
        # `delta` interpolates between nearby fits, which keeps the time in step with the number of points.
        curve = lowess(y, x, frac=max(fraction, min(1, 30 / len(x))), it=0, delta=0.004 * np.ptp(x))
    return curve[:, 0], curve[:, 1]
