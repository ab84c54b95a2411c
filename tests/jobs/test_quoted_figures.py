"""The figures that the report of an evaluation quotes, worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from reu_lib import InputError, ReuWarning, calc_reu


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_range_that_meets_the_objective_ends_at_the_roots(scale, twins, judge):
    frame = scale * twins(np.linspace(5, 95, 25), slope=1.3, intercept=-9)
    # 200·√(50/48 + (0.3·L − 9)²)/L = 25
    roots = np.sort(np.roots([0.3**2 - 0.125**2, -2 * 0.3 * 9, 81 + 50 / 48]))
    (found,) = judge(frame, objective=25)["a"].to_dict()["meets_objective_in"]
    assert found == approx(scale * roots, rel=1e-8)


def test_a_supported_range_needs_ten_near_pairs_and_some_width(twins, judge):
    # Ten pairs at each of 10 and 40 are near every level from x/1.2 to x/0.8. The eight at 100 are too few.
    # Those at 200 and 290 are ten only together, from 290/1.2 to 200/0.8, which is a stretch of 3 %.
    frame = twins(np.repeat([5, 10, 40, 100, 200, 290], [1, 5, 5, 4, 2, 3]), error=0.1)
    found = np.array(judge(frame)["a"].to_dict()["supported_in"])
    assert found == approx(np.array([[10 / 1.2, 10 / 0.8], [40 / 1.2, 40 / 0.8]]), rel=0.021)


def test_r_squared_and_the_two_sources_of_bias(twins, judge):
    frame = twins(np.linspace(10, 40, 20), slope=1.1, intercept=2)
    result = judge(frame)
    assert result["a"].to_dict()["r_squared"] == approx(stats.pearsonr(frame.ref, frame.a).statistic ** 2)
    diagram = result.target()
    at_limit = diagram.legal_names.index("LV")
    assert diagram.legal.from_slope[at_limit] == approx(200 * 0.1)
    assert diagram.legal.from_intercept[at_limit] == approx(200 * 2 / 25)
    assert diagram.curve.level[[0, -1]] == approx([10, 40])


def test_every_value_is_accounted_for(noisy, judge, check):
    frame = noisy(100)
    frame.iloc[:7, 0] = np.nan
    frame.iloc[50, 1] += 40
    steps = ("values without a reference value", "outliers removed", "pairs used")
    for result, counts in ((judge(frame), [7, 0, 93]), (check(frame, remove_outliers=True), [7, 1, 92])):
        assert [result.data.log.counts.get(("a", step), 0) for step in steps] == counts


def test_two_sensors_give_their_spread_and_demings_ratio(noisy, judge):
    frame = noisy(30)
    frame["b"] = frame.a + 1
    result = judge(frame, ["a", "b"], regression="deming", u_ref=0.5)
    assert result.between_sensors == approx(np.sqrt(1 / 2))
    assert result.recipe.ratio == approx(2)
    assert judge(frame, method="nilu").recipe.ratio == 1


def test_the_standard_error_of_demings_slope_follows_from_the_correlation(noisy, judge):
    frame = noisy(50, 1.2, sd=10)
    sensor = judge(frame, regression="deming", ratio=2)["a"]
    r = frame.ref.corr(frame.a)
    assert sensor.model.line.slope_se == approx(sensor.slope * np.sqrt((1 - r**2) / (48 * r**2)))


def test_rounding_error_about_an_exact_line_is_not_uneven_scatter(noisy, judge):
    assert judge(noisy(200, 1.1, 0.3, sd=0))["a"].to_dict()["breusch_pagan"] == {"statistic": 0, "p_value": 1}


@pytest.mark.parametrize("u_ref", [0, "1+3%"])
def test_demings_ratio_needs_a_constant_reference_uncertainty(u_ref, noisy, judge):
    with pytest.raises(InputError, match="needs the ratio"):
        judge(noisy(30), regression="deming", u_ref=u_ref, u_sensors=1)


def test_a_ratio_is_warned_of_only_where_it_has_no_effect(noisy, judge):
    frame = noisy(30)
    for regression, unused in (("ols", True), ("deming", False)):
        warnings = judge(frame, regression=regression, ratio=0.5).warnings
        assert any("no effect" in text for text in warnings) == unused
    with pytest.warns(ReuWarning, match="no effect"):
        calc_reu(frame.ref, frame.a, "pm25", "jrc", ratio=0.5)
