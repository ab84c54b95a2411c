"""The result of `check_equivalence`."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from reu_lib.display import DASH, Rows, fixed, interval, listing, plural, short, with_error
from reu_lib.errors import require_choice
from reu_lib.inputs.rules import Procedure
from reu_lib.methods.calibration import TERMS, Calibration, EquivalenceBudget
from reu_lib.methods.intervals import verdict
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.results.base import EXTRAPOLATED, Result


def _calibration_dict(calibration: Calibration | None) -> dict[str, Any] | None:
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
    low: float = np.nan
    high: float = np.nan
    extrapolated: bool = False
    note: str = ""

    @property
    def w(self) -> float:
        return float(self.budget.w) if self.budget else np.nan

    @property
    def passed(self) -> bool | None:
        return self.w <= self.objective if self.budget else None

    @property
    def verdict(self) -> str | None:
        return verdict(self.low, self.high, self.objective, extrapolated=self.extrapolated) if self.budget else None

    @property
    def place(self) -> str:
        return {"all": "all data", "high": "the high data"}.get(self.subset, self.subset)

    def to_dict(self) -> dict[str, Any]:
        line = {key: getattr(self.line, key, None) for key in ("slope", "intercept", "slope_se", "intercept_se")}
        tests = {key: getattr(self.line, key, None) for key in ("slope_significant", "intercept_significant")}
        own = {key: getattr(self, key) for key in ("w", "passed", "low", "high", "verdict", "extrapolated", "note")}
        head = {
            "candidate": self.candidate,
            "subset": self.subset,
            "calibrated": self.calibration is not None,
            "n": self.n,
        }
        budget = {"k": self.budget and self.budget.k, "terms": self.budget and self.budget.terms}
        return head | line | own | tests | budget | {"calibration": _calibration_dict(self.calibration)}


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

    def __repr__(self) -> str:
        return f"<{self.name}: {'passed' if self.passed else 'not passed'}>"

    @property
    def passed(self) -> bool:
        return bool(self.deciding[0].passed) and all(comparison.passed is not False for comparison in self.deciding)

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

    def explain(self) -> str:
        """The outcome and, for a failure, the term that caused it."""
        first, worst = self.deciding[0], self.worst
        state = (
            "as measured"
            if not self.needs_calibration
            else (
                f"after the calibration {first.calibration}"
                if first.calibration
                else "with its failing subsets calibrated"
            )
        )
        text = (
            f"{self.name} {'meets' if self.passed else 'does not meet'} the {first.objective:g} % objective {state}: W"
            f" is {fixed(first.w)} % on all data (95 % interval {interval(first.low, first.high)})"
        )
        text += f", against {fixed(self.comparisons[0].w)} % before calibration." if first.calibration else "."
        failed = [comparison.place for comparison in self.deciding if comparison.passed is False]
        if failed and worst.budget:
            letter = worst.budget.largest
            return (
                f"{text} It fails on {listing(failed, 5)}. The highest W is {fixed(worst.w)} %, on {worst.place}, and"
                f" its cause is term {letter}, the {TERMS[letter].removeprefix('the ')}."
            )
        return text if worst is first else f"{text} The highest W is {fixed(worst.w)} %, on {worst.place}."


@dataclass(frozen=True)
class BetweenSamplers:
    role: str
    subset: str
    n: int
    u_bs: float
    limit: float
    passed: bool | None


@dataclass(frozen=True)
class Criterion:
    """One demand on the data set."""

    name: str
    found: float
    needed: float

    @property
    def met(self) -> bool:
        return self.found >= self.needed


@dataclass(frozen=True, repr=False)
class Equivalence(Result):
    procedure: Procedure
    u_ref: ReferenceUncertainty
    candidates: list[Candidate]
    between_samplers: list[BetweenSamplers]
    suitability: list[Criterion]

    @property
    def comparisons(self) -> list[Comparison]:
        return [comparison for candidate in self.candidates for comparison in candidate.comparisons]

    @property
    def samplers_agree(self) -> bool:
        return all(check.passed is not False for check in self.between_samplers)

    @property
    def passed(self) -> bool:
        """The procedure's own result, from the point estimates."""
        return self.samplers_agree and all(candidate.passed for candidate in self.candidates)

    @property
    def verdict(self) -> str:
        """The same, from the 95 % intervals."""
        verdicts = {comparison.verdict for candidate in self.candidates for comparison in candidate.deciding} - {None}
        return (
            "fail"
            if "fail" in verdicts or not self.samplers_agree
            else "pass"
            if verdicts == {"pass"}
            else "inconclusive"
        )

    @property
    def suitable(self) -> bool:
        return all(criterion.met for criterion in self.suitability)

    def __getitem__(self, name: str) -> Candidate:
        require_choice("candidate", name, self.data.sensors)
        return self.candidates[self.data.sensors.index(name)]

    def when(self, candidate: Candidate, outlier: Outlier) -> str:
        label = self.data.frame.index[candidate.rows[outlier.position]]
        day = f"{label:%Y-%m-%d %H:%M}".removesuffix(" 00:00") if self.data.step else f"data row {label + 1}"
        site = self.data.labels.get("site")
        return f"{day}, {self.data.frame[site].iloc[candidate.rows[outlier.position]]}" if site else day

    def to_dict(self) -> dict[str, Any]:
        """What `reu equivalence --json` prints; docs/output-formats.md describes it."""
        candidates = [
            {
                "name": candidate.name,
                "passed": candidate.passed,
                "needs_calibration": candidate.needs_calibration,
                "calibration": _calibration_dict(candidate.calibration),
                "outliers": [
                    {
                        "when": self.when(candidate, o),
                        "reference": o.reference,
                        "candidate": o.candidate,
                        "removed": o.removed,
                    }
                    for o in candidate.outliers
                ],
            }
            for candidate in self.candidates
        ]
        content = {
            "passed": self.passed,
            "verdict": self.verdict,
            "comparisons": [
                c.to_dict() | {"deciding": any(c is d for d in one.deciding)}
                for one in self.candidates
                for c in one.comparisons
            ],
            "candidates": candidates,
            "between_samplers": [asdict(check) for check in self.between_samplers],
            "suitable": self.suitable,
            "suitability": [asdict(criterion) | {"met": criterion.met} for criterion in self.suitability],
            "procedure": self.procedure.name,
            "limit": self.procedure.limit,
            "objective": self.procedure.objective,
        }
        return self._as_json(content, self.u_ref)

    def finding(self) -> str:
        """The result in one sentence."""
        calibrated = any(candidate.needs_calibration for candidate in self.candidates)
        worst = max((candidate.worst for candidate in self.candidates), key=lambda comparison: comparison.w)
        outcome = "is passed" + " after calibration" * calibrated if self.passed else "is not passed"
        apart = "" if self.samplers_agree else ", and the between-sampler uncertainty is over its limit"
        return (
            f"The {self.data.pollutant.label} equivalence test of {listing(self.data.sensors)} {outcome}: the highest W"
            f" is {fixed(worst.w)} %{' (extrapolated)' * worst.extrapolated} against an objective of"
            f" {self.procedure.objective:g}"
            f" %{apart}{'' if self.suitable else '; the data set does not meet all demands of the procedure'}."
        )

    def certainty(self) -> str:
        deciding = [c for candidate in self.candidates for c in candidate.deciding if c.verdict]
        counts = [f"{sum(c.verdict == kind for c in deciding)} {kind}" for kind in ("pass", "inconclusive", "fail")]
        return (
            f"Judged by 95 % intervals, the verdict is {self.verdict} ({plural(len(deciding), 'comparison')}:"
            f" {', '.join(counts)})."
        )

    def suitability_text(self) -> str:
        gaps = [f"{c.name}: {short(c.found)}, needs {c.needed:g}" for c in self.suitability if not c.met]
        return (
            f"The data set falls short of a formal demonstration ({'; '.join(gaps)})."
            if gaps
            else "The data set meets the demands checked here."
        )

    def settings(self) -> str:
        rule = self.procedure
        k = "Student's t" if rule.student else "2"
        return (
            f"Procedure {rule.name}: {rule.source}. W is taken at {rule.limit:g} {self.unit} with k = {k}; the high"
            f" data start at {rule.high:g} {self.unit}. Reference uncertainty: {self.u_ref.describe(self.unit)}"
            f" ({self.u_ref.source})."
        )

    def comparison_rows(self, comparisons: list[Comparison] | None = None) -> Rows:
        return [
            self._key_cells(c)
            | {
                "Pairs": c.n,
                "Slope": with_error(c.line.slope, c.line.slope_se, 3) if c.line else DASH,
                "Intercept": (
                    DASH
                    if not c.line
                    else (
                        with_error(c.line.intercept, c.line.intercept_se, 2)
                        if c.line.intercept_se
                        else fixed(c.line.intercept, 0)
                    )
                ),
                "W, %": fixed(c.w) + "*" * c.extrapolated,
                "95 % interval": interval(c.low, c.high),
                "Point result": {True: "meets", False: "exceeds", None: DASH}[c.passed],
                "Verdict": c.verdict or c.note,
            }
            for c in (self.comparisons if comparisons is None else comparisons)
        ]

    def budget_rows(self, comparisons: list[Comparison] | None = None) -> Rows:
        return [
            self._key_cells(c)
            | {letter: fixed(term, 2) for letter, term in c.budget.terms.items()}
            | {"k": fixed(c.budget.k, 2), "W, %": fixed(c.w), "Largest": c.budget.largest}
            for c in (self.comparisons if comparisons is None else comparisons)
            if c.budget
        ]

    def _key_cells(self, c: Comparison) -> dict[str, Any]:
        named = {"Candidate": c.candidate} if len(self.candidates) > 1 else {}
        return named | {"Subset": c.subset, "Calibrated": "yes" if c.calibration else "no"}

    def between_rows(self) -> Rows:
        outcome = {True: "meets", False: "exceeds", None: "too few days"}
        return [
            {
                "Instruments": check.role,
                "Subset": check.subset,
                "Days": check.n,
                f"u_bs, {self.unit}": fixed(check.u_bs, 2),
                "Limit": fixed(check.limit),
                "Result": outcome[check.passed],
            }
            for check in self.between_samplers
        ]

    def outlier_rows(self) -> Rows:
        return [
            {
                "Candidate": one.name,
                "When": self.when(one, o),
                f"Reference, {self.unit}": fixed(o.reference),
                f"Candidate, {self.unit}": fixed(o.candidate),
                "Removed": "yes" if o.removed else "no",
            }
            for one in self.candidates
            for o in one.outliers
        ]

    def parts(self) -> list[str | Rows]:
        parts: list[str | Rows] = [f"{self.finding()} {self.certainty()}", self.comparison_rows()]
        parts += [EXTRAPOLATED] if any(comparison.extrapolated for comparison in self.comparisons) else []
        parts += [self.between_rows()] if self.between_samplers else []
        found = [outlier for candidate in self.candidates for outlier in candidate.outliers]
        screened = f"Outliers: {len(found)} found, {sum(outlier.removed for outlier in found)} removed."
        return [
            *parts,
            *(candidate.explain() for candidate in self.candidates),
            f"{self.suitability_text()} {screened}",
            self.settings(),
        ]
