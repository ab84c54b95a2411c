"""The notebooks, plans and rule files that users copied from a release work with today's library."""

import io
import json
import re
import subprocess
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib.inputs.published import edited_copies
from reu_lib.publish.plan import read_plan
from reu_lib.report import Page
from reu_lib.report.ledger import PAPERS

CHECKOUT = Path(__file__).parents[2]
RELEASES = FIRST, SECOND, THIRD = "2a6de6b", "81da4bf", "45431af"
NOTEBOOKS = [(release, number) for release in RELEASES for number in range(9 if release == FIRST else 10)]
ESTIMATE = re.compile(r"\b(slope|intercept|REU|W|RMSE|Simulated)\b", re.I)
NUMBER = re.compile(r"-?\d+(\.\d+)?")


@pytest.fixture(scope="module")
def workbooks(tmp_path_factory):
    """The folder of each release, from the git history."""
    folders = {}
    for release in RELEASES:
        command = ["git", "archive", "--format=zip", release, "notebooks", "reports", "data"]
        try:
            archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs the git history")
        folders[release] = tmp_path_factory.mktemp(release)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folders[release])
        rules = folders[release] / "data/rules.toml"  # as a user's rule file, which never had the table of pollutants
        rules.write_text(re.sub(r"\[pollutants\].*?\n\n", "", rules.read_text("utf-8"), count=1, flags=re.S), "utf-8")
    return folders


@pytest.fixture
def tables(monkeypatch):
    """The tables that a notebook shows, by name."""
    shown = {}
    show_table = Page.table

    def table(page, rows, name, *arguments, **options):
        shown.setdefault(name, rows.reset_index() if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows)))
        return show_table(page, rows, name, *arguments, **options)

    monkeypatch.setattr(Page, "table", table)
    with plt.rc_context():  # a page sets the style
        yield shown
    plt.close("all")


def spare_the_pictures(release, monkeypatch):
    """Figures are made but not saved. Those of the first release, which differ most from today's, are drawn too."""

    def figure(page, drawn, caption, name=""):
        whole = np.ravel(drawn)[0].figure
        if release == FIRST:
            whole.draw_without_rendering()
        plt.close(whole)
        return "Figure 2"

    monkeypatch.setattr(Page, "figure", figure)


def run_cells(notebook, parameters):
    """Run a notebook in this process, which saves the start of a kernel, and return its variables."""
    namespace = {}
    for number, cell in enumerate(json.loads(notebook.read_text("utf-8"))["cells"], 1):
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), f"{notebook.name}, cell {number}", "exec"), namespace)
        if "parameters" in cell["metadata"].get("tags", []):
            namespace.update(parameters)
    return namespace


def estimates(tables):
    """The first three numbers in each column of estimates, such as slopes or REU. Words and marks are left out."""
    found = {}
    for name, table in tables.items():
        for heading in table.columns:
            if ESTIMATE.search(str(heading)):
                cells = [f"{cell:.6f}" if isinstance(cell, float) else str(cell) for cell in table[heading]]
                matches = [NUMBER.match(cell.replace("−", "-")) for cell in cells]
                found[f"{name}: {heading}"] = [float(match[0]) for match in matches if match][:3]
    return {column: numbers for column, numbers in found.items() if numbers}


@pytest.mark.parametrize(("release", "number"), NOTEBOOKS)
@pytest.mark.usefixtures("measurements")
def test_a_released_notebook_gives_its_numbers(release, number, workbooks, small, tables, released, monkeypatch):
    (notebook,) = (workbooks[release] / "notebooks").glob(f"0{number}_*.ipynb")
    rules = {"rules": str(workbooks[release] / "data/rules.toml")} if number > 6 else {}
    spare_the_pictures(release, monkeypatch)
    variables = run_cells(notebook, small(notebook) | rules)
    if number == 0:  # the primer gives its result in a sentence, and not in a table
        sensor = variables["result"].sensors[0]
        tables["result"] = pd.DataFrame([{"Slope": sensor.slope, "REU": sensor.limit.reu}])
    today = estimates(tables)
    then = released.value("notebook-numbers", f"{release} {notebook.stem}", today)
    assert then
    for column, numbers in then.items():
        assert today.get(column) == approx(numbers, rel=1e-4, abs=1e-5), column


def test_the_released_start_notebook_writes_its_reports(workbooks, monkeypatch):
    monkeypatch.chdir(workbooks[THIRD] / "notebooks")
    variables = run_cells(Path("start_here.ipynb"), {})
    assert (variables["evaluation"].sensors[0].verdict, variables["calibration"].sensors[0].verdict) == ("fail", "pass")
    assert len(list(workbooks[THIRD].glob("out/*.pdf"))) == 2


@pytest.mark.parametrize("release", [FIRST, THIRD])
def test_a_released_notebook_is_exported(release, workbooks, report, tmp_path):
    files = report(workbooks[release] / "notebooks/02_hackair_case.ipynb", tmp_path).files
    assert files["r.pdf"].startswith(b"%PDF")
    assert "r_tables/claims.csv" in files


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_copy_of_the_printed_values_is_not_taken_for_an_edited_one(release, workbooks, monkeypatch):
    monkeypatch.setenv("REU_PUBLISHED", str(workbooks[release] / "data/published"))
    assert [path for paper in PAPERS for path in edited_copies(paper)] == []


@pytest.mark.parametrize(("release", "runs"), [(FIRST, 17), (SECOND, 24), (THIRD, 24)])
def test_a_released_plan_opens_with_either_set_of_notebooks(release, runs, workbooks, tmp_path):
    reports = workbooks[release] / "reports"
    for base in (reports, tmp_path):
        assert len(read_plan(reports / "plan.toml", base)) == runs


@pytest.mark.parametrize("release", RELEASES)
def test_a_value_that_a_user_changed_in_a_released_rule_file_counts(release, workbooks, hourly, tmp_path):
    text = (workbooks[release] / "data/rules.toml").read_text("utf-8")
    (tmp_path / "rules.toml").write_text(re.sub(r"\blimit = 25\b", "limit = 21", text), "utf-8")
    result = reu_lib.evaluate(hourly, "ref", "sensor", "pm25", rules=tmp_path / "rules.toml")
    assert result["sensor"].limit.level == 21
