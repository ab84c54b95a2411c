"""Bring a plan's reports up to date, in parallel, and write the index."""

import os
import shutil
import sys
from collections.abc import Sequence
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.common.constants import RECORD
from reu_lib.common.folder import Folder
from reu_lib.display import plural, printable, say
from reu_lib.errors import InputError, require_choice, require_number
from reu_lib.inputs.registry import data_dir
from reu_lib.publish import index
from reu_lib.publish.execute import Outcome, carry_out
from reu_lib.publish.plan import Run, read_plan, run_behind
from reu_lib.publish.workers import workers_for
from reu_lib.results.differences import by_importance, by_label, differences

USUAL_PLAN = WORKBOOK / "reports" / "plan.toml"
MOST_CHANGES = 10  # that are listed for one run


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
    folder, runs = _open_plan(plan, may_lack=clean and not names)
    for name in names:
        require_choice("run", name, [run.name for run in runs])
    workers = min(8, os.cpu_count() or 1) if jobs is None else int(require_number("The number of workers", jobs))
    if clean:
        _clean(folder, runs, names)
        return 0
    folder.require_writable()
    with folder.lock("building"):  # which is not the lock of writing, because a notebook may save a file here
        folder.require_free("index", ["index.html", "claims.csv"])
        return _build(folder, runs, names, workers, scheduler, summary_only, force)


def _open_plan(plan: Path | None, *, may_lack: bool = False) -> tuple[Folder, list[Run]]:
    path = plan or Path("plan.toml" if Path("plan.toml").exists() else "reports/plan.toml")
    folder = Folder(path.parent, path.name)
    try:
        return folder, read_plan(path if plan or path.exists() else USUAL_PLAN, path.parent.resolve())
    except InputError:
        if may_lack and (folder.names() or path.exists()):
            return folder, []
        raise


def _clean(folder: Folder, runs: list[Run], names: Sequence[str]) -> None:
    """Remove the files of the named runs, or else all that this plan has written."""

    def is_chosen(name: str) -> bool:
        record, run = folder.record(name), run_behind(name, runs)
        if "request" in record or record.get("plan", folder.plan) != folder.plan:
            return False
        return run in names if names else bool(run) or "plan" in record or name == "index"

    if not folder.names():
        return
    with folder.lock("building"):
        folder.clean(filter(is_chosen, folder.names()))
        if names:
            index.write_pages(folder, runs, [], _survey_of(runs, folder))
    if not folder.names():
        shutil.rmtree(folder.state, ignore_errors=True)


def _build(
    folder: Folder,
    runs: list[Run],
    names: Sequence[str],
    workers: int,
    scheduler: str | None,
    summary_only: bool,
    force: bool,
) -> int:
    chosen = [run for run in runs if run.name in names or not names]
    if summary_only:
        chosen = [run for run in chosen if run.each]
    survey = _survey_of([replace(run, summary_only=True) if summary_only and run.each else run for run in runs], folder)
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


def _survey_of(runs: list[Run], folder: Folder) -> index.Survey:
    survey = index.Survey()
    for run in runs:
        _survey(run, folder, survey)
    return survey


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
            changes = []
            with survey.attempt(run.name, run.name):
                if outcome.error:
                    raise InputError(outcome.error)
                record = outcome.record | {"fingerprint": survey.fingerprints[run.name]}
                old = folder.record(run.record_name)
                folder.publish(run.record_name, outcome.files, record)
                changes = _changes(old, record)
                survey.current.add(run.name)
            outcome_word = " failed" if run.name in survey.errors else ""
            bar.write(f"[{count}/{len(todo)}] {run.name}{outcome_word}", file=sys.stderr)
            for warning in outcome.record.get("warnings", []):
                bar.write(printable(f"warning: {run.notebook.name}, {warning}"), file=sys.stderr)
            if changes:
                lines = [f"These results of {run.name} have changed since the last build:", *changes]
                bar.write(printable("\n- ".join(lines)), file=sys.stderr)
            bar.update()


def _changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The verdicts and headline numbers that differ between two records of a run."""
    found = [str(one) for one in by_importance(differences(_findings(old), _findings(new))) if one.is_headline]
    if len(found) > MOST_CHANGES:
        found[MOST_CHANGES - 1 :] = [f"There are {len(found) - MOST_CHANGES + 1} more changes."]
    return found


def _findings(record: dict[str, Any]) -> dict[str, Any]:
    """Of a calibration's models, only the chosen one. A run with no report has only the rows of its summary."""
    findings = record.get("result", {}) | {key: record[key] for key in ["claims"] if key in record}
    if "summary" in record and "format" not in findings:
        return {"summary": record["summary"]}
    if "shared" in findings:
        findings["sensors"] = [
            one | {"held_out": by_label(one["models"])[one["chosen"]]["held_out"]} for one in findings["sensors"]
        ]
    return findings


def reports_with_results(plan: Path | None) -> list[Path]:
    """The JSON file of each of a plan's reports that has been built with one."""
    folder, runs = _open_plan(plan)
    names = {path.stem for path in folder.path.glob("*.json")}
    names |= {path.parent.name.removesuffix("_tables") for path in folder.path.glob(f"*{RECORD}")}
    if reports := [folder.path / f"{name}.json" for name in sorted(names) if run_behind(name, runs)]:
        return reports
    raise InputError(f"No report with a result has been built from {folder.path / folder.plan}. Build the plan first.")
