"""Least squares on several terms, from sums of products, so that holding a block out is one subtraction."""

from typing import Any

import numpy as np

from reu_lib.methods.pairs import Array

BLOCKS = 5


def time_blocks(times: Array, count: int = BLOCKS) -> Array:
    """The block of each row: consecutive stretches that hold equally many distinct times."""
    distinct, rank = np.unique(times, return_inverse=True)
    return rank * count // len(distinct)


def fit_terms(terms: Array, target: Array) -> Array:
    """The intercept, then a coefficient for each column of `terms`."""
    table, centre = _centred(terms, target)
    products = table.T @ table
    solution = _solve(products, _sizes(products))
    return np.r_[centre[-1] + solution[0] - centre[1:-1] @ solution[1:], solution[1:]]


def held_out_terms(terms: Array, target: Array, blocks: Array) -> Array:
    """Each row as predicted by a fit to all blocks but its own."""
    table, centre = _centred(terms, target)
    members = _members(blocks)
    products = np.array([table[rows].T @ table[rows] for rows in members])
    total = products.sum(axis=0)
    solutions = _solve(total - products, _sizes(total))
    predicted = np.empty(len(target))
    for rows, solution in zip(members, solutions, strict=True):
        predicted[rows] = centre[-1] + table[rows, :-1] @ solution
    return predicted


def _members(blocks: Array) -> list[Any]:
    if (np.diff(blocks) < 0).any():
        return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    edges = np.r_[0, np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]  # which copy nothing


def _centred(terms: Array, target: Array) -> tuple[Array, Array]:
    """The columns 1, terms and target, all but the first less their means; and those means."""
    table = np.empty((len(target), terms.shape[1] + 2), order="F")
    table[:, 0], table[:, 1:-1], table[:, -1] = 1, terms, target
    centre = table.mean(axis=0)
    centre[0] = 0
    never_moves = np.ptp(table, axis=0) <= 1e-12 * np.abs(centre)
    table -= centre
    table[:, 1:][:, never_moves[1:]] = 0
    return table, centre


def _sizes(products: Array) -> Array:
    sizes = np.sqrt(np.diag(products)[:-1])
    return np.where(sizes > 0, sizes, 1)


def _solve(products: Array, sizes: Array) -> Array:
    """The normal equations, scaled. A term that never moves gets zero, and terms that repeat each other share."""
    count, sums = products[..., :1, :1], products[..., 0, :]
    about_means = products - sums[..., :, None] * sums[..., None, :] / count
    scaled = about_means[..., 1:-1, 1:-1] / np.outer(sizes[1:], sizes[1:])
    scaled = np.where(np.abs(scaled) < 1e-12, 0, scaled)  # what rounding leaves of a subtraction
    right = about_means[..., 1:-1, -1:] / sizes[1:, None]
    slopes = (np.linalg.pinv(scaled, 1e-11, hermitian=True) @ right)[..., 0] / sizes[1:]
    intercept = (sums[..., -1] - (slopes * sums[..., 1:-1]).sum(axis=-1)) / sums[..., 0]
    return np.concatenate([intercept[..., None], slopes], axis=-1)
