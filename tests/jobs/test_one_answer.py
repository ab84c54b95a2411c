"""One question has one answer, whichever way the data and the options come in."""

import hashlib
import inspect
import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError, calibrate, check_equivalence, evaluate, load
from reu_lib.common.data_options import DATA_OPTIONS
from reu_lib.reader import options as reading

COLUMNS = {"reference": "ref", "sensors": "a", "pollutant": "pm25"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def air():
    """A hundred days of hours. Sensor a is good, and `wet` is the same sensor with particles that swell."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=2400, freq="h", name="time")
    x = rng.uniform(10, 60, 100).repeat(24) + rng.normal(0, 1, 2400)
    humidity = rng.uniform(30, 95, 2400)
    columns = {"ref": x, "a": x + rng.normal(0, 1, 2400), "wet": x * (1 + 0.4 * humidity / (100 - humidity))}
    return pd.DataFrame(columns | {"humidity": humidity}, times)


def swelling(air):
    table = air.drop(columns="a").rename(columns={"wet": "a"})
    table.to_csv("s.csv")
    calibrate(load("s.csv", **COLUMNS), model="humidity").save("c.json")
    return table


def checks(result, metric):
    return [check.value for check in result.criteria[0].checks if metric in check.criterion.metric]


def drawn_case(rng):
    """A table with gaps and faults, and a combination of options for it."""
    step = rng.choice(["20min", "h"])
    times = pd.date_range("2024-03-15", "2024-04-13 23:59", freq=step, name="time", tz=rng.choice([None, "UTC"]))
    has_sites, tables = rng.random() < 0.35, []
    x = rng.uniform(8, 60, 30)[(times - times[0]).days] * rng.uniform(0.8, 1.2, len(times))
    humidity = rng.uniform(30, 95, len(times))
    for site in ("north", "south") if has_sites else ("",):
        reading = x * (1 + 0.1 * humidity / (100 - humidity)) + rng.normal(0, 1, len(times))
        reading[rng.random(len(times)) < 0.08] = np.nan
        gap = rng.integers(len(times) - 40)
        reading[gap : gap + 30] = np.nan
        reading[rng.integers(len(times))] = rng.choice([np.nan, 999.9, 65535])  # a gap, a suspect and an impossible one
        tables.append(pd.DataFrame({"ref": x, "a": reading, "humidity": humidity, "id": site}, times).round(3))
    table = pd.concat(tables)
    possible = {
        "start": "2024-03-17T05:00",
        "end": "2024-04-11",
        "exclude": ["2024-03-20T03:00/2024-03-20T06:59", "2024-04-01/2024-04-02"],
        "completeness": rng.choice([40, 65]).item(),
        "period": rng.choice(["1h", "8h", "24h"]).item(),
        "weather_file": "weather.csv",
        "calibration": "c.json",
    }
    options = {name: value for name, value in possible.items() if rng.random() < 0.5}
    if step != "h":  # a data frame is averaged only if that is asked for
        options.setdefault("period", "1h")
    (table.humidity[~table.index.duplicated()] - 3).to_csv("weather.csv")
    return table, options, "id" if has_sites else None


@pytest.mark.parametrize("seed", range(6))
def test_every_way_in_gives_the_same_pairs_and_verdicts(seed, reu_json):
    rng = np.random.default_rng(seed)
    table, options, site = drawn_case(rng)
    table.to_csv("table.csv")
    columns = COLUMNS | {"site": site}
    fitted_on = load("table.csv", **columns, completeness=40, period=rng.choice(["1h", "24h"]).item())
    calibrate(fitted_on, model="humidity").save("c.json")
    early = {name: value for name, value in options.items() if rng.random() < 0.5}
    late = {name: value for name, value in options.items() if name not in early}

    from_load = evaluate(load("table.csv", **columns, **options), site=site)
    others = [
        evaluate(load("table.csv", **columns), site=site, **options),
        evaluate(load("table.csv", **columns, **early), site=site, **late),
        evaluate(table, **columns, **options),
    ]
    for result in others:
        assert result.finding() == from_load.finding(), options
        for sensor, expected in zip(result.sensors, from_load.sensors, strict=True):
            assert np.c_[sensor.pairs.x, sensor.pairs.y] == approx(np.c_[expected.pairs.x, expected.pairs.y]), options
            assert (sensor.limit.low, sensor.limit.high) == approx((expected.limit.low, expected.limit.high))
        assert result.directive_rows() == from_load.directive_rows(), options

    flags = ["--reference", "ref", "--sensor", "a", "--pollutant", "pm25"]
    for name, value in (options | {"site": site}).items():
        flag = DATA_OPTIONS[name][1].split()[0] if name in DATA_OPTIONS else f"--{name}"
        flags += [f"{flag}={one}" for one in (value if isinstance(value, list) else [value]) if one]
    in_terminal = reu_json("evaluate", "table.csv", *flags)
    assert in_terminal["sensors"] == json.loads(json.dumps(from_load.to_dict()))["sensors"]

    options.pop("calibration", None)
    job, own = (calibrate, {"model": "line"}) if seed % 2 else (check_equivalence, {"procedure": "rivm"})
    results = [
        job(load("table.csv", **columns, **options), **own),
        job(load("table.csv", **columns), **options, **own),
        job(table, "ref", "a", "pm25", site=site, **options, **own),
    ]
    for result in results[1:]:
        pd.testing.assert_frame_equal(result.to_frame().iloc[:, :-1], results[0].to_frame().iloc[:, :-1])


def test_the_pairs_are_those_of_a_plain_calculation(air):
    """So that the ways in do not merely agree on something wrong."""
    table = swelling(air)
    kept = table.drop(table.index[24:28])["2024-01-02":]
    options = {"period": "24h", "start": "2024-01-02", "exclude": "2024-01-02T00:00/2024-01-02T03:59"}
    result = evaluate(load("s.csv", **COLUMNS), calibration="c.json", **options)
    assert result["a"].pairs.y == approx(kept.ref.resample("D").mean().to_numpy(), rel=1e-5)


def test_hours_are_corrected_before_they_are_averaged(air):
    table = swelling(air)
    table.ref.resample("D").mean().to_csv("daily.csv")
    table.drop(columns="ref").to_csv("hours.csv")
    beside_days = {"reference_file": "daily.csv"} | COLUMNS
    for result in (
        evaluate(load("s.csv", period="24h", calibration="c.json", **COLUMNS)),
        evaluate(load("s.csv", period="24h", **COLUMNS), calibration="c.json"),
        evaluate(load("hours.csv", calibration="c.json", **beside_days)),
        evaluate(load("hours.csv", **beside_days), calibration="c.json"),
    ):
        assert (result["a"].n, result["a"].verdict) == (100, "pass")
        assert result["a"].pairs.y == approx(result["a"].pairs.x, rel=1e-5)
    for given, options in (("s.csv", {"period": "24h"}), (load("s.csv", period="24h", **COLUMNS), {})):
        days = reu_lib.apply_calibration("c.json", given, **options)
        assert days.corrected.to_numpy() == approx(result["a"].pairs.x, rel=1e-5)
        assert days.raw.to_numpy() == approx(table.a.resample("D").mean().to_numpy())


def test_a_calibration_finds_its_unit_and_columns_in_data_that_were_loaded_without_it(air):
    air.assign(a=air.ref / 1.913 + 0.1 * air.humidity).rename(columns={"humidity": "damp"}).to_csv("s.csv")
    columns = COLUMNS | {"pollutant": "no2"}
    calibrate(load("s.csv", **columns, sensor_unit="ppb", humidity="damp"), model="multilinear").save("c.json")
    (sensor,) = evaluate(load("s.csv", **columns), calibration="c.json").sensors
    assert sensor.pairs.y == approx(sensor.pairs.x)


def test_the_rerun_without_suspects_keeps_a_stuck_candidate(air):
    days = air[["ref", "a"]].resample("D").mean().assign(b=20.0)
    days.iloc[50, 1] = 9999
    result = check_equivalence(days, "ref", ["a", "b"], "pm10")
    assert check_equivalence(days.drop(days.index[50]), "ref", ["a", "b"], "pm10").verdict == "fail"
    assert result.data.log.suspects
    assert "the test passes" not in result.finding()


def test_the_rerun_leaves_out_the_suspect_readings_and_not_their_whole_day(air):
    air.iloc[100, 1] = 999.9
    result = evaluate(air, **COLUMNS, period="24h")
    without = result.data.again(drop_suspects=True)
    assert without.frame.a.to_numpy() == approx(air.a.drop(air.index[100]).resample("D").mean().to_numpy())


@pytest.mark.parametrize("way", ["frame", "load", "job"])
def test_excluded_hours_are_left_out_of_the_coarse_test(air, way):
    table = pd.DataFrame({"r_pm10": 2 * air.ref, "a_pm10": 2 * air.a, "r_pm25": air.ref, "a_pm25": air.a})
    without = evaluate(table.drop(table.index[216:220]), "r_pm10", "a_pm10", "pm10", criteria="cen")
    table.iloc[216:220, 3] = 500
    table.to_csv("t.csv")
    columns = {"reference": "r_pm10", "sensors": "a_pm10", "pollutant": "pm10"}
    exclude = {"exclude": "2024-01-10T00:00/2024-01-10T03:59"}
    data = table if way == "frame" else load("t.csv", **columns, **(exclude if way == "load" else {}))
    Path("t.csv").unlink()
    result = evaluate(data, **columns, criteria="cen", **({} if way == "load" else exclude))
    assert checks(result, "coarse") == approx(checks(without, "coarse"))
    assert checks(result, "coarse") == approx([1, 1], abs=0.01)


@pytest.mark.parametrize("period", [None, "24h"])
def test_each_site_has_the_humidity_factor_of_its_own_hours(air, period):
    air.humidity.to_csv("w.csv")
    air[["ref", "humidity"]].to_csv("station.csv")
    table = air[["ref", "a"]]
    (alone,) = checks(evaluate(table, **COLUMNS, criteria="cen", weather_file="w.csv"), "humidity")
    assert alone == approx(1, abs=0.01)
    sites = pd.concat([table.assign(id="n"), table.assign(id="s")])
    sites.assign(humidity=50).drop(columns="ref").to_csv("sites.csv")  # a sensor's own humidity must not count
    beside_a_station = load("sites.csv", reference_file="station.csv", site="id", period=period, **COLUMNS)
    for result in (
        evaluate(sites, **COLUMNS, criteria="cen", weather_file="w.csv", site="id", period=period),
        evaluate(beside_a_station, criteria="cen", site="id"),
    ):
        assert checks(result, "humidity") == approx([alone, alone])


def test_sites_with_references_of_their_own_are_each_checked_once(air):
    sites = pd.concat(
        [air.assign(id="n"), air.assign(id="s", ref=air.ref.to_numpy()[::-1], a=2 * air.a.to_numpy()[::-1])]
    )
    result = evaluate(sites, **COLUMNS, criteria="cen", site="id")
    assert checks(result, "slope") == approx([1, 2], abs=0.01)


def test_the_days_of_a_weather_file_are_those_of_the_measurements(air):
    local = air.tz_localize("Etc/GMT-5")
    local[["ref", "a"]].to_csv("s.csv")
    local.humidity.tz_convert("UTC").to_csv("w.csv")
    days = load("s.csv", **COLUMNS, weather_file="w.csv", period="24h").frame
    assert days.humidity.to_numpy() == approx(air.humidity.resample("D").mean().to_numpy())


def test_corrected_sensors_stay_corrected_whichever_a_job_chooses(air):
    air.assign(a=2 * air.ref, b=3 * air.ref, c=air.a).to_csv("s.csv")
    columns = {"reference": ["ref", "c"], "sensors": ["a", "b"], "pollutant": "pm25"}
    calibrate(load("s.csv", **columns), reference="ref", model="line").save("c.json")
    data = load("s.csv", **columns, calibration="c.json")
    for result in (
        evaluate(evaluate(data, "ref", "b").data, sensors="a"),
        evaluate(data, reference="a", sensors="b"),
        evaluate(data, reference="ref", sensors="c"),  # a second reference is not corrected
    ):
        assert result.sensors[0].slope == approx(1, abs=0.01)


def test_a_weather_file_that_is_named_again_is_read_again(air):
    air[["ref", "a"]].to_csv("s.csv")
    air.humidity.to_csv("w.csv")
    data = load("s.csv", **COLUMNS, weather_file="w.csv")
    (air.humidity / 2).to_csv("w.csv")
    assert evaluate(data).data.column("humidity") == approx(air.humidity.to_numpy())
    again = evaluate(data, weather_file="w.csv").data
    assert again.column("humidity") == approx(air.humidity.to_numpy() / 2)
    assert again.log.files[Path("w.csv")][1] == hashlib.sha256(Path("w.csv").read_bytes()).hexdigest()


def test_added_columns_change_nothing_and_an_edited_table_keeps_its_period(air):
    swelling(air)
    options = {"calibration": "c.json", "exclude": "2024-01-10T02:00/2024-01-10T04:00"}
    data = load("s.csv", **COLUMNS, period="24h")
    plain = evaluate(data, **options)
    data.frame["month"], data.frame["note"] = data.frame.index.month, "text"
    result = evaluate(data, **options)
    assert result["a"].pairs.y == approx(plain["a"].pairs.y)
    assert result.data.frame.month.max() == 4
    assert "campaign 2" in [one.subset for one in check_equivalence(data, campaign="month").comparisons]

    calibrate(data, model="line").save("days.json")
    hours = load("s.csv", **COLUMNS, period="1h")
    hours.frame.iloc[0, 0] += 1
    result = evaluate(hours, calibration="days.json", completeness=50)
    assert result["a"].n == 2400
    assert any("completeness does not change" in text for text in result.warnings)


def test_the_fine_columns_are_in_the_order_of_the_job(air):
    fine = {"r_fine": air.ref, "a_fine": air.ref, "b_fine": 0.5 * air.ref}
    pd.DataFrame({"r": 2 * air.ref, "a": 2 * air.ref + 0.01 * air.a, "b": 2.5 * air.ref} | fine).to_csv("t.csv")
    data = load("t.csv", reference="r", sensors=["a", "b"], pollutant="pm10")
    result = evaluate(data, sensors=["b", "a"], criteria="cen", fine=["r_fine", "b_fine", "a_fine"])
    assert checks(result, "coarse_slope") == approx([2, 1.01], abs=0.001)


def test_the_kind_of_a_line_is_not_taken_for_a_calibrations_file(air):
    swelling(air)
    test = check_equivalence(load("s.csv", calibration="c.json", **COLUMNS), calibration="slope")
    assert evaluate(test.data).data.log.reading_options["calibration"] == "c.json"


def test_a_report_uses_the_rules_that_the_result_was_judged_by(air):
    Path("r.toml").write_text("[reference_uncertainty.guide]\nvariance = 0.1")
    result = evaluate(air[:480], **COLUMNS, method="guide", rules="r.toml")
    assert result.recipe.reference.source == "as set in r.toml"
    Path("r.toml").write_text("[reference_uncertainty.guide]\nvariance = 0.5")
    reu_lib.write_report(result, "out")
    methods = Path("out/a-pm25-evaluation_tables/methods.csv").read_text("utf-8")
    assert "0.316" in methods
    assert "0.707" not in methods


@pytest.mark.parametrize("later", [Path.unlink, lambda path: path.write_text("other")])
def test_a_saved_calibration_has_the_hash_of_the_file_as_it_was_read(air, later):
    air.to_csv("h.csv")
    digest = hashlib.sha256(Path("h.csv").read_bytes()).hexdigest()
    data = load("h.csv", **COLUMNS)
    later(Path("h.csv"))
    result = calibrate(data, model="line")
    for _ in range(2):  # the second time, the file to write is compared with the inputs
        assert json.loads(result.save("late.json").read_text("utf-8"))["inputs"][0]["sha256"] == digest


def test_no_later_step_needs_the_files(air):
    table = swelling(air)
    table.assign(a=air.a.shift(3)).to_csv("late.csv")
    air.humidity.to_csv("w.csv")
    data, late = load("s.csv", **COLUMNS), load("late.csv", **COLUMNS)
    Path("s.csv").unlink(), Path("late.csv").unlink()
    data = pickle.loads(pickle.dumps(data))
    assert evaluate(data, calibration="c.json", weather_file="w.csv", completeness=50)["a"].verdict == "pass"
    assert 'shift="-3h"' in evaluate(late, calibration="c.json", start="2024-02-01").warnings[0]


def test_a_file_that_is_too_large_to_keep_must_not_have_changed(air, monkeypatch):
    monkeypatch.setattr(reading, "MOST_KEPT", 1000)
    table = swelling(air)
    data = load("s.csv", **COLUMNS)
    assert evaluate(data, calibration="c.json")["a"].verdict == "pass"
    (2 * table).to_csv("s.csv")
    assert evaluate(data, start="2024-02-01")["a"].pairs.x == approx(table.ref["2024-02-01":].to_numpy())
    with pytest.raises(InputError, match="has changed since it was loaded"):
        evaluate(data, calibration="c.json")


def test_an_equivalence_test_of_ozone_says_what_it_lacks(air):
    Path("r.toml").write_text("[procedures.oz]\nlimit.o3 = 120\nhigh.o3 = 60\nsuitable_above.o3 = 60")
    with pytest.raises(InputError, match=r"daily limit value.* O₃ has none"):
        check_equivalence(air, "ref", "a", "o3", "oz", rules="r.toml")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ('[directives."2008/50/EC".limits.pm25.24h]\nobjectives.indicatve = 5', "indicative"),
        ('[directives."2024/2881 (2030)".limits.pm25.24h]\nabsolute.Fixed = 5', "fixed"),
        ('[directives."2008/50/EG".limits.pm25.24h]\nlimit = 20\nobjectives.indicative = 5', "2008/50/EC"),
        ("[procedures.guid]\nobjective = 5", "guide"),
        ('[directives."2008/50/EC".limits.pm25.24h]\nobjectives.strict = 5', None),
    ],
)
def test_a_name_in_a_rule_file_that_looks_like_a_typo_gets_a_warning(air, text, meant):
    Path("r.toml").write_text(text)
    warnings = [text for text in evaluate(air[:480], **COLUMNS, rules="r.toml").shown_first if "rule file" in text]
    assert [f"meant {meant!r}" in text for text in warnings] == ([True] if meant else [])


def test_a_new_name_that_is_used_gets_no_warning(air):
    Path("r.toml").write_text('[directives."2008/50/EC".limits.pm25.24h]\nobjectives.indicative2 = 5')
    result = evaluate(air[:480], **COLUMNS, rules="r.toml", objective="indicative2")
    assert (result["a"].verdict, result.shown_first) == ("fail", [])


def test_the_command_that_is_suggested_after_a_report_runs(air, reu, monkeypatch):
    monkeypatch.setattr("reu_lib.cli._report", lambda *_: None)
    air.assign(a=2 * air.a).to_csv("s.csv")
    flags = "--reference ref --sensor a --pollutant pm25 --report out --title T --author A"
    (command,) = [line for line in reu("evaluate", "s.csv", *flags.split())[1].splitlines() if "reu calibrate" in line]
    assert reu(*shlex.split(command)[1:])[0] == 0


@pytest.mark.parametrize("function", [load, evaluate, check_equivalence, calibrate, reu_lib.apply_calibration])
def test_help_shows_each_option_that_chooses_data(function):
    for name, (kind, _, text) in DATA_OPTIONS.items():
        assert inspect.signature(function).parameters[name].annotation == kind
        assert f"{name}: {text}" in function.__doc__


def test_a_misspelt_option_is_refused(air):
    with pytest.raises(TypeError, match="strat"):
        evaluate(air, **COLUMNS, strat="2024-02-01")


def test_hll_549_has_one_result(real, reu_json, report, tmp_path):
    sensor, station = (str(real("hollandse_luchten_2023") / f"{name}.csv") for name in ("HLL_549", "NL49570"))
    columns = {"reference_file": station, "reference": "pm25", "sensors": "pm25", "pollutant": "pm25"}
    calibrate(load(sensor, **columns, start="2023-03-01", end="2023-05-31"), model="humidity").save("c.json")
    options = {"calibration": "c.json", "start": "2023-06-01"}
    flags = f"--reference-file {station} --reference pm25 --sensor pm25 --pollutant pm25 --calibration c.json"
    frame = load(sensor, **columns).frame.rename(columns={"pm25 (NL49570)": "ref"})
    notebook = reu_lib.common.bundled_files.WORKBOOK / "notebooks/07_evaluate_sensors.ipynb"
    dataset = {"files": sensor, "period": "24h"}
    results = [
        reu_json("evaluate", sensor, *flags.split(), "--from", "2023-06-01", "--period", "24h"),
        evaluate(load(sensor, **columns, **options, period="24h")).to_dict(),
        evaluate(load(sensor, **columns, period="24h"), **options).to_dict(),
        evaluate(frame, "ref", "HLL_549", "pm25", **options, period="24h").to_dict(),
        report(notebook, tmp_path, dataset=dataset, **columns, **options).record["result"],
    ]
    first, *others = (result["sensors"][0] for result in results)
    for other in others:
        assert (other["n"], other["verdict"]) == (first["n"], first["verdict"])
        assert [other["limit"][key] for key in ("reu", "low", "high")] == approx(
            [first["limit"][key] for key in ("reu", "low", "high")]
        )
