import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from reu_lib import InputError, check_equivalence
from reu_lib.methods import preparation
from reu_lib.methods.calibration import grubbs_limit
from reu_lib.methods.correction import compare_corrections, fit_correction, held_out
from reu_lib.methods.samplers import between_sampler, sampler_anova


def daily(slope=1.0, intercept=0.0, noise=1.5, days=200):
    """The noise is made uncorrelated with the reference, so that the true line is the least-squares one."""
    rng = np.random.default_rng(0)
    x, e = rng.gamma(4, 9, days), rng.normal(0, noise, days)
    e -= np.polyval(np.polyfit(x, e, 1), x)
    return pd.DataFrame({"rm": x, "cm": intercept + slope * x + e}, pd.date_range("2024-01-01", periods=days))


def check(frame, **options):
    return check_equivalence(frame, **{"reference": ["rm"], "candidates": ["cm"], "pollutant": "pm10"} | options)


def find(result, subset="all", calibrated=False):
    return next(c for c in result.comparisons if c.subset == subset and bool(c.calibration) == calibrated)


@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (0.8, 0), (1, -8), (1.3, 5)])
def test_only_what_is_significant_is_calibrated(slope, intercept):
    result = check(daily(slope, intercept))
    calibration = result["cm"].calibration
    assert result.passed
    assert result["cm"].needs_calibration == ((slope, intercept) != (1, 0)) == (calibration is not None)
    if calibration:
        assert (calibration.slope == 1) == (slope == 1)
        assert (calibration.intercept == 0) == (intercept == 0)
        assert calibration([intercept + slope * 40]) == approx([40], abs=0.3)


def test_budget_after_a_full_calibration_by_hand():
    frame = daily(1.3, 5)
    x, y, n = frame.rm.to_numpy(), frame.cm.to_numpy(), len(frame)

    def fit(y):
        dx, dy = np.linalg.eigh(np.cov(x, y))[1][:, 1]
        return dy / dx, y.mean() - dy / dx * x.mean()

    b, a = fit(y)
    d, c = fit((y - a) / b)
    u2_b = stats.linregress(x, y).stderr ** 2
    terms = {
        "A": (((y - a) / b - c - d * x) ** 2).sum() / (n - 2),
        "B": (c + (d - 1) * 50) ** 2,
        "C": u2_b * (2500 + (x**2).mean()),
        "D": -0.67,
        "E": 0.2,
    }
    after = find(check(frame, correction_variance=0.2, coverage_factor="t"), calibrated=True)
    assert after.budget.terms == approx(terms)
    assert after.w == approx(2 * stats.t.ppf(0.975, n - 2) * np.sqrt(sum(terms.values())))
    assert str(after.calibration) == f"y_cal = {1 / b:.3f} y − {a / b:.2f}"
    assert after.low < after.w < after.high


def test_rivm_refits_through_the_origin_and_gives_every_site_that_calibration():
    frame = daily(0.8, 0.1).assign(place=["a", "b"] * 100)
    result = check(frame, procedure="rivm", site="place")
    dx, dy = np.linalg.svd(frame[["rm", "cm"]], full_matrices=False)[2][0]
    assert result["cm"].calibration.slope == approx(dy / dx)
    assert {c.calibration for c in result["cm"].deciding} == {result["cm"].calibration}
    assert find(result, "high").n == (frame.rm >= 25).sum()


def test_owczarek_calibrates_only_a_failing_subset_with_its_own_line():
    frame = daily().assign(part=["a"] * 160 + ["b"] * 40)
    frame.loc[frame.part == "b", "cm"] += 8
    result = check(frame, procedure="owczarek", campaign="part")
    (after,) = [c for c in result.comparisons if c.calibration]
    assert after.subset == "campaign b"
    assert after.calibration.slope == 1
    assert after.passed is True
    assert after.calibration.intercept == approx(8, abs=1)
    assert len({c.calibration for c in check(frame, campaign="part")["cm"].deciding}) == 1


def test_small_subsets_are_reported_and_unlabelled_days_stay_in_all():
    frame = daily(days=60).assign(place=["big"] * 55 + ["tiny"] * 2 + [None] * 3)
    result = check(frame, site="place")
    assert find(result, "site tiny").passed is None
    assert find(result, "site tiny").note == "too few pairs (needs 10)"
    assert find(result, "high").passed is None
    assert find(result).n == 60
    assert result.passed is True
    assert result.suitable is False


def test_a_failure_names_its_cause():
    noisy, low = check(daily(noise=9))["cm"], check(daily(0.7), calibration="none")["cm"]
    assert noisy.worst.budget.largest == "A"
    assert "too noisy" in noisy.explain()
    assert low.worst.budget.largest == "B"
    assert "about 30 % too low" in low.explain()


def test_two_references_are_averaged_and_their_uncertainty_halved():
    frame = daily()
    frame = frame.assign(rm1=frame.rm + 1, rm2=frame.rm - 1)
    frame.iloc[0, -1] = np.nan
    result = check(frame, reference=["rm1", "rm2"])
    assert result.u_ref.absolute**2 == approx(1)
    assert result["cm"].x[:2] == approx([frame.rm.iloc[0] + 1, frame.rm.iloc[1]])
    assert check(frame, reference=["rm1", "rm2"], u_ref="u_bs").u_ref.absolute ** 2 == approx(2)


def test_candidates_that_disagree_fail_though_each_is_close_enough():
    frame = daily(noise=1).assign(place=list("abcd") * 50)
    frame = frame.assign(up=frame.cm + 2, down=frame.cm - 2)
    guide, rivm = (check(frame, candidates=["up", "down"], site="place", procedure=name) for name in ("guide", "rivm"))
    assert [check.u_bs for check in guide.between_samplers] == approx([np.sqrt(8)] * 3)
    assert all(candidate.passed for candidate in guide.candidates)
    assert guide.passed is False
    assert guide.verdict == "fail"
    assert guide.suitable is True
    assert rivm.passed is True


def test_outliers_are_listed_and_removed_only_when_asked_and_within_the_cap():
    frame = daily()
    frame.iloc[10:17, 1] += 30
    listed, removed = check(frame), check(frame, remove_outliers=True)
    assert sorted(outlier.position for outlier in listed["cm"].outliers) == list(range(10, 17))
    assert find(listed).n == 200
    assert find(removed).n == 195
    assert find(check(frame, procedure="owczarek")).n == 195
    assert "at most 2.5 %" in removed.warnings[0]


def test_grubbs_limits_match_the_published_table():
    assert [grubbs_limit(n, 0.05) for n in (10, 20, 100)] == approx([2.290, 2.709, 3.384], abs=0.002)


def test_each_procedure_makes_its_own_daily_means(hourly):
    hourly = hourly.rename(columns={"ref": "rm", "sensor": "cm"})
    for day, hours in enumerate((12, 13, 17, 18)):
        hourly.iloc[24 * day + hours : 24 * day + 24, 1] = np.nan
    hourly.iloc[-2:, 1] = [-5, -5.1]
    guide, rivm = check(hourly), check(hourly, procedure="rivm")
    assert find(guide).n == 17
    assert find(rivm).n == 19
    assert (guide["cm"].y[-1], rivm["cm"].y[-1]) == approx((hourly.cm[-24:].mean(), hourly.cm[-24:-1].mean()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pollutant": "no2"}, "defined for"),
        ({"procedure": "rvm"}, "Did you mean 'rivm'"),
        ({"u_ref": "u_bs"}, "two reference"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        check(daily(), **options)


def test_preparation_steps():
    assert preparation.to_ambient(50, 20, 1013) == approx(50)
    assert preparation.to_ambient(50, -10, 1013) == approx(50 * 293 / 263)
    assert preparation.correction_variance(0.6, 25, 100) == approx(0.09)
    assert between_sampler([[1, 3, np.nan], [5, np.nan, np.nan], [1, 2, 3]]) == approx((np.sqrt(4 / 3), 2))


def test_anova_finds_planted_filter_effects_and_no_others():
    rng, effects = np.random.default_rng(0), np.array([0.04, 0.06, -0.02, -0.08])
    kinds = (np.arange(24)[:, None] + np.arange(8) // 2) % 4
    readings = pd.DataFrame(rng.uniform(10, 40, (24, 1)) * (1 + effects[kinds] + rng.normal(0, 0.02, (24, 8))))
    table, found = sampler_anova(readings, pd.DataFrame(kinds))
    assert table.p["filter"] < 1e-20 < 0.01 < table.p["sampler"]
    assert list(found[found.factor == "filter"].effect) == approx(100 * effects, abs=0.8)
    with pytest.raises(InputError, match="cannot be told apart"):
        sampler_anova(readings, pd.DataFrame(np.tile(kinds[0], (24, 1))))


def test_correction_is_recovered_and_held_out_days_do_not_leak():
    rng, days = np.random.default_rng(0), np.arange(100)
    y, t = rng.uniform(5, 200, 100), rng.uniform(-10, 25, 100)
    x = 14 + 0.5 * y - 0.0002 * y**2 + 0.3 * t
    form = "quadratic with temperature"
    assert fit_correction(form, x, y, t).coefficients == approx((14, 0.5, -0.0002, 0.3))
    drifted = x + 10 * (days >= 80)
    assert held_out(form, drifted, y, t, days)[80:] == approx(x[80:])
    table = compare_corrections(drifted, y, t, days)
    assert (table.held_out_variance > table.variance).all()
    assert table.r_squared["linear"] == approx(stats.pearsonr(drifted, y).statistic ** 2)
    assert list(compare_corrections(x, y, t * np.nan, days).index) == ["linear", "quadratic"]


def test_one_site_that_exceeds_fails_the_candidate_and_one_in_doubt_holds_back_the_pass():
    frame = daily().assign(place=(["a"] * 9 + ["b"]) * 20)
    outcomes = []
    for shift in (0, 5.6, 9):
        result = check(frame.assign(cm=frame.cm + shift * (frame.place == "b")), site="place", calibration="none")
        assert find(result).verdict == "pass"
        outcomes.append((result["cm"].passed, result.verdict))
    assert outcomes == [(True, "pass"), (True, "inconclusive"), (False, "fail")]


@pytest.mark.parametrize("procedure", ["guide", "rivm", "owczarek"])
def test_w_has_the_interval_that_its_scatter_implies(procedure):
    """Without bias W is an sd, whose relative standard error is 1/√(2n)."""
    result = check(daily(0.8, noise=0.8), procedure=procedure, u_ref=0, correction_variance=0.01, calibration="slope")
    for comparison in result.comparisons:
        assert comparison.level.reu == approx(comparison.w)
    after = find(result, calibrated=True)
    assert after.low < after.w < after.high
    assert (after.high - after.low) / after.w == approx(2 * 1.96 / np.sqrt(400), rel=0.3)


def test_own_limit_objective_and_relative_reference_uncertainty():
    result = check(daily(1, 3), limit=40, objective=15, u_ref="2%", calibration="none")
    comparison = find(result)
    assert comparison.budget.reference == approx(-(0.8**2))
    assert comparison.w == approx(5 * np.sqrt(comparison.budget.scatter - 0.64 + comparison.line.bias(40) ** 2))
    assert comparison.passed is False
    assert comparison.level.level == 40
    assert comparison.level.objective == 15


@pytest.mark.parametrize(("high", "met"), [(39, False), (40, True)])
def test_a_fifth_of_the_results_must_be_high(high, met):
    x = np.r_[np.linspace(5, 28, 200 - high), np.linspace(28.1, 70, high)]
    criterion = check(pd.DataFrame({"rm": x, "cm": x + np.tile([-1, 1], 100)})).suitability[1]
    assert criterion.found == approx(high / 2)
    assert criterion.met == met


def test_the_reference_cannot_cancel_the_bias():
    result = check(daily(1, 7), u_ref=7, calibration="none")
    assert find(result).w == approx(4 * abs(find(result).line.bias(50)))
    assert result.passed is False
    assert "clamped" in find(result).doubts


def test_the_band_holds_99_percent():
    assert len(check(daily(days=20000).reset_index(drop=True), procedure="rivm")["cm"].outliers) == approx(200, abs=45)


@pytest.mark.parametrize("ongoing", [False, True])
def test_the_result_can_be_pickled_before_the_other_directives_are_judged(hourly, ongoing):
    result = check_equivalence(hourly, "ref", "sensor", "pm10", ongoing=ongoing)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_result_knows_which_candidates_it_holds(hourly):
    result = check_equivalence(hourly, "ref", "sensor", "pm10")
    assert "sensor" in result
    assert "ref" not in result
