"""Where each doubt about a verdict starts to apply."""

import numpy as np
import pytest
from pytest import approx


def plain_reu(frame, level=25):
    (slope, intercept), rss, *_ = np.polyfit(frame.ref, frame.a, 1, full=True)
    return 200 * np.sqrt(rss[0] / (len(frame) - 2) + (intercept + (slope - 1) * level) ** 2) / level


@pytest.mark.parametrize(("n", "named"), [(399, [70]), (400, [70, 30])])
def test_half_a_percent_of_the_pairs_are_influential_if_they_move_the_reu_by_a_quarter(n, named, noisy, judge):
    frame = noisy(n)
    frame.iloc[[30, 70], 1] += [30, 50]
    influence = judge(frame, objective=200)["a"].limit.influence
    assert influence.positions == named
    assert influence.reu == approx(plain_reu(frame.drop(frame.index[named])))


@pytest.mark.parametrize(("wild", "influential"), [(8, False), (9.5, True)])
def test_a_move_of_less_than_a_quarter_is_not_a_doubt(wild, influential, twins, judge):
    frame = twins(np.linspace(15, 35, 50))
    frame.iloc[50, 1] = frame.ref.iloc[50] + wild
    move = 1 - plain_reu(frame.drop(frame.index[50])) / plain_reu(frame)  # about 1 − 1/√(1 + wild²/100)
    assert (move > 0.25) == influential
    for objective in (1, 50):  # far below and far above both figures
        assert ("influential" in judge(frame, objective=objective)["a"].limit.doubts) == influential


def test_a_pair_that_hides_a_bias_is_influential(days, judge):
    x = np.r_[np.linspace(5, 10, 40), 25]
    frame = days(x, np.r_[1.3 * x[:-1] + np.resize([0.1, -0.1], 40), 25])
    level = judge(frame)["a"].limit
    assert level.influence.positions == [40]
    assert level.influence.reu == approx(plain_reu(frame.iloc[:-1]))
    assert level.influence.reu > level.reu


@pytest.mark.parametrize("residuals", ["gam", "gam-absolute"])
def test_the_reu_without_an_influential_pair_keeps_the_model_of_the_scatter(residuals, twins, judge):
    frame = twins(np.linspace(15, 35, 30))
    frame.iloc[30, 1] += 30
    influence = judge(frame, residuals=residuals)["a"].limit.influence
    rest = frame.drop(frame.index[influence.positions])
    assert influence.reu == approx(judge(rest, residuals=residuals)["a"].limit.reu)


def test_both_ends_of_the_measured_range_are_inside_it(twins, judge, check):
    frame = twins(np.linspace(20, 60, 10))
    levels, outside = [19.9, 20, 60, 60.1], [True, False, False, True]
    assert [level.extrapolated for level in judge(frame, at=levels)["a"].levels] == outside
    assert [check(frame, limit=level)["a"].deciding[0].extrapolated for level in levels] == outside


def test_a_small_reference_uncertainty_that_exceeds_the_scatter_is_set_aside_too(twins, judge):
    level = judge(twins(np.linspace(15, 35, 25), error=0.1), u_ref=0.5)["a"].limit
    assert level.reu == approx(0, abs=1e-6)
    assert level.reu_without_reference == approx(8 * 0.1 * np.sqrt(50 / 48))


def test_too_large_a_reference_uncertainty_does_not_soften_a_fail(twins, judge):
    level = judge(twins(np.linspace(15, 35, 25), intercept=10), u_ref=2)["a"].limit
    assert level.reu == approx(80)
    assert level.clamped is True
    assert level.verdict == "fail"


@pytest.mark.parametrize(("offset", "verdict"), [(6.22, "inconclusive"), (6.28, "fail")])
def test_an_extrapolated_fail_starts_where_u_at_the_edge_exceeds_what_the_level_allows(offset, verdict, twins, judge):
    frame = twins(np.linspace(5, 15, 20), slope=1.2, intercept=offset - 3, error=0.01)  # the bias at 15 is `offset`
    assert judge(frame)["a"].verdict == verdict  # 50 % of 25 allows U = 2·6.25


@pytest.mark.parametrize(("offset", "clamped"), [(2.7, True), (-2.7, True), (2.9, False), (-2.9, False)])
def test_nilu_clamps_only_when_the_squared_bias_does_not_make_up_for_the_reference(offset, clamped, twins, judge):
    frame = twins(np.linspace(15, 35, 25), intercept=offset)  # 50/48 − 3² + offset² is zero at ±2.82
    assert judge(frame, method="nilu", regression="ols", u_ref=3)["a"].limit.clamped == clamped
