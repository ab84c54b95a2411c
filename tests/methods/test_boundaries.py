"""Where each rule starts to apply, and the figures behind a verdict, worked out by hand or the long way round."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from reu_lib import InputError, ReuWarning, calc_reu, check_equivalence, evaluate
from reu_lib.methods.bootstrap import choose_blocks, resample_totals
from reu_lib.methods.boxcox import search_gamma, transformed_residuals
from reu_lib.methods.calibration import Calibration
from reu_lib.methods.correction import compare_corrections
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.observed import near_range
from reu_lib.methods.outliers import grubbs
from reu_lib.methods.pairs import shifted_correlations
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import Recipe
from reu_lib.methods.simulation import ErrorModel
from reu_lib.methods.smoothing import loess


def days(x, y, **columns):
    return pd.DataFrame({"ref": x, "a": y} | columns, pd.date_range("2024-01-01", periods=len(x)))


def twins(levels, slope=1.0, intercept=0.0, error=1.0):
    """Each level twice, `error` above and below the line. That is then the least-squares line, with RSS = n·error²."""
    x = np.repeat(np.asarray(levels, dtype=float), 2)
    return days(x, intercept + slope * x + np.resize([error, -error], len(x)))


def noisy(n, slope=1.0, intercept=0.0, sd=2.0):
    rng = np.random.default_rng(0)
    x = rng.uniform(15, 60, n)
    return days(x, intercept + slope * x + rng.normal(0, sd, n))


def judge(frame, sensors="a", **options):
    return evaluate(frame, "ref", sensors, "pm25", **options)


def check(frame, reference="ref", candidates="a", **options):
    return check_equivalence(frame, reference, candidates, "pm10", **options)


def plain_reu(frame, level=25):
    (slope, intercept), rss, *_ = np.polyfit(frame.ref, frame.a, 1, full=True)
    return 200 * np.sqrt(rss[0] / (len(frame) - 2) + (intercept + (slope - 1) * level) ** 2) / level


def principal_axis(frame):
    dx, dy = np.linalg.eigh(np.cov(frame.ref, frame.a))[1][:, 1]
    return dy / dx, frame.a.mean() - dy / dx * frame.ref.mean()


# Intervals


def row_weights(fit):
    """How often each resample holds each pair, and which block (rows) each pair (columns) is in."""
    starts = fit.resamples.blocks.starts
    member = np.eye(len(starts))[:, np.searchsorted(starts, np.arange(len(fit.x)), side="right") - 1]
    return fit.resamples.counts @ member, member


def widened_percentiles(values, blocks):
    tail = stats.norm.sf(np.sqrt(blocks / (blocks - 1)) * stats.t.ppf(0.975, blocks - 1))
    return np.quantile(values, tail, method="lower"), np.quantile(values, 1 - tail, method="higher")


def bounds_the_long_way(fit, level, added=0.0):
    """The interval of docs/verdicts.md from weighted fits to the rows, with derivatives by a complex step."""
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
def test_the_interval_is_the_percentile_one_raised_to_the_capped_studentised_bound(n, wild):
    frame = noisy(n, 1.05, -0.5)
    frame.iloc[7, 1] += wild
    sensor = judge(frame)["a"]
    assert (sensor.limit.low, sensor.limit.high) == approx(bounds_the_long_way(sensor.interval, 25), rel=1e-4)


def test_the_interval_of_w_holds_the_correction_term():
    whole = check(noisy(60), u_ref=0, correction_variance=3, calibration="none")["a"].deciding[0]
    assert whole.level.reu == approx(whole.w)
    assert (whole.low, whole.high) == approx(bounds_the_long_way(whole.fit, 50, added=3), rel=1e-4)


def test_the_observed_interval_is_the_percentile_one_of_the_near_pairs():
    sensor = judge(noisy(100), u_ref=0.5)["a"]
    x, y, (weights, member) = sensor.pairs.x, sensor.pairs.y, row_weights(sensor.interval)
    near = (x >= 20) & (x <= 30)
    squares = weights[:, near] @ (y - x)[near] ** 2 / weights[:, near].sum(axis=1)
    expected = widened_percentiles(8 * np.sqrt(squares - 0.25), len(member))
    assert (sensor.limit.observed_low, sensor.limit.observed_high) == approx(expected)
    assert near_range(25) == approx((20, 30))


@pytest.mark.parametrize(("n", "verdict"), [(9, "inconclusive"), (10, "fail")])
def test_both_intervals_need_ten_pairs(n, verdict):
    x = np.linspace(21, 29, n)
    level = judge(days(x, x + 20 + np.resize([0.1, -0.1], n)))["a"].limit
    assert level.verdict == verdict
    assert np.isfinite([level.low, level.high, level.observed_low, level.observed_high]).tolist() == [n == 10] * 4


@pytest.mark.parametrize("times", [7, 8])
def test_an_interval_needs_eight_times_however_many_pairs_share_them(times):
    x, y = noisy(3 * times).to_numpy().T
    fit = ReuInterval.of(Recipe().fit(x, y), x, y, np.repeat(np.arange(times), 3), rng=np.random.default_rng(0))
    assert (fit.resamples is not None) == (times == 8)


def test_the_block_length_of_errors_with_a_known_memory():
    n, width = 20_000, 30
    errors = np.zeros(n)
    errors[5000 : 5000 + width] = 1  # ρ(k) = 1 − |k|/width
    memory = (width**2 - 1) / (3 * width)
    length = choose_blocks(np.arange(n), np.resize([10.0, 40.0], n), errors).length
    assert length == approx(2 * (memory**2 * n) ** (1 / 3), rel=0.02)


def test_long_series_are_resampled_like_short_ones():
    for rows in (2000, 2001):
        terms = np.column_stack([np.ones(rows), np.arange(rows) % 2])
        drawn, odd = resample_totals(terms, 200, np.random.default_rng(0)).T
        assert (drawn == rows).all()
        assert odd.std() == approx(np.sqrt(rows / 4), rel=0.2)  # binomial


def test_blocks_follow_the_errors_and_not_the_air():
    x = 30 + 20 * np.sin(np.arange(400) / 30)
    sensor = judge(days(x, x + np.random.default_rng(0).normal(0, 1, 400)))["a"]
    assert sensor.interval.resamples.blocks.length <= 10  # the air's own memory would ask for the longest, 50


def test_spells_of_large_scatter_lengthen_the_blocks():
    rng = np.random.default_rng(0)
    x, errors = rng.uniform(10, 40, 2000), rng.choice([-1.0, 1.0], 2000)
    spells = np.repeat(np.resize([1, 2], 20), 100)
    assert choose_blocks(np.arange(2000), x, errors * spells).length >= 100
    assert choose_blocks(np.arange(2000), x, errors * rng.permutation(spells)).length <= 20


# Doubts


@pytest.mark.parametrize(("n", "named"), [(399, [70]), (400, [70, 30])])
def test_half_a_percent_of_the_pairs_are_influential_if_they_move_the_reu_by_a_quarter(n, named):
    frame = noisy(n)
    frame.iloc[[30, 70], 1] += [30, 50]
    influence = judge(frame, objective=200)["a"].limit.influence
    assert influence.positions == named
    assert influence.reu == approx(plain_reu(frame.drop(frame.index[named])))


@pytest.mark.parametrize(("wild", "influential"), [(8, False), (9.5, True)])
def test_a_move_of_less_than_a_quarter_is_not_a_doubt(wild, influential):
    frame = twins(np.linspace(15, 35, 50))
    frame.iloc[50, 1] = frame.ref.iloc[50] + wild
    move = 1 - plain_reu(frame.drop(frame.index[50])) / plain_reu(frame)  # about 1 − 1/√(1 + wild²/100)
    assert (move > 0.25) == influential
    for objective in (1, 50):  # far below and far above both figures
        assert ("influential" in judge(frame, objective=objective)["a"].limit.doubts) == influential


def test_a_pair_that_hides_a_bias_is_influential():
    x = np.r_[np.linspace(5, 10, 40), 25]
    frame = days(x, np.r_[1.3 * x[:-1] + np.resize([0.1, -0.1], 40), 25])
    level = judge(frame)["a"].limit
    assert level.influence.positions == [40]
    assert level.influence.reu == approx(plain_reu(frame.iloc[:-1]))
    assert level.influence.reu > level.reu


@pytest.mark.parametrize("residuals", ["gam", "gam-absolute"])
def test_the_reu_without_an_influential_pair_keeps_the_model_of_the_scatter(residuals):
    frame = twins(np.linspace(15, 35, 30))
    frame.iloc[30, 1] += 30
    influence = judge(frame, residuals=residuals)["a"].limit.influence
    rest = frame.drop(frame.index[influence.positions])
    assert influence.reu == approx(judge(rest, residuals=residuals)["a"].limit.reu)


def test_both_ends_of_the_measured_range_are_inside_it():
    frame = twins(np.linspace(20, 60, 10))
    levels, outside = [19.9, 20, 60, 60.1], [True, False, False, True]
    assert [level.extrapolated for level in judge(frame, at=levels)["a"].levels] == outside
    assert [check(frame, limit=level)["a"].deciding[0].extrapolated for level in levels] == outside


def test_a_small_reference_uncertainty_that_exceeds_the_scatter_is_set_aside_too():
    level = judge(twins(np.linspace(15, 35, 25), error=0.1), u_ref=0.5)["a"].limit
    assert level.reu == approx(0, abs=1e-6)
    assert level.reu_without_reference == approx(8 * 0.1 * np.sqrt(50 / 48))


def test_too_large_a_reference_uncertainty_does_not_soften_a_fail():
    level = judge(twins(np.linspace(15, 35, 25), intercept=10), u_ref=2)["a"].limit
    assert level.reu == approx(80)
    assert level.clamped is True
    assert level.verdict == "fail"


@pytest.mark.parametrize(("offset", "verdict"), [(6.22, "inconclusive"), (6.28, "fail")])
def test_an_extrapolated_fail_starts_where_u_at_the_edge_exceeds_what_the_level_allows(offset, verdict):
    frame = twins(np.linspace(5, 15, 20), slope=1.2, intercept=offset - 3, error=0.01)  # the bias at 15 is `offset`
    assert judge(frame)["a"].verdict == verdict  # 50 % of 25 allows U = 2·6.25


@pytest.mark.parametrize(("offset", "clamped"), [(2.7, True), (-2.7, True), (2.9, False), (-2.9, False)])
def test_nilu_clamps_only_when_the_squared_bias_does_not_make_up_for_the_reference(offset, clamped):
    frame = twins(np.linspace(15, 35, 25), intercept=offset)  # 50/48 − 3² + offset² is zero at ±2.82
    assert judge(frame, method="nilu", regression="ols", u_ref=3)["a"].limit.clamped == clamped


# What a report quotes


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_range_that_meets_the_objective_ends_at_the_roots(scale):
    frame = scale * twins(np.linspace(5, 95, 25), slope=1.3, intercept=-9)
    # 200·√(50/48 + (0.3·L − 9)²)/L = 25
    roots = np.sort(np.roots([0.3**2 - 0.125**2, -2 * 0.3 * 9, 81 + 50 / 48]))
    (found,) = judge(frame, objective=25)["a"].to_dict()["meets_objective_in"]
    assert found == approx(scale * roots, rel=1e-8)


def test_a_supported_range_needs_ten_near_pairs_and_some_width():
    # Ten pairs at each of 10 and 40 are near every level from x/1.2 to x/0.8. The eight at 100 are too few.
    # Those at 200 and 290 are ten only together, from 290/1.2 to 200/0.8, which is a stretch of 3 %.
    frame = twins(np.repeat([5, 10, 40, 100, 200, 290], [1, 5, 5, 4, 2, 3]), error=0.1)
    found = np.array(judge(frame)["a"].to_dict()["supported_in"])
    assert found == approx(np.array([[10 / 1.2, 10 / 0.8], [40 / 1.2, 40 / 0.8]]), rel=0.021)


def test_r_squared_and_the_two_sources_of_bias():
    frame = twins(np.linspace(10, 40, 20), slope=1.1, intercept=2)
    result = judge(frame)
    assert result["a"].to_dict()["r_squared"] == approx(stats.pearsonr(frame.ref, frame.a).statistic ** 2)
    diagram = result.target()
    at_limit = diagram.legal_names.index("LV")
    assert diagram.legal.from_slope[at_limit] == approx(200 * 0.1)
    assert diagram.legal.from_intercept[at_limit] == approx(200 * 2 / 25)
    assert diagram.curve.level[[0, -1]] == approx([10, 40])


def test_every_value_is_accounted_for():
    frame = noisy(100)
    frame.iloc[:7, 0] = np.nan
    frame.iloc[50, 1] += 40
    steps = ("values without a reference value", "outliers removed", "pairs used")
    for result, counts in ((judge(frame), [7, 0, 93]), (check(frame, remove_outliers=True), [7, 1, 92])):
        assert [result.data.log.counts.get(("a", step), 0) for step in steps] == counts


def test_two_sensors_give_their_spread_and_demings_ratio():
    frame = noisy(30)
    frame["b"] = frame.a + 1
    result = judge(frame, ["a", "b"], regression="deming", u_ref=0.5)
    assert (result.between_sensors, result.recipe.ratio) == approx((np.sqrt(1 / 2), 2))
    assert judge(frame, method="nilu").recipe.ratio == 1


def test_the_standard_error_of_demings_slope_follows_from_the_correlation():
    frame = noisy(50, 1.2, sd=10)
    sensor = judge(frame, regression="deming", ratio=2)["a"]
    r = frame.ref.corr(frame.a)
    assert sensor.model.line.slope_se == approx(sensor.slope * np.sqrt((1 - r**2) / (48 * r**2)))


def test_rounding_error_about_an_exact_line_is_not_uneven_scatter():
    assert judge(noisy(200, 1.1, 0.3, sd=0))["a"].to_dict()["breusch_pagan"] == {"statistic": 0, "p_value": 1}


def test_the_smooth_line_needs_ten_levels_and_keeps_a_straight_line():
    x = np.arange(10.0)
    assert loess(x, 1 + 2 * x)[1] == approx(1 + 2 * x)
    assert loess(x[:9], x[:9])[1].size == 0


def test_a_calibration_prints_its_inverse_line():
    assert str(Calibration(slope=0.5, intercept=1)) == "y_cal = 2.000 y − 2.00"
    assert str(Calibration(intercept=-3)) == "y_cal = y + 3.00"


def test_the_box_cox_search_reports_the_skewness_of_the_residuals():
    x, y = noisy(40).to_numpy().T
    expected = stats.skew(transformed_residuals(x, y, 0.5))
    assert search_gamma(x, y).skewness[25] == approx(expected)


@pytest.mark.parametrize("u_ref", [0, "1+3%"])
def test_demings_ratio_needs_a_constant_reference_uncertainty(u_ref):
    with pytest.raises(InputError, match="needs the ratio"):
        judge(noisy(30), regression="deming", u_ref=u_ref, u_sensors=1)


def test_a_ratio_is_warned_of_only_where_it_has_no_effect():
    frame = noisy(30)
    for regression, unused in (("ols", True), ("deming", False)):
        warnings = judge(frame, regression=regression, ratio=0.5).warnings
        assert any("no effect" in text for text in warnings) == unused
    with pytest.warns(ReuWarning, match="no effect"):
        calc_reu(frame.ref, frame.a, "pm25", "jrc", ratio=0.5)


def test_shifted_correlations_match_pandas_with_gaps():
    frame = noisy(60).reset_index(drop=True)
    frame.iloc[10:15, 0] = frame.iloc[30:33, 1] = np.nan
    expected = [frame.ref.corr(frame.a.shift(steps)) for steps in range(-3, 4)]
    assert shifted_correlations(*frame.to_numpy().T, 3) == approx(expected)


def test_held_out_r_squared_and_variance_of_a_linear_correction():
    x, y = noisy(50, 1.3, 5).to_numpy().T
    folds = np.arange(50).reshape(5, 10)
    errors = [x[out] - np.polyval(np.polyfit(np.delete(y, out), np.delete(x, out), 1), y[out]) for out in folds]
    variance = np.mean(np.square(errors))
    row = compare_corrections(x, y, np.full(50, np.nan), np.arange(50)).loc["linear"]
    assert (row.held_out_variance, row.held_out_r_squared) == approx((variance, 1 - variance / x.var()))


def test_the_true_reu_of_a_simulated_sensor():
    model = ErrorModel(intercept=1, slope=1.1, equation_sd=2, reference=ReferenceUncertainty(2), ratio=3)
    assert model.true_reu(20) == approx(50)  # 200·√(4 + 12 + 9)/20


# The equivalence test


def test_two_samplers_are_judged_on_all_high_and_low_days_up_to_and_including_the_limit():
    x = np.r_[np.linspace(10, 29, 9), np.arange(30, 40)]
    half = np.r_[np.full(9, 3), 3, 3, 1, 1, np.zeros(6)]  # u²_bs = 2·Σhalf²/n
    result = check(days(x + half, x + np.resize([0.5, -0.5], 19), other=x - half), ["ref", "other"])
    assert [(one.role, one.subset, one.n, one.u_bs, one.passed) for one in result.between_samplers] == [
        ("reference", "all", 19, approx(np.sqrt(202 / 19)), False),
        ("reference", "high", 10, 2, True),
        ("reference", "low", 9, approx(np.sqrt(18)), None),
    ]


@pytest.mark.parametrize("short", [0, 1])
def test_the_high_data_need_forty_pairs_and_a_site_ten(short):
    x = np.r_[np.linspace(10, 29.9, 10 - short), np.linspace(30, 70, 40 - short)]
    frame = days(x, x + np.resize([0.5, -0.5], len(x)), place=np.where(x < 30, "low", "up"))
    result = check(frame, site="place")
    measured = result["a"].measured
    assert measured["high"].n == 40 - short
    assert measured["site low"].n == 10 - short
    assert [measured[name].passed for name in ("high", "site low")] == [None if short else True] * 2
    assert result.suitability[0].found == 1 - short


def test_a_site_loses_its_outliers_and_one_without_pairs_is_still_listed():
    frame = noisy(100).assign(place=np.repeat(["A", "B", "C"], [45, 45, 10]))
    frame.iloc[5, 1] += 40
    frame.iloc[90:, 1] = np.nan
    measured = check(frame, site="place", remove_outliers=True)["a"].measured
    assert [measured[f"site {name}"].n for name in "ABC"] == [44, 45, 0]


def test_a_site_where_the_candidate_varies_but_does_not_follow_the_reference_fails():
    deaf = twins(np.linspace(48, 52, 10), slope=0, intercept=50)
    both = pd.concat([twins(np.linspace(10, 70, 20)), deaf])
    frame = days(both.ref.to_numpy(), both.a.to_numpy(), place=np.repeat(["A", "B"], [40, 20]))
    site = check(frame, site="place")["a"].measured["site B"]
    assert site.w < 25
    assert site.stuck is True
    assert site.passed is False
    assert site.verdict == "fail"


@pytest.mark.parametrize("intercept", [-5, 5])
def test_rivm_keeps_a_significant_intercept_in_w_and_in_its_verdict(intercept):
    frame = noisy(60, intercept=intercept)
    b, a = principal_axis(frame)
    w = 4 * np.sqrt(((frame.a - a - b * frame.ref) ** 2).sum() / 58 + (a + (b - 1) * 50) ** 2)
    whole = check(frame, procedure="rivm", u_ref=0)["a"].measured["all"]
    assert (whole.w, whole.level.reu) == approx((w, w))


@pytest.mark.parametrize(("share", "found"), [(0.99, []), (1.01, [19])])
def test_grubbs_rejects_from_its_critical_value(share, found):
    g = 3.001 * share  # the tables' two-sided 1 % point for 20 values
    rest = np.r_[np.resize([1.0, -1.0], 18), 0]
    last = g * np.sqrt(18 / 19 / (0.95**2 - g**2 / 20))  # G = 0.95·last/√(18/19 + last²/20)
    assert grubbs(np.r_[rest, last]).tolist() == found


@pytest.mark.parametrize("procedure", ["guide", "rivm"])
@pytest.mark.parametrize("kind", ["slope", "intercept", "full"])
def test_a_named_calibration_corrects_only_its_part(procedure, kind):
    frame = noisy(40, 1.3, 5)
    slope, intercept = principal_axis(frame)
    if (procedure, kind) == ("rivm", "slope"):
        dx, dy = np.linalg.svd(frame.to_numpy())[2][0]
        slope = dy / dx
    found = check(frame, procedure=procedure, calibration=kind)["a"].calibration
    expected = {"slope": (slope, 0), "intercept": (1, intercept), "full": (slope, intercept)}[kind]
    assert (found.slope, found.intercept) == approx(expected)


def test_owczarek_calibrates_a_passing_subset_only_when_told_and_never_one_too_small():
    frame = noisy(60, 1.05, sd=0.5).assign(place=np.repeat(["A", "B"], [50, 10]))
    assert check(frame, procedure="owczarek")["a"].calibration is None
    told = check(frame, procedure="owczarek", calibration="full", site="place")["a"]
    assert (told.calibration.slope, told.calibration.intercept) == approx(principal_axis(frame))
    calibrated = {comparison.subset for comparison in told.comparisons if comparison.calibration}
    assert "site A" in calibrated and "site B" not in calibrated


def test_the_equivalence_test_takes_another_period_with_a_warning(hourly):
    result = check(hourly, candidates="sensor", period="1h")
    assert result["sensor"].deciding[0].n == 480
    assert any("defined on daily means" in text for text in result.warnings)
