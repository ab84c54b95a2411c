"""The one table of verdicts. The terminal, the reports, a network's summary and the JSON all take their cells here."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reu_lib.display import DASH, fixed, interval
from reu_lib.methods.doubts import DOUBTS, JudgedFit, shown
from reu_lib.methods.level import Level

TABLE_KEY = (
    "In brackets, 95 % intervals. Near pairs lie within 20 % of the level; observed is twice their root mean square"
    " error, net of the reference's, over the level."
)


def point_result(meets: bool | None) -> str:
    """The standard's own result has its own words, so that it is never taken for the verdict."""
    return {True: "meets", False: "exceeds", None: DASH}[meets]


def marked(level: Level) -> str:
    """An REU with the marks that `footnotes` explains."""
    return fixed(level.reu) + ("*" if level.extrapolated else "") + (" †" if level.clamped else "")


def with_interval(value: str, low: float, high: float) -> str:
    """`80.2 (61 to 120)`, with a decimal in the bounds if they are small."""
    if np.isnan(low):
        return value
    return f"{value} ({interval(low, high, 1 if high < 30 else 0)})"


def compact_cells(level: Level | None, note: str = "", noun: str = "REU") -> dict[str, str]:
    """A verdict with all that it rests on, and each interval beside its value. `note` says why there is no level."""
    if level is None:
        cells = [note, DASH, DASH, DASH, DASH, ""]
    else:
        formula = with_interval(fixed(level.reu), level.low, level.high)
        observed = with_interval(fixed(level.observed), level.observed_low, level.observed_high)
        doubts = ", ".join(shown(level))
        cells = [level.verdict, formula, point_result(level.meets_objective), observed, str(level.near), doubts]
    return dict(zip(("Verdict", f"{noun}, %", "Point result", "Observed, %", "Near", "Doubts"), cells, strict=True))


def wide_cells(level: Level | None, note: str = "") -> dict[str, str]:
    """A verdict with the interval in a column of its own."""
    if level is None:
        cells = [note, DASH, DASH, DASH, DASH]
    else:
        bounds = interval(level.low, level.high)
        cells = [level.verdict, marked(level), bounds, point_result(level.meets_objective), fixed(level.observed)]
    return dict(zip(("Verdict", "REU, %", "95 % interval", "Point result", "Observed, %"), cells, strict=True))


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
        "Near": level.near,
        "Doubts": ", ".join(shown(level)),
    }


def key_to_doubts(levels: Sequence[Level | None]) -> str:
    """What the codes in a table mean."""
    used = {doubt for level in levels if level for doubt in shown(level)}
    meanings = [f"{code}, {doubt.meaning}" for code, doubt in DOUBTS.items() if code in used]
    return f"Doubts: {'; '.join(meanings)}." if meanings else ""


def level_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, Any]:
    """A level in the JSON."""
    figures = ("level", "reu", "low", "high", "rr", "rb")
    outcome = ("extrapolated", "clamped", "objective", "meets_objective", "verdict")
    return {key: getattr(level, key, None) for key in (*figures, *outcome)} | evidence_dict(level, judged)


def highest_checked_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, Any]:
    highest = level.highest_checked if level else None
    return {"highest_checked": level_dict(highest, judged) if highest else None}


def evidence_dict(level: Level | None, judged: JudgedFit | None) -> dict[str, object]:
    """The JSON keys that a level and a comparison share."""
    if level is None or judged is None:
        return dict.fromkeys(["observed", "observed_low", "observed_high", "influence"]) | {"near": 0, "doubts": []}
    influence = None
    if level.influence is not None:
        influence = {"without": level.influence.reu, "when": judged.times(level.influence.positions)}
    keys = ("observed", "observed_low", "observed_high", "near", "doubts")
    return {key: getattr(level, key) for key in keys} | {"influence": influence}
