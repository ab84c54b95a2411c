"""The one table of verdicts. The terminal, the reports, a network's summary and the JSON all take their cells here."""

from typing import Any

import numpy as np

from reu_lib.display import DASH, attributes, coded, fixed, interval
from reu_lib.methods.doubts import DOUBTS, JudgedFit, shown
from reu_lib.methods.level import Level
from reu_lib.methods.verdict import within_from

TABLE_KEY = (
    "The brackets hold 95 % intervals. The observed value needs no fitted line. It is twice the root mean square"
    " error of the pairs within 20 % of the level, minus the reference's part, in percent of the level."
)
POINT_RESULT = coded("Point result", "Formula alone")
DOUBTS_HEADING = coded("Doubts", "Remarks")


def point_result(meets: bool | None) -> str:
    """The standard's own result has its own words, so that it is never taken for the verdict."""
    return {True: coded("meets", "within"), False: coded("exceeds", "above"), None: DASH}[meets]


def doubts_cell(level: Level) -> str:
    codes = shown(level)
    labels = [DOUBTS[code].label for code in codes if not (code == "thin" and level.extrapolated)]
    return coded(", ".join(codes), "; ".join(labels))


def marked(level: Level) -> str:
    """An REU with the marks that `footnotes` explains."""
    return fixed(level.reu) + ("*" if level.extrapolated else "") + (" †" if level.clamped else "")


def with_interval(value: str, low: float, high: float, objective: float = np.nan) -> str:
    """`80.2 (61 to 120)`, with a decimal in the bounds if they are small, or if one would look like the objective."""
    if np.isnan(low):
        return value
    needs_decimal = high < 30 or abs(low - objective) <= 0.5 or abs(high - objective) <= 0.5
    return f"{value} ({interval(low, high, int(needs_decimal))})"


def compact_cells(level: Level | None, note: str = "", noun: str = "REU") -> dict[str, str]:
    """A verdict with all that it rests on, and each interval beside its value. `note` says why there is no level."""
    if level is None:
        cells = [note, DASH, DASH, DASH, DASH, ""]
    else:
        formula = with_interval(fixed(level.reu), level.low, level.high, level.objective)
        observed = with_interval(fixed(level.observed), level.observed_low, level.observed_high, level.objective)
        doubts = doubts_cell(level)
        cells = [level.verdict, formula, point_result(level.meets_objective), observed, str(level.near), doubts]
    return dict(
        zip(
            ("Verdict", f"{noun}, %", POINT_RESULT, "Observed, %", coded("Near", "Pairs near"), DOUBTS_HEADING),
            cells,
            strict=True,
        )
    )


def wide_cells(level: Level | None, note: str = "") -> dict[str, str]:
    """A verdict with the interval in a column of its own."""
    if level is None:
        cells = [note, DASH, DASH, DASH, DASH]
    else:
        bounds = interval(level.low, level.high)
        cells = [level.verdict, marked(level), bounds, point_result(level.meets_objective), fixed(level.observed)]
    return dict(zip(("Verdict", "REU, %", "95 % interval", POINT_RESULT, "Observed, %"), cells, strict=True))


def summary_cells(judged: JudgedFit, level: Level, noun: str, settings: dict[str, str]) -> dict[str, Any]:
    """For a network's summary: the line and the result, then the `settings`, then the evidence."""
    line = judged.fit.model.line
    return {
        "Pairs": len(judged.rows),
        "Slope": fixed(line.slope, 3),
        "Intercept": fixed(line.intercept, 2),
        f"{noun}, %": fixed(level.reu, 2),
        "Lower, %": fixed(level.low),
        "Upper, %": fixed(level.high),
        **settings,
        "Observed, %": fixed(level.observed),
        coded("Near", "Pairs near"): level.near,
        DOUBTS_HEADING: doubts_cell(level),
    }


def level_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, Any]:
    """A level in the JSON."""
    figures = ("level", "reu", "low", "high", "rr", "rb")
    outcome = ("extrapolated", "clamped", "objective", "meets_objective", "verdict")
    return attributes(level, *figures, *outcome) | evidence_dict(level, judged)


def highest_checked_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, Any]:
    highest = level.highest_checked if level else None
    if highest is None or judged is None:
        return {"highest_checked": None}
    start = within_from(judged.fit, highest) if highest.verdict == "pass" else None
    return {"highest_checked": level_dict(highest, judged) | {"within_from": start}}


def evidence_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, object]:
    """The JSON keys that a level and a comparison share."""
    if level is None or judged is None:
        return dict.fromkeys(["observed", "observed_low", "observed_high", "influence"]) | {"near": 0, "doubts": []}
    influence = None
    if level.influence is not None:
        influence = {"without": level.influence.reu, "when": judged.times(level.influence.positions)}
    return attributes(level, "observed", "observed_low", "observed_high", "near", "doubts") | {"influence": influence}
