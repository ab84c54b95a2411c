"""One candidate of an equivalence test, and its comparison with the reference on each subset."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from reu_lib.display import attributes, percent
from reu_lib.methods.calibration import Calibration, EquivalenceBudget
from reu_lib.methods.doubts import JudgedFit
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import VERDICTS, Level
from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import Line
from reu_lib.results import advice, answer
from reu_lib.results.answer import Judgement
from reu_lib.results.verdict_table import point_result


def worst_verdict(verdicts: Iterable[str | None]) -> str:
    return max(filter(None, verdicts), key=VERDICTS.index, default="inconclusive")


def calibration_dict(calibration: Calibration | None) -> dict[str, Any] | None:
    return asdict(calibration) | {"equation": str(calibration)} if calibration else None


@dataclass(frozen=True)
class Comparison:
    """One candidate on one subset, as measured or after a calibration. `note` says why there is no `line`."""

    candidate: str
    subset: str
    n: int
    objective: float
    calibration: Calibration | None = None
    line: Line | None = None
    budget: EquivalenceBudget | None = None
    extrapolated: bool = False
    stuck: bool = False  # the candidate does not respond, which fails whatever W comes out
    reference_stuck: bool = False
    note: str = ""
    fit: ReuInterval | None = None
    level: Level | None = None  # W with its interval and the evidence
    judged: JudgedFit | None = None

    @property
    def low(self) -> float:
        return self.level.low if self.level else np.nan

    @property
    def high(self) -> float:
        return self.level.high if self.level else np.nan

    @property
    def observed(self) -> float:
        return self.level.observed if self.level else np.nan

    @property
    def near(self) -> int:
        return self.level.near if self.level else 0

    @property
    def doubts(self) -> list[str]:
        return self.level.doubts if self.level else []

    @property
    def w(self) -> float:
        return float(self.budget.w) if self.budget else np.nan

    @property
    def passed(self) -> bool | None:
        return (self.w <= self.objective and not self.stuck) if self.budget else None

    @property
    def verdict(self) -> str | None:
        if self.stuck:
            return "fail"
        if self.reference_stuck:
            return "inconclusive"
        return self.level.verdict if self.level else None

    @property
    def point_result(self) -> str:
        return "stuck" if self.stuck else point_result(self.passed)

    @property
    def place(self) -> str:
        return {"all": "all data", "high": "the high concentrations"}.get(self.subset, self.subset)

    @property
    def judgement(self) -> Judgement | None:
        return Judgement(self.candidate, self.level, self.judged) if self.level and self.judged else None

    def why(self, with_place: bool = False) -> str:
        if self.stuck:
            text = "The readings are stuck: they do not respond to the air."
        elif self.judgement is None:
            text = "The reference is constant, so nothing could be tested."
        elif self.judgement.is_below_limit:
            text = f"The uncertainty is {answer.below_limit(self.judgement)}. {answer.why(self.judgement).text}"
        else:
            text = answer.why(self.judgement).text
        return text if self.subset == "all" and not with_place else f"For {self.place}, {text[0].lower()}{text[1:]}"

    def next_step(self) -> advice.Step:
        if self.stuck:
            return advice.Step("repair", "Repair the candidate, and repeat the comparison.")
        if self.judgement is None:
            return advice.Step("reference", f"Check the record of the reference for {self.place}.")
        remedy = "Find the cause of the errors, correct it, and repeat the comparison."
        step = advice.next_step(self.judgement, advice.Remedies(remedy, for_noise=remedy))
        if self.subset == "all" or step.days == 0:
            return step
        return replace(step, text=f"For {self.place}: {step.text}")

    def to_dict(self) -> dict[str, Any]:
        return {
            "candidate": self.candidate,
            "subset": self.subset,
            "calibrated": self.calibration is not None,
            "n": self.n,
            **attributes(self.line, "slope", "intercept", "slope_se", "intercept_se"),
            **attributes(self, "w", "passed", "low", "high", "verdict", "extrapolated", "note"),
            **attributes(self.line, "slope_significant", "intercept_significant"),
            **attributes(self.budget, "k", "terms"),
            "calibration": calibration_dict(self.calibration),
        }


@dataclass(frozen=True)
class Outlier:
    position: int  # among the candidate's pairs
    reference: float
    candidate: float
    removed: bool


@dataclass(frozen=True, repr=False)
class Candidate:
    name: str
    x: Array
    y: Array
    kept: Array  # False for outliers that were removed
    subsets: dict[str, Array]  # which pairs each subset holds
    outliers: list[Outlier]
    comparisons: list[Comparison]
    deciding: list[Comparison]  # one per subset: those that the result rests on
    calibration: Calibration | None  # from all data
    rows: Array = field(default_factory=lambda: np.empty(0, dtype=int))  # each pair's row in the table
    crossed: frozenset[str] = frozenset()  # the subsets that are one campaign at one site
    is_complete: bool = True  # False in a verification in which no site could be judged

    def __repr__(self) -> str:
        return f"<{self.name}: {self.verdict}>"

    @property
    def verdict(self) -> str:
        verdicts = [comparison.verdict for comparison in self.deciding]
        return worst_verdict([*verdicts, None if self.is_complete else "inconclusive"])

    @property
    def passed(self) -> bool:
        none_exceeds = all(comparison.passed is not False for comparison in self.deciding)
        return bool(self.whole.passed) and none_exceeds and self.is_complete

    @property
    def whole(self) -> Comparison:
        """The deciding comparison on all data."""
        return self.deciding[0]

    @property
    def measured(self) -> dict[str, Comparison]:
        """Each subset's comparison before any calibration."""
        return {comparison.subset: comparison for comparison in self.comparisons if comparison.calibration is None}

    @property
    def needs_calibration(self) -> bool:
        return any(comparison.calibration for comparison in self.deciding)

    @property
    def worst(self) -> Comparison:
        return max(self.deciding, key=lambda comparison: comparison.w if comparison.budget else -1)

    @property
    def weakest(self) -> Comparison:
        """The comparison that gives the verdict: one that is above the objective if any, and all data first."""
        giving = [comparison for comparison in self.deciding if comparison.verdict == self.verdict]
        giving = [comparison for comparison in giving if comparison.passed is False] or giving
        if not giving or giving[0].subset == "all":
            return self.whole
        return max(giving, key=lambda comparison: (comparison.stuck, np.nan_to_num(comparison.w)))

    def changed(self, change: Callable[[Comparison], Comparison]) -> "Candidate":
        """With a change made to each comparison."""
        new = {id(comparison): change(comparison) for comparison in self.comparisons}
        return replace(self, comparisons=list(new.values()), deciding=[new[id(c)] for c in self.deciding])

    def why(self) -> str:
        """Why the candidate has its verdict."""
        whole, text = self.whole, self.weakest.why()
        if whole.calibration:
            before = percent(self.comparisons[0].w, whole.objective)
            text += f" The calibration is {whole.calibration.formula()}; without it, W is {before}."
        return text

    def explain(self) -> str:
        return f"{self.name}: {self.why()}"
