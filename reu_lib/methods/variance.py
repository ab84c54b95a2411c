"""Scatter that depends on concentration: the test for it, smooth lines through it, and a check for curvature."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from reu_lib.methods.pairs import Array, Real, correlation
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums

MIN_PAIRS_FOR_CURVE = 30
BASIS_SIZE = 10  # mgcv's default


@dataclass(frozen=True)
class BreuschPagan:
    statistic: float
    p_value: float

    @property
    def significant(self) -> bool:
        return self.p_value < 0.05


def breusch_pagan(x: Array, y: Array) -> BreuschPagan:
    """The studentised test, n·R² of the squared least-squares residuals on x."""
    residuals = y - least_squares(Sums.of(x, y))(x)
    exact = residuals.std() <= 1e-10 * y.std()
    statistic = 0.0 if exact else len(x) * correlation(x, residuals**2) ** 2
    return BreuschPagan(statistic, float(special.chdtrc(1, statistic)))


def clear_curvature(x: Array, y: Array) -> float | None:
    """The share of the residual variance that a cubic removes, when that is large and more than chance.

    Large is a tenth. Chance is judged by an F test on the means of 20 groups of rising x, each with its own
    standard error, so that a few high values or growing scatter do not pass for a bend.
    """
    residuals = y - least_squares(Sums.of(x, y))(x)
    if len(x) < 20 or len(np.unique(x)) < 4 or residuals.std() <= 1e-10 * y.std():
        return None
    powers = np.vander((x - x.mean()) / x.std(), 4)
    bend = powers @ np.linalg.lstsq(powers, residuals)[0]
    share = float(bend.var() / residuals.var())
    if share < 0.1:
        return None
    groups = np.array_split(np.argsort(x, kind="stable"), min(20, len(x) // 5))
    centre, height = (np.array([values[rows].mean() for rows in groups]) for values in (x, residuals))
    error = np.array([residuals[rows].std(ddof=1) / np.sqrt(len(rows)) for rows in groups]) + 1e-9 * y.std()
    misfit = np.polyfit(centre - x.mean(), height, 1, w=1 / error, full=True)[1]  # the weighted sum of squares
    return share if misfit.sum() / (len(groups) - 2) > 5 else None


def loess(x: Array, y: Array) -> tuple[Array, Array]:
    """Local regression over the finite points. Empty if there are too few."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if len(np.unique(x)) < 10:
        return np.empty(0), np.empty(0)
    with np.errstate(all="ignore"):
        # `delta` interpolates between nearby fits, which keeps the time in step with the number of points.
        curve = lowess(y, x, frac=max(0.2, min(1, 30 / len(x))), it=0, delta=0.004 * np.ptp(x))
    return curve[:, 0], curve[:, 1]


@dataclass(frozen=True)
class VarianceCurve:
    """The residual variance as a smooth function of concentration, held level outside the fitted range."""

    spline: Any  # SciPy's CubicSpline, with a column for each function of the basis
    coefficients: Array  # one row per resample, if resampled
    inverse: Array  # of the penalised normal matrix
    absolute: bool

    def basis(self, x: Array) -> Array:
        knots = self.spline.x
        return self.spline(np.clip(x, knots[0], knots[-1]))

    def __call__(self, level: Real) -> Real:
        basis = self.basis(np.atleast_1d(level))
        fitted = np.exp(self.coefficients @ basis.T * (2 if self.absolute else 1))
        return fitted if np.ndim(level) else fitted[..., 0]

    def influence(self, x: Array, residuals: Array) -> Array:
        """How each row moves the coefficients. Weighted sums of these are one-step refits, for the bootstrap."""
        basis = self.basis(x)
        score = _response(residuals, self.absolute) / np.exp(basis @ self.coefficients) - 1
        pull = basis * score[:, None] @ self.inverse
        return pull - pull.mean(0)

    def shifted(self, change: Array) -> "VarianceCurve":
        return replace(self, coefficients=self.coefficients + change)


def fit_variance(x: Array, residuals: Array, *, absolute: bool = False) -> VarianceCurve:
    """A GAM of the squared residuals: Gamma family, log link, thin-plate spline (Yatkin et al. 2022, section 2.3).

    `absolute` smooths |residual| and squares the result, as JRC's code does; for normal errors that is 2/π of
    the variance. With this family and link the working weights are constant, so one small matrix serves every
    iteration and every bootstrap resample, which a general GAM library cannot offer.
    """
    spline = _thin_plate(x)
    response = _response(residuals, absolute)
    # Pairs with the same x enter the likelihood only by their number and their mean response.
    distinct, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(group, response) / counts
    basis = np.asfortranarray(spline(distinct))  # stored by column, which makes its products quicker
    gram = basis.T * counts @ basis
    bends = basis.shape[1] - 2
    coefficients = np.r_[np.log(response.mean()), np.zeros(bends + 1)]
    dispersion = np.pi / 2 - 1 if absolute else 2.0  # of |e| and e² for normal e
    fits = []
    for weight in len(x) * np.logspace(0, -9, 19):  # from stiff to supple, each fit starting from the last
        penalty = np.diag([0, 0] + [weight] * bends)
        inverse = np.linalg.inv(gram + penalty)
        coefficients, loss = _minimise(basis, means, counts, coefficients, penalty, inverse)
        # Laplace's approximation to the marginal likelihood (REML) chooses the smoothness.
        complexity = np.linalg.slogdet(gram + penalty)[1] - bends * np.log(weight)
        fits.append((2 * loss / dispersion + complexity, VarianceCurve(spline, coefficients, inverse, absolute)))
    return min(fits, key=lambda fit: fit[0])[1]


def _minimise(
    basis: Array, response: Array, counts: Array, start: Array, penalty: Array, inverse: Array
) -> tuple[Array, float]:
    """Fisher scoring with step halving on the penalised Gamma likelihood."""

    def loss_and_ratio(coefficients: Array) -> tuple[float, Array]:
        log_mean = np.clip(basis @ coefficients, -300, 300)
        ratio = response * np.exp(-log_mean)
        return float(counts @ (ratio + log_mean) + coefficients @ penalty @ coefficients / 2), ratio

    best = start
    loss, ratio = loss_and_ratio(start)
    for _ in range(200):
        step = inverse @ (basis.T @ (counts * (ratio - 1)) - penalty @ best)
        step /= max(1.0, np.abs(step).max() / 2)
        while (trial := loss_and_ratio(best + step))[0] > loss and np.abs(step).max() > 1e-6:
            step /= 2
        best = best + step
        loss, ratio = trial
        if np.abs(step).max() < 1e-4:
            break
    return best, loss


def _response(residuals: Array, absolute: bool) -> Array:
    size = np.abs(residuals) if absolute else residuals**2
    return np.maximum(size, 1e-10 * size.mean() + 1e-30)  # a Gamma response must be positive


def _thin_plate(x: Array) -> Any:
    """The low-rank basis that mgcv uses: a level, a trend, and the smoothest bends, scaled to equal roughness."""
    from scipy.interpolate import CubicSpline  # slow to import, and most results do not need it

    unique = np.unique(x.min() + np.ptp(x) * np.round((x - x.min()) / np.ptp(x), 6))
    knots = unique[np.unique(np.linspace(0, len(unique) - 1, 200).round().astype(int))]
    z = (knots - knots[0]) / np.ptp(knots)
    values, vectors = np.linalg.eigh(np.abs(z[:, None] - z) ** 3)
    largest = np.argsort(-np.abs(values))[:BASIS_SIZE]
    values, vectors = values[largest], vectors[:, largest]
    straight = np.column_stack([np.ones_like(z), z])
    free = np.linalg.svd(straight.T @ vectors)[2][2:].T
    roughness, axes = np.linalg.eigh(free.T * values @ free)
    usable = roughness > 1e-12
    bends = vectors * values @ free @ axes[:, usable] / np.sqrt(roughness[usable])
    return CubicSpline(knots, np.hstack([straight, bends]), bc_type="natural")
