from concurrent.futures import ThreadPoolExecutor

import pytest

from reu_lib.publish import build


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests that are not about the workers, each of which takes over a second to start."""
    monkeypatch.setattr(build, "workers_for", lambda workers, scheduler: ThreadPoolExecutor(1))
    monkeypatch.setenv("REU_DATA_DIR", str(build.data_dir()))  # a run sets it, and this restores it
