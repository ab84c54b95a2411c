"""What `load` returns: data that show themselves in a few words and a picture, before any statistic."""

import base64
import html
from dataclasses import fields

import pandas as pd

from reu_lib.common.constants import SYNTHETIC
from reu_lib.display import listing, period_words, short, wrapped
from reu_lib.measurements.collocation import Collocation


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

    @property
    def is_as_loaded(self) -> bool:
        """Whether neither a job nor the user has done anything to these data."""
        return not self.log.arguments and self.frame.equals(self.as_read)

    def _lines(self) -> list[str]:
        label = "These data are synthetic. " if self.kind == SYNTHETIC else ""
        return [label + describe(self), *(f"Warning: {text}" for text in self.log.warnings)]

    def __repr__(self) -> str:
        return wrapped("\n".join(self._lines()))

    def _repr_html_(self) -> str:
        from reu_lib.plots.series import series_picture  # only here, because Matplotlib is slow to load

        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in [*self.log.assumptions, *self.log.losses()])
        picture = base64.b64encode(series_picture(self)).decode()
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
    against = "the reference" if has_sensors_name or data.references == ("reference",) else listing(data.references)
    has_gaps = any(pd.isna(data.column(name)[paired]).any() for name in data.sensors)
    of = "of at least one of" if has_gaps else "of"
    return (
        f"There are {held}, {of} {listing(data.sensors)} against {against}. The reference runs from"
        f" {short(x[paired].min())} to {short(x[paired].max())} {data.pollutant.unit} of {data.pollutant.label}, with a"
        f" mean of {short(x[paired].mean())}."
    )
