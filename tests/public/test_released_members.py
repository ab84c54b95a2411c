"""What notebooks and the manual use on the objects that they get. The classes may be renamed, but these may not."""

import numpy as np
import pandas as pd
import pytest

import reu_lib
from reu_lib.methods.boxcox import search_gamma
from reu_lib.methods.sums import Sums
from reu_lib.methods.target import Trace
from reu_lib.methods.variance import breusch_pagan
from reu_lib.studies import nilu, owczarek

LEVEL = """level reu low high rr rb extrapolated clamped objective meets_objective verdict observed observed_low
    observed_high near doubts influence"""


def assert_has(thing, members):
    assert [name for name in members.split() if not hasattr(thing, name)] == [], type(thing).__name__


def assert_prints_its_own_text(thing):
    assert type(thing).__str__ is not object.__str__


@pytest.fixture
def data(measurements):
    return reu_lib.load("days.csv", reference=["ref", "ref2"], sensors=["a", "b"], pollutant="pm10")


def test_loaded_data(data):
    assert_has(data, "column frame kind labels pollutant reference references sensors short_title step steps")
    assert_has(data.pollutant, "key unit")


def test_an_evaluation(hourly):
    result = reu_lib.evaluate(hourly, "ref", "sensor", "pm25", criteria=["epa"])
    assert_has(result, "between_sensors criteria data law limit not_judged objective recipe sensors unit warnings")
    assert_has(result, "directive_rows finding goal legal_note level_rows reasons settings to_dict verdict_rows")
    assert_has(result.criteria[0], "finding")
    assert_has(result.law, "objectives")
    assert_has(result.recipe, "fit from_sums line_type reference")
    assert_has(result.recipe.reference, "absolute relative variance")
    sensor = result["sensor"]
    assert_has(sensor, "intercept interval levels limit model n name pairs slope span unsettled_slope verdict")
    assert_has(sensor.limit, LEVEL)
    assert_has(sensor.levels[0], LEVEL)
    assert_has(sensor.pairs, "kept x y")
    model = sensor.model
    assert_has(model, "budget curve line ranges_meeting")
    assert_has(model.budget(25), "bias expanded random rb reference reu rr scatter")
    assert_has(
        model.line, "__call__ bias intercept intercept_se intercept_significant residual_variance slope slope_se"
    )
    assert_prints_its_own_text(model.line)
    assert_has(Trace.of(model, np.array([25.0])), "from_intercept from_slope rb rr u")


def test_an_equivalence_test(data):
    result = reu_lib.check_equivalence(data)
    assert_has(result, "candidates comparisons data deciding passed procedure samplers_agree suitability suitable")
    assert_has(result, "u_ref unit verdict warnings to_dict between_rows budget_rows comparison_rows outlier_rows")
    assert_has(result, "certainty doubt_key finding legal_note reasons settings suitability_text")
    assert_has(result.procedure, "basis high limit max_outlier_percent objective outlier_test")
    assert_has(result.suitability[0], "found met name needed")
    candidate = result["b"]
    assert_has(candidate, "calibration comparisons deciding explain kept measured name needs_calibration rows subsets")
    assert_has(candidate, "x y")
    assert_has(candidate.calibration, "__call__")
    assert_prints_its_own_text(candidate.calibration)
    comparison = result.comparisons[0]
    assert_has(comparison, "budget calibration candidate extrapolated n stuck subset w low high passed")
    assert_has(comparison, "observed near doubts verdict")
    assert_has(comparison.budget, "reference")


def test_an_ongoing_verification(data):
    result = reu_lib.check_equivalence(data, ongoing=True)
    assert_has(result, "candidates comparisons data finding legal_note passed reasons to_dict verdict warnings")


def test_a_calibration(hourly):
    result = reu_lib.calibrate(hourly, "ref", "sensor", "pm25", "line")
    assert_has(result, "data finding held_out_data reasons save sensors settings shared terms to_dict unit warnings")
    assert_has(result.terms, "legal_note")
    sensor = result["sensor"]
    assert_has(sensor, "chosen equation lengths models months name pairs test_pairs trial verdict")
    assert isinstance(sensor.months, pd.DataFrame)
    assert isinstance(sensor.lengths, pd.DataFrame)
    for model in (sensor.trial, *sensor.models):
        assert_has(model, "name coefficients")
        assert_has(model.fitted, "n rmse reu")
        assert_has(model.held_out, "n rmse reu observed verdict")


def test_the_helpers_of_the_studies(hourly):
    x, y = hourly.to_numpy().T
    assert_has(search_gamma(x, y), "best gammas kept skewness")
    assert_has(breusch_pagan(x, y - x), "p_value significant statistic")
    assert_has(Sums.of(x, y), "n sxx syy sxy")
    case = nilu.cases()["B.1/4"]
    assert_has(case, "estimates fit hourly_reu replicate resampled truth")
    assert_has(case.truth, "intercept measure slope true_reu")
    assert_has(owczarek.printed_correction(), "__call__")
    assert_prints_its_own_text(owczarek.printed_correction())
