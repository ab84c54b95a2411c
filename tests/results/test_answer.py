"""The answer fits one screen, says why and what comes next, and is the same wherever it is shown."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from reu_lib import calibrate, check_equivalence, evaluate
from reu_lib.methods.simulation import autoregressive, log_normal

SENSORS = {  # from the reference, standard normal noise, the humidity and the share of the time that has passed
    "good": lambda x, e, rh, t: x + 0.04 * x.mean() * e,
    "high": lambda x, e, rh, t: 1.6 * x + e,
    "low": lambda x, e, rh, t: 0.5 * x + 0.3 * e,
    "noisy": lambda x, e, rh, t: x + 12 * e,
    "humid": lambda x, e, rh, t: x * np.where(rh > 75, 2.2, 1) + 0.5 * e,
    "borderline": lambda x, e, rh, t: x + 6.2 * e,
    "growing": lambda x, e, rh, t: x * (1 + 0.27 * e),
    "drifting": lambda x, e, rh, t: x * (1 + t) + 8 * t + e,
    "seasonal": lambda x, e, rh, t: x * (1 + 0.4 * np.cos(2 * np.pi * t)) + 0.3 * e,
    "offset": lambda x, e, rh, t: x + 3 + 0.1 * e,
    "unrelated": lambda x, e, rh, t: 20 + 5 * e,
}


def campaign(sensor, days=90, mean=20, freq="h", seed=0):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=days * (24 if freq == "h" else 1), freq=freq, name="time")
    x = log_normal(autoregressive(len(times), 0.9 if freq == "h" else 0.5, rng), mean, 0.55 * mean)
    humidity = np.clip(68 + 14 * autoregressive(len(times), 0.8, rng), 20, 99)
    y = SENSORS[sensor](x, rng.standard_normal(len(x)), humidity, np.linspace(0, 1, len(x)))
    return pd.DataFrame({"ref": x, "a": y, "humidity": humidity}, times).round(3)


def judge(frame, **options):
    return evaluate(frame, "ref", "a", "pm25", **options)


@pytest.mark.parametrize("mean", [5, 22])
@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("command", ["evaluate", "equivalence", "calibrate"])
def test_one_sensor_fits_one_screen_that_agrees_with_the_json(
    command, sensor, mean, reu, reu_json, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    campaign(sensor, 60, mean).to_csv("table.csv")
    flag = "--candidate" if command == "equivalence" else "--sensor"
    arguments = [command, "table.csv", "--reference", "ref", flag, "a", "--pollutant", "pm25"]
    status, out, err = reu(*arguments, *(["--save", "c.json"] if command == "calibrate" else []))
    assert status == 0, err
    assert len((err + out).splitlines()) <= 25
    assert len((err + out).split()) <= 200
    assert not re.search(r"\b(nan|inf|None|thin|contradicted|clamped|exceeds|meets)\b", err + out)
    answer = reu_json(*arguments)["answer"]
    for sentence in (answer["scope"], answer["finding"], *answer["reasons"], *answer["next_steps"]):
        assert sentence in " ".join(out.split())


@pytest.mark.parametrize(
    ("sensor", "why", "advice"),
    [
        ("high", r"^The readings are about (59|60|61) % too high near 25 µg/m³\.$", "Calibrate"),
        ("low", r"^The readings are about 50 % too low near 25 µg/m³\.$", "Calibrate"),
        (
            "noisy",
            r"^The readings are too noisy: near 25 µg/m³ they are typically (4[5-9]|5[01]) % off\.$",
            "Have the instrument serviced",
        ),
        ("humid", r"too high.* The errors are worse in humid air\.", "Calibrate"),
        ("seasonal", r"^The readings change slowly against the reference", "Calibrate"),
        ("unrelated", r"^The readings do not follow the reference\.$", "Check the columns"),
    ],
)
def test_a_fail_says_why_in_terms_of_the_sensor(sensor, why, advice):
    result = judge(campaign(sensor), objective="fixed")
    assert result["a"].verdict == "fail"
    assert re.search(why, result.reasons()[0])
    if sensor != "noisy":  # whose daily means may be good enough
        assert result.next_steps()[0].startswith(advice)


def test_a_noisy_sensor_is_pointed_to_daily_means_only_if_those_pass():
    hours = judge(campaign("noisy", 200))
    assert (
        hours.finding()
        == "On hourly values, sensor a fails. On daily means, which the directive uses, sensor a passes."
    )
    assert hours.next_steps()[0].startswith("Use the daily means")
    assert judge(campaign("noisy", 200, freq="D")).next_steps()[0].startswith("Have the instrument serviced")


def test_the_days_for_enough_near_pairs_follow_from_their_rate():
    x = np.r_[np.linspace(4, 15, 36), 21, 23, 26, 28][np.random.default_rng(0).permutation(40)]
    frame = pd.DataFrame({"ref": x, "a": x + np.tile([-0.3, 0.3], 20)}, pd.date_range("2024-01-01", periods=40))
    assert "about 60 more days" in judge(frame).next_steps()[0]  # 4 in 40 days, and 10 are needed


def test_the_days_for_a_narrower_interval_settle_about_half_of_the_verdicts_or_more():
    settled = []
    for seed in range(40):
        frame = campaign("borderline", 900, 22, "D", seed)
        asked = re.search(r"about (\d+) more days", judge(frame[:60], objective=58).next_steps()[0])
        if asked:
            settled.append(judge(frame[: 60 + int(asked[1])], objective=58)["a"].verdict != "inconclusive")
    assert len(settled) >= 15
    assert np.mean(settled) >= 0.4


def test_faults_come_first_and_details_hold_the_rest(reu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = campaign("good")
    frame.iloc[100:140, 1] = 17.5
    frame.to_csv("table.csv")
    arguments = ["evaluate", "table.csv", "--reference", "ref", "--sensor", "a", "--pollutant", "pm25"]
    _, short, warnings = reu(*arguments)
    assert re.search(r"--exclude 2024-01-05T04:00/2024-01-06T19:59", warnings)
    assert "see the warnings" in " ".join(short.split())
    assert "- First check the faults" in short
    _, long, notes = reu(*arguments, "--details")
    assert notes.startswith(warnings)
    assert "note: " in notes
    assert "note: " not in warnings
    assert "Assumed: time stamps mark each period's start; values are in µg/m³." in " ".join(short.split())
    assert "2024/2881" in long
    assert "2024/2881" not in short
    result = judge(frame)
    assert repr(result).startswith("Warning: a is frozen")
    assert result._repr_html_().index("is frozen") < result._repr_html_().index(result.finding()[:8])


def test_the_next_command_can_be_pasted(reu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaign("high").assign(kind="roof").rename(columns={"a": "my sensor"}).to_csv("my table.csv")
    options = ["--reference", "ref", "--sensor", "my sensor", "--pollutant", "pm25", "--where", "kind=roof"]
    _, out, _ = reu("evaluate", "my table.csv", *options, "--timezone", "-05:00", "--method", "guide", "--at", 10)
    status, out, err = reu(*shlex.split(re.search(r"^  reu (calibrate .*)", out, re.M)[1]))
    assert status == 0, err
    assert "After calibration, my sensor passes." in out
    command = re.search(r"^  reu (apply .*)", out, re.M)[1]
    assert reu(*[word.replace("NEW_FILE", "my table.csv") for word in shlex.split(command)])[0] == 0
    assert pd.read_csv(shlex.split(command)[-1]).corrected.mean() == approx(campaign("high").ref.mean(), rel=0.01)


def test_many_sensors_share_their_sentences():
    frame = campaign("good", 30)
    frame = frame.assign(**{f"s{i}": frame.a * (1.6 + 0.01 * i if i < 12 else 1) for i in range(20)})
    result = evaluate(frame, "ref", [f"s{i}" for i in range(20)], "pm25")
    assert result.finding().startswith("8 sensors pass. 12 sensors fail.")
    assert result.reasons()[0] == "Readings that are too high: sensors s0, s1, s2, s3, s4, s5, s6 and 5 others."
    assert len(result.next_steps()) == 2


def test_a_sensor_never_gets_the_numbers_of_another_in_its_next_step():
    frame = campaign("offset", mean=5)
    frame["b"] = frame.a + 0.8
    together = evaluate(frame, "ref", ["a", "b"], "pm25").next_steps()
    alone = [f"Sensor {name}: {evaluate(frame, 'ref', name, 'pm25').next_steps()[0]}" for name in "ab"]
    assert all("Use it only from" in step for step in alone)
    assert together == alone


def test_sensors_that_need_more_days_share_one_step_with_the_most():
    frame = campaign("good", 40, 10, "D").assign(ref=np.r_[np.full(4, 25.0), np.linspace(3, 15, 36)])
    frame["a"] = frame.ref + np.random.default_rng(0).normal(0, 0.3, 40)
    frame["b"] = frame.a.where(np.arange(40) >= 2)  # 2 near days in 38, where a has 4 in 40
    (step,) = evaluate(frame, "ref", ["a", "b"], "pm25").next_steps()
    assert "up to 200 more days" in step  # 152, rounded up


def test_a_curved_response_is_not_called_noise():
    frame = campaign("good")
    frame["a"] = 60 * np.tanh(frame.ref / 32) + np.random.default_rng(0).normal(0, 0.3, len(frame))
    result = judge(frame, objective=20)
    assert result["a"].limit.rr > 20
    assert "too high" in result.reasons()[0]
    assert "noisy" not in result.reasons()[0]


def test_a_calibration_has_one_verdict():
    frame = campaign("humid").assign(b=campaign("borderline").a, c=campaign("noisy").a)
    for one in calibrate(frame, "ref", ["a", "b", "c"], "pm25").every:
        assert one.judgement.level.verdict == one.verdict
        assert one.judgement.level.high == approx(one.trial.held_out.level.high)


def test_a_good_candidate_is_not_said_to_fail_beside_a_stuck_one():
    frame = campaign("good", 365, 30, "D").assign(b=12.0)
    result = check_equivalence(frame, "ref", ["a", "b"], "pm10")
    assert result["a"].verdict == "pass"
    assert result.finding().startswith("The candidate b fails the equivalence test.")


def test_a_range_that_misses_most_of_the_air_is_no_licence_to_use_the_sensor():
    frame = campaign("offset", mean=5)
    result = judge(frame)
    start = result.to_dict()["sensors"][0]["highest_checked"]["within_from"]
    assert start == approx(200 * 3 / 50, abs=1)
    below = 100 * (frame.ref < start).mean()
    assert result.next_steps() == [
        f"Use it only from {start:g} µg/m³ up; {below:.0f} % of these values were lower. Calibrate the sensor."
    ]


def test_the_range_does_not_rest_on_too_large_a_reference_uncertainty():
    frame = campaign("good", mean=10)
    frame["a"] = frame.ref + np.random.default_rng(1).normal(0, 1.5, len(frame))
    (sensor,) = evaluate(frame, "ref", "a", "pm10", u_ref=2).to_dict()["sensors"]
    assert sensor["highest_checked"]["within_from"] == approx(200 * 1.5 / 50, abs=1)


def test_large_errors_above_the_highest_checked_level_are_not_hidden():
    frame = campaign("good", mean=28)
    frame = frame[frame.ref < 110]
    frame.iloc[::450, :2] = [175, 140]
    result = evaluate(frame, "ref", "a", "no2")
    assert result["a"].judgement.stated.verdict == "pass"
    assert result.reasons()[0].startswith("But at higher levels the error is typically 20 %")
    assert result.next_steps()[0].startswith("Do not use it above")


def test_the_next_step_goes_by_the_demand_that_was_asked_for():
    frame = campaign("good", 200)
    assert judge(frame.assign(a=1.15 * frame.a), objective=10).next_steps() == ["Calibrate the sensor."]
    year = campaign("good", 365, 4, "D")
    result = evaluate(year.assign(a=year.a + 0.65), "ref", "a", "benzene", directive="2024")
    assert result["a"].verdict == "pass"
    assert result.next_steps() == ["Calibrate the sensor."]


def test_impossible_values_on_both_sides_are_both_named():
    frame = campaign("good")
    frame.iloc[[5, 50], 1] = [-60, 20000]
    assert "Left out 2 readings of a that no air can give (-60 and 20000)." in judge(frame).data.log.assumptions
    assert "a has 2 impossible values (left out)" in " ".join(judge(frame).text().split())
