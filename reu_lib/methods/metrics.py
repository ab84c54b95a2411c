"""The figures that sensor standards set bounds on, other than the REU."""

from dataclasses import dataclass

import numpy as np

from reu_lib.methods.pairs import Array


@dataclass(frozen=True)
class Pooled:
    """US EPA's metrics over the periods in which all units and the reference report. NRMSE and CV are in percent."""

    n: int
    rmse: float = np.nan
    nrmse: float = np.nan
    sd: float = np.nan
    cv: float = np.nan


def pooled(reference: Array, readings: Array) -> Pooled:
    """`readings` has a column for each unit."""
    complete = np.isfinite(reference + readings.sum(axis=1))
    x, y = reference[complete], readings[complete]
    if len(x) < 3:
        return Pooled(len(x))
    rmse = float(np.sqrt(np.mean((y - x[:, None]) ** 2)))
    sd = np.nan
    if y.shape[1] > 1:
        sd = float(np.sqrt(np.sum((y - y.mean(axis=1, keepdims=True)) ** 2) / (y.size - 1)))
    return Pooled(len(x), rmse, _percent(rmse, x.mean()), sd, _percent(sd, y.mean()))


def _percent(value: float, mean: float) -> float:
    return float(100 * value / mean) if mean > 0 else np.nan


def median_ratio(x: Array, y: Array, humidity: Array, band: list[float]) -> tuple[float, int]:
    """The median of y/x over the hours whose humidity lies in a band, ends included, and the number of those hours."""
    rows = (humidity >= band[0]) & (humidity <= band[1]) & (x > 0) & np.isfinite(y)
    return (float(np.median(y[rows] / x[rows])) if rows.any() else np.nan), int(rows.sum())
