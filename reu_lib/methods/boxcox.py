"""The Box-Cox transformation of Walker and Schneider (2020), section 6.3."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array, pair
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import two_step
from reu_lib.methods.sums import Sums


def box_cox(values: Array, gamma: float) -> Array:
    """Eq. 6.4: (z^γ − 1)/γ + γ, which is z itself at γ = 1 and log z at γ = 0."""
    if not 0 <= gamma <= 1:
        raise InputError(f"The Box-Cox power must lie between 0 and 1, not {gamma}.")
    if np.any(np.asarray(values) <= 0):
        raise InputError("Box-Cox needs positive values. Keep only the pairs above zero.")
    return special.boxcox(values, gamma) + gamma


@dataclass(frozen=True)
class GammaSearch:
    gammas: Array
    skewness: Array
    kept: Array  # the rows that could be transformed

    @property
    def best(self) -> float:
        return float(self.gammas[np.argmin(np.abs(self.skewness))])


def transformed_residuals(x: Array, y: Array, gamma: float) -> Array:
    """Eq. 6.6, with the reference's error taken as negligible on the transformed scale."""
    tx, ty = box_cox(x, gamma), box_cox(y, gamma)
    return ty - two_step(Sums.of(tx, ty), ReferenceUncertainty())(tx)


def search_gamma(x: Array, y: Array) -> GammaSearch:
    """The power, in steps of 0.02, whose residuals are most symmetric. Pairs need x > 0 and y > 1."""
    pairs = pair(np.where(x > 0, x, np.nan), np.where(y > 1, y, np.nan))
    gammas = np.linspace(0, 1, 51)
    residuals = (transformed_residuals(pairs.x, pairs.y, gamma) for gamma in gammas)
    return GammaSearch(gammas, np.array([(v**3).mean() / (v.std() ** 3 or 1) for v in residuals]), pairs.kept)
