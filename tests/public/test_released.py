"""What users got with the first release keeps working: its notebooks, the names that they use, and its plan."""

import importlib
import io
import re
import subprocess
import zipfile
from pathlib import Path

import pytest
from test_notebooks import keep_data_dir, report  # noqa: F401

from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.publish.plan import read_plan

RELEASE = "2a6de6b"
NAMES = (Path(__file__).parent / "released_names.txt").read_text().split()


def test_every_name_that_the_released_notebooks_use_is_there():
    for entry in NAMES:
        module, name = entry.split(":")
        assert hasattr(importlib.import_module(module), name), entry


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    command = ["git", "-C", WORKBOOK, "archive", "--format=zip", RELEASE, "notebooks", "reports", "data/rules.toml"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the git history")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder := tmp_path_factory.mktemp("released"))
    rules = folder / "data/rules.toml"  # as a user's rule file, which never had the table of pollutants
    rules.write_text(re.sub(r"\[pollutants\].*?\n\n", "", rules.read_text("utf-8"), count=1, flags=re.S), "utf-8")
    return folder


@pytest.mark.parametrize("number", range(9))
def test_a_released_notebook_runs_unchanged(released, number, tmp_path):
    (notebook,) = (released / "notebooks").glob(f"0{number}_*.ipynb")
    rules = {"rules": str(released / "data/rules.toml")} if number > 6 else {}
    assert report(notebook, tmp_path, **rules).files["r.pdf"].startswith(b"%PDF")


def test_the_released_plan_opens_with_either_set_of_notebooks(released, tmp_path):
    for base in (released / "reports", tmp_path):
        assert len(read_plan(released / "reports/plan.toml", base)) == 17
