"""Blocks of time to hold out, and the least squares that is fitted to the other blocks."""

import numpy as np

from reu_lib.methods.pairs import Array

BLOCKS = 5
SAME_COLUMN = 3e-6  # columns that differ by less than this share of their spread are taken to repeat each other


def time_blocks(times: Array, count: int = BLOCKS) -> Array:
    """The block of each row: consecutive stretches that hold equally many distinct times."""
    distinct, rank = np.unique(times, return_inverse=True)
    return rank * count // len(distinct)


def fit_terms(terms: Array, target: Array) -> Array:
    """The intercept, then a coefficient for each column of `terms`.

    The columns are centred and scaled first, so their sizes do not matter. A constant column gets zero, and columns
    that repeat each other share their coefficient.
    """
    means = terms.mean(axis=0)
    scaled = terms - means
    sizes = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))  # the length of each column
    sizes[np.ptp(terms, axis=0) <= 1e-12 * np.abs(means)] = np.inf  # which turns a constant column into zeros
    scaled /= sizes
    slopes = np.linalg.lstsq(scaled, target - target.mean(), rcond=SAME_COLUMN)[0] / sizes
    return np.r_[target.mean() - means @ slopes, slopes]
