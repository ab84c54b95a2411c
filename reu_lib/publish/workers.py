"""Where runs are carried out: in local processes, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from reu_lib.errors import InputError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(futures.ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own, so a process that is killed fails only its own task."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._processes: dict[int, futures.ProcessPoolExecutor] = {}

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> futures.Future:
        return super().submit(self._in_process, task, *arguments, **options)

    def _in_process(self, task: Callable[..., Any], *arguments: Any) -> Any:
        thread = threading.get_ident()
        if thread not in self._processes:
            context = multiprocessing.get_context("spawn")
            self._processes[thread] = futures.ProcessPoolExecutor(1, context, initializer=_follow_parent)
        try:
            return self._processes[thread].submit(task, *arguments).result()
        except BrokenProcessPool:
            self._processes.pop(thread).shutdown()
            raise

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
    pool = Workers(workers)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in multiprocessing.active_children():
            worker.kill()  # a kernel ends itself when its parent has gone
        raise
    finally:
        pool.close()
        for key in added:
            del os.environ[key]


def _follow_parent() -> None:
    """Leave Ctrl-C to the main process, and stop if that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
