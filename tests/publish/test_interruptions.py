"""Ctrl-C, at any moment, leaves no kernel and no temporary file."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from reu_lib.common.folder import Folder

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
# As with ipykernel 6 under a service manager, this kernel does not notice that its parent has gone.
HANGING = """
import os, pathlib, time
os._exit = lambda status: time.sleep(600)
pathlib.Path("started").touch()
time.sleep(600)
"""


def kernels_of(process):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        try:
            found += [child] if "ipykernel_launcher" in child.cmdline() else []
        except psutil.Error:
            continue
    return found


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("moment", "sent"),
    [
        ("starting", signal.SIGINT),
        ("running", signal.SIGINT),
        ("running", signal.SIGTERM),
    ],
)
def test_an_interruption_leaves_nothing(moment, sent, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nbformat.write(new_notebook(cells=[new_code_cell(HANGING)]), "n.ipynb")
    Path("plan.toml").write_text('[[run]]\nnotebook = "n"')
    temporary = tmp_path_factory.mktemp("t")
    with subprocess.Popen(
        [sys.executable, "-m", "reu_lib", "build"],
        env=os.environ | {"TMPDIR": str(temporary)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),  # a background job ignores it
    ) as process:
        while not (kernels := kernels_of(process)) or (moment == "running" and not Path("started").exists()):
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(sent)
        try:
            messages = process.communicate(timeout=60)[1]  # which also waits for every process that it started
        finally:
            left = [kernel for kernel in kernels if is_running(kernel)]
            for kernel in left:
                kernel.kill()
    assert left == []
    assert list(temporary.iterdir()) == []
    assert list(tmp_path.rglob("*.draft")) == []
    if sent == signal.SIGINT:
        assert process.returncode == 130
        assert "Traceback" not in messages


def test_every_file_is_drafted_beside_its_target_and_no_draft_is_left(tmp_path, monkeypatch):
    moves, replace = [], os.replace

    def interrupted_at_the_table(draft, target):
        moves.append((draft.parent, target.parent))
        if target.name == "a.csv":
            raise KeyboardInterrupt
        replace(draft, target)

    monkeypatch.setattr(os, "replace", interrupted_at_the_table)
    with pytest.raises(KeyboardInterrupt):
        Folder(tmp_path).publish("r", {"t/a.csv": b"new", "r.pdf": b"new"}, {})
    assert [target for _, target in moves[:3]] == [tmp_path / ".reu", tmp_path, tmp_path / "t"]
    assert all(source == target for source, target in moves)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["writing.lock"]
