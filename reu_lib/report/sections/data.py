"""The data themselves, before any statistic."""

import numpy as np

from reu_lib import plots
from reu_lib.display import capital, listing, short
from reu_lib.inputs.loaded import describe as describe
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.pairs import Array, correlation
from reu_lib.plots.charts import date_ticks, plot_scatter
from reu_lib.plots.series import MOST_DRAWN, draw_series, series_axes
from reu_lib.plots.theme import legend_above, name, panels
from reu_lib.report.page import Page


def overview(page: Page, data: Collocation) -> None:
    """Each instrument against the reference and over time, with what to see there."""
    pairs = {}
    for sensor in data.sensors[:MOST_DRAWN]:
        both = np.isfinite(data.reference + data.column(sensor))
        if both.any():
            pairs[sensor] = (data.reference[both], data.column(sensor)[both])
    more = f"Figures show the first {MOST_DRAWN} instruments." if len(data.sensors) > MOST_DRAWN else ""
    page.say(f"{describe(data)} {more}")
    looks = listing([_first_look(sensor, x, y) for sensor, (x, y) in pairs.items()], MOST_DRAWN) + "."
    ideal = "A perfect instrument would lie on the dotted line."
    if len(data.sensors) == 1:
        left, right = panels(2, height=2.3, width_ratios=(1, 1.9))
        plot_scatter(*pairs[data.sensors[0]], {}, data.pollutant.unit, left).set_title(name(data.sensors[0], 26))
        draw_series(data, [right])
        if data.step:
            date_ticks(right, 5)
        right.set_title(capital(_over_time(data)))
        legend_above([left, right])
        figure = page.figure(left, f"The readings against the reference, and both {_over_time(data)}. {ideal}")
        page.say(f"In {figure}, {looks} {_largest_gap(data, data.sensors[0])}")
        return
    axes = plots.scatter(pairs, unit=data.pollutant.unit, height=2.2)
    figure = page.figure(axes, f"The readings against the reference. {ideal}")
    page.say(f"In {figure}, {looks}")
    counts = {sensor: len(x) for sensor, (x, _) in pairs.items()}
    if min(counts.values()) < 0.8 * max(counts.values()):
        page.say(
            f"The instruments do not cover the same time, so compare their results with care:"
            f" {listing(f'{sensor} has {count:,} pairs' for sensor, count in counts.items())}."
        )
    figure = series(page, data)
    unpaired = f"{figure} also includes any times at which only one instrument has a value."
    page.say(f"{unpaired} {_largest_gap(data, next(iter(pairs)))}")


def _first_look(sensor: str, x: Array, y: Array) -> str:
    r = correlation(x, y)
    offset = y.mean() - x.mean()
    level = f"{short(abs(offset))} {'high' if offset > 0 else 'low'}"
    if x.mean() > 0:
        level = f"{abs(100 * offset / x.mean()):.0f} % {'high' if offset > 0 else 'low'}"
    if abs(offset) < 0.015 * abs(x.mean()):
        level = "neither high nor low"
    return f"{sensor} reads {level} on average (correlation {r:.2f})"


def _largest_gap(data: Collocation, sensor: str) -> str:
    errors = data.column(sensor) - data.reference
    row = int(np.nanargmax(np.abs(errors)))
    return (
        f"The largest difference between {sensor} and the reference was on {data.when(row)}, when it read"
        f" {short(data.column(sensor)[row])} {data.pollutant.unit} against {short(data.reference[row])}."
    )


def series(page: Page, data: Collocation) -> str:
    """Each instrument with the reference against time; several sites as their mean."""
    caption = f"{data.pollutant.label} {_over_time(data)}. Breaks in a line are missing data."
    return page.figure(series_axes(data), caption)


def _over_time(data: Collocation) -> str:
    if data.step is None:
        return "row by row"
    return "over time" if data.frame.index.is_unique else "over time, as the mean over the sites"
