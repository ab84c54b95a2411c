"""The engine of the equivalence test: one candidate's pairs, judged on each subset, and calibrated if need be."""

from dataclasses import dataclass, replace

import numpy as np

from reu_lib.common.rules import Procedure
from reu_lib.methods import outliers
from reu_lib.methods.calibration import (
    Calibration,
    choose_calibration,
    equivalence_budget,
    fit_line,
    student_k,
)
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.pairs import MIN_PAIRS, Array, correlation, is_constant
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import least_squares
from reu_lib.methods.reu import Recipe
from reu_lib.methods.sums import Sums
from reu_lib.methods.verdict import assess
from reu_lib.results.equivalence import (
    REFERENCE_STUCK,
    Candidate,
    Comparison,
    Outlier,
)

MIN_PAIRS_STUCK = 5  # fewer equal readings can be chance


@dataclass(frozen=True)
class Test:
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
        rule = self.rule
        found = self._outliers(x, y)
        kept = np.ones(len(x), dtype=bool)
        kept[[outlier.position for outlier in found if outlier.removed]] = False
        subsets = {"all": (kept, MIN_PAIRS)}
        if self.high_subset:
            subsets["high"] = (kept & (x >= rule.high), rule.high_min_pairs)
        for label, rows in groups.items():
            subsets[label] = self._group(y, rows, kept)
        shared, is_needed = self.shared or (self.calibration(x[kept], y[kept], kind), False)
        before, after = [], []
        for subset, (rows, needed) in subsets.items():
            series = (x[rows], y[rows], steps[rows])
            raw = self._compare(name, subset, *series, needed, None)
            before.append(raw)
            if not rule.calibrate_each_subset:
                own = shared
            elif raw.line is None or raw.stuck or raw.line.slope <= 0 or (raw.passed and kind == "auto"):
                own = None
            else:
                own = self.calibration(x[rows], y[rows], kind)
            if own is not None:
                after.append(self._compare(name, subset, *series, needed, own))
        enough = kind == "auto" and not is_needed and all(comparison.passed is not False for comparison in before)
        final = {comparison.subset: comparison for comparison in (before if enough else before + after)}
        whole = next((comparison.calibration for comparison in after if comparison.subset == "all"), None)
        return Candidate(
            name,
            x,
            y,
            kept,
            {subset: rows for subset, (rows, _) in subsets.items()},
            found,
            before + after,
            list(final.values()),
            whole,
        )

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
        positions = outliers.outside_band(x, y, line) if by_band else outliers.grubbs(y - line(x))
        allowed = int(len(x) * self.rule.max_outlier_percent / 100 + 1e-9) if self.rule.remove_outliers else 0
        return [Outlier(int(i), float(x[i]), float(y[i]), rank < allowed) for rank, i in enumerate(positions)]

    def _compare(
        self, name: str, subset: str, x: Array, y: Array, steps: Array, needed: int, calibration: Calibration | None
    ) -> Comparison:
        rule = self.rule
        blank = Comparison(name, subset, len(x), rule.objective, calibration)
        if len(x) < max(needed, MIN_PAIRS):
            return replace(blank, note=f"too few pairs (needs {max(needed, MIN_PAIRS)})")
        if is_constant(x):
            return replace(blank, note=REFERENCE_STUCK)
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
        (level,) = assess(fit, [rule.limit], rule.objective, subset=subset != "all")
        return replace(result, fit=fit, level=level)
