"""Files as instruments and portals write them. Each is read right, or the message says what will work."""

import inspect
import json
import os
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError, display
from reu_lib.cli import build_parser
from reu_lib.common.bundled_files import PACKAGE, bundled
from reu_lib.methods.simulation import autoregressive, log_normal

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
TWO = "sensor.csv --reference-file ref.csv --reference pm --sensor pm --pollutant pm25"
ONE = "table.csv --reference ref --sensor sensor --pollutant pm25"


def air(periods=240, freq="h", start="2024-03-05", rho=0.6):
    """The sensor reads exactly 2 + 1.1 times the reference."""
    x = log_normal(autoregressive(periods, rho, np.random.default_rng(0)), 25, 14).round(1)
    times = pd.date_range(start, periods=periods, freq=freq, name="time")
    return pd.DataFrame({"ref": x, "sensor": (2 + 1.1 * x).round(2)}, times)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(frame, sensor=None, ref=None):
    (frame.sensor if sensor is None else sensor).rename("pm").to_csv("sensor.csv")
    (frame.ref if ref is None else ref).rename("pm").to_csv("ref.csv")


def titled(name, title):
    with open(name) as file:
        text = file.read()
    with open(name, "w") as file:
        file.write(f"{title}\n\n{text}")


@pytest.fixture
def run(reu):
    """(pairs, slope, intercept) of the first sensor, or None; and the messages."""

    def call(arguments, command="evaluate"):
        status, out, err = reu(command, *shlex.split(arguments), "--json")
        if status:
            return None, [err.strip()]
        result = json.loads(out)
        first = (result.get("sensors") or result["comparisons"])[0]
        return (first["n"], first["slope"], first["intercept"]), result["warnings"]

    return call


def line(pairs):
    return approx((pairs, 1.1, 2), abs=1e-3)


@pytest.fixture
def follow(run):
    """Paste the options that end the message with these words, and give what then comes out."""

    def call(arguments, words, command="evaluate"):
        (message,) = [text for text in run(arguments, command)[1] if words in text]
        proposed = re.search(r" (--[a-z-]+[ =].*)$", message)[1].partition(" or ")[0]
        result, messages = run(f"{arguments} {proposed}", command)
        assert not any(words in text for text in messages)
        return result

    return call


# Suspect readings


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("ref", [985] * 3, "The reference ref has 3 readings of exactly 985"),
        ("sensor", [412.5] * 3, "sensor has 3 readings of exactly 412.5"),
        ("sensor", [1999.9], "exactly 1999.9"),
        ("ref", [-15] * 4, "exactly -15"),
    ],
)
def test_suspect_codes_are_named_kept_and_can_be_left_out(run, follow, column, values, words):
    frame = air()
    frame.loc[frame.index[10 : 10 + 30 * len(values) : 30], column] = values
    frame.to_csv("table.csv")
    assert run(ONE)[0][0] == 240
    assert follow(ONE, words) == line(240 - len(values))
    result = reu_lib.evaluate(frame, "ref", "sensor", "pm25")
    assert words in result.warnings[0]
    assert "2024-03-05 10:00" in result.warnings[0]
    assert "--" not in result.warnings[0]
    assert "Faults in the data" in result.finding()


def test_a_code_in_minute_data_is_found_before_averaging_and_in_the_files_unit(follow):
    frame = air(6000, "min")
    frame.iloc[[100, 2000, 4000], 0] = 999
    frame.add_suffix(" (ppb)").to_csv("table.csv")
    assert follow(ONE.replace("pm25", "no2"), "exactly 999,")[1] == approx(1.1, abs=0.01)


def test_saturation(follow):
    frame = air()
    frame.assign(sensor=frame.sensor.clip(upper=50)).to_csv("table.csv")
    assert follow(ONE, "top of its range") == line((frame.sensor < 50).sum())


@pytest.mark.parametrize("freq", ["10min", "h", "D"])
@pytest.mark.parametrize("column", ["ref", "sensor"])
def test_a_frozen_instrument_is_blamed_and_can_be_excluded(follow, column, freq):
    each = 6 if freq == "10min" else 1
    frame = air(240 * each, freq, rho=0.9)
    frame.loc[frame.index[100 * each : 130 * each], column] = 77.7
    frame.to_csv("table.csv")
    words = "The reference ref is frozen at 77.7" if column == "ref" else "sensor is frozen at 77.7"
    assert follow(ONE, words) == line(210)


def test_a_frozen_frame_gets_advice_in_python():
    frame = air()
    frame.iloc[100:130, 1] = 0
    result = reu_lib.evaluate(frame, "ref", "sensor", "pm25")
    spans = json.loads(result.warnings[0].partition("exclude=")[2].replace("'", '"'))
    assert result.to_dict()["suspect"][0]["spans"] == [["2024-03-09 04:00:00", "2024-03-10 09:00:00"]]
    assert reu_lib.evaluate(frame, "ref", "sensor", "pm25", exclude=spans).data.log.suspects == []


@pytest.mark.parametrize("seed", range(8))
def test_whole_numbers_and_quiet_nights_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    x = log_normal(autoregressive(8760, 0.98, rng), 6, 6)
    frame = pd.DataFrame({"ref": x + rng.normal(0, 0.3, 8760), "sensor": (x - 2).clip(0)}).round()
    data = reu_lib.evaluate(frame.set_axis(air(8760).index), "ref", "sensor", "pm25").data
    assert data.log.warnings == []


@pytest.mark.parametrize("name", bundled("datasets")["datasets"])
def test_the_public_data_raise_no_alarm(real, name):
    real(bundled("datasets")["datasets"][name]["download"])
    log = reu_lib.load(name).log
    assert log.warnings + log.impossible == []


@pytest.mark.parametrize(("hours", "words"), [(24, "is a running daily mean"), (8, "is a running mean")])
def test_a_running_mean_is_found_without_a_word_in_the_file(run, hours, words):
    frame = air()
    write(frame, ref=frame.ref.rolling(hours).mean())
    messages = run(TWO)[1]
    assert messages[0].startswith("The reference")
    assert words in messages[0]
    assert not any("Shifting" in text for text in messages)


# Choosing data


@pytest.mark.parametrize(
    ("options", "pairs"),
    [
        ("--from 2024-03-06", 216),
        ("--to 2024-03-06", 48),
        ("--from '2024-03-05 22:00' --to 2024-03-06T03:00", 6),
        ("--exclude 2024-03-06/2024-03-07 --exclude 2024-03-09T01:30/2024-03-09T03:00", 189),
        ("--exclude 2024-03-06", 216),
    ],
)
def test_dates_are_inclusive_and_on_the_references_clock(run, options, pairs):
    frame = air().tz_localize("-05:00")
    write(frame, sensor=frame.sensor.tz_convert("UTC"))
    assert run(f"{TWO} {options}")[0] == line(pairs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "03/06/2024"}, "such as 2024-03-01"),
        ({"start": "2024-03-08", "end": "2024-03-06"}, "before it starts"),
        ({"exclude": "2024-03-08/2024-03-06"}, "before it starts"),
        ({"start": "2025-01-01"}, "Its rows run from 2024-03-05"),
        ({"completeness": 0.75}, "such as 75"),
    ],
)
def test_a_bad_choice_of_data_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        reu_lib.evaluate(air(), "ref", "sensor", "pm25", **options)


def test_completeness_holds_for_every_mean_in_files_frames_and_plans(reu, run, folder):
    frame = air()
    frame = frame[(frame.index.hour < 12) | (frame.index.day > 7)]
    frame.to_csv("table.csv")
    assert [run(f"{ONE} --period 24h {more}")[0][0] for more in ("", "--completeness 50")] == [7, 10]
    assert reu_lib.evaluate(frame, "ref", "sensor", "pm25", completeness=50)["sensor"].directives[0].n == 10
    assert (
        reu_lib.check_equivalence(frame, "ref", "sensor", "pm25", completeness=50, end="2024-03-12").comparisons[0].n
        == 8
    )
    (folder / "plan.toml").write_text(
        '[[run]]\nnotebook = "07_evaluate_sensors"\neach.column = ["sensor"]\nsummary_only = true\n'
        'parameters.end = "2024-03-09"\n'
        'dataset = { files = "table.csv", reference = "ref", pollutant = "pm25", start = "2024-03-08" }'
    )
    assert reu("build", "-j", 1)[0] == 0
    assert ",48," in (folder / "07_evaluate_sensors.csv").read_text()


def test_each_unit_keeps_its_own_weather_unless_a_weather_file_is_given():
    frame = air()
    write(frame)
    for name, humidity in (("a", 40), ("b", 80)):
        frame.sensor.rename("pm").to_frame().assign(RH=humidity).to_csv(f"{name}.csv")
    options = {"reference_file": "ref.csv", "reference": "pm", "sensors": "pm", "pollutant": "pm25"}
    data = reu_lib.load(["a.csv", "b.csv", "sensor.csv"], **options)
    assert [data.own(name, "humidity")[0] for name in data.sensors] == approx([40, 80, np.nan], nan_ok=True)
    frame.assign(a=frame.sensor, b=frame.sensor, a_rh=30, rh_b=70).to_csv("table.csv")
    joint = reu_lib.load("table.csv", reference="ref", sensors=["a", "b"], pollutant="pm25")
    assert [joint.own(name, "humidity")[0] for name in "ab"] == [30, 70]
    air(1440, "10min").assign(current_humidity=np.arange(1440) // 6 % 100, current_temp_f=68).to_csv("weather.csv")
    for own in (
        reu_lib.load(["a.csv", "b.csv"], weather_file="weather.csv", **options),
        reu_lib.evaluate(frame.rename(columns={"sensor": "b"}), "ref", "b", "pm25", weather_file="weather.csv").data,
    ):
        assert (own.own("b", "humidity")[7], own.own("b", "temperature")[7]) == approx((7, 20))


# What the file says


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time,PM10 (µg/m³)", "PM10"),
        ("time,A\n,PM10", "A"),
        ("Pollutant: PM10\ntime,A", "A"),
        ("time,PM<sub>10</sub> particulate matter", "pm10"),
        ("timestamp,P1,sensor_id,sensor_type", "P1"),
    ],
)
def test_another_pollutant_is_named_wherever_the_file_says_it(run, folder, text, column):
    write(frame := air())
    rows = frame.sensor.to_csv(header=False).replace("\n", ",1,SDS011\n" if "sensor_id" in text else "\n")
    (folder / "sensor.csv").write_text(f"{text}\n{rows}", encoding="utf-8")
    arguments = TWO.replace("--sensor pm", f"--sensor {column}")
    assert any("is PM10, but it was judged as PM2.5" in message for message in run(arguments)[1])
    assert not any("the file says" in message for message in run(arguments.replace("pm25", "pm10"))[1])


def test_a_long_table_proposes_the_right_pollutant_for_the_right_file_and_refuses_another(run, follow):
    frame = air()
    frame.sensor.rename("pm").to_frame().assign(Param="fine").to_csv("sensor.csv")
    long = pd.concat([frame.assign(pm=9 - frame.ref, Param="NO2"), frame.assign(pm=frame.ref, Param="PM2.5")])
    long[["Param", "pm"]].to_csv("ref.csv")
    assert follow(TWO, "holds several series") == line(240)
    assert "holds NO2, not PM2.5" in run(f"{TWO} --reference-where Param=NO2")[1][0]


@pytest.mark.parametrize(
    ("title", "hours"),
    [
        ("Clock: (UTC-05:00)", -5),
        ("Time zone: Asia/Tokyo", 9),
        ("All times GMT+1, hour ending", 2),
        ("Exported 2024-04-01 12:00 GMT+3", 0),
    ],
)
def test_a_title_gives_the_zone_and_the_stamp(run, title, hours):
    frame = air()
    write(frame, sensor=frame.sensor.shift(freq=hours * HOUR), ref=frame.ref.tz_localize("UTC"))
    titled("sensor.csv", title)
    assert run(TWO)[0] == line(240)


def test_a_title_gives_the_unit_and_values_may_start_with_a_minus(run):
    frame = air()
    frame.iloc[5, 0] = -200
    write(frame, sensor=frame.sensor.shift(freq=-5 * HOUR) * 1.913, ref=frame.ref.tz_localize("UTC"))
    titled("ref.csv", "Units: ppb")
    assert run(f"{TWO.replace('pm25', 'no2')} --timezone -05:00 --missing -200")[0] == approx((239, 1.1, 2 * 1.913))


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp_measured": 1, "timestamp_measured_start": 0, "timestamp_measured_end": 1, "formula": "PM25"},
        {"period.datetimeTo.utc": 1, "period.datetimeFrom.utc": 0},
        {"date_fin": 1, "date_debut": 0},
        {"Endzeit": 1},
        {"location": "roof", "parameter": "pm25", "value": "x", "start_time_utc": 0},
        {"sender_time": 0},
    ],
    ids=lambda columns: list(columns)[-1],
)
def test_begin_and_end_columns_decide_and_no_portal_overrides_them(run, columns):
    write(frame := air())
    cells = {name: cell if isinstance(cell, str) else frame.index + cell * HOUR for name, cell in columns.items()}
    pd.DataFrame(cells | {"pm": frame.ref.to_numpy()}).to_csv("ref.csv", index=False)
    assert run(TWO)[0] == line(240)


def test_a_footer_does_not_hide_24_00_and_a_campbell_logger_stamps_the_end(run, folder):
    write(frame := air())
    rows = [f"{time:%Y-%m-%d} {time.hour + 1:02}:00;{value}" for time, value in frame.ref.items()]
    (folder / "ref.csv").write_text("\n".join(["Date;pm", *rows, "", "Source: an agency"]))
    assert run(TWO)[0] == line(240)
    head = '"TOA5","Site","CR1000"\n"TIMESTAMP","pm"\n"TS","ug/m3"\n"","Avg"\n'
    (folder / "ref.csv").write_text(head + frame.ref.shift(freq=HOUR).to_csv(header=False))
    assert run(TWO)[0] == line(240)


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("QC Code", 0, 9), ("statut_valid", True, False), ("Status", "P*", "S")]
)
def test_what_the_file_flags_as_invalid_goes(run, name, good, bad):
    write(frame := air())
    pd.DataFrame({"pm": np.r_[[3.0] * 4, frame.ref[4:]], name: [bad] * 4 + [good] * 236}, frame.index).to_csv("ref.csv")
    result, messages = run(TWO)
    assert result == line(236)
    assert not any(name in text for text in messages)


def test_an_alarm_of_unknown_meaning_is_kept_and_named(run, follow):
    write(frame := air())
    pd.DataFrame({"pm": np.r_[[3.0] * 4, frame.ref[4:]], "Alarm": [256] * 4 + [0] * 236}, frame.index).to_csv("ref.csv")
    assert run(TWO)[0][0] == 240
    assert follow(TWO, "column Alarm") == line(236)


# Clocks


@pytest.mark.parametrize(("moved", "hours"), [("ref", 1), ("sensor", 1), ("sensor", -6), ("ref", 9)])
def test_a_shift_is_mended_by_the_proposed_options(follow, moved, hours):
    frame = air()
    write(frame, **{moved: frame[moved].shift(freq=hours * HOUR)})
    assert follow(TWO, "Shifting") == line(240)


@pytest.mark.parametrize("command", ["evaluate", "equivalence"])
def test_a_shift_of_a_day(run, follow, command):
    frame = air(60, "D")
    write(frame)
    frame.ref.rename("pm").shift(freq=DAY).to_csv("ref.csv", date_format="%Y-%m-%d %H:%M")
    arguments = TWO.replace("--sensor", "--candidate") if command == "equivalence" else TWO
    assert follow(arguments, "1 day later", command) == line(60)
    write(frame, ref=frame.ref.shift(freq=DAY))  # bare dates, which only a shift moves
    assert run(arguments, command)[1][0].endswith("--shift 1d")
    assert follow(arguments, "1 day later", command) == line(60)
    assert "1 day later" in reu_lib.evaluate(frame.assign(ref=frame.ref.shift()), "ref", "sensor", "pm25").warnings[0]


@pytest.mark.parametrize(
    ("moved", "local", "other"),
    [("sensor", "Europe/London", "UTC"), ("ref", "Europe/Berlin", "UTC"), ("sensor", "America/Chicago", "UTC")],
)
def test_a_lag_that_starts_with_summer_time(follow, moved, local, other):
    frame = air(1200, start="2024-03-01").tz_localize("UTC")
    zones = {name: local if name == moved else other for name in frame}
    write(frame, **{name: frame[name].tz_convert(zone).tz_localize(None) for name, zone in zones.items()})
    assert follow(TWO, "changes with summer time") == line(1200)


# Logging


def at(minutes, hours=6):
    """Readings at these minutes of each hour, equal within the hour."""
    frame = air(hours)
    return pd.concat([frame.shift(freq=pd.Timedelta(minutes=minute)) for minute in minutes]).sort_index()


@pytest.mark.parametrize(
    ("frame", "pairs"),
    [
        (at([0, 3, 6, 9, 12, 21, 24, 33, 36, 39, 48, 57]), 6),
        (pd.concat([at(range(0, 60, 6), 5), at(np.arange(9) / 6).iloc[-9:]]), 5),
        (pd.concat([at(range(60), 3), at(range(0, 60, 15)).iloc[12:]]), 6),
        (at(range(60)).drop(at(range(60)).index[70:86]), 5),
        (at(range(60)).drop(at(range(60)).index[70:85]), 6),
        (at(range(0, 60, 15), 20).drop(at(range(0, 60, 15), 20).index[[5, 9, 10]]), 19),
    ],
    ids=["uneven", "a burst", "a slower beat", "16 minutes lost", "15 minutes lost", "quarters lost"],
)
def test_completeness_is_time_covered(run, frame, pairs):
    frame.to_csv("table.csv")
    assert run(ONE)[0] == line(pairs)


def test_a_mean_weighs_each_reading_by_the_time_that_it_lasts():
    """For half an hour the logger writes 10 every five minutes, and then 40 every ten seconds."""
    slow = pd.date_range("2024-01-01", "2024-01-01 12:29", freq="5min")
    fast = pd.date_range("2024-01-01 12:30", "2024-01-01 23:59:59", freq="10s")
    readings = np.r_[np.full(len(slow), 10.0), np.full(len(fast), 40.0)]
    pd.DataFrame({"ref": readings, "sensor": readings}, slow.append(fast).rename("time")).to_csv("table.csv")
    means = reu_lib.load("table.csv", reference="ref", sensors="sensor", pollutant="pm25").frame.sensor
    assert means.iloc[11:14].tolist() == approx([10, 25, 40])  # the mean of the rows would be 39


def test_channels_on_rows_of_their_own(run):
    frame = at(range(0, 60, 12))
    pd.concat([frame[["ref"]], frame[["sensor"]].shift(freq="5ms")]).sort_index().to_csv("table.csv")
    assert run(ONE)[0] == line(6)


def test_files_that_ran_together_are_not_one_instrument_but_overlapping_exports_are(reu_json, run, folder):
    write(frame := air())
    (folder / "logs").mkdir()
    for name, gain, minutes in (("A", 1.4, 1), ("B", 0.6, 7)):
        (gain * at(range(minutes, 60, 15), 240).ref).rename("pm").to_csv(f"logs/{name}.csv")
    arguments = TWO.replace("sensor.csv", "logs/*.csv")
    assert [sensor["slope"] for sensor in reu_json("evaluate", *arguments.split())["sensors"]] == approx(
        [1.4, 0.6], abs=0.01
    )
    frame.sensor[:150].rename("pm").to_csv("logs/A.csv")
    frame.sensor[100:].rename("pm").to_csv("logs/B.csv")
    assert run(arguments)[0] == line(240)


# Layouts


@pytest.mark.parametrize("form", ["H01", "flags", "bare"])
def test_a_day_per_row(run, folder, form):
    write(frame := air())
    names = [f"H{hour + 1:02}" for hour in range(24)] if form == "H01" else [f"{hour:02},flag" for hour in range(24)]
    rows = [] if form == "bare" else [",".join(["date", *names])]
    for day, values in frame.ref.groupby(frame.index.date):
        cells = [str(value) if form == "H01" else f"{value},{1 if hour else -1}" for hour, value in enumerate(values)]
        rows.append(",".join([str(day), *cells]))
    (folder / "ref.csv").write_text("\n".join(rows))
    assert run(TWO.replace("--reference pm", "--reference PM2.5"))[0] == line(240 if form == "H01" else 230)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("", "{t.year}/{t.month}/{t.day};{t.hour}:0:1"),
        ("Logger 7\n", "{t:%Y-%m-%d;%H:%M}"),
        ("Date;Time;a;b\n", "{t:%d/%m/%Y;%H.%M.%S}"),
    ],
)
def test_no_header_short_clocks_and_dotted_clocks(run, folder, header, stamp):
    rows = [f"{stamp.format(t=time)};{row.ref};{row.sensor}" for time, row in air().iterrows()]
    (folder / "log.txt").write_text(header + "\n".join(rows))
    assert run("log.txt --reference #3 --sensor #4 --pollutant pm25")[0] == line(240)


def test_a_zip_of_tables_is_joined_without_its_readme(run):
    write(frame := air())
    with zipfile.ZipFile("export.zip", "w") as archive:
        archive.writestr("README.txt", "Terms of use")
        for number, part in enumerate((frame.ref[:100], frame.ref[100:])):
            archive.writestr(f"data/{number}.csv", part.rename("pm").to_csv())
    assert run(TWO.replace("ref.csv", "export.zip"))[0] == line(240)


# Messages


def test_several_series_in_a_table_get_advice_that_works_for_that_command(run, follow):
    write(frame := air())
    parts = [
        (frame.sensor + i).rename("pm").to_frame().assign(temp=t, kit=kit)
        for i, (kit, t) in enumerate(zip("abc", ("NA", "NA", 5), strict=True))
    ]
    pd.concat(parts).to_csv("sensor.csv")
    assert follow(TWO, "repeat a time stamp") == line(240)
    assert "--site kit" in run(TWO)[1][0]
    assert run(f"{TWO} --site kit")[0] == line(240)
    assert "--site kit" in run(TWO.replace("--sensor", "--candidate"), "equivalence")[1][0]


def test_other_advice_gets_further(follow, folder):
    frame = air(48, start="2024-03-01")
    frame.to_csv("table.csv", date_format="%d/%m/%Y %H:%M")
    assert follow(ONE, "order of day and month is not clear") == line(48)
    frame.assign(sensor=frame.sensor.mask(frame.index.hour == 3, np.inf)).to_csv("table.csv")
    assert follow(ONE, "infinite") == line(46)
    frame.set_axis(frame.index.floor("D")).to_csv("table.csv")
    assert follow(ONE, "repeat a time stamp") == line(48)
    at(range(10), 48).to_csv("table.csv")
    assert follow(ONE, "There are no pairs") == line(48)


def test_every_option_that_a_message_names_exists(monkeypatch):
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    functions = (reu_lib.load, reu_lib.evaluate, reu_lib.check_equivalence, reu_lib.apply_calibration)
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    source = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = {"".join(found) for found in re.findall(r"\boption\((?:['\"](\w+)|(\w+)=)", source)}
    assert len(names) > 15
    assert names <= arguments
    monkeypatch.setenv(display.AS_FLAGS, "1")
    assert set(map(display.option, names)) <= flags


def test_messages_name_their_cause(run, reu, folder):
    write(frame := air())
    assert run("sensor.csv --reference-file ref.csv")[1][0].endswith("The columns of ref.csv are: time and pm.")
    (folder / "ref.csv").write_text(frame.ref.rename("pm").to_csv() + (2 * frame.ref).rename("pm").to_csv())
    assert "row 242 repeats the header" in run(TWO)[1][0]
    (folder / "ref.csv").write_text("a note\n" * 250 + frame.ref.rename("pm").to_csv())
    assert "first 200 rows" in run(TWO)[1][0]
    (folder / "ref.csv").write_bytes(b"RDX3\nX\n\x00\x00\x00\x03" + bytes(range(256)))
    assert "is not a table" in run(TWO)[1][0]


def test_a_folder_gives_each_note_once_whatever_its_files_are_called(reu, folder):
    write(frame := air(42 * 24))
    (folder / "logs").mkdir()
    for day, values in frame.sensor.rename("pm").groupby(frame.index.date):
        name = os.fsdecode(f"logs/{day} ".encode() + b"\xe6.csv") if os.name == "posix" else f"logs/{day}.csv"
        values.to_csv(name)
        titled(name, "Logger")
    status, _, err = reu("evaluate", *TWO.replace("sensor.csv", "logs").split(), "--details")
    assert status == 0
    assert " ".join(err.split()).count("the column names are in row") == 1


# Other spellings and layouts


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("ref_flag", "Not flagged", "Flagged"),
        ("Status", "Not ratified", "Not valid"),
        ("Op Status", "No errors", "Calibration"),
        ("ref_invalid", "False", "True"),
        ("Invalid", "0", "1"),
        ("code qualité", "A", "N"),
    ],
)
def test_flags_in_other_words(run, column, good, bad):
    frame = air().rename(columns={"ref": "ref_conc"}) if column == "ref_flag" else air()
    frame[column] = [bad] * 10 + [good] * 230
    frame.iloc[:10, 0] += 30
    frame.to_csv("table.csv")
    assert run(ONE.replace("ref --", f"{frame.columns[0]} --"))[0] == line(230)


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("Status", "V", "N"), ("Alarm", "N", "A"), ("Status Code", 0, 128)]
)
def test_flags_that_could_mean_either_are_questioned(follow, column, good, bad):
    frame = air().assign(**{column: [bad] * 10 + [good] * 230})
    frame.iloc[:10, 0] += 30
    frame.to_csv("table.csv")
    assert follow(ONE, "is not known") == line(230)


def test_a_unit_in_words_is_converted_and_an_unknown_one_questioned(run):
    frame = air()
    write(frame)
    reference = (frame.ref / 1.913).rename("pm").to_frame()
    reference.assign(units="Parts per billion").to_csv("ref.csv")
    assert run(TWO.replace("pm25", "no2"))[0] == line(240)
    reference.assign(units="grains/cubic foot").to_csv("ref.csv")
    assert "'grains/cubic foot' of pm is not known" in run(TWO.replace("pm25", "no2"))[1][0]


def test_two_error_codes_in_milligrams_are_both_named(run):
    frame = air()
    frame.ref /= 1000
    frame.iloc[[10, 50, 90, 130], 0] = [0.985, 0.995, 0.985, 0.995]
    frame.rename(columns={"ref": "ref (mg/m3)"}).to_csv("table.csv")
    assert set(re.findall(r"--missing=[\d.]+", " ".join(run(ONE)[1]))) == {"--missing=0.985", "--missing=0.995"}


def test_samples_of_several_days_are_not_taken_for_one(run):
    write(air(2400))
    days = pd.date_range("2024-03-05", periods=40, freq="2D")
    pd.DataFrame({"start": days, "end": days + 2 * DAY, "pm": air(40).ref.to_numpy()}).to_csv("ref.csv", index=False)
    assert "covers 2 days" in run(TWO)[1][0]


def test_days_without_a_zone_beside_a_sensor_on_utc_are_questioned(run):
    frame = air(960).tz_localize("-05:00")
    write(frame, frame.sensor.tz_convert("UTC"), frame.ref.resample("D").mean().tz_localize(None))
    assert "--reference-timezone" in run(TWO)[1][0]
    assert run(f"{TWO} --reference-timezone -05:00")[0] == line(40)


def test_options_follow_filter_days_that_begin_at_nine():
    frame = air(960, start="2024-03-05 09:00")
    daily = frame.ref.resample("24h", origin="start").mean()
    write(frame, ref=daily)
    pd.Series(np.repeat([40, 90] * 20, 24), frame.index, name="humidity").to_csv("weather.csv")
    options = {"reference_file": "ref.csv", "reference": "pm", "sensors": "pm", "pollutant": "pm25"}
    choice = {"end": "2024-03-09", "exclude": "2024-03-07T02:00/2024-03-07T04:00", "weather_file": "weather.csv"}
    table = reu_lib.load("sensor.csv", **options, **choice).frame.dropna()
    assert list(table.index.day) == [5, 7, 8, 9]
    assert list(table.humidity) == [40, 40, 90, 40]


@pytest.mark.parametrize("zone", ["UTC−05:00", "UTC - 5", "EST", "America/Bogota"])
def test_a_zone_in_the_header(run, zone):
    frame = air()
    write(frame, frame.sensor.tz_localize("-05:00").tz_convert("UTC"), frame.ref.rename_axis(f"Time ({zone})"))
    assert run(TWO)[0] == line(240)


@pytest.mark.parametrize(("hours", "back"), [(8, 7), (24, 12)])
def test_running_means_stamped_first_or_in_the_middle(run, hours, back):
    frame = air(480)
    write(frame, ref=frame.ref.rolling(hours).mean().shift(-back).round(2))
    assert "running" in run(TWO)[1][0]


def test_a_shift_within_one_table_can_be_mended(follow):
    frame = air()
    frame.assign(sensor=frame.sensor.shift(1)).to_csv("table.csv")
    assert follow(ONE, "were tried") == line(239)


@pytest.mark.parametrize(("first", "form"), [(0, "%I:%M %p"), (1, "%H:%M")])
def test_a_day_per_row_under_clock_times(run, first, form):
    frame = air()
    write(frame)
    headings = pd.date_range(f"2024-01-01 {first}:00", periods=24, freq="h").strftime(form)
    pd.DataFrame(frame.ref.to_numpy().reshape(-1, 24), frame.index[::24].rename("Date"), headings).to_csv("ref.csv")
    assert run(TWO.replace("--reference pm", "--reference pm25"))[0] == line(240)


def test_numbered_units_keep_their_own_weather():
    frame = air().rename(columns={"sensor": "pm25_1"})
    frame.assign(pm25_2=frame.pm25_1 + 1, rh_1=40, rh_2=60, **{"AT(ºF)": 50}).to_csv("table.csv")
    data = reu_lib.load("table.csv", reference="ref", sensors=["pm25_1", "pm25_2"], pollutant="pm25")
    assert [data.own(name, "humidity")[0] for name in data.sensors] == [40, 60]
    assert data.own("pm25_1", "temperature")[0] == 10


def test_a_daily_value_of_a_campbell_logger_belongs_to_the_day_before_its_stamp(run, folder):
    write(frame := air(60, "D"))
    head = '"TOA5","Site","CR1000"\n"TIMESTAMP","pm"\n"TS","ug/m3"\n"","Avg"\n'
    rows = frame.ref.shift(freq=DAY).to_csv(header=False, date_format="%Y-%m-%d %H:%M:%S")
    (folder / "ref.csv").write_text(head + rows)
    assert run(TWO)[0] == line(60)


def test_a_zone_that_overrules_the_title_gets_a_warning(run):
    write(air())
    titled("sensor.csv", "Time zone: UTC+2")
    result, messages = run(f"{TWO} --timezone UTC")
    assert result == line(240)
    assert any("UTC+2" in text for text in messages)


def test_a_shift_is_mended_from_the_zone_of_its_own_sensor(run):
    """The name of the second sensor begins with that of the first, whose file states another zone."""
    frame = air(start="2024-05-05")
    write(frame, ref=frame.ref.tz_localize("UTC"))
    frame.sensor.rename("a").tz_localize("UTC").tz_convert("+05:00").to_csv("a.csv")
    frame.sensor.rename("ab").shift(freq=3 * HOUR).to_csv("ab.csv")
    _, messages = run("a.csv ab.csv --reference-file ref.csv --reference pm --sensor a --sensor ab --pollutant pm25")
    assert any("--timezone +03:00" in text for text in messages)
