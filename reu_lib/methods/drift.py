"""Does a calibration last, and how long must it be fitted for?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reu_lib.methods.calibration_models import Form, Inputs, rows_of
from reu_lib.methods.pairs import Array, correlation, is_constant, rmse

LENGTHS = (2, 4, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365)  # days
WINDOWS = 10  # of each length
NEARLY_AS_GOOD = 1.1  # times the held-out RMSE of the whole fit
SIDE = 7  # days that a step needs on either side
SURE = 10  # the F statistic from which a change is named; the best of all steps reaches about 8 once in 100 by chance
SIZEABLE = 0.1  # of the mean concentration
STANDS_OUT = 2  # times the scatter of the daily means. Less than that is what the seasons do to most sensors.
LARGE_BIAS = 0.4  # of the mean concentration, between two months,
BIAS_STANDS_OUT = 3  # and this many times the scatter of the daily errors within a month


@dataclass(frozen=True)
class Change:
    """How much more the corrected sensor reads after a step, or at the end of a drift, at the concentration `level`."""

    kind: str  # "step", "drift", or "bias" for a difference between two months that has neither shape
    first: pd.Timestamp  # of a step, the last day before it and the first day after
    last: pd.Timestamp
    size: float
    level: float
    start: float = np.nan  # of a bias, the mean error of the first month


def by_month(times: pd.DatetimeIndex, reference: Array, corrected: Array, held_out: Array) -> pd.DataFrame:
    """The line of the corrected readings on the reference, their mean error, and the held-out RMSE."""
    table = pd.DataFrame({"x": reference, "y": corrected, "held_out": held_out}).assign(month=times.strftime("%Y-%m"))
    months = {}
    for month, rows in table.dropna(subset="y").groupby("month"):
        x, y = rows.x.to_numpy(), rows.y.to_numpy()
        slope, offset = np.polyfit(x, y, 1) if len(x) >= 10 and not is_constant(x) else (np.nan, np.nan)
        months[month] = (len(x), slope, offset, np.mean(y - x), rmse(y - x), rmse(rows.held_out.to_numpy() - x))
    columns = ["n", "slope", "offset", "bias", "rmse", "held_out_rmse"]
    return pd.DataFrame.from_dict(months, orient="index", columns=columns).rename_axis("month")


def find_changes(times: pd.DatetimeIndex, reference: Array, corrected: Array) -> list[Change]:
    return _changes(_daily_means(times, reference, corrected))


def confirmed(changes: list[Change], others: list[Change]) -> list[Change]:
    """The changes that were also found in another way: a drift as any change, and a step at about the same date."""
    return [
        one
        for one in changes
        if any(one.kind == "drift" or abs(one.last - other.last).days <= SIDE for other in others)
    ]


def changing_bias(times: pd.DatetimeIndex, reference: Array, corrected: Array) -> list[Change]:
    """The months with the lowest and the highest mean error, if they differ by too much."""
    days = _daily_means(times, reference, corrected)
    months = (days.y - days.x).resample("MS").agg(["mean", "median", "var", "count"])
    months = months[months["count"] >= SIDE]
    level = float(days.x.mean())
    spread = (months.max() - months.min())[["mean", "median"]].min()  # the median is not moved by a few bad days
    if not spread > max(LARGE_BIAS * abs(level), BIAS_STANDS_OUT * months["var"].mean() ** 0.5):
        return []
    first, last = sorted([months["mean"].idxmin(), months["mean"].idxmax()])
    before, after = months["mean"][[first, last]]
    return [Change("bias", first, last, after - before, level, start=before)]


def _daily_means(times: pd.DatetimeIndex, reference: Array, corrected: Array) -> pd.DataFrame:
    hours = pd.DataFrame({"x": reference, "y": corrected}, times.tz_localize(None).floor("D")).dropna()
    return hours.groupby(level=0).mean()


def _changes(days: pd.DataFrame) -> list[Change]:
    """The one step or drift in gain and offset that explains the daily means best; after a step, the same each side."""
    x, y, count = days.x.to_numpy(), days.y.to_numpy(), len(days)
    level = float(x.mean()) if count >= 3 * SIDE else 0
    if level <= 0 or is_constant(x):
        return []
    elapsed = (days.index - days.index[0]).days.to_numpy()
    weights = 1 / (np.abs(x) + level)  # errors grow with the concentration

    def fit(shape: Array) -> tuple[Array, Array]:
        """The weighted residuals, and what the change adds to the offset and the slope."""
        design = np.column_stack([np.ones(count), x, shape, shape * x]) * weights[:, None]
        solution = np.linalg.lstsq(design, y * weights)[0]
        return y * weights - design @ solution, solution[2:]

    def squares(shape: Array) -> float:
        return float(np.sum(fit(shape)[0] ** 2))

    position, ramp = np.arange(count), elapsed / elapsed[-1]
    cut = min(range(SIDE, count - SIDE + 1), key=lambda day: squares(position >= day))
    is_step = squares(position >= cut) < squares(ramp)
    residuals, (offset, slope) = fit(position >= cut if is_step else ramp)
    left = np.sum(residuals**2) + 1e-12
    memory = np.clip(correlation(residuals[1:], residuals[:-1]), 0, 0.8)
    independent_days = (count - 4) * (1 - memory) / (1 + memory)
    f_statistic = (squares(np.zeros(count)) - left) / 2 / (left / independent_days)
    stands_out = rmse((offset + slope * x) * weights) > STANDS_OUT * rmse(residuals)
    if f_statistic < SURE or rmse(offset + slope * x) < SIZEABLE * level or not stands_out:
        return []
    if abs(offset + slope * level) < SIZEABLE * level:  # gain and offset cancel at the mean, so quote a high day
        level = float(np.quantile(x, 0.95))
    size = float(offset + slope * level)
    if not is_step:
        return [Change("drift", days.index[0], days.index[-1], size, level)]
    step = Change("step", days.index[cut - 1], days.index[cut], size, level)
    return [*_changes(days[:cut]), step, *_changes(days[cut:])]


def by_length(form: Form, inputs: Inputs, reference: Array, days: Array, tested: Array | None) -> pd.DataFrame:
    """The held-out RMSE of fits to windows of each length: its median and its worst over where the window lies.

    `days` is each row's time in days. A fit is judged on the `tested` rows, or without those on all outside its window.
    """
    usable = form.complete(inputs)
    available = usable if tested is None else usable & ~tested
    first, last = days[available].min(), days[available].max()
    usual = available.sum() / len(np.unique(np.floor(days[available])))  # rows in a day that has any
    longest = (last - first + 1) * (0.7 if tested is None else 1)
    lengths = {}
    for length in (length for length in LENGTHS if length <= longest):
        errors = []
        for start in np.linspace(first, max(first, last - length), WINDOWS):
            window = available & (days >= start) & (days < start + length)
            judged = usable & (~window if tested is None else tested)
            least = max(0.5 * length * usual, 2 * len(form.terms(form.regressors)) + 2)
            if window.sum() >= least and judged.sum() >= 10:
                equation = form.fit(rows_of(inputs, window), reference[window])
                errors.append(rmse(equation(rows_of(inputs, judged)) - reference[judged]))
        if np.isfinite(errors).sum() >= 3:
            lengths[length] = (np.nanmedian(errors), np.nanmax(errors))
    return pd.DataFrame.from_dict(lengths, orient="index", columns=["median", "worst"]).rename_axis("days")


def by_length_in_halves(form: Form, inputs: Inputs, reference: Array, days: Array) -> list[tuple[pd.DataFrame, float]]:
    """`by_length` for fits within each half of the pairs, tested on the other half, with the whole half's RMSE."""
    usable = form.complete(inputs)
    later = days > np.median(days[usable])
    trials = []
    for tested in (later, ~later):
        equation = form.fit(rows_of(inputs, usable & ~tested), reference[usable & ~tested])
        trials.append((by_length(form, inputs, reference, days, tested), rmse((equation(inputs) - reference)[tested])))
    return trials


def days_needed(trials: list[tuple[pd.DataFrame, float]], which: str) -> int | None:
    """The most days that any trial needs, if all agree within a factor of about two, or need two weeks at most.

    A trial needs the first length that is nearly as good as its whole fit, if the next length is too.
    """
    needed = []
    for lengths, whole in trials:
        good = lengths[which] <= NEARLY_AS_GOOD * whole
        settled = good & good.shift(-1, fill_value=True)
        if not settled.any():
            return None
        needed.append(int(settled.idxmax()))
    return max(needed) if max(needed) <= 2.2 * max(min(needed), SIDE) else None
