"""Check a report: compute its result again, and see whether any of its files has changed. Nothing in it is run."""

import contextlib
import json
import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from reu_lib import __version__
from reu_lib.common.bundled_files import FORMAT, library_hash, read_bytes
from reu_lib.common.constants import PUBLIC, RECORD, YEAR, describe_step
from reu_lib.common.data_options import DATA_OPTIONS
from reu_lib.common.folder import hash_of
from reu_lib.common.rules import Rules
from reu_lib.display import listing, plural, wrapped
from reu_lib.errors import InputError, with_short_errors
from reu_lib.inputs.datasets import load_for_study
from reu_lib.inputs.registry import data_dir
from reu_lib.jobs.registry import JOBS
from reu_lib.measurements.calibration_file import KIND
from reu_lib.measurements.pairs_file import read_pairs
from reu_lib.results.criteria import COARSE
from reu_lib.results.differences import WORDS, Difference, Place, by_importance, by_label, differences, in_words

IN_THE_PAIRS = ("dataset", "reference", "sensors", "candidates", "site", "campaign", "fine", *DATA_OPTIONS)
MOST_SHOWN = 25


@dataclass(repr=False)
class ReportCheck:
    """`differences` and `not_checked` are sentences. `used` is "inputs" or "pairs", or empty if neither could be."""

    path: Path
    used: str = ""
    differences: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    shown: int = MOST_SHOWN  # of the differences, when the check is printed

    @property
    def pairs_file(self) -> Path:
        return self.path.with_name(f"{self.path.stem}_tables") / "pairs.csv"

    @property
    def agrees(self) -> bool:
        """Whether all that was checked agrees."""
        return not self.differences

    def __repr__(self) -> str:
        outcome = "agrees in all that was checked" if self.agrees else "does not pass the check"
        lines = [f"The report {self.path} {outcome}.", *self.notes]
        lines += [f"- {text}" for text in self.differences[: self.shown]]
        if len(self.differences) > self.shown:
            lines.append(f"- This list leaves out {plural(len(self.differences) - self.shown, 'more difference')}.")
        return wrapped("\n".join([*lines, *(f"Not checked: {text}" for text in self.not_checked)]))


@with_short_errors
def verify(path: str | Path) -> ReportCheck:
    """Compute the result in a report's JSON file again, and compare every number and verdict.

    It uses the input files if they are found unchanged, and else the report's table of pairs. The result has `agrees`,
    `differences` (with verdicts first) and `not_checked`. It is an InputError if the report cannot be checked.
    """
    path = Path(path).expanduser()
    try:
        return _check(path, _read_result(path))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is damaged, so it cannot be checked ({type(error).__name__}: {error}).") from None


def _read_result(path: Path) -> dict[str, Any]:
    if path.suffix != ".json" and not path.is_file():
        raise InputError(f"{path} is not a file. Give the JSON file of a report.")
    content = _json_in(read_bytes(path))
    if content.get("kind") == KIND:
        raise InputError(f"{path} is a saved calibration. Give the JSON file of the calibration's report.")
    if not {"format", "version", "pollutant"} <= set(content):
        raise InputError(f"{path} is not a result of the workbook, or it is damaged. Give the JSON file of a report.")
    if content["format"] != FORMAT:
        raise InputError(f"{path} has format {content['format']!r}, but this version reads format {FORMAT}.")
    if "provenance" not in content:
        raise InputError(
            f"{path} has no provenance, as is the case for results of earlier releases, so it cannot be checked. Write"
            " the report again with this version."
        )
    return content


def _json_in(content: bytes) -> dict[str, Any]:
    """Empty if that is no JSON object."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(content), dict):
            return found
    return {}


def _check(path: Path, stored: dict[str, Any]) -> ReportCheck:
    check = ReportCheck(path)
    try:
        again = _from_inputs(stored["provenance"], check) or _from_pairs(stored["provenance"], check)
    except InputError as error:
        if check.agrees and not check.pairs_file.is_file():
            raise InputError(f"{path} cannot be checked. {error}") from None
        again, obstacle = None, str(error)
    found = _compared(stored, again, check) if again else []
    edits = _check_files(stored, check)
    if again is None and check.agrees:
        raise InputError(f"{path} cannot be checked. {obstacle}")
    if again is None:
        check.not_checked.append(f"the numbers and verdicts. {obstacle}")
    elif found:
        check.notes.append("Below, “was” is the value in the report, and “is now” is the one that was computed again.")
    elif not check.agrees:
        check.notes.append("The numbers and verdicts that were computed again agree with the JSON file.")
    if stored["provenance"]["source"] != library_hash():
        check.notes.insert(
            0, f"It was made with version {stored['version']}. You have {__version__}, whose code is not the same."
        )
    places = {one.place for one in found}
    verdicts = [str(one) for one in found if one.is_verdict]
    check.shown = max(MOST_SHOWN, len(verdicts) + len(check.differences))  # so that every changed file is named
    check.differences = [*verdicts, *check.differences, *map(str, found[len(verdicts) :])]
    check.differences += [f"Changed in {path.name}. {one}" for one in edits if one.place not in places]
    return check


def _from_inputs(provenance: dict[str, Any], check: ReportCheck) -> dict[str, Any] | None:
    """Paths are tried from the working folder, the report's folder, and each folder above that."""
    options, inputs = dict(provenance["options"]), {one["file"]: one["sha256"] for one in provenance["inputs"]}
    dataset = dict(options.pop("dataset", {}))
    downloads = [data_dir()] if provenance["pairs"]["kind"] == PUBLIC else []
    hash_once = cache(hash_of)  # an absolute path is the same file from every folder

    def hashes_from(folder: Path) -> dict[str, str]:
        return {file: max(hash_once(place / file) for place in (folder, *downloads)) for file in inputs}

    def likeness(folder: Path) -> tuple[int, bool]:
        """How many inputs are there unchanged, and whether any is there at all."""
        return len(candidates[folder].items() & inputs.items()), any(candidates[folder].values())

    candidates = {folder: hashes_from(folder) for folder in (Path.cwd(), *check.path.resolve().parents)}
    folder = max(candidates, key=likeness)
    found = candidates[folder]
    if not all(found.values()) and not found.items() & inputs.items():  # somebody else's file can have such a name
        found = dict.fromkeys(inputs, "")
    check.differences += [
        f"The input {folder / file} has changed." for file in inputs if found[file] not in ("", inputs[file])
    ]
    if absent := [file for file in inputs if not found[file]]:
        check.not_checked.append(f"{listing(absent)}, which {'was' if len(absent) == 1 else 'were'} not found.")
    if found != inputs or not dataset:
        return None
    named = {key: dataset.pop(key) for key in ("name", "files") if key in dataset}
    try:
        with contextlib.chdir(folder):
            data = load_for_study(named, provenance["pairs"]["pollutant"], signals=True, **dataset)
            again = JOBS[provenance["job"]].function(data, **options).to_dict()
    except InputError as error:
        check.differences.append(f"The inputs no longer give a result: {error}")
        return None
    if others := [one["file"] for one in again["provenance"]["inputs"] if one["file"] not in inputs]:
        check.differences.append(f"The inputs have changed: they now also include {listing(others)}.")
        return None
    check.used = "inputs"
    what = "its input files, which are unchanged" if inputs else "its synthetic dataset"
    check.notes.append(f"The result was computed again from {what}.")
    return again


def _from_pairs(provenance: dict[str, Any], check: ReportCheck) -> dict[str, Any]:
    file = check.pairs_file
    if not file.is_file():
        raise InputError(f"That needs either the unchanged input files or {file}.")
    options = {name: value for name, value in provenance["options"].items() if name not in IN_THE_PAIRS}
    if provenance["job"] == "evaluate":  # where it is a file, whose correction the pairs have had
        options.pop("calibration", None)
    if "rules" in options:
        options["rules"] = Rules(options["rules"], text=(provenance["rule_file"] or "").encode())
    try:
        data = read_pairs(file, provenance["pairs"])
        data.frame[list(data.instruments)]
    except (ValueError, KeyError):
        raise InputError(f"{file} no longer has the columns or the format of the table of pairs.") from None
    again = JOBS[provenance["job"]].function(data, **options).to_dict()
    check.used = "pairs"
    check.notes.append(f"The result was computed again from the table of pairs, {file}.")
    return again


def _compared(stored: dict[str, Any], again: dict[str, Any], check: ReportCheck) -> list[Difference]:
    keys_left_out, beyond = ["version", "provenance"], []
    if check.used == "pairs":
        keys_left_out += WORDS["of_reading"]
        corrected = " and the saved calibration" if stored.get("calibrated") else ""
        check.not_checked.append(
            f"how the pairs were made from the original readings{corrected}. That includes the counts of rows, and the"
            " values that were marked as suspect."
        )
        if beyond := _beyond_the_pairs(stored):
            names = "; ".join(map(in_words, beyond))
            check.not_checked.append(f"these results, which need more readings than the pairs hold: {names}.")
    found = []
    for one in differences({key: stored[key] for key in stored if key not in keys_left_out}, again):
        is_sentence = any(key in WORDS["sentences"] for key, _ in one.place)
        if not is_sentence and not any(one.place[: len(place)] == place for place in beyond):
            found.append(one)
    return by_importance(found)


def _beyond_the_pairs(stored: dict[str, Any]) -> list[Place]:
    """The places of an evaluation's results that need other means than those of the pairs, or the PM2.5 beside PM10."""
    layout = stored["provenance"]["pairs"]
    if stored["provenance"]["job"] != "evaluate":
        return []

    def needs_more(entry: dict[str, Any]) -> bool:
        period = "24h" if entry.get("period") == YEAR else entry.get("period")
        is_of_the_pairs = period == describe_step(layout["step"] or 0) and entry.get("scheme") != "cen"
        return not (layout["gives_other_periods"] or is_of_the_pairs)

    places: list[Place] = []
    for sensor in stored["sensors"]:
        rows = [label for label, row in by_label(sensor["directives"]).items() if needs_more(row)]
        places += [(("sensors", sensor["name"]), ("directives", label)) for label in rows]
    had_fine = any(entry["metric"] in COARSE and entry["value"] is not None for entry in stored["criteria"])
    for label, entry in by_label(stored["criteria"]).items():
        if needs_more(entry) or (had_fine and entry["metric"] in (*COARSE, "class")):
            places.append((("criteria", label),))
    return places


def _check_files(stored: dict[str, Any], check: ReportCheck) -> list[Difference]:
    """Compare the pages and tables with the report's record of them. Return what was changed in the JSON file."""
    name = str(check.path.with_suffix(""))
    if not any(os.path.exists(name + ending) for ending in (".pdf", ".html", "_tables")):
        check.not_checked.append("the text, the PDF, the HTML and the tables, because none of this name are beside it.")
        return []
    record = _json_in(Path(name + RECORD).read_bytes() if os.path.isfile(name + RECORD) else b"")
    if set(record) != {"sha256", "result"}:
        check.differences.append(
            f"{name}{RECORD} is missing or damaged, so the PDF, the HTML and the tables cannot be confirmed."
        )
        return []
    for ending, digest in record["sha256"].items():
        if (found := hash_of(Path(name + ending))) != digest:
            check.differences.append(f"{name}{ending} {'has changed since it was written' if found else 'is missing'}.")
    edits = by_importance(differences(record["result"], stored))
    if edits or any(differences(stored, record["result"])):
        check.differences.append(f"{check.path} has changed since the PDF and the HTML were made.")
    return edits
