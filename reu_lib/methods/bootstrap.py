"""Seeded resampling of rows or of blocks of time, as weights on sums, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from reu_lib.methods.pairs import Array
from reu_lib.methods.sums import Sums

BATCH_CELLS = 2**16  # weights held at once: small enough to stay in the processor's cache
MIN_BLOCKS = 8
MAX_BLOCKS = 200  # more blocks than this cost time and do not change an interval


def resample_totals(terms: Array, resamples: int, rng: np.random.Generator) -> Array:
    """Column totals of `terms` for each of `resamples` draws of its rows with replacement."""
    rows = len(terms)
    totals = np.empty((resamples, terms.shape[1]))
    weights = np.empty((max(1, BATCH_CELLS // rows), rows))
    for start in range(0, resamples, len(weights)):
        size = min(len(weights), resamples - start)
        for number, drawn in enumerate(rng.integers(0, rows, (size, rows))):
            weights[number] = np.bincount(drawn, minlength=rows)
        totals[start : start + size] = weights[:size] @ terms
    return totals


def draw_counts(blocks: int, resamples: int, rng: np.random.Generator) -> Array:
    """How often each block (columns) is drawn in each resample (rows). A count fits a byte, since blocks are few."""
    counts = np.empty((resamples, blocks), dtype=np.uint8)
    for batch in np.array_split(counts, 1 + 4 * counts.size // BATCH_CELLS):
        drawn = rng.integers(0, blocks, batch.shape)
        drawn += np.arange(len(batch))[:, None] * blocks
        batch[:] = np.bincount(drawn.ravel(), minlength=batch.size).reshape(batch.shape)
    return counts


def resample_rows(x: Array, y: Array, *, resamples: int = 1000, rng: np.random.Generator) -> Sums:
    """The sums of each row resample: right for independent errors only. Any regression takes them as they are."""
    sums = Sums.of(x, y)
    return sums.from_totals(resample_totals(sums.terms(x, y), resamples, rng))


@dataclass(frozen=True)
class Blocks:
    """Consecutive stretches of time that are resampled whole."""

    starts: Array  # the first row of each block
    length: int  # in time steps
    too_short: bool  # the autocorrelation asked for longer blocks than the series can give

    def totals(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.starts, axis=0)


def choose_blocks(steps: Array, x: Array, residuals: Array, shortest: int = 1) -> Blocks:
    """Cut rows, sorted by their whole-number time `steps`, into blocks as long as the errors' memory needs.

    The length is the longest that the residuals, their squares and their product with x ask for: these drive the
    intercept, the scatter and the slope. A block holds `length` time steps that have data, so it spans at least
    that much time and gaps leave no near-empty blocks. Rows that share a time step (several sites) stay together.
    """
    is_first = np.r_[True, np.diff(steps) != 0]
    first = np.flatnonzero(is_first)
    unique = steps[first]
    present = len(unique)
    max_lag = max(1, present // 4)
    # Gaps count as time when correlations are measured, up to a bound that keeps memory in step with the data.
    gaps = np.minimum(np.diff(unique, prepend=unique[0]), max_lag + 1)
    if gaps.sum() > 20 * present:
        gaps = np.minimum(gaps, 20)
    position = np.cumsum(gaps)[np.cumsum(is_first) - 1]
    drivers = (residuals, residuals * (x - x.mean()), residuals**2)
    memory = max(_memory(np.bincount(position, series - series.mean()), max_lag, present) for series in drivers)
    # Twice the length that is best for a variance (Politis and White 2004): for coverage, bias costs more than noise.
    wanted = max(shortest, round(2 * (memory**2 * present) ** (1 / 3)))
    count = min(present, MAX_BLOCKS, max(MIN_BLOCKS, present // wanted))
    return Blocks(first[np.arange(count) * present // count], present // count, wanted > 2 * present / count)


def _memory(series: Array, max_lag: int, present: int) -> float:
    """Σ|k|ρ(k) / Σρ(k), over the lags up to where the autocorrelation has sunk into its noise."""
    size = next_fast_len(len(series) + max_lag, real=True)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[: max_lag + 1]
    if covariance[0] <= 0:
        return 0.0
    rho = covariance[1:] / covariance[0]
    quiet = np.flatnonzero(rho < 1.64 / np.sqrt(present))
    rho = np.maximum(rho[: 2 * quiet[0] if len(quiet) else max_lag], 0)
    return float(2 * (np.arange(1, len(rho) + 1) * rho).sum() / (1 + 2 * rho.sum()))
