"""95 % intervals of an REU from a block bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from reu_lib.methods.bootstrap import MIN_BLOCKS, Blocks, choose_blocks, draw_counts
from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import Line, least_squares
from reu_lib.methods.reu import Budget, Model
from reu_lib.methods.sums import Sums

RESAMPLES = 1000
MIN_PAIRS_FOR_INTERVAL = 10
NUDGE = 1e-5  # of a sum, in units of its spread between blocks, to find how the REU responds to it


@dataclass(frozen=True)
class Resamples:
    """Blocks of time, and how often each resample holds each of them."""

    blocks: Blocks
    counts: Array  # a row per resample, a column per block

    def totals(self, block_totals: Array) -> Array:
        """The column totals of each resample. In batches, which stay in the processor's cache."""
        return np.vstack([batch.astype(float) @ block_totals for batch in np.array_split(self.counts, 4)])

    @property
    def student_t(self) -> float:
        return float(special.stdtrit(len(self.blocks.starts) - 1, 0.975))

    @property
    def tail(self) -> float:
        """The share left out at each end of a percentile interval: less than 2.5 %, by Student's t for the blocks."""
        blocks = len(self.blocks.starts)
        return float(special.ndtr(-np.sqrt(blocks / (blocks - 1)) * self.student_t))


def percentiles(replicates: Array, tail: float) -> tuple[Array, Array]:
    """The values that cut off `tail` at each end of each column. NaN sorts last, so it counts as too large."""
    ordered = np.sort(replicates, axis=0)
    rank = int(tail * (len(ordered) - 1))
    return ordered[rank], ordered[-1 - rank]


def standard_errors(statistic: Callable[[Array], Array], resamples: Resamples, block_totals: Array) -> Array:
    """The delta-method standard error of a statistic of the totals: in the campaign (first row), then each resample."""
    blocks, terms = block_totals.shape
    mean, spread = block_totals.mean(axis=0), block_totals.std(axis=0)
    scores = (block_totals - mean) / np.where(spread > 0, spread, 1)
    products = (scores[:, :, None] * scores[:, None, :]).reshape(blocks, -1)
    both = np.hstack([scores, products])
    both = np.vstack([both.sum(axis=0), resamples.totals(both)])
    score_sums, product_sums = both[:, :terms], both[:, terms:].reshape(-1, terms, terms)

    totals = blocks * mean + spread * score_sums
    value = statistic(totals)
    slopes = np.stack([(statistic(totals + nudge) - value) / NUDGE for nudge in np.diag(NUDGE * spread)], axis=-1)
    squares = np.einsum("rli,rli->rl", slopes @ product_sums, slopes)
    sums = np.einsum("rli,ri->rl", slopes, score_sums)
    return np.sqrt(np.maximum(squares - sums**2 / blocks, 0))


@dataclass(frozen=True)
class ReuInterval:
    """An REU model with its pairs and their resamples. Call it with levels for the lower and upper bounds there."""

    model: Model
    x: Array
    y: Array
    resamples: Resamples | None  # None when there are too few pairs or times
    steps: Array  # each pair's time, as a whole number
    overlap: int = 1  # the time steps that each pair holds, if they are running means

    @classmethod
    def of(
        cls, model: Model, x: Array, y: Array, steps: Array, *, rng: np.random.Generator, overlap: int = 1
    ) -> "ReuInterval":
        """Rows must be sorted by `steps`, their times as whole numbers."""
        times = np.count_nonzero(np.diff(steps)) + 1
        shortest = 1 if overlap == 1 else 3 * overlap  # so that neighbouring blocks share little
        resamples = None
        if len(x) >= MIN_PAIRS_FOR_INTERVAL and times >= MIN_BLOCKS * shortest:
            blocks = choose_blocks(steps, x, y - model.line(x), shortest)
            resamples = Resamples(blocks, draw_counts(len(blocks.starts), RESAMPLES, rng))
        return cls(model, x, y, resamples, steps, overlap)

    @property
    def least_squares_line(self) -> Line:
        """Whatever the model's own line is, since noise can tilt the others."""
        return least_squares(Sums.of(self.x, self.y))

    @cached_property
    def with_fitted_scatter(self) -> "ReuInterval | None":
        """As with residuals="auto". None if that leaves the scatter constant, or if it is fitted already."""
        recipe = self.model.recipe
        if recipe.residuals != "constant":
            return None
        method = "nilu" if recipe.method == "nilu-alternative" else recipe.method  # Eq. 5.1 has no place for one
        model = replace(recipe, method=method, residuals="auto").fit(self.x, self.y)
        return None if model.curve is None else replace(self, model=model)

    def terms(self) -> tuple[Sums, Array]:
        """The sums, and each pair's part in them and in a fitted variance."""
        sums = Sums.of(self.x, self.y)
        terms = sums.terms(self.x, self.y)
        if self.model.curve is not None:
            residuals = self.y - self.model.line(self.x)
            terms = np.hstack([terms, self.model.curve.influence(self.x, residuals)])
        return sums, terms

    def refitted(self, sums: Sums, totals: Array, levels: Array) -> Budget:
        """The budget at `levels` (columns) for other totals of the terms (rows)."""
        recipe, others = self.model.recipe, sums.from_totals(totals[:, None, :6])
        needs_more_than_line = recipe.method == "nilu-alternative"
        model = recipe.from_sums(others) if needs_more_than_line else Model(recipe, recipe.line(others))
        if self.model.curve is not None:
            model = replace(model, curve=self.model.curve.shifted(totals[:, 6:]))
        return model.budget(levels)

    def __call__(self, levels: Array) -> tuple[Array, Array]:
        """Percentile bounds, with the upper one raised to the studentised bound. NaN where there is no bound.

        A campaign that misses the rare bad days has both a low REU and a small spread. Percentiles cannot see that;
        the studentised bound does, since it judges each resample against its own standard error. It overshoots when
        the campaign did catch one wild value, so it reaches at most twice as many standard errors as Student's t.
        """
        if self.resamples is None:
            return np.full(len(levels), np.nan), np.full(len(levels), np.nan)
        sums, terms = self.terms()
        block_totals = self.resamples.blocks.totals(terms)
        own = self.model.budget(levels)

        def signed_square(totals: Array) -> Array:
            return self.refitted(sums, totals, levels).signed_square

        with np.errstate(all="ignore"):  # a resample may hold one x value only
            replicas = self.refitted(sums, self.resamples.totals(block_totals), levels)
            low, high = percentiles(replicas.reu, self.resamples.tail)
            errors = standard_errors(signed_square, self.resamples, block_totals)
            t = np.where(errors[1:] > 0, (own.signed_square - replicas.signed_square) / errors[1:], 0)
            reach = np.fmin(percentiles(t, self.resamples.tail)[1], 2 * self.resamples.student_t)
            studentised = np.sqrt(own.reu**2 + np.maximum(reach, 0) * errors[0])
        return np.minimum(low, own.reu), np.maximum(high, studentised)
