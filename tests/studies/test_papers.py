"""The papers' printed values, and the ledger's statuses."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import reu_lib
from reu_lib.inputs.published import printed_table
from reu_lib.methods.correction import fit_correction
from reu_lib.methods.simulation import log_normal_quantiles
from reu_lib.report.ledger import check, outcomes
from reu_lib.studies import hackair, nilu, owczarek, rivm, yatkin


def differing(paper, values):
    return {row["id"].split(":")[1] for row in check(paper, values) if row["Status"] == "differs"}


def test_nilu_tables_b1_to_b4_lie_within_three_printed_sd():
    rng, truth = np.random.default_rng(0), log_normal_quantiles(8760, 22.5, 28)
    runs = {key: case.replicate(truth, 40, rng) for key, case in nilu.cases().items()}
    distance = nilu.distances(runs).abs()
    assert (distance <= 3).sum().sum() == distance.count().sum() == 48
    assert differing("nilu", nilu.claims(runs, rng)) == {
        "upper-bound",
        "box-cox",
        "b4-reu",
        "unbiased",
    }


@pytest.mark.parametrize(
    ("sensor", "reu", "crossing"),
    [("ID-1", (28.6, 39.9), (15.5, 17.8)), ("ID-2", (28.0, 39.5), (14.5, 16.5)), ("ID-3", (77.4, 85.8), ())],
)
def test_nilu_table_7_1(sensor, reu, crossing):
    models = hackair.printed_models()[sensor].values()
    assert [model.budget(25).reu for model in models] == approx(reu, abs=0.05)
    assert [start for model in models for start, _ in model.ranges_meeting(50, 1, 100)] == approx(crossing, abs=0.05)
    assert differing("hackair", hackair.claims()) == set()


def test_rivm_table_a1_and_eq_5():
    ours, printed = rivm.table_a1(), printed_table("rivm", "A1")
    assert list(ours.slope.round(2)) == list(printed.slope)
    for column in ("u", "likelihood"):
        assert list(ours[column].drop("random")) == approx(list(printed[column].drop("random")), abs=0.00003)
        assert ours[column]["random"] == approx(printed[column]["random"], rel=0.013)
    assert ours.u.iloc[0] == approx(0.00506, abs=0.000006)
    assert ours.as_printed.iloc[0] == approx(0.00609, abs=0.000006)


def test_rivm_table_5():
    ours = rivm.table_a1().iloc[:3]
    assert list(ours.factor) == approx([1.20, 1.30, 1.17], abs=0.005)
    assert list(ours.w) == approx([16.9, 17.7, 21.2], abs=0.06)


def test_rivm_tables_b1_11_and_12():
    values = rivm.sampler_values()
    expected = {
        "b1-ubs": 1.632,
        "inside": 0.572,
        "outside": 1.040,
        "cabin-difference": -0.058,
        "cabin-variance": 0.682,
        "four-u": 0.616,
        "four-eq26": 0.755,
    }
    assert {key: values[key] for key in expected} == approx(expected, abs=0.0006)
    assert values["b1-mean"] == approx(21.8, abs=0.05)


def test_rivm_slips_and_no_others_differ():
    slips = {
        "eq5-as-printed",
        "old-heating-text",
        "table-10-factor",
        "year-4.3",
        "934-text",
        "cabin-3.3",
        "site-lowest",
        "outliers-expected",
        "largest-gap",  # Appendix A says 0.0012, but its Table A1 has 0.02739 - 0.02632 = 0.00107
    }
    assert differing("rivm", rivm.claims()) == slips


def test_owczarek_eq_1_and_the_implied_line():
    assert owczarek.printed_correction()([100, 0], 0) == approx([65.337, 14.337])
    line, _ = owczarek.implied_line()
    assert (line.slope, line.intercept) == approx((0.693, 9.22), rel=0.002)
    assert 4 * abs(line.bias(50)) == approx(24.5, rel=0.002)
    assert differing("owczarek", owczarek.claims()) == {"only-warm"}


def test_days_between_campaigns_count_in_all_data():
    data = reu_lib.load("polish-stand-in", procedure="owczarek")
    labelled = owczarek.with_campaigns(replace(data, sensors=("U1",)), [["2018-02-01", "2018-03-28"]])
    sizes = {c.subset: c.n for c in reu_lib.check_equivalence(labelled).comparisons}
    assert sizes["all"] == 150
    assert sizes["campaign 1"] == 56
    assert len(sizes) == 3


def test_yatkin_figure_1():
    budget = yatkin.figure_1()[0].budget(np.array([50, 10, 28]))
    assert [*budget.rr[:2], *budget.rb, *budget.reu[:2]] == approx([40, 200, -22, 90, 0, 45.7, 219.3], abs=0.06)
    assert differing("yatkin", yatkin.claims()) == {"eq6", "1/pm25 24h/UAT", "1/pm25 24h/LAT"}


def test_a_status_follows_the_computed_value_and_none_may_be_missing():
    assert differing("hackair", hackair.claims() | {"conservative": False}) == {"conservative"}
    assert differing("yatkin", yatkin.claims() | {"u-50": 46.6}) >= {"u-50"}
    with pytest.raises(KeyError, match="conservative"):
        check("hackair", {})


def test_what_cannot_fail_is_no_check_and_rounding_is_no_disagreement():
    rows = [*check("yatkin", yatkin.claims()), *check("hackair", hackair.claims()), *check("rivm", rivm.claims())]
    status = {row["id"]: row["Status"] for row in rows}
    assert {status[key] for key in ("yatkin:1/so2 1h/LV", "yatkin:cancel-size", "hackair:7.1/ID-1/sigma_u")} == {
        "transcribed"
    }
    assert {status[key] for key in ("rivm:four-eq26", "rivm:A1/random/u", "yatkin:u-10")} == {"unresolved"}
    assert status["rivm:11/all/inside"] == "recomputed"


def test_the_first_page_counts_findings_and_not_cells():
    cells = [("sums", "recomputed")] * 140 + [("slopes", "replicated"), ("slopes", "differs"), ("", "differs")]
    cells += [
        ("verdicts", "consistent"),
        ("spread", "transcribed"),
        ("lines", "needs raw data"),
        ("sums", "transcribed"),
    ]
    assert [
        tuple(row.values()) for row in outcomes([{"topic": topic, "Status": status} for topic, status in cells])
    ] == [
        ("Reproduced", 1, "Sums"),
        ("Consistent with itself", 1, "Verdicts"),
        ("Partly reproduced", 1, "Slopes (1 of 2 checks)"),
        ("Assumed or fitted, so no check", 1, "Spread"),
        ("Needs the raw data", 1, "Lines"),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_stand_ins_show_the_papers_events(seed):
    data = reu_lib.load("rivm-stand-in", procedure="rivm", seed=seed)
    assert reu_lib.check_equivalence(data, procedure="rivm")["monitor 1"].calibration.intercept < -1
    raw = reu_lib.check_equivalence(
        reu_lib.load("polish-stand-in", procedure="owczarek", seed=seed), procedure="owczarek"
    )
    screened = owczarek.with_campaigns(owczarek.without_outliers(raw), [["2018-05-11", "2018-06-30"]])
    x, y, temperature, _ = owczarek.stacked(screened)
    corrected = owczarek.with_readings(
        screened, fit_correction("quadratic with temperature", x, y, temperature)(y, temperature)
    )
    before, after = owczarek.calibrated_pairs(
        reu_lib.check_equivalence(corrected, procedure="owczarek", remove_outliers=False)
    )
    assert after.candidate == "U2"
    assert 25 < before.w < after.w
