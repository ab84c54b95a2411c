"""Agreement between instruments that ran side by side, by other measures than the REU."""

from typing import Any

import numpy as np
import pandas as pd

from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array, rmse


def between_sampler(readings: Any) -> tuple[float, int]:
    """u_bs and the number of periods behind it, from a table with a column per unit (Yatkin et al. 2022, Eq. 4).

    For two units this is the Guide's √(Σ(y1 − y2)²/2n). A period counts with the units it has, if at least two.
    """
    table = np.asarray(readings, dtype=float)
    units = np.isfinite(table).sum(axis=1)
    table, units = table[units >= 2], units[units >= 2]
    if not len(table):
        return np.nan, 0
    squares = np.nansum((table - np.nanmean(table, axis=1, keepdims=True)) ** 2)
    return float(np.sqrt(squares / (units - 1).sum())), len(table)


def mean_of_present(readings: Array) -> Array:
    """Each period's mean over the units that have a value."""
    units = np.isfinite(readings).sum(axis=1)
    return np.nansum(readings, axis=1) / np.where(units > 0, units, np.nan)


def pooled(reference: Array, readings: Array) -> dict[str, float]:
    """US EPA's metrics over the periods in which all units and the reference report. NRMSE and CV are in percent.

    `readings` has a column for each unit.
    """
    complete = np.isfinite(reference + readings.sum(axis=1))
    x, y = reference[complete], readings[complete]
    if len(x) < 3:
        return dict.fromkeys(("rmse", "nrmse", "sd", "cv"), np.nan)
    error = rmse(y - x[:, None])
    sd = np.nan
    if y.shape[1] > 1:
        sd = float(np.sqrt(np.sum((y - y.mean(axis=1, keepdims=True)) ** 2) / (y.size - 1)))
    return {"rmse": error, "nrmse": _percent(error, x.mean()), "sd": sd, "cv": _percent(sd, y.mean())}


def _percent(value: float, mean: float) -> float:
    return float(100 * value / mean) if mean > 0 else np.nan


def median_ratio(x: Array, y: Array, humidity: Array, band: list[float]) -> tuple[float, int]:
    """The median of y/x over the hours whose humidity lies in a band, ends included, and the number of those hours."""
    rows = (humidity >= band[0]) & (humidity <= band[1]) & (x > 0) & np.isfinite(y)
    return (float(np.median(y[rows] / x[rows])) if rows.any() else np.nan), int(rows.sum())


def sampler_anova(readings: pd.DataFrame, filters: pd.DataFrame | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sampler and filter effects on readings divided by their day's mean (Beijk et al. 2008, Appendix B).

    Both tables have a row per day and a column per sampler. Returns the type II ANOVA table and each level's
    effect in percent. Dividing by the day's mean uses one degree of freedom a day, so the day is in the model too.
    """
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    share = readings.div(readings.mean(axis=1), axis=0).to_numpy()
    days, samplers = share.shape
    names = np.tile(readings.columns.astype(str), days)
    long = pd.DataFrame({"share": share.ravel(), "day": np.repeat(np.arange(days), samplers), "sampler": names})
    if filters is not None:
        if filters.shape != readings.shape:
            raise InputError(f"Give one filter label per reading: {days} days by {samplers} samplers.")
        long["filter"] = filters.to_numpy().ravel()
    long, factors = long.dropna(), list(long.columns[2:])
    model = ols("share ~ C(day) + " + " + ".join(f"C({factor}, Sum)" for factor in factors), long)
    if np.linalg.matrix_rank(model.exog) < model.exog.shape[1]:
        raise InputError("Filter and sampler effects cannot be told apart. Rotate the filter types over the samplers.")
    fit = model.fit()
    table = anova_lm(fit, typ=2).iloc[1:-1].set_axis(factors)[["df", "F", "PR(>F)"]].rename(columns={"PR(>F)": "p"})
    effects = []
    for factor in factors:
        free = 100 * fit.params.filter(like=f"C({factor}, Sum)").to_numpy()
        levels = sorted(long[factor].unique())
        effects.append(pd.DataFrame({"factor": factor, "level": levels, "effect": [*free, -free.sum()]}))
    return table, pd.concat(effects, ignore_index=True)
