"""Sensors against the criteria of a scheme in the rules: CEN/TS 17660's classes, or US EPA's targets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.rules import OLD_DIRECTIVE, Rules
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.instruments import Instrument, instruments_of
from reu_lib.methods.observed import MIN_NEAR, observe
from reu_lib.methods.pairs import pair
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import least_squares
from reu_lib.methods.reu import Recipe
from reu_lib.methods.samplers import between_sampler, median_ratio, pooled
from reu_lib.methods.sums import Sums
from reu_lib.results.base import NotJudged
from reu_lib.results.criteria import COARSE, METRICS, Check, Criterion, Scheme

POOLED = ("between_sensors", "rmse", "nrmse", "sd", "cv")


@dataclass(frozen=True)
class Figure:
    """A metric's value. `note` says what is missing: for any value at all, or for one that can be relied on."""

    value: float = np.nan
    note: str = ""
    observed: float = np.nan  # of the REU, where enough pairs lie near the level


@dataclass(frozen=True)
class SchemeInputs:
    """What the metrics are taken from. `fine` holds the same instruments' PM2.5, if `data` is PM10."""

    data: Collocation
    fine: Collocation | None
    twins: dict[str, str]  # each sensor's name in `fine`
    stated: ReferenceUncertainty | None  # as the user gave it; another method's default does not carry over
    period: str | None  # of rows without time stamps
    not_judged: list[NotJudged]


def check_scheme(name: str, book: Rules, inputs: SchemeInputs) -> Scheme:
    pollutant, table = inputs.data.pollutant, book.content["criteria"][name]
    scheme = Scheme(name, table["source"], table["basis"], table["classes"], pollutant.unit)
    if pollutant.key not in table["pollutants"]:
        return replace(scheme, missing=f"{table['source']} has no criteria for {pollutant.label}.")
    settings = _settings(table, book, inputs)
    period = settings["period"]
    scheme = replace(scheme, unit=settings.get("unit", pollutant.unit), period=period, level=settings.get("level"))

    try:
        figures = _figures(inputs, settings)
    except InputError as error:
        figures = {}
        scheme = replace(scheme, missing=f"These criteria apply to {period} means. {error}")
    notes = _reservations(inputs, settings)
    strict = figures
    if figures and period == "24h" and (hours := settings.get("class_1_hours")):
        if _hours_of(inputs.data):
            strict = _figures(inputs, settings, min_hours=hours, completeness=None)
        else:
            notes.append(f"class 1 needs {hours:g} hours in each day, which daily values cannot show")

    checks = []
    names = [unit.name for unit in _units(inputs.data)]
    absent = Figure(note=scheme.missing)
    for metric in (metric for metric in METRICS if metric in settings):
        criterion = Criterion.of(metric, settings)
        for sensor in [None] if metric in POOLED else names:
            figure = figures.get((sensor, metric), absent)
            for_class_1 = strict.get((sensor, metric), absent)
            note = figure.note
            if np.isnan(for_class_1.value) and not note:
                note = f"class 1 {for_class_1.note}, with {settings['class_1_hours']:g} hours in each day"
            checks.append(Check(criterion, sensor, figure.value, for_class_1.value, note, figure.observed))
    stuck = [one.name for one in inputs.not_judged if one.stuck]
    return replace(scheme, checks=checks, reservations=notes, stuck=stuck)


def _settings(table: dict[str, Any], book: Rules, inputs: SchemeInputs) -> dict[str, Any]:
    """A scheme's settings for one pollutant. The classes of the REU are the objectives of the old directive."""
    pollutant = inputs.data.pollutant
    settings = table | table["pollutants"][pollutant.key]
    if table["classes"] > 1:
        law = next(law for law in book.limits(pollutant) if law.directive == OLD_DIRECTIVE)
        settings.setdefault("level", law.value)
        settings["reu"] = [law.objectives[kind] for kind in ("indicative", "estimation", "class3")]
        settings["reference"] = book.reference_uncertainty("jrc", pollutant, inputs.stated)
        if inputs.stated and inputs.data.step:
            settings["reference"] = inputs.stated.of_mean(Averaging(settings["period"]).seconds / inputs.data.step)
    return settings


def _reservations(inputs: SchemeInputs, settings: dict[str, Any]) -> list[str]:
    notes = [f"{one.name} could not be judged" for one in inputs.not_judged]
    data = inputs.data
    count = int(data.frame[list(data.sensors)].notna().sum(axis=1).max())
    if count < settings.get("units", 1):
        notes.append(f"{settings['units']} units must run side by side, and here {count} did")
    if data.completeness is not None and data.completeness < 75:
        notes.append(f"a mean needs 75 % of its data, and here {data.completeness:g} % was accepted")
    return notes


def _units(data: Collocation) -> list[Instrument]:
    """A site that has become a sensor has values in its own rows only."""
    units = list(instruments_of(data))
    if data.sites_are_sensors and data.labels:
        return [replace(one, name=one.sensor) for one in units if data.frame[one.sensor][one.rows].count()]
    return units


def _hours_of(data: Collocation) -> Collocation | None:
    try:
        return data.at_period("1h") if data.step else None
    except InputError:
        return None


def _figures(inputs: SchemeInputs, settings: dict[str, Any], **rule: Any) -> dict[tuple[str | None, str], Figure]:
    """Every metric, by the name of its unit; None for what is pooled over the units. `rule` is for the means."""
    period = settings["period"]
    if inputs.data.step is None and inputs.period != period:
        raise InputError(f"The rows have no time stamps. If they are such means, give {option(period=period)}")
    data = inputs.data.at_period(period, **rule)
    per_unit = data.pollutant.per_ppb if settings.get("unit") in ("ppb", "ppm") else None
    x, readings = data.reference / (per_unit or 1), data.frame[list(data.sensors)] / (per_unit or 1)

    values = pooled(x, readings.to_numpy()) | {"between_sensors": between_sampler(readings)[0]}
    figures: dict[tuple[str | None, str], Figure] = {}
    for metric, value in values.items():
        if metric in ("sd", "cv", "between_sensors") and len(data.sensors) == 1:
            note = "needs two units that ran at the same time"
        else:
            note = "needs three periods with all units and the reference, and a positive mean"
        figures[None, metric] = Figure(value, "" if np.isfinite(value) else note)

    hours = _hours_of(inputs.data) if "humidity_factor" in settings else None
    for unit in _units(data):
        own = _line_figures(x[unit.rows], readings[unit.sensor].to_numpy()[unit.rows], data, unit, settings)
        if "humidity_factor" in settings:
            own["humidity_factor"] = _humidity_factor(hours, unit, settings)
        if COARSE[0] in settings:
            own |= dict(zip(COARSE, _coarse(inputs, data, unit, settings), strict=True))
        figures |= {(unit.name, metric): figure for metric, figure in own.items()}
    return figures


def _line_figures(x: Any, y: Any, data: Collocation, unit: Instrument, settings: dict[str, Any]) -> dict[str, Figure]:
    try:
        pairs = pair(x, y)
    except InputError:
        lacking = Figure(note=f"needs three {settings['period']} means that vary")
        return dict.fromkeys(("slope", "intercept", "r_squared", "capture", "reu"), lacking)
    sums = Sums.of(pairs.x, pairs.y)
    line = least_squares(sums)
    # From the unit's first pair to the last pair of any unit, so that one which dies loses what follows.
    own = replace(data, frame=data.frame[unit.rows])
    capture = own.capture(unit.sensor, pairs, until=own.paired)
    figures = {
        "slope": Figure(float(line.slope)),
        "intercept": Figure(float(line.intercept)),
        "r_squared": Figure(float(sums.r_squared)),
        "capture": Figure(capture, "" if data.step else "needs time stamps"),
    }
    if "reu" in settings:
        level, reference = settings["level"], settings["reference"]
        budget = Recipe("jrc", reference).from_sums(sums).budget(level)
        seen, note = observe(pairs.x, pairs.y, level, reference), ""
        allowed = min((bound for bound in settings["reu"] if budget.reu <= bound), default=np.inf)
        if budget.clamped:
            note = "the reference uncertainty is larger than the scatter, so the REU is too low"
        elif seen.near < MIN_NEAR:
            note = f"needs {MIN_NEAR} pairs near {level:g} {data.pollutant.unit} to be confirmed"
        elif seen.reu > allowed:
            note = f"the errors observed near the level are above {allowed:g} %"
        figures["reu"] = Figure(float(budget.reu), note, seen.reu if seen.near >= MIN_NEAR else np.nan)
    return figures


def _humidity_factor(data: Collocation | None, unit: Instrument, settings: dict[str, Any]) -> Figure:
    if data is None:
        return Figure(note="needs hourly values of both instruments")
    note = ""
    files = {data.origins.get(name, ("", ""))[1] for name in (unit.sensor, data.references[0])}
    if data.independent_weather:
        humidity = data.own("", "humidity") if data.own_columns.get(("", "humidity")) else data.column("humidity")
    elif len(files) == 1 and np.isfinite(humidity := data.own(unit.sensor, "humidity")).any():
        note = "holds only if the table's humidity is from an independent instrument"
    else:
        return Figure(note="needs humidity from an independent instrument, in a weather file")
    rows = next(own.rows for own in _units(data) if own.name == unit.name)
    series = data.reference[rows], data.column(unit.sensor)[rows], humidity[rows]
    bands = settings["damp"], settings["dry"]
    (damp, damp_hours), (dry, dry_hours) = (median_ratio(*series, band) for band in bands)
    if min(damp_hours, dry_hours) < settings["humidity_hours"]:
        low, high = bands[0] if damp_hours < dry_hours else bands[1]
        return Figure(note=f"needs {settings['humidity_hours']:g} hours at {low:g} to {high:g} % humidity")
    return Figure(damp / dry, note) if dry > 0 else Figure(note="needs positive readings in dry air")


def _coarse(
    inputs: SchemeInputs, data: Collocation, unit: Instrument, settings: dict[str, Any]
) -> tuple[Figure, Figure]:
    """The line of the sensor's daily PM10 − PM2.5 on the reference's."""
    if inputs.fine is None:
        return (Figure(note="needs the PM2.5 of the same instruments"),) * 2
    fine, twin = inputs.fine.again(averaging=data.treatment.averaging), inputs.twins[unit.sensor]

    def series(table: Collocation, sensor: str) -> pd.DataFrame:
        both = pd.DataFrame({"x": table.reference, "y": table.column(sensor)}, table.frame.index)
        if site := data.labels.get("site"):
            return both[(table.frame[site] == data.frame[site][unit.rows].iloc[0]).to_numpy()]
        return both

    coarse = (series(data, unit.sensor) - series(fine, twin)).dropna()
    least, days = settings["coarse_from"], settings["coarse_days"]
    if (coarse.x >= least).sum() < days or np.ptp(coarse.x) == 0:
        return (Figure(note=f"needs {days:g} days with {least:g} {data.pollutant.unit} of coarse PM"),) * 2
    if np.ptp(coarse.y) <= 1e-9:  # as of a sensor that is blind to coarse particles
        return Figure(0.0), Figure(0.0)
    sums = Sums.of(coarse.x.to_numpy(), coarse.y.to_numpy())
    return Figure(float(least_squares(sums).slope)), Figure(float(sums.r_squared))
