from concurrent.futures import ThreadPoolExecutor

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from reu_lib.jobs.registry import JOBS
from reu_lib.publish import build, document, of_result
from reu_lib.publish.exporters import PdfExporter


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests that are not about the workers, each of which takes over a second to start."""
    monkeypatch.setattr(build, "workers_for", lambda workers, scheduler: ThreadPoolExecutor(1))
    monkeypatch.setenv("REU_DATA_DIR", str(build.data_dir()))  # a run sets it, and this restores it


@pytest.fixture
def short_reports(tmp_path_factory, monkeypatch):
    """Reports that hold only their finding, for tests that write many. All their files are made in the usual way."""
    folder = tmp_path_factory.mktemp("templates")
    conclusion = "page.title(title); page.use(result.data); page.conclude(result.finding(), result=result)"
    cells = [new_code_cell("", metadata={"tags": ["parameters"]}), new_code_cell(conclusion)]
    for job in JOBS.values():
        nbformat.write(new_notebook(cells=cells), folder / f"{job.notebook}.ipynb")
    monkeypatch.setattr(of_result, "TEMPLATES", folder)
    monkeypatch.setattr(PdfExporter, "render", lambda _, document: f"%PDF {document.title} {document.record}".encode())
    monkeypatch.setattr(document, "convert", lambda blocks: [])


@pytest.fixture
def two_units(hourly, tmp_path, monkeypatch):
    """The files a/sensor.csv and b/sensor.csv of two different units, and station.csv."""
    monkeypatch.chdir(tmp_path)
    hourly.ref.rename("pm25").to_csv("station.csv")
    for folder, gain in (("a", 1.4), ("b", 2)):
        (tmp_path / folder).mkdir()
        (gain * hourly.sensor).rename("pm25").to_csv(f"{folder}/sensor.csv")
    return ("--reference-file", "station.csv", "--reference", "pm25", "--sensor", "pm25", "--pollutant", "pm25")
