"""What users have stored, or read with their own programs. Keys, files and final columns may come, and none may go."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib

MANUAL = Path(__file__).parents[2] / "docs" / "output-formats.md"
SENSORS = "--reference ref --sensor a --sensor b --pollutant pm25"
CANDIDATES = "--reference ref --reference ref2 --candidate a --candidate b --pollutant pm10 --site place"
COMMANDS = {
    "evaluate": f"evaluate faulty.csv {SENSORS} --sensor c --at 10 --criteria cen --criteria epa",
    "evaluate with a wild day": f"evaluate days.csv {SENSORS}",
    "equivalence": f"equivalence days.csv {CANDIDATES} --campaign season --remove-outliers",
    "equivalence with a wild day": f"equivalence days.csv {CANDIDATES}",
    "ongoing": f"equivalence days.csv {CANDIDATES} --ongoing --network-size 12",
    "calibrate": f"calibrate hours.csv {SENSORS} --sensor c",
    "calibrate five units": f"calibrate five.csv {SENSORS} --sensor d --sensor e --sensor f --model line",
    "calibrate with faults": f"calibrate faulty.csv {SENSORS} --test-from 2024-05-01",
}
MODELS = ["none", "line", "linear", "humidity", "polynomial", "multilinear", "barkjohn", "curved"]
NAMED_BY_THE_DATA = re.compile(
    r"\.(coefficients|ranges|units|headers|readings)\.|^reading\.|^provenance\.\w+\."
)  # by inputs and options
NETWORK = """
[[run]]
name = "network"
notebook = "{notebook}"
dataset = {{ files = "days.csv", reference = "ref", pollutant = "pm10" }}
parameters = {parameters}
each = {{ column = ["a", "b"] }}
summary_only = true
"""


def key_paths(content, path=""):
    """Every key at every depth, written like sensors[].limit.reu."""
    found = set()
    if isinstance(content, list):
        for item in content:
            found |= key_paths(item, f"{path}[]")
    elif isinstance(content, dict):
        for key, item in content.items():
            own = f"{path}.{key}" if path else key
            found |= {own} | key_paths(item, own)
    return found


def undocumented(paths):
    documented = re.findall(r"`(\w+)`", MANUAL.read_text("utf-8"))
    fixed = [path for path in paths if not NAMED_BY_THE_DATA.search(path)]
    return sorted(path for path in fixed if path.split(".")[-1] not in documented)


def continued(saved, table, corrected, use):
    """The released values, with each parabola's straight continuation in place of the parabola beyond its range."""
    entries = {entry["name"]: entry for entry in (*saved["sensors"], saved["shared"])}
    for sensor, reading, value in zip(table.sensor, table.raw, corrected, strict=True):
        entry = entries[use or sensor]
        low, high = entry["ranges"]["reading"]
        curve = np.polynomial.Polynomial([0, entry["coefficients"]["reading"], entry["coefficients"]["reading²"]])
        edge = min(max(reading, low), high)
        slope = max(curve.deriv()(edge), (curve(high) - curve(low)) / (high - low))
        yield value - curve(reading) + curve(edge) + slope * (reading - edge)


def header_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


@pytest.fixture
def run(reu, measurements):
    def run(command):
        status, out, err = reu(*command.split())
        assert status == 0, err
        return out

    return run


@pytest.fixture
def assert_columns_kept(released):
    def compare(key, path):
        today = header_of(path)
        then = released.value("csv-columns", key, today, grows=True)
        assert today[: len(then)] == then, key

    return compare


@pytest.mark.parametrize("name", COMMANDS)
def test_every_json_key_is_kept_and_documented(name, run, released):
    paths = key_paths(json.loads(run(f"{COMMANDS[name]} --json")))
    assert released.lost("json-keys", name, paths) == []
    assert undocumented(paths) == []


def test_every_key_of_a_saved_calibration_is_kept_and_documented(run, released):
    run(f"calibrate hours.csv {SENSORS} --humidity humidity --save saved.json")
    paths = key_paths(json.loads(Path("saved.json").read_text("utf-8")))
    assert released.lost("json-keys", "saved calibration", paths) == []
    assert undocumented(paths) == []


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("ignore::reu_lib.ReuWarning")
def test_a_released_calibration_gives_the_released_numbers(model, run, released, assert_columns_kept):
    saved = released.folder / f"calibration-{model}.json"
    if released.freezing and not saved.exists():
        run(f"calibrate hours.csv {SENSORS} --model {model} --save saved.json")
        saved.write_bytes(Path("saved.json").read_bytes())
    Path("saved.json").write_bytes(saved.read_bytes())
    columns = {
        "a": [5.0, 30.0, 61.0, 420.0],
        "b": [4.0, 33.0, 75.0, 380.0],
        "humidity": [35.0, 60.0, 85.0, 99.0],
        "temperature": [2.0, 21.0, 12.0, -8.0],
    }
    field = pd.DataFrame(columns, pd.date_range("2024-07-01", periods=4, freq="h", name="time"))
    field.to_csv("field.csv")
    for use in (None, "shared"):
        run("apply saved.json field.csv --out corrected.csv" + (f" --use {use}" if use else ""))
        assert_columns_kept("reu apply", "corrected.csv")
        written = pd.read_csv("corrected.csv")
        returned = reu_lib.apply_calibration("saved.json", field, use=use)
        key = f"{model}, {use or 'own'}"
        corrected = released.value("corrected-readings", key, returned.corrected.tolist())
        outside = released.value("corrected-readings", f"{key}, outside", returned.outside.tolist())
        if model == "polynomial":  # beyond its range, the release followed the parabola down to negative values
            corrected = list(continued(json.loads(saved.read_bytes()), returned, corrected, use))
        assert returned.corrected.tolist() == approx(corrected, rel=1e-9)
        assert written.corrected.tolist() == approx(corrected, rel=1e-5, abs=1e-3)
        assert returned.outside.tolist() == outside
        assert written.outside.tolist() == outside


def test_a_data_frame_is_corrected_with_every_released_option(released, measurements):
    unset = dict.fromkeys(["site", "sensor_unit", "weather_file", "period"])
    columns = {"sensors": "a", "pollutant": "pm25", "humidity": "rh", "temperature": "t"}
    window = {"start": "2024-03-02", "end": "2024-03-04", "exclude": ["2024-03-03/2024-03-03"]}
    frame = pd.read_csv("hours.csv", index_col="time", parse_dates=True)
    frame = frame.rename(columns={"humidity": "rh", "temperature": "t"})
    saved = released.folder / "calibration-multilinear.json"
    assert reu_lib.apply_calibration(saved, frame, **unset, **columns, **window).corrected.count() == 48


@pytest.mark.parametrize(
    ("name", "notebook", "parameters"),
    [
        ("sensors", "07_evaluate_sensors", "{}"),
        ("candidates", "08_equivalence_test", "{}"),
        ("ongoing", "08_equivalence_test", "{ ongoing = true }"),
    ],
)
def test_a_network_summary_keeps_its_columns(name, notebook, parameters, run, assert_columns_kept):
    Path("plan.toml").write_text(NETWORK.format(notebook=notebook, parameters=parameters))
    run("build --plan plan.toml -j 1")
    assert_columns_kept(f"network of {name}", "network.csv")


@pytest.mark.parametrize("name", ["evaluate", "equivalence", "ongoing", "calibrate five units"])
def test_a_report_keeps_its_files_and_their_columns(name, run, released, assert_columns_kept):
    run(f"{COMMANDS[name]} --report out")
    files = [path.relative_to("out").as_posix() for path in Path("out").rglob("*.*")]
    files = sorted(file for file in files if not file.startswith("."))
    assert released.lost("report-files", name, files) == []
    for file in released.value("report-files", name, files):
        if file.endswith(".csv"):
            assert_columns_kept(f"{name}: {Path(file).name}", Path("out", file))
