"""The one rule for every file that we write, the lock, and which unit a calibration belongs to."""

import errno
import json
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import reu_lib
from reu_lib.common.bundled_files import TEMPLATES, WORKBOOK, sha256
from reu_lib.common.folder import Folder, Request
from reu_lib.jobs.registry import JOBS

COLUMNS = {"reference_file": "station.csv", "reference": "pm25", "sensors": "pm25", "pollutant": "pm25"}
LINE = ("--model", "line")


def contents(folder="."):
    """Every file but our records and locks."""
    paths = [path for path in Path(folder).rglob("*") if path.is_file() and ".reu" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture
def said(reu):
    def run(*arguments):
        status, out, err = reu(*arguments)
        assert status == 0, err
        return " ".join((out + err).split())

    return run


@pytest.mark.usefixtures("short_reports")
@pytest.mark.parametrize(
    "second", [("b/sensor.csv",), ("a/sensor.csv", "--period", "24h"), ("a/sensor.csv", "--title", "Roof")]
)
def test_another_report_moves_the_first_whole(said, two_units, second):
    said("evaluate", "a/sensor.csv", *two_units, "--report", "out")
    first = contents("out")
    assert f"was moved to {Path('out/earlier')}" in said("evaluate", *second, *two_units, "--report", "out")
    assert contents("out/earlier") == first
    assert reu_lib.verify("out/earlier/sensor-evaluation.json").agrees


@pytest.mark.usefixtures("short_reports")
def test_a_nightly_script_piles_up_no_copies(said, two_units, hourly, capsys):
    for night in (300, 400, 480):
        hourly.sensor[:night].rename("pm25").to_csv("a/sensor.csv")
        said("calibrate", "a/sensor.csv", *two_units, *LINE, "--save", "out/c.json", "--report", "out")
        said("apply", "out/c.json", "./a/sensor.csv" if night == 400 else "a/sensor.csv", "--out", "out/c.csv")
        reu_lib.write_report(reu_lib.evaluate(reu_lib.load("a/*.csv", **COLUMNS)), "out")
        growing = hourly[:night]
        reu_lib.calibrate(growing, "ref", "sensor", "pm25", "line").save("out/frame.json")
        reu_lib.apply_calibration("out/frame.json", growing, floor=0, out="out/frame.csv")
        assert len(pd.read_csv("out/c.csv")) == len(pd.read_csv("out/frame.csv")) == night
    assert not Path("out/earlier").exists()
    assert "moved" not in capsys.readouterr().err


def test_the_same_typed_path_in_another_folder_is_another_input(two_units, monkeypatch, tmp_path):
    for unit in "ab":
        monkeypatch.chdir(tmp_path / unit)
        data = reu_lib.load("sensor.csv", **COLUMNS | {"reference_file": "../station.csv"})
        reu_lib.calibrate(data, model="line").save("../c.json")
    assert list(contents(tmp_path / "earlier")) == ["c.json"]


def test_data_frames_of_two_units_with_the_same_columns_are_told_apart(hourly, tmp_path, capsys):
    saved = []
    for gain in (1, 2, 3, 1, 2):
        fit = reu_lib.calibrate(hourly.assign(sensor=gain * hourly.sensor), "ref", "sensor", "pm25", "line")
        saved.append(fit.save(tmp_path / "c.json").read_bytes())
    assert contents(tmp_path / "earlier") == {"c.json": saved[0], "2/c.json": saved[1], "3/c.json": saved[2]}
    assert capsys.readouterr().err.count("was moved to") == 4


def test_a_changed_or_foreign_file_is_kept_and_an_identical_one_needs_no_copy(said, two_units):
    Path("c.json").write_text("my notes")
    said("calibrate", "a/sensor.csv", *two_units, *LINE, "--save", "c.json")
    assert Path("earlier/c.json").read_text() == "my notes"
    applying = ("apply", "c.json", "a/sensor.csv", "--out", "c.csv")
    said(*applying)
    shutil.rmtree(".reu")
    assert "moved" not in said(*applying)
    changed = Path("c.csv").read_text() + "a line of mine\n"
    Path("c.csv").write_text(changed)
    assert "moved" in said(*applying)
    assert Path("earlier/c.csv").read_text() == changed
    assert Path("earlier/c.csv-metadata.json").exists()


def test_the_proposed_names_hold_the_sensors_name_and_differ(reu, two_units):
    names = []
    for unit in "ab":
        command = re.search(r"^  reu (calibrate .*)", reu("evaluate", f"{unit}/sensor.csv", *two_units)[1], re.M)[1]
        following = re.search(r"^  reu (apply .*)", reu(*shlex.split(command))[1], re.M)[1]
        names += re.findall(r"--(?:save|out) (\S+)", f"{command} {following}")
    assert len(set(names)) == 4
    assert all(name.startswith("sensor-pm25-") for name in names)


@pytest.mark.parametrize(
    ("fitted", "field", "words"),
    [
        ("sensor", "the same file", ""),
        ("sensor", "the file, grown", ""),
        ("sensor", "another unit", "not the readings that the calibration was fitted to"),
        ("unit_17", "another unit", "not the readings that the calibration was fitted to"),
        ("sensor", "later readings", "cannot tell whether this is the sensor"),
        *(
            (name, "later readings", "cannot tell whether this is the sensor")
            for name in ("pm_25", "esp8266", "log_10min", "log_230215", "export_01-03-2023", "sensor (10)")
        ),
        ("unit_17", "later readings", ""),
    ],
)
def test_apply_says_when_the_unit_is_another_or_cannot_be_told(said, two_units, hourly, fitted, field, words):
    readings = hourly.sensor.rename("pm25")
    fields = {"the same file": readings[:300], "the file, grown": readings, "later readings": readings[300:]}
    readings[:300].to_csv(f"a/{fitted}.csv")
    fields.get(field, 1.02 * readings).to_csv(f"b/{fitted}.csv")
    said("calibrate", f"a/{fitted}.csv", *two_units, *LINE, "--save", "c.json")
    messages = said("apply", "c.json", f"b/{fitted}.csv", "--out", "c.csv")
    assert words in messages
    assert ("right calibration" in messages) == bool(words)
    assert "right calibration" not in said("apply", "c.json", f"b/{fitted}.csv", "--use", fitted, "--out", "c.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reu_lib.apply_calibration("c.json", f"b/{fitted}.csv")
    assert any("right calibration" in str(one.message) for one in caught) == bool(words)


@pytest.mark.parametrize("period", ["1h", "raw"])
def test_the_unit_is_also_told_at_a_shorter_period_than_that_of_the_fit(said, two_units, hourly, period):
    said("calibrate", "a/sensor.csv", *two_units, *LINE, "--period", "24h", "--save", "c.json")
    applying = ("apply", "c.json", "b/sensor.csv", "--period", period, "--out", "c.csv")
    assert "not the readings that the calibration was fitted to" in said(*applying)
    pd.read_csv("a/sensor.csv")[24:].to_csv("b/sensor.csv", index=False)
    assert "right calibration" not in said(*applying)


def test_a_frame_in_another_zone_is_another_input_and_an_edited_table_may_grow(two_units, hourly):
    for zone in ("UTC", "America/Los_Angeles"):
        frame = hourly.tz_localize("UTC").tz_convert(zone)
        reu_lib.calibrate(frame, "ref", "sensor", "pm25", "line", period="8h").save("c.json")
    for night, highest in ((300, 60), (400, 60), (400, 50)):
        hourly.sensor[:night].rename("pm25").to_csv("a/sensor.csv")
        data = reu_lib.load("a/sensor.csv", **COLUMNS)
        data.frame.loc[data.frame.sensor > highest, "sensor"] = float("nan")
        reu_lib.calibrate(data, model="line").save("edited.json")
        assert sorted(contents("earlier")) == ["c.json", "edited.json"][: 1 + (highest == 50)]


def test_a_path_may_start_from_the_home_folder(hourly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    reu_lib.calibrate(hourly, "ref", "sensor", "pm25", "line").save("~/c.json")
    reu_lib.apply_calibration("~/c.json", hourly, floor=0, out="~/c.csv")
    assert sorted(contents()) == ["home/c.csv", "home/c.csv-metadata.json", "home/c.json"]


def test_the_calibration_cannot_be_saved_as_the_json_of_its_own_report(reu, two_units):
    status, _, err = reu(
        "calibrate", "a/sensor.csv", *two_units, "--report", "o", "--save", "o/sensor-calibration.json"
    )
    assert (status, "report's own JSON" in err, Path("o").exists()) == (2, True, False)


def test_corrected_readings_have_their_metadata(said, two_units):
    said("calibrate", "a/sensor.csv", *two_units, *LINE, "--save", "c.json")
    said("apply", "c.json", "a/sensor.csv", "--floor", 0, "--out", "my file.csv")
    metadata = json.loads(Path("my file.csv-metadata.json").read_text("utf-8"))
    columns = {column["name"]: column for column in metadata["tableSchema"]["columns"]}
    assert (metadata["@context"], metadata["url"]) == ("http://www.w3.org/ns/csvw", "my%20file.csv")
    assert list(columns) == list(pd.read_csv("my file.csv"))
    assert columns["corrected"]["schema:unitText"] == "µg/m³"
    (about,) = metadata["notes"]
    assert about["calibration"]["sensors"] == json.loads(Path("c.json").read_text("utf-8"))["sensors"]
    assert about["provenance"]["options"]["floor"] == 0
    inputs = {one["file"]: one["sha256"] for one in about["provenance"]["inputs"]}
    assert inputs == {name: sha256(Path(name)) for name in ("a/sensor.csv", "c.json")}


@pytest.mark.usefixtures("short_reports")
@pytest.mark.parametrize("seed", range(3))
def test_no_sequence_of_commands_loses_a_file(reu, two_units, seed):
    """The inputs never change here, so a regeneration gives the same bytes, and whatever was there must remain."""
    rng = random.Random(seed)
    names = ["out/c.json", "out/c.csv", "out/sensor-evaluation.json", "out/sensor-calibration.json", "out/index.html"]
    Path("out").mkdir()
    Path("out/plan.toml").write_text('[[run]]\nname = "sensor-evaluation"\nnotebook = "07_evaluate_sensors"')

    def job():
        return f"{rng.choice('ab')}/sensor.csv", *two_units, *rng.choice([(), ("--to", "2024-03-20")])

    def edit():
        files = [f"out/{name}" for name in contents("out") if name != "plan.toml" and not name.startswith("earlier/")]
        with open(rng.choice([*names, *files]), "a") as file:
            file.write(f"my note {rng.random()}\n")

    commands = [
        lambda: reu("evaluate", *job(), "--report", "out"),
        lambda: reu("calibrate", *job(), *LINE, "--report", "out", "--save", rng.choice(names)),
        lambda: reu("calibrate", *job(), *LINE, "--save", "out/c.json"),
        lambda: reu("apply", "out/c.json", job()[0], "--out", rng.choice(names)),
        lambda: reu_lib.write_report(reu_lib.evaluate(reu_lib.load(job()[0], **COLUMNS)), "out"),
        lambda: reu("build", "--plan", "out/plan.toml", "--clean"),
        lambda: shutil.rmtree("out/.reu", ignore_errors=True),
    ]
    for _ in range(30):
        if rng.random() < 0.3:
            edit()
        before = contents()
        rng.choice(commands)()
        after = contents()
        lost = [name for name, content in before.items() if content not in after.values()]
        assert [name for name in lost if not was_regenerated(name, before, after)] == []
    assert Path("out/earlier/2").is_dir()


def was_regenerated(name, before, after):
    """Corrected readings are, if the same command is repeated after the calibration's file has changed."""
    metadata = name if name.endswith("-metadata.json") else f"{name}-metadata.json"
    if metadata not in before or b"my note" in before[name]:
        return False
    then, now = (json.loads(files[metadata])["notes"][0]["provenance"]["options"] for files in (before, after))
    return then == now


def test_the_private_notebooks_equal_the_shipped_ones():
    """After changing one of notebooks 07 to 09, copy it to reu_lib/publish/templates."""
    for name in (f"{job.notebook}.ipynb" for job in JOBS.values()):
        assert (TEMPLATES / name).read_bytes() == (WORKBOOK / "notebooks" / name).read_bytes(), name


def test_a_report_runs_no_cell_of_a_user_and_its_notebook_can_be_run_again(two_units, reu, tmp_path, report):
    for name in ("reu_lib", "notebooks", "data"):
        shutil.copytree(WORKBOOK / name, f"book/{name}", ignore=shutil.ignore_patterns("downloads"))
    path = "book/notebooks/07_evaluate_sensors.ipynb"
    notebook = nbformat.read(path, 4)
    notebook.cells.append(new_code_cell("open('mine.txt', 'w')"))
    nbformat.write(notebook, path)
    Path("mine.txt").write_text("my notes")
    command = [sys.executable, "-m", "reu_lib", "evaluate", "a/sensor.csv", *two_units, "--report", "out"]
    environment = os.environ | {"PYTHONPATH": "book", "MPLBACKEND": "TkAgg"}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert Path("mine.txt").read_text() == "my notes"
    written = json.loads(Path("out/sensor-evaluation.json").read_text())
    assert written["provenance"]["commit"] is None  # which shows that the copy was used
    again = report(tmp_path / "out/sensor-evaluation.ipynb", tmp_path)
    assert again.record["result"]["sensors"] == written["sensors"]


@pytest.mark.usefixtures("in_this_process", "short_reports")
def test_clean_removes_only_what_was_named(said, two_units):
    nbformat.write(new_notebook(cells=[new_code_cell("1")]), "n.ipynb")
    Path("plan.toml").write_text('[[run]]\nname = "x"\nnotebook = "n"\n[[run]]\nname = "x-y"\nnotebook = "n"')
    Path("other.toml").write_text('[[run]]\nname = "z"\nnotebook = "n"')
    said("evaluate", "a/sensor.csv", *two_units, "--report", ".")
    said("calibrate", "a/sensor.csv", *two_units, *LINE, "--save", "c.json")
    said("build", "--plan", "other.toml")
    others = contents().keys() - {"index.html"}
    said("build")
    everything = set(contents())
    said("build", "x", "--clean")
    assert everything - set(contents()) == {"x.html", "x.pdf", "x.ipynb"}
    assert '"x.pdf"' not in Path("index.html").read_text()
    Path("plan.toml").write_text('[[run]]\nname = "x"\nnotebook = "n"')
    said("build", "--clean")
    assert set(contents()) == others


def test_a_plan_keeps_a_report_that_was_not_its_own(tmp_path):
    Folder(tmp_path).publish("r", {"r.pdf": b"asked for"}, {}, Request(["evaluate"]))
    for plan, content in (("one.toml", b"first build"), ("one.toml", b"second build"), ("two.toml", b"other plan")):
        Folder(tmp_path, plan).publish("r", {"r.pdf": content}, {})
    kept = {"earlier/r.pdf": b"asked for", "earlier/2/r.pdf": b"second build"}
    assert contents(tmp_path) == {"r.pdf": b"other plan"} | kept


def test_the_drafts_of_a_killed_process_are_removed_and_not_kept(tmp_path):
    Folder(tmp_path).publish("r", {"t/a.csv": b"old"}, {}, Request(["old"]))
    (tmp_path / "t" / ".reu-0123.draft").touch()
    Folder(tmp_path).publish("r", {"t/a.csv": b"new"}, {}, Request(["new"]))
    assert contents(tmp_path) == {"t/a.csv": b"new", "earlier/t/a.csv": b"old"}


def test_writers_take_turns(tmp_path):
    def put(number):
        Folder(tmp_path).publish("r", dict.fromkeys(("r.pdf", "r.html"), b"%d" % number), {}, Request([number]))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(put, range(24)))
    reports = [(pdf.read_bytes(), pdf.with_suffix(".html").read_bytes()) for pdf in tmp_path.rglob("r.pdf")]
    assert sorted(reports) == sorted((b"%d" % number,) * 2 for number in range(24))


@pytest.mark.usefixtures("in_this_process")
def test_a_second_build_waits_and_a_killed_one_leaves_no_lock(reu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nbformat.write(new_notebook(cells=[new_code_cell("1")]), "n.ipynb")
    Path("plan.toml").write_text('[[run]]\nnotebook = "n"')
    code = "import pathlib, reu_lib.common.folder as f\nwith f.Folder(pathlib.Path()).lock('building'): input('held')"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.read(4) == b"held"
        waited = []
        monkeypatch.setattr("reu_lib.common.folder.say", lambda text: (waited.append(contents()), holder.kill()))
        assert reu("build")[0] == 0
    assert [sorted(files) for files in waited] == [["n.ipynb", "plan.toml"]]


@pytest.mark.parametrize("failing", ["r.pdf", "t/a.csv"])
def test_a_failure_while_keeping_changes_nothing(tmp_path, monkeypatch, failing):
    names = ("r.html", "r.pdf", "t/a.csv")
    Folder(tmp_path).publish("r", dict.fromkeys(names, b"old"), {}, Request(["old"]))
    replace = os.replace

    def refuse_the_draft(source, target):
        if source.suffix == ".draft" and target == tmp_path / failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_draft)
    with pytest.raises(reu_lib.InputError, match=r"No space left on device\. No file was changed"):
        Folder(tmp_path).publish("r", dict.fromkeys(names, b"new"), {}, Request(["new"]))
    assert contents(tmp_path) == dict.fromkeys(names, b"old")
    assert Request(["old"]).repeats(Folder(tmp_path).record("r"))


def test_init_on_a_full_disk_says_so_and_a_second_try_completes_it(reu, tmp_path, monkeypatch):
    write = Path.write_bytes
    room = [100_000]

    def until_full(path, content):
        write(path, content[: max(room[0], 0)])
        room[0] -= len(content)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        status, _, err = reu("init", tmp_path)
    assert (status, "No space left on device" in err, contents(tmp_path)) == (2, True, {})
    assert reu("init", tmp_path)[0] == 0
    assert all(content == (WORKBOOK / name).read_bytes() for name, content in contents(tmp_path).items())
    assert len(list(tmp_path.glob("notebooks/*.ipynb"))) == 11
