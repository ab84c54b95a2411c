"""A report's pairs.csv: the table that was judged, unrounded, from which its result can be computed again."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from reu_lib.common.constants import SYNTHETIC
from reu_lib.common.rules import find_pollutant
from reu_lib.display import attributes, inert
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.collocation import Collocation, Origin
from reu_lib.measurements.selecting import common_step

# The fields of a table that JSON holds as they are.
PLAIN = ["step", "labels", "kind", "asked_period", "completeness", "signals", "origins"]
PLAIN += ["independent_weather", "sites_are_sensors"]


def pairs_csv(data: Collocation) -> str:
    """The time or the number of the row, the instruments, the other numbers, and the site and campaign."""
    numbers = data.frame.select_dtypes(["number", "bool"]).astype(float)
    table = numbers[list(dict.fromkeys([*data.instruments, *numbers]))]
    table = table.assign(**{name: data.frame[name].map(inert, na_action="ignore") for name in data.labels.values()})
    table = table.rename(columns=inert).set_axis(table.index if data.step else table.index + 1)
    if data.kind == SYNTHETIC:
        table.insert(table.shape[1], "Data", SYNTHETIC, allow_duplicates=True)
    return table.to_csv(index_label="time" if data.step else "row", lineterminator="\n")


def layout_of(data: Collocation, not_judged: list[str]) -> dict[str, Any]:
    """What the columns of that file are."""
    zone = data.frame.index.tz if data.step else None
    return attributes(data, "references", "covariates", "input_origins", *PLAIN) | {
        "sensors": [*data.sensors, *(name for name in not_judged if name in data.frame and name not in data.sensors)],
        "pollutant": data.pollutant.key,
        "zone": zone and pa.lib.tzinfo_to_string(zone),
        "own_columns": [[*key, column] for key, column in data.own_columns.items()],
        "gives_other_periods": _gives_other_periods(data),
    }


def _gives_other_periods(data: Collocation) -> bool:
    """Whether the table has all the readings that means of another period are made from, and by the usual rule."""
    parts, how = list(data.raw.parts), data.treatment.averaging
    lacks_rows = data.labels and len(parts) > 1 and not data.sites_are_sensors  # those of the reference alone
    is_usual = how == Averaging(how.period, completeness=how.completeness)
    return (data.step or 0) <= common_step(parts, data.raw.about.instruments) and is_usual and not lacks_rows


def read_pairs(path: Path, layout: dict[str, Any]) -> Collocation:
    cells = pd.read_csv(path, header=None, dtype=str, keep_default_na=False, na_values="", encoding="utf-8-sig")
    if layout["kind"] == SYNTHETIC:
        cells = cells.iloc[:, :-1]
    names, first_column = map(_as_it_was, cells.iloc[0, 1:]), cells.iloc[1:, 0]
    if layout["step"]:
        index = pd.DatetimeIndex(pd.to_datetime(first_column, format="ISO8601", utc=True)).tz_convert(layout["zone"])
    else:
        index = pd.Index(first_column.astype(int) - 1)
    frame = cells.iloc[1:, 1:].set_axis(list(names), axis="columns").set_axis(index.rename(None))
    for name, column in frame.items():
        is_label = name in layout["labels"].values()
        frame[name] = column.map(_as_it_was, na_action="ignore") if is_label else column.astype(float)
    return Collocation(
        frame,
        tuple(layout["references"]),
        tuple(layout["sensors"]),
        find_pollutant(layout["pollutant"]),
        covariates=tuple(layout["covariates"]),
        own_columns={(owner, quantity): column for owner, quantity, column in layout["own_columns"]},
        input_origins={column: Origin(*origin) for column, origin in layout["input_origins"].items()},
        **{name: layout[name] for name in PLAIN},
    )


def _as_it_was(text: str) -> str:
    """Without the apostrophes that `inert` has added."""
    return re.sub(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@])", r"\1", text)
