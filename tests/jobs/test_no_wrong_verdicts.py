"""Data that once got a wrong or a useless verdict. All are synthetic, so the right answer is known."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from reu_lib import calibrate, check_equivalence, evaluate
from reu_lib.methods.simulation import autoregressive, log_normal


def air(count, mean, sd, freq="D", start="2023-01-01", seed=0):
    """The true concentrations, and standard normal noise for three instruments."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, periods=count, freq=freq)
    x = pd.Series(log_normal(autoregressive(count, 0.9 if freq == "h" else 0.5, rng), mean, sd), times)
    return x, *rng.standard_normal((3, count))


def test_an_excellent_sensor_in_clean_air_is_within_the_objective_up_to_the_highest_checked_level():
    x, noise, *_ = air(2160, 28, 15, "h")
    result = evaluate(pd.DataFrame({"x": x, "a": x + 2 * noise}), "x", "a", "no2")
    sensor = result.to_dict()["sensors"][0]
    highest = sensor["highest_checked"]
    near = [((x >= 0.8 * level) & (x <= 1.2 * level)).sum() for level in np.arange(highest["level"], 200)]
    assert near[0] >= 10
    assert max(near[1:]) < 10
    assert highest["verdict"] == "pass"
    assert highest["reu"] == approx(400 / highest["level"], rel=0.1)
    assert highest["within_from"] == approx(400 / 25, abs=1.5)
    assert sensor["verdict"] == "inconclusive"
    assert sensor["directives"][0]["highest_checked"] == highest
    assert result.finding().startswith(
        f"Sensor a is within 25 % from {highest['within_from']:g} to {highest['level']:g} µg/m³"
    )
    assert "by extrapolation" in result.reasons()[0]


def test_a_sensor_that_reads_half_in_clean_air_is_above_the_objective_but_does_not_fail_the_directive():
    x, noise, *_ = air(2160, 3, 3, "h")
    result = evaluate(pd.DataFrame({"x": x, "a": x / 2 + 0.5 * noise}), "x", "a", "so2")
    assert result["a"].limit.highest_checked.reu == approx(100, abs=3)
    assert result["a"].verdict == "inconclusive"
    assert result.finding().startswith("Sensor a is above 25 % at")
    assert "fail" not in result.text()
    assert "too low" in result.reasons()[0]


def test_there_is_no_highest_checked_level_where_the_limit_value_can_be_checked_or_nothing_can():
    x, noise, *_ = air(365, 22, 10)
    frame = pd.DataFrame({"x": x, "a": x + noise})
    for rows in (frame, frame[:9], frame + 100):
        assert evaluate(rows, "x", "a", "pm25").to_dict()["sensors"][0]["highest_checked"] is None


def test_a_calibration_in_clean_air_has_a_highest_checked_level_too():
    x, noise, *_ = air(2160, 28, 15, "h")
    result = calibrate(pd.DataFrame({"x": x, "a": x / 2 + noise}), "x", "a", "no2")
    assert result.to_dict()["sensors"][0]["highest_checked"]["verdict"] == "pass"
    assert result.finding().startswith("After calibration, sensor a is within 25 %")


def test_growing_scatter_with_a_true_reu_of_60_percent_seldom_passes_50():
    levels = []
    for seed in range(40):
        x, noise, *_ = air(365, 10, 6.5, seed=seed)
        frame = pd.DataFrame({"x": x, "a": x * (1 + 0.3 * noise)})
        levels.append(evaluate(frame, "x", "a", "pm25")["a"].limit)
        if "scatter" in levels[-1].doubts:
            assert evaluate(frame, "x", "a", "pm25", residuals="auto")["a"].verdict != "pass"
    assert sum(level.meets_objective for level in levels) > 35
    assert sum("scatter" in level.doubts for level in levels) > 5
    assert sum(level.verdict == "pass" for level in levels) <= 2


def test_an_hourly_reference_uncertainty_is_not_taken_off_daily_means_in_full():
    truth, own, reference_error, _ = air(8760, 21, 11, "h")
    daily_error = 4.8 * np.random.default_rng(1).standard_normal(365).repeat(24)
    frame = pd.DataFrame({"x": truth + 3 * reference_error, "a": truth + daily_error + own})
    result = evaluate(frame, "x", "a", "pm25", u_ref=3, directive="2024/2881", criteria="cen")
    days = frame.resample("D").mean()
    by_hand = {level: evaluate(days, "x", "a", "pm25", u_ref=3 / 24**0.5, limit=level)["a"].limit for level in (25, 30)}
    content = result.to_dict()
    daily = content["sensors"][0]["directives"][0]
    assert daily["reu"] == approx(by_hand[25].reu)
    assert daily["reu"] == approx(200 * 4.8 / 25, rel=0.12)
    assert daily["verdict"] != "pass"
    assert daily["u_ref"]["absolute"] == approx(3 / 24**0.5)
    assert content["u_ref"]["absolute"] == 3
    assert next(row["value"] for row in content["criteria"] if row["metric"] == "reu") == approx(by_hand[30].reu)
    assert "the reference uncertainty is for hourly values" in " ".join(result.text().split())


def test_the_reference_uncertainty_of_running_means_and_of_a_methods_default():
    x, noise, *_ = air(2160, 70, 30, "h")
    frame = pd.DataFrame({"x": x, "a": x + 6 * noise})
    rows = evaluate(frame, "x", "a", "o3", u_ref=4).to_dict()["sensors"][0]["directives"]
    assert rows[0]["u_ref"]["absolute"] == approx(4 / 8**0.5)
    rows = evaluate(frame, "x", "a", "pm10", method="guide").to_dict()["sensors"][0]["directives"]
    assert rows[0]["u_ref"]["absolute"] == approx(0.67**0.5)  # which the Guide gives for daily means


@pytest.mark.parametrize(("days", "verdict"), [(90, "inconclusive"), (365, "fail")])
def test_an_annual_mean_fails_only_on_both_seasons(days, verdict):
    x, noise, *_ = air(days, 12, 6)
    rows = evaluate(pd.DataFrame({"x": x, "a": 1.5 * x + noise}), "x", "a", "pm25")["a"].directives
    assert next(row.level.verdict for row in rows if row.law.period == "year") == verdict


def test_a_class_says_when_the_observed_errors_allow_less():
    x, *noises = air(730, 11, 8)
    frame = pd.DataFrame(
        {"x": x} | {name: x * (1 + 0.4 * noises[0]) + 0.3 * noises[1] * i for i, name in enumerate("abc")}
    )
    result = evaluate(frame, "x", list("abc"), "pm25", limit=30, criteria="cen")
    overall = result.to_dict()["criteria"][-1]
    assert overall["value"] == 1
    assert overall["observed_class"] == 2
    assert "the formula gives class 1, but the observed errors allow only class 2" in " ".join(result.text().split())


@pytest.mark.parametrize(
    ("mean", "error", "own", "target_met"),
    [(5, 3, [True, False], True), (60, 10, [False, True], True), (20, 12, [False, False], False)],
)
def test_epas_error_is_met_by_rmse_or_nrmse_and_its_precision_by_sd_or_cv(mean, error, own, target_met):
    x, first, second, _ = air(120, mean, mean / 3)
    frame = pd.DataFrame({"x": x, "a": x + error * first, "b": x + error * second})
    result = evaluate(frame, "x", ["a", "b"], "pm25", criteria="epa")
    rows = {row["metric"]: row for row in result.to_dict()["criteria"]}
    for target, metrics in {"error": ("rmse", "nrmse"), "precision": ("sd", "cv")}.items():
        assert [rows[metric]["met"] for metric in metrics] == own
        assert [rows[metric]["target_met"] for metric in metrics] == [target_met] * 2
        assert (target in result.criteria[0].finding()) != target_met


def four_campaigns(winter_mean=32, gain=1.0):
    parts = []
    for number, season in enumerate(["winter 1", "summer 1", "winter 2", "summer 2"]):
        mean, sd = (winter_mean, 0.45 * winter_mean) if "winter" in season else (17, 6)
        x, *noises = air(60, mean, sd, start=pd.Timestamp("2023-01-01") + pd.DateOffset(months=6 * number), seed=number)
        columns = {"x": x + 0.82 * noises[0], "a": gain * x + noises[1], "b": gain * x + noises[2], "campaign": season}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def test_clean_summers_bar_no_pass_if_all_data_reach_the_limit_value():
    result = check_equivalence(four_campaigns(), "x", ["a", "b"], "pm10", campaign="campaign")
    summers = [comparison for comparison in result.deciding if "summer" in comparison.subset]
    assert all(comparison.extrapolated for comparison in summers)
    assert result.verdict == "pass"
    assert not any("extrapolated" in warning for warning in result.warnings)
    clean = check_equivalence(four_campaigns(winter_mean=15), "x", ["a", "b"], "pm10", campaign="campaign")
    assert {comparison.verdict for comparison in clean.deciding} <= {"inconclusive", None}


def test_a_pass_after_calibration_needs_a_suitable_data_set():
    frame = four_campaigns(winter_mean=36, gain=0.75)
    whole = check_equivalence(frame, "x", ["a", "b"], "pm10", campaign="campaign")
    assert whole.suitable
    assert whole["a"].needs_calibration
    assert whole.verdict == "pass"
    part = check_equivalence(frame, "x", "a", "pm10")
    content = part.to_dict()
    assert part.passed
    verdicts = [
        content,
        *content["candidates"],
        *content["directives"],
        *(c for c in content["comparisons"] if c["deciding"]),
    ]
    assert {entry["verdict"] for entry in verdicts} == {"inconclusive"}
    assert "calibrated" in part.deciding[0].doubts
    assert "new days" in part.next_steps()[0]


def network(first, last, low_at_a):
    """Three sites that are sampled every third day. Site A reads 28 % too low where `low_at_a` says so."""
    parts = []
    for seed, site in enumerate("ABC"):
        x, noise, *_ = air(len(pd.date_range(first, last, freq="3D")), 36, 16, "3D", first, seed)
        gain = np.where(low_at_a(x.index), 0.72, 1) if site == "A" else 1
        parts.append(pd.DataFrame({"x": x, "a": gain * x + 1.2 * noise, "station": site}))
    return pd.concat(parts)


def verify(frame):
    return check_equivalence(frame, "x", "a", "pm10", site="station", ongoing=True, network_size=12)


def test_a_repaired_site_is_judged_by_its_latest_year_everywhere():
    result = verify(network("2022-01-01", "2024-12-31", lambda days: days.year == 2022))
    content = result.to_dict()
    assert content["ongoing"]["action"] == []
    assert content["passed"] is True
    assert content["verdict"] == content["candidates"][0]["verdict"] != "fail"
    assert {row["year"] for row in content["comparisons"] if row["deciding"]} == {None, 2024}
    assert [row["subset"] for row in content["comparisons"] if row["verdict"] == "fail"] == ["site A, 2022"]


@pytest.mark.parametrize(
    ("first", "last", "years"),
    [("2023-07-01", "2024-06-30", 1), ("2023-07-15", "2024-07-14", 1), ("2021-04-01", "2024-03-31", 3)],
)
def test_twelve_months_that_are_no_calendar_year_are_judged_together(first, last, years):
    result = verify(network(first, last, lambda days: days.year > 0))
    assert len(result.site_years) == 3 * years
    assert result.too_short == []
    assert result.action == ["A"]
    assert result.site_years[years - 1].w == approx(56, abs=3)
    assert result.verdict == "fail"
    assert not result.passed


def test_a_verification_that_can_judge_no_site_is_not_passed():
    content = verify(network("2023-01-01", "2023-06-30", lambda days: days.year == 0)).to_dict()
    assert content["passed"] is False
    assert content["candidates"][0]["passed"] is False
    assert content["verdict"] == "inconclusive"


def test_a_users_own_objective_and_default_directive_hold_in_the_equivalence_test(tmp_path):
    x, noise, *_ = air(365, 35, 16)
    frame = pd.DataFrame({"x": x, "a": x + 4.6 * noise})  # W is about 20 %
    (strict := tmp_path / "strict.toml").write_text("[procedures.strict]\nobjective = 15\n")
    result = check_equivalence(frame, "x", "a", "pm10", "strict", rules=str(strict), directive="2024/2881")
    assert result.to_dict()["objective"] == 15
    assert result.to_dict()["limit"] == 45
    assert result.verdict == "fail"
    (later := tmp_path / "later.toml").write_text('default_directive = "2024/2881 (2030)"\n')
    by_file = check_equivalence(frame, "x", "a", "pm10", rules=str(later))
    by_option = check_equivalence(frame, "x", "a", "pm10", directive="2024/2881")
    assert by_file.to_dict() | {"provenance": None} == by_option.to_dict() | {"provenance": None}
    assert by_file.to_dict()["limit"] == 45


def test_a_bad_calendar_year_with_enough_pairs_is_not_diluted_by_the_months_before():
    x, noise, *_ = air(366, 36, 16, start="2023-04-01")
    frame = pd.DataFrame({"x": x, "a": x * np.where(x.index.year == 2024, 1.15, 1) + 1.2 * noise, "station": "A"})
    result = verify(frame)
    assert result.action == ["A"]
    assert result.deciding[1].w == approx(30, abs=2)


def test_noise_that_tilts_the_line_of_a_clean_site_gives_no_fail():
    x, noise, *_ = air(60, 5, 1.2)
    frame = pd.concat([four_campaigns()[["x", "a", "campaign"]], pd.DataFrame({"x": x, "a": x + 3 * noise})])
    result = check_equivalence(
        frame.fillna("clean").reset_index(drop=True), "x", "a", "pm10", campaign="campaign", calibration="none"
    )
    clean = result["a"].measured["campaign clean"]
    assert clean.low > 25
    assert clean.verdict == result.verdict == "inconclusive"
    assert "too high" not in result.text()
    assert "more pairs" not in result.text()


def test_a_clean_site_that_reads_far_too_low_is_named():
    x, noise, *_ = air(60, 7, 2)
    frame = pd.concat([four_campaigns()[["x", "a", "campaign"]], pd.DataFrame({"x": x, "a": 0.6 * x + 0.2 * noise})])
    result = check_equivalence(frame.fillna("clean").reset_index(drop=True), "x", "a", "pm10", campaign="campaign")
    assert re.match(r"For campaign clean, the readings are about [34]\d % too low", result.reasons()[0])
