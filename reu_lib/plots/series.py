"""A dataset's instruments over time."""

from typing import Any

import pandas as pd

from reu_lib.common.constants import SYNTHETIC
from reu_lib.measurements.collocation import Collocation
from reu_lib.plots import theme
from reu_lib.plots.charts import mark_suspect, plot_series

MOST_DRAWN = 6  # instruments with figures of their own; more would make a report too large to hand on


@theme.themed
def series_picture(data: Collocation) -> bytes:
    """As PNG, for data that show themselves in Jupyter."""
    figure = series_axes(data)[0].figure
    if data.kind == SYNTHETIC:
        theme.label_as_synthetic(figure)
    return theme.png(figure)


def series_axes(data: Collocation) -> Any:
    """A panel for each instrument, with the reference, against time. Several sites are drawn as their mean."""
    count = min(len(data.sensors), MOST_DRAWN)
    axes = theme.panels(count, 1, 1.9 if count == 1 else 0.85 + 0.8 / count, sharex=True)
    draw_series(data, axes)
    theme.legend_above(axes)
    return axes


def draw_series(data: Collocation, axes: Any) -> None:
    drawn = list(data.sensors[:MOST_DRAWN])
    frame = data.frame[drawn].set_axis(range(len(drawn)), axis=1).assign(reference=data.reference)
    if not frame.index.is_unique:
        frame = frame.groupby(level=0).mean()
    readings = frame.drop(columns="reference")
    frame = frame.loc[readings.first_valid_index() : readings.last_valid_index()]
    for number, (ax, sensor) in enumerate(zip(axes, drawn, strict=True)):
        pair = pd.DataFrame({"reference": frame.reference, "instrument": frame[number]})
        plot_series(pair, data.step, data.pollutant.unit, ax).set_title(theme.name(sensor, 80), pad=2)
        for suspect in data.log.suspects:
            if suspect.column in (sensor, *data.references):
                mark_suspect(ax, suspect.spans, data.step)
