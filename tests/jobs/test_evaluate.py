import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.stats.diagnostic import het_breuschpagan

import reu_lib
from reu_lib import InputError, ReuWarning, calc_reu, evaluate
from reu_lib.methods.bootstrap import choose_blocks
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.reu import Recipe
from reu_lib.methods.simulation import ErrorModel, autoregressive, log_normal
from reu_lib.methods.variance import breusch_pagan, clear_curvature
from reu_lib.methods.verdict import verdict
from reu_lib.results.reading import corrected_reu, reading
from reu_lib.studies import review


def judge(frame, **options):
    return evaluate(frame, **{"reference": "ref", "sensors": ["sensor"], "pollutant": "pm25"} | options)


def test_by_hand():
    """y = 2 + 1.2 x with residuals ±1, so RSS/(n − 2) = 2."""
    frame = pd.DataFrame({"ref": [10, 20, 30, 40], "sensor": [15, 25, 37, 51]})
    result = judge(frame, u_ref=1, at=[25, 10]).to_dict()["sensors"][0]
    assert (result["slope"], result["intercept"]) == approx((1.2, 2))
    assert [level["reu"] for level in result["levels"]] == approx([8 * np.sqrt(1 + 49), 20 * np.sqrt(1 + 16)])
    assert result["verdict"] == "inconclusive"
    assert result["levels"][0]["low"] is None


def test_calc_reu_keeps_length_and_index_and_never_goes_negative(hourly):
    hourly.iloc[3, 0], hourly.iloc[5, 1], hourly.iloc[7, 1] = np.nan, np.nan, -1.0
    reu = calc_reu(hourly.ref, hourly.sensor, "PM2.5", u_ref=0.5)
    assert reu.index.equals(hourly.index)
    assert list(np.flatnonzero(reu.isna())) == [3, 5, 7]
    assert reu.min() > 0
    assert judge(hourly).to_dict()["sensors"][0]["dropped"] == 2


def test_default_reference_uncertainty_follows_method_and_pollutant(hourly):
    def default(method, pollutant):
        reference = judge(hourly, method=method, pollutant=pollutant).recipe.reference
        return reference.absolute**2, reference.relative

    assert default("nilu-alternative", "pm10") == (1, 0.1)
    assert default("guide", "pm25") == approx((0.67, 0))
    assert default("jrc", "pm25") == default("nilu", "no2") == (0, 0)


def test_too_large_a_reference_uncertainty_is_clamped_with_a_warning(hourly):
    result = judge(hourly, u_ref=9)
    assert result.sensors[0].limit.rr == 0
    assert result.sensors[0].limit.reu == approx(abs(result.sensors[0].limit.rb))
    assert "too large" in result.warnings[0]
    with pytest.warns(ReuWarning, match="too large"):
        calc_reu(hourly.ref, hourly.sensor, "pm25", u_ref=9)


@pytest.mark.parametrize(
    ("x", "y", "species", "message"),
    [
        ([1, 2, np.nan], [1, 2, 3], "pm25", "Too few pairs"),
        ([0.1] * 7, range(7), "pm25", "reference is constant"),
        ([1, 2, 3], [0, 0, 0], "pm25", "sensor is constant"),
        ([1, 2, 3, 4], [1, 2, 2, 1], "pm25", "are uncorrelated"),
        ([1, 2, np.inf], [1, 2, 3], "pm25", "infinite"),
        ([1, 2, 3], [1, 2], "pm25", "Unequal lengths"),
        ([1, 2, 3], [1, 2, "x"], "pm25", "not numeric"),
        ([1, 2, 3], [1, 2, 4], "pm2", "Unknown pollutant.*Did you mean 'pm25'"),
        (pd.Series([1, 2, 3]), pd.Series([1, 2, 4], [2, 1, 0]), "pm25", "different indexes"),
    ],
)
def test_bad_series_are_refused_with_their_cause(x, y, species, message):
    with pytest.raises(InputError, match=message):
        calc_reu(x, y, species)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": ["sensr"]}, "Did you mean 'sensor'"),
        ({"sensors": ["ref"]}, "twice"),
        ({"method": "jcr"}, "Unknown method"),
        ({"u_ref": -1}, "zero or more"),
        ({"u_ref": "lots"}, "reference uncertainty"),
        ({"at": [0]}, "above zero"),
        ({"regression": "deming"}, "ratio"),
        ({"u_sensors": "measured"}, "two or more"),
        ({"objective": "best"}, "Unknown objective"),
        ({"period": "2d"}, "Unknown period"),
    ],
)
def test_bad_options_are_refused(hourly, options, message):
    with pytest.raises(InputError, match=message):
        judge(hourly, **options)


def test_result_does_not_depend_on_row_order_or_other_sensors_and_leaves_the_frame(hourly):
    before, alone = hourly.copy(), judge(hourly).to_dict()["sensors"][0]
    shuffled = hourly.assign(other=hourly.sensor * 2).sample(frac=1, random_state=1).reset_index()
    assert judge(shuffled, sensors=["other", "sensor"]).to_dict()["sensors"][1] == alone
    pd.testing.assert_frame_equal(hourly, before)


def test_verdicts():
    assert [verdict(*bounds, 50) for bounds in ((40, 50), (40, 51), (50, 60), (51, 60), (np.nan, np.nan))] == [
        "pass",
        "inconclusive",
        "inconclusive",
        "fail",
        "inconclusive",
    ]


def test_outside_the_measured_range_nothing_passes(hourly):
    result = judge(hourly.assign(sensor=hourly.sensor / 1.1), pollutant="no2", residuals="gam")
    level = result.sensors[0].limit
    assert level.extrapolated is True
    assert level.meets_objective is True
    assert level.verdict == "inconclusive"
    assert "cannot give a pass. The fitted scatter keeps its value" in result.warnings[0]
    assert result.sensors[0].model.curve(200.0) == approx(result.sensors[0].model.curve(hourly.ref.max()))


def test_each_directive_is_judged_at_its_own_period(hourly):
    rows = judge(hourly, pollutant="no2").to_dict()["sensors"][0]["directives"]
    assert [(row["period"], row["level"], row["objective"], row["n"]) for row in rows] == [
        ("1h", 200, 25, 480),
        ("1h", 200, 25, 480),
        ("24h", 50, 25, 20),
        ("year", 20, 40, 20),
    ]
    daily = hourly.resample("D").mean()
    assert rows[2]["reu"] == approx(judge(daily, pollutant="no2", at=50).sensors[0].levels[0].reu)
    assert judge(daily, pollutant="no2").sensors[0].directives[0].note == "needs 1h data"
    assert judge(hourly).sensors[0].directives[1].objective == approx(100 * 8.8 / 25)


def test_own_limit_objective_and_rule_file(hourly, tmp_path):
    level = judge(hourly, limit=30, objective=12).sensors[0].limit
    assert level.level == 30
    assert level.objective == 12
    assert level.verdict == "fail"
    rules = tmp_path / "rules.toml"
    rules.write_text(
        'format = 1\ndefault_directive = "city"\n[directives.city.limits.pm25.1h]\nlimit = 15\nobjectives.indicative'
        " = 70"
    )
    result = judge(hourly, rules=rules)
    assert result.limit == 15
    assert result.objective == 70
    assert result.law.basis == "own"
    assert len(result.sensors[0].directives) == 4
    for text, message in [
        ("[directives.city.limits.pm25.1h]\nlimt = 1", "Did you mean 'limit'"),
        ("format = 2", "format 2"),
        ('[procedures.guide]\nobjective = "x"', "number"),
    ]:
        rules.write_text(text)
        with pytest.raises(InputError, match=message):
            judge(hourly, rules=rules)


def test_between_sensor_uncertainty_is_eq_4(hourly):
    frame = hourly.assign(b=hourly.sensor + 1, c=hourly.sensor + 2)
    plain, added = (judge(frame, sensors=["sensor", "b", "c"], u_sensors=u) for u in (None, "measured"))
    assert added.between_sensors == approx(1)
    assert added.sensors[0].limit.rr ** 2 - plain.sensors[0].limit.rr ** 2 == approx((200 / 25) ** 2)


def test_reading_and_field_criteria_of_a_known_sensor(hourly):
    result = judge(hourly.assign(sensor=1.4 * hourly.ref + 4))
    assert corrected_reu(result.sensors[0]) == approx({"slope": 8 * 4 / 1.4, "offset": 80, "both": 0}, abs=1e-4)
    assert "bias dominates" in reading(result, "sensor")
    found = judge(hourly.assign(sensor=1.4 * hourly.ref + 4), criteria="cen").to_dict()["criteria"]
    classes = {entry["metric"]: entry["class"] for entry in found if entry.get("class")}
    assert classes == {"slope": 2, "intercept": 2, "capture": 1, "reu": 3}


@pytest.mark.parametrize(("rho", "least", "most"), [(0.8, 90, 99), (0, 92, 98)])
def test_intervals_cover_the_truth(rho, least, most):
    model, rng, hits = ErrorModel(1, 1.1, 3, rho=rho), np.random.default_rng(0), 0
    for _ in range(500):
        x, y = review.hourly_campaign(model, 90, rng)
        (low,), (high,) = ReuInterval.of(Recipe().fit(x, y), x, y, np.arange(len(x)), rng=rng)(np.array([25.0]))
        hits += low <= model.true_reu(25) <= high
    assert least <= hits / 5 <= most


def test_blocks_follow_the_autocorrelation_and_cope_with_gaps():
    rng = np.random.default_rng(0)
    x, steps = log_normal(autoregressive(4000, 0.95, rng), 15, 10), np.arange(4000)
    lengths = [choose_blocks(steps, x, autoregressive(4000, rho, rng)).length for rho in (0, 0.8, 0.97)]
    assert lengths[0] == 20 < 50 < lengths[1] < lengths[2] / 2
    errors = autoregressive(4000, 0.8, rng)
    far = choose_blocks(np.where(steps < 2000, steps, steps + 10**12), x, errors)
    assert far.length == approx(choose_blocks(steps, x, errors).length, rel=0.1)


def growing(seed, n):
    rng = np.random.default_rng(seed)
    x = log_normal(rng.standard_normal(n), 20, 12)
    return x, x + (0.5 + 0.15 * x) * rng.standard_normal(n)


@pytest.mark.parametrize("seed", range(3))
def test_fitted_variance_covers_heteroscedastic_errors(seed):
    model, (x, y) = Recipe(residuals="auto").fit(*growing(seed, 4000)), growing(seed + 10, 20000)
    assert 0.94 <= np.mean(np.abs(y - x) <= model.budget(x).expanded) <= 0.97
    assert np.sqrt(model.curve(np.array([10, 20, 40]))) == approx([2, 3.5, 6.5], rel=0.1)


def test_one_step_refits_match_full_refits_of_the_fitted_variance():
    (x, y), rng, recipe = growing(0, 1500), np.random.default_rng(0), Recipe(residuals="gam")
    (low,), (high,) = ReuInterval.of(recipe.fit(x, y), x, y, np.arange(1500), rng=rng)(np.array([25.0]))
    refits = [recipe.fit(x[rows], y[rows]).budget(25.0).reu for rows in rng.integers(1500, size=(60, 1500))]
    assert (high - low) / 3.92 == approx(np.std(refits), rel=0.3)


def test_breusch_pagan_matches_statsmodels_and_auto_follows_it(hourly):
    x, y = growing(0, 300)
    expected = het_breuschpagan(y - np.polyval(np.polyfit(x, y, 1), x), np.vander(x, 2))
    assert tuple(vars(breusch_pagan(x, y)).values()) == approx(expected[:2])
    assert judge(hourly, residuals="auto").sensors[0].model.curve is None


def test_curvature_is_reported_but_growing_scatter_is_not(hourly):
    assert "not linear" in judge(hourly.assign(sensor=40 * np.tanh(hourly.sensor / 35))).warnings[0]
    assert not any(clear_curvature(*growing(seed, n)) for seed in range(20) for n in (60, 1000))
    assert judge(hourly).warnings == []


def test_an_unreliable_two_step_slope_is_reported(hourly):
    noisy = hourly.assign(sensor=hourly.sensor + np.random.default_rng(1).normal(0, 20, 480))
    assert "two-step slope" in judge(noisy, method="nilu").warnings[0]


@pytest.mark.parametrize(
    ("method", "residuals"), [("jrc", "auto"), ("guide", "gam"), ("nilu", "constant"), ("nilu-alternative", "constant")]
)
def test_a_perfect_sensor_gives_strict_json(hourly, method, residuals):
    result = judge(hourly.assign(sensor=hourly.ref), method=method, residuals=residuals, u_ref=0)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["sensors"][0]["limit"]["high"] == approx(
        0, abs=1e-5
    )


def test_names_stay_text_in_a_notebook(hourly):
    result = judge(hourly.rename(columns={"sensor": "<b>"}), sensors="<b>")
    assert "<b>" not in result._repr_html_()
    assert set(reu_lib.__all__) == set(dir(reu_lib))


def test_a_variance_clamped_only_in_the_daily_means_is_marked_and_warned_of(hourly):
    # Errors that cancel within each day leave less daily noise than the reference's, which is 1.5/√24.
    errors = hourly.sensor - 1 - 1.1 * hourly.ref
    hourly = hourly.assign(sensor=hourly.sensor - 0.9 * errors.groupby(hourly.index.date).transform("mean"))
    result = judge(hourly, u_ref=1.5)  # under the hourly noise of 2
    assert result.sensors[0].limit.clamped is False
    assert result.sensors[0].directives[0].level.clamped is True
    assert "on daily means, the reference uncertainty is too large" in result.warnings[0]
    assert "the reference uncertainty is too large" in result.text(details=True)
    assert "the REU is too low" in judge(hourly, u_ref=1.5, criteria="cen").criteria[0].lacking()[0]


def test_field_criteria_do_not_inherit_another_methods_default_uncertainty(hourly):
    assert (
        judge(hourly, method="nilu", criteria="cen").to_dict()["criteria"]
        == judge(hourly, u_ref=0, criteria="cen").to_dict()["criteria"]
    )


def test_demings_ratio_is_that_of_the_variances(hourly):
    implied = judge(hourly, regression="deming", u_ref=0.5, u_sensors=1.5)
    assert implied.recipe.ratio == approx(9)
    assert implied.sensors[0].slope == approx(judge(hourly, regression="deming", ratio=9).sensors[0].slope)
