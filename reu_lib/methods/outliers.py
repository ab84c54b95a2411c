"""Pairs that lie far from the rest. These functions find them; removing them is the caller's decision."""

import numpy as np
from scipy import special

from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import Line


def grubbs_limit(n: int, alpha: float) -> float:
    """The two-sided critical value of max|v − mean|/sd (Grubbs 1950)."""
    t = special.stdtrit(n - 2, alpha / (2 * n))
    return float((n - 1) / np.sqrt(n) * np.sqrt(t**2 / (n - 2 + t**2)))


def grubbs(values: Array, alpha: float = 0.01) -> Array:
    """Positions that Grubbs's test rejects one after another, the worst first."""
    left, found = np.arange(len(values)), []
    while len(left) > 6:
        distance = np.abs(values[left] - values[left].mean())
        worst = int(distance.argmax())
        if distance[worst] <= grubbs_limit(len(left), alpha) * values[left].std(ddof=1) + 1e-9:
            break
        found.append(left[worst])
        left = np.delete(left, worst)
    return np.array(found, dtype=int)


def band_width(line: Line, n: int) -> float:
    """Half the width of the band about a line that should hold 99 % of the pairs."""
    return float(special.stdtrit(n - 2, 0.995) * np.sqrt(line.residual_variance))


def outside_band(x: Array, y: Array, line: Line) -> Array:
    """Positions outside the 99 % band (Beijk et al. 2008), the worst first."""
    distance = np.abs(y - line(x))
    order = np.argsort(-distance, kind="stable")
    return order[distance[order] > band_width(line, len(x)) + 1e-9]
