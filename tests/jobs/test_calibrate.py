"""Calibrate, save, apply and evaluate: against known truth, NumPy, and independent figures for the public data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError, ReuWarning
from reu_lib.methods.calibration_models import LeastSquares
from reu_lib.methods.model_choice import time_blocks
from reu_lib.methods.moments import Moments
from reu_lib.methods.simulation import autoregressive, log_normal

COLUMNS = ("--reference", "ref", "--sensor", "sensor", "--pollutant", "pm25")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def campaign(response=lambda air: 3 + 1.5 * air.ref, days=60, noise=0.5, seed=0):
    rng, n = np.random.default_rng(seed), 24 * days
    air = pd.DataFrame(index=pd.date_range("2024-01-01", periods=n, freq="h", name="time"))
    air["ref"] = log_normal(autoregressive(n, 0.9, rng), 20, 11)
    air["humidity"] = np.clip(65 + 15 * autoregressive(n, 0.9, rng), 20, 94)
    air["temperature"] = 10 + 5 * autoregressive(n, 0.95, rng)
    air["junk"], air["aux"] = autoregressive(n, 0.99, rng), 200 + 20 * autoregressive(n, 0.9, rng)
    return air.assign(sensor=response(air) + noise * autoregressive(n, 0.5, rng))


def swelling(air):
    return 1.2 * air.ref * (1 + 0.3 / (100 / air.humidity - 1))


def calibrate(frame, model="auto", **options):
    return reu_lib.calibrate(frame, "ref", "sensor", "pm25", model, **options)


def test_held_out_readings_equal_refitting_with_large_constant_and_repeated_columns():
    rng = np.random.default_rng(0)
    terms = rng.normal([1e6, 0, 5], [1, 1e-4, 300], (200, 3))
    target = terms @ [2, 1e4, 0.01] + rng.normal(size=200)
    design = np.column_stack([np.ones(200), terms - terms.mean(axis=0)])
    for blocks in (time_blocks(np.arange(200), 7), rng.integers(0, 4, 200)):
        expected = np.empty(200)
        for out in (blocks == block for block in set(blocks)):
            expected[out] = design[out] @ np.linalg.lstsq(design[~out], target[~out])[0]
        odd = np.column_stack([terms, np.full(200, 0.1), 2 * terms[:, 2]])
        inputs = dict(zip(("reading", "tiny", "wide", "constant", "repeated"), odd.T, strict=True))
        assert LeastSquares("multilinear", tuple(inputs)).held_out(inputs, target, blocks) == approx(expected, abs=1e-5)
    assert Moments.of(np.column_stack([terms, target])).regression()[1:] == approx(
        np.linalg.lstsq(design, target)[0][1:]
    )


@pytest.mark.parametrize(
    ("model", "response", "truth"),
    [
        ("line", lambda air: 3 + 1.5 * air.ref, {"intercept": 3, "slope": 1.5}),
        ("linear", lambda air: 3 + 1.5 * air.ref, {"intercept": -2, "reading": 2 / 3}),
        ("humidity", swelling, {"p": 0, "q": 1 / 1.2, "k": 0.3, "cap": 95}),
        (
            "multilinear",
            lambda air: 2 * air.ref + 0.2 * air.humidity - air.temperature,
            {"intercept": 0, "reading": 0.5, "humidity": -0.1, "temperature": 0.5},
        ),
        (
            "polynomial",
            lambda air: np.sqrt(50 * (air.ref + 0.2 * air.temperature + 5)),
            {"intercept": -5, "reading": 0, "reading²": 0.02, "temperature": -0.2},
        ),
    ],
)
def test_each_model_finds_its_truth_and_auto_finds_the_model(model, response, truth):
    assert calibrate(campaign(response, noise=0), model)["sensor"].equation.coefficients == approx(truth, abs=1e-4)
    assert calibrate(campaign(response, noise=0.1))["sensor"].chosen == {"linear": "line"}.get(model, model)


@pytest.mark.parametrize("seed", range(5))
def test_a_good_sensor_is_left_alone_and_useless_covariates_are_not_chosen(seed):
    assert (
        calibrate(campaign(lambda air: air.ref, noise=2, seed=seed), covariates=["junk", "aux"])["sensor"].chosen
        == "none"
    )
    one = calibrate(campaign(lambda air: 2 * air.ref + air.aux, seed=seed), covariates=["junk", "aux"])["sensor"]
    assert one.chosen == "multilinear"
    assert one.left_out == ["junk"]
    assert one.equation.coefficients["aux"] == approx(-0.5, abs=0.01)


def test_the_test_period_changes_neither_the_choice_nor_the_coefficients():
    frame = campaign(swelling).assign(other=lambda air: air.sensor + 1)
    spoilt = frame.copy()
    spoilt.loc["2024-02-10":, "ref"] = frame.sensor + 20 * frame.junk
    spoilt.loc["2024-02-20":, "ref"] = np.nan
    first, second = (
        reu_lib.calibrate(one, "ref", ["sensor", "other"], "pm25", covariates="junk", test_from="2024-02-10")
        for one in (frame, spoilt)
    )
    for a, b in zip(first.every, second.every, strict=True):
        assert a.choice == b.choice
        assert [trial.coefficients for trial in a.models] == [t.coefficients for t in b.models]
        assert b.trial.held_out.rmse > 5 * a.trial.held_out.rmse
    assert first["sensor"].trial.fitted.n == 40 * 24
    assert first["sensor"].trial.held_out.n == 20 * 24


def test_a_correction_that_harms_a_repaired_unit_is_said_to():
    frame = campaign()
    frame.loc["2024-02-10":, "sensor"] = frame.ref + 0.1 * frame.junk
    result = calibrate(frame, test_from="2024-02-10")
    assert "Do not use the correction" in result.finding()
    assert any("sudden step around 2024-02-10" in text for text in result.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_drift_and_steps_are_named_and_a_steady_sensor_is_not(seed):
    frame = campaign(days=150, noise=2, seed=seed)
    elapsed = np.linspace(0, 1, len(frame))
    assert calibrate(frame)["sensor"].changes == []
    drifting = calibrate(frame.assign(sensor=frame.sensor * (1 - 0.3 * elapsed)), "line")["sensor"]
    assert [(change.kind, change.size < 0) for change in drifting.changes] == [("drift", True)]
    assert drifting.months.slope.is_monotonic_decreasing is True
    assert len(drifting.months) == 5
    (step,) = calibrate(frame.assign(sensor=frame.sensor + 9 * (frame.index >= "2024-03-15")), "line")["sensor"].changes
    assert step.kind == "step"
    assert str(step.last.date()) == "2024-03-15"
    assert step.size == approx(6, rel=0.15)


def test_the_error_falls_to_the_noise_as_the_collocation_grows():
    one = calibrate(campaign(lambda air: 2 * air.ref + 0.3 * air.temperature, noise=2), "multilinear")["sensor"]
    assert one.lengths.worst.iloc[0] > 1.1 > one.lengths.worst.iloc[-1] > 0.9  # noise of 2, over a slope of 2
    assert 2 <= one.days_needed() <= one.days_needed("worst") <= 30


@pytest.mark.parametrize(
    "model", ["none", "line", "linear", "humidity", "polynomial", "multilinear", "curved", "barkjohn"]
)
@pytest.mark.parametrize("period", ["1h", "24h"])
def test_calibrate_save_apply_and_evaluate_agree(reu, reu_json, model, period):
    frame = campaign(swelling).rename(columns={"humidity": "wet"})
    frame = pd.concat([frame.shift(-60, freq="D"), frame])  # so that daily means are enough for any model
    frame.to_csv("table.csv")
    frame["2024-02-05":].drop(columns="ref").to_csv("field.csv")
    options = ("--humidity", "wet", "--covariate", "aux", "--period", period, "--test-from", "2024-02-05")
    (one,) = reu_json("calibrate", "table.csv", *COLUMNS, *options, "--model", model, "--save", "c.json")["sensors"]
    held_out = one["models"][-1]["held_out"]
    assert reu("apply", "c.json", "field.csv", "--out", "out.csv")[0] == 0
    applied = pd.read_csv("out.csv", parse_dates=["time"], index_col="time")
    errors = applied.corrected - frame.ref.resample(period).mean()["2024-02-05":]
    assert (errors.count(), np.sqrt(np.mean(errors**2))) == approx((held_out["n"], held_out["rmse"]))
    result = reu_json("evaluate", "table.csv", *COLUMNS, "--calibration", "c.json", "--from", "2024-02-05")
    limit = result["sensors"][0]["limit"]
    keys = ("reu", "low", "high", "observed", "verdict")
    assert [limit[key] for key in keys] == approx([held_out[key] for key in keys])
    assert not any("overlap" in text for text in result["warnings"])


def test_daily_means_are_made_after_an_hourly_correction_and_overlap_is_said(reu_json):
    frame = campaign(swelling, noise=0)
    frame.to_csv("table.csv")
    calibrate(frame, "humidity").save("c.json")
    by_file = reu_json("evaluate", "table.csv", "--reference", "ref", "--calibration", "c.json", "--period", "24h")
    by_frame = reu_lib.evaluate(frame, "ref", "sensor", "pm25", period="24h", calibration="c.json")
    for result in (by_file, by_frame.to_dict()):
        assert result["sensors"][0]["n"] == 60
        assert result["sensors"][0]["rmse"] == approx(0, abs=1e-4)
        assert any("1,440 of 1,440 readings overlap" in text for text in result["warnings"])
    assert "fitted on part or all of this period" in by_frame.finding()


def test_a_gas_sensor_in_millivolts(reu, reu_json):
    frame = campaign(lambda air: air.aux - 0.4 * air.ref + air.temperature, noise=0)
    frame.rename(columns={"sensor": "we (mV)", "aux": "aux (mV)", "ref": "NO2 (ppb)"}).to_csv("table.csv")
    columns = ("table.csv", "--reference", "NO2", "--sensor", "we", "--pollutant", "no2")
    (one,) = reu_json("calibrate", *columns, "--covariate", "aux", "--save", "c.json")["sensors"]
    assert one["chosen"] == "multilinear"
    assert one["models"][0]["name"] == "line"
    assert reu("apply", "c.json", "table.csv", "--out", "out.csv")[0] == 0
    assert pd.read_csv("out.csv").corrected.to_numpy() == approx(1.913 * frame.ref.to_numpy(), abs=1e-5)
    data = reu_lib.load("table.csv", reference="NO2", sensors="we", covariates="aux", pollutant="no2")
    (later,) = reu_lib.evaluate(reu_lib.calibrate(data, test_from="2024-02-10").held_out_data()).sensors
    assert later.name == "calibrated we"
    assert later.n == 480
    assert later.slope == approx(1)
    assert "calibrate the signal" in reu("evaluate", *columns)[2]


def test_each_unit_has_its_own_weather_and_calibration_and_a_new_one_gets_the_shared(reu, reu_json):
    frame = campaign()
    frame.ref.to_csv("station.csv")
    for seed, (name, gain) in enumerate({"a": 1, "b": 1.2, "c": 1.1}.items()):
        own = frame[["ref"]].assign(humidity=campaign(seed=seed + 1).humidity)
        own.assign(pm25=gain * swelling(own)).drop(columns="ref").to_csv(f"{name}.csv")
    columns = ("--reference-file", "station.csv", "--reference", "ref", "--sensor", "pm25", "--pollutant", "pm25")
    result = reu_json("calibrate", "a.csv", "b.csv", *columns, "--model", "humidity", "--save", "c.json")
    assert [one["models"][1]["held_out"]["rmse"] for one in result["sensors"]] == approx([0, 0], abs=1e-4)
    size = np.sqrt(np.mean(frame.ref**2))  # each is corrected as the other needs
    assert [unit["shared_rmse"] for unit in result["shared"]["units"]] == approx([size / 6, size / 5], rel=1e-3)
    Path("b.csv").rename("b_2025.csv")
    assert "warning" not in reu("apply", "c.json", "b_2025.csv", "--out", "out.csv")[2]
    assert pd.read_csv("out.csv").corrected.to_numpy() == approx(frame.ref.to_numpy(), abs=1e-3)
    assert "the shared one was used" in reu("apply", "c.json", "c.csv", "--out", "out.csv")[2]


def test_apply_marks_rows_outside_and_keeps_those_it_cannot_correct():
    frame = campaign(swelling)
    calibrate(frame, "humidity").save("c.json")
    field = frame[:4].drop(columns="ref")
    field["sensor"], field["humidity"] = [20, 900, 20, 20], [60, 60, 99, np.nan]
    with pytest.warns(ReuWarning) as caught:
        table = reu_lib.apply_calibration("c.json", field)
    assert list(table) == ["time", "sensor", "raw", "corrected", "outside"]
    assert list(table.outside) == [0, 1, 1, 0]
    assert list(table.corrected.isna()) == [False, False, False, True]
    assert len(caught) == 3  # the range, the missing humidity, and that the unit cannot be told


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("table.csv --out table.csv", "never overwritten"),
        ("table.csv --out ./c.json", "never overwritten"),
        ("table.csv --out .", "is a folder"),
        ("dry.csv --out out.csv", "needs the humidity"),
        ("other.csv --out out.csv", "column sensor, which is missing"),
        ("other.csv --sensor PM10 --out out.csv", "is PM10"),
        ("table.csv --pollutant no2 --out out.csv", "is for pm25, not no2"),
        ("table.csv --use b --out out.csv", "Unknown calibration"),
    ],
)
def test_apply_refuses(reu, arguments, words):
    frame = campaign(swelling, days=5)
    (
        frame.to_csv("table.csv"),
        frame.sensor.to_csv("dry.csv"),
        frame.rename(columns={"sensor": "PM10"}).to_csv("other.csv"),
    )
    calibrate(frame, "humidity").save("c.json")
    before = {path: path.read_bytes() for path in Path().rglob("?*.*")}
    status, _, message = reu("apply", "c.json", *arguments.split())
    assert status == 2, message
    assert words in message, message
    assert {path: path.read_bytes() for path in Path().rglob("?*.*")} == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda saved: saved.update(format=2), "Upgrade"),
        (lambda saved: saved.pop("kind"), "not a calibration"),
        (lambda saved: saved["sensors"][0]["coefficients"].pop("k"), "'k' is missing"),
        (lambda saved: saved["sensors"][0]["coefficients"].update(q="__import__('os')"), "not a number"),
        (lambda saved: saved["sensors"][0].update(ranges=[]), "damaged"),
    ],
)
def test_a_damaged_calibration_is_refused(change, words):
    frame = campaign(swelling, days=5)
    saved = json.loads(calibrate(frame, "humidity").save("c.json").read_text(encoding="utf-8"))
    change(saved)
    Path("c.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=words):
        reu_lib.apply_calibration("c.json", frame)


def test_a_calibration_of_format_1_opens():
    field = pd.DataFrame({"pm": [30.0], "humidity": [50.0]})
    table = reu_lib.apply_calibration(Path(__file__).with_name("calibration-format-1.json"), field)
    assert table.corrected.tolist() == approx([1 + 0.8 * 30 / 1.25])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test_from": "2030-01-01"}, "0 pairs in the test period"),
        ({"test_from": "2020-01-01"}, "0 pairs for the fit"),
        ({"test_from": "soon"}, "must be a date"),
        ({"covariates": "ref"}, "is the reference itself"),
        ({"covariates": "wind"}, "no column 'wind'"),
        ({"model": "forest"}, "Unknown model"),
        ({"model": "humidity"}, "needs the humidity"),
    ],
)
def test_calibrate_refuses(options, words):
    with pytest.raises(InputError, match=words):
        calibrate(campaign(days=5).drop(columns="humidity"), **options)


def test_the_sensors_unit_is_remembered_but_a_file_that_states_one_comes_first(reu):
    frame = campaign(noise=0, days=5)
    frame.rename(columns={"sensor": "sensor (ppb)"}).to_csv("table.csv")
    assert reu("calibrate", "table.csv", *COLUMNS[:-1], "no2", "--model", "line", "--save", "c.json")[0] == 0
    frame.to_csv("silent.csv")
    (frame.sensor * 1.913).rename("sensor (ug/m3)").to_csv("stated.csv")
    for data, options in (("silent.csv", {}), ("stated.csv", {}), (frame, {"sensor_unit": "ppb"})):
        table = reu_lib.apply_calibration("c.json", data, sensors="sensor", **options)
        assert table.corrected.to_numpy() == approx(frame.ref.to_numpy())
    with pytest.warns(ReuWarning) as caught:
        reu_lib.apply_calibration("c.json", frame, sensors="sensor")
    assert any("from a file in ppb" in str(one.message) for one in caught)


def test_numbered_units_go_by_value_and_never_by_a_date_in_a_files_name(reu):
    frame = campaign(noise=0, days=5)
    long = pd.concat(frame.assign(id=f"0{gain}", sensor=gain * frame.ref) for gain in (1, 2, 3))
    calibrate(long, "line", site="id").save("c.json")
    table = reu_lib.apply_calibration("c.json", long.assign(id=long.id.astype(float)))
    assert table.corrected.to_numpy() == approx(long.ref.to_numpy())
    frame.sensor.to_csv("unit02_2024-03-15.csv")
    assert "the shared one was used" in reu("apply", "c.json", "unit02_2024-03-15.csv", "--out", "out.csv")[2]


def test_another_selection_and_absent_units_are_named(reu):
    frame = campaign(days=5).assign(b=lambda air: air.sensor + 1)
    pd.concat([frame.assign(id="x"), frame.assign(id="y")]).to_csv("table.csv")
    assert reu("calibrate", "table.csv", *COLUMNS, "--sensor", "b", "--where", "id=x", "--save", "c.json")[0] == 0
    frame.drop(columns="b").assign(id="y").to_csv("field.csv")
    messages = reu("apply", "c.json", "field.csv", "--where", "id=y", "--out", "out.csv")[2]
    assert "also covers b" in messages
    assert "with id=x, but these have id=y" in messages


def test_codes_in_a_covariate_and_lost_humidity_are_named(reu_json):
    frame = campaign(swelling)
    frame.loc[frame.index[[5, 50, 500]], "aux"] = 65535
    frame.loc["2024-02-12":, "humidity"] = np.nan
    frame.to_csv("table.csv")
    by_file = reu_json("calibrate", "table.csv", *COLUMNS, "--covariate", "aux", "--test-from", "2024-02-10")
    for result in (by_file, calibrate(frame, covariates="aux", test_from="2024-02-10").to_dict()):
        assert "Left out 3 readings of aux that no air can give (65535)." in result["assumptions"]
        assert "only 48 of its 480" in " ".join(result["warnings"])


def test_hours_are_corrected_before_they_meet_a_daily_reference(reu_json):
    frame = campaign(swelling, noise=0).tz_localize("-05:00")
    calibrate(frame, "humidity").save("c.json")
    frame.drop(columns="ref").tz_convert("UTC").to_csv("hours.csv")
    frame.ref.resample("D").mean().tz_localize(None).to_csv("days.csv")
    options = ("--reference-file", "days.csv", "--reference-timezone", "-05:00", "--calibration", "c.json")
    (one,) = reu_json("evaluate", "hours.csv", *COLUMNS, *options)["sensors"]
    assert one["n"] == 60
    assert one["rmse"] == approx(0, abs=1e-4)


# Public measurements. The expected figures were computed apart from this library.


def test_hollandse_luchten(real):
    real("hollandse_luchten_2023")
    data = reu_lib.load("hollandse-luchten-pair")
    one = reu_lib.calibrate(data)["HLL_549"]
    expected = {"none": (98, 98, 167, 8.72), "line": (46, 63, 145, 7.06), "multilinear": (61, 64, 72, 3.74)}
    for model, (*percent, rmse) in (expected | {"humidity": (55, 57, 63, 3.49)}).items():
        trial = one[model]
        assert [trial.fitted.reu, trial.held_out.reu, trial.held_out.observed] == approx(percent, abs=0.51)
        assert trial.held_out.rmse == approx(rmse, abs=0.005)
    assert one.chosen == "humidity"
    later = reu_lib.calibrate(data, model="multilinear", test_from="2023-07-01").sensors
    assert [unit.trial.held_out.n for unit in later] == [1506, 1506]
    figures = [figure for unit in later for figure in (unit.trial.held_out.rmse, unit.uncorrected_rmse)]
    assert figures == approx([3.891, 5.558, 3.666, 5.730], abs=5e-4)


@pytest.mark.parametrize(("gas", "mae", "r_squared"), [("O3", 12.888, 0.729), ("NO2", 12.779, 0.224)])
def test_satvam(real, gas, mae, r_squared):
    minutes = pd.concat(pd.read_csv(real(f"satvam_2019/DD1({month}).csv")) for month in ("Jun", "Oct"))
    minutes = minutes[minutes.Valid == 1].fillna(0)
    minutes.index = pd.to_datetime(minutes.Time, dayfirst=True)
    signals, reference = list(minutes.columns[3:9]), f"Ref. {gas}(ppb)"
    options = {"covariates": signals[:-1], "test_from": "2019-10-01"}
    (one,) = reu_lib.calibrate(minutes, reference, signals[-1], gas, "multilinear", **options).sensors
    assert one.trial.fitted.n == 34068
    assert one.trial.held_out.n == 10458
    x = minutes[reference]["2019-10-01":]
    errors = one.trial.readings[-10458:] - x
    assert (errors.abs().mean(), 1 - np.mean(errors**2) / x.var(ddof=0)) == approx((mae, r_squared), abs=5e-4)


def test_purpleair(real):
    real("purpleair_southeast")
    result = reu_lib.calibrate(reu_lib.load("purpleair"), model=["barkjohn", "multilinear"])
    shared = result.shared
    figures = [shared[model].held_out.rmse for model in ("none", "barkjohn", "multilinear")]
    assert [*figures[:2], shared["multilinear"].fitted.rmse] == approx([7.266, 2.775, 2.226], abs=5e-4)
    record, form = shared.record, shared["multilinear"].form
    by_unit = form.held_out(record.inputs, record.reference, record.instrument_numbers)
    assert np.sqrt(np.mean((by_unit - record.reference) ** 2)) == approx(2.361, abs=5e-4)
    design = np.column_stack([np.ones(5666), *record.inputs.values()])
    blocks, errors = time_blocks(record.steps), []
    for unit, block in set(zip(record.instruments, blocks, strict=True)):
        out, fit = (record.instruments == unit) & (blocks == block), (record.instruments != unit) & (blocks != block)
        errors += list(design[out] @ np.linalg.lstsq(design[fit], record.reference[fit])[0] - record.reference[out])
    assert figures[2] == approx(np.sqrt(np.mean(np.square(errors))))
    assert len(result.sensors) == 18
    assert shared.trial.held_out.n == 5666
