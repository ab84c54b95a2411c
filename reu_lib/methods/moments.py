"""The means and centred sums of products of several columns, which are all that a least-squares fit needs.

Those of separate groups of rows can be pooled without the rows, so a fit to any choice of groups takes almost no time.
"""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.pairs import Array

SAME_COLUMN = 3e-6  # columns that differ by less than this share of their spread are taken to repeat each other


@dataclass(frozen=True)
class Moments:
    n: int
    means: Array
    products: Array  # a matrix: for each two columns, the sum of (a − mean a)·(b − mean b)

    @classmethod
    def of(cls, columns: Array) -> "Moments":
        means = columns.mean(axis=0)
        centred = columns - means
        return cls(len(columns), means, centred.T @ centred)._without_noise(1e-12 * np.abs(means))

    @classmethod
    def pooled(cls, counts: Array, means: Array, products: Array) -> "Moments":
        """From those of several groups, stacked: the sums within the groups, plus those between their means."""
        overall = counts @ means / counts.sum()
        gaps = means - overall
        total = products.sum(axis=0) + (counts * gaps.T) @ gaps
        return cls(int(counts.sum()), overall, total)._without_noise(1e-12 * np.abs(overall))

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.products).clip(0) / self.n)

    @property
    def divisors(self) -> Array:
        """To standardise the columns: the sd, or infinity for a constant column, which then becomes zero."""
        return np.where(self.sd > 0, self.sd, np.inf)

    def combined(self, *weights: Array) -> "Moments":
        """Those of new columns. Each row of weights makes one, as a weighted sum of the present columns."""
        matrix = np.vstack(weights)
        moments = Moments(self.n, matrix @ self.means, matrix @ self.products @ matrix.T)
        return moments._without_noise(3e-7 * np.abs(matrix) @ self.sd)

    def _without_noise(self, rounding: Array) -> "Moments":
        """A column whose sd is no more than its rounding error is constant."""
        varies = self.sd > rounding
        return Moments(self.n, self.means, self.products * np.outer(varies, varies))

    def regression(self) -> Array:
        """Of the last column on the others: the intercept, then a coefficient for each.

        The sizes of the columns do not matter. A constant column gets zero, and columns that repeat each other share
        their coefficient.
        """
        sizes = self.divisors[:-1]
        scaled = self.products[:-1, :-1] / np.outer(sizes, sizes)
        slopes = np.linalg.lstsq(scaled, self.products[:-1, -1] / sizes, rcond=SAME_COLUMN**2)[0] / sizes
        return np.r_[self.means[-1] - self.means[:-1] @ slopes, slopes]
