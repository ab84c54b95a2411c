"""The verdict of every job: the standard's figure and its interval, held against what the instrument really did."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reu_lib.methods.doubts import DOUBTS, RELATED_SLOPES
from reu_lib.methods.intervals import MIN_PAIRS_FOR_INTERVAL, ReuInterval
from reu_lib.methods.level import Influence, Level
from reu_lib.methods.observed import MIN_NEAR, NEAR, observe, separate_near
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty

INFLUENTIAL_SHARE = 0.005


def verdict(low: float, high: float, objective: float) -> str:
    """What an interval alone says: `pass` if all of it meets the objective, `fail` if none does."""
    if low > objective:
        return "fail"
    return "pass" if high <= objective else "inconclusive"


def assess(
    interval: ReuInterval,
    levels: Sequence[float],
    objectives: float | Sequence[float],
    *,
    subset_of: Array | None = None,
) -> list[Level]:
    """Judge each level against its objective.

    For a subset of an equivalence test, `subset_of` holds the reference values of all data. A subset has too few near
    pairs to be held to them, and it need not reach a level that all data reach.
    """
    grid = np.array(levels, dtype=float)
    budget = interval.model.budget(grid)
    lows, highs = interval(grid)
    pulls = _pulls(interval, grid)
    x, y = interval.x, interval.y

    results = []
    for i, objective in enumerate(np.broadcast_to(objectives, len(grid)).tolist()):
        level = float(grid[i])
        seen = observe(x, y, level, interval.model.recipe.reference, interval.resamples)
        by_interval = Level(
            level=level,
            reu=float(budget.reu[i]),
            low=float(lows[i]),
            high=float(highs[i]),
            rr=float(budget.rr[i]),
            rb=float(budget.rb[i]),
            extrapolated=not x.min() <= level <= x.max(),
            clamped=bool(budget.clamped[i]),
            objective=objective,
            observed=seen.reu,
            observed_low=seen.low,
            observed_high=seen.high,
            near=seen.near,
            doubts=[],
            verdict=verdict(lows[i], highs[i], objective),
            influence=None if pulls is None else _influence(interval, pulls[:, i], level, objective),
        )
        results.append(_held_to_the_evidence(by_interval, interval, subset_of))
    return results if subset_of is not None else _held_to_a_fitted_scatter(results, interval)


def _find_doubts(level: Level, interval: ReuInterval, is_subset: bool) -> list[str]:
    slope = interval.least_squares_line.slope
    found = {
        "contradicted": not is_subset and level.observed > level.objective,
        "thin": not is_subset and separate_near(interval, level.level) < MIN_NEAR,
        "unrelated": not RELATED_SLOPES[0] <= slope <= RELATED_SLOPES[1],
        "clamped": level.clamped or interval.model.reference_exceeds_scatter(level.level),
        "extrapolated": level.extrapolated,
        "influential": level.influence is not None,
    }
    return [code for code, applies in found.items() if applies]


def _held_to_the_evidence(level: Level, interval: ReuInterval, subset_of: Array | None) -> Level:
    """From the verdict of the interval alone to the verdict with the doubts."""
    doubts = _find_doubts(level, interval, subset_of is not None)
    barring = [code for code in doubts if DOUBTS[code].bars_a_pass]
    if level.extrapolated and subset_of is not None and subset_of.min() <= level.level <= subset_of.max():
        barring.remove("extrapolated")

    outcome = level.verdict
    if outcome == "pass" and barring:
        outcome = "inconclusive"
    if outcome == "fail" and level.extrapolated and not _exceeds_at_edge(interval, level.level, level.objective):
        outcome = "inconclusive"
    if "contradicted" in doubts and level.observed_low > level.objective:
        outcome = "fail"
    if "clamped" in doubts and interval.model.recipe.reference.variance(level.level) > 0:
        (cautious,) = assess(_without_reference(interval), [level.level], level.objective, subset_of=subset_of)
        level = replace(level, reu_without_reference=cautious.reu)
        if outcome == "pass" and cautious.verdict != "pass":
            outcome = "inconclusive"
            barring.append("clamped")
    return replace(level, doubts=doubts, barred_by=tuple(barring), verdict=outcome)


def _held_to_a_fitted_scatter(levels: list[Level], interval: ReuInterval) -> list[Level]:
    """The formula takes the scatter as constant. Where it is not, a pass must also hold with the fitted scatter."""
    if all(level.verdict != "pass" for level in levels) or interval.with_fitted_scatter is None:
        return levels
    fitted = interval.with_fitted_scatter
    grid = np.array([level.level for level in levels])
    results = []
    for level, reu, low, high in zip(levels, fitted.model.budget(grid).reu, *fitted(grid), strict=True):
        level = replace(level, with_fitted_scatter=(float(reu), float(low), float(high)))
        is_in_doubt = level.verdict == "pass" and not high <= level.objective
        results.append(with_doubt(level, "scatter") if is_in_doubt else level)
    return results


def with_doubt(level: Level, code: str) -> Level:
    """With a further doubt that bars a pass."""
    outcome = "inconclusive" if level.verdict == "pass" else level.verdict
    return replace(level, doubts=[*level.doubts, code], barred_by=(*level.barred_by, code), verdict=outcome)


def with_highest_checked(level: Level, interval: ReuInterval) -> Level:
    """Where too few pairs lie near a level, also judge the highest level under it that has enough."""
    if "thin" not in level.doubts:
        return level
    x = np.sort(interval.x)
    # The highest level that each pair is still near to, rounded down to three digits.
    reach = np.minimum(x[x > 0] / (1 - NEAR), x[-1])
    last_digit = 10.0 ** (np.floor(np.log10(reach)) - 2)
    candidates = np.unique(np.floor(reach / last_digit + 1e-9) * last_digit)
    for candidate in candidates[candidates < level.level][::-1]:
        value = float(f"{candidate:.3g}")
        if separate_near(interval, value) >= MIN_NEAR:
            (highest,) = assess(interval, [value], level.objective)
            return replace(level, highest_checked=replace(highest, is_limit=False))
    return level


def _exceeds_at_edge(interval: ReuInterval, level: float, objective: float) -> bool:
    """Whether U, in concentration units, is already too large where the measurements end.

    In a narrow range, noise can tilt other lines far more than that of least squares, so that one must agree.
    """
    model, x = interval.model, interval.x
    edge = np.clip(level, x.min(), x.max())
    allowed = objective / 100 * model.budget(level).denominator
    plain = replace(model, line=interval.least_squares_line)
    return bool(min(model.budget(edge).expanded, plain.budget(edge).expanded) > allowed)


def _without_reference(interval: ReuInterval) -> ReuInterval:
    recipe = replace(interval.model.recipe, reference=ReferenceUncertainty())
    return replace(interval, model=recipe.fit(interval.x, interval.y))


def _pulls(interval: ReuInterval, levels: Array) -> Array | None:
    """The squared REU without each pair in turn (rows), at each level (columns)."""
    if interval.resamples is None:
        return None
    sums, terms = interval.terms()
    with np.errstate(all="ignore"):
        return interval.refitted(sums, terms.sum(axis=0) - terms, levels).signed_square


def _influence(interval: ReuInterval, pulls: Array, level: float, objective: float) -> Influence | None:
    """Leave out the pairs that most raise the REU, then those that most lower it, since the two would cancel."""
    model, x, y = interval.model, interval.x, interval.y
    reu = float(model.budget(level).reu)
    count = max(1, int(INFLUENTIAL_SHARE * len(x)))
    order = np.argpartition(pulls, [count, len(x) - count])
    found = []
    for positions in (order[:count], order[-count:]):
        rest_x, rest_y = np.delete(x, positions), np.delete(y, positions)
        if np.ptp(rest_x) == 0:
            continue
        with np.errstate(all="ignore"):
            without = float(model.refit(rest_x, rest_y).budget(level).reu)
        moves = abs(without - reu) > max(0.25 * reu, 0.05)  # less than 0.05 points would not show in a table
        crosses = min(without, reu) <= objective < max(without, reu)
        if moves or crosses:
            strongest_first = np.argsort(-np.abs(pulls[positions] - np.nanmedian(pulls)), kind="stable")
            found.append(Influence(positions[strongest_first].tolist(), without))
    return max(found, key=lambda influence: abs(influence.reu - reu), default=None)


def within_from(interval: ReuInterval, highest: Level) -> float:
    """How far down from a level that passes the formula and the near pairs stay within the objective."""
    x, y = interval.x, interval.y
    fitted = [fit.model for fit in (interval, interval.with_fitted_scatter) if fit is not None]
    cautious = [replace(model, recipe=replace(model.recipe, reference=ReferenceUncertainty())) for model in fitted]
    start = highest.level
    for level in sorted({float(f"{highest.level * 0.97**step:.2g}") for step in range(1, 230)}, reverse=True):
        models = cautious if any(model.reference_exceeds_scatter(level) for model in fitted) else fitted
        seen = observe(x, y, level, models[0].recipe.reference)
        is_within = all(model.budget(level).reu <= highest.objective for model in models)
        if not is_within or level < x.min() or (seen.near >= MIN_NEAR and seen.reu > highest.objective):
            break
        if seen.near >= MIN_NEAR:
            start = min(start, level)
    return start


def data_needed(interval: ReuInterval, level: Level) -> tuple[float, float]:
    """How many times as much data an inconclusive level needs: for enough near pairs, and for a narrow enough interval.

    The near pairs come at the rate so far, and an interval narrows with the root of the amount of data.
    """
    for_near_pairs = 1.0
    if (
        "thin" in level.doubts
        or "extrapolated" in level.barred_by
        or (level.extrapolated and not level.meets_objective)
    ):
        near = separate_near(interval, level.level)
        for_near_pairs = max(MIN_NEAR / near, 2 if level.extrapolated else 1) if near else np.inf
    if np.isnan(level.low):
        return for_near_pairs, max(2, MIN_PAIRS_FOR_INTERVAL / len(interval.x))

    figures = [(level.reu, level.low, level.high)]
    observed = [(level.observed, level.observed_low, level.observed_high)] if "contradicted" in level.doubts else []
    above = [(reu, low) for reu, low, _ in figures + observed if reu > level.objective and np.isfinite(low)]
    if above:  # a fail needs only one of them to be wholly above the objective
        return for_near_pairs, min(((reu - low) / (reu - level.objective)) ** 2 for reu, low in above)
    fitted = interval.with_fitted_scatter
    if fitted is not None and "thin" not in level.doubts and "calibrated" not in level.doubts:
        (low,), (high,) = fitted(np.array([level.level]))
        figures.append((fitted.model.budget(level.level).reu, low, high))
    if any(not reu < level.objective for reu, _, _ in figures):
        return for_near_pairs, np.inf
    return for_near_pairs, max(((high - reu) / (level.objective - reu)) ** 2 for reu, _, high in figures)


def supported_ranges(interval: ReuInterval, objective: float) -> list[tuple[float, float]]:
    """The stretches of the measured range where the model meets the objective and enough near pairs do too."""
    model, x, y = interval.model, interval.x, interval.y
    ranges = []
    for start, end in model.ranges_meeting(objective, x.min(), x.max()):
        grid = np.geomspace(start, end, 2 + int(50 * np.log(end / start)))  # in steps of 2 %
        seen = [observe(x, y, level, model.recipe.reference) for level in grid]
        holds = [one.near >= MIN_NEAR and one.reu <= objective for one in seen]
        runs = np.ma.clump_masked(np.ma.array(grid, mask=holds))  # a slice for each stretch in which it holds
        ranges += [(float(grid[run][0]), float(grid[run][-1])) for run in runs]
    return [(start, end) for start, end in ranges if end > 1.1 * start]  # a narrower stretch is one pair's luck
