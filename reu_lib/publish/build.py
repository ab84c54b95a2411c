"""Bring a plan's reports up to date, in parallel, and write the index."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any

from reu_lib.display import plural, say
from reu_lib.errors import InputError, RunFailed, require_choice, require_number
from reu_lib.inputs.registry import data_dir
from reu_lib.publish import index
from reu_lib.publish.execute import ONE_THREAD, Outcome, carry_out
from reu_lib.publish.folder import Folder
from reu_lib.publish.jobs import Job
from reu_lib.publish.plan import Run, read_plan
from reu_lib.reader.options import stem
from reu_lib.resources import WORKBOOK, safe_name


def build(
    names: Sequence[str] = (),
    plan: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    summary_only: bool = False,
    force: bool = False,
    clean: bool = False,
) -> int:
    """The exit status: 1 if any run failed, after all the others have finished."""
    path = plan or Path("plan.toml" if Path("plan.toml").exists() else "reports/plan.toml")
    folder = Folder(path.parent)
    if clean:
        folder.clean()
        return 0
    runs = read_plan(path if plan or path.exists() else WORKBOOK / "reports" / "plan.toml", path.parent.resolve())
    for name in names:
        require_choice("run", name, [run.name for run in runs])
    workers = min(8, os.cpu_count() or 1) if jobs is None else int(require_number("The number of workers", jobs))
    folder.require_free("index", ["index.html", "claims.csv"])
    runs = [replace(run, summary_only=True) if summary_only and run.each else run for run in runs]
    chosen = [run for run in runs if (run.name in names or not names) and (run.each or not summary_only)]

    survey = index.Survey()
    for run in runs:
        _survey(run, folder, survey)
    wanted = [member for run in chosen for member in survey.members.get(run.name, [])]
    todo = [run for run in wanted if run.name not in survey.errors and (force or run.name not in survey.current)]
    if absent := [run.name for run in chosen if run.name in survey.absent]:
        say(f"skipped {', '.join(absent)}. {survey.absent[absent[0]]}")
    try:
        if todo:
            with _executor(min(workers, len(todo)), scheduler) as executor:
                _run_all(todo, executor, folder, survey)
    finally:
        index.write_pages(folder, runs, chosen, survey)
    failed = {run.name: survey.errors[run.name] for run in (*chosen, *wanted) if run.name in survey.errors}
    for name, error in failed.items():
        say(f"FAILED {name}: {error}")
    built = sum(run.name not in failed for run in todo)
    kept = sum(run.name not in failed for run in wanted) - built
    say(f"{plural(built, 'run')} built, {kept} up to date, {len(failed)} failed. Open {folder.path / 'index.html'}")
    return 1 if failed else 0


def _survey(run: Run, folder: Folder, survey: index.Survey) -> None:
    """Find a run's members and which are up to date. A member that cannot start does not hold up the rest."""
    members = []
    with survey.attempt(run.name, run.name):
        members = run.members()
    taken = {name.casefold() for name in survey.fingerprints}
    for member in members:
        if member.name.casefold() in taken:
            raise InputError(f"Two reports would be called {member.name}. Rename one of the runs.")
        with survey.attempt(member.name, run.name):
            survey.fingerprints[member.name] = member.fingerprint()
            if folder.is_current(member.record_name, survey.fingerprints[member.name]):
                survey.current.add(member.name)
    if run.name not in survey.absent:
        survey.members[run.name] = members


def _run_all(todo: list[Run], executor: futures.Executor, folder: Folder, survey: index.Survey) -> None:
    from tqdm import tqdm

    pending = {executor.submit(carry_out, run, str(data_dir())): run for run in todo}
    with tqdm(total=len(todo), unit="run", disable=None, leave=False) as bar:
        for count, future in enumerate(futures.as_completed(pending), 1):
            run = pending.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # the worker itself died
                outcome = Outcome(error=f"{run.notebook.name}: the worker stopped ({type(error).__name__}: {error})")
            survey.current.discard(run.name)
            with survey.attempt(run.name, run.name):
                if outcome.error:
                    raise InputError(outcome.error)
                folder.publish(
                    run.record_name, outcome.files, outcome.record | {"fingerprint": survey.fingerprints[run.name]}
                )
                survey.current.add(run.name)
            outcome_word = " failed" if run.name in survey.errors else ""
            bar.write(f"[{count}/{len(todo)}] {run.name}{outcome_word}", file=sys.stderr)
            bar.update()


@contextlib.contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[futures.Executor]:
    if scheduler:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=10, set_as_default=False)
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install the workbook with its extra: pip install '.[dask]'"
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
        return
    added = {key: value for key, value in ONE_THREAD.items() if key not in os.environ}
    os.environ.update(added)  # the workers share the cores already
    pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield pool
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.kill()  # a kernel ends itself when its parent has gone
        raise
    finally:
        pool.shutdown(cancel_futures=True)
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


def write_report(job: Job, dataset: dict[str, Any], parameters: dict[str, Any], target: Path) -> list[Path]:
    """One report for the command line's files, named after the first of them."""
    name = f"{safe_name(stem(dataset['files'][0]))}-{job.noun}"
    folder = Folder(target)
    folder.require_free(name, [f"{name}.{suffix}" for suffix in ("html", "pdf", "ipynb", "json")])
    run = Run(name, WORKBOOK / "notebooks" / f"{job.notebook}.ipynb", parameters | {"dataset": dataset}, Path.cwd())
    outcome = carry_out(run, str(data_dir()))
    if outcome.error:
        raise RunFailed(outcome.error)
    folder.publish(name, outcome.files, outcome.record)
    return [target / f"{name}.html", target / f"{name}.pdf"]
