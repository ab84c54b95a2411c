"""A saved calibration runs where no reference can catch it: beyond its range, on other units, and from edited files."""

import errno
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError, ReuWarning
from reu_lib.methods.calibration_models import MODELS
from reu_lib.methods.drift import find_changes
from reu_lib.methods.simulation import autoregressive, log_normal

PM = ("--reference", "ref", "--sensor", "pm25", "--pollutant", "pm25")
FITTED = [name for name, form in MODELS.items() if form.is_fitted]
quietly = pytest.mark.filterwarnings("ignore::reu_lib.ReuWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def said(reu):
    """The messages of a command that succeeds, on one line."""

    def run(*arguments):
        status, _, messages = reu(*arguments)
        assert status == 0, messages
        return " ".join(messages.split())

    return run


def air(response=lambda air: 2 * air.ref, days=30, noise=0.3, seed=0):
    rng, n = np.random.default_rng(seed), 24 * days
    table = pd.DataFrame(index=pd.date_range("2024-03-01", periods=n, freq="h", name="time"))
    table["ref"] = log_normal(autoregressive(n, 0.9, rng), 20, 9)
    table["humidity"] = np.clip(65 + 13 * autoregressive(n, 0.9, rng), 20, 94)
    table["temperature"] = 10 + 5 * autoregressive(n, 0.95, rng)
    return table.assign(pm25=response(table) + rng.normal(0, noise, n))


def damp(air):
    return 2 * air.ref + 0.3 * air.humidity


def calibrate(frame, model="auto", **options):
    return reu_lib.calibrate(frame, "ref", "pm25", "pm25", model, **options)


def applied(readings, humidity=60.0, temperature=10.0):
    field = pd.DataFrame({"pm25": readings, "humidity": humidity, "temperature": temperature})
    return reu_lib.apply_calibration("c.json", field).corrected.to_numpy()


# Beyond the fitted range


@quietly
@pytest.mark.parametrize("seed", range(12))
def test_no_model_of_a_pm_reading_falls_beyond_its_range_and_auto_never_turns_over(seed):
    rng = np.random.default_rng(seed)
    power, by_humidity, noise = rng.uniform(0.4, 2.5), rng.uniform(-0.5, 1.5), rng.choice([0.3, 5, 40])
    gain = -0.2 if seed % 6 == 5 else 1  # a broken sensor
    frame = air(lambda air: 20 * gain * (air.ref / 20) ** power * (air.humidity / 65) ** by_humidity, 8, noise, seed)
    low, high = frame.pm25.min(), frame.pm25.max()
    for model in ["auto", *FITTED]:
        if model == "line" and frame.pm25.corr(frame.ref) <= 0:
            continue  # it is refused
        calibrate(frame, model).save("c.json")
        for weather in product([5.0, 99.0], [-20.0, 40.0]):
            readings = np.r_[np.linspace(low - 20, low, 4), np.linspace(low, high, 40), np.linspace(high, 4000, 6)]
            steps = np.diff(applied(readings, *weather))
            for beyond in (steps[:3], steps[-5:]):
                assert beyond.min() > -1e-9, model
                assert beyond == approx(beyond[0], abs=1e-7), model
            assert model != "auto" or steps.min() > -1e-9


def test_a_parabola_that_turns_over_is_passed_over_or_warned_of():
    frame = air(noise=0).assign(pm25=lambda air: air.ref)
    frame["ref"] = 3 * frame.pm25 - 0.04 * frame.pm25**2 + 30  # its top is at a reading of 37.5
    automatic = calibrate(frame)["pm25"]
    assert automatic["polynomial"].held_out.rmse < automatic.trial.held_out.rmse
    assert "“polynomial” was not considered" in automatic.why()
    asked = calibrate(frame, "polynomial")
    assert "a higher reading can give a lower result" in " ".join(asked.warnings)
    asked.save("c.json")
    with pytest.warns(ReuWarning, match="a higher reading can give a lower result"):
        assert applied([30.0]) == approx(84)


@quietly
def test_curved_follows_its_definition_inside_and_beyond_the_range():
    frame = air(lambda air: air.ref * air.humidity / 50)
    known = frame[["pm25", "humidity", "temperature"]].to_numpy()
    new = np.random.default_rng(0).uniform([0, 1, -20], [300, 100, 40], (50, 3))

    def features(rows):
        z = (rows.clip(known.min(axis=0), known.max(axis=0)) - known.mean(axis=0)) / known.std(axis=0)
        return np.column_stack([z, *(z[:, i] * z[:, j] for i in range(3) for j in range(i, 3))])

    line = np.linalg.lstsq(np.c_[np.ones(720), known], frame.ref)[0]
    residuals = frame.ref - line[0] - known @ line[1:]
    mean, sd = features(known).mean(axis=0), features(known).std(axis=0)
    stacked = np.r_[(features(known) - mean) / sd, np.sqrt(0.1 * 720) * np.eye(9)]  # ridge, as least squares
    weights = np.linalg.lstsq(stacked, np.r_[residuals, np.zeros(9)])[0]
    saved = json.loads(calibrate(frame, "curved").save("c.json").read_bytes())
    assert list(saved["sensors"][0]["coefficients"].values())[:4] == approx(line)
    assert applied(*new.T) == approx(line[0] + new @ line[1:] + (features(new) - mean) / sd @ weights)


@pytest.mark.parametrize("seed", range(6))
def test_auto_takes_a_bend_only_where_there_is_one(seed):
    assert calibrate(air(damp, seed=seed))["pm25"].chosen == "multilinear"
    bent = air(lambda air: air.ref * (1 + air.temperature / 40) + 0.3 * air.humidity + 40, seed=seed)
    assert calibrate(bent)["pm25"].chosen == "curved"


def test_curved_on_hollandse_luchten(real):
    real("hollandse_luchten_2023")
    result = reu_lib.calibrate(reu_lib.load("hollandse-luchten-pair"), model="curved", test_from="2023-07-01")
    assert [unit.trial.held_out.rmse for unit in result.sensors] == approx([3.742, 3.592], abs=5e-4)


@quietly
def test_two_summer_weeks_do_not_turn_a_winter_smog_negative(real):
    real("hollandse_luchten_2023")
    data = reu_lib.load("hollandse-luchten-pair", start="2023-06-22", end="2023-07-05")
    for model in ("auto", "polynomial"):
        reu_lib.calibrate(data, model=model).save("c.json")
        table = reu_lib.apply_calibration("c.json", real("hollandse_luchten_2023/HLL_545.csv"))
        assert table.corrected[table.raw > 90].min() > 10


@pytest.mark.parametrize(
    ("dataset", "test_from", "released"),
    [
        ("hollandse-luchten", None, [4.431, 3.486, 3.348]),
        ("hollandse-luchten-pair", "2023-07-01", [3.643, 3.545]),
        ("quant", None, [4.711]),
        ("satvam-no2", None, [23.004]),
        ("satvam-no2", "2019-10-01", [33.39]),  # with every covariate; the release dropped two and got 37.07
        ("satvam-o3", None, [22.278]),
        ("satvam-o3", "2019-10-01", [29.139]),
    ],
)
def test_auto_is_no_worse_than_in_the_release(real, dataset, test_from, released):
    real("satvam_2019")
    result = reu_lib.calibrate(reu_lib.load(dataset), test_from=test_from)
    for unit, then in zip(result.sensors, released, strict=True):
        assert unit.trial.held_out.rmse < 1.03 * then
        assert unit.changes == []


# The inputs are what they were


def gas_sensor():
    frame = air(noise=0)[["ref", "temperature"]].assign(ox=lambda air: 40 + 3 * air.temperature**2 / 10)
    return frame.assign(we=230 + 0.3 * frame.ref + 0.25 * frame.ox).drop(columns="temperature")


@pytest.mark.parametrize("is_released_file", [False, True])
def test_signals_and_covariates_are_converted_or_refused(reu, said, is_released_file):
    frame = gas_sensor()
    frame.rename(columns={"we": "we (mV)", "ox": "ox (ppb)"}).to_csv("table.csv")
    columns = ("--reference", "ref", "--sensor", "we (mV)", "--covariate", "ox (ppb)", "--pollutant", "no2")
    said("calibrate", "table.csv", *columns, "--model", "multilinear", "--save", "c.json")
    saved = json.loads(Path("c.json").read_bytes())
    assert saved["sensors"][0]["units"] == {"corrected": "µg/m³", "reading": "mV", "ox (ppb)": "ppb"}
    if is_released_file:
        saved["sensors"][0]["units"]["ox (ppb)"] = "as in the file"
        Path("c.json").write_text(json.dumps(saved))
    pd.DataFrame({"we (V)": frame.we / 1000, "ox (ppm)": frame.ox / 1000}).to_csv("field.csv")
    assert "converted from V to mV" in said("apply", "c.json", "field.csv", "--out", "out.csv")
    assert pd.read_csv("out.csv").corrected.to_numpy() == approx(frame.ref.to_numpy(), abs=1e-5)
    for header, unit in (("we (nA),ox (ppb)", "nA"), ("we (mV),ox (ug/m3)", "µg/m³")):
        frame[["we", "ox"]].to_csv("field.csv", header=header.split(","))
        status, _, message = reu("apply", "c.json", "field.csv", "--out", "out.csv")
        assert status == 2
        assert f"is in {unit}" in message
    pd.DataFrame({"we": frame.we / 1000, "ox": frame.ox}).to_csv("field.csv")
    messages = said("apply", "c.json", "field.csv", "--out", "out.csv")
    assert "Check the units" in messages
    assert "stated only in the calibration (ppb)" in messages


@quietly
def test_a_data_frame_in_volts_is_converted_too(said):
    frame = gas_sensor().rename(columns={"we": "we (mV)"})
    frame.to_csv("table.csv")
    columns = ("--reference", "ref", "--sensor", "we", "--covariate", "ox", "--pollutant", "no2")
    said("calibrate", "table.csv", *columns, "--save", "c.json")
    table = reu_lib.apply_calibration("c.json", frame.assign(**{"we (V)": frame["we (mV)"] / 1000}), sensors="we (V)")
    assert table.corrected.to_numpy() == approx(frame.ref.to_numpy())


@pytest.mark.parametrize(
    ("fitted", "field", "is_other"),
    [
        ("unit_A17", "unit_B42", True),
        ("kitchen", "garden", True),
        ("unit_A17_2024-03", "unit_A17_2025-01-04", False),
        ("unit_A17_collocation", "unit_A17_field", False),
        ("garden", "garden_summer", False),
    ],
)
def test_another_units_file_is_named(said, fitted, field, is_other):
    frame = air(days=5).rename(columns={"pm25": "pm2.5_cf_1"})
    frame.ref.to_csv("station.csv")
    for name in (fitted, field):
        frame["pm2.5_cf_1"].to_csv(f"{name}.csv")
    columns = ("--reference-file", "station.csv", "--reference", "ref", "--sensor", "pm2.5_cf_1", "--pollutant", "pm25")
    said("calibrate", f"{fitted}.csv", *columns, "--save", "c.json")
    assert ("Is it the same sensor?" in said("apply", "c.json", f"{field}.csv", "--out", "out.csv")) == is_other


def test_the_fitted_humidity_column_is_preferred_and_another_is_named(said):
    frame = air(damp, noise=0)
    frame.to_csv("table.csv")
    said("calibrate", "table.csv", *PM, "--model", "multilinear", "--save", "c.json")
    frame.insert(0, "RH", frame.humidity - 5)
    frame.to_csv("both.csv")
    assert "warning" not in said("apply", "c.json", "both.csv", "--out", "out.csv")
    assert pd.read_csv("out.csv").corrected.to_numpy() == approx(frame.ref.to_numpy())
    frame.drop(columns="humidity").to_csv("other.csv")
    messages = said("apply", "c.json", "other.csv", "--out", "out.csv")
    assert "column RH of other.csv, but the fit used humidity" in messages


def test_the_references_humidity_is_named_when_it_is_used(said):
    frame = air(damp)
    frame[["ref", "humidity"]].to_csv("station.csv")
    frame.pm25.to_csv("unit.csv")
    files = ("unit.csv", "--reference-file", "station.csv", *PM)
    borrowed = "uses the humidity of the reference's file, station.csv. In the field it will need"
    assert borrowed not in said("calibrate", *files, "--model", "linear")
    assert borrowed in said("calibrate", *files, "--save", "c.json")
    assert borrowed in said("evaluate", *files, "--calibration", "c.json")


@pytest.mark.parametrize(("column", "is_doubted"), [("pm2.5_atm", True), ("pm25", True), ("PM2.5_CF1_ug/m3", False)])
def test_barkjohn_asks_for_cf_1(said, column, is_doubted):
    air(days=5).rename(columns={"pm25": column}).to_csv("table.csv")
    columns = ("--reference", "ref", "--sensor", column, "--pollutant", "pm25")
    fitting = said("calibrate", "table.csv", *columns, "--model", "barkjohn", "--save", "c.json")
    for messages in (fitting, said("apply", "c.json", "table.csv", "--out", "out.csv")):
        assert ("only for the channel cf_1" in messages) == is_doubted


def test_a_file_gets_the_calibration_with_the_longest_matching_name(said):
    frame = air(days=5, noise=0)
    frame.ref.to_csv("station.csv")
    frame.pm25.to_csv("north.csv")
    (frame.pm25 + 9).to_csv("north-2.csv")
    applying = ("apply", "c.json", "north-2.csv", "--out", "out.csv")
    said("calibrate", "north.csv", "--reference-file", "station.csv", *PM, "--save", "c.json")
    assert "Is it the same sensor?" in said(*applying)
    said("calibrate", "north.csv", "north-2.csv", "--reference-file", "station.csv", *PM, "--save", "c.json")
    assert "warning" not in said(*applying)
    assert pd.read_csv("out.csv").corrected.to_numpy() == approx(frame.ref.to_numpy())


def test_the_fitted_file_itself_raises_no_alarm_and_a_frame_can_state_its_signals_unit(said):
    frame = gas_sensor()
    frame.rename(columns={"we": "we (mV)"}).to_csv("table.csv")
    columns = ("--reference", "ref", "--sensor", "we", "--covariate", "ox", "--pollutant", "no2")
    said("calibrate", "table.csv", *columns, "--save", "c.json")
    assert "warning" not in said("apply", "c.json", "table.csv", "--out", "out.csv")
    table = reu_lib.apply_calibration("c.json", frame.assign(we=frame.we / 1000), sensors="we", sensor_unit="V")
    assert table.corrected.to_numpy() == approx(frame.ref.to_numpy())


def test_a_frame_whose_column_states_another_unit_is_doubted():
    frame = air(days=5).rename(columns={"pm25": "NO2 (ppb)"})
    assert "states another unit" in reu_lib.calibrate(frame, "ref", "NO2 (ppb)", "no2").warnings[0]


def test_units_that_a_calibration_tells_apart_are_not_pooled_in_silence():
    long = pd.concat(air(days=5, seed=seed).assign(unit=name) for seed, name in enumerate(["a", "shared"]))
    result = calibrate(long, site="unit")
    assert result.shared is None  # its name is taken
    result.save("c.json")
    assert "The 2 sites are judged together" in " ".join(reu_lib.evaluate(long, "ref", calibration="c.json").warnings)


def test_nothing_to_correct_is_an_error():
    calibrate(air(days=5)).save("c.json")
    Path("field.csv").write_text("time,pm25\n" + "".join(f"2025-01-01 00:0{minute},20\n" for minute in range(9)))
    with pytest.raises(InputError, match='period="raw"'):
        reu_lib.apply_calibration("c.json", "field.csv")


# What is written


def test_negative_results_are_counted_and_can_be_raised(said):
    calibrate(air(lambda air: air.ref + 10, noise=0), "line").save("c.json")
    Path("field.csv").write_text("time,pm25\n2025-01-01 00:00,4\n2025-01-01 01:00,9\n2025-01-01 02:00,30\n")
    messages = said("apply", "c.json", "field.csv", "--out", "out.csv")
    assert "2 of the 3 corrected values are negative, down to −6" in messages
    assert "--floor 0" in messages
    assert pd.read_csv("out.csv").corrected.tolist() == approx([-6, -1, 20])
    assert "1 of the 3 corrected values" in said("apply", "c.json", "field.csv", "--out", "out.csv", "--floor", "-2")
    assert pd.read_csv("out.csv").corrected.tolist() == approx([-2, -1, 20])
    with pytest.raises(InputError, match="floor must be a number"):
        reu_lib.apply_calibration("c.json", "field.csv", floor=np.nan)


def test_a_calibration_that_did_harm_says_so_first(said):
    frame = air(days=40)
    frame.loc["2024-03-30":, "pm25"] = frame.ref + 0.1
    calibrate(frame, test_from="2024-03-30").save("c.json")
    frame.to_csv("field.csv")
    assert said("apply", "c.json", "field.csv", "--out", "out.csv").startswith("warning: Do not use the calibration")


@quietly
def test_raw_gives_a_value_for_each_row_at_its_own_time(said):
    calibrate(air(damp, noise=0), "multilinear").save("c.json")
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.cumsum(np.resize([119, 121, 123, 117], 70)), "s")
    field = pd.DataFrame({"pm25": np.linspace(40, 80, 70), "humidity": 60.0, "temperature": 10.0}, times.rename("time"))
    field.to_csv("field.csv")
    messages = said("apply", "c.json", "field.csv", "--out", "out.csv", "--period", "raw")
    assert "judged on hourly values, but is used here on 2 min values" in messages
    from_frame = reu_lib.apply_calibration("c.json", field, period="raw")
    field.pm25.to_csv("dry.csv")
    field[["humidity", "temperature"]].resample("h").mean().to_csv("weather.csv")
    with_weather = reu_lib.apply_calibration("c.json", "dry.csv", period="raw", weather_file="weather.csv")
    for table in (pd.read_csv("out.csv", parse_dates=["time"]), from_frame, with_weather):
        assert list(table.time) == list(times)
        assert table.corrected.to_numpy() == approx((field.pm25.to_numpy() - 18) / 2)


@quietly
def test_raw_rows_with_end_stamps_begin_by_their_own_sites_step():
    calibrate(air(days=5), "line").save("c.json")
    ends = {
        "A": pd.date_range("2025-01-01", periods=60, freq="10min"),
        "B": pd.date_range("2025-01-01", periods=9, freq="h"),
    }
    rows = [pd.DataFrame({"time": times, "unit": name, "pm25": 30.0}) for name, times in ends.items()]
    pd.concat(rows).to_csv("field.csv", index=False)
    table = reu_lib.apply_calibration("c.json", "field.csv", period="raw", stamp="end", site="unit")
    assert table.groupby("sensor").time.min().dt.strftime("%H:%M").to_dict() == {"A": "23:50", "B": "23:00"}


@pytest.mark.parametrize("name", ["=1+1", " @SUM(A1)", "a;=1+1", "-x"])
def test_a_sensors_name_stays_text_in_the_csv(said, name):
    frame = air(days=5).assign(unit=name)
    calibrate(frame, "line", site="unit").save("c.json")
    frame.to_csv("field.csv")
    said("apply", "c.json", "field.csv", "--out", "out.csv")
    (written,) = pd.read_csv("out.csv").sensor.unique()
    assert written.replace("'", "").strip() == name.strip()
    assert not any(part.strip().startswith(tuple("=@-")) for part in written.split(";"))


def test_a_full_disk_names_the_file_and_keeps_the_old_one(reu, said, monkeypatch):
    air(days=5).to_csv("table.csv")
    said("calibrate", "table.csv", *PM, "--save", "c.json")
    before = Path("c.json").read_bytes()

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert "c.json: No space left" in reu("calibrate", "table.csv", *PM, "--save", "c.json")[2]
    assert "out.csv: No space left" in reu("apply", "c.json", "table.csv", "--out", "out.csv")[2]
    assert Path("c.json").read_bytes() == before


def test_the_file_is_saved_when_nobody_reads_the_output_or_the_messages():
    air(days=5).to_csv("table.csv")  # so short a fit gets a warning
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "reu_lib", "calibrate", "table.csv", *PM, "--save", "c.json"]
    subprocess.run(command, stdout=writing, stderr=writing, check=False)
    os.close(writing)
    assert json.loads(Path("c.json").read_bytes())["sensors"][0]["name"] == "pm25"


# The saved file


def edited(model, path, value):
    saved = json.loads(calibrate(air(damp, days=5), model).save("c.json").read_bytes())
    *parents, last = path
    place = saved
    for key in parents:
        place = place[key]
    place[last] = value
    Path("c.json").write_text(json.dumps(saved))


@pytest.mark.parametrize(
    ("model", "path", "value", "words"),
    [
        ("line", ("coefficients", "offset"), 2, "no coefficient 'offset'"),
        ("multilinear", ("coefficients", "humidty"), 2, "no coefficient 'humidty'"),
        ("curved", ("coefficients", "z(wind)"), 2, r"no coefficient 'z\(wind\)'"),
        ("linear", ("coefficients", "reading"), None, "'reading' of pm25 is too large or not a number"),
        ("linear", ("coefficients", "reading"), 1e308, "'reading' of pm25 is too large"),
        ("line", ("coefficients", "slope"), 1e-320, "'slope' .* infinity"),
        ("humidity", ("coefficients", "k"), -1, "'k' .* infinity"),
        ("humidity", ("coefficients", "cap"), 100, "'cap' .* infinity"),
        ("humidity", ("ranges", "humidity"), [90, 20], "range of 'humidity'"),
        ("humidity", ("ranges", "reading"), None, "range of 'reading'"),
    ],
)
def test_a_number_that_cannot_be_right_is_named(model, path, value, words):
    edited(model, ("sensors", 0, *path), value)
    with pytest.raises(InputError, match=words):
        applied([20.0])


@quietly
def test_a_null_anywhere_is_named_or_harmless():
    whole = json.loads(calibrate(air(damp, days=5), "humidity").save("c.json").read_bytes())
    right = applied([50.0])
    entry = whole["sensors"][0]
    places = [whole, entry, whole["inputs"][0], *(entry[key] for key in entry if isinstance(entry[key], dict))]
    refused = 0
    for place, key in [(one, key) for one in places for key in one if key not in ("kind", "format")]:
        kept, place[key] = place[key], None
        Path("c.json").write_text(json.dumps(whole))
        place[key] = kept
        try:
            assert applied([50.0]) == approx(right), key
        except InputError as error:
            assert key in str(error)
            refused += 1
    assert refused > 20


def test_an_edited_equation_is_named_and_the_coefficients_count():
    edited("linear", ("sensors", 0, "equation"), "corrected = 0 + 1 × reading")
    with pytest.warns(ReuWarning, match="equation of pm25 .* does not match its coefficients"):
        assert applied([60.0]) == approx(20, abs=1.5)


def test_an_edited_range_changes_a_bend_and_is_named():
    edited("curved", ("sensors", 0, "ranges", "reading"), [0, 500])
    with pytest.warns(ReuWarning, match="does not match"):
        applied([60.0])


# Lasting


def test_a_shared_calibration_is_judged_at_other_times_too():
    frame = air(days=50)
    offset = np.repeat([6, -6, 3, -3, 0], 240)  # in each block, for all units alike
    units = {name: frame.pm25 + 2 * offset + number / 100 for number, name in enumerate("abc")}
    result = reu_lib.calibrate(frame[["ref"]].assign(**units), "ref", list(units), "pm25", "linear")
    shared = result.shared.trial
    assert shared.held_out.rmse == approx(result["a"].trial.held_out.rmse, rel=0.01)
    assert shared.held_out.rmse > 1.15 * shared.fitted.rmse


@quietly
@pytest.mark.parametrize("test_from", [None, "2024-05-01", "2024-09-01"])
def test_a_bias_that_rises_and_falls_is_named_and_leads_the_answer(test_from):
    frame = air(lambda air: air.ref, days=390, noise=1)
    days = np.arange(len(frame)) / 24
    wander = np.random.default_rng(1).normal(0, 1.5, 390).repeat(24)
    frame["pm25"] += np.interp(days, [90, 135, 180, 225, 270], [0, 7, 0, -7, 0]) + wander
    result = calibrate(frame, "line", test_from=test_from)
    (change,) = result["pm25"].changes
    assert (change.kind, f"{change.first:%b}", f"{change.last:%b}") == ("bias", "Jul", "Oct")
    assert result.finding().startswith("The calibration does not last for sensor pm25: its bias goes from +")
    assert result["pm25"].days_needed() is None
    result.save("c.json")
    with pytest.warns(ReuWarning, match="did not last"):
        applied([20.0])


def test_a_step_at_the_start_of_the_test_period_must_be_the_sensors_own():
    frame = air(days=80)
    is_tested = frame.index >= "2024-04-10"
    frame["temperature"] = 5 + 20 * is_tested + np.random.default_rng(1).normal(0, 0.01, len(frame))
    frame["pm25"] += frame.temperature  # of which a fit to weeks with one temperature learns nothing
    steady = calibrate(frame, "multilinear", test_from="2024-04-10")["pm25"]
    assert find_changes(frame.index, frame.ref.to_numpy(), steady.equation(steady.record.inputs))[0].kind == "step"
    assert [change.kind for change in steady.changes] == ["bias"]  # which is true: the calibration does not hold
    (step,) = calibrate(frame.drop(columns="temperature"), "line", test_from="2024-04-10")["pm25"].changes
    assert (step.kind, f"{step.last:%m-%d}") == ("step", "04-10")


def test_the_days_needed_are_given_only_if_they_do_not_depend_on_the_test(real):
    steady = air(days=120, noise=2)
    assert {calibrate(steady, "line", test_from=date)["pm25"].days_needed() for date in (None, "2024-05-01")} <= {
        2,
        4,
        7,
    }
    real("hollandse_luchten_2023")
    data = reu_lib.load("hollandse-luchten-pair")
    for date in (None, "2023-07-01"):  # one trial alone gave 14 and 2 days
        assert reu_lib.calibrate(data, model="humidity", test_from=date)["HLL_549"].days_needed() is None


def test_a_short_fit_is_said_to_do_worse_later():
    assert "expect larger errors in other seasons" in calibrate(air(days=14)).reasons()[0]
    assert "other seasons" not in calibrate(air(days=60)).reasons()[0]
