"""Small statistics, against known truth or an independent implementation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from reu_lib.methods.annual import has_both_seasons
from reu_lib.methods.boxcox import search_gamma, transformed_residuals
from reu_lib.methods.calibration import Calibration, grubbs
from reu_lib.methods.correction import compare_corrections
from reu_lib.methods.drift import find_changes
from reu_lib.methods.pairs import shifted_correlations
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.simulation import ErrorModel, autoregressive
from reu_lib.methods.variance import loess


def test_the_smooth_line_needs_ten_levels_and_keeps_a_straight_line():
    x = np.arange(10.0)
    assert loess(x, 1 + 2 * x)[1] == approx(1 + 2 * x)
    assert loess(x[:9], x[:9])[1].size == 0


def test_a_calibration_prints_its_inverse_line():
    assert str(Calibration(slope=0.5, intercept=1)) == "y_cal = 2.000 y − 2.00"
    assert str(Calibration(intercept=-3)) == "y_cal = y + 3.00"


def test_the_box_cox_search_reports_the_skewness_of_the_residuals(noisy):
    x, y = noisy(40).to_numpy().T
    expected = stats.skew(transformed_residuals(x, y, 0.5))
    assert search_gamma(x, y).skewness[25] == approx(expected)


def test_shifted_correlations_match_pandas_with_gaps(noisy):
    frame = noisy(60).reset_index(drop=True)
    frame.iloc[10:15, 0] = frame.iloc[30:33, 1] = np.nan
    expected = [frame.ref.corr(frame.a.shift(steps)) for steps in range(-3, 4)]
    assert shifted_correlations(*frame.to_numpy().T, 3) == approx(expected)


def test_held_out_r_squared_and_variance_of_a_linear_correction(noisy):
    x, y = noisy(50, 1.3, 5).to_numpy().T
    folds = np.arange(50).reshape(5, 10)
    errors = [x[out] - np.polyval(np.polyfit(np.delete(y, out), np.delete(x, out), 1), y[out]) for out in folds]
    variance = np.mean(np.square(errors))
    row = compare_corrections(x, y, np.full(50, np.nan), np.arange(50)).loc["linear"]
    assert row.held_out_variance == approx(variance)
    assert row.held_out_r_squared == approx(1 - variance / x.var())


def test_the_true_reu_of_a_simulated_sensor():
    model = ErrorModel(intercept=1, slope=1.1, equation_sd=2, reference=ReferenceUncertainty(2), ratio=3)
    assert model.true_reu(20) == approx(50)  # 200·√(4 + 12 + 9)/20


@pytest.mark.parametrize(("share", "found"), [(0.99, []), (1.01, [19])])
def test_grubbs_rejects_from_its_critical_value(share, found):
    g = 3.001 * share  # the tables' two-sided 1 % point for 20 values
    rest = np.r_[np.resize([1.0, -1.0], 18), 0]
    last = g * np.sqrt(18 / 19 / (0.95**2 - g**2 / 20))  # G = 0.95·last/√(18/19 + last²/20)
    assert grubbs(np.r_[rest, last]).tolist() == found


@pytest.mark.parametrize(("months", "has_both"), [((12, 7), True), ((1, 6), True), ((2, 8), True), ((11, 3, 7), False)])
def test_each_month_of_winter_and_summer_counts(months, has_both):
    assert has_both_seasons(np.repeat(months, 14)) == has_both
    assert not has_both_seasons(np.repeat(months, 13))


def test_daily_errors_that_wander_are_seldom_taken_for_a_change():
    """The errors last for days, but have no trend. Taken as independent, they would often look like a step."""
    days = pd.date_range("2024-01-01", periods=40)
    found = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.uniform(10, 30, len(days))
        found.append(bool(find_changes(days, x, x + 4 * autoregressive(len(days), 0.85, rng))))
    assert np.mean(found) <= 0.15
