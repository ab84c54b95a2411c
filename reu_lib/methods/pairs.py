"""The one place where two series are checked and paired."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from reu_lib.display import plural
from reu_lib.errors import InputError

Array: TypeAlias = npt.NDArray[Any]
Real: TypeAlias = Any  # a float, or an array with one value per replicate or level

MIN_PAIRS = 3  # a line takes two; the third gives a residual
LARGEST = 1e15  # larger values are a logger's overflow codes, and their powers overflow here too


@dataclass(frozen=True)
class Pairs:
    """Complete pairs. `kept` marks them among the rows that were given."""

    x: Array
    y: Array
    kept: Array

    @property
    def dropped(self) -> int:
        return len(self.kept) - len(self.x)


def as_values(values: Any, name: str) -> Array:
    """A one-dimensional float array, with NaN for missing values."""
    if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m", "c"):
        raise InputError(
            f"Wrong type: {name} holds {values.dtype} values, not concentrations. Name a column of numbers."
        )
    try:
        if hasattr(values, "to_numpy"):
            array = values.to_numpy(dtype=float, na_value=np.nan)
        else:
            array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Wrong type: {name} is not numeric ({error}). Use NaN for missing values, or read the file with"
            " reu_lib.load."
        ) from None
    if array.ndim != 1:
        raise InputError(f"Wrong shape: {name} must be one series of values, but its shape is {array.shape}.")
    if len(bad := np.flatnonzero(np.abs(array) > LARGEST)):
        raise InputError(
            f"Bad values: {name} has {plural(len(bad), 'infinite or overflowing value')}. The first"
            f" ({array[bad[0]]:g}) is at position {bad[0]}. Mark such values as missing."
        )
    return array


def pair(reference: Any, sensor: Any, names: tuple[str, str] = ("the reference", "the sensor")) -> Pairs:
    """Drop missing values pairwise, and refuse data through which no line can be fitted."""
    x, y = as_values(reference, names[0]), as_values(sensor, names[1])
    if len(x) != len(y):
        raise InputError(
            f"Unequal lengths: {names[0]} has {len(x)} values and {names[1]} has {len(y)}. Align them in time first."
        )
    kept = ~(np.isnan(x) | np.isnan(y))
    x, y = x[kept], y[kept]
    if len(x) < MIN_PAIRS:
        raise InputError(
            f"Too few pairs: {names[0]} and {names[1]} both have a value in {len(x)} of {len(kept)} rows, but a fit "
            f"needs at least {MIN_PAIRS}. Check that the series overlap in time, or give more data."
        )
    for values, name in zip((x, y), names, strict=True):
        if is_constant(values):
            raise InputError(
                f"No spread: {name} is constant at {values[0]:g}, so no line can be fitted. Check the column, or use a"
                " period in which the concentration varies."
            )
    if abs(correlation(x, y)) < 1e-12:
        raise InputError(
            f"The slope is undefined: {names[0]} and {names[1]} are uncorrelated. Check that they measure the "
            "same pollutant at the same times."
        )
    return Pairs(x, y, kept)


def is_constant(values: Array) -> bool:
    """But for the rounding error that averaging leaves."""
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())


def rmse(errors: Array) -> float:
    known = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def correlation(x: Array, y: Array) -> float:
    """Pearson's r; zero when either series is constant."""
    dx, dy = x - x.mean(), y - y.mean()
    scale = np.sqrt((dx * dx).sum()) * np.sqrt((dy * dy).sum())
    return float((dx * dy).sum() / scale) if scale > 0 else 0.0


def shifted_correlations(x: Array, y: Array, most: int, least_pairs: int = 36) -> Array:
    """Pearson's r with y moved later by −most to +most steps. The series share a regular grid, with NaN for gaps."""
    has_x, has_y = np.isfinite(x).astype(float), np.isfinite(y).astype(float)
    dx, dy = np.nan_to_num(x - np.nanmean(x)), np.nan_to_num(y - np.nanmean(y))

    def total(left: Array, right: Array) -> Array:
        return np.correlate(np.pad(left, most), right)

    n, sum_x, sum_y = total(has_x, has_y), total(dx, has_y), total(has_x, dy)
    covariance = n * total(dx, dy) - sum_x * sum_y
    variances = (n * total(dx**2, has_y) - sum_x**2) * (n * total(has_x, dy**2) - sum_y**2)
    usable = (n >= least_pairs) & (variances > 0)
    return np.where(usable, covariance / np.sqrt(np.where(usable, variances, 1)), 0)
