"""The 2030 rules, running means, EN 16450, and the criteria of CEN/TS 17660 and US EPA."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError
from reu_lib.common.rules import Rules, find_pollutant
from reu_lib.methods.simulation import autoregressive, log_normal


def air(periods, mean, sd, freq="D", start="2024-01-01", seed=0, rho=0.5):
    x = log_normal(autoregressive(periods, rho, np.random.default_rng(seed)), mean, sd)
    return pd.DataFrame({"x": x}, pd.date_range(start, periods=periods, freq=freq, name="time"))


def noise(frame, sd, seed=1):
    return np.random.default_rng(seed).normal(0, sd, len(frame))


def row(result, period):
    return [one for one in result.to_dict()["sensors"][0]["directives"] if one["period"] == period][-1]


def entries(result):
    return {(entry["sensor"], entry["metric"]): entry for entry in result.to_dict()["criteria"]}


# Directive 2024/2881


@pytest.mark.parametrize(
    ("days", "gain", "sd", "verdict"),
    [(365, 1, 0.5, "pass"), (120, 1, 0.5, "inconclusive"), (365, 1, 4, "inconclusive"), (365, 1.4, 0.5, "fail")],
)
def test_annual_means_lie_between_the_bias_and_the_daily_formula(days, gain, sd, verdict):
    frame = air(days, 10, 4)
    frame["y"] = gain * frame.x + noise(frame, sd)
    year = row(reu_lib.evaluate(frame, "x", "y", "pm25"), "year")
    slope, intercept = np.polyfit(frame.x, frame.y, 1)
    bias, scatter = intercept + 10 * (slope - 1), np.var(frame.y - slope * frame.x, ddof=2)
    assert (year["bias_alone"], year["reu"]) == approx((20 * abs(bias), 20 * np.sqrt(scatter + bias**2)))
    assert year["level"] == 10
    assert year["objective"] == 40
    assert year["verdict"] == verdict
    assert ("seasons" in year["doubts"]) == (days < 365)
    assert year["coverage"] == {"percent": approx(100 * days / 366), "needed": 13, "year": 2024, "met": True}


def test_the_2030_objectives():
    rules = Rules(directive="2024/2881")
    (benzene,) = rules.limits(find_pollutant("benzene"), annual=True)
    assert benzene.value == 3.4
    assert benzene.objectives == approx({"fixed": 25, "indicative": 120 / 3.4})
    estimation = {key: rules.limit(find_pollutant(key)).objectives["estimation"] for key in ("pm10", "no2", "o3", "co")}
    assert estimation == {"pm10": 85, "no2": 80, "o3": 55, "co": 85}


def test_every_job_says_its_directive_and_can_take_the_new_one():
    frame = air(200, 40, 15)
    frame["y"] = frame.x + noise(frame, 2)
    for job in (reu_lib.evaluate, reu_lib.check_equivalence, reu_lib.calibrate):
        old, new = (
            " ".join(job(frame, "x", "y", "pm10", directive=name).text(details=True).split()) for name in (None, "2024")
        )
        assert "under Directive 2008/50/EC. That directive was repealed" in old
        assert "under Directive 2024/2881 (2030)" in new
        assert "45 µg/m³" in new
        assert "the values are from secondary sources" in new
    (beside,) = reu_lib.check_equivalence(frame, "x", "y", "pm10").to_dict()["directives"]
    assert beside["limit"] == 45
    assert beside["objective"] == approx(1130 / 45)
    assert beside["w"] == reu_lib.check_equivalence(frame, "x", "y", "pm10", limit=45).comparisons[0].w


def ozone(days, seed=0):
    frame = air(24 * days, 1, 0.05, "h", seed=seed)
    frame["x"] *= 40 + 100 * np.exp(-(((frame.index.hour - 15.5) / 5) ** 2))
    return frame.assign(y=frame.x + noise(frame, 5, seed + 1))


def test_eight_hour_rows_use_running_means_and_the_option_keeps_blocks():
    frame = ozone(60).drop(pd.date_range("2024-01-05", periods=3, freq="h"))
    running = frame.asfreq("h").rolling(8, min_periods=6).mean().dropna()
    assert frame.x.resample("8h").mean().max() < 120 < running.x.max()
    found = row(reu_lib.evaluate(frame, "x", "y", "o3"), "8h")
    assert found["n"] == len(running)
    assert found["extrapolated"] is False
    assert found["running"] is True
    assert found["verdict"] == "pass"
    assert found["reu"] == approx(reu_lib.evaluate(running, "x", "y", "o3").sensors[0].limit.reu)
    blocks = row(reu_lib.evaluate(frame, "x", "y", "o3", period="8h"), "8h")
    assert blocks["n"] == 179
    assert blocks["extrapolated"] is True
    assert blocks["running"] is False


def test_overlapping_means_do_not_count_as_separate_evidence():
    frame = ozone(30)
    frame.loc["2024-01-04":] *= 0.6  # three afternoons reach the limit value
    found = row(reu_lib.evaluate(frame, "x", "y", "o3"), "8h")
    assert found["near"] >= 10
    assert "thin" in found["doubts"]
    assert found["verdict"] == "inconclusive"


def test_intervals_of_running_means_cover_the_truth():
    rows = [row(reu_lib.evaluate(ozone(30, 2 * seed), "x", "y", "o3"), "8h") for seed in range(60)]
    truth = 200 * 5 / np.sqrt(8) / 120
    assert sum(found["low"] <= truth <= found["high"] for found in rows) >= 53


# EN 16450


def test_en_16450_tolerates_small_errors_and_has_its_own_defaults():
    frame = air(400, 18, 8)
    frame["y"] = 0.6 + 1.015 * frame.x + noise(frame, 0.3)
    guide, en = (reu_lib.check_equivalence(frame, "x", "y", "pm10", name) for name in ("guide", "en16450"))
    assert guide["y"].calibration is not None
    assert en["y"].calibration is None
    assert (guide.u_ref.absolute**2, en.u_ref.absolute) == approx((0.67, 0.67))
    assert 32 <= (frame.x > 28).sum() < 80
    assert guide.suitability[1].met is False
    assert en.suitability[1].met is True


def test_en_16450_gives_two_candidates_one_calibration():
    frame = air(200, 35, 14)
    frame = frame.assign(a=0.84 * frame.x + noise(frame, 0.3), b=0.9 * frame.x + noise(frame, 0.3, 2))
    result = reu_lib.check_equivalence(frame, "x", ["a", "b"], "pm10", "en16450")
    assert result["a"].calibration == result["b"].calibration
    assert result["a"].calibration.slope == approx(0.87, abs=0.005)
    assert result["b"].needs_calibration is True


@pytest.mark.parametrize(("w", "size", "sites"), [(12, 12, 2), (24, 12, 3), (24, 60, 5), (24, 4, 2), (26, 12, None)])
def test_the_examples_of_ongoing_verification(reu_json, tmp_path, w, size, sites):
    frame = air(100, 35, 14)
    frame.assign(y=(1 + w / 200) * frame.x).to_csv(tmp_path / "t.csv")
    options = ("--reference", "x", "--candidate", "y", "--pollutant", "pm10", "--ongoing", "--network-size", size)
    result = reu_json("equivalence", tmp_path / "t.csv", *options)
    assert result["ongoing"]["w"] == approx(w)
    assert result["ongoing"]["sites_next_year"] == sites
    assert result["procedure"] == "en16450"
    assert not any(c["calibrated"] for c in result["comparisons"])


def test_ongoing_verification_judges_each_site_in_each_of_the_last_three_years():
    days = air(4 * 365, 35, 14, start="2021-01-01")
    late = days.index.year == 2024
    gains = {"good": 1, "drifted": 1 + 0.2 * late, "repaired": 1.2 - 0.2 * late}
    parts = [days.assign(site=site, y=gain * days.x + noise(days, 1)) for site, gain in gains.items()]
    frame = pd.concat([*parts, days[-79:].assign(site="new", y=2 * days.x)])
    result = reu_lib.check_equivalence(frame, "x", "y", "pm10", site="site", ongoing=True, network_size=30)
    passed = {(c["site"], c["year"]): c["passed"] for c in result.to_dict()["comparisons"][1:]}
    assert {key for key, ok in passed.items() if ok is False} == {
        ("drifted", 2024),
        ("repaired", 2022),
        ("repaired", 2023),
    }
    assert len(passed) == 10
    assert result.action == ["drifted"]
    assert result.too_short == ["site new, 2024"]
    assert "before 2022" in result.warnings[0]
    for options in (
        {"network_size": 5},
        {"ongoing": True, "calibration": "full"},
        {"ongoing": True, "network_size": 2},
    ):
        with pytest.raises(InputError):
            reu_lib.check_equivalence(frame, "x", "y", "pm10", site="site", **options)


# CEN/TS 17660 and US EPA


def three_units(gain=1.0):
    frame = air(24 * 90, 40, 20, "h", rho=0.98)
    frame["humidity"] = np.tile(np.linspace(30, 95, 24), 90)
    for seed, name in enumerate("abc"):
        frame[name] = gain * frame.x + noise(frame, 1, seed)
    return frame


def test_a_class_is_the_worst_of_its_criteria_and_is_provisional_while_one_is_missing(tmp_path):
    frame = three_units()
    frame.humidity.to_csv(weather := tmp_path / "weather.csv")

    def classed(table, names="abc", **options):
        found = entries(reu_lib.evaluate(table, "x", list(names), "pm25", criteria="cen", **options))[None, "class"]
        return found["value"], found["limited_by"], found["provisional"]

    assert classed(frame, weather_file=weather) == (1, [], False)
    assert classed(frame) == classed(frame, "ab", weather_file=weather) == (1, [], True)
    damp = frame.assign(c=frame.c * np.where(frame.humidity >= 85, 1.6, 1))
    assert classed(damp, weather_file=weather) == (2, ["humidity_factor"], False)
    assert classed(frame[frame.index.hour > 2], weather_file=weather) == (
        2,
        ["slope", "intercept", "capture", "reu", "between_sensors"],
        True,
    )
    assert classed(frame.assign(c=frame.c[:400]), weather_file=weather)[:2] == (3, ["capture"])
    assert classed(frame, weather_file=weather, completeness=10) == (1, [], True)
    assert classed(frame.assign(c=3.0))[0] is classed(three_units(2.4))[0] is None


@pytest.mark.parametrize(("share", "grade"), [(0.9, 1), (0.2, 2), (0, 2)])
def test_the_coarse_test_finds_pm25_beside_pm10(reu_json, tmp_path, share, grade):
    fine, coarse = air(120, 25, 10).x, air(120, 12, 6, seed=5).x
    frame = pd.DataFrame(
        {"ref_PM10": fine + coarse, "ref_PM2.5": fine, "s_pm10": fine + share * coarse, "s_pm25": fine}
    )
    frame.to_csv(tmp_path / "t.csv")
    options = ("--reference", "ref_PM10", "--sensor", "s_pm10", "--pollutant", "pm10", "--criteria", "cen")
    by_file = {entry["metric"]: entry for entry in reu_json("evaluate", tmp_path / "t.csv", *options)["criteria"]}
    renamed = frame.set_axis(["x", "fine x", "y", "fine y"], axis=1)
    by_name = entries(reu_lib.evaluate(renamed, "x", "y", "pm10", criteria="cen", fine=["fine x", "fine y"]))
    for found in (by_file["coarse_slope"], by_name["y", "coarse_slope"]):
        assert found["value"] == approx(share)
        assert found["class"] == grade
    absent = entries(reu_lib.evaluate(renamed, "x", "y", "pm10", criteria="cen"))["y", "coarse_slope"]
    assert absent["met"] is None
    assert absent["note"] == "needs the PM2.5 of the same instruments"


@pytest.mark.parametrize(("gas", "per_unit", "offset", "met"), [("no2", 1.913, 4.9, True), ("co", 1.165, 0.06, False)])
def test_epas_targets_are_in_epas_units(gas, per_unit, offset, met):
    frame = air(500, 8, 3, "h")
    found = entries(reu_lib.evaluate(frame.assign(y=frame.x + offset * per_unit), "x", "y", gas, criteria="epa"))
    assert (found["y", "intercept"]["value"], found[None, "rmse"]["value"]) == approx((offset, offset))
    assert found["y", "intercept"]["met"] == met
    assert found[None, "sd"]["met"] is None
    assert (None, "nrmse") not in found
    assert "two units" in found[None, "sd"]["note"]


def test_criteria_that_the_data_cannot_test_say_what_is_missing():
    frame = air(100, 8, 3).assign(y=lambda table: table.x + noise(table, 1))
    for gas, words in (("no2", "apply to 1h means"), ("benzene", "no criteria for benzene")):
        result = reu_lib.evaluate(frame, "x", "y", gas, criteria="epa")
        assert all(entry["met"] is None and words in entry["note"] for entry in result.to_dict()["criteria"])


def test_a_rule_file_with_field_criteria_keeps_its_meaning(tmp_path):
    (rules := tmp_path / "rules.toml").write_text(
        "format = 1\n[field_criteria]\nslope = [[0.99, 1.01], [0.5, 2], [0.4, 3]]\npollutants.pm25.intercept = [1, 2,"
        " 3]"
    )
    found = entries(reu_lib.evaluate(three_units(1.05), "x", "a", "pm25", criteria="cen", rules=rules))
    assert found["a", "slope"]["class"] == 2
    assert found["a", "intercept"]["bounds"] == [1, 2, 3]
    assert found["a", "slope"]["basis"] == "own"


@pytest.mark.parametrize(
    "text",
    [
        "[ongoing]\nsites = [2, 3]",
        '[ongoing]\nw_up_to = ["10"]',
        "[criteria.cen]\ndamp = [85]",
        '[criteria.epa.pollutants.no2]\nunit = "ppm"',
    ],
)
def test_faulty_tables_in_a_rule_file_are_refused(tmp_path, text):
    (rules := tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=r"rules\.toml"):
        Rules(rules)


def test_a_directive_that_judges_another_period_says_so():
    frame = air(200, 4, 1.5).assign(y=lambda table: 1.25 * table.x + noise(table, 0.05))
    assert (
        "On its annual means, sensor y fails"
        in reu_lib.evaluate(frame, "x", "y", "benzene", directive="2024").finding()
    )
    assert "which these data do not give" in reu_lib.evaluate(30 * frame, "x", "y", "o3").legal_note()


def test_ongoing_verification_sets_no_sites_from_a_few_pairs_and_names_samplers_that_disagree():
    frame = air(100, 35, 14).assign(y=lambda table: table.x + noise(table, 1))
    assert reu_lib.check_equivalence(frame[:20], "x", "y", "pm10", ongoing=True).sites_next_year is None
    frame["second"] = frame.x + noise(frame, 6, 2)
    result = reu_lib.check_equivalence(frame, ["x", "second"], "y", "pm10", ongoing=True)
    assert "inconclusive" in result.finding()
    assert "reference instruments differ" in result.reasons()[0]


# Public measurements. The expected figures are from EPA's sensortoolkit, the EC Guide, and a separate computation.


def test_beverwijk(real):
    real("hollandse_luchten_2023")
    result = reu_lib.evaluate(reu_lib.load("hollandse-luchten", weather_file="KNMI_240.csv"), criteria=["cen", "epa"])
    found = entries(result)
    assert [found[None, metric]["value"] for metric in ("rmse", "sd")] == approx([4.292545, 1.806909], abs=1e-6)
    assert [found[None, metric]["value"] for metric in ("nrmse", "cv")] == approx([64.774, 22.418], abs=1e-3)
    factors = [found[name, "humidity_factor"]["value"] for name in result.data.sensors]
    assert factors == approx([2.185, 2.216, 1.818], abs=5e-4)
    assert result["OZK_1845"].directives[-1].level.reu == approx(57.6, abs=0.05)
    own = entries(reu_lib.evaluate(reu_lib.load("hollandse-luchten"), criteria="cen"))["HLL_545", "humidity_factor"]
    assert own["value"] is None
    assert "independent" in own["note"]


def test_the_words_and_the_rounded_values_agree_with_the_classes(real):
    real("hollandse_luchten_2023")
    data = reu_lib.load("hollandse-luchten", start="2023-03-01", weather_file="KNMI_240.csv")
    cen, epa = reu_lib.evaluate(data, criteria=["cen", "epa"]).criteria
    assert "Slope (of HLL_545) and REU (of HLL_545 and HLL_549)." in cen.finding()
    r_squared = next(row for row in epa.rows() if row["Criterion"] == "R²")
    shown, outcome = r_squared["HLL_545 "].split()
    assert outcome == "(missed)"
    assert 0.695 <= float(shown) < 0.7


@pytest.mark.parametrize("procedure", ["guide", "en16450"])
def test_the_fourth_example_of_annex_f(real, procedure):
    table = pd.read_csv(real("guide_annex_f/pm25_b_cm2.csv"))
    whole = reu_lib.check_equivalence(table, ["rm1", "rm2"], "cm", "pm25", procedure, 0.8).to_dict()["comparisons"][0]
    assert (whole["n"], whole["slope"], whole["slope_se"]) == approx((63, 0.934, 0.036), abs=0.002)
    assert (whole["intercept"], whole["intercept_se"]) == approx((0.98, 0.79), abs=0.03)
    assert whole["w"] == approx(18.4, abs=0.2)
