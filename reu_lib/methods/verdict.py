"""The verdict of every job: the standard's figure and its interval, held against what the instrument really did."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reu_lib.methods.doubts import DOUBTS, RELATED_SLOPES
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Influence, Level
from reu_lib.methods.observed import MIN_NEAR, is_near, observe
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums

INFLUENTIAL_SHARE = 0.005


def verdict(low: float, high: float, objective: float) -> str:
    """What an interval alone says: `pass` if all of it meets the objective, `fail` if none does."""
    if low > objective:
        return "fail"
    return "pass" if high <= objective else "inconclusive"


def assess(
    interval: ReuInterval, levels: Sequence[float], objectives: float | Sequence[float], *, subset: bool = False
) -> list[Level]:
    """Judge each level against its objective.

    A `subset` of an equivalence test has too few near pairs to be held to them: its observed REU is only reported.
    """
    model, x, y = interval.model, interval.x, interval.y
    grid = np.array(levels, dtype=float)
    budget = model.budget(grid)
    lows, highs = interval(grid)
    pulls = _pulls(interval, grid)
    related = RELATED_SLOPES[0] <= least_squares(Sums.of(x, y)).slope <= RELATED_SLOPES[1]

    results = []
    for i, objective in enumerate(np.broadcast_to(objectives, len(grid)).tolist()):
        level, reu = float(grid[i]), float(budget.reu[i])
        seen = observe(x, y, level, model.recipe.reference, interval.resamples)
        influence = None if pulls is None else _influence(interval, pulls[:, i], level, objective)
        found = {
            "contradicted": not subset and seen.reu > objective,
            "thin": not subset and interval.apart(is_near(x, level)) < MIN_NEAR,
            "unrelated": not related,
            "clamped": bool(budget.clamped[i] or model.reference_exceeds_scatter(level)),
            "extrapolated": not x.min() <= level <= x.max(),
            "influential": influence is not None,
        }
        doubts = [code for code in DOUBTS if found.get(code)]

        outcome = verdict(lows[i], highs[i], objective)
        if outcome == "pass" and any(DOUBTS[code].bars_a_pass for code in doubts):
            outcome = "inconclusive"
        if outcome == "fail" and found["extrapolated"] and not _exceeds_at_edge(interval, level, objective):
            outcome = "inconclusive"
        if found["contradicted"] and seen.low > objective:
            outcome = "fail"
        cautious_reu = np.nan
        if found["clamped"] and model.recipe.reference.variance(level) > 0:
            (cautious,) = assess(_without_reference(interval), [level], objective, subset=subset)
            cautious_reu = cautious.reu
            if outcome == "pass" and cautious.verdict != "pass":
                outcome = "inconclusive"

        results.append(
            Level(
                level=level,
                reu=reu,
                low=float(lows[i]),
                high=float(highs[i]),
                rr=float(budget.rr[i]),
                rb=float(budget.rb[i]),
                extrapolated=found["extrapolated"],
                clamped=bool(budget.clamped[i]),
                objective=objective,
                observed=seen.reu,
                observed_low=seen.low,
                observed_high=seen.high,
                near=seen.near,
                doubts=doubts,
                verdict=outcome,
                influence=influence,
                reu_without_reference=cautious_reu,
            )
        )
    return results


def _exceeds_at_edge(interval: ReuInterval, level: float, objective: float) -> bool:
    """Whether U, in concentration units, is already too large where the measurements end."""
    edge = np.clip(level, interval.x.min(), interval.x.max())
    allowed = objective / 100 * interval.model.budget(level).denominator
    return bool(interval.model.budget(edge).expanded > allowed)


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


def supported_ranges(interval: ReuInterval, objective: float) -> list[tuple[float, float]]:
    """The stretches of the measured range where the model meets the objective and enough near pairs do too."""
    model, x, y = interval.model, interval.x, interval.y
    ranges = []
    for start, end in model.ranges_meeting(objective, x.min(), x.max()):
        grid = np.geomspace(start, end, 2 + int(50 * np.log(end / start)))  # in steps of 2 %
        seen = [observe(x, y, level, model.recipe.reference) for level in grid]
        holds = np.array([False, *(one.near >= MIN_NEAR and one.reu <= objective for one in seen), False])
        turns = np.flatnonzero(holds[1:] != holds[:-1])
        ranges += [
            (float(grid[first]), float(grid[after - 1])) for first, after in zip(turns[::2], turns[1::2], strict=True)
        ]
    return [(start, end) for start, end in ranges if end > 1.1 * start]  # a narrower stretch is one pair's luck
