"""Published results and independent programs on real measurements. Skipped without the data."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib.inputs.datasets import load_series
from reu_lib.methods.reu import Recipe


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("HLL_545", (4407, 1.1072, 2.0447, 80.20)),
        ("HLL_549", (4332, 1.3538, 0.6431, 98.36)),
        ("OZK_1845", (2911, 0.6893, 1.3697, 59.89)),
    ],
)
def test_hollandse_luchten(real, reu_json, name, row):
    folder = real("hollandse_luchten_2023")
    options = ["--reference", "pm25", "--sensor", "pm25", "--pollutant", "pm25", "--u-ref", 0, "--at", 25]
    (sensor,) = reu_json("evaluate", folder / f"{name}.csv", "--reference-file", folder / "NL49570.csv", *options)[
        "sensors"
    ]
    assert sensor["n"] == row[0]
    assert (sensor["slope"], sensor["intercept"]) == approx(row[1:3], abs=0.00005)
    assert sensor["levels"][0]["reu"] == approx(row[3], abs=0.005)


@pytest.mark.parametrize("stamp", [[], ["--stamp", "end", "--reference-stamp", "end"]])
def test_gios_nowy_sacz(real, reu_json, stamp):
    files = [real("gios_2015/2015_PM10_1g.csv"), "--reference-file", real("gios_2015/2015_PM10_24g.csv")]
    row = reu_json(
        "equivalence",
        *files,
        "--reference",
        "MpNoSaczNadb",
        "--candidate",
        "MpNoSaczNadb",
        "--pollutant",
        "pm10",
        *stamp,
    )["comparisons"][0]
    assert row["n"] == 359
    assert (row["slope"], row["intercept"]) == approx((0.9955, -0.417), abs=0.0005)
    assert row["w"] == approx(14.62, abs=0.005)


@pytest.mark.parametrize(
    ("name", "references", "u_ref", "line", "w"),
    [
        ("pm25_a_cm1", ["rm1", "rm2"], "u_bs", (111, 0.819, 0.019, 1.11, 0.74), (37.2, 30.8)),
        ("pm25_a_cm2", ["rm1", "rm2"], "u_bs", (88, 1.018, 0.011, -4.53, 0.45), (28.8, 12.0)),
        ("pm10_c_cm1", ["rm"], 1.5, (157, 0.793, 0.024, 0.09, 0.81), (43.4, 19.0)),
    ],
)
def test_guide_annex_f(real, name, references, u_ref, line, w):
    result = reu_lib.check_equivalence(
        pd.read_csv(real(f"guide_annex_f/{name}.csv")), references, ["cm"], name[:4], u_ref=u_ref
    )
    before, after = (row for row in result.to_dict()["comparisons"] if row["subset"] == "all")
    assert before["n"] == line[0]
    assert (before["slope"], before["slope_se"]) == approx(line[1:3], abs=0.002)
    assert (before["intercept"], before["intercept_se"]) == approx(line[3:], abs=0.03)
    assert before["w"] == approx(w[0], abs=0.2)
    assert after["w"] == approx(w[1], abs=0.2)


def test_airsenseur(real):
    (sensor,) = reu_lib.evaluate(
        pd.read_csv(real("airsenseur_2018/no2.csv")), "reference", "sensor", "no2", "guide"
    ).sensors
    assert sensor.n == 1330
    assert (sensor.slope, sensor.intercept) == approx((1.239, -8.139), abs=0.0005)


def test_quant_matches_jrcs_r_code_and_mgcv(real):
    expected, data = json.loads(real("quant_2022/expected.json").read_text()), reu_lib.load("quant")
    for case in (case for case in expected["jrc"] if case["residuals"] == "constant"):
        u_ref = case["u_bs_RM"] if case["u_bs_RM_mode"] == "constant" else f"{100 * case['u_bs_RM']}%"
        options = {
            "regression": case["regression"],
            "ratio": case["delta"],
            "u_sensors": case["u_bs_s"] * case["add_u_bs_s"],
        }
        (sensor,) = reu_lib.evaluate(data, u_ref=u_ref, at=expected["levels"], **options).to_dict()["sensors"]
        assert sensor["n"] == expected["n"]
        assert (sensor["intercept"], sensor["slope"]) == approx((case["b0"], case["b1"]), abs=1e-6)
        for ours, theirs in (("reu", "U_R"), ("rr", "RR"), ("rb", "RB")):
            assert [level[ours] for level in sensor["levels"]] == approx(case[theirs], abs=1e-6)
    assert sensor["breusch_pagan"]["statistic"] == approx(expected["breusch_pagan_studentised"], abs=1e-6)
    pairs, levels = data.pairs("LCS3"), np.array(expected["levels"])
    squares, absolute = (Recipe(residuals=kind).fit(pairs.x, pairs.y).curve(levels) for kind in ("gam", "gam-absolute"))
    assert squares == approx(expected["mgcv_variance_from_squared_ols_residuals"], rel=0.25)
    theirs = next(case["RS"] for case in expected["jrc"] if case["residuals"] == "gam")
    assert absolute[:-1] == approx(theirs[:-1], rel=0.05)
    assert absolute[-1] == approx(theirs[-1], rel=0.35)  # nine pairs lie above this level, and smoothers differ there


def series(path, column, **options):
    data = load_series({"files": path, **options}, column, 0)
    return data.frame[data.references[0]].dropna()


def same(ours, theirs):
    theirs = theirs.dropna().sort_index()
    assert list(ours.index) == list(theirs.index)
    assert ours.to_numpy() == approx(theirs.to_numpy(dtype=float))


HOUR = pd.Timedelta(hours=1)


def test_eea_export(real):
    raw = pd.read_csv(path := real("exports/eea_utf16.csv"), encoding="utf-16")
    same(
        series(path, "Concentration"),
        raw.Concentration.set_axis(pd.to_datetime(raw.DatetimeEnd) - HOUR).groupby(level=0).first(),
    )


def test_uk_air_export(real):
    raw = pd.read_csv(path := real("exports/uk_air.csv"), skiprows=10, nrows=8784, na_values="No data")
    same(
        series(path, "nitrogen dioxide", pollutant="no2"),
        raw.iloc[:, 2].set_axis(pd.date_range("2024-01-01", periods=8784, freq="h", tz="UTC")),
    )


def test_airnow_export(real):
    raw = pd.read_csv(path := real("exports/airnow.csv"))
    values = raw["Raw Conc."].set_axis(pd.to_datetime(raw[["Year", "Month", "Day", "Hour"]]))
    same(series(path, "Raw Conc."), values[(raw["QC Name"] == "Valid").to_numpy() & (values != -999)])


def test_openaq_export(real):
    raw = pd.read_csv(path := real("exports/openaq_long.csv")).query("parameter == 'pm25'")
    same(series(path, "value", where={"parameter": "pm25"}), raw.value.set_axis(pd.to_datetime(raw.utc) - HOUR))
    with pytest.raises(reu_lib.InputError, match=r'where={"parameter": '):
        series(path, "value")


@pytest.mark.parametrize(
    ("name", "column", "raw_column", "time", "least"),
    [
        ("purpleair", "pm2.5_cf_1", "pm2.5_cf_1", "time_stamp", 5),
        ("sensor_community_sds011", "pm25", "P2", "timestamp", 19),
        ("sensor_community_dht22", "humidity", "humidity", "timestamp", 19),
    ],
)
def test_sensor_exports(real, name, column, raw_column, time, least):
    raw = pd.read_csv(path := real(f"exports/{name}.csv"), sep=None, engine="python")
    hours = raw[raw_column].set_axis(pd.to_datetime(raw[time], utc=True)).resample("h")
    same(series(path, column), hours.mean()[hours.count() >= least])


def test_weather_from_a_second_file_and_in_fahrenheit(real):
    files = [real("exports/sensor_community_sds011.csv"), real("exports/sensor_community_dht22.csv")]
    assert reu_lib.load(files, reference="P1", sensors="P2", pollutant="pm25").frame.temperature.iloc[0] == approx(
        17.3, abs=0.2
    )
    assert load_series(str(real("exports/purpleair.csv")), "pm2.5_cf_1", 0).frame.temperature.dropna().iloc[
        0
    ] == approx(21, abs=0.5)


def test_gios_files(real):
    raw = pd.read_excel(
        path := real("exports/gios_daily_2018.xlsx"), skiprows=[1, 2, 3, 4], index_col=0, engine="openpyxl"
    )
    same(series(path, "DsNowRudSreb"), raw.DsNowRudSreb)
    for name, times in (
        ("1g", pd.date_range("2015", periods=8760, freq="h", tz="+01:00")),
        ("24g", pd.date_range("2015", periods=365)),
    ):
        raw = pd.read_csv(path := real(f"gios_2015/2015_PM10_{name}.csv"), skiprows=[1, 2])
        same(series(path, "MpNoSaczNadb"), raw.MpNoSaczNadb.set_axis(times))
