"""Python is enough: loading, looking, results as data frames, errors, and reports that say what was used."""

import csv
import inspect
import json
import re
import subprocess
import sys
import traceback
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pypdf
import pytest
from pytest import approx

import reu_lib
from reu_lib.common.bundled_files import PACKAGE, WORKBOOK, sha256
from reu_lib.reader.options import READING_OPTIONS

EXAMPLES = WORKBOOK / "data" / "examples"
COLUMNS = {"reference": "pm25", "sensors": "pm25", "pollutant": "pm25"}


@pytest.fixture(autouse=True)
def files(hourly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hourly.sensor.rename("pm25").to_csv("mine.csv")
    hourly.ref.rename("pm25").to_csv("station.csv")


def load(**options):
    return reu_lib.load("mine.csv", reference_file="station.csv", **COLUMNS | options)


def provenance(pdf):
    with open(pdf.with_name(f"{pdf.stem}_tables") / "provenance.csv", encoding="utf-8-sig") as stream:
        return {row["Item"]: row["Value"] for row in csv.DictReader(stream)}


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(pdf).pages).split())


def test_load_lists_every_reading_option():
    for name in set(READING_OPTIONS) - {"files", "usual_unit", "usual_pollutant"}:
        assert name in inspect.signature(reu_lib.load).parameters
        assert re.search(rf"\b{name}[:,]", reu_lib.load.__doc__), name


def test_loaded_data_show_a_summary_and_a_plot_and_say_if_they_are_synthetic():
    figures = plt.get_fignums()
    assert "480 hourly values from 2024-03-05 to 2024-03-24" in " ".join(repr(load()).split())
    assert "<img" in load()._repr_html_()
    assert "synthetic" not in load()._repr_html_().partition("<img")[0]
    example = reu_lib.load(EXAMPLES / "sensor.csv", reference_file=EXAMPLES / "station.csv", **COLUMNS)
    for data in (example, reu_lib.load("sensors-stand-in")):
        assert "synthetic" in repr(data)
        assert "These data are synthetic" in data._repr_html_()
        assert set(reu_lib.evaluate(data).to_frame().data) == {"synthetic stand-in"}
    assert plt.get_fignums() == figures


def test_loading_and_evaluating_do_not_wait_for_matplotlib():
    code = "import sys, reu_lib; reu_lib.evaluate(reu_lib.load('sensors-stand-in')); print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"


def test_an_error_is_short_and_names_the_argument_and_the_command_names_the_flag(reu):
    with pytest.raises(reu_lib.InputError, match="`reference_file`") as caught:
        reu_lib.load(["mine.csv", "station.csv"], **COLUMNS)
    assert len(traceback.format_exception(caught.value)) <= 4
    assert len(caught.value._render_traceback_()) == 1
    columns = ("--reference", "pm25", "--sensor", "pm25", "--pollutant", "pm25")
    assert "--reference-file" in reu("evaluate", "mine.csv", "station.csv", *columns)[2]


def test_the_argument_in_a_message_can_be_pasted(hourly):
    table = pd.concat([hourly.assign(kind="a b"), hourly.assign(kind="c", sensor=0.5 * hourly.sensor)])
    table.to_csv("long.csv")
    call = 'reu_lib.load("long.csv", reference="ref", sensors="sensor", pollutant="pm25", {})'
    with pytest.raises(reu_lib.InputError) as caught:
        eval(call.format(""))
    assert len(eval(call.format(re.search(r"where=\{.*?\}", str(caught.value))[0])).frame) == 480


def test_no_message_has_a_flag_written_into_it():
    for path in PACKAGE.rglob("*.py"):
        if path.name not in ("cli.py", "data_options.py") and path.parent.name != "publish":
            code = re.sub(r'""".*?"""', "", path.read_text("utf-8"), flags=re.S)
            assert not re.findall(r"[ (\"']--[a-z{].*", code), path


def test_a_frame_has_numbers_as_numbers_and_loses_no_sensor(twins):
    frame = twins(range(5, 60), slope=1.1, intercept=2, error=2).assign(stuck=3.0)
    table = reu_lib.evaluate(frame, "ref", ["a", "stuck"], "pm25").to_frame().set_index("sensor")
    reu = 200 / 25 * (4 * 110 / 108 + 4.5**2) ** 0.5
    assert table.loc["a", ["slope", "intercept", "reu"]].tolist() == approx([1.1, 2, reu])
    assert table.verdict["stuck"] == "not judged"
    assert table[["reu", "low", "high", "observed"]].dtypes.tolist() == [float] * 4
    test = reu_lib.check_equivalence(frame, "ref", "a", "pm10")
    assert test.to_frame().w.tolist() == approx([one.w for one in test.comparisons], nan_ok=True)
    fit = reu_lib.calibrate(frame, "ref", "a", "pm25", model="line").to_frame()
    assert (fit.model[0], fit.held_out_rmse[0]) == ("line", approx(2 / 1.1))


def test_a_report_is_of_the_result_even_if_its_file_has_changed(hourly):
    exclude = ["2024-03-10/2024-03-11"]
    as_read = sha256(Path("mine.csv"))
    result = reu_lib.evaluate(load(start="2024-03-06"), u_ref=0.5, exclude=exclude)
    exclude.append("2024-03-12/2024-03-13")
    (2 * hourly.sensor).rename("pm25").to_csv("mine.csv")
    style = dict(plt.rcParams)
    pdf = reu_lib.write_report(result, "out", title="Roof", author="Lab")
    assert dict(plt.rcParams) == style
    assert pdf.name == "mine-pm25-evaluation.pdf"
    assert (pypdf.PdfReader(pdf).metadata.title, pypdf.PdfReader(pdf).metadata.author) == ("Roof", "Lab")
    assert json.loads(pdf.with_suffix(".json").read_text("utf-8")) == json.loads(json.dumps(result.to_dict()))
    used = provenance(pdf)
    assert "start = 2024-03-06" in used["Reading options"]
    assert "u_ref = 0.5" in used["Parameters"]
    assert "exclude = [2024-03-10/2024-03-11]" in used["Parameters"]
    assert used["SHA-256 of mine.csv"] == as_read
    assert len(used["SHA-256 of station.csv"]) == 64
    assert "stand-in" not in pdf.with_suffix(".html").read_text("utf-8")


@pytest.mark.parametrize(
    ("job", "options", "heading"),
    [
        ("evaluate", {"period": "24h"}, "Evaluation"),
        ("check_equivalence", {}, "Equivalence test"),
        ("check_equivalence", {"ongoing": True}, "Ongoing verification"),
        ("calibrate", {}, "Calibration"),
    ],
)
def test_every_job_on_a_data_frame_has_a_report(job, options, heading, noisy):
    result = getattr(reu_lib, job)(noisy(100), "ref", "a", "pm10", **options)
    text = text_of(reu_lib.write_report(result, "out"))
    assert text.startswith(f"{heading} of a ")
    assert "".join(result.finding().split()) in "".join(text.split())
    assert "your data frame" in text
    assert not re.search("Exercise|To use your own files|Run All", text)


def test_a_report_needs_a_result_and_keeps_a_foreign_file(tmp_path):
    with pytest.raises(reu_lib.InputError, match="`result` must come from"):
        reu_lib.write_report(load(), "out")
    (tmp_path / "mine-pm25-evaluation.pdf").write_text("mine")
    assert reu_lib.write_report(reu_lib.evaluate(load()), ".").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "earlier" / "mine-pm25-evaluation.pdf").read_text() == "mine"


def test_an_edit_of_the_table_leaves_earlier_results_alone_and_is_named_in_later_ones():
    data = load()
    before = reu_lib.evaluate(data)
    data.frame.loc[:, "mine"] *= 0.5
    after = reu_lib.evaluate(data)
    assert before.data.column("mine") == approx(2 * after.data.column("mine"))
    assert ["edited" in repr(result) for result in (before, after)] == [False, True]


def test_dates_that_are_text_are_not_passed_over_in_silence(hourly):
    hourly.to_csv("table.csv")
    for frame in (pd.read_csv("table.csv"), pd.read_csv("table.csv", index_col=0)):
        result = reu_lib.evaluate(frame, "ref", "sensor", "pm25", period="24h")
        assert "pd.to_datetime" in result.warnings[0]
        assert result.finding().startswith("Faults in the data")


def test_a_synthetic_table_keeps_its_label_and_a_chain_of_jobs_its_settings():
    frame = reu_lib.load("sensors-stand-in").frame
    assert "(synthetic data)" in reu_lib.evaluate(frame[:500], "reference", "sensor A", "pm25").scope()
    again = reu_lib.evaluate(reu_lib.evaluate(load(), start="2024-03-10").data)
    assert again.data.log.reading_options["start"] == "2024-03-10"
