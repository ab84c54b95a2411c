"""What real instruments write: weather, values that are no measurements, late clocks, long tables and JSON."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError
from reu_lib.methods.simulation import autoregressive, log_normal

HOUR = pd.Timedelta(hours=1)
COLUMNS = {"reference": "ref", "sensors": "pm25", "pollutant": "pm25"}
FLAGS = ("--reference", "ref", "--sensor", "pm25", "--pollutant", "pm25")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def air(periods=240, freq="h", start="2024-05-05", rho=0.6):
    """The sensor reads exactly 2 + 1.1 times the reference."""
    rng = np.random.default_rng(0)
    x = log_normal(autoregressive(periods, rho, rng), 25, 12).round(1)
    weather = {"humidity": rng.integers(30, 96, periods), "temperature": rng.uniform(2, 24, periods).round(1)}
    times = pd.date_range(start, periods=periods, freq=freq, name="time")
    return pd.DataFrame({"ref": x, "pm25": (2 + 1.1 * x).round(2)} | weather, times)


def joint(frame, **options):
    frame.to_csv("table.csv")
    return reu_lib.load("table.csv", **COLUMNS | options)


def apart(sensor, reference, **options):
    sensor.to_csv("unit.csv")
    reference.to_csv("station.csv")
    return reu_lib.load("unit.csv", reference_file="station.csv", **COLUMNS | options)


def fitted(data):
    (sensor,) = reu_lib.evaluate(data).sensors
    return len(sensor.pairs.x), sensor.slope


def weather(data, name):
    return data.own(data.sensors[0], name)


# Weather


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *(
            (header, "C")
            for header in ("temp_roof (°C)", "temp_ref", "temp_roof", "temp_f (°C)", "Temp_F [C]", "T ±0.1 °C")
        ),
        *(
            (header, "F")
            for header in ("temp_f", "tempF", "tempf", "Outside (F)", "roof (°F)", "roof_degF", "tmpf", "AirTF_Avg")
        ),
        ("T (K)", "K"),
        ("T (0.1 °C)", "tenths"),
    ],
)
def test_a_temperature_is_read_in_the_unit_that_is_stated(header, unit):
    frame = air()
    celsius = frame.pop("temperature")
    frame[header] = {"C": celsius, "F": celsius * 1.8 + 32, "K": celsius + 273.15, "tenths": 10 * celsius}[unit]
    assert weather(joint(frame, temperature=header), "temperature") == approx(celsius.to_numpy())
    reu_lib.calibrate(air(), **COLUMNS, model="polynomial").save("c.json")
    assert not reu_lib.apply_calibration("c.json", frame, temperature=header).outside.any()


@pytest.mark.parametrize(
    "header", ["Umidade", "Humedad relativa (%)", "rel. Feuchte", "BME280_humidity", "relHumidInternal1HourMean.raw"]
)
def test_a_humidity_is_found_by_its_usual_names(header):
    frame = air()
    assert weather(joint(frame.rename(columns={"humidity": header})), "humidity") == approx(frame.humidity.to_numpy())


@pytest.mark.parametrize("as_fraction", [False, True])
def test_a_code_in_the_humidity_goes_before_averaging_and_hides_no_fraction(as_fraction):
    frame = air(600, "min").assign(humidity=0.6 if as_fraction else 60)
    frame.loc[frame.index[7], "humidity"] = 255
    data = joint(frame)
    assert weather(data, "humidity") == approx(np.full(10, 60))
    assert "in 1 row (first: 255)" in data.log.warnings[-1]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("RH", np.resize([0, 0, 3, 0, 12, 1], 240)),  # rain
        ("RH", np.linspace(300, 950, 240)),
        ("RH (°C)", np.linspace(10, 20, 240)),
        ("humidity (g/m3)", np.linspace(6, 20, 240)),
    ],
)
def test_a_humidity_that_cannot_be_one_is_refused(header, values):
    frame = air().drop(columns="humidity").assign(**{header: values})
    assert np.isnan(weather(joint(frame), "humidity")).all()
    with pytest.raises(InputError, match="a humidity in %"):
        joint(frame, humidity=header)
    if header == "RH":
        assert "The humidity was not used" in joint(frame).log.warnings[0]
        frame.to_csv("weather.csv")
        with pytest.raises(InputError, match="a humidity in %"):
            joint(air(), weather_file="weather.csv")


def test_a_missing_humidity_is_mentioned_where_it_would_have_been_used():
    frame = air().rename(columns={"humidity": "inlet_moisture"}).assign(pm25=lambda air: 2 * air.ref + air.temperature)
    data = joint(frame)
    assert "These columns may hold one: inlet_moisture." in " ".join(data.log.assumptions)
    for result in (reu_lib.calibrate(data), reu_lib.evaluate(data)):
        assert re.search(r"No humidity was found, .* If inlet_moisture holds it", " ".join(result.reasons()))
    assert "humidity" not in " ".join(reu_lib.calibrate(data, model="line").reasons())


def test_a_weather_files_stamps_are_placed():
    frame = air()
    right, late = approx(frame.humidity.to_numpy()), frame.shift(freq=HOUR)
    late.humidity.to_csv("late.csv")
    frame.humidity.to_csv("early.csv")
    station = late[["ref", "humidity"]]
    for options in (
        {"reference_stamp": "end", "weather_file": "station.csv"},
        {"reference_shift": "-1h", "weather_file": "station.csv"},
        {"reference_stamp": "end", "weather_file": "late.csv"},
        {"reference_stamp": "end", "weather_file": "early.csv", "weather_stamp": "begin"},
    ):
        assert weather(apart(frame.pm25, station, **options), "humidity") == right, options
    assert weather(apart(frame.pm25, frame.ref, weather_file="late.csv", weather_stamp="end"), "humidity") == right


def test_a_weather_file_with_two_stations_or_a_mistyped_column_is_refused():
    frame = air()
    stations = [frame[["humidity"]].assign(station="A"), frame[["humidity"]].assign(station="B")]
    stations[1]["humidity"] -= 9
    pd.concat(stations).to_csv("weather.csv")
    with pytest.raises(InputError, match=r'where={"station": "A"}$'):
        joint(frame, weather_file="weather.csv")
    data = joint(frame, weather_file="weather.csv", where={"station": "A"})
    assert weather(data, "humidity") == approx(frame.humidity.to_numpy())
    with pytest.raises(InputError, match="has station = 'C'"):
        joint(frame, weather_file="weather.csv", where={"station": "C"})
    with pytest.raises(InputError, match=r"table\.csv has no column 'station'"):
        joint(frame, weather_file="weather.csv", reference_where={"station": "A"})
    with pytest.raises(InputError, match="Did you mean 'humidity'"):
        joint(frame, weather_file="weather.csv", humidity="humidty")


def test_both_of_the_autumns_two_hours_get_their_own_weather():
    frame = air(start="2024-10-24").tz_localize("UTC")
    frame.humidity.to_csv("weather.csv")
    local = frame[["ref", "pm25"]].tz_convert("Europe/Oslo").tz_localize(None)
    data = joint(local, timezone="Europe/Oslo", weather_file="weather.csv")
    assert weather(data, "humidity") == approx(frame.humidity.to_numpy())


def test_knmis_hourly_file():
    frame = air().tz_localize("UTC")
    rows = [
        f"  260,{time:%Y%m%d},{time.hour + 1:5},{round(10 * row.temperature):5},{time.hour % 4:5},{row.humidity:5.0f}"
        for time, row in frame.iterrows()
    ]
    title = "# T  : Temperatuur (in 0.1 graden Celsius), op 1.50 m\n# RH : Uursom van de neerslag (in 0.1 mm)\n#\n"
    Path("knmi.txt").write_text(title + "# STN,YYYYMMDD,   HH,    T,   RH,    U\n\n" + "\n".join(rows))
    data = joint(frame[["ref", "pm25"]].tz_convert("Europe/Amsterdam"), weather_file="knmi.txt")
    for name in ("humidity", "temperature"):
        assert weather(data, name) == approx(frame[name].to_numpy())
    assert data.log.warnings == []


# Values that are no measurements


@pytest.mark.parametrize("column", ["ref", "pm25"])
@pytest.mark.parametrize("values", [[99999] * 3, [65535], [-200, -200], [45689, 45717, 16685.2], [99999] * 150])
def test_what_air_cannot_hold_goes_with_a_note_and_a_count(column, values):
    frame = air()
    frame.loc[frame.index[5 : 5 + len(values)], column] = values
    for result in (reu_lib.evaluate(joint(frame)), reu_lib.evaluate(frame, **COLUMNS)):
        assert (len(result["pm25"].pairs.x), result["pm25"].slope) == approx((240 - len(values), 1.1))
        assert result.data.log.warnings == []
        assert result.data.log.counts[column, "values that cannot be measurements"] == len(values)
    assert frame[column].count() == 240  # the user's frame is not changed


def test_a_code_goes_in_any_unit_and_before_any_mean():
    frame = air(6000, "min")[["ref", "pm25"]] * 20
    frame.iloc[[100, 2000], 0] = 65535  # ppb of CO, which as 76 mg/m³ would be possible
    data = joint(frame.add_suffix(" (ppb)"), pollutant="co")
    assert fitted(data) == approx((100, 1.1), abs=0.01)


def test_a_poor_sensors_negative_readings_are_its_errors_and_stay():
    frame = air()
    frame["pm25"] += np.random.default_rng(1).normal(0, 50, 240)
    data = joint(frame)
    assert fitted(data)[0] == 240
    assert "below -50, outside the range possible" in data.log.warnings[0]


def test_many_different_impossible_values_are_a_fault():
    frame = air()
    frame.iloc[::8, 1] = np.arange(6000, 9000, 100)
    result = reu_lib.evaluate(joint(frame))
    assert "Left out 30 readings of pm25" in result.warnings[0]
    assert result.finding().startswith("Faults in the data")


def test_a_code_in_an_unpaired_hour_is_named_because_it_enters_a_daily_mean():
    frame = air()
    frame.loc["2024-05-08 20:00":"2024-05-08 22:00", ["ref", "pm25"]] = 985, np.nan
    assert "3 readings of exactly 985" in joint(frame).log.warnings[0]


def test_a_peak_that_a_daily_reference_confirms_is_no_spike():
    frame = air(1440)
    frame.loc["2024-05-20 20:00", ["ref", "pm25"]] = 400, 442
    assert apart(frame.pm25, frame.ref.resample("D").mean()).log.warnings == []


def test_a_burst_of_minutes_in_an_hourly_log_repeats_no_stamp():
    frame = air()
    minutes = pd.date_range(frame.index[50], periods=60, freq="min")[1:]
    burst = pd.Series(frame.ref.iloc[50], minutes)
    burst.iloc[2] = 99999
    data = apart(frame.pm25, pd.concat([frame.ref, burst]).sort_index().rename("ref").rename_axis("time"))
    assert fitted(data) == approx((240, 1.1))
    assert data.log.warnings == []


@pytest.mark.parametrize("column", ["ref", "pm25"])
def test_a_lone_spike_is_named_and_leads_the_answer_if_it_changes_it(column):
    frame = air(480)
    frame.loc["2024-05-09 04:00", column] = 968.4
    for result in (reu_lib.evaluate(joint(frame)), reu_lib.evaluate(frame, **COLUMNS)):
        assert "has a lone spike, which no other instrument confirms: 968.4 at 2024-05-09 04:00" in result.warnings[0]
        assert len(result["pm25"].pairs.x) == 480
        assert result["pm25"].verdict != "pass"
        assert result.finding().startswith(
            "Faults in the data change this result (see the warnings). Without the suspect values, sensor pm25 passes"
        )
    span = re.search(r'exclude=\["(.*?)"', joint(frame).log.warnings[0])[1]
    assert fitted(joint(frame, exclude=span)) == approx((479, 1.1))
    if column == "ref":
        assert "gets the model “line”" in reu_lib.calibrate(joint(frame)).finding()


def test_suspect_readings_that_change_an_equivalence_test_or_nothing():
    frame = air(120, "D").assign(pm25=lambda air: air.ref + np.resize([0.5, -0.5], 120))
    frame.loc[frame.index[[30, 60, 90]], "pm25"] = 985
    assert "suspect values, the test passes" in reu_lib.check_equivalence(joint(frame)).finding()
    frame["pm25"] = frame.pm25.where(frame.pm25 == 985, 4 * frame.pm25)
    assert reu_lib.evaluate(joint(frame)).finding().startswith("Faults in the data may change this result")


def test_a_peak_that_both_saw_or_that_lies_outside_the_pairs_is_not_suspect():
    frame = air()
    frame.loc[frame.index[200], ["ref", "pm25"]] = 412.7, 455.97
    held = frame.ref.resample("15min").ffill()  # a logger that writes each hour's value four times
    assert apart(frame.pm25, held).log.warnings == []
    assert apart(frame.pm25[:100], held).log.warnings == []
    assert "exactly 412.7" in apart(frame.pm25.replace(455.97, 20), held).log.warnings[0]


def test_a_status_column_with_a_prefix_is_named_and_status_words_are_only_noted():
    frame = air().assign(**{"Analyzer Status": np.resize([0] * 19 + [4], 240)})
    assert 'where={"Analyzer Status": "0"}' in joint(frame).log.warnings[0]
    words = air().astype(object)
    words.iloc[3:8, 0] = ["InVld", "<Samp", "Calib", "Zero", "Span"]
    data = joint(words)
    assert (fitted(data)[0], data.log.warnings) == (235, [])
    assert "status words InVld, <Samp, Calib, Zero and Span" in " ".join(data.log.assumptions)


# Clocks


def proposed(data):
    (warning,) = [text for text in data.log.warnings if "hifting" in text]
    return warning.partition("your files: ")[2]


@pytest.mark.parametrize(("text", "seconds"), [("1h", 3600), ("-15min", -900), ("-1d", -86400), ("+1h 3min", 3780)])
def test_a_shift_is_added_to_the_stamps_in_two_files_and_in_one(reu_json, text, seconds):
    frame = air()
    early = frame.shift(-seconds, freq="s")
    assert fitted(apart(early.pm25, frame.ref, shift=text)) == approx((240, 1.1))
    assert fitted(apart(frame.pm25, early.ref, reference_shift=text)) == approx((240, 1.1))
    (sensor,) = reu_json("evaluate", "unit.csv", "--reference-file", "station.csv", *FLAGS, "--reference-shift", text)[
        "sensors"
    ]
    assert sensor["slope"] == approx(1.1)
    if seconds % 3600 == 0:
        assert fitted(joint(pd.concat([frame.ref, early.pm25], axis=1, sort=True), shift=text)) == approx((240, 1.1))


@pytest.mark.parametrize("text", ["1", "an hour", "1m", "99999d"])
def test_a_shift_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="shift"):
        joint(air(), shift=text)


def test_only_true_zones_are_proposed():
    frame = air()
    late, in_utc = frame.pm25.shift(freq=3 * HOUR), frame.ref.tz_localize("UTC")
    assert proposed(apart(late, in_utc)) == 'timezone="+03:00"'
    assert proposed(apart(late, frame.ref)) == 'shift="-3h"'  # no zone is known
    assert proposed(apart(late.tz_localize("UTC"), in_utc)) == 'shift="-3h"'  # both state one
    assert proposed(apart(late, frame.ref, shift="-1d")) == 'shift="-3h"'  # which replaces the given one


@pytest.mark.parametrize("start", ["2024-03-20", "2024-03-29", "2024-10-10"])
def test_no_fixed_offset_is_proposed_across_a_change_of_summer_time(start):
    frame = air(480, start=start).tz_localize("UTC")
    local = frame.pm25.tz_convert("Europe/Berlin").tz_localize(None)
    assert proposed(apart(local, frame.ref)).startswith('timezone="Europe/Berlin"')
    assert proposed(apart(frame.pm25.tz_localize(None).shift(freq=2 * HOUR), frame.ref)) == 'shift="-2h"'


def test_a_shift_is_not_called_a_running_mean():
    frame = air(720, rho=0.97)
    noisy = 2.3 * frame.ref + np.random.default_rng(1).normal(0, 1, 720)
    data = apart(noisy.rename("pm25").shift(freq=5 * HOUR), frame.ref)
    assert data.log.running == {}
    assert proposed(data) == 'shift="-5h"'


# Long tables and JSON


def units(frame, gains):
    return pd.concat(frame.assign(unit=name, pm25=gain * frame.ref) for name, gain in gains.items())


def test_each_site_is_a_sensor(reu_json):
    frame, gains = air(), {"A1": 0.9, "B2": 1.1, "C3": 1.9}
    long = units(frame, gains)
    long.drop(columns="ref").to_csv("units.csv")
    frame.ref.to_csv("station.csv")
    arguments = ("units.csv", "--reference-file", "station.csv", *FLAGS, "--site", "unit", "--u-sensors", "measured")
    in_memory = reu_lib.evaluate(long, **COLUMNS, site="unit").to_dict()
    for result in (reu_json("evaluate", *arguments), in_memory):
        assert {one["name"]: one["slope"] for one in result["sensors"]} == approx(gains)
        assert [one["n"] for one in result["sensors"]] == [240] * 3


def test_sites_may_have_references_of_their_own_and_faults_of_their_own():
    near, far = air().assign(unit="near"), air().assign(unit="far", ref=lambda air: air.ref + 7)
    near.loc[near.index[9], "pm25"] = 900
    result = reu_lib.evaluate(joint(pd.concat([near, far]), site="unit"), site="unit")
    assert result["far"].intercept == approx(2 - 7.7)
    assert result.warnings[0].startswith("pm25 at near has a lone spike")
    assert "suspect values, sensor near passes" in result.finding()


def test_sites_stay_side_by_side_when_one_lacks_a_row_and_get_the_coarse_test():
    frame = air(2880, "5min")
    long = units(frame, {"A": 1, "B": 1.1}).iloc[1:].rename(columns={"ref": "ref_pm10", "pm25": "pm10"})
    long = long.assign(ref_pm25=0.6 * long.ref_pm10, pm25=0.6 * long.pm10)
    data = joint(long, reference="ref_pm10", sensors="pm10", pollutant="pm10", site="unit")
    result = reu_lib.evaluate(data, site="unit", u_sensors="measured", criteria="cen", fine=["ref_pm25", "pm25"])
    assert result.between_sensors == approx(0.1 * np.sqrt(np.mean(frame.ref.resample("h").mean() ** 2) / 2), rel=0.02)


def test_lists_with_the_same_fields_are_told_apart_and_a_title_may_be_json():
    frame = air()
    lists = {name: as_records(frame.assign(pm25=gain * frame.pm25)) for name, gain in (("pm10", 2), ("pm25", 1))}
    Path("download.json").write_text(json.dumps(lists))
    columns = COLUMNS | {"sensors": "unit.pm25"}
    with pytest.raises(InputError, match=r'where={"variable": "pm25"}'):
        reu_lib.load("download.json", **columns)
    assert fitted(reu_lib.load("download.json", where={"variable": "pm25"}, **columns)) == approx((240, 1.1))
    Path("table.csv").write_text('{"device": "x"}\n' + frame.to_csv())
    assert fitted(reu_lib.load("table.csv", **COLUMNS)) == approx((240, 1.1))


def as_records(frame):
    return [{"time": str(time), "ref": row.ref, "unit": {"pm25": row.pm25}} for time, row in frame.iterrows()]


@pytest.mark.parametrize(
    "write",
    [
        json.dumps,
        lambda records: json.dumps({"about": {"tags": "a, b"}, "sites": [{"id": 1}], "rows": records}, indent=2),
        lambda records: json.dumps([{"station": "x", "data": {"values": records}}]),
        lambda records: "\n".join(map(json.dumps, records)),
    ],
)
@pytest.mark.parametrize("name", ["download.json", "download.txt"])
def test_a_list_of_records_is_a_table(write, name):
    records = as_records(air())
    records[3]["ref"] = None
    del records[4]["unit"]
    Path(name).write_text(write(records))
    assert fitted(reu_lib.load(name, **COLUMNS | {"sensors": "unit.pm25"})) == approx((238, 1.1))


@pytest.mark.parametrize(
    "text", ['{"ref": [1, 2], "pm25": [1, 2]}', "[[1, 2], [3, 4]]", '[{"ref": 1,', "[]", "[" * 9999]
)
def test_other_json_is_refused_as_json(text):
    Path("download.txt").write_text(text)
    with pytest.raises(InputError, match="JSON"):
        reu_lib.load("download.txt", **COLUMNS)


# Headers and messages

EXPORT = """Photometer export
Remark:,ALARM: PUMP, LIMIT PM1

Summary,Channel:,DUST
,Unit:,mg/m^3

Date,Time,DUST
{form},hh:mm:ss,mg/m^3
"""


@pytest.mark.parametrize(("form", "written"), [("dd-MM-yyyy", "%d-%m-%Y"), ("MM/dd/yyyy", "%m/%d/%Y")])
def test_a_photometers_export(reu, form, written):
    frame = air(72)
    rows = [f"{time:{written},%H:%M:%S},{value / 1000}" for time, value in frame.pm25.items()]
    Path("unit.csv").write_text(EXPORT.format(form=form) + "\n".join(rows))
    frame.ref.to_csv("station.csv")
    data = reu_lib.load("unit.csv", reference_file="station.csv", **COLUMNS | {"sensors": "DUST"})
    assert (fitted(data), data.log.warnings) == (approx((72, 1.1)), [])
    assert "are: Date, Time and DUST." in reu("evaluate", "unit.csv", "--pollutant", "pm25")[2]


def test_columns_that_name_the_pollutant_are_listed_first(reu):
    air().assign(**{f"bin{i}": 1 for i in range(50)}, pm10_env=1, pm25_env=1).drop(columns="pm25").to_csv("wide.csv")
    assert "are: pm25_env, pm10_env, time," in reu("evaluate", "wide.csv", "--pollutant", "pm25")[2]


def test_spanish_parts_of_a_time():
    frame = air(960, "15min")
    times = frame.index
    parts = {"Dia": times.day, "Mes": times.month, "Anio": times.year, "Hora": times.hour, "Minuto": times.minute}
    frame.assign(**parts).to_csv("table.csv", index=False)
    assert list(reu_lib.load("table.csv", **COLUMNS).frame.index) == list(air().index)


def test_short_logs_and_odd_intervals_are_described_in_minutes():
    with pytest.raises(InputError, match="cover only 90 min, which gives 1 hourly mean"):
        reu_lib.evaluate(joint(air(1080, "5s")))
    assert "a value every 17 min" in " ".join(joint(air(200, "1045s")).log.assumptions)
