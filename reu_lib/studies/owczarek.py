"""What follows from the numbers printed by Owczarek, Rogulski and Czechowski, and their steps for any dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.display import DASH, Banded, Rows, interval, listing
from reu_lib.errors import InputError, in_legacy
from reu_lib.inputs.published import claims as printed_claims
from reu_lib.inputs.published import printed_table
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.calibration import TERMS, choose_calibration, equivalence_budget, student_k
from reu_lib.methods.correction import Correction, compare_corrections, held_out
from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import Line, linear_text, orthogonal
from reu_lib.methods.sums import Sums
from reu_lib.results.candidate import Comparison
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.verdict_table import DOUBTS_HEADING, doubts_cell, point_result

LIMIT, REFERENCE_VARIANCE = 50.0, 0.67


def printed_correction() -> Correction:
    return Correction("quadratic with temperature", tuple(printed_table("owczarek", "eq1").iloc[0]))


def implied_line() -> tuple[Line, int]:
    """U2 in campaign 2: the line behind its printed calibration, and the scatter that its printed W implies."""
    row = printed_table("owczarek", "1").loc["U2 campaign 2"]
    n = int(printed_table("owczarek", "data").n["campaign 2"])
    line = Line(1 / row.factor, -row.offset / row.factor, np.nan, np.nan, 0.0)
    scatter = (row.w * LIMIT / student_k(n)) ** 2 - line.bias(LIMIT) ** 2 + REFERENCE_VARIANCE
    return replace(line, residual_variance=scatter), n


def calibration_cost(spreads: Array, mean: float) -> pd.DataFrame:
    """That campaign's budget after a full calibration, for each assumed sd of the reference, which is not printed."""
    line, n = implied_line()
    b = line.slope
    rss = (n - 2) * line.residual_variance
    rows = {}
    for spread in spreads:
        sxx = n * spread**2
        sxy = b * (sxx - rss / (1 + b**2))  # the sums whose orthogonal line and RSS are these
        sums = Sums(n, mean, line(mean), sxx, rss + 2 * b * sxy - b**2 * sxx, sxy)
        refit = orthogonal(sums.calibrated(b, line.intercept))
        calibration = choose_calibration(sums, "full")
        budget = equivalence_budget(refit, LIMIT, REFERENCE_VARIANCE, calibration=calibration, k=student_k(n))
        rows[spread] = {"w": budget.w, "A": budget.random, "B": budget.bias, "C": budget.calibration}
    return pd.DataFrame(rows).T


def claims() -> dict[str, Any]:
    table = printed_table("owczarek", "1")
    days = printed_table("owczarek", "data").n.drop("all")
    passed = table[["w", "calibrated"]].min(axis=1) <= 0.25
    lengths = [len(pd.date_range(*dates)) for dates in (("2018-02-01", "2018-03-28"), ("2018-05-11", "2018-06-30"))]
    return {f"1/{name}/passed": outcome for name, outcome in passed.items()} | {
        "between-ok": printed_table("owczarek", "between").u.max() <= 2.5,
        "days-fit": days.between(40, lengths).all(),
        "bias-fits": implied_line()[0].residual_variance > REFERENCE_VARIANCE,
        "worse": (table.calibrated > table.w).sum() == table.calibrated.count(),
        "most-pass": passed.mean() > 0.5,
        "only-warm": list(passed.index[~passed]) == ["U2 campaign 2"],
    }


def with_campaigns(data: Collocation, campaigns: list[list[str]] | None) -> Collocation:
    """Label the days. By default the data's own campaigns, else the first and last two fifths of the days."""
    if campaigns is None and "campaign" in data.labels:
        return data
    frame, labels = data.frame, np.full(len(data.frame), None)
    if campaigns is None:
        paired = np.flatnonzero(data.paired)
        size = max(1, 2 * len(paired) // 5)
        labels[paired[0] : paired[size - 1] + 1] = "campaign 1"
        labels[paired[-size] : paired[-1] + 1] = "campaign 2"
    elif data.step is None:
        raise InputError("Campaigns are given by dates, and this dataset has no time stamps.")
    for number, (first, last) in enumerate(campaigns or [], 1):
        days = frame.index.tz_localize(None)
        labels[(days >= first) & (days <= last)] = f"campaign {number}"
    return replace(data, frame=frame.assign(campaign=labels), labels=data.labels | {"campaign": "campaign"})


def printed_rows() -> Rows:
    """Table 1, with its calibrations and its last row."""
    rows, outcomes = Banded(), printed_claims("owczarek").printed
    for key, row in printed_table("owczarek", "1").iterrows():
        device, subset = key.split(" ", 1)
        calibration = DASH if np.isnan(row.offset) else linear_text(np.nan_to_num(row.factor, nan=1), row.offset, "y")
        rows.append(
            {
                "Device": device,
                "Subset": subset,
                "W, %": 100 * row.w,
                "Calibration": calibration,
                "W after, %": 100 * row.calibrated,
                "The paper's result": point_result(outcomes[f"1/{key}/passed"] == "yes"),
            }
        )
    return rows


def printed_values() -> pd.DataFrame:
    """W in percent, as measured and calibrated, for each device and subset."""
    table = 100 * printed_table("owczarek", "1")[["w", "calibrated"]]
    return table.set_axis(["before calibration", "after calibration"], axis=1)


def printed_between() -> pd.Series:
    return printed_table("owczarek", "between").u


def describe_campaigns(data: Collocation) -> str:
    parts = []
    for label, rows in data.frame.groupby(data.labels["campaign"]):
        first, last = (f"{day:%Y-%m-%d}" if data.step else f"row {day + 1}" for day in rows.index[[0, -1]])
        parts.append(f"{label} runs from {first} to {last}")
    return f"Here {listing(parts)}. Days outside the campaigns count only among all data and the high values."


def without_outliers(raw: Equivalence) -> Collocation:
    frame = raw.data.frame.copy()
    for candidate in raw.candidates:
        frame.iloc[candidate.rows[~candidate.kept], frame.columns.get_loc(candidate.name)] = np.nan
    return replace(raw.data, frame=frame)


def stacked(data: Collocation) -> tuple[Array, Array, Array, Array]:
    """Reference, reading, temperature and day number, with the devices one after another."""
    devices = len(data.sensors)
    readings = np.concatenate([data.column(name) for name in data.sensors])
    temperatures = np.concatenate([data.own(name, "temperature") for name in data.sensors])
    return np.tile(data.reference, devices), readings, temperatures, np.tile(data.steps, devices)


def with_readings(data: Collocation, readings: Array) -> Collocation:
    """The data with other readings, which are stacked."""
    columns = dict(zip(data.sensors, readings.reshape(len(data.sensors), -1), strict=True))
    return replace(data, frame=data.frame.assign(**columns))


def compare_forms(data: Collocation) -> tuple[pd.DataFrame, Array]:
    """How well each form of correction does, and the readings after the fullest one when it is held out."""
    x, y, temperature, days = stacked(data)
    table = compare_corrections(x, y, temperature, days)
    readings = held_out(table.index[-1], x, y, temperature, days)
    columns = {
        "Error, same days": np.sqrt(table.variance),
        "Error, held out": np.sqrt(table.held_out_variance),
        "R², same days": table.r_squared,
        "R², held out": table.held_out_r_squared,
    }
    return pd.DataFrame(columns).rename_axis("Function"), readings


def largest_term(comparison: Comparison) -> str:
    return f"the {TERMS[comparison.budget.largest]}" if comparison.budget else DASH


def result_rows(result: Equivalence) -> Rows:
    """Table 1 for a dataset, with the verdict on the last W of each row."""
    rows = Banded()
    for candidate in result.candidates:
        for final in candidate.deciding:
            first = candidate.measured[final.subset]
            rows.append(
                {
                    "Device": candidate.name,
                    "Subset": final.subset,
                    "Days": final.n,
                    "W, %": first.w,
                    "Calibration": str(final.calibration or DASH).removeprefix("y_cal = "),
                    "W after, %": final.w if final.calibration else np.nan,
                    "95 % interval": interval(final.low, final.high, 0),
                    "Verdict": final.verdict or "not judged",
                    DOUBTS_HEADING: doubts_cell(final.level) if final.level else final.note,
                }
            )
    return rows


__getattr__ = in_legacy(__name__, "calibrated_pairs calibration_outcome table_1")
