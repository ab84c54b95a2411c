"""The estimators against independent implementations, known truth and their own symmetries."""

from fractions import Fraction

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, stats

from reu_lib import InputError
from reu_lib.methods import boxcox, regression
from reu_lib.methods.bootstrap import resample_rows
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import METHODS, Recipe
from reu_lib.methods.simulation import ErrorModel, autoregressive, log_normal
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import fit_variance

ERRORS = ReferenceUncertainty(3, 0.1)
FITS = {
    "least squares": regression.least_squares,
    "orthogonal": regression.orthogonal,
    "deming": lambda sums: regression.deming(sums, 2.5),
    "two-step": lambda sums: regression.two_step(sums, ReferenceUncertainty(2)),
    "iterated": lambda sums: regression.two_step(sums, ReferenceUncertainty(2), iterate=True),
}
seeds = pytest.mark.parametrize("seed", range(4))
fits = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def sample(seed, shape=300, model=None, sd=20):
    rng = np.random.default_rng(seed)
    model = model or ErrorModel(rng.uniform(-4, 6), rng.uniform(0.5, 1.6), 5, ERRORS)
    return model.measure(log_normal(rng.standard_normal(shape), 25, sd), rng)


@seeds
def test_least_squares_matches_statsmodels(seed):
    x, y = sample(seed)
    line, other = regression.least_squares(Sums.of(x, y)), sm.OLS(y, sm.add_constant(x)).fit()
    assert [line.intercept, line.slope, line.intercept_se, line.slope_se] == approx([*other.params, *other.bse])
    assert line.residual_variance == approx(other.scale)


@seeds
@pytest.mark.parametrize("ratio", [0.2, 1, 6])
def test_deming_is_the_principal_axis_after_scaling(seed, ratio):
    x, y = sample(seed)
    axis = np.linalg.svd(np.column_stack([x - x.mean(), (y - y.mean()) / np.sqrt(ratio)]), full_matrices=False)[2][0]
    assert regression.deming(Sums.of(x, y), ratio).slope == approx(np.sqrt(ratio) * axis[1] / axis[0])


@seeds
def test_origin_slope_and_its_likelihood_error_match_numerical_minimisation(seed):
    x, y = sample(seed)

    def loss(b):
        return len(x) / 2 * np.log(((y - b * x) ** 2).sum() / (1 + b**2))

    b, h = optimize.minimize_scalar(loss, bracket=(0.5, 1.5), tol=1e-12).x, 1e-4
    assert regression.through_origin(Sums.of(x, y)).slope == approx(b, rel=1e-6)
    curvature = (loss(b + h) - 2 * loss(b) + loss(b - h)) / h**2
    assert regression.likelihood_slope_se(Sums.of(x, y)) == approx(curvature**-0.5, rel=1e-4)


@seeds
def test_two_step_and_both_formulas_match_the_papers_equations_row_by_row(seed):
    (x, y), ratio = sample(seed), 2.0
    (sxx, sxy), (_, syy) = np.cov(x, y, bias=True)
    noise = (9 + 0.01 * x**2) / 1.01

    def step(equation):
        gap = syy - ratio * sxx - equation
        b = (gap + np.sqrt(gap**2 + 4 * ratio * sxy**2)) / (2 * sxy)
        v = y - y.mean() - b * (x - x.mean())
        return b, v, max(0, (v**2 - (b**2 + ratio) * noise).sum() / (len(x) - 2))

    first = step(0)[2]
    b, v, final = step(first)
    scatter, bias = (v**2).sum() / (len(x) - 2), y.mean() - b * x.mean() + (b - 1) * x
    factor = -2 * b**2 + 2 * b - 1
    variances = {
        "nilu": scatter - noise,
        "nilu-3.13": scatter + factor * noise,
        "nilu-alternative": final + (b**2 + ratio + factor) * noise,
    }
    for method, variance in variances.items():
        model = Recipe(method, ERRORS, ratio=ratio).fit(x, y)
        assert model.line.slope == approx(b)
        assert model.line.first_step_equation_variance == approx(first)
        expected = 200 * np.sqrt(np.maximum(variance + bias**2, 0)) / np.where(y > 0, y, np.nan)
        assert model.budget(x, y).reu == approx(expected, nan_ok=True)


def test_iterating_removes_the_two_step_bias_at_weak_correlation():
    sums = Sums.of(*sample(0, (300, 4000), ErrorModel(5, 0.7, 8, ERRORS), sd=7))
    assert regression.two_step(sums, ERRORS).slope.mean() < 0.67
    assert regression.two_step(sums, ERRORS, iterate=True).slope.mean() == approx(0.7, abs=0.006)


@pytest.mark.parametrize(("name", "equation_sd", "ratio"), [("deming", 0, 2.5), ("iterated", 4, 1), ("two-step", 2, 1)])
def test_standard_errors_match_the_spread_over_replicates(name, equation_sd, ratio):
    line = FITS[name](
        Sums.of(*sample(1, (2000, 400), ErrorModel(2, 0.9, equation_sd, ReferenceUncertainty(2), ratio), sd=8))
    )
    assert line.slope_se.mean() == approx(line.slope.std(), rel=0.07)
    assert line.intercept_se.mean() == approx(line.intercept.std(), rel=0.07)


def test_accurate_far_from_zero():
    x, y = (values + 1e9 for values in sample(0, 50))
    fx, fy = (np.array([Fraction(value) for value in values]) for values in (x, y))
    dx, dy = fx - fx.sum() / 50, fy - fy.sum() / 50
    assert regression.least_squares(Sums.of(x, y)).slope == approx(float((dx * dy).sum() / (dx * dx).sum()), rel=1e-12)


@seeds
@fits
def test_shifting_and_row_order_leave_the_slope(seed, fit):
    x, y = sample(seed)
    line, order = fit(Sums.of(x, y)), np.random.default_rng(seed).permutation(len(x))
    moved = fit(Sums.of(x[order] + 1e6, y[order] - 30))
    assert moved.slope == approx(line.slope, rel=1e-8)
    assert moved.residual_variance == approx(line.residual_variance, rel=1e-8)
    assert moved(1e6 + 10) == approx(line(10) - 30, rel=1e-6)


@seeds
def test_swapping_axes_inverts_the_symmetric_slopes(seed):
    x, y = sample(seed)
    assert regression.orthogonal(Sums.of(y, x)).slope == approx(1 / regression.orthogonal(Sums.of(x, y)).slope)
    assert regression.deming(Sums.of(y, x), 1 / 4).slope == approx(1 / regression.deming(Sums.of(x, y), 4).slope)


@seeds
@pytest.mark.parametrize("method", METHODS)
def test_reu_does_not_depend_on_the_unit(seed, method):
    x, y = sample(seed)
    scaled = Recipe(method, ReferenceUncertainty(3000, 0.1)).fit(1000 * x, 1000 * y)
    assert scaled.budget(25000).reu == approx(Recipe(method, ERRORS).fit(x, y).budget(25).reu)


@seeds
def test_eq_4_1_equals_eq_5_1_without_measurement_error(seed):
    x, y = sample(seed)
    standard, alternative = (Recipe(method).fit(x, y).budget(x, y).reu for method in ("nilu", "nilu-alternative"))
    assert standard == approx(alternative, nan_ok=True)


def test_row_bootstrap_matches_scipy_and_repeats_with_its_seed():
    x, y = (values + 1e7 for values in sample(0, 150))
    ours, again = (
        regression.least_squares(resample_rows(x, y, resamples=4000, rng=np.random.default_rng(1))).slope
        for _ in range(2)
    )
    theirs = stats.bootstrap(
        (x, y),
        lambda a, b, axis: stats.linregress(a, b, axis=axis).slope,
        paired=True,
        n_resamples=4000,
        method="percentile",
        rng=2,
    )
    assert ours.std() == approx(theirs.standard_error, rel=0.06)
    assert np.array_equal(ours, again)


def test_autoregressive_series_has_its_correlation_and_variance():
    series = autoregressive((4000, 40), 0.8, np.random.default_rng(0))
    assert series.var(axis=0) == approx(1, abs=0.08)
    assert np.corrcoef(series[:, 30], series[:, 33])[0, 1] == approx(0.8**3, abs=0.04)


def test_box_cox_ends_and_search():
    z = np.array([0.5, 4.0, 90.0])
    assert boxcox.box_cox(z, 1) == approx(z)
    assert boxcox.box_cox(z, 0) == approx(np.log(z))
    assert boxcox.box_cox(z, 0.5)[1] == approx(2.5)
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 100, 20000)
    assert boxcox.search_gamma(x, (np.sqrt(x) + rng.normal(0, 0.8, 20000)) ** 2).best == approx(0.5, abs=0.1)
    with pytest.raises(InputError, match="positive"):
        boxcox.box_cox(np.array([0.0]), 0.5)


def test_the_spline_of_a_fitted_variance_is_natural_and_level_outside_the_data():
    rng = np.random.default_rng(0)
    x = np.linspace(1, 9, 300)
    curve = fit_variance(x, rng.normal(0, x))
    assert curve.spline([1, 9], nu=2) == approx(0, abs=1e-8)
    assert curve(np.array([-1.0, 10.0])) == approx(curve(np.array([1.0, 9.0])))
