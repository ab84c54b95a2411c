"""The Jupyter kernel in which a notebook runs. It starts in the background, while the caller does other work."""

import contextlib
import logging
import math
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop, run_sync

from reu_lib.common.bundled_files import published_folder
from reu_lib.common.constants import IN_A_BUILD
from reu_lib.publish.plan import Run
from reu_lib.publish.workers import ONE_THREAD, short_temporary_folder

INLINE_FIGURES = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}  # whatever the shell has set


class Kernel(AsyncKernelManager):
    """This interpreter, whatever `python3` kernel another environment has registered."""

    first_lines: list[str]
    channels: Any = None

    @property
    def kernel_spec(self) -> KernelSpec:
        # -P keeps the plan's folder off the import path, so a stray numpy.py beside the data cannot run.
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        command += ["--log-level=CRITICAL", "--InteractiveShellApp.ignore_cwd=True", "--HistoryManager.enabled=False"]
        command += [f"--IPKernelApp.exec_lines={line}" for line in self.first_lines]
        return KernelSpec(argv=command, env=ONE_THREAD | INLINE_FIGURES, language="python", display_name="Python 3")

    def client(self, **options: Any) -> Any:
        """papermill leaves its connection open if it did not start the kernel itself, so it is kept to be closed."""
        self.channels = super().client(**options)
        return self.channels

    def execute(self, run: Run) -> Any:
        """The run's notebook with its outputs."""
        import nbformat
        import papermill

        deadline = time.monotonic() + run.timeout
        return papermill.execute_notebook(
            nbformat.read(run.notebook, as_version=4),
            None,
            run.parameters,
            km=self,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            timeout_func=lambda cell: max(1, math.ceil(deadline - time.monotonic())),
        )


@contextlib.contextmanager
def kernel_for(run: Run) -> Iterator[Kernel]:
    for name in ("papermill", "traitlets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    ensure_event_loop(prefer_selector_loop=True)  # which the kernel's sockets need on Windows
    with _socket_files() as where:
        kernel = Kernel(**where)
        kernel.first_lines = _first_lines(run)
        try:
            run_sync(kernel.start_kernel)(cwd=str(run.base))
            yield kernel
        finally:
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)()
            if kernel.channels:
                kernel.channels.stop_channels()


def _first_lines(run: Run) -> list[str]:
    """What the kernel runs first. The notebook's folder goes last on the import path, where it can hide no package."""

    def literal(path: Path) -> str:
        return f"__import__('os').fsdecode(bytes.fromhex('{os.fsencode(path).hex()}'))"  # which no quoting can spoil

    printed = published_folder(run.notebook.parent, run.base)
    return [
        # Figures are made of very many small objects. Looking for unused ones less often saves a tenth of the time.
        "__import__('gc').set_threshold(20_000)",
        f"__import__('os').environ.update(REU_PUBLISHED={literal(printed)}, {IN_A_BUILD}='1')",
        f"__import__('sys').path.append({literal(run.notebook.parent)})",
    ]


@contextlib.contextmanager
def _socket_files() -> Iterator[dict[str, str]]:
    """Parallel kernels would race for ports, so they get socket files where a short enough path can be had."""
    folder = short_temporary_folder()
    if folder is None:
        yield {}
        return
    with tempfile.TemporaryDirectory(dir=folder) as sockets:
        yield {"transport": "ipc", "ip": os.path.join(sockets, "k")}
