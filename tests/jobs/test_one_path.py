"""Files and data frames, and notebooks and network summaries, give the same results. The truth is known."""

import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import ReuWarning
from reu_lib.cli import build_parser
from reu_lib.common.data_options import DATA_OPTIONS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("notebook", "pollutant", "column", "cell"),
    [
        ("07_evaluate_sensors", "PM2.5", "Slope", "2.000"),
        ("08_equivalence_test", "PM10", "Calibration", "y_cal = 0.500 y"),
    ],
)
def test_a_summary_assumes_the_pollutant_that_its_notebook_assumes(reu, hourly, notebook, pollutant, column, cell):
    Path("network").mkdir()
    hourly.assign(sensor=2 * hourly.ref).to_csv("network/a.csv")
    Path("plan.toml").write_text(
        f'[[run]]\nname = "net"\nnotebook = "{notebook}"\neach.file = "network"\n'
        'dataset = { reference = "ref", sensors = "sensor" }'
    )
    status, _, messages = reu("build", "--summary-only", "-j", "1")
    assert status == 0, messages
    records = [json.loads(path.read_text(encoding="utf-8")) for path in Path().rglob("*.json")]
    (row,) = [row for record in records for row in record.get("summary", [])]
    assert row[column] == cell
    assert f"No pollutant was named, so {pollutant} was assumed." in row["Notes"]


@pytest.fixture
def air(hourly):
    """A sensor whose reading is exactly twice the reference plus a fifth of the humidity, which is called `wet`."""
    wet = np.random.default_rng(1).uniform(30, 90, len(hourly))
    return hourly.assign(wet=wet, sensor=2 * hourly.ref + 0.2 * wet)


def save(frame, model="multilinear", **options):
    """Calibrate from a file, so that the calibration remembers how it was read."""
    frame.to_csv("fit.csv")
    options = {"reference": "ref", "sensors": "sensor", "pollutant": "pm25", "humidity": "wet"} | options
    reu_lib.calibrate(reu_lib.load("fit.csv", **options), model=model).save("c.json")


def as_file(frame):
    frame.to_csv("field.csv")
    return "field.csv"


def as_frame(frame):
    return frame


@pytest.mark.parametrize("form", [as_file, as_frame])
def test_apply_takes_the_completeness(air, form):
    save(air, period="24h")
    field = air[:36]  # the second day has half of its hours
    assert len(reu_lib.apply_calibration("c.json", form(field))) == 1
    with pytest.warns(ReuWarning, match="extrapolation"):  # a mean of half a day lies beyond the daily means of the fit
        table = reu_lib.apply_calibration("c.json", form(field), completeness=50)
    assert table.corrected.tolist() == approx([air.ref[:24].mean(), air.ref[24:36].mean()])


@pytest.mark.parametrize("form", [as_file, as_frame])
def test_apply_warns_of_error_codes(air, form):
    save(air)
    air.loc[air.index[[5, 50, 300]], "sensor"] = 65535
    with pytest.warns(ReuWarning) as caught:
        reu_lib.apply_calibration("c.json", form(air))
    assert any(re.search("3 readings .*65535", str(one.message)) for one in caught)


@pytest.mark.parametrize("form", [as_file, as_frame])
def test_apply_does_not_take_a_raw_signal_for_an_impossible_concentration(air, form, recwarn):
    air["sensor"] -= 5000
    save(air, sensor_unit="raw")
    table = reu_lib.apply_calibration("c.json", form(air))
    assert table.corrected.to_numpy() == approx(air.ref.to_numpy())
    assert not recwarn.list


def test_evaluate_remembers_the_columns_of_a_data_frame(air):
    save(air)
    for names in (("sensor", "pm25"), ()):
        (result,) = reu_lib.evaluate(air, "ref", *names, calibration="c.json").sensors
        assert result.pairs.y == approx(air.ref.to_numpy())


def test_a_second_humidity_is_not_passed_over_in_silence(air):
    save(air)
    result = reu_lib.evaluate(air.assign(humidity=air.wet - 20), "ref", calibration="c.json")
    assert result.sensors[0].pairs.y == approx(air.ref.to_numpy())
    assert any("from the column wet" in text for text in result.warnings)


def test_evaluate_gives_each_site_of_a_data_frame_its_own_calibration(air):
    sites = pd.concat(air.assign(id=name, sensor=gain * air.ref) for name, gain in (("north", 2), ("south", 3)))
    save(sites, "line", site="id")
    (result,) = reu_lib.evaluate(sites, "ref", calibration="c.json").sensors
    assert result.n == len(sites)
    assert result.pairs.y == approx(result.pairs.x)


def test_a_data_frame_that_is_converted_already_is_not_converted_again(air):
    save(air, pollutant="no2", sensor_unit="ppb")
    converted = air.assign(sensor=1.913 * air.sensor)
    (result,) = reu_lib.evaluate(converted, "ref", calibration="c.json").sensors
    assert result.pairs.y == approx(air.ref.to_numpy())
    with pytest.warns(ReuWarning, match="file in ppb"):
        table = reu_lib.apply_calibration("c.json", converted)
    assert table.corrected.to_numpy() == approx(air.ref.to_numpy())


def test_a_weather_file_does_not_hide_the_doubt_about_a_data_frames_unit(air):
    air.wet.to_csv("weather.csv")
    save(air.drop(columns="wet"), pollutant="no2", sensor_unit="ppb", weather_file="weather.csv")
    with pytest.warns(ReuWarning, match="file in ppb"):
        table = reu_lib.apply_calibration("c.json", 1.913 * air[["sensor"]], weather_file="weather.csv")
    assert table.corrected.to_numpy() == approx(air.ref.to_numpy())


def test_applying_leaves_the_data_frame_as_it_was(air):
    save(air, pollutant="no2", sensor_unit="ppb")
    before = air.copy()
    reu_lib.apply_calibration("c.json", air, sensor_unit="ppb")
    pd.testing.assert_frame_equal(air, before)


def test_units_that_share_a_calibration_share_one_note(reu, air):
    save(pd.concat(air.assign(id=f"unit {number}") for number in range(18)), site="id")
    messages = reu("apply", "c.json", "fit.csv", "--use", "shared", "--out", "out.csv")[2]
    assert messages.count("corrected = ") == 1
    assert messages.count("calibration shared") == 1


@pytest.mark.parametrize("option", DATA_OPTIONS)
@pytest.mark.parametrize("job", ["evaluate", "check_equivalence", "calibrate"])
def test_each_job_takes_each_option_that_chooses_data(job, option):
    assert option in inspect.signature(getattr(reu_lib, job)).parameters


@pytest.mark.parametrize("command", ["evaluate", "equivalence", "calibrate", "apply c.json --out out.csv"])
def test_each_command_takes_each_option_that_chooses_data(command):
    arguments = build_parser().parse_args([*command.split(), "table.csv"])
    assert set(DATA_OPTIONS) <= set(vars(arguments))


def test_a_file_with_a_zone_and_a_value_every_two_hours_is_paired_with_an_hourly_one(hourly, tmp_path):
    zoned = hourly.tz_localize("Etc/GMT-1")
    zoned.ref.to_csv(tmp_path / "station.csv")
    (2 * zoned.ref).resample("2h").mean().rename("a").to_csv(tmp_path / "a.csv")
    data = reu_lib.load(
        tmp_path / "a.csv", reference_file=tmp_path / "station.csv", reference="ref", sensors="a", pollutant="pm25"
    )
    assert (data.period, len(data.frame)) == ("2h", 240)
    assert data.column("a") == approx(2 * data.reference)
