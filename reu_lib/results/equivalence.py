"""The result of `check_equivalence`."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from reu_lib.common.data_log import Note
from reu_lib.common.rules import Limit, Procedure
from reu_lib.display import DASH, Banded, Rows, fixed, interval, listing, plural, short, with_error
from reu_lib.errors import require_choice
from reu_lib.methods import doubts
from reu_lib.methods.calibration import TERMS, Calibration, EquivalenceBudget
from reu_lib.methods.doubts import JudgedFit
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import VERDICTS, Level
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.results import explanation
from reu_lib.results.base import Result
from reu_lib.results.verdict_table import (
    TABLE_KEY,
    compact_cells,
    evidence_dict,
    key_to_doubts,
    point_result,
    summary_cells,
)

MOST_SUBSETS_NAMED = 3  # with a sentence of their own for one kind of doubt


def _worst_verdict(verdicts: Iterable[str | None]) -> str:
    return max(filter(None, verdicts), key=VERDICTS.index, default="inconclusive")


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
    extrapolated: bool = False
    stuck: bool = False  # the candidate does not respond, which fails whatever W comes out
    reference_stuck: bool = False
    note: str = ""
    fit: ReuInterval | None = None
    level: Level | None = None  # W with its interval and the evidence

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
    crossed: frozenset[str] = frozenset()  # the subsets that are one campaign at one site
    is_complete: bool = True  # False in a verification in which no site could be judged

    def __repr__(self) -> str:
        return f"<{self.name}: {self.verdict}>"

    @property
    def verdict(self) -> str:
        verdicts = [comparison.verdict for comparison in self.deciding]
        return _worst_verdict([*verdicts, None if self.is_complete else "inconclusive"])

    @property
    def passed(self) -> bool:
        none_exceeds = all(comparison.passed is not False for comparison in self.deciding)
        return bool(self.deciding[0].passed) and none_exceeds and self.is_complete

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
        """Why the candidate has its verdict and, where W is too high, the term that causes it."""
        first, worst = self.deciding[0], self.worst
        state = "as measured"
        if first.calibration:
            state = f"calibrated as {first.calibration.formula()} (before that, W was {fixed(self.comparisons[0].w)} %)"
        text = (
            f"{self.name}, on all data {state}: {explanation.explain(first.level, 'W') if first.level else first.note}"
        )
        subsets = self.deciding[1:]
        if stuck := [c.place for c in subsets if c.stuck]:
            text += f" It is stuck on {listing(stuck, 4)}."
        ranked = sorted((c for c in subsets if not c.stuck), key=lambda c: -np.nan_to_num(c.w))
        for verdict in ("fail", "inconclusive"):
            if places := [c.place for c in ranked if c.verdict == verdict]:
                text += f" The verdict is {verdict} on {listing(places, 4)}."
        if worst is not first:
            text += f" The highest W is {fixed(worst.w)} %, on {worst.place}."
        if worst.budget and worst.w > worst.objective:
            letter = worst.budget.largest
            text += f" Its largest part is the {TERMS[letter].removeprefix('the ')} (term {letter})."
        return text


@dataclass(frozen=True)
class BetweenSamplers:
    role: str
    subset: str
    n: int
    u_bs: float
    limit: float
    passed: bool | None


@dataclass(frozen=True)
class DataDemand:
    """One demand on the data set."""

    name: str
    found: float
    needed: float

    @property
    def met(self) -> bool:
        return self.found >= self.needed


@dataclass(frozen=True)
class LegalBasis:
    """The directive that a test is under, the others, and how to make the test again under one of those."""

    law: Limit
    is_own: bool  # the user set the limit value or the objective
    others: list[Limit] = field(default_factory=list)
    under: Callable[[Limit], list[Candidate]] | None = None


@dataclass(frozen=True, repr=False)
class Equivalence(Result):
    procedure: Procedure
    u_ref: ReferenceUncertainty
    candidates: list[Candidate]
    between_samplers: list[BetweenSamplers]
    suitability: list[DataDemand]
    legal_basis: LegalBasis

    @cached_property
    def directives(self) -> list[tuple[Limit, Candidate]]:
        """Each candidate under each other directive. The test is made again when this is first asked for."""
        under = self.legal_basis.under
        return [(law, candidate) for law in self.legal_basis.others if under for candidate in under(law)]

    def _directive_dicts(self) -> list[dict[str, Any]]:
        entries = []
        for law, one in self.directives:
            verdict = _worst_verdict([one.verdict, *self._other_verdicts()])
            passed = one.passed and self.samplers_agree and not self.not_judged
            terms = {"directive": law.directive, "basis": law.basis, "limit": law.value}
            figures = {"objective": law.objectives["fixed"], "w": one.deciding[0].w, "highest_w": one.worst.w}
            outcome = {"calibrated": one.needs_calibration, "passed": passed, "verdict": verdict}
            entries.append({"candidate": one.name} | terms | figures | outcome)
        return entries

    def directive_rows(self) -> Banded:
        rows = Banded()
        for (law, _), row in zip(self.directives, self._directive_dicts(), strict=True):
            heading = f"{law.title}, {law.basis}: {row['objective']:.3g} % at {law.value:g} {self.unit}"
            figures = {"W of all data, %": fixed(row["w"]), "Highest W, %": fixed(row["highest_w"])}
            state = {"Calibrated": "yes" if row["calibrated"] else "no", "Verdict": row["verdict"]}
            rows.append({"Directive": heading, "Candidate": row["candidate"]} | figures | state)
        return rows

    def legal_note(self) -> str:
        """Which directive the verdict is under."""
        return self.legal_basis.law.legal_note(self.legal_basis.is_own)

    @property
    def comparisons(self) -> list[Comparison]:
        """Those of one campaign at one site come last."""
        every = [comparison for candidate in self.candidates for comparison in candidate.comparisons]
        return sorted(every, key=lambda comparison: comparison.subset in self[comparison.candidate].crossed)

    @property
    def deciding(self) -> list[Comparison]:
        return [comparison for candidate in self.candidates for comparison in candidate.deciding]

    @property
    def samplers_agree(self) -> bool:
        return all(check.passed is not False for check in self.between_samplers)

    @property
    def passed(self) -> bool:
        """The procedure's own result, from the point estimates."""
        return self.samplers_agree and not self.not_judged and all(candidate.passed for candidate in self.candidates)

    @property
    def verdict(self) -> str:
        """The worst verdict of any comparison that decides, from its interval and its evidence."""
        return _worst_verdict([*(candidate.verdict for candidate in self.candidates), *self._other_verdicts()])

    def _other_verdicts(self) -> list[str]:
        verdicts = ["fail" if one.stuck else "inconclusive" for one in self.not_judged]
        # Reference samplers that disagree spoil the test, but that is not the candidate's fault.
        return verdicts + ["fail" if role == "candidate" else "inconclusive" for role in self._disagreeing]

    @property
    def _disagreeing(self) -> list[str]:
        return sorted({check.role for check in self.between_samplers if check.passed is False})

    @property
    def suitable(self) -> bool:
        return all(criterion.met for criterion in self.suitability)

    def __getitem__(self, name: str) -> Candidate:
        self._require_judged(name)
        require_choice("candidate", name, self.data.sensors)
        return self.candidates[self.data.sensors.index(name)]

    def when(self, candidate: Candidate, outlier: Outlier) -> str:
        return self.data.when(candidate.rows[outlier.position])

    def _judged_fit(self, comparison: Comparison) -> JudgedFit | None:
        if comparison.fit is None:
            return None
        candidate = self[comparison.candidate]
        rows = candidate.rows[candidate.subsets[comparison.subset]]
        return JudgedFit(comparison.fit, rows, self.data.when, self.unit, "W")

    def doubt_notes(self) -> list[Note]:
        """Of the deciding comparisons."""
        found = []
        for candidate in self.candidates:
            whole, *subsets = candidate.deciding
            by_code: dict[str, list[tuple[Comparison, str]]] = {}
            for c in [whole, *sorted(subsets, key=lambda c: -np.nan_to_num(c.w))]:
                for code, sentence in self._sentences(c).items():
                    by_code.setdefault(code, []).append((c, sentence))
            for entries in by_code.values():
                named, others = entries[:MOST_SUBSETS_NAMED], entries[MOST_SUBSETS_NAMED:]
                texts = [f"on {c.place}, {sentence}" for c, sentence in named]
                if others:
                    texts[-1] += f" The same doubt applies to {listing([c.place for c, _ in others], 4)}."
                found += [Note(text, about=candidate.name) for text in texts]
        return found

    def _sentences(self, c: Comparison) -> dict[str, str]:
        if c.stuck:
            return {"stuck": "the candidate does not respond to the air at all. Repair it and repeat that comparison."}
        if c.reference_stuck:
            return {"reference": "the reference is constant, so nothing could be tested there. Check its record."}
        judged = self._judged_fit(c)
        if c.level is None or judged is None:
            return {}
        found = doubts.sentences(c.level, judged)
        if c.subset == "all":
            if uneven := explanation.uneven_scatter(judged.fit, c.level.level):
                found["scatter"] = uneven.sentence(c.level, judged)
            if warning := explanation.interval_warning(judged.fit):
                found["interval"] = warning
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `reu equivalence --json` prints; docs/output-formats.md describes it."""
        candidates = [
            {
                "name": candidate.name,
                "passed": candidate.passed,
                "verdict": candidate.verdict,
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
        deciding = {id(comparison) for comparison in self.deciding}
        content = {
            "passed": self.passed,
            "verdict": self.verdict,
            "comparisons": [
                c.to_dict() | {"deciding": id(c) in deciding} | evidence_dict(c.level, self._judged_fit(c))
                for c in self.comparisons
            ],
            "candidates": candidates,
            "between_samplers": [asdict(check) for check in self.between_samplers],
            "suitable": self.suitable,
            "suitability": [asdict(criterion) | {"met": criterion.met} for criterion in self.suitability],
            "procedure": self.procedure.name,
            "basis": self.procedure.basis,
            "directive": self.legal_basis.law.directive,
            "directives": self._directive_dicts(),
            "limit": self.procedure.limit,
            "objective": self.procedure.objective,
        }
        return self._as_json(content, self.u_ref)

    def finding(self) -> str:
        """The verdict in a short sentence."""
        calibrated = any(candidate.needs_calibration for candidate in self.candidates)
        names = listing([*self.data.sensors, *(one.name for one in self.not_judged)])
        text = f"The verdict on the {self.data.pollutant.label} equivalence of {names} is {self.verdict}"
        if calibrated:
            text += ", after calibration"
        if self.verdict == "pass" and not self.suitable:
            text += ", on data that fall short of a formal demonstration"
        return f"{text}.{self._reservations()}"

    def certainty(self) -> str:
        """The procedure's own result, and the verdicts of the comparisons."""
        judged = [c for c in self.deciding if c.verdict]
        worst = max(self.deciding, key=lambda c: np.nan_to_num(c.w))
        outcome = point_result(worst.w <= self.procedure.objective)
        beyond = " (extrapolated)" if worst.extrapolated else ""
        text = (
            f"The highest expanded uncertainty W, {fixed(worst.w)} %{beyond}, {outcome} the procedure's"
            f" {self.procedure.objective:g} %."
        )
        if len(judged) > 1:
            counts = {kind: sum(c.verdict == kind for c in judged) for kind in VERDICTS}
            tally = listing(f"{kind} for {count}" for kind, count in counts.items() if count)
            text += f" Of {plural(len(judged), 'comparison')}, the verdict is {tally}; the worst decides."
        return " ".join([text, *self._disagreement()])

    def _disagreement(self) -> list[str]:
        effects = {"candidate": "fails the test", "reference": "bars a pass"}
        return [
            f"The {role} instruments differ from each other by more than is allowed, which {effects[role]}."
            for role in self._disagreeing
        ]

    def reasons(self, most: int = 4) -> list[str]:
        explained = [candidate.explain() for candidate in self.candidates[:most]]
        return [self.certainty(), *explained, self.suitability_text()]

    def suitability_text(self) -> str:
        gaps = [f"{c.name}: {short(c.found)}, needs {c.needed:g}" for c in self.suitability if not c.met]
        return (
            f"The data set falls short of a formal demonstration ({'; '.join(gaps)})."
            if gaps
            else "The data set meets the demands checked here."
        )

    def settings(self) -> str:
        rule = self.procedure
        k, tolerances = "Student's t" if rule.student else "2", ""
        if rule.slope_tolerance or rule.intercept_tolerance:
            slope, intercept = rule.slope_tolerance, rule.intercept_tolerance
            tolerances = f" A slope within {slope:g} of 1, or an intercept within ±{intercept:g}, is not corrected."
        return (
            f"This follows {rule.source} (basis: {rule.basis}). W is taken at {rule.limit:g} {self.unit} with a"
            f" coverage factor of {k}; the high data start at {rule.high:g} {self.unit}. Reference uncertainty:"
            f" {self.u_ref.describe(self.unit)} ({self.u_ref.source}).{tolerances}"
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
                "W, %": fixed(c.w) + ("*" if c.extrapolated else ""),
                "95 % interval": interval(c.low, c.high),
                "Point result": c.point_result,
                "Verdict": c.verdict or c.note,
            }
            for c in (self.comparisons if comparisons is None else comparisons)
        ]

    def verdict_rows(self) -> Banded:
        """The deciding comparisons, each with its verdict and all that it rests on."""
        rows = Banded()
        for c in self.deciding:
            state = f"calibrated as {c.calibration.formula()}" if c.calibration else "as measured"
            cells = compact_cells(c.level, noun="W")
            cells["Verdict"] = c.verdict or "not judged"
            cells["Point result"] = c.point_result
            cells["Doubts"] = cells["Doubts"] or c.note
            rows.append({"Candidate": f"{c.candidate}, {state}", "Subset": c.subset, "Pairs": c.n} | cells)
        return rows

    def summary_rows(self) -> Rows:
        """A row for each candidate, with its own verdict, for a network's summary."""
        rows = []
        for candidate in self.candidates:
            whole = candidate.deciding[0]
            row = {"Candidate": candidate.name, "Verdict": candidate.verdict}
            row["Point result"] = point_result(candidate.passed)
            settings = {
                "Calibration": str(whole.calibration or "none"),
                "Suitable data": "yes" if self.suitable else "no",
                "Procedure": self.procedure.name,
            }
            judged = self._judged_fit(whole)
            if judged and whole.level:
                row |= summary_cells(judged, whole.level, "W on all data", settings)
            rows.append(row)
        rows += [{"Candidate": one.name, "Verdict": "not judged"} for one in self.not_judged]
        notes = " ".join([*self._disagreement(), *self.warnings])
        return [row | {"Notes": notes} for row in rows]

    def key(self) -> str:
        """How to read `verdict_rows`."""
        scope = "Only on all data does it count toward the verdict: there it can bar a pass, or fail the test."
        return f"{TABLE_KEY} {scope} {self.doubt_key()}".strip()

    def doubt_key(self) -> str:
        return key_to_doubts([c.level for c in self.deciding])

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

    def line_rows(self, comparisons: list[Comparison] | None = None) -> Rows:
        """By default of every comparison, whether it decides or not."""
        wanted = ("Candidate", "Subset", "Calibrated", "Slope", "Intercept", "W, %")
        return [{key: row[key] for key in wanted if key in row} for row in self.comparison_rows(comparisons)]

    def parts(self) -> list[str | Rows]:
        found = [outlier for candidate in self.candidates for outlier in candidate.outliers]
        screened = f"Outliers: {len(found)} found, {sum(outlier.removed for outlier in found)} removed."
        tables = [self.verdict_rows(), self.between_rows(), self.line_rows(), self.directive_rows()]
        why = "\n".join([*self.reasons(), self.legal_note()])
        return [self.finding(), why, *tables, f"{self.key()} {screened} {self.settings()}"]
