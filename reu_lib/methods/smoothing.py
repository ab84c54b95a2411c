"""A smooth line through a cloud of points."""

import numpy as np

from reu_lib.methods.pairs import Array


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
