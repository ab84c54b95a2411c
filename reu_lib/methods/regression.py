"""Straight lines from sums. Every function takes one data set or an array of resamples alike."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.pairs import Real
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.sums import Sums


@dataclass(frozen=True)
class Line:
    """y = intercept + slope·x. The standard errors assume independent errors of constant variance."""

    slope: Real
    intercept: Real
    slope_se: Real
    intercept_se: Real
    residual_variance: Real  # RSS/(n − 2), of vertical residuals
    first_step_equation_variance: Real = 0.0  # two-step only: σu² of Walker and Schneider (2020), Eq. A.6

    def __call__(self, x: Real) -> Real:
        return self.intercept + self.slope * x

    def bias(self, x: Real) -> Real:
        return self.intercept + (self.slope - 1) * x

    @property
    def slope_significant(self) -> Real:
        """The EC Guide's test: further from 1 than twice its uncertainty (and than rounding error)."""
        return np.abs(self.slope - 1) > 2 * self.slope_se + 1e-9

    @property
    def intercept_significant(self) -> Real:
        return np.abs(self.intercept) > 2 * self.intercept_se + 1e-9

    def __str__(self) -> str:
        return f"y = {linear_text(self.slope, self.intercept, 'x')}"


def linear_text(slope: float, intercept: float, variable: str) -> str:
    offset = f" {'−' if intercept < 0 else '+'} {abs(intercept):.{2 if abs(intercept) >= 0.1 else 3}f}"
    factor = "" if slope == 1 else f"{slope:.3f} ".replace("-", "−")
    return f"{factor}{variable}{offset if intercept else ''}"


def least_squares(sums: Sums) -> Line:
    return _line(sums, sums.sxy / sums.sxx, _guide_slope_variance(sums))


def orthogonal(sums: Sums) -> Line:
    """Orthogonal regression, with the standard errors that the EC Guide (2010) prescribes."""
    return _line(sums, _deming_slope(sums, 1.0), _guide_slope_variance(sums))


def deming(sums: Sums, ratio: float) -> Line:
    """Deming regression; `ratio` is the sensor's error variance over the reference's (Yatkin et al. 2022, Eq. 10)."""
    slope = _deming_slope(sums, ratio)
    return _line(sums, slope, _structural_slope_variance(sums, slope, error_known=False))


def two_step(sums: Sums, reference: ReferenceUncertainty, ratio: float = 1.0, *, iterate: bool = False) -> Line:
    """The two-step adjusted orthogonal regression (Walker and Schneider 2020, Eqs. A.3-A.8); `ratio` is λ.

    With `iterate`, the equation error is estimated again from each new line until the slope settles.
    """
    slope = _deming_slope(sums, ratio)
    first = equation_variance(sums, slope, reference, ratio)
    slope = _deming_slope(sums, ratio, first)
    for _ in range(1000 if iterate else 0):
        previous, slope = slope, _deming_slope(sums, ratio, equation_variance(sums, slope, reference, ratio))
        if not np.any(np.abs(slope - previous) > 1e-12 * np.abs(slope)):
            break
    return _line(sums, slope, _structural_slope_variance(sums, slope, error_known=True), first)


def equation_variance(sums: Sums, slope: Real, reference: ReferenceUncertainty, ratio: float) -> Real:
    """σu²: the scatter about a line that measurement errors do not explain, clamped at zero (Eqs. A.6 and 5.1)."""
    measurement = (slope**2 + ratio) * sums.n * reference.unbiased().mean_variance(sums.mean_square_x)
    return np.maximum(sums.rss(slope, sums.mean_y - slope * sums.mean_x) - measurement, 0) / (sums.n - 2)


def through_origin(sums: Sums) -> Line:
    """Orthogonal regression through the origin (Beijk et al. 2008, Eqs. 1-5).

    Eq. 5 is printed with Syy in its denominator; the report's own Table A1 follows from Sxx, which is used here.
    """
    raw = sums.about_origin()
    slope = _deming_slope(raw, 1.0)
    slope_se = np.sqrt(_guide_slope_variance(raw) * (raw.n - 2) / (raw.n - 1))
    return Line(slope, 0.0, slope_se, 0.0, sums.rss(slope, 0.0) / (sums.n - 2))


def likelihood_slope_se(sums: Sums) -> Real:
    """The through-origin slope's standard error by maximum likelihood (Beijk et al. 2008, Eq. 23)."""
    s, b = sums.about_origin(), through_origin(sums).slope
    with np.errstate(divide="ignore"):  # a perfect line has no residuals, and so a standard error of zero
        curvature = ((s.syy + 2 * b * s.sxy - b**2 * s.sxx) * s.sxx - 2 * s.sxy**2) / s.rss(b, 0.0) ** 2
    return (s.n * (curvature + (b**2 - 1) / (1 + b**2) ** 2)) ** -0.5


def _deming_slope(sums: Sums, ratio: float, equation: Real = 0.0) -> Real:
    gap = sums.syy - ratio * sums.sxx - sums.n * equation
    # The two forms are equal; each is free of cancellation for its sign of the gap.
    far = np.abs(gap) + np.hypot(gap, 2 * np.sqrt(ratio) * sums.sxy)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(gap > 0, far / (2 * sums.sxy), 2 * ratio * sums.sxy / far)[()]


def _guide_slope_variance(sums: Sums) -> Real:
    return np.maximum(sums.syy - sums.sxy**2 / sums.sxx, 0) / ((sums.n - 2) * sums.sxx)


def _structural_slope_variance(sums: Sums, slope: Real, *, error_known: bool) -> Real:
    """The large-sample variance with errors in x, when their variance is known or only the ratio is."""
    true_xx = sums.sxy / slope
    correction = (slope * (sums.sxx - true_xx)) ** 2 * (1 if error_known else -1)
    rss = sums.rss(slope, sums.mean_y - slope * sums.mean_x)
    return np.maximum(sums.sxx * rss + correction, 0) / ((sums.n - 2) * true_xx**2)


def _line(sums: Sums, slope: Real, slope_variance: Real, first: Real = 0.0) -> Line:
    intercept = sums.mean_y - slope * sums.mean_x
    intercept_se = np.sqrt(slope_variance * sums.mean_square_x)
    residual = sums.rss(slope, intercept) / (sums.n - 2)
    return Line(slope, intercept, np.sqrt(slope_variance), intercept_se, residual, first)
