"""The manual's examples and the installed package."""

import ast
import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import nbformat
import pytest
import yaml

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK, library_hash
from reu_lib.publish.markup import OLDEST

REU = "env/Scripts/reu" if os.name == "nt" else "env/bin/reu"
PAGES = [WORKBOOK / "README.md", WORKBOOK / "data" / "README.md", *sorted((WORKBOOK / "docs").glob("*.md"))]


@pytest.fixture
def files(hourly, tmp_path, monkeypatch):
    """The files that the examples speak of."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sensors").mkdir()
    shutil.copytree(WORKBOOK / "data" / "examples", tmp_path / "data" / "examples")
    for name, column in (("sensor", "sensor"), ("station", "ref"), ("sensors/1", "sensor"), ("sensors/2", "sensor")):
        hourly[column].rename("pm25").to_csv(f"{name}.csv")
    hourly.assign(a=hourly.sensor, b=hourly.sensor - 1, station="roof").to_csv("table.csv")
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_examples_run_and_links_lead_somewhere(page, files, reu):
    text = page.read_text(encoding="utf-8")
    for block, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", text, re.S):
        (files / name).write_text(block)
    for block in re.findall(r"```sh\n(.*?)```", text, re.S):
        for line in block.replace("\\\n", " ").splitlines():
            status, _, err = reu(*shlex.split(line)[1:])
            assert status == 0, err
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []


def test_what_notebooks_import_is_documented():
    text = (WORKBOOK / "docs" / "api.md").read_text(encoding="utf-8")
    for path in (WORKBOOK / "notebooks").glob("*.ipynb"):
        cells = nbformat.read(path, 4).cells
        nodes = list(ast.walk(ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("reu_lib")]
        assert {node.module for node in imports} <= {"reu_lib", "reu_lib.report", "reu_lib.studies"}
        names = {alias.name for node in imports for alias in node.names}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) in names}
        assert [name for name in names | used if f"{name}`" not in text] == [], path.name


def test_environment_pins_and_citation_are_in_step_with_pyproject():
    project = tomllib.loads((WORKBOOK / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((WORKBOOK / "environment.yml").read_text())["dependencies"]
    listed = {entry.replace("python-tzdata", "tzdata") for entry in (*conda, *pip["pip"])} - {"pip", "-e ."}
    assert listed == {
        f"python{project['requires-python']}",
        "pandoc>={}.{}".format(*OLDEST),
        *project["dependencies"],
        *project["optional-dependencies"]["lab"],
    }
    pins, development = (
        set((WORKBOOK / f"requirements{suffix}.txt").read_text().splitlines()) for suffix in ("", "-dev")
    )
    assert {entry.split(">")[0] for entry in project["dependencies"]} <= {pin.split("==")[0] for pin in pins}
    assert not any("://" in pin for pin in pins | development)
    assert yaml.safe_load((WORKBOOK / "CITATION.cff").read_text(encoding="utf-8"))["version"] == reu_lib.__version__


def test_the_wheel_works_outside_the_checkout(files):
    # Without cached bytecode, each command and each kernel would compile pandas, SciPy and matplotlib again.
    environment = os.environ | {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}

    def run(*command):
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        return done.returncode, done.stderr

    def uv(*arguments):
        """From the cache if it can, so that the test also passes offline."""
        if run(sys.executable, "-m", "uv", "--offline", *arguments)[0]:
            status, err = run(sys.executable, "-m", "uv", *arguments)
            assert status == 0, err

    uv("build", "--wheel", "--python", sys.executable, "-o", "dist", WORKBOOK)
    uv("venv", "--python", sys.executable, "env")
    uv("pip", "install", "--python", "env", "-c", WORKBOOK / "requirements.txt", *files.glob("dist/*.whl"))
    for arguments in (
        "evaluate table.csv --reference ref --sensor a --pollutant pm25 --report out",
        "equivalence table.csv --reference ref --candidate a --pollutant pm25 --report out",
        "calibrate table.csv --reference ref --sensor a --pollutant pm25 --report out",
        "verify out/table-evaluation.json out/table-equivalence.json out/table-calibration.json",
        "init book",
        "build 02_hackair_case --plan book/reports/plan.toml",
    ):
        status, err = run(REU, *arguments.split())
        assert status == 0, err
    assert len(list(files.glob("out/table-*.pdf"))) == 3
    provenance = json.loads((files / "out/table-evaluation.json").read_text())["provenance"]
    assert (provenance["source"], provenance["commit"]) == (library_hash(), None)
    assert "claims ledger" in (files / "book/reports/index.html").read_text(encoding="utf-8")
    assert (files / "env/etc/jupyter/jupyter_server_config.d/reu-workbook.json").is_file()
    start = ("book/notebooks/start_here.ipynb", "started.ipynb", "--cwd", "book/notebooks")
    status, err = run(REU.removesuffix("reu") + "papermill", *start)
    assert status == 0, err
    assert sorted(path.name for path in files.glob("book/out/*.pdf")) == [
        "sensor-pm25-calibration.pdf",
        "sensor-pm25-evaluation.pdf",
    ]
    (files / "book/reports/plan.toml").write_text("# mine")
    assert run(REU, "init", "book")[0] == 2
