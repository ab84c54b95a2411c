"""What a verdict rests on: the observed REU, each doubt, and its effect."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError, ReuWarning, check_equivalence, evaluate
from reu_lib.common.bundled_files import WORKBOOK, bundled
from reu_lib.methods.bootstrap import Blocks
from reu_lib.methods.intervals import Resamples, ReuInterval, standard_errors
from reu_lib.methods.reu import Recipe
from reu_lib.methods.simulation import autoregressive, log_normal
from reu_lib.methods.verdict import assess
from reu_lib.results.reading import advice, reading


def campaign(sensor, seed=0, hours=2160, mean=15, sd=10, freq="h"):
    """`sensor` turns the reference and standard normal noise into readings."""
    rng = np.random.default_rng(seed)
    x = log_normal(autoregressive(hours, 0.9, rng), mean, sd)
    times = pd.date_range("2024-01-01", periods=hours, freq=freq)
    return pd.DataFrame({"x": x, "y": sensor(x, rng.standard_normal(hours))}, times)


def judge(frame, **options):
    return evaluate(frame, "x", "y", "pm25", **options)


def limit(frame, **options):
    return judge(frame, **options)["y"].limit


def monitor(sensor, **options):
    return campaign(sensor, **{"hours": 240, "mean": 38, "sd": 18, "freq": "D"} | options)


def equivalence(frame, **options):
    return check_equivalence(frame, "x", "y", "pm10", **options)


def test_observed_reu_by_hand_takes_both_ends_of_the_near_range():
    frame = pd.DataFrame({"x": [19.9, 20, 25, 30, 30.1], "y": [99, 23, 21, 35, 0]})
    level = limit(frame, u_ref=2)
    assert level.near == 3
    assert level.observed == approx(8 * np.sqrt((9 + 16 + 25) / 3 - 4))
    assert limit(frame, u_ref="8%").observed == approx(level.observed)
    assert judge(frame, at=100).to_dict()["sensors"][0]["levels"][0]["observed"] is None


def test_a_good_sensor_and_a_good_monitor_pass_without_a_doubt():
    result = judge(campaign(lambda x, e: x + 2 * e, mean=22))
    assert [(row.level.verdict, row.level.doubts) for row in result["y"].directives[:2]] == [("pass", [])] * 2
    assert result["y"].verdict == "pass"
    assert result["y"].limit.doubts == []
    assert result.warnings == []
    level = result["y"].limit
    assert level.observed_low < level.observed < level.observed_high < 1.2 * level.observed_low
    test = equivalence(monitor(lambda x, e: x + 2 * e))
    assert test.verdict == "pass"
    assert test.passed is True
    assert test.warnings == []


def test_growing_errors_pass_only_when_they_are_small_enough():
    bad = [limit(campaign(lambda x, e: x + 0.3 * x * e, seed)) for seed in range(30)]
    good = [limit(campaign(lambda x, e: x + 0.15 * x * e, seed)) for seed in range(30)]
    assert sum(level.meets_objective for level in bad) >= 26
    assert [level.verdict for level in bad].count("pass") == 0
    assert all((level.verdict == "fail") == (level.observed_low > 50) for level in bad)
    assert {level.verdict for level in bad} == {"fail", "inconclusive"}
    assert {level.verdict for level in good} == {"pass"}


def test_scatter_that_is_not_constant_is_named_with_the_fitted_figure():
    frame = campaign(lambda x, e: x + 0.3 * x * e)
    result, fitted = judge(frame), limit(frame, residuals="gam").reu
    assert fitted == approx(60, rel=0.1)
    assert any(f"With a fitted scatter, the REU is {fitted:.1f} %" in text for text in result.warnings)
    assert result.to_dict()["sensors"][0]["reu_with_fitted_scatter"] == approx(fitted)
    assert any(
        "assumes a constant scatter" in text for text in equivalence(monitor(lambda x, e: x + 0.1 * x * e)).warnings
    )


@pytest.mark.parametrize(("near", "verdict"), [(1, "inconclusive"), (9, "inconclusive"), (10, "pass")])
def test_a_pass_needs_ten_near_pairs(near, verdict):
    frame = campaign(lambda x, e: x + e, mean=6, sd=1.5)
    frame.iloc[: 200 * near : 200] = [26, 26.5]
    level = limit(frame)
    assert level.near == near
    assert level.verdict == verdict
    assert ("thin" in level.doubts) == (near < 10)


def test_near_pairs_from_one_episode_bar_a_pass_but_cannot_fail():
    frame = campaign(lambda x, e: x + e, mean=6, sd=1.5)
    frame.iloc[500:512] = np.column_stack([np.full(12, 26), 26 + np.tile([-9, 9], 6)])
    level = limit(frame)
    assert level.observed == approx(72)
    assert level.verdict == "inconclusive"
    assert np.isnan(level.observed_low)


def test_a_dead_instrument_does_not_pass():
    result = judge(campaign(lambda x, e: 25 + e))
    assert result["y"].limit.reu == approx(8, abs=0.5)
    assert result["y"].verdict == "inconclusive"
    assert result["y"].limit.doubts == ["unrelated"]
    assert "that the instrument responds" in " ".join(result.warnings)
    test = equivalence(monitor(lambda x, e: 50 + e))
    assert test.passed is True
    assert test.verdict == "inconclusive"
    assert test.comparisons[0].w == approx(2.5, abs=0.8)
    assert "unrelated" in test.comparisons[0].doubts


@pytest.mark.parametrize(("slope", "related"), [(0.42, False), (0.44, True), (2.32, True), (2.34, False)])
def test_the_range_of_related_slopes(slope, related):
    assert ("unrelated" not in limit(campaign(lambda x, e: slope * x + 0.1 * e)).doubts) == related


@pytest.mark.parametrize("method", ["jrc", "guide", "nilu", "nilu-alternative", "nilu-3.13"])
def test_too_large_a_reference_uncertainty_is_doubted_in_every_method(method):
    frame = campaign(lambda x, e: x + e)
    level = limit(frame, method=method, u_ref=2, u_sensors=3)
    assert level.doubts == ["clamped"]
    assert level.verdict == "pass"
    assert limit(frame, method=method, u_ref=0.9).doubts == []


def test_a_pass_that_needs_the_reference_uncertainty_is_withheld():
    result = judge(campaign(lambda x, e: x + 7 * e), u_ref=8)
    level = result["y"].limit
    assert level.high < 50
    assert level.observed == 0
    assert level.verdict == "inconclusive"
    assert level.reu_without_reference == approx(56, rel=0.05)
    assert "a pass must hold for both" in result.warnings[0]


@pytest.mark.parametrize(("offset", "verdict"), [(0, "inconclusive"), (4, "fail")])
def test_an_extrapolated_fail_needs_too_large_an_error_at_the_edge(offset, verdict):
    """At the edge, 8 µg/m³, U is about 8 or 16, and 12.5 is allowed."""
    x = np.tile(np.linspace(1, 8, 50), 10)
    level = limit(pd.DataFrame({"x": x, "y": offset + 1.5 * x + np.random.default_rng(0).normal(0, 0.3, 500)}))
    assert level.low > 50
    assert level.extrapolated is True
    assert level.verdict == verdict


def test_influential_pairs_are_named_with_the_reu_without_them():
    frame = campaign(lambda x, e: x + 2 * e, hours=1000)
    frame.iloc[[100, 101, 102, 700, 900], 1] += 60
    result = judge(frame)
    found = result.to_dict()["sensors"][0]["limit"]
    assert found["influence"]["when"] == list(frame.index[[100, 101, 102, 700, 900]].strftime("%Y-%m-%d %H:%M"))
    assert found["influence"]["without"] == approx(limit(frame.drop(frame.index[[100, 101, 102, 700, 900]])).reu)
    assert "2024-01-05 04:00 to 06:00" in " ".join(result.warnings)


def test_the_influential_pairs_that_are_not_listed_are_counted_as_pairs():
    frame = campaign(lambda x, e: x + 2 * e, hours=1400)
    frame.iloc[[100, 300, 500, 700], 1] += 90
    frame.iloc[[900, 901, 902], 1] += 50
    assert "; and 3 other pairs." in " ".join(judge(frame).warnings)


def test_pairs_of_several_sites_are_not_counted_as_days():
    def reasons(table, **options):
        return " ".join(reu_lib.check_equivalence(table, "x", "y", "pm10", **options).reasons())

    frame = campaign(lambda x, e: x + e, hours=300, mean=40, sd=15, freq="D")
    near = frame.x.between(40, 60).sum()
    assert f"the {near} days near" in reasons(frame)
    pooled = pd.concat([frame.assign(site="north"), frame.assign(site="south")])
    assert f"the {2 * near} values near" in reasons(pooled, site="site")


def test_a_few_pairs_that_carry_the_reu_across_the_objective_are_influential():
    frame = campaign(lambda x, e: x + 2 * e)
    reu = limit(frame).reu
    assert ["influential" in limit(frame, objective=share * reu).doubts for share in (0.995, 0.9)] == [True, False]


def test_delta_method_error_of_a_mean_is_the_classical_one():
    values = np.random.default_rng(0).gamma(2, 3, 40)
    counts = np.bincount(np.r_[0, 0, 2:40], minlength=40)
    resamples = Resamples(Blocks(np.arange(40), 1, False), np.tile(counts, (4, 1)))
    errors = standard_errors(lambda t: t[:, 1:] / t[:, :1], resamples, np.column_stack([np.ones(40), values]))
    assert errors[:2, 0] == approx([values.std() / np.sqrt(40), np.repeat(values, counts).std() / np.sqrt(40)])


def test_intervals_cover_heavy_tails_on_60_days():
    """The target is 85 %; `make coverage` measures it closely. Percentiles alone give 76."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(500):
        x = log_normal(rng.standard_normal(60), 18, 10)
        y = x + np.sqrt(3) * rng.standard_t(3, 60)
        (low,), (high,) = ReuInterval.of(Recipe().fit(x, y), x, y, np.arange(60), rng=rng)(np.array([25.0]))
        hits += low <= 24 <= high
    assert hits / 500 >= 0.82


def test_a_subset_reports_its_near_pairs_but_is_not_held_to_them():
    frame = campaign(lambda x, e: x + np.where(abs(x - 25) < 5, 8, 1) * e)
    x, y = frame.x.to_numpy(), frame.y.to_numpy()
    fit = ReuInterval.of(Recipe().fit(x, y), x, y, np.arange(len(x)), rng=np.random.default_rng(0))
    (whole,), (part,) = assess(fit, [25], 50), assess(fit, [25], 50, subset_of=fit.x)
    assert part.observed == whole.observed
    assert part.verdict == "pass"
    assert whole.doubts == ["contradicted"]


def test_the_headline_gives_hours_and_days_and_only_the_verdict_passes_or_fails():
    result = judge(campaign(lambda x, e: x + 8 * e, mean=22))
    assert (
        result.finding()
        == "On hourly values, sensor y fails. On daily means, which the directive uses, sensor y passes."
    )
    assert "uses, with 50 % at 25 µg/m³" in judge(campaign(lambda x, e: x + e), objective=20).reasons()[-1]
    assert "daily means" not in judge(campaign(lambda x, e: x + e).reset_index(drop=True)).text()
    unsure = equivalence(monitor(lambda x, e: x + 6 * e))
    assert unsure.verdict == "inconclusive"
    assert not any(word in " ".join([unsure.finding(), *unsure.reasons()]) for word in ("passed", "passes", "fails"))


def test_daily_rows_measure_the_between_sensor_uncertainty_on_days():
    frame = campaign(lambda x, e: x + 3 * e).assign(z=campaign(lambda x, e: x - 3 * e).y)
    for options in ({"u_sensors": "measured"}, {"regression": "deming", "u_ref": 0.3}):
        hours = evaluate(frame, "x", ["y", "z"], "pm25", **options)["y"].directives[0].level
        of_days = {"u_ref": 0.3 / 24**0.5} if "u_ref" in options else {}
        days = evaluate(frame, "x", ["y", "z"], "pm25", period="24h", **options | of_days)["y"].limit
        assert (hours.reu, hours.low, hours.high) == approx((days.reu, days.low, days.high))
        assert hours.verdict == days.verdict


def test_directive_rows_follow_a_named_objective():
    rows = judge(campaign(lambda x, e: x + e), objective="fixed")["y"].directives
    assert [row.level.objective for row in rows] == approx([25, 25.2, 30])


def test_options_and_data_that_would_mislead_are_warned_of():
    frame = campaign(lambda x, e: x + e, mean=22)
    assert "ratio has no effect: least squares" in judge(frame, ratio=2).warnings[0]
    assert not any("ratio" in text for text in judge(frame, ratio=2, regression="deming").warnings)
    with pytest.warns(ReuWarning, match="ratio has no effect"):
        reu_lib.calc_reu(frame.x, frame.y, "pm25", "guide", ratio=2)
    minutes = campaign(lambda x, e: x + e, freq="min")
    assert 'period="1h"' in judge(minutes).warnings[0]
    assert not any('period="1h"' in text for text in judge(minutes, period="1h").warnings)
    for job in (judge, equivalence):
        assert "identical to the reference" in job(frame.assign(y=frame.x)).warnings[0]


def test_one_instrument_that_cannot_be_fitted_leaves_the_others_judged():
    frame = campaign(lambda x, e: x + e, mean=38).assign(dead=7.0, absent=np.nan)
    result = evaluate(frame, "x", ["dead", "y", "absent"], "pm25")
    assert [sensor.limit.high for sensor in result.sensors] == [limit(frame).high]
    assert [(one["name"], one["stuck"]) for one in result.to_dict()["not_judged"]] == [
        ("dead", True),
        ("absent", False),
    ]
    assert "dead is stuck" in result.finding()
    assert np.isnan(result.between_sensors)
    for attempt in (lambda: result["dead"], lambda: evaluate(frame, "x", ["dead", "absent"], "pm25")):
        with pytest.raises(InputError, match="constant at 7"):
            attempt()
    stuck, absent = (check_equivalence(frame, "x", ["y", name], "pm10") for name in ("dead", "absent"))
    assert stuck["y"].verdict == "pass"
    assert stuck.passed is False
    assert stuck.verdict == "fail"
    assert absent.passed is False
    assert absent.verdict == "inconclusive"


@pytest.mark.parametrize("procedure", ["guide", "rivm", "owczarek"])
@pytest.mark.parametrize("value", [0, 20.7, 50])
def test_a_site_where_the_candidate_is_stuck_fails(procedure, value):
    frame = monitor(lambda x, e: x + e, hours=2000).assign(site=["a"] * 1950 + ["b"] * 50)
    frame.loc[frame.site == "b", "y"] = value
    result = equivalence(frame, site="site", procedure=procedure)
    stuck = result["y"].measured["site b"]
    assert stuck.w == approx(4 * abs(value - 50), rel=0.01, abs=1e-6)
    assert stuck.passed is False
    assert stuck.verdict == "fail"
    assert result.passed is False
    assert result.verdict == "fail"
    assert "For site b, the readings are stuck" in result["y"].explain()


def test_a_site_where_the_reference_is_stuck_bars_a_pass():
    frame = monitor(lambda x, e: x + e).assign(site=["a"] * 220 + ["b"] * 20)
    frame.loc[frame.site == "b", "x"] = frame.y[frame.site == "b"].mean()
    frame.loc[frame.site == "b", "y"] = frame.x + np.random.default_rng(0).normal(0, 1, 240)
    result = equivalence(frame, site="site")
    assert result.verdict == "inconclusive"
    assert "reference is constant" in result.warnings[0]


def test_each_campaign_at_each_site_is_judged_once_and_listed_last():
    frame = monitor(lambda x, e: x + e).assign(site=["a", "a", "a", "b"] * 60, campaign=["1"] * 200 + ["2"] * 40)
    frame.loc[(frame.site == "b") & (frame.campaign == "2"), "y"] += 9
    result = equivalence(frame, site="site", campaign="campaign", calibration="none")
    assert [c.subset for c in result.comparisons if not c.passed] == ["campaign 2 at site b"]
    assert result.passed is False
    assert result.verdict == "fail"
    assert len(result.comparisons) == 10
    same = equivalence(frame.assign(campaign=frame.site), site="site", campaign="campaign", calibration="none")
    assert len(same.comparisons) == 6
    calibrated = equivalence(frame, site="site", campaign="campaign", calibration="full").to_dict()["comparisons"]
    assert [" at " in row["subset"] for row in calibrated] == [False] * 12 + [True] * 8


def test_the_readme_quotes_the_measured_coverage():
    readme = " ".join((WORKBOOK / "README.md").read_text(encoding="utf-8").split())
    assert all(f"{low} to {high} %" in readme for low, high in bundled("coverage").values())


def with_site_b(x, y, **options):
    """A large good site, and a site b."""
    good = monitor(lambda x, e: x + e, hours=1800).reset_index(drop=True).assign(site="a")
    frame = pd.concat([good, pd.DataFrame({"x": x, "y": y, "site": "b"})], ignore_index=True)
    return equivalence(frame, site="site", procedure="owczarek", **options)


def test_a_bad_site_escapes_neither_as_outliers_nor_as_too_small():
    x, swing = np.linspace(20, 70, 40), np.tile([-1, 1], 20)
    assert with_site_b(x, np.r_[(x + 3.5 * swing)[:-1], 200])["y"].measured["site b"].passed is not None
    assert with_site_b(x, 2 * x + swing)["y"].measured["site b"].verdict == "fail"
    assert with_site_b(x[20:26], 50).verdict == "fail"


def test_a_falling_site_or_candidate_does_not_stop_a_forced_calibration():
    x = np.linspace(20, 70, 40)
    assert with_site_b(x, 90 - x + np.tile([-1, 1], 20), calibration="full").verdict == "fail"
    frame = monitor(lambda x, e: x + e)
    result = check_equivalence(frame.assign(z=100 - frame.y), "x", ["y", "z"], "pm10", calibration="full")
    assert result["y"].passed
    assert result["y"].deciding[0].doubts == ["calibrated"]
    assert result["z"].verdict == "fail"


def test_reference_samplers_that_disagree_do_not_fail_the_candidate():
    frame, gap = monitor(lambda x, e: x + e), np.tile([-2, 2], 120)
    result = check_equivalence(frame.assign(a=frame.x + gap, b=frame.x - gap), ["a", "b"], "y", "pm10")
    assert result.passed is False
    assert result.verdict == "inconclusive"
    assert "The reference instruments differ" in result.certainty()


def test_a_dead_sensor_in_the_between_sensor_uncertainty_is_named():
    frame = campaign(lambda x, e: x + e).assign(dead=campaign(lambda x, e: 0.1 * e).y)
    assert "includes dead" in evaluate(frame, "x", ["y", "dead"], "pm25", u_sensors="measured").warnings[0]


# Real measurements


@pytest.fixture(scope="module")
def beverwijk(real):
    real("hollandse_luchten_2023")
    return reu_lib.load("hollandse-luchten")


def test_observed_reu_in_beverwijk(beverwijk):
    found = [(s.limit.reu, s.limit.observed, s.limit.near) for s in evaluate(beverwijk).sensors]
    assert np.array(found) == approx(np.array([(80.2, 177.3, 137), (98.4, 166.7, 134), (59.9, 80.2, 37)]), abs=0.05)
    row = evaluate(beverwijk, u_sensors="measured")["OZK_1845"].directives[0]
    assert row.level.reu == approx(41.9, abs=0.05)


def test_the_sensors_in_beverwijk_were_indoors_before_march(real):
    folder = real("hollandse_luchten_2023")

    def temperature(name):
        table = pd.read_csv(folder / f"{name}.csv", index_col="datetime", parse_dates=True)
        return table.temperature.resample("D").mean()

    for sensor in ("HLL_545", "HLL_549", "OZK_1845"):
        warmer = (temperature(sensor) - temperature("KNMI_240")).dropna()
        assert warmer[:"2023-02-27"].min() > 8 > warmer["2023-03-01":].median()
    outdoors = evaluate(reu_lib.load({"name": "hollandse-luchten", "start": "2023-03-01"}))
    assert "indoors" in outdoors.data.title
    pairs = outdoors["HLL_545"].pairs
    (slope, intercept), rss, *_ = np.polyfit(pairs.x, pairs.y, 1, full=True)
    by_hand = 200 * np.sqrt(rss[0] / (len(pairs.x) - 2) + (intercept + (slope - 1) * 25) ** 2) / 25
    assert outdoors["HLL_545"].limit.reu == approx(by_hand) == approx(110, abs=0.5)


def test_a_line_does_not_mend_hll_549_and_is_not_advised(beverwijk):
    result = evaluate(beverwijk)
    sensor = result["HLL_549"]
    frame = pd.DataFrame({"x": beverwijk.reference, "y": (beverwijk.frame.HLL_549 - sensor.intercept) / sensor.slope})
    level = limit(frame)
    assert level.reu == approx(46.2, abs=0.05)
    assert level.observed == approx(105, abs=0.5)
    assert level.meets_objective is True
    assert level.verdict == "fail"
    assert "contradicted" in level.doubts
    assert "not enough" in advice(result, "HLL_549")
    assert "Calibrate with" not in advice(result, "HLL_549")


def test_quant_is_read_from_its_pairs(real):
    real("quant_2022")
    data = reu_lib.load("quant")
    result = evaluate(data)
    level = result["LCS3"].limit
    assert (level.reu, level.observed, level.near) == approx((52.7, 95.1, 80), abs=0.05)
    assert level.verdict == "fail"
    assert level.doubts == ["contradicted", "influential"]
    assert "bias dominates" in reading(result, "LCS3")
    assert "At no concentration with enough pairs do the data show that LCS3 is within 50 %" in reading(result, "LCS3")
    high = data.frame.index[(data.reference > 52) & data.frame.LCS3.notna()]
    assert len(high) == 4
    assert set(high.strftime("%Y-%m-%d %H:%M")) <= set(result.to_dict()["sensors"][0]["limit"]["influence"]["when"])
    rest = evaluate(data.frame.drop(high), data.references[0], "LCS3", "pm25")["LCS3"]
    assert (result["LCS3"].slope, rest.slope) == approx((1.109, 1.547), abs=0.0005)
    assert rest.limit.reu == approx(94.6, abs=0.05)


@pytest.fixture(scope="module")
def gios(real):
    real("gios_2015")
    return reu_lib.load("gios", procedure="guide").frame.set_axis(["x", "y", "site"], axis=1)


def test_nowy_sacz_passes_but_not_on_the_strength_of_a_clamp(gios):
    station = gios[gios.site == "MpNoSaczNadb"]
    assert equivalence(station).verdict == "pass"
    own = evaluate(station, "x", "y", "pm10", "nilu")["y"].limit
    assert own.reu == 0
    assert "clamped" in own.doubts
    low = evaluate(station.assign(y=0.9 * station.y), "x", "y", "pm10", "nilu", objective=25)["y"].limit
    assert (low.reu, low.rb) == approx((18.2, -25.1), abs=0.05)
    assert low.meets_objective is True
    assert low.verdict == "inconclusive"


def test_a_bad_summer_at_one_polish_site_is_found(gios):
    frame = gios[gios.site.isin(["MpNoSaczNadb", "DsLegAlRzecz", "LuZielKrotka", "LuSulecDudka"])]
    frame = frame.assign(season=np.where(frame.index.month.isin(range(4, 10)), "summer", "winter"))
    result = equivalence(frame, site="site", campaign="season")
    worst = result["y"].worst
    assert worst.subset == "campaign summer at site LuSulecDudka"
    assert worst.w == approx(39.9, abs=0.05)
    assert result.passed is False
    assert result.verdict != "pass"
