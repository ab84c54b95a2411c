"""The second job: is a candidate method equivalent to the reference? One engine; the procedures are data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from reu_lib.averaging import Averaging
from reu_lib.collocation import Collocation
from reu_lib.errors import InputError, require_choice, require_number
from reu_lib.inputs.datasets import prepare
from reu_lib.methods import outliers
from reu_lib.methods.calibration import (
    CALIBRATIONS,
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
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.sums import Sums
from reu_lib.methods.verdict import assess
from reu_lib.results.base import set_aside_unfit
from reu_lib.results.equivalence import (
    REFERENCE_STUCK,
    BetweenSamplers,
    Candidate,
    Comparison,
    Criterion,
    Equivalence,
    Outlier,
)
from reu_lib.rules import Procedure, Rules

MIN_DAYS_BETWEEN = 10  # to judge two samplers' agreement on the high or the low data
MIN_PAIRS_STUCK = 5  # fewer equal readings can be chance


def check_equivalence(
    frame: Any,
    reference: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] | None = None,
    pollutant: str | None = None,
    procedure: str = "guide",
    u_ref: float | str | None = None,
    *,
    site: str | None = None,
    campaign: str | None = None,
    calibration: str = "auto",
    remove_outliers: bool | None = None,
    coverage_factor: str | None = None,
    correction_variance: float = 0.0,
    period: str | None = None,
    limit: float | None = None,
    objective: float | None = None,
    rules: str | None = None,
    seed: int = 0,
    start: str | None = None,
    end: str | None = None,
    exclude: str | Sequence[str] | None = None,
    completeness: float | None = None,
    weather_file: str | None = None,
) -> Equivalence:
    """The equivalence test of one or more candidates against one or two reference samplers.

    frame: a DataFrame or the result of `load`. Time-stamped rows are averaged to days (or `period`) first.
    procedure: "guide", "rivm", "owczarek", or one from your `rules` file.
    u_ref: the reference's standard uncertainty, or "u_bs" for its two samplers' between-sampler uncertainty, as in
        the Guide's Annex F. None is u_bs/√2 with two samplers, and √0.67 with one.
    site, campaign: columns whose values split the data into subsets.
    calibration: "auto" (what is significant), "none", "slope", "intercept" or "full".
    remove_outliers, coverage_factor ("2" or "t"), limit, objective: None follows the procedure.
    correction_variance: term E of the budget. seed: for the bootstrap.
    start, end: the first and last date or time to use. exclude: times to leave out, each as "FROM/TO".
    completeness: the percentage of its period that a mean needs. weather_file: temperature and humidity for all units.
    """
    choice = {
        "start": start,
        "end": end,
        "exclude": exclude,
        "completeness": completeness,
        "weather_file": weather_file,
    }
    book, data = Rules(rules), prepare(frame, reference, candidates, pollutant, choice, site=site, campaign=campaign)
    require_choice("calibration", calibration, CALIBRATIONS)
    rule = _amended(book.procedure(procedure, data.pollutant), remove_outliers, coverage_factor, limit, objective)
    if len(data.references) > 2:
        raise InputError(f"The test takes one or two reference samplers, not {len(data.references)}.")
    period = period or data.asked_period or "24h"
    data = data.averaged(Averaging(period, rule.min_hours, rule.reject_below))
    if period != "24h":
        data.log.warn(f"The equivalence test is defined on daily means, and these are {period} values.")
    data, not_judged = set_aside_unfit(data)
    uncertainty = _reference_uncertainty(data, book, u_ref)
    correction = require_number("correction_variance", correction_variance, zero=True)
    test = Test(rule, uncertainty.variance(rule.limit), correction, int(require_number("The seed", seed, zero=True)))
    results = [_candidate(data, name, test, calibration) for name in data.sensors]
    between = list(_between_samplers(data, rule, results))
    return Equivalence(data, not_judged, rule, uncertainty, results, between, list(_suitability(data, rule, results)))


@dataclass(frozen=True)
class Test:
    """A procedure with the settings of one run. Without a seed it gives no intervals."""

    rule: Procedure
    reference_variance: float
    correction_variance: float = 0.0
    seed: int | None = None

    def run(
        self, name: str, x: Array, y: Array, steps: Array, groups: dict[str, Array], kind: str = "auto"
    ) -> Candidate:
        """Screen for outliers, judge every subset, and calibrate where the procedure or `kind` says so."""
        rule = self.rule
        found = self._outliers(x, y)
        kept = np.ones(len(x), dtype=bool)
        kept[[outlier.position for outlier in found if outlier.removed]] = False
        subsets = {"all": (kept, MIN_PAIRS), "high": (kept & (x >= rule.high), rule.high_min_pairs)}
        for label, rows in groups.items():
            subsets[label] = self._group(y, rows, kept)
        shared = choose_calibration(Sums.of(x[kept], y[kept]), kind, origin=rule.through_origin)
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
                own = choose_calibration(Sums.of(x[rows], y[rows]), kind, origin=rule.through_origin)
            if own is not None:
                after.append(self._compare(name, subset, *series, needed, own))
        enough = kind == "auto" and all(comparison.passed is not False for comparison in before)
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


def _amended(
    rule: Procedure, remove: bool | None, k: str | None, limit: float | None, objective: float | None
) -> Procedure:
    if k is not None:
        require_choice("coverage factor", str(k), ("2", "t"))
    return replace(
        rule,
        remove_outliers=rule.remove_outliers if remove is None else remove,
        student=rule.student if k is None else k == "t",
        limit=require_number("The limit value", rule.limit if limit is None else limit),
        objective=require_number("The objective, in percent,", rule.objective if objective is None else objective),
    )


def _reference_uncertainty(data: Collocation, book: Rules, given: float | str | None) -> ReferenceUncertainty:
    between, days = between_sampler(data.frame[list(data.references)])
    if given == "u_bs":
        if not days:
            raise InputError("u_ref 'u_bs' needs two reference samplers that ran on the same days.")
        return ReferenceUncertainty(between, source="the two samplers' u_bs, as in the Guide's Annex F")
    if given is None and days:
        return ReferenceUncertainty(between / np.sqrt(2), source="u_bs/√2, for the mean of two samplers")
    return book.reference_uncertainty("guide", data.pollutant, given)


def _groups(data: Collocation, name: str, paired: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Which pairs each site and each campaign holds, and each campaign at each site."""
    by_role = []
    for role, column in data.labels.items():
        labels = data.frame[column].to_numpy()[paired]
        measured = data.frame[name].notna() | np.isfinite(data.reference)
        values = sorted(data.frame[column][measured].dropna().unique())
        prefix = "" if all(value.lower().startswith(role) for value in values) else f"{role} "
        by_role.append({prefix + value: labels == value for value in values})
    single = {label: rows for groups in by_role for label, rows in groups.items()}
    crossed = {}
    if len(by_role) == 2:
        for (first, first_rows), (second, second_rows) in product(*(groups.items() for groups in by_role)):
            rows = first_rows & second_rows
            is_new = 0 < rows.sum() < min(first_rows.sum(), second_rows.sum())
            if is_new:
                crossed[f"{second} at {first}"] = rows
    return single, crossed


def _candidate(data: Collocation, name: str, test: Test, kind: str) -> Candidate:
    pairs = data.pairs(name)
    single, crossed = _groups(data, name, pairs.kept)
    if len(data.sensors) > 1 and kind in ("slope", "full") and correlation(pairs.x, pairs.y) < 0:
        data.log.warn(f"{name} falls as the reference rises, so it has no calibration and was judged as measured.")
        kind = "none"
    result = test.run(name, pairs.x, pairs.y, data.steps[pairs.kept], single | crossed, kind)
    removed = int((~result.kept).sum())
    data.log.count(name, "values without a reference value", data.frame[name].count() - len(pairs.x))
    data.log.count(name, "outliers removed", removed)
    data.log.count(name, "pairs used", len(pairs.x) - removed)
    if test.rule.remove_outliers and removed < len(result.outliers):
        data.log.warn(
            f"{name}: {len(result.outliers)} outliers were found, but at most {test.rule.max_outlier_percent:g} % of"
            f" the pairs may go, so {removed} were removed."
        )
    return replace(result, rows=np.flatnonzero(pairs.kept), crossed=frozenset(crossed))


def _between_samplers(data: Collocation, rule: Procedure, results: list[Candidate]) -> Iterator[BetweenSamplers]:
    candidates = data.frame[list(data.sensors)].to_numpy(copy=True)
    for column, result in enumerate(results):
        candidates[result.rows[~result.kept], column] = np.nan
    x = data.reference
    ranges = {"all": np.ones(len(x), dtype=bool), "high": x >= rule.high, "low": x < rule.high}
    for role, readings, limit in (
        ("reference", data.frame[list(data.references)].to_numpy(), rule.reference_between_limit),
        ("candidate", candidates, rule.candidate_between_limit),
    ):
        for subset, rows in ranges.items() if readings.shape[1] > 1 else ():
            u, days = between_sampler(readings[rows])
            judged = days >= (MIN_PAIRS if subset == "all" else MIN_DAYS_BETWEEN)
            yield BetweenSamplers(role, subset, days, u, limit, u <= limit if judged else None)


def _suitability(data: Collocation, rule: Procedure, results: list[Candidate]) -> Iterator[Criterion]:
    def comparisons(result: Candidate) -> int:
        rows = data.frame.iloc[result.rows[result.kept]]
        sizes = rows.groupby(list(data.labels.values())).size() if data.labels else np.array([len(rows)])
        return int((sizes >= rule.suitable_pairs).sum())

    found = min(map(comparisons, results))
    yield Criterion(f"sites or campaigns with {rule.suitable_pairs} pairs", found, rule.suitable_comparisons)
    share = min(100 * np.mean(result.x[result.kept] > rule.suitable_above) for result in results)
    yield Criterion(
        f"percent of results above {rule.suitable_above:g} {data.pollutant.unit}", float(share), rule.suitable_percent
    )
    yield Criterion("candidate instruments", len(results), 2)
