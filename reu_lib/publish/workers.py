"""Where runs are carried out: in local processes, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import psutil

from reu_lib.errors import InputError

LONGEST_FOLDER = 80  # a socket's whole path may have 103 bytes on macOS
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(futures.ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own, so a process that is killed fails only its own task."""

    def __init__(self, count: int, temporary: str) -> None:
        super().__init__(count)
        self._processes: dict[int, futures.ProcessPoolExecutor] = {}
        self._temporary = temporary
        self._starting = threading.Lock()
        self._is_killed = False

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> futures.Future:
        return super().submit(self._in_process, task, *arguments, **options)

    def _in_process(self, task: Callable[..., Any], *arguments: Any) -> Any:
        thread = threading.get_ident()
        try:
            with self._starting:  # so that no process starts while the others are being killed
                if self._is_killed:
                    raise futures.CancelledError
                if thread not in self._processes:
                    context = multiprocessing.get_context("spawn")
                    self._processes[thread] = futures.ProcessPoolExecutor(
                        1, context, _follow_parent, (self._temporary,)
                    )
                running = self._processes[thread].submit(task, *arguments)
            return running.result()
        except BrokenProcessPool:
            self._processes.pop(thread).shutdown()
            raise

    def kill(self) -> None:
        with self._starting:
            self._is_killed = True
            for worker in multiprocessing.active_children():
                with contextlib.suppress(psutil.Error):
                    process = psutil.Process(worker.pid)
                    process.suspend()  # so that it starts no kernel meanwhile
                    _kill_children(process)
                worker.kill()

    def close(self) -> None:
        self.shutdown(cancel_futures=True)
        closing = [threading.Thread(target=process.shutdown) for process in self._processes.values()]
        for thread in closing:
            thread.start()
        for thread in closing:
            thread.join()


@contextlib.contextmanager
def workers_for(workers: int, scheduler: str | None) -> Iterator[futures.Executor]:
    if scheduler:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=10, set_as_default=False)
        except ImportError:
            raise InputError("--scheduler needs Dask. Install it with this command: pip install '.[dask]'") from None
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
        return
    added = {key: value for key, value in ONE_THREAD.items() if key not in os.environ}
    os.environ.update(added)  # the workers share the cores already
    temporary = tempfile.mkdtemp(dir=short_temporary_folder())  # for all workers, since a killed one cannot tidy up
    pool = Workers(workers, temporary)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        pool.kill()
        raise
    finally:
        pool.close()
        shutil.rmtree(temporary, ignore_errors=True)
        for key in added:
            del os.environ[key]


def short_temporary_folder() -> str | None:
    """One in which a kernel can have its socket files, if this system has any."""
    for folder in (tempfile.gettempdir(), "/tmp"):
        if os.name != "nt" and len(os.fsencode(folder)) <= LONGEST_FOLDER and os.access(folder, os.W_OK):
            return folder
    return None


def _kill_children(process: psutil.Process) -> None:
    """A kernel may still be starting, and not every version of ipykernel notices that its parent has gone."""
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()


def _follow_parent(temporary: str) -> None:
    """Leave Ctrl-C to the main process, and stop if that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            _kill_children(psutil.Process())
            shutil.rmtree(temporary, ignore_errors=True)
            os._exit(1)

    tempfile.tempdir = temporary
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
