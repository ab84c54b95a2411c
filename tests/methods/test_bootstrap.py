"""The blocks and the resamples behind the intervals."""

import numpy as np
import pytest
from pytest import approx

from reu_lib.methods.bootstrap import choose_blocks, resample_totals
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.reu import Recipe


@pytest.mark.parametrize("times", [7, 8])
def test_an_interval_needs_eight_times_however_many_pairs_share_them(times, noisy):
    x, y = noisy(3 * times).to_numpy().T
    fit = ReuInterval.of(Recipe().fit(x, y), x, y, np.repeat(np.arange(times), 3), rng=np.random.default_rng(0))
    assert (fit.resamples is not None) == (times == 8)


def test_the_block_length_of_errors_with_a_known_memory():
    n, width = 20_000, 30
    errors = np.zeros(n)
    errors[5000 : 5000 + width] = 1  # ρ(k) = 1 − |k|/width
    memory = (width**2 - 1) / (3 * width)
    length = choose_blocks(np.arange(n), np.resize([10.0, 40.0], n), errors).length
    assert length == approx(2 * (memory**2 * n) ** (1 / 3), rel=0.02)


def test_long_series_are_resampled_like_short_ones():
    for rows in (2000, 2001):
        terms = np.column_stack([np.ones(rows), np.arange(rows) % 2])
        drawn, odd = resample_totals(terms, 200, np.random.default_rng(0)).T
        assert (drawn == rows).all()
        assert odd.std() == approx(np.sqrt(rows / 4), rel=0.2)  # binomial


def test_spells_of_large_scatter_lengthen_the_blocks():
    rng = np.random.default_rng(0)
    x, errors = rng.uniform(10, 40, 2000), rng.choice([-1.0, 1.0], 2000)
    spells = np.repeat(np.resize([1, 2], 20), 100)
    assert choose_blocks(np.arange(2000), x, errors * spells).length >= 100
    assert choose_blocks(np.arange(2000), x, errors * rng.permutation(spells)).length <= 20
