"""The notebooks for a user's own files, run cell by cell in this process. tests/lab does the same in JupyterLab."""

import re
import shutil
from pathlib import Path

import edits
import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from pytest import approx

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.publish.execute import carry_out
from reu_lib.publish.one_run import require_one_run
from reu_lib.publish.plan import read_plan
from reu_lib.report import history
from reu_lib.report.page import EDITED
from reu_lib.report.watcher import NotRun

NOTEBOOKS = {path.name[:2]: path for path in sorted((WORKBOOK / "notebooks").glob("0*.ipynb"))}
EXAMPLES = WORKBOOK / "data" / "examples"
COLUMNS = {"reference": "pm25", "sensors": "pm25", "pollutant": "pm25"}


class Reader:
    """Runs cells as JupyterLab does, which tells the kernel each cell's name and tags."""

    def __init__(self, shell, notebook):
        self.shell, self.notebook, self.screen = shell, notebook, edits.Outcome()
        self.cells = [cell for cell in notebook.cells if cell.cell_type == "code"]

    def number(self, text):
        return next(number for number, cell in enumerate(self.cells) if text in cell.source)

    def edit(self, old, new):
        cell = next(cell for cell in self.cells if edits.is_visible(cell) and old in cell.source)
        cell.source = cell.source.replace(old, new)

    def run(self, first="", last=None):
        """From the cell with one text to the cell with another, or to the end. It returns the errors."""
        errors = []
        for number in range(self.number(first), self.number(last) + 1 if last else len(self.cells)):
            cell = self.cells[number]
            self.screen.outputs[number] = self.shell.display_pub.shown = []
            result = self.shell.run_cell(cell.source, store_history=True, cell_id=cell.id, cell_meta=cell.metadata)
            cell.execution_count = result.execution_count
            errors += filter(None, [result.error_before_exec, result.error_in_exec])
        return errors

    def export(self):
        for number, outputs in self.screen.outputs.items():
            self.cells[number].outputs = [nbformat.NotebookNode(output_type="display_data", data=x) for x in outputs]
        require_one_run(self.notebook)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """In a folder of notebooks, with short files that do not say that they are synthetic."""
    shutil.copytree(EXAMPLES, tmp_path / "data" / "examples")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    for name, example in (("roof", "sensor"), ("official", "station"), ("april", "sensor-field")):
        pd.read_csv(EXAMPLES / f"{example}.csv", comment="#")[:480].to_csv(f"{name}.csv", index=False)
    with edits.new_shell() as shell:
        yield shell


@pytest.fixture
def start(shell, monkeypatch):
    """The start notebook. Its PDF files take long, and tests/public/test_project.py writes them."""

    def name_only(result, folder):
        return Path(folder, f"{result.data.file_name}-calibration.pdf")

    monkeypatch.setattr(reu_lib, "write_report", name_only, raising=False)
    monkeypatch.setattr("reu_lib.plots.series.series_picture", lambda data: b"")
    return Reader(shell, nbformat.read(WORKBOOK / "notebooks" / "start_here.ipynb", 4))


@pytest.fixture
def study(shell):
    """A notebook with the parts of a study."""
    cells = [
        ("from reu_lib.report import Page", ""),
        ("level = 1\nunit = 'ppb'", "parameters"),
        ("page = Page(locals(), picture=True)\ndata = [level, 2]", ""),
        ("def twice(total):\n    return 2 * total\nfactor = 3", "method"),
        ("total = twice(sum(data)) * factor", ""),
        ("page.say(f'The total is {total}.')", ""),
        ("page.before_exercises()", ""),
        ("answer = ...", "exercise"),
        ("# Solution\nprint(total + 1)", "solution"),
        ("from reu_lib.report import Page\nPage.after_exercises()", ""),
        ("page.conclude(f'It is {total} {unit}.')", ""),
    ]
    notebook = new_notebook(cells=[new_code_cell(code, metadata={"tags": tag.split()}) for code, tag in cells])
    reader = Reader(shell, notebook)
    assert reader.run() == []
    assert reader.screen.first_page == ["It is 18 ppb."]
    return reader


def written():
    return sorted(path.name for path in Path("../out").glob("*") if not re.search(r"^\.|metadata", path.name))


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_cells_that_only_lay_out_the_report_are_folded_under_a_comment(number):
    for cell in nbformat.read(NOTEBOOKS[number], 4).cells:
        if cell.cell_type == "code" and not edits.tags(cell) & {"parameters", "method", "exercise"}:
            assert not edits.is_visible(cell), cell.source
            assert cell.source.startswith("# "), cell.source


def test_a_second_run_gives_the_new_answer(study):
    study.edit("level = 1", "level = 2")
    assert study.run() == []
    assert study.screen.first_page == ["It is 24 ppb."]
    assert "The total is 24." in study.screen.text()


@pytest.mark.parametrize(
    ("old", "new", "last"),
    [("level = 1", "level = 2", "level = 2"), ("level = 1", "level = 2", "Page("), ("= 3", "= 4", "= 4")],
)
def test_after_a_change_no_old_result_is_shown_or_used(study, old, new, last):
    study.edit(old, new)
    assert study.run(new, last) == []
    assert "18" not in study.screen.text()
    for cell in ("page.say(", "page.conclude("):
        assert [type(error) for error in study.run(cell, cell)] == [NotRun]
    assert study.run(new) == []
    assert study.screen.first_page == ["It is 24 ppb."]


def test_a_list_that_was_restored_after_the_exercises_is_not_used_in_the_next_run(study):
    assert study.run("level = 1", "level = 1") == []
    (error,) = study.run("def twice", "total = ")
    assert "it needs data from a cell above" in str(error)


def test_no_cell_of_method_runs_below_a_failure(study):
    study.edit("[level, 2]", "[level, 1 / 0]")
    assert [type(error) for error in study.run("Page(", "def twice")] == [ZeroDivisionError, NotRun]


def test_a_failing_exercise_spoils_neither_this_run_nor_the_next(study):
    before = study.screen.text()
    study.edit("answer = ...", "level = unit = page = sum = locals = 7\ntotal = typo")
    study.run("typo", "# Solution")
    assert study.screen.text() == before
    assert study.run("page.conclude(") == []
    assert study.screen.text() == before
    assert study.run() == []
    assert study.screen.text() == before


def test_a_cell_of_the_readers_own_above_the_parameters_keeps_working(study):
    study.cells.insert(1, new_code_cell("offset = 1000"))
    study.edit("[level, 2]", "[level, offset]")
    for _ in range(2):
        assert study.run() == []
        assert study.screen.first_page == ["It is 6006 ppb."]


def test_the_start_notebook_corrects_the_example_and_labels_it(start):
    assert start.run() == []
    assert "168 corrected values, in µg/m³. They are synthetic." in start.screen.text()
    assert written() == ["synthetic-sensor-pm25-corrected-sensor-field.csv", "synthetic-sensor-pm25-saved.json"]
    start.export()

    start.edit("../data/examples/sensor-field.csv", "april.csv")
    with pytest.raises(reu_lib.InputError, match="changed after it was run"):
        start.export()
    assert start.run("april.csv") == []
    assert "does not hold for your sensor" in start.screen.text()
    assert len(written()) == 2

    start.edit("examples/sensor.csv", "examples/senzor.csv")
    first, *later = start.run("reu_lib.load(")
    assert "senzor.csv was not found" in str(first)
    assert {type(error) for error in later} == {NotRun}
    assert start.screen.text() == ""


def test_the_start_notebook_keeps_sensors_apart_from_the_example_and_from_each_other(start):
    start.edit("../data/examples/sensor.csv", "roof.csv")
    start.edit("../data/examples/station.csv", "official.csv")
    assert start.run() == []
    assert "still names our example" in start.screen.text()
    assert written() == ["roof-pm25-saved.json"]

    start.edit("../data/examples/sensor-field.csv", "april.csv")
    assert start.run("free_name") == []
    prose = [cell.source for cell in start.notebook.cells if cell.cell_type == "markdown" and not edits.tags(cell)]
    assert "synthetic" not in " ".join([start.screen.text(), *prose])
    with pytest.raises(reu_lib.InputError, match="not run once each"):
        start.export()
    field, first = pd.read_csv("april.csv"), pd.read_csv("../out/roof-pm25-corrected-april.csv")
    true_pm25 = (field.pm25 - 1) / 1.1 / (1 + 0.12 / (100 / field.humidity - 1))  # as make_examples.py has it
    assert first.corrected.mean() == approx(true_pm25.mean(), rel=0.05)

    other = pd.read_csv("roof.csv")
    other.assign(pm25=2 * other.pm25).to_csv("roof.csv", index=False)  # another unit's file, under the same name
    assert start.run() == []
    assert pd.read_csv("../out/roof-pm25-corrected-april.csv").equals(first)
    assert {"roof-pm25-saved.json", "roof-pm25-2-saved.json", "roof-pm25-2-corrected-april.csv"} < set(written())


@pytest.mark.parametrize(
    ("number", "command", "period"), [("07", "evaluate", "24h"), ("08", "equivalence", "1h"), ("09", "calibrate", "8h")]
)
def test_period_gives_what_the_command_line_gives(reu_json, number, command, period):
    files = {"dataset": str(EXAMPLES / "sensor.csv"), "reference_file": str(EXAMPLES / "station.csv")}
    with edits.new_shell() as shell:
        reader = Reader(shell, nbformat.read(NOTEBOOKS[number], 4))
        given = files | COLUMNS | {"period": period}
        reader.edit("\nseed = ", "".join(f"\n{name} = {value!r}" for name, value in given.items()) + "\nseed = ")
        assert reader.run(last="Page(") == []
        result = shell.user_ns["result"]
    options = ["--reference-file", files["reference_file"], "--reference", "pm25", "--pollutant", "pm25"]
    options += ["--candidate" if command == "equivalence" else "--sensor", "pm25", "--period", period]
    assert result.data.period == period
    assert result.to_dict() == reu_json(command, files["dataset"], *options)


def test_period_reaches_the_summary_of_a_network(tmp_path, monkeypatch):
    monkeypatch.setenv("REU_DATA_DIR", "")  # carry_out sets it; this restores it afterwards
    (tmp_path / "plan.toml").write_text(
        '[[run]]\nnotebook = "07_evaluate_sensors"\ndataset = "sensors-stand-in"\nparameters = { period = "24h" }\n'
        'each = { column = ["sensor A"] }\nsummary_only = true\n'
    )
    (member,) = read_plan(tmp_path / "plan.toml", tmp_path)[0].members()
    daily = reu_lib.evaluate(reu_lib.load("sensors-stand-in", sensors="sensor A", period="24h"))
    assert carry_out(member, str(tmp_path)).record["summary"] == daily.summary()["summary"]


def test_the_calibration_notebook_marks_an_edit_and_lets_an_exercise_use_any_name(shell):
    reader = Reader(shell, nbformat.read(NOTEBOOKS["09"], 4))
    everything = "\n".join(cell.source for cell in reader.cells)
    methods = [cell for cell in reader.cells if "method" in edits.tags(cell) and "solution" not in edits.tags(cell)]
    assert [cell.source for cell in methods if history.fingerprint(cell.source) not in everything] == []
    given = {"dataset": "roof.csv", "reference_file": "official.csv", "solutions": False} | COLUMNS
    reader.edit("\nseed = ", "".join(f"\n{name} = {value!r}" for name, value in given.items()) + "\nseed = ")
    reader.edit("alone = ...", "result = page = x = blocks = 7")
    assert reader.run() == []
    assert "The library gives the same value" in reader.screen.text()
    assert reader.screen.notices == []
    reader.edit("k=5", "k=9")
    assert reader.run("k=9") == []
    assert reader.screen.first_page[:2] == [EDITED, "The code for the comparison with a random split was changed."]
    (summary,) = [block for block in reader.screen.blocks if block["kind"] == "summary"]
    assert "solution" in summary["record"]["left_out"]
