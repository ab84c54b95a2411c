"""What `load` returns: data that show themselves in a few words and a picture, before any statistic."""

import base64
import html
from dataclasses import fields
from typing import Any

import pandas as pd

from reu_lib.common.constants import SYNTHETIC
from reu_lib.display import listing, period_words, short, wrapped
from reu_lib.measurements.collocation import Collocation
from reu_lib.plots import theme
from reu_lib.plots.charts import mark_suspect, plot_series

MOST_DRAWN = 6  # instruments with figures of their own; more would make a report too large to hand on


class LoadedData(Collocation):
    as_read: pd.DataFrame | None = None

    @classmethod
    def of(cls, data: Collocation) -> "LoadedData":
        loaded = cls(**{field.name: getattr(data, field.name) for field in fields(data)})
        loaded.as_read = data.frame.copy(deep=False)
        if data.kind == SYNTHETIC:
            data.frame.attrs["data"] = SYNTHETIC  # so that the table keeps its label if it is used alone
        return loaded

    @property
    def is_edited(self) -> bool:
        return self.as_read is not None and not self.frame.filter(self.as_read.columns).equals(self.as_read)

    def _lines(self) -> list[str]:
        label = "These data are synthetic. " if self.kind == SYNTHETIC else ""
        return [label + describe(self), *(f"Warning: {text}" for text in self.log.warnings)]

    def __repr__(self) -> str:
        return wrapped("\n".join(self._lines()))

    @theme.themed
    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in [*self.log.assumptions, *self.log.losses()])
        figure = series_axes(self)[0].figure
        if self.kind == SYNTHETIC:
            theme.label_as_synthetic(figure)
        picture = base64.b64encode(theme.png(figure)).decode()
        return (
            f'{lines}<img src="data:image/png;base64,{picture}" width="720" alt="The instruments over time">'
            f"<details><summary>How the data were read</summary><ul>{notes}</ul></details>"
        )


def describe(data: Collocation) -> str:
    """A sentence on what a dataset holds."""
    x = data.reference
    paired = data.paired
    times = data.frame.index[paired]
    held = f"{paired.sum():,} rows"
    if data.step:
        held = f"{paired.sum():,} {period_words(data.period)} from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}"
    has_sensors_name = data.source and data.source.reference[:1] == data.sensors[:1]
    against = "the reference" if has_sensors_name else listing(data.references)
    return (
        f"There are {held}, of {listing(data.sensors)} against {against}. The reference runs from"
        f" {short(x[paired].min())} to {short(x[paired].max())} {data.pollutant.unit} of {data.pollutant.label}, with a"
        f" mean of {short(x[paired].mean())}."
    )


def series_axes(data: Collocation) -> Any:
    """A panel for each instrument, with the reference, against time. Several sites are drawn as their mean."""
    count = min(len(data.sensors), MOST_DRAWN)
    axes = theme.panels(count, 1, 1.9 if count == 1 else 0.8 + 0.6 / count, sharex=True)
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
