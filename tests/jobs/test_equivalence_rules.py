"""Where each rule of the equivalence test starts to apply."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx


def principal_axis(frame):
    dx, dy = np.linalg.eigh(np.cov(frame.ref, frame.a))[1][:, 1]
    return dy / dx, frame.a.mean() - dy / dx * frame.ref.mean()


def test_two_samplers_are_judged_on_all_high_and_low_days_up_to_and_including_the_limit(days, check):
    x = np.r_[np.linspace(10, 29, 9), np.arange(30, 40)]
    half = np.r_[np.full(9, 3), 3, 3, 1, 1, np.zeros(6)]  # u²_bs = 2·Σhalf²/n
    result = check(days(x + half, x + np.resize([0.5, -0.5], 19), other=x - half), ["ref", "other"])
    assert [(one.role, one.subset, one.n, one.u_bs, one.passed) for one in result.between_samplers] == [
        ("reference", "all", 19, approx(np.sqrt(202 / 19)), False),
        ("reference", "high", 10, 2, True),
        ("reference", "low", 9, approx(np.sqrt(18)), None),
    ]


@pytest.mark.parametrize("short", [0, 1])
def test_the_high_data_need_forty_pairs_and_a_site_ten(short, days, check):
    x = np.r_[np.linspace(10, 29.9, 10 - short), np.linspace(30, 70, 40 - short)]
    frame = days(x, x + np.resize([0.5, -0.5], len(x)), place=np.where(x < 30, "low", "up"))
    result = check(frame, site="place")
    measured = result["a"].measured
    assert measured["high"].n == 40 - short
    assert measured["site low"].n == 10 - short
    assert [measured[name].passed for name in ("high", "site low")] == [None if short else True] * 2
    assert result.suitability[0].found == 1 - short


def test_a_site_loses_its_outliers_and_one_without_pairs_is_still_listed(noisy, check):
    frame = noisy(100).assign(place=np.repeat(["A", "B", "C"], [45, 45, 10]))
    frame.iloc[5, 1] += 40
    frame.iloc[90:, 1] = np.nan
    measured = check(frame, site="place", remove_outliers=True)["a"].measured
    assert [measured[f"site {name}"].n for name in "ABC"] == [44, 45, 0]


def test_a_site_where_the_candidate_varies_but_does_not_follow_the_reference_fails(days, twins, check):
    deaf = twins(np.linspace(48, 52, 10), slope=0, intercept=50)
    both = pd.concat([twins(np.linspace(10, 70, 20)), deaf])
    frame = days(both.ref.to_numpy(), both.a.to_numpy(), place=np.repeat(["A", "B"], [40, 20]))
    site = check(frame, site="place")["a"].measured["site B"]
    assert site.w < 25
    assert site.stuck is True
    assert site.passed is False
    assert site.verdict == "fail"


@pytest.mark.parametrize("intercept", [-5, 5])
def test_rivm_keeps_a_significant_intercept_in_w_and_in_its_verdict(intercept, noisy, check):
    frame = noisy(60, intercept=intercept)
    b, a = principal_axis(frame)
    w = 4 * np.sqrt(((frame.a - a - b * frame.ref) ** 2).sum() / 58 + (a + (b - 1) * 50) ** 2)
    whole = check(frame, procedure="rivm", u_ref=0)["a"].measured["all"]
    assert whole.w == approx(w)
    assert whole.level.reu == approx(w)


@pytest.mark.parametrize("procedure", ["guide", "rivm"])
@pytest.mark.parametrize("kind", ["slope", "intercept", "full"])
def test_a_named_calibration_corrects_only_its_part(procedure, kind, noisy, check):
    frame = noisy(40, 1.3, 5)
    slope, intercept = principal_axis(frame)
    if (procedure, kind) == ("rivm", "slope"):
        dx, dy = np.linalg.svd(frame.to_numpy())[2][0]
        slope = dy / dx
    found = check(frame, procedure=procedure, calibration=kind)["a"].calibration
    expected = {"slope": (slope, 0), "intercept": (1, intercept), "full": (slope, intercept)}[kind]
    assert (found.slope, found.intercept) == approx(expected)


def test_owczarek_calibrates_a_passing_subset_only_when_told_and_never_one_too_small(noisy, check):
    frame = noisy(60, 1.05, sd=0.5).assign(place=np.repeat(["A", "B"], [50, 10]))
    assert check(frame, procedure="owczarek")["a"].calibration is None
    told = check(frame, procedure="owczarek", calibration="full", site="place")["a"]
    assert (told.calibration.slope, told.calibration.intercept) == approx(principal_axis(frame))
    calibrated = {comparison.subset for comparison in told.comparisons if comparison.calibration}
    assert "site A" in calibrated
    assert "site B" not in calibrated


def test_the_equivalence_test_takes_another_period_with_a_warning(hourly, check):
    result = check(hourly, candidates="sensor", period="1h")
    assert result["sensor"].deciding[0].n == 480
    assert any("defined on daily means" in text for text in result.warnings)
