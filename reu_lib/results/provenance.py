"""What a result came from: enough to compute it again, and to tell a regeneration from other work."""

import json
from typing import Any

import pandas as pd

from reu_lib.common.bundled_files import commit, library_hash, versions
from reu_lib.common.constants import PUBLIC
from reu_lib.common.folder import Request
from reu_lib.display import strict
from reu_lib.inputs.registry import data_dir
from reu_lib.measurements.collocation import Collocation


def provenance(job: str, data: Collocation) -> dict[str, Any]:
    """docs/output-formats.md describes the keys."""
    log = data.log
    options = _given({"dataset": _given(log.dataset) or None} | log.arguments)
    inputs = []
    for path, (_, digest) in log.files.items():
        is_downloaded = data.kind == PUBLIC and path.is_relative_to(data_dir())
        inputs.append({"file": (path.relative_to(data_dir()) if is_downloaded else path).as_posix(), "sha256": digest})
    return {
        "job": job,
        "options": json.loads(json.dumps(strict(options), default=str)),  # paths and dates become text
        "inputs": inputs,
        "rule_file": log.rule_file and log.rule_file.decode("utf-8-sig"),
        "source": library_hash(),
        "commit": commit(),
        "packages": versions(),
    }


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def request_for(job: str, data: Collocation, *more_options: Any) -> Request:
    settings = [job, data.log.calls, *more_options]
    if data.log.dataset:
        return Request(settings)
    table = data.raw.parts[-1].values
    if data.source:  # an edited table, in which later readings can still complete the last mean and the gaps
        table = table.dropna(subset=table.columns.intersection(data.instruments))[:-1]
    rows = pd.util.hash_pandas_object(table).to_numpy().tobytes()
    return Request([*settings, list(table.columns), getattr(table.index, "tz", None)], rows)
