"""Bring a plan's reports up to date, in parallel, and write the index."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import WORKBOOK, safe_name
from reu_lib.display import plural, printable, say
from reu_lib.errors import InputError, RunFailed, require_choice, require_number
from reu_lib.inputs.registry import data_dir
from reu_lib.jobs.registry import Job
from reu_lib.publish import index
from reu_lib.publish.execute import Outcome, carry_out
from reu_lib.publish.folder import Folder
from reu_lib.publish.plan import Run, read_plan
from reu_lib.publish.workers import workers_for
from reu_lib.reader.options import stem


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
    folder.require_writable()
    folder.require_free("index", ["index.html", "claims.csv"])
    chosen = [run for run in runs if run.name in names or not names]
    if summary_only:
        chosen = [run for run in chosen if run.each]
    survey = index.Survey()
    for run in runs:
        _survey(replace(run, summary_only=True) if summary_only and run.each else run, folder, survey)
    todo = _to_do(chosen, survey, force)
    try:
        if todo:
            with workers_for(min(workers, len(todo)), scheduler) as executor:
                _run_all(todo, executor, folder, survey)
    finally:
        index.write_pages(folder, runs, chosen, survey)
    return _conclude(chosen, todo, folder, survey)


def _to_do(chosen: list[Run], survey: index.Survey, force: bool) -> list[Run]:
    """The members that can start and are out of date. Says which runs are skipped for lack of public data."""
    absent = [run.name for run in chosen if run.name in survey.absent]
    if absent:
        say(f"These runs were skipped: {', '.join(absent)}. {survey.absent[absent[0]]}")
    ready = [run for run in survey.members_of(chosen) if run.name not in survey.errors]
    return [run for run in ready if force or run.name not in survey.current]


def _conclude(chosen: list[Run], todo: list[Run], folder: Folder, survey: index.Survey) -> int:
    """Say how the build went, and return its exit status."""
    wanted = survey.members_of(chosen)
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
                record = outcome.record | {"fingerprint": survey.fingerprints[run.name]}
                folder.publish(run.record_name, outcome.files, record)
                survey.current.add(run.name)
            outcome_word = " failed" if run.name in survey.errors else ""
            bar.write(f"[{count}/{len(todo)}] {run.name}{outcome_word}", file=sys.stderr)
            for warning in outcome.record.get("warnings", []):
                bar.write(printable(f"warning: {run.notebook.name}, {warning}"), file=sys.stderr)
            bar.update()


@contextlib.contextmanager
def report_afterwards(job: Job, dataset: dict[str, Any], parameters: dict[str, Any], target: Path) -> Iterator[None]:
    """Write the command line's report once the `with` block has shown the result. The kernel starts meanwhile."""
    from reu_lib.publish.kernel import kernel_for

    name = f"{safe_name(stem(dataset['files'][0]))}-{job.noun}"
    folder = Folder(target)
    folder.require_writable()
    folder.require_free(name, [f"{name}.{suffix}" for suffix in ("html", "pdf", "ipynb", "json")])
    run = Run(name, WORKBOOK / "notebooks" / f"{job.notebook}.ipynb", parameters | {"dataset": dataset}, Path.cwd())
    with kernel_for(run, is_job=True) as kernel:
        yield
        outcome = carry_out(run, str(data_dir()), kernel)
    if outcome.error:
        raise RunFailed(outcome.error)
    try:
        folder.publish(name, outcome.files, outcome.record)
    except InputError as error:
        raise RunFailed(str(error)) from None
    say(*(f"warning: {run.notebook.name}, {warning}" for warning in outcome.record["warnings"]))
    say(f"wrote {target / name}.html", f"wrote {target / name}.pdf")
