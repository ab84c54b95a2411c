"""The result of `check_equivalence`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from reu_lib.common.constants import DAY
from reu_lib.common.data_log import Note
from reu_lib.common.rules import OLD_DIRECTIVE, Limit, Procedure, source_note
from reu_lib.display import DASH, Banded, Rows, attributes, coded, fixed, interval, listing, short, with_error
from reu_lib.methods import doubts
from reu_lib.methods.level import VERDICTS
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.results import advice, answer, fit_remarks
from reu_lib.results.base import Conclusion, Result
from reu_lib.results.candidate import Candidate, Comparison, Outlier, calibration_dict, worst_verdict
from reu_lib.results.verdict_table import (
    POINT_RESULT,
    TABLE_KEY,
    compact_cells,
    evidence_dict,
    highest_checked_dict,
    point_result,
    summary_cells,
)

MOST_SUBSETS_NAMED = 3  # with a sentence of their own for one kind of doubt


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
    job = "equivalence"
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
            entry = {
                "candidate": one.name,
                "directive": law.directive,
                "basis": law.basis,
                "limit": law.value,
                "objective": law.objectives["fixed"],
                "w": one.whole.w,
                "highest_w": one.worst.w,
                "calibrated": one.needs_calibration,
                "passed": one.passed and self.samplers_agree and not self.not_judged,
                "verdict": self._verdict_of([one]),
            }
            entries.append(entry | highest_checked_dict(one.whole.level, one.whole.judged))
        return entries

    def directive_rows(self) -> Banded:
        rows = Banded()
        for law, one in self.directives:
            demand = f"{law.objectives['fixed']:.3g} % at {law.value:g} {self.unit}"
            rows.append(
                {
                    "Directive": coded(f"{law.title}, {law.basis}: {demand}", f"{law.title}: {demand}"),
                    "Candidate": one.name,
                    "W of all data, %": fixed(one.whole.w),
                    "Highest W, %": fixed(one.worst.w),
                    "Calibrated": "yes" if one.needs_calibration else "no",
                    "Verdict": self._verdict_of([one]),
                }
            )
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
    def listed(self) -> list[Comparison]:
        """Those that the table of verdicts shows."""
        return self.deciding

    @property
    def samplers_agree(self) -> bool:
        return not self._disagreeing

    @property
    def passed(self) -> bool:
        """The procedure's own result, from the point estimates."""
        return self.samplers_agree and not self.not_judged and all(candidate.passed for candidate in self.candidates)

    @property
    def verdict(self) -> str:
        """The worst verdict of any comparison that decides, from its interval and its evidence."""
        return self._verdict_of(self.candidates)

    def _not_judged_verdicts(self) -> dict[str, str]:
        return {one.name: "fail" if one.stuck else "inconclusive" for one in self.not_judged}

    def _verdict_of(self, candidates: list[Candidate]) -> str:
        verdicts = [candidate.verdict for candidate in candidates]
        verdicts += self._not_judged_verdicts().values()
        # Reference samplers that disagree spoil the test, but that is not the candidate's fault.
        verdicts += ["fail" if role == "candidate" else "inconclusive" for role in self._disagreeing]
        return worst_verdict(verdicts)

    @property
    def _disagreeing(self) -> list[str]:
        return sorted({check.role for check in self.between_samplers if check.passed is False})

    @property
    def suitable(self) -> bool:
        return all(criterion.met for criterion in self.suitability)

    def __getitem__(self, name: str) -> Candidate:
        return self.candidates[self._position("candidate", name, self.data.sensors)]

    @property
    def outliers_removed(self) -> int:
        return sum(outlier.removed for candidate in self.candidates for outlier in candidate.outliers)

    def when(self, candidate: Candidate, outlier: Outlier) -> str:
        return self.data.when(candidate.rows[outlier.position])

    def doubt_notes(self) -> list[Note]:
        """Of the deciding comparisons."""
        found = []
        for candidate in self.candidates:
            whole, *subsets = candidate.deciding
            by_code = defaultdict(list)
            for c in [whole, *sorted(subsets, key=lambda c: -np.nan_to_num(c.w))]:
                for code, sentence in self._sentences(c).items():
                    if code != "extrapolated" or c is whole or not whole.extrapolated:  # else it goes without saying
                        by_code[code].append((c, sentence))
            for entries in by_code.values():
                named, others = entries[:MOST_SUBSETS_NAMED], entries[MOST_SUBSETS_NAMED:]
                texts = [f"on {c.place}, {sentence}" for c, sentence in named]
                if others:
                    texts[-1] += f" The same doubt applies to {listing([c.place for c, _ in others], 4)}."
                found += [Note(text, about=candidate.name) for text in texts]
        return found

    def _sentences(self, c: Comparison) -> dict[str, str]:
        if c.stuck:
            return {"stuck": "the candidate does not respond to the air. Repair it, and repeat that comparison."}
        if c.reference_stuck:
            return {"reference": "the reference is constant, so nothing could be tested there. Check its record."}
        if c.level is None or c.judged is None:
            return {}
        found = doubts.sentences(c.level, c.judged)
        if c.subset == "all":
            if uneven := fit_remarks.uneven_scatter(c.level, c.judged):
                found["scatter"] = uneven.sentence
            if warning := fit_remarks.interval_warning(c.judged.fit):
                found["interval"] = warning
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `reu equivalence --json` prints; docs/output-formats.md describes it."""
        candidates = [
            {
                **attributes(candidate, "name", "passed", "verdict"),
                **highest_checked_dict(candidate.whole.level, candidate.whole.judged),
                "needs_calibration": candidate.needs_calibration,
                "calibration": calibration_dict(candidate.calibration),
                "outliers": [
                    {"when": self.when(candidate, o)} | attributes(o, "reference", "candidate", "removed")
                    for o in candidate.outliers
                ],
            }
            for candidate in self.candidates
        ]
        content = {
            "passed": self.passed,
            "verdict": self.verdict,
            "comparisons": self._comparison_dicts(),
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

    def _frame_rows(self) -> Rows:
        names = ["candidate", "subset", "calibrated", "deciding", "n", "slope", "intercept", "w", "low", "high"]
        names += ["observed", "near", "extrapolated", "passed", "verdict"]
        terms = {"level": self.procedure.limit, "objective": self.procedure.objective}
        return [{name: row[name] for name in names} | terms for row in self._comparison_dicts()]

    def _comparison_dicts(self) -> Rows:
        deciding = {id(comparison) for comparison in self.deciding}
        return [
            c.to_dict() | {"deciding": id(c) in deciding} | evidence_dict(c.level, c.judged) for c in self.comparisons
        ]

    def scope(self) -> str:
        rule, law = self.procedure, self.legal_basis.law
        source = rule.source if law.directive == OLD_DIRECTIVE else law.title
        return (
            f"{self._what_was_judged(self.data.period or self.data.asked_period)} Allowed: an expanded uncertainty W of"
            f" {rule.objective:.3g} % at the limit value, {rule.limit:g} {self.unit}"
            + (" (your own choice)." if self.legal_basis.is_own else f", by {source}.")
        )

    def finding(self) -> str:
        own = {candidate.name: candidate.verdict for candidate in self.candidates} | self._not_judged_verdicts()
        names = [name for name in own if own[name] == self.verdict] or list(own)
        who = f"The candidate {names[0]}" if len(names) == 1 else f"The candidates {listing(names)}"
        outcome = answer.OUTCOMES[self.verdict][len(names) > 1]
        text = f"{who} {outcome} {'in ' if self.verdict == 'inconclusive' else ''}the equivalence test"
        if any(candidate.needs_calibration for candidate in self.candidates if candidate.name in names):
            text += ", after calibration"
        if self.verdict == "pass" and not self.suitable:
            text += ", but the data are not enough for a formal demonstration"
        return self._with_reservations(f"{text}.")

    def conclusions(self) -> list[Conclusion]:
        verdicts = {f"the candidate {one.name}": one.verdict for one in self.candidates if len(self.candidates) > 1}
        verdicts = {"the test": self.verdict} | verdicts
        return [Conclusion(name, "", own, f"{name} {answer.OUTCOMES[own][0]}") for name, own in verdicts.items()]

    def certainty(self) -> str:
        """The procedure's own result."""
        worst = max(self.deciding, key=lambda c: np.nan_to_num(c.w))
        side = "within" if worst.w <= self.procedure.objective else "above"
        beyond = " (extrapolated)" if worst.extrapolated else ""
        text = (
            f"By the standard's formula alone, the highest expanded uncertainty W is {fixed(worst.w)} %{beyond}, which"
            f" is {side} {self.procedure.objective:g} %."
        )
        return " ".join([text, *self._disagreement()])

    def _disagreement(self) -> list[str]:
        effects = {"candidate": "so the test fails", "reference": "so no pass is possible"}
        return [
            f"The {role} instruments differ from each other by more than is allowed, {effects[role]}."
            for role in self._disagreeing
        ]

    def reasons(self, most: int = 4) -> list[str]:
        """The candidates with the worst verdict come first."""
        ranked = sorted(self.candidates, key=lambda candidate: -VERDICTS.index(candidate.verdict))
        texts = answer.for_whom({candidate.name: candidate.why() for candidate in ranked[:most]}, "candidate")
        if len(texts) == 1 and (self.not_judged or len(ranked) > most):  # then it is not about all
            texts = [candidate.explain() for candidate in ranked[:most]]
        return [*self._disagreement(), *texts]

    def _steps_for_this_result(self) -> list[str]:
        steps = [f"Find out why the {role} instruments differ, and repeat the test." for role in self._disagreeing]
        if self.not_judged:
            steps.append(f"Check {listing(one.name for one in self.not_judged)}, and repeat the test.")
        unsettled = {one.name: one.weakest.next_step() for one in self.candidates if one.verdict != "pass"}
        if len(unsettled) < len(self.candidates):
            steps += [f"Candidate {name}: {step.text}" for name, step in unsettled.items()]
        else:
            steps += advice.next_steps(unsettled, "candidate")
        if not self.suitable and self.verdict != "fail":
            steps.append(self.suitability_text())
        return steps or ["The field test is complete. Keep comparing with the reference while the monitor is in use."]

    def suitability_text(self) -> str:
        unmet = [demand for demand in self.suitability if not demand.met]
        if not unmet:
            return "The data set meets the demands checked here."
        gaps = [f"{demand.needed:g} {demand.name} (you have {short(demand.found)})" for demand in unmet]
        return f"A formal demonstration needs {listing(gaps)}."

    def settings(self) -> str:
        rule = self.procedure
        k, tolerances = "Student's t" if rule.student else "2", ""
        if rule.slope_tolerance or rule.intercept_tolerance:
            slope, intercept = rule.slope_tolerance, rule.intercept_tolerance
            tolerances = f" A slope within {slope:g} of 1, or an intercept within ±{intercept:g}, is not corrected."
        return (
            f"The test follows {rule.source}.{source_note(rule.basis)} W is taken at {rule.limit:g} {self.unit} with a"
            f" coverage factor of {k}. The high concentrations start at {rule.high:g} {self.unit}. The reference"
            f" uncertainty is {self.u_ref.describe(self.unit)} ({self.u_ref.source}).{tolerances}"
        )

    def subset_name(self, comparison: Comparison) -> str:
        return f"{self.procedure.high:g} {self.unit} or more" if comparison.subset == "high" else comparison.place

    def brief_rows(self) -> Rows:
        """For each candidate all data, then its subsets. Of many subsets, only those with the worst results."""
        rows = []
        for candidate in self.candidates:
            whole, *subsets = (c for c in candidate.deciding if c.level or c.subset == "all")
            room = 5 if self.verdict == "pass" and len(self.candidates) <= 2 else 3  # a pass needs few sentences
            shown = subsets
            if len(subsets) > room:
                shown = sorted(subsets, key=lambda c: (-VERDICTS.index(c.verdict or "pass"), -c.w))[:2]
            for c in [whole, *shown]:
                assert c.level is not None
                cells = answer.brief_cells(c.level, "W") | {"Result": str(c.verdict)}
                del cells["Observed W"]
                count = {"Days" if self.data.step == DAY and "site" not in self.data.labels else "Pairs": f"{c.n:,}"}
                rows.append({"Candidate": c.candidate, "Data": self.subset_name(c)} | count | cells)
            if len(subsets) > room:
                more = {"Candidate": candidate.name, "Data": f"and {len(subsets) - len(shown)} more"}
                rows.append(dict.fromkeys(rows[-1], "") | more)
        return answer.without_needless_columns(rows, "Candidate")

    def comparison_rows(self, comparisons: list[Comparison] | None = None) -> Rows:
        return [
            self._key_cells(c)
            | {
                "Pairs": c.n,
                "Slope": with_error(c.line.slope, c.line.slope_se, 3) if c.line else DASH,
                "Intercept": _intercept_cell(c.line) if c.line else DASH,
                "W, %": fixed(c.w) + ("*" if c.extrapolated else ""),
                "95 % interval": interval(c.low, c.high),
                POINT_RESULT: c.point_result,
                "Verdict": c.verdict or c.note,
            }
            for c in (self.comparisons if comparisons is None else comparisons)
        ]

    def verdict_rows(self) -> Banded:
        """The deciding comparisons, each with its verdict and all that it rests on."""
        rows = Banded()
        for c in self.listed:
            state = f"calibrated as {c.calibration.formula()}" if c.calibration else "as measured"
            cells = compact_cells(c.level, noun="W")
            cells["Verdict"] = c.verdict or "not judged"
            cells["Point result"] = c.point_result
            cells["Doubts"] = cells["Doubts"] or c.note
            rows.append(
                {"Candidate": f"{c.candidate}, {state}", "Subset": coded(c.subset, self.subset_name(c)), "Pairs": c.n}
                | cells
            )
        return rows

    def summary_rows(self) -> Rows:
        """A row for each candidate, with its own verdict, for a network's summary."""
        rows = []
        for candidate in self.candidates:
            whole = candidate.whole
            row = {
                "Candidate": candidate.name,
                "Verdict": candidate.verdict,
                POINT_RESULT: point_result(candidate.passed),
            }
            settings = {
                "Calibration": str(whole.calibration or "none"),
                "Suitable data": "yes" if self.suitable else "no",
                "Procedure": self.procedure.name,
            }
            if whole.judged and whole.level:
                row |= summary_cells(whole.judged, whole.level, "W on all data", settings)
            rows.append(row)
        return rows

    def key(self) -> str:
        """How to read `verdict_rows`."""
        return f"{TABLE_KEY} Only the observed value of all data counts toward the verdict."

    def doubt_key(self) -> str:
        """Empty, since tables show each doubt in words. Copied notebooks still ask for it."""
        return ""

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
        return [
            {
                "Instruments": check.role,
                "Subset": check.subset,
                "Days": check.n,
                coded(f"u_bs, {self.unit}", f"Between-sampler uncertainty, {self.unit}"): fixed(check.u_bs, 2),
                "Limit": fixed(check.limit),
                "Result": "too few days" if check.passed is None else point_result(check.passed),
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

    def details(self) -> list[str | Rows]:
        screened = f"Outliers: {len(self.outlier_rows())} found, {self.outliers_removed} removed."
        tables = [self.verdict_rows(), self.between_rows(), self.line_rows(), self.directive_rows()]
        return [*tables, "\n".join([self.key(), self.certainty(), screened, self.settings(), self.legal_note()])]


def _intercept_cell(line: Line) -> str:
    """A line through the origin has an intercept without an error."""
    return with_error(line.intercept, line.intercept_se, 2) if line.intercept_se else fixed(line.intercept, 0)
