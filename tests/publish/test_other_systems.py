"""Faults of Windows and macOS, and of long builds and bad servers. Each is imitated."""

import errno
import hashlib
import http.server
import os
import shutil
import stat
import subprocess
import sys
import threading
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from reu_lib.common.bundled_files import PACKAGE, WORKBOOK
from reu_lib.common.folder import Folder
from reu_lib.inputs import registry
from reu_lib.publish import markup

EVALUATE = ("evaluate", "table.csv", "--reference", "ref", "--sensor", "sensor", "--pollutant", "no2")
posix = pytest.mark.skipif(os.name == "nt", reason="imitates another system with POSIX means")


@pytest.fixture(autouse=True)
def folder(hourly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("REU_DATA_DIR", str(tmp_path / "data"))
    hourly.assign(sensor=hourly.ref - 0.42).to_csv("table.csv")
    markup.find_pandoc.cache_clear()
    yield
    markup.find_pandoc.cache_clear()


def plan(*cells, top=""):
    for number, code in enumerate(cells):
        nbformat.write(new_notebook(cells=[new_code_cell(code)]), f"n{number}.ipynb")
    Path("plan.toml").write_text(top + "".join(f'\n[[run]]\nnotebook = "n{i}"' for i in range(len(cells))))


@posix
def test_another_pandoc_steps_in_and_without_any_the_verdict_stays(reu, monkeypatch):
    working = markup.find_pandoc()
    for name, content in (("intel", b"\xcf\xfa\xed\xfe\x07\0\0\x01"), ("old", b"#!/bin/sh\necho pandoc 2.17")):
        Path(name).write_bytes(content), Path(name).chmod(0o755)
    for programs, status in ((["./intel", "./old"], 1), (["./intel", "./old", working], 0)):
        markup.find_pandoc.cache_clear()
        monkeypatch.setattr(markup, "_candidates", programs.copy)
        found, out, err = reu(*EVALUATE, "--report", "out")
        assert found == status
        assert "the highest level that these data can check" in " ".join(out.split())
        assert ("brew install pandoc" in err) == (status == 1)


def test_bad_input_for_a_report_leaves_no_files(reu):
    status, _, err = reu(*EVALUATE, "--sensor", "absent", "--report", "out")
    assert status == 2
    assert "no column 'absent'" in err
    assert os.listdir() == ["table.csv"]


def test_pandoc_is_handed_no_path_with_the_users_name(tmp_path, monkeypatch):
    shutil.copytree(PACKAGE / "publish/templates", tmp_path / "Łukasz/publish/templates")
    monkeypatch.setattr(markup, "PACKAGE", tmp_path / "Łukasz")
    run, arguments = subprocess.run, []
    monkeypatch.setattr(
        subprocess, "run", lambda command, **more: arguments.extend(command[1:]) or run(command, **more)
    )
    assert markup.convert([{"format": "markdown", "source": "Łódź"}])[0]["html"] == "<p>Łódź</p>"
    assert "".join(arguments).isascii()


@pytest.mark.parametrize("code_page", ["cp1252", "cp1250", "cp437"])
def test_a_minus_survives_a_windows_code_page(code_page):
    command = [sys.executable, "-m", "reu_lib", *EVALUATE, "--criteria", "cen", "--details"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": code_page}, check=True)
    text = (done.stdout + done.stderr).decode(code_page)
    assert "-0.42" in text
    assert "NO2" in text
    assert ">= 90" in text or "≥ 90" in text
    assert "?" not in text
    assert "\\u" not in text


@posix
def test_a_long_temporary_folder(reu, tmp_path, monkeypatch):
    (long := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setenv("TMPDIR", str(long))
    plan("1")
    assert reu("build")[0] == 0


@pytest.mark.parametrize("locked", ["r.pdf", "t/a.csv"])
def test_a_file_that_is_open_elsewhere_leaves_the_report_whole(monkeypatch, locked):
    folder, names = Folder(Path("out")), ("r.html", "r.pdf", "t/a.csv")
    folder.publish("r", dict.fromkeys(names, b"old"), {"fingerprint": "1"})
    replace = os.replace

    def as_windows(source, target):
        if Path("out", locked) in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(ValueError, match=rf"{Path(locked).name}.*close it"):
        patch.setattr(os, "replace", as_windows)
        folder.publish("r", dict.fromkeys(("r.json", *names), b"new"), {})
    assert [Path("out", name).read_bytes() for name in names] == [b"old"] * 3
    assert not Path("out/r.json").exists()
    assert folder.is_current("r", "1")
    folder.publish("r", dict.fromkeys(names, b"new"), {})
    assert Path("out/r.pdf").read_bytes() == b"new"


def test_an_unwritable_folder_is_found_before_the_run(reu, monkeypatch):
    plan("open('ran', 'w')")

    def refuse(path, *more, **options):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "touch", refuse)
    for command in (("build",), (*EVALUATE, "--report", "new/out")):
        status, _, err = reu(*command)
        assert status == 2
        assert "Cannot write reports" in err
    assert sorted(os.listdir()) == ["n0.ipynb", "plan.toml", "table.csv"]


@pytest.mark.usefixtures("in_this_process")
def test_a_run_that_hangs_is_stopped_and_the_next_is_built(reu):
    plan("while True: pass", top="timeout = 1")
    Path("plan.toml").write_text(Path("plan.toml").read_text() + '\n[[run]]\nnotebook = "n1"\ntimeout = 300')
    nbformat.write(new_notebook(cells=[new_code_cell("1")]), "n1.ipynb")
    status, _, err = reu("build")
    assert status == 1
    assert "time limit of 1 s" in err
    assert "1 run built" in err


@posix
def test_a_killed_worker_fails_only_its_own_run(reu):
    plan("import os; os.kill(os.getppid(), 9)", "1", "2")
    status, _, err = reu("build", "-j", 1)
    assert status == 1
    assert "FAILED n0" in err
    assert "2 runs built" in err


def test_a_download_is_tried_again_names_the_status_and_is_readable(reu, monkeypatch):
    answers = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answers.pop(0)), self.end_headers(), self.wfile.write(b"right")

    downloads = {"set": {"path": "owner", "sha256": {"a.csv": hashlib.sha256(b"right").hexdigest()}}}
    monkeypatch.setattr(registry, "bundled", lambda name: {"server": "", "downloads": downloads})
    monkeypatch.setattr(registry, "RETRY_WAITS", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("REU_DATA_SERVER", f"http://127.0.0.1:{server.server_port}")
        try:
            for given, words in (
                ([404], "404 Not Found)"),
                ([503] * 3, "503 Service Unavailable)"),
                ([503, 429, 200], "fetched"),
            ):
                answers += given
                assert words in reu("data")[2]
                assert answers == []
        finally:
            server.shutdown()
    assert stat.S_IMODE(os.stat("data/set/a.csv").st_mode) == stat.S_IMODE(os.stat("table.csv").st_mode)


@posix
def test_make_pins_fails_if_a_system_lacks_a_wheel(tmp_path):
    """With a stand-in for uv, which finds no wheels for the system that it is told of."""
    for name in ("Makefile", "requirements.txt"):
        shutil.copy(WORKBOOK / name, name)
    Path(".venv/bin").mkdir(parents=True)
    Path(".venv/bin/uv").write_text('#!/bin/sh\ncase "$*" in *--only-binary*$LACKING*) exit 1;; esac')
    Path(".venv/bin/uv").chmod(0o755)
    for system in ("windows", "x86_64-apple", "aarch64-apple", "linux", "nowhere"):
        done = subprocess.run(["make", "pins"], env=os.environ | {"LACKING": system}, capture_output=True, check=False)
        assert (done.returncode == 0) == (system == "nowhere")
