"""Plans, rebuilds, failures and networks."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time

import nbformat
import numpy as np
import pandas as pd
import pypdf
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from reu_lib import InputError, display
from reu_lib.common.folder import Folder
from reu_lib.publish.spreadsheet import table_csv
from reu_lib.report.ledger import COLUMNS

CODE = """
import pathlib, time
if pathlib.Path("fault").exists() and number == 1:
    raise ValueError("planted")
if pathlib.Path("slow").exists():
    pathlib.Path("started").touch()
    time.sleep(60)
print(repr(word), number)
"""
MARKDOWN = (
    '# Title\n\n$$x^2$$\n\n<script>1</script> #read("report.typ") ![p](report.typ)\n\n| a | b |\n|---|---|\n| 1 |'
    " last |"
)


@pytest.fixture
def plan(tmp_path):
    parameters = new_code_cell('word = "a"\nnumber = 0', metadata={"tags": ["parameters"]})
    nbformat.write(
        new_notebook(cells=[new_markdown_cell(MARKDOWN), parameters, new_code_cell(CODE)]), tmp_path / "tiny.ipynb"
    )
    entry = '[[run]]\nname = "{}"\nnotebook = "tiny.ipynb"\nparameters = {{ word = "0123", number = {} }}\n'
    (tmp_path / "plan.toml").write_text(entry.format("one", 1) + entry.format("two", 2))
    return tmp_path / "plan.toml"


def outputs(folder, name):
    return {path.name: path.read_bytes() for path in folder.glob(f"{name}.*")}


@pytest.mark.usefixtures("in_this_process")
def test_only_what_changed_is_redone_and_a_failure_keeps_the_earlier_report(reu, plan, tmp_path):
    assert "2 runs built" in reu("build", "--plan", plan)[2]
    first, text = outputs(tmp_path, "one"), pypdf.PdfReader(tmp_path / "one.pdf").pages[0].extract_text()
    assert all(part in text for part in ("'0123' 1", "#read(", "last", "Page 1 of 1"))
    assert "pathlib" not in text
    assert b"<script" not in first["one.html"]
    assert "0 runs built, 2 up to date" in reu("build", "--plan", plan)[2]

    (tmp_path / "fault").touch()
    (tmp_path / "two.pdf").unlink()
    plan.write_text(plan.read_text().replace('"0123", number = 1', '"NO", number = 1'))
    status, _, err = reu("build", "--plan", plan, "-j", 1)
    assert status == 1
    assert "tiny.ipynb, cell 3" in err
    assert "planted" in err
    assert "1 run built" in err
    assert outputs(tmp_path, "one") == first
    assert "earlier report" in (tmp_path / "index.html").read_text()

    (tmp_path / "two.html").write_text("edited")
    assert reu("build", "--plan", plan, "--clean")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {"plan.toml", "tiny.ipynb", "fault", "two.html"}


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_an_interrupted_build_keeps_the_earlier_report(reu, plan, tmp_path):
    reu("build", "one", "--plan", plan)
    first = outputs(tmp_path, "one")
    (tmp_path / "slow").touch()
    command = [sys.executable, "-m", "reu_lib", "build", "one", "--force", "--plan", plan]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731 (a background job ignores it)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=restore
    ) as process:
        while not (tmp_path / "started").exists() and process.poll() is None:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        err = process.communicate(timeout=50)[1]
    assert process.returncode == 130
    assert "Traceback" not in err
    assert outputs(tmp_path, "one") == first


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("number = 1", "numbr = 1", "Did you mean 'number'"),
        ("number = 1", 'number = "1"', "must be of type int"),
        ('"one"', '"two"', "is already in use"),
        ('"one"', '"../one"', "only letters"),
        ("parameters", "paramters", "Did you mean 'parameters'"),
        ("tiny.ipynb", "07_evaluate_sensor", "Did you mean '07_evaluate_sensors'"),
        ("[[run]]", "[[run]", "not valid TOML"),
    ],
)
def test_a_faulty_plan_is_refused_before_anything_runs(reu, plan, tmp_path, old, new, message):
    plan.write_text(plan.read_text().replace(old, new, 1))
    status, _, err = reu("build", "--plan", plan)
    assert status == 2
    assert message in err
    assert len(list(tmp_path.iterdir())) == 2


def test_absent_public_data_is_skipped_in_one_line(reu, plan, tmp_path, monkeypatch):
    monkeypatch.setenv("REU_DATA_DIR", str(tmp_path / "none"))
    plan.write_text(
        '[[run]]\nnotebook = "05_target_diagram"\ndataset = "quant"\n[[run]]\nnotebook = "03_rivm_calibration"\ndataset'
        ' = "gios"'
    )
    status, _, err = reu("build", "--plan", plan)
    assert status == 0
    assert err.count("make data") == 1


NETWORK = """
[[run]]
name = "net"
notebook = "07_evaluate_sensors"
each = { file = "in/*.csv" }
dataset = { reference_file = "station.csv", reference = "ref", sensors = "sensor", pollutant = "pm25" }
"""


@pytest.fixture
def network(hourly, tmp_path):
    (tmp_path / "in").mkdir()
    hourly.ref.to_csv(tmp_path / "station.csv")
    for name, gain in (("good", 0.9), ("=poor", 1.5)):
        (gain * hourly.sensor).to_csv(tmp_path / "in" / f"{name}.csv")
    (tmp_path / "in" / "broken.csv").write_text("nothing here")
    (tmp_path / "network.toml").write_text(NETWORK)
    return tmp_path / "network.toml"


@pytest.mark.usefixtures("in_this_process")
def test_a_network_reports_a_bad_file_resumes_and_agrees_with_its_reports(reu, network, hourly, tmp_path):
    status, _, err = reu("build", "--plan", network, "--summary-only")
    summary = pd.read_csv(tmp_path / "net.csv", index_col="Name")
    assert status == 1
    assert "FAILED net-broken" in err
    assert list(tmp_path.glob("*.ipynb")) == []
    assert summary.Verdict.to_dict() == {"'=poor": "fail", "broken": "error", "good": "pass"}

    (tmp_path / "in" / "broken.csv").unlink()
    assert "0 runs built, 2 up to date" in reu("build", "--plan", network, "--summary-only")[2]
    assert reu("build", "--plan", network)[0] == 0
    full = pd.read_csv(tmp_path / "net.csv", index_col="Name")
    assert full["REU, %"].to_dict() == pytest.approx(summary["REU, %"].drop("broken").astype(float).to_dict())
    assert all(
        (tmp_path / link).exists() and f'href="{link}"' in (tmp_path / "net.html").read_text() for link in full.Report
    )

    # The pairs near the limit value only confirm that the poor sensor fails, which the terminal shows as no doubt.
    (poor,) = tmp_path.glob("net-*poor*.json")
    assert "contradicted" in json.loads(poor.read_text())["sensors"][0]["limit"]["doubts"]
    assert "contradicted" not in str(summary.Doubts["'=poor"])
    assert "contradicted" not in str(full.Doubts["'=poor"])

    hourly.sensor.to_csv(tmp_path / "in" / "good.csv")
    assert "1 run built, 1 up to date" in reu("build", "--plan", network, "--summary-only")[2]


def test_results_are_the_same_on_any_workers_and_on_dask(reu, network, plan, tmp_path):
    from distributed import LocalCluster

    def built(*options):
        assert "2 runs built" in reu("build", "--plan", network, "--summary-only", "--force", *options)[2]
        return outputs(tmp_path, "net")

    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert built("-j", 1) == built("-j", 2) == built("--scheduler", cluster.scheduler_address)
        assert reu("build", "--plan", plan, "--scheduler", cluster.scheduler_address)[2].count("2 runs built") == 1
    assert (tmp_path / "one.pdf").exists()
    assert (tmp_path / "two.pdf").exists()


@pytest.mark.usefixtures("in_this_process")
def test_a_network_over_sites(reu, hourly, tmp_path):
    pd.concat([hourly.assign(place="north"), hourly[:360].assign(place="a/b")]).to_csv(tmp_path / "all.csv")
    (tmp_path / "plan.toml").write_text(
        '[[run]]\nname = "net"\nnotebook = "08_equivalence_test"\neach.site = "place"\nsummary_only = true\n'
        'dataset = { files = "all.csv", reference = "ref", sensors = "sensor", pollutant = "pm25" }'
    )
    assert reu("build", "--plan", tmp_path / "plan.toml")[0] == 0
    assert pd.read_csv(tmp_path / "net.csv", index_col="Name").Pairs.to_dict() == {"a/b": 15, "north": 20}


@pytest.mark.parametrize("options", [["--summary-only"], []])
@pytest.mark.usefixtures("in_this_process")
def test_a_summary_gives_each_candidate_its_own_verdict(reu, tmp_path, options):
    rng = np.random.default_rng(0)
    days = pd.DataFrame({"ref": rng.uniform(5, 70, 200)}, pd.date_range("2024-01-01", periods=200, name="time"))
    days.assign(good=days.ref + rng.normal(0, 1, 200), stuck=20.0).to_csv(tmp_path / "site.csv")
    (tmp_path / "plan.toml").write_text(
        '[[run]]\nname = "net"\nnotebook = "08_equivalence_test"\neach.file = "site.csv"\n'
        'dataset = { reference = "ref", sensors = ["good", "stuck"], pollutant = "pm10" }'
    )
    status, _, err = reu("build", "--plan", tmp_path / "plan.toml", *options)
    assert status == 0, err
    summary = pd.read_csv(tmp_path / "net.csv", index_col="Candidate")
    assert summary.Verdict.to_dict() == {"good": "pass", "stuck": "not judged"}
    assert summary["Point result"]["good"] == "meets"
    assert summary["W on all data, %"]["good"] < 5


@pytest.mark.usefixtures("in_this_process")
def test_records_of_an_earlier_version_are_built_again(reu, network, tmp_path):
    (tmp_path / "in" / "broken.csv").unlink()
    (tmp_path / ".reu").mkdir()
    earlier = {"fingerprint": "earlier", "finding": "", "result": {"sensors": []}, "files": {}}
    (tmp_path / ".reu" / "net-good+summary.json").write_text(json.dumps(earlier))
    assert "2 runs built" in reu("build", "--plan", network, "--summary-only")[2]
    assert pd.read_csv(tmp_path / "net.csv", index_col="Name").Verdict["good"] == "pass"


def damaged(value):
    """Every copy of a JSON value in which one part, at any depth, is missing or has another shape."""
    yield from (other for other in (None, 1, "text", [], [[]], {}, {"/a\0": [1]}) if other != value)
    if isinstance(value, dict):
        for key, part in value.items():
            yield {name: own for name, own in value.items() if name != key}
            yield from (value | {key: other} for other in damaged(part))
    elif isinstance(value, list):
        yield from ([other, *value[1:]] for other in damaged(value[0]))


def test_a_record_of_the_wrong_shape_counts_as_absent(tmp_path):
    folder = Folder(tmp_path)
    rows = [{"Verdict": "pass", "Notes": ""}]
    claim = dict.fromkeys(("id", *COLUMNS), "differs")
    record = {"fingerprint": "f", "title": "T", "claims": [claim], "summary": rows, "summary_in_words": rows}
    folder.publish("r", {"r.html": b"old"}, record | {"result": {"data": "mine"}})
    path = tmp_path / ".reu" / "r.json"
    sound = path.read_text()
    assert folder.is_current("r", "f")
    for text in ("[" * 100_000, *map(json.dumps, damaged(json.loads(sound)))):
        path.write_text(text)
        assert not folder.is_current("r", "f"), text
        assert folder.record("r").keys() <= {"files"}, text
        with contextlib.suppress(InputError):  # which refuses a file that is no longer known as ours
            folder.publish("r", {"r.html": b"old"}, {})
        path.write_text(text)
        folder.clean(["r"])
        (tmp_path / "r.html").write_bytes(b"old")


@pytest.mark.usefixtures("in_this_process")
def test_a_build_mends_damaged_records(reu, network, tmp_path):
    (tmp_path / "in" / "broken.csv").unlink()
    (tmp_path / ".reu").mkdir()
    (tmp_path / ".reu" / "index.json").write_text("[]")
    assert reu("build", "--plan", network, "--clean")[0] == 0
    assert reu("build", "--plan", network, "--summary-only")[0] == 0
    first = outputs(tmp_path, "net")
    for name in ("index", "net", "net-good+summary"):
        path = tmp_path / ".reu" / f"{name}.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"summary": [1], "claims": [{}]}))
    assert "1 run built, 1 up to date, 0 failed" in reu("build", "--plan", network, "--summary-only")[2]
    assert outputs(tmp_path, "net") == first


def test_csv_tables_hold_numbers_and_no_formulas():
    rows = [["-1+2", "−4.5 ± 0.4", "1.0 to 2.0", "7.0*"], ["a;=1", "0", "–", "−3.0"]]
    assert table_csv(["=h", "b", "i", "w"], rows).decode("utf-8-sig").splitlines() == [
        '\'=h,b,"b, ±","i, from","i, to",w,"w, mark"',
        "'-1+2,-4.5,0.4,1.0,2.0,7.0,*",
        "a;'=1,0,,,,-3.0,",
    ]


@pytest.mark.parametrize(
    ("cell", "columns"),
    [
        (display.fixed(-1234.56), {"x": "-1234.6"}),
        (display.fixed(float("nan")), {"x": ""}),
        (display.short(-0.00001234), {"x": "-1.23e-05"}),
        (display.with_error(-0.8191, 0.0192), {"x": "-0.819", "x, ±": "0.019"}),
        (display.interval(-1.5, 2000), {"x, from": "-1.5", "x, to": "2000.0"}),
        (display.interval(3, float("inf")), {"x, from": "3.0", "x, to": "∞"}),
        (f"{display.fixed(5)} ({display.interval(-4, 6)})", {"x": "5.0", "x, from": "-4.0", "x, to": "6.0"}),
    ],
)
def test_csv_tables_take_apart_what_the_library_formats(cell, columns):
    """A change to a formatter must not change the columns of a released CSV file."""
    lines = table_csv(["x"], [[cell]]).decode("utf-8-sig").splitlines()
    assert list(csv.DictReader(lines)) == [columns]
