"""The REU against concentration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from reu_lib.errors import InputError
from reu_lib.methods.intervals import Resamples, ReuInterval
from reu_lib.methods.observed import MIN_NEAR, observe
from reu_lib.methods.pairs import Array, as_values, pair
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.variance import loess
from reu_lib.plots.theme import BLUE, GREY, INK, ORANGE, RED, axes_or_new, dots, themed


@themed
def plot_reu(
    reference: Any,
    reu: Any,
    dqo: float | Sequence[float] | None = 50,
    limit_value: float | None = 25,
    ylim: tuple[float, float] = (0, 150),
    ax: Axes | None = None,
    *,
    unit: str = "µg/m³",
    sensor: Any = None,
    u_ref: Any = 0,
) -> Axes:
    """The output of `calc_reu` against the reference, with a LOESS line (Walker and Schneider 2020, Appendix C).

    `dqo` is one objective in percent, or several. A legend is drawn only on axes that this function makes.
    With the `sensor`'s readings, the observed REU is drawn too, net of the reference uncertainty `u_ref`.
    """
    x, y = as_values(reference, "the reference"), as_values(reu, "the REU")
    if len(x) != len(y):
        raise InputError(f"Unequal lengths: {len(x)} reference values and {len(y)} REU values.")
    own, ax = ax is None, axes_or_new(ax)
    dots(ax, x, y, label="each pair")
    # A reading near zero has an REU near infinity; one such pair must not steer the line.
    ax.plot(*loess(x, np.minimum(y, 2 * ylim[1])), color=ORANGE, lw=2, label="LOESS")
    if sensor is not None:
        pairs = pair(reference, sensor)
        top = pairs.x.max()
        plot_observed(ax, pairs.x, pairs.y, top, limit_value or top, ReferenceUncertainty.parse(u_ref))
    reu_axes(ax, dqo, limit_value, ylim, unit)
    if own:
        ax.legend(loc="upper right", frameon=True, edgecolor="none")
    return ax


def plot_observed(
    ax: Axes,
    x: Array,
    y: Array,
    top: float,
    limit: float,
    reference: ReferenceUncertainty,
    resamples: Resamples | None = None,
) -> None:
    """The observed REU at each level that has enough near pairs, with its interval if there are resamples.

    The levels are a quarter apart and under `top`, and one of them is the limit value.
    """
    levels = limit * 1.25 ** np.arange(-30, 20)
    seen = {level: observe(x, y, level, reference, resamples) for level in levels if top / 30 < level < top}
    seen = {level: one for level, one in seen.items() if one.near >= MIN_NEAR}
    if seen:
        ax.vlines(list(seen), [one.low for one in seen.values()], [one.high for one in seen.values()], RED, lw=0.8)
        ax.plot(list(seen), [one.reu for one in seen.values()], "D", ms=3.5, color=RED, zorder=4, label="observed")


def reu_axes(ax: Axes, dqo: Any, limit_value: float | None, ylim: tuple[float, float], unit: str) -> None:
    """Objective lines, the limit value and the labels."""
    for number, objective in enumerate([] if dqo is None else np.atleast_1d(dqo)):
        ax.axhline(
            objective,
            color=GREY if number else INK,
            ls="-." if number else "--",
            lw=1,
            label=f"objective {objective:g} %",
        )
    if limit_value is not None:
        ax.axvline(limit_value, color=GREY, ls=":", lw=1.2, label=f"limit value {limit_value:g}")
    ax.set(xlabel=f"Reference, {unit}", ylabel="REU, %", ylim=ylim)
    ax.set_xlim(left=0)


@themed
def plot_reu_band(
    interval: ReuInterval, x: Any, objective: float, limit: float, unit: str, ax: Axes | None = None
) -> Axes:
    """The formula's REU with its 95 % band, and the observed REU. Past the measured values `x` the curve is dashed."""
    ax, low, high = axes_or_new(ax), np.min(x), np.max(x)
    top = max(1.3 * limit, min(high, max(4 * limit, np.quantile(x, 0.99))))
    grid = np.unique(np.clip([*np.linspace(0, top, 120), low, high], top / 200, top))
    reu, inside = interval.model.budget(grid).reu, (grid >= low) & (grid <= high)
    ax.fill_between(grid, *interval(grid), color=BLUE, alpha=0.2, lw=0, label="95 % interval")
    ax.plot(grid, np.where(inside, reu, np.nan), color=BLUE, lw=2, label="REU by the formula")
    reference = interval.model.recipe.reference
    plot_observed(ax, interval.x, interval.y, top, limit, reference, interval.resamples)
    at_limit = [interval.model.budget(limit).reu, observe(interval.x, interval.y, limit, reference).reu]
    ceiling = max(3 * objective, 1.6 * np.nan_to_num(at_limit).max())
    if (~inside & (reu < ceiling)).any():
        ax.plot(
            grid, np.where((grid <= low) | (grid >= high), reu, np.nan), color=BLUE, ls="--", lw=1, label="extrapolated"
        )
    reu_axes(ax, objective, limit, (0, ceiling), unit)
    ax.set_xlim(0, top)
    return ax
