"""Every notebook runs, on its defaults and on a user's bare file, and gives a whole report."""

import io
import re

import nbformat
import pypdf
import pytest

from reu_lib.publish.execute import carry_out
from reu_lib.publish.plan import Run, check_parameters, read_plan
from reu_lib.resources import WORKBOOK

NOTEBOOKS = sorted((WORKBOOK / "notebooks").glob("*.ipynb"))
SMALL = {
    "01": {"n": 400, "resamples": 20, "replicates": 3},
    "02": {"resamples": 20},
    "03": {"resamples": 20},
    "06": {"replicates": 3},
}


def report(notebook, folder, **parameters):
    parameters = SMALL.get(notebook.name[:2], {}) | parameters
    check_parameters(notebook, parameters)
    outcome = carry_out(Run("r", notebook, parameters, folder), str(folder))
    assert not outcome.error, outcome.error
    return outcome


@pytest.fixture(autouse=True)
def keep_data_dir(monkeypatch):
    monkeypatch.setenv("REU_DATA_DIR", "")  # carry_out sets it; this restores it afterwards


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_gives_a_whole_report(notebook, tmp_path):
    outcome = report(notebook, tmp_path)
    html, pages = outcome.files["r.html"].decode(), pypdf.PdfReader(io.BytesIO(outcome.files["r.pdf"])).pages
    text = " ".join(page.extract_text() for page in pages)
    assert "".join(outcome.record["finding"].split()) in "".join(pages[0].extract_text().split())
    assert [round(float(side)) for side in pages[0].mediabox[2:]] == [595, 842]
    assert not re.search(r"\bnan\b|\bNone\b(?! was)|\\frac|page\.|np\.float", text)
    assert all(part in html for part in ("<nav", "<math", '<details class="code">', "Provenance"))
    assert not re.search(r'(src|href)="(?!data:|#)|<script', html)
    assert "synthetic" in outcome.record["data"]
    assert "r_tables/provenance.csv" in outcome.files
    errors = [
        output.text
        for cell in nbformat.reads(outcome.files["r.ipynb"].decode(), 4).cells
        for output in cell.get("outputs", [])
        if output.get("name") == "stderr"
    ]
    assert [text for text in errors if "Warning" in text] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS[1:], ids=lambda path: path.stem)
def test_notebook_takes_a_small_file_without_time(notebook, hourly, tmp_path):
    hourly[:25].rename(columns={"ref": "reference"}).to_csv(tmp_path / "mine.csv", index=False)
    outcome = report(notebook, tmp_path, dataset="mine.csv")
    assert "your file" in outcome.record["data"]
    assert "SHA-256 of mine.csv" in outcome.files["r.html"].decode()


def test_two_builds_in_different_folders_give_the_same_pdf(hourly, tmp_path):
    files = []
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        hourly.to_csv(folder / "mine.csv")
        files.append(
            report(NOTEBOOKS[7], folder, dataset=str(folder / "mine.csv"), reference="ref", pollutant="no2").files
        )
    assert {name for name in files[0] if files[0][name] != files[1][name]} <= {
        "r.ipynb",
        "r.html",
    }  # these show the path


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_committed_clean_with_commented_parameters(notebook):
    cells = nbformat.read(notebook, 4).cells
    (parameters,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    assert all("  # " in line for line in parameters.source.splitlines())
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_plan_runs_all_nine_notebooks():
    runs = read_plan(WORKBOOK / "reports" / "plan.toml", WORKBOOK / "reports")
    assert sorted({run.notebook for run in runs}) == NOTEBOOKS
    assert len(NOTEBOOKS) == 9


def test_a_clamped_reu_is_marked_among_the_methods(hourly, tmp_path):
    hourly.assign(sensor=(hourly.sensor - 1) / 1.1).to_csv(tmp_path / "mine.csv")
    files = report(NOTEBOOKS[7], tmp_path, dataset="mine.csv", reference="ref").files
    assert [line.split(",")[1] for line in files["r_tables/methods.csv"].decode().splitlines() if "†" in line] == [
        "nilu"
    ]
