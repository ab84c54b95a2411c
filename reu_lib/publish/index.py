"""The pages about reports: the index with the claims ledger, and a network's summary."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2

from reu_lib.common.bundled_files import TEMPLATES, read_toml
from reu_lib.common.constants import SYNTHETIC
from reu_lib.common.folder import Folder
from reu_lib.display import DASH, is_numeric, plural
from reu_lib.errors import InputError
from reu_lib.inputs.registry import DataAbsent
from reu_lib.publish.plan import Run
from reu_lib.publish.spreadsheet import table_csv
from reu_lib.report.ledger import COLUMNS, STATUSES


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.FileSystemLoader(TEMPLATES)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(name)


@dataclass
class Survey:
    """The state of every run and network member, by name."""

    members: dict[str, list[Run]] = field(default_factory=dict)
    fingerprints: dict[str, str] = field(default_factory=dict)
    current: set[str] = field(default_factory=set)
    absent: dict[str, str] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)

    def members_of(self, runs: list[Run]) -> list[Run]:
        return [member for run in runs for member in self.members.get(run.name, [])]

    @contextlib.contextmanager
    def attempt(self, name: str, run: str) -> Iterator[None]:
        try:
            yield
        except DataAbsent as error:
            self.absent[run] = str(error)
        except (InputError, OSError) as error:
            self.errors[name] = str(error)


def write_pages(folder: Folder, runs: list[Run], chosen: list[Run], survey: Survey) -> None:
    for run in chosen:
        if run.each and survey.members.get(run.name):
            with survey.attempt(run.name, run.name):
                _write_summary(folder, run, survey)
    _write_index(folder, [_entry(run, folder, survey) for run in runs])


def _entry(run: Run, folder: Folder, survey: Survey) -> dict[str, Any]:
    """What the index says about one run."""
    record = folder.record(run.name)
    members = {member.name for member in survey.members_of([run])}
    state = ""
    if run.name in survey.errors:
        earlier = ", so this is the earlier report" if record else ""
        state = f"The last build failed{earlier}: {survey.errors[run.name]}"
    elif run.name in survey.absent:
        state = survey.absent[run.name]
    elif not record:
        state = "This report has not been built yet."
    elif members.difference(survey.current, survey.errors):
        state = "This report is out of date."
    links = {}
    for suffix in ("html", "pdf", "ipynb", "executed.ipynb", "json", "csv"):
        if f"{run.name}.{suffix}" in record.get("files", {}) and (folder.path / f"{run.name}.{suffix}").is_file():
            links[suffix.removeprefix("executed.").upper()] = f"{run.name}.{suffix}"
    notebook = run.notebook.stem
    return {"title": notebook, **record, "name": run.name, "notebook": notebook, "state": state, "links": links}


def _write_index(folder: Folder, entries: list[dict[str, Any]]) -> None:
    groups = [group | {"entries": []} for group in read_toml(TEMPLATES / "index.toml")["group"]]
    ledger: dict[tuple[str, str], dict[str, str]] = {}
    for entry in entries:
        group = next((group for group in groups if entry["notebook"] in group["notebooks"]), groups[-1])
        group["entries"].append(entry)
        for claim in entry.get("claims", []):
            ledger.setdefault((claim["Paper"], claim["id"]), claim)
    papers: dict[str, dict[str, list[dict[str, str]]]] = {}
    for claim in ledger.values():
        by_status = papers.setdefault(claim["Paper"], {status: [] for status in STATUSES})
        by_status[claim["Status"]].append(claim)
    page = template("index.html").render(groups=groups, papers=papers, statuses=STATUSES)
    files = {"index.html": page.encode(errors="replace")}
    if ledger:
        files["claims.csv"] = table_csv(COLUMNS, [[claim[column] for column in COLUMNS] for claim in ledger.values()])
    folder.publish("index", files, {})


def _write_summary(folder: Folder, run: Run, survey: Survey) -> None:
    rows: list[dict[str, Any]] = []  # with codes, for the CSV file
    shown: list[dict[str, Any]] = []  # in words
    links = []
    kinds = set()
    for member in survey.members[run.name]:
        stored = folder.record(member.record_name)
        link = ""
        if member.name in survey.current and "summary" in stored:
            own, in_words = stored["summary"], stored["summary_in_words"]
            kinds.add(stored["result"]["data"])
            link = "" if member.summary_only else f"{member.name}.html"
        else:
            error = survey.errors.get(member.name, "")
            own = in_words = [{"Verdict": "error" if error else "not run", "Notes": error}]
        rows += [{"Name": member.member} | row for row in own]
        shown += [{"Name": member.member} | row for row in in_words]
        links += [link] * len(own)

    verdicts = Counter(row["Verdict"] for row in rows)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
    finding = f"{plural(len(rows), 'result')}: {tally}."
    record = {"title": f"Network summary: {run.name}", "finding": finding, "data": ", ".join(sorted(kinds))}
    header, cells = _as_table(shown, links)
    numeric = [is_numeric(column) for column in zip(*cells, strict=True)]
    page = template("summary.html").render(record, header=header, numeric=numeric, rows=cells, name=run.name)
    header, cells = _as_table(rows, links)
    table = table_csv([*header, "Report"], cells, SYNTHETIC if SYNTHETIC in kinds else "")
    folder.publish(run.name, {f"{run.name}.html": page.encode(errors="replace"), f"{run.name}.csv": table}, record)


def _as_table(rows: list[dict[str, Any]], links: list[str]) -> tuple[list[str], list[list[str]]]:
    """The headings of the widest row, and each row's cells with its link at the end."""
    widest = max(rows, key=len)
    header = list(widest)
    cells = [[str(row.get(heading, DASH)) for heading in header] for row in rows]
    return header, [[*row, link] for row, link in zip(cells, links, strict=True)]
