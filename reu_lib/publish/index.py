"""The pages about reports: the index with the claims ledger, and a network's summary."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2

from reu_lib.common.bundled_files import PACKAGE, read_toml
from reu_lib.common.constants import SYNTHETIC
from reu_lib.display import DASH, fixed, is_numeric, plural
from reu_lib.errors import InputError
from reu_lib.inputs.registry import DataAbsent
from reu_lib.publish.folder import Folder
from reu_lib.publish.plan import Run
from reu_lib.publish.spreadsheet import table_csv
from reu_lib.report.ledger import COLUMNS, STATUSES

TEMPLATES = PACKAGE / "publish" / "templates"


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

    @contextlib.contextmanager
    def attempt(self, name: str, run: str) -> Iterator[None]:
        try:
            yield
        except DataAbsent as error:
            self.absent[run] = str(error)
        except (InputError, OSError) as error:
            self.errors[name] = str(error)


def write_pages(folder: Folder, runs: list[Run], chosen: list[Run], survey: Survey) -> None:
    groups = read_toml(TEMPLATES / "index.toml")["group"]
    entries: list[list[dict[str, Any]]] = [[] for _ in groups]
    ledger: dict[tuple[str, str], dict[str, str]] = {}
    for run in runs:
        if run.each and run in chosen and survey.members.get(run.name):
            with survey.attempt(run.name, run.name):
                _write_summary(folder, run, survey)
        record = folder.record(run.name)
        current = all(
            member.name in survey.current or member.name in survey.errors for member in survey.members.get(run.name, [])
        )
        if run.name in survey.errors:
            earlier = ", so this is the earlier report" if record else ""
            state = f"The last build failed{earlier}: {survey.errors[run.name]}"
        elif run.name in survey.absent:
            state = survey.absent[run.name]
        elif not record:
            state = "Not built yet."
        else:
            state = "" if current else "Out of date."
        links = {
            suffix.removeprefix("executed.").upper(): file
            for suffix in ("html", "pdf", "ipynb", "executed.ipynb", "json", "csv")
            if (file := f"{run.name}.{suffix}") in record.get("files", {})
        }
        entry = {"title": run.notebook.stem} | record | {"name": run.name, "state": state, "links": links}
        number = next((i for i, group in enumerate(groups) if run.notebook.stem in group["notebooks"]), -1)
        entries[number].append(entry)
        for claim in record.get("claims", []):
            ledger.setdefault((claim["Paper"], claim["id"]), claim)
    papers: dict[str, dict[str, list[dict[str, str]]]] = {}
    for claim in ledger.values():
        papers.setdefault(claim["Paper"], {status: [] for status in STATUSES})[claim["Status"]].append(claim)
    filled = [(group, own) for group, own in zip(groups, entries, strict=True) if own]
    page = template("index.html").render(groups=filled, papers=papers, statuses=STATUSES)
    files = {"index.html": page.encode(errors="replace")}
    if ledger:
        files["claims.csv"] = table_csv(COLUMNS, [[claim[column] for column in COLUMNS] for claim in ledger.values()])
    folder.publish("index", files, {})


def _write_summary(folder: Folder, run: Run, survey: Survey) -> None:
    rows, links, kinds = [], [], set()
    for member in survey.members[run.name]:
        if member.name in survey.current:
            result = folder.record(member.record_name)["result"]
            found = _sensor_rows(result) if "sensors" in result else _candidate_rows(result)
            found = [row | {"Notes": " ".join(result["warnings"])} for row in found]
            kinds.add(result["data"])
        else:
            found = [
                {
                    "Verdict": "error" if member.name in survey.errors else "not run",
                    "Notes": survey.errors.get(member.name, ""),
                }
            ]
        rows += [{"Name": member.member} | row for row in found]
        links += [f"{member.name}.html" if member.name in survey.current and not member.summary_only else ""] * len(
            found
        )
    widest = max(rows, key=len)
    header = list(widest)
    cells = [[str(row.get(heading, DASH)) for heading in header] for row in rows]
    counts = Counter(row["Verdict"] for row in rows)
    finding = (
        f"{plural(len(rows), 'result')}: "
        + ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items()))
        + "."
    )
    record = {"title": f"Network summary: {run.name}", "finding": finding, "data": ", ".join(sorted(kinds))}
    numeric = [is_numeric(column) for column in zip(*cells, strict=True)]
    page = template("summary.html").render(
        record, header=header, numeric=numeric, rows=zip(links, cells, strict=True), name=run.name
    )
    table = table_csv(
        [*header, "Report"],
        [[*row, link] for row, link in zip(cells, links, strict=True)],
        SYNTHETIC if SYNTHETIC in kinds else "",
    )
    folder.publish(run.name, {f"{run.name}.html": page.encode(errors="replace"), f"{run.name}.csv": table}, record)


def _figures(row: dict[str, Any], key: str, heading: str, bounds: dict[str, Any]) -> dict[str, Any]:
    line = {"Pairs": row["n"], "Slope": fixed(row["slope"], 3), "Intercept": fixed(row["intercept"], 2)}
    return line | {
        f"{heading}, %": fixed(bounds[key], 2),
        "Lower, %": fixed(bounds["low"]),
        "Upper, %": fixed(bounds["high"]),
    }


def _sensor_rows(result: dict[str, Any]) -> list[dict[str, Any]]:
    judged = [
        {"Sensor": sensor["name"], "Verdict": sensor["verdict"]}
        | _figures(sensor, "reu", "REU", sensor["limit"])
        | {
            "At": f"{sensor['limit']['level']:g} {result['unit']}"
            + (" (extrapolated)" if sensor["limit"]["extrapolated"] else "")
        }
        | {
            "Objective, %": f"{sensor['limit']['objective']:g}",
            "Period": result["period"] or DASH,
            "Method": result["method"],
        }
        | _evidence(sensor["limit"])
        for sensor in result["sensors"]
    ]
    return judged + [{"Sensor": one["name"], "Verdict": "not judged"} for one in result.get("not_judged", [])]


def _evidence(level: dict[str, Any]) -> dict[str, Any]:
    """Results that an earlier version stored have none."""
    return {
        "Observed, %": fixed(level.get("observed")),
        "Near": level.get("near", DASH),
        "Doubts": ", ".join(level.get("doubts", [])),
    }


def _candidate_rows(result: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "Candidate": row["candidate"],
            "Verdict": result["verdict"],
            "Point result": "meets" if result["passed"] else "exceeds",
        }
        | _figures(row, "w", "W on all data", row)
        | {
            "Calibration": row["calibration"]["equation"] if row["calibrated"] else "none",
            "Suitable data": "yes" if result["suitable"] else "no",
            "Procedure": result["procedure"],
        }
        | _evidence(row)
        for row in result["comparisons"]
        if row["subset"] == "all" and row["deciding"]
    ]
