"""The first steps from raw data to a table: select the time to use, and screen what is left."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from reu_lib.common.constants import DAY, WEATHER
from reu_lib.common.data_log import Log, Suspect
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging, average, reject_low
from reu_lib.measurements.clocks import Shift
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.raw import Part, RawData, Treatment
from reu_lib.measurements.screening import Logged, Screening, same_period
from reu_lib.measurements.time_window import Selection


@dataclass(frozen=True)
class Screened:
    logged: list[Part]  # at their own step
    hourly: list[Part]  # as hourly means, unless their step is longer
    weather: Part | None
    log: Log  # of the selection
    losses: Log  # of the hourly means
    faults: Log
    shifts: list[Shift]


def select_and_screen(raw: RawData, treatment: Treatment) -> Screened:
    data = replace(raw.about, log=Log())
    parts, weather = list(raw.parts), raw.weather
    for choice in treatment.choices:
        if selection := Selection.of(choice, data.day_start):
            parts = [
                replace(part, values=selection.apply(part.values, part.step, part.name, data.log)) for part in parts
            ]
            if weather:
                kept = replace(selection, zone=data.day_zone).keeps(weather.values.index, weather.step)
                weather = replace(weather, values=weather.values[kept])
    if treatment.drop_suspects:
        found = select_and_screen(raw, replace(treatment, drop_suspects=False)).faults
        parts = [_without(part, [*raw.about.log.suspects, *found.suspects], data) for part in parts]

    losses, faults = Log(), Log(running=dict(raw.about.log.running))
    how = Averaging(completeness=treatment.averaging.completeness)
    hourly = [means_of(part, part.shortest_mean, how, replace(data, log=losses)) for part in parts]
    shifts = []
    if not (raw.is_screened or treatment.drop_suspects):
        _check_units(raw, hourly)
        screening = Screening(data.references, raw.from_files, faults)
        _gather(screening, parts, hourly, how, data)
        screening.run()
        shifts = screening.shifts()
    return Screened(parts, hourly, weather, data.log, losses, faults, shifts)


def means_of(part: Part, period: float, how: Averaging, data: Collocation) -> Part:
    """Each site's means over `period` seconds. Zero leaves the rows as they are."""
    if not (period and part.step):
        return replace(part, values=reject_low(part.values, how, data.sensors, data.log))
    step = part.step

    def means(rows: pd.DataFrame) -> pd.DataFrame:
        if period > step and not rows.index.is_unique:
            rows = rows.groupby(level=0).mean()
        return average(rows, step, period, how, data.sensors, data.instruments, data.log)

    return replace(part, values=part.means_by_site(data, means), step=period)


def common_step(parts: list[Part], instruments: tuple[str, ...]) -> int:
    """The shortest period for which all these instruments have means."""
    return int(np.lcm.reduce([part.shortest_mean for part in parts if part.holds_any(instruments)]))


def _gather(screening: Screening, logged: list[Part], hourly: list[Part], how: Averaging, data: Collocation) -> None:
    """Give the screening each series as it was logged, by the hour, and at the step that all instruments share."""
    common = common_step(logged, data.instruments)
    for part, hours in zip(logged, hourly, strict=True):
        instruments = [name for name in part.values if name in data.instruments]
        day_start = data.day_start if (part.step or DAY) < DAY else 0
        for labels, rows in part.by_site(data):
            for name in rows:
                is_covariate = name not in part.factors and not name.startswith(WEATHER)
                if name in instruments or is_covariate:
                    pollutant = None if is_covariate or name in data.signals else data.pollutant
                    values = Logged(rows[name], pollutant, part.factors.get(name, 1.0), day_start)
                    screening.logged[name, ", ".join(labels)] = values
        is_finer = instruments and hours.shortest_mean < common
        for means in [hours, means_of(hours, common, how, replace(data, log=Log()))] if is_finer else [hours]:
            for (labels, rows), name in product(means.by_site(data), instruments):
                screening.series.setdefault((name, ", ".join(labels)), {})[means.step] = rows[name].sort_index()


def _without(part: Part, suspects: list[Suspect], data: Collocation) -> Part:
    values, keys = part.values.copy(), part.label_columns(data)
    for one in (one for one in suspects if one.column in values):
        rows = same_period(values.index, one.times, part.step and max(part.step, one.step))
        if one.site and keys:
            rows[rows] = [", ".join(labels) == one.site for labels in values[keys][rows].to_numpy()]
        values[one.column] = values[one.column].mask(rows)
    return replace(part, values=values)


def _check_units(raw: RawData, parts: list[Part]) -> None:
    """Refuse instruments of very different sizes, if the unit of either had to be assumed."""
    data = raw.about
    series = {name: part.values[name] for part in parts for name in part.factors}
    for reference, sensor in product(data.references[:1], data.sensors):
        if {sensor, reference} & set(raw.without_unit) and sensor not in data.signals:
            sizes = [series[name].abs().quantile(0.75) for name in (sensor, reference)]
            if min(sizes) > 0 and max(sizes) > 200 * min(sizes):
                raise InputError(
                    f"{sensor} reads about {sizes[0]:.3g} where the reference reads {sizes[1]:.3g}, so their units"
                    f" must differ. State them with {option('sensor_unit')} (raw, for a signal) and"
                    f" {option('reference_unit')}."
                )
