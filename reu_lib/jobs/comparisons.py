"""The engine of the equivalence test: one candidate's pairs, judged on each subset, and calibrated if need be."""

from dataclasses import dataclass, replace

import numpy as np

from reu_lib.common.rules import Procedure
from reu_lib.methods.calibration import (
    Calibration,
    choose_calibration,
    equivalence_budget,
    fit_line,
    grubbs,
    outside_band,
    student_k,
)
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.pairs import MIN_PAIRS, Array, correlation, is_constant
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import least_squares
from reu_lib.methods.reu import Recipe
from reu_lib.methods.sums import Sums
from reu_lib.methods.verdict import assess, with_highest_checked
from reu_lib.results.candidate import Candidate, Comparison, Outlier

MIN_PAIRS_STUCK = 5  # fewer equal readings can be chance


@dataclass(frozen=True)
class EquivalenceRun:
    """A procedure with the settings of one run. Without a seed it gives no intervals."""

    rule: Procedure
    reference_variance: float
    correction_variance: float = 0.0
    seed: int | None = None
    high_subset: bool = True
    shared: tuple[Calibration | None, bool] | None = None  # for all candidates, and whether one of them needs it

    def calibration(self, x: Array, y: Array, kind: str) -> Calibration | None:
        tolerances = self.rule.slope_tolerance, self.rule.intercept_tolerance
        return choose_calibration(Sums.of(x, y), kind, origin=self.rule.through_origin, tolerances=tolerances)

    def run(
        self, name: str, x: Array, y: Array, steps: Array, groups: dict[str, Array], kind: str = "auto"
    ) -> Candidate:
        """Screen for outliers, judge every subset, and calibrate where the procedure or `kind` says so."""
        found = self._outliers(x, y)
        kept = np.ones(len(x), dtype=bool)
        kept[[outlier.position for outlier in found if outlier.removed]] = False
        subsets = {"all": (kept, MIN_PAIRS)}  # each one's pairs, and how many it needs
        if self.high_subset:
            subsets["high"] = (kept & (x >= self.rule.high), self.rule.high_min_pairs)
        for label, rows in groups.items():
            subsets[label] = self._group(y, rows, kept)

        of_all_data, is_needed = self.shared or (self.calibration(x[kept], y[kept], kind), False)
        measured, calibrated = {}, {}
        for subset, (rows, needed) in subsets.items():
            series = (x[rows], y[rows], steps[rows])
            subset_of = None if subset == "all" else x[kept]
            measured[subset] = self._compare(name, subset, *series, needed, None, subset_of)
            calibration = of_all_data
            if self.rule.calibrate_each_subset:
                calibration = self._own_calibration(measured[subset], x[rows], y[rows], kind)
            if calibration is not None:
                calibrated[subset] = self._compare(name, subset, *series, needed, calibration, subset_of)

        good_as_measured = all(comparison.passed is not False for comparison in measured.values())
        deciding = measured if kind == "auto" and good_as_measured and not is_needed else measured | calibrated
        return Candidate(
            name=name,
            x=x,
            y=y,
            kept=kept,
            subsets={subset: rows for subset, (rows, _) in subsets.items()},
            outliers=found,
            comparisons=[*measured.values(), *calibrated.values()],
            deciding=list(deciding.values()),
            calibration=calibrated["all"].calibration if "all" in calibrated else None,
        )

    def _own_calibration(self, measured: Comparison, x: Array, y: Array, kind: str) -> Calibration | None:
        """From a subset's own line. One that passes is left as it is, unless a calibration is asked for."""
        has_line = measured.line is not None and not measured.stuck and measured.line.slope > 0
        if not has_line or (measured.passed and kind == "auto"):
            return None
        return self.calibration(x, y, kind)

    def _group(self, y: Array, rows: Array, kept: Array) -> tuple[Array, int]:
        """A site's or campaign's pairs, and how many it needs. A bad one must not slip out of the test."""
        if rows.sum() >= MIN_PAIRS_STUCK and is_constant(y[rows]):
            return rows, MIN_PAIRS
        if rows.sum() < self.rule.group_min_pairs:
            return rows & kept, self.rule.group_min_pairs
        mostly_outliers = (rows & kept).sum() < rows.sum() / 2
        return (rows if mostly_outliers else rows & kept), MIN_PAIRS

    def _outliers(self, x: Array, y: Array) -> list[Outlier]:
        line = fit_line(Sums.of(x, y), origin=self.rule.through_origin)
        by_band = self.rule.outlier_test == "band"
        positions = outside_band(x, y, line) if by_band else grubbs(y - line(x))
        allowed = int(len(x) * self.rule.max_outlier_percent / 100 + 1e-9) if self.rule.remove_outliers else 0
        return [Outlier(int(i), float(x[i]), float(y[i]), rank < allowed) for rank, i in enumerate(positions)]

    def _compare(
        self,
        name: str,
        subset: str,
        x: Array,
        y: Array,
        steps: Array,
        needed: int,
        calibration: Calibration | None,
        subset_of: Array | None,
    ) -> Comparison:
        rule = self.rule
        blank = Comparison(name, subset, len(x), rule.objective, calibration)
        if len(x) < max(needed, MIN_PAIRS):
            return replace(blank, note=f"too few pairs (needs {max(needed, MIN_PAIRS)})")
        if is_constant(x):
            return replace(blank, reference_stuck=True, note="no line: the reference is constant")
        y = calibration(y) if calibration else y
        stuck = is_constant(y) or abs(correlation(x, y)) < 1e-12
        sums = Sums.of(x, y)
        line = least_squares(sums) if stuck else fit_line(sums, origin=rule.through_origin)
        k = student_k(len(x)) if rule.student else 2.0
        budget = equivalence_budget(
            line,
            rule.limit,
            self.reference_variance,
            calibration=calibration,
            correction_variance=self.correction_variance,
            k=k,
        )
        outside = not x.min() <= rule.limit <= x.max()
        note = "the candidate does not respond" if stuck else ""
        result = replace(blank, line=line, budget=budget, extrapolated=outside, stuck=stuck, note=note)
        if self.seed is None:
            return result
        recipe = Recipe(
            "guide",
            ReferenceUncertainty(np.sqrt(self.reference_variance)),
            regression="ols" if stuck else "orthogonal",
            through_origin=bool(rule.through_origin and line.intercept == 0 and not stuck),
            added=budget.calibration + budget.correction,
            k=k,
        )
        fit = ReuInterval.of(recipe.from_sums(sums), x, y, steps, rng=np.random.default_rng(self.seed))
        (level,) = assess(fit, [rule.limit], rule.objective, subset_of=subset_of)
        return replace(result, fit=fit, level=with_highest_checked(level, fit))
