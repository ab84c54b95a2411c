"""An evaluation in plain words: where the objective is met, what drives the uncertainty, and what to try next."""

import numpy as np

from reu_lib.display import fixed, listing, short
from reu_lib.methods.calibration import Calibration
from reu_lib.methods.pairs import correlation
from reu_lib.methods.reu import Model
from reu_lib.methods.variance import breusch_pagan
from reu_lib.results.evaluation import Evaluation, SensorResult


def where_met(model: Model, objective: float, span: tuple[float, float], unit: str) -> str:
    """For example `from 15.5 µg/m³ upward`, within the span."""
    ranges = model.ranges_meeting(objective, *span)
    if not ranges:
        return "nowhere"
    if ranges[0] == span:
        return "throughout"
    return listing(
        f"from {short(start)} {unit} upward" if end == span[1] else f"from {short(start)} to {short(end)} {unit}"
        for start, end in ranges
    )


def corrected_reu(sensor: SensorResult) -> dict[str, float]:
    """The REU at the limit value after each correction, fitted and judged on the same data."""
    if sensor.slope <= 0:
        return {}
    corrections = {
        "slope": Calibration(slope=sensor.slope),
        "offset": Calibration(intercept=sensor.intercept),
        "both": Calibration(sensor.slope, sensor.intercept),
    }
    x, y, recipe = sensor.pairs.x, sensor.pairs.y, sensor.model.recipe
    return {
        name: float(recipe.fit(x, correct(y)).budget(sensor.limit.level).reu) for name, correct in corrections.items()
    }


def reading(result: Evaluation, name: str) -> str:
    """What the sensor's target diagram says."""
    sensor, unit = result[name], result.unit
    level, (low, high) = sensor.limit, sensor.span
    met = [
        f"{objective:g} % {where_met(sensor.model, objective, sensor.span, unit)}"
        for objective in result.target(name).objectives
    ]
    text = f"Within the measured range ({short(low)} to {short(high)} {unit}), {name} meets {'; '.join(met)}. "
    ratio = abs(level.rb) / max(level.rr, 1e-12)
    driver = (
        "bias dominates"
        if ratio > 1.25
        else "noise dominates"
        if ratio < 0.8
        else "bias and noise weigh about the same"
    )
    text += (
        f"At {level.level:g} {unit}{' (extrapolated)' * level.extrapolated}, U is {fixed(level.reu)} % and {driver}:"
        f" the random part is {fixed(level.rr)} % and the bias {fixed(level.rb)} %, so it reads"
        f" {'high' if level.rb > 0 else 'low'}."
    )
    if after := corrected_reu(sensor):
        text += (
            f" Correcting the slope alone would make U {fixed(after['slope'])} %, the offset alone"
            f" {fixed(after['offset'])} %, and both {fixed(after['both'])} %."
        )
    return text


def advice(result: Evaluation, name: str) -> str:
    """What to try next, from what limits this sensor."""
    sensor, steps = result[name], []
    level, x, y, after = sensor.limit, sensor.pairs.x, sensor.pairs.y, corrected_reu(sensor)
    if level.extrapolated:
        steps.append(f"Measure at a place or in a season that reaches {level.level:g} {result.unit}.")
    if not after:
        steps.append("It does not follow the reference: check the columns, the clocks and the instrument.")
    elif sensor.verdict != "pass" and after["both"] <= level.objective and after["both"] < 0.9 * level.reu:
        steps.append(
            f"Calibrate with {Calibration(sensor.slope, sensor.intercept)}, which gives {fixed(after['both'])} % on"
            " these data, then test it on a period that was not used for the fit."
        )
    elif not level.meets_objective:
        steps.append(f"A straight-line calibration is not enough: it leaves {fixed(after['both'])} %.")
    if sensor.verdict == "inconclusive" and not level.extrapolated:
        steps.append("Measure for longer to narrow the interval.")
    residuals, follows = y - sensor.model.line(x), []
    for weather in ("humidity", "temperature"):
        values = result.data.column(weather)[sensor.pairs.kept]
        known = np.isfinite(values)
        if known.sum() >= 30 and abs(r := correlation(values[known], residuals[known])) >= 0.3:
            follows.append(f"{weather} (r = {fixed(r, 2)})")
    if follows:
        steps.append(f"Its error follows the {listing(follows)}, so a correction for that may help.")
    if sensor.model.curve is None and breusch_pagan(x, y).significant:
        steps.append("Its scatter changes with concentration, so also try a fitted scatter (residuals gam).")
    if sensor.verdict == "pass":
        steps.append("Repeat the comparison in another season and at another site before relying on it there.")
    return " ".join(steps)
