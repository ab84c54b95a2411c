"""Functions that correct a sensor's readings toward the reference (Owczarek et al., Eq. 1), and how they hold up."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reu_lib.errors import InputError
from reu_lib.methods.model_choice import time_blocks
from reu_lib.methods.moments import Moments
from reu_lib.methods.pairs import Array, Real

FORMS = {
    "linear": ("1", "y"),
    "quadratic": ("1", "y", "y²"),
    "linear with temperature": ("1", "y", "T"),
    "quadratic with temperature": ("1", "y", "y²", "T"),
}


@dataclass(frozen=True)
class Correction:
    """A polynomial in the reading y and the temperature T (°C)."""

    form: str
    coefficients: tuple[float, ...]

    def __call__(self, reading: Real, temperature: Real = np.nan) -> Real:
        return _design(self.form, reading, temperature) @ np.array(self.coefficients)

    def __str__(self) -> str:
        parts = zip(self.coefficients, FORMS[self.form], strict=True)
        text = " ".join(f"{'−' if c < 0 else '+'} {abs(c):.4g}{'' if term == '1' else ' ' + term}" for c, term in parts)
        return "y_K = " + text.removeprefix("+ ")


def fit_correction(form: str, reference: Array, reading: Array, temperature: Real = np.nan) -> Correction:
    """Least squares of the reference on the reading, over the complete rows."""
    design = _design(form, reading, temperature)
    complete = np.isfinite(design).all(axis=1) & np.isfinite(reference)
    if complete.sum() <= design.shape[1]:
        raise InputError(
            f"The {form} correction needs more than {design.shape[1]} complete days; got {complete.sum()}."
        )
    moments = Moments.of(np.column_stack([design[complete, 1:], reference[complete]]))
    return Correction(form, tuple(moments.regression().tolist()))


def held_out(form: str, reference: Array, reading: Array, temperature: Array, days: Array, folds: int = 5) -> Array:
    """Each reading corrected by a function fitted without the block of consecutive days that holds it."""
    fold = time_blocks(days, folds)
    corrected = np.full(len(reading), np.nan)
    for out in (fold == block for block in np.unique(fold)):
        correction = fit_correction(form, reference[~out], reading[~out], temperature[~out])
        corrected[out] = correction(reading[out], temperature[out])
    return corrected


def compare_corrections(reference: Array, reading: Array, temperature: Array, days: Array) -> pd.DataFrame:
    """R² and residual variance of every form on the same rows, in sample and held out.

    Without any temperature, only the forms that need none are compared.
    """
    has_temperature = np.isfinite(temperature).any()
    rows = np.isfinite(reference + reading + (temperature if has_temperature else 0))
    x, y, t, days = reference[rows], reading[rows], temperature[rows], days[rows]
    table = {}
    for form, terms in FORMS.items():
        if has_temperature or "T" not in terms:
            inside = ((x - fit_correction(form, x, y, t)(y, t)) ** 2).sum()
            outside = ((x - held_out(form, x, y, t, days)) ** 2).sum()
            total = len(x) * x.var()
            table[form] = (1 - inside / total, inside / (len(x) - len(terms)), 1 - outside / total, outside / len(x))
    return pd.DataFrame(table, index=["r_squared", "variance", "held_out_r_squared", "held_out_variance"]).T


def _design(form: str, reading: Real, temperature: Real) -> Array:
    y, t = np.broadcast_arrays(np.asarray(reading, dtype=float), np.asarray(temperature, dtype=float))
    columns = {"1": np.ones_like(y), "y": y, "y²": y**2, "T": t}
    return np.stack([columns[term] for term in FORMS[form]], axis=-1)
