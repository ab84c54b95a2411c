"""The intervals of a result, worked out the long way round."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from reu_lib.methods.observed import near_range


def row_weights(fit):
    """How often each resample holds each pair, and which block (rows) each pair (columns) is in."""
    starts = fit.resamples.blocks.starts
    member = np.eye(len(starts))[:, np.searchsorted(starts, np.arange(len(fit.x)), side="right") - 1]
    return fit.resamples.counts @ member, member


def widened_percentiles(values, blocks):
    tail = stats.norm.sf(np.sqrt(blocks / (blocks - 1)) * stats.t.ppf(0.975, blocks - 1))
    return np.quantile(values, tail, method="lower"), np.quantile(values, 1 - tail, method="higher")


def bounds_the_long_way(fit, level, added=0.0):
    """The interval of docs/methods.md from weighted fits to the rows, with derivatives by a complex step."""
    x, y, (weights, member) = fit.x, fit.y, row_weights(fit)
    weights, blocks = np.vstack([np.ones(len(x)), weights]), len(member)

    def square(w):
        n, sx, sy, sxx, syy, sxy = np.moveaxis(w @ np.column_stack([x**0, x, y, x * x, y * y, x * y]), -1, 0)
        sxx, syy, sxy = sxx - sx * sx / n, syy - sy * sy / n, sxy - sx * sy / n
        b = sxy / sxx
        if fit.model.recipe.method == "guide":
            b = (syy - sxx + np.sqrt((syy - sxx) ** 2 + 4 * sxy**2)) / (2 * sxy)
        bias = (sy - b * sx) / n + (b - 1) * level
        return ((syy - 2 * b * sxy + b * b * sxx) / (n - 2) + bias**2 + added) * (200 / level) ** 2

    values, counts = square(weights), weights[:, fit.resamples.blocks.starts]
    pulls = np.column_stack([square(weights + 1e-20j * rows).imag / 1e-20 for rows in member])
    pulls -= np.average(pulls, axis=1, weights=counts, keepdims=True)
    errors = np.sqrt((counts * pulls**2).sum(axis=1))
    low, high = widened_percentiles(np.sqrt(values[1:]), blocks)
    reach = widened_percentiles((values[0] - values[1:]) / errors[1:], blocks)[1]
    reach = min(reach, 2 * stats.t.ppf(0.975, blocks - 1))
    return low, max(high, np.sqrt(values[0] + reach * errors[0]))


@pytest.mark.parametrize(("n", "wild"), [(60, 0), (20, 25)])
def test_the_interval_is_the_percentile_one_raised_to_the_capped_studentised_bound(n, wild, noisy, judge):
    frame = noisy(n, 1.05, -0.5)
    frame.iloc[7, 1] += wild
    sensor = judge(frame)["a"]
    assert (sensor.limit.low, sensor.limit.high) == approx(bounds_the_long_way(sensor.interval, 25), rel=1e-4)


def test_the_interval_of_w_holds_the_correction_term(noisy, check):
    whole = check(noisy(60), u_ref=0, correction_variance=3, calibration="none")["a"].deciding[0]
    assert whole.level.reu == approx(whole.w)
    assert (whole.low, whole.high) == approx(bounds_the_long_way(whole.fit, 50, added=3), rel=1e-4)


def test_the_observed_interval_is_the_percentile_one_of_the_near_pairs(noisy, judge):
    sensor = judge(noisy(100), u_ref=0.5)["a"]
    x, y, (weights, member) = sensor.pairs.x, sensor.pairs.y, row_weights(sensor.interval)
    near = (x >= 20) & (x <= 30)
    squares = weights[:, near] @ (y - x)[near] ** 2 / weights[:, near].sum(axis=1)
    expected = widened_percentiles(8 * np.sqrt(squares - 0.25), len(member))
    assert (sensor.limit.observed_low, sensor.limit.observed_high) == approx(expected)
    assert near_range(25) == approx((20, 30))


@pytest.mark.parametrize(("n", "verdict"), [(9, "inconclusive"), (10, "fail")])
def test_both_intervals_need_ten_pairs(n, verdict, days, judge):
    x = np.linspace(21, 29, n)
    level = judge(days(x, x + 20 + np.resize([0.1, -0.1], n)))["a"].limit
    assert level.verdict == verdict
    assert np.isfinite([level.low, level.high, level.observed_low, level.observed_high]).tolist() == [n == 10] * 4


def test_blocks_follow_the_errors_and_not_the_air(days, judge):
    x = 30 + 20 * np.sin(np.arange(400) / 30)
    sensor = judge(days(x, x + np.random.default_rng(0).normal(0, 1, 400)))["a"]
    assert sensor.interval.resamples.blocks.length <= 10  # the air's own memory would ask for the longest, 50
