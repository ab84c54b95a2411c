"""An evaluation in plain words: where the objective is met, what drives the uncertainty, and what to try next."""

from collections.abc import Sequence

import numpy as np

from reu_lib.display import fixed, listing, short
from reu_lib.methods.calibration import Calibration
from reu_lib.methods.observed import MIN_NEAR, observe
from reu_lib.methods.pairs import correlation
from reu_lib.methods.reu import Model
from reu_lib.methods.verdict import supported_ranges
from reu_lib.results.evaluation import Evaluation, SensorResult


def where_met(model: Model, objective: float, span: tuple[float, float], unit: str) -> str:
    """Where a formula's curve meets an objective, such as `from 15.5 µg/m³ upward`. For data, see `where_supported`."""
    return _stretches(model.ranges_meeting(objective, *span), span, unit)


def where_supported(sensor: SensorResult, objective: float, unit: str) -> str:
    """Where both the formula and the observed errors meet an objective."""
    return _stretches(supported_ranges(sensor.interval, objective), sensor.span, unit)


def _stretches(ranges: Sequence[tuple[float, float]], span: tuple[float, float], unit: str) -> str:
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


def _observed_after_line(sensor: SensorResult) -> float:
    """NaN if too few pairs lie near the limit value."""
    corrected = Calibration(sensor.slope, sensor.intercept)(sensor.pairs.y)
    seen = observe(sensor.pairs.x, corrected, sensor.limit.level, sensor.model.recipe.reference)
    return seen.reu if seen.near >= MIN_NEAR else np.nan


def _driver(rr: float, rb: float) -> str:
    if abs(rb) > 1.25 * rr:
        return "bias dominates"
    return "noise dominates" if abs(rb) < 0.8 * rr else "bias and noise weigh about the same"


def reading(result: Evaluation, name: str) -> str:
    """What the sensor's target diagram says, as far as the pairs themselves bear it out."""
    sensor, unit = result[name], result.unit
    level, met = sensor.limit, []
    for percent in result.target(name).objectives:  # up to the first class that it meets anywhere
        met.append(f"{percent:g} % {where_supported(sensor, percent, unit)}")
        if not met[-1].endswith("nowhere"):
            break
    sentences = [
        f"Where there are enough pairs to tell, by both the formula and the observed errors, {name} meets"
        f" {listing(met)}.",
        f"At {level.level:g} {unit} the formula gives {fixed(level.reu)} %, from a random part of {fixed(level.rr)} %"
        f" and a bias part of {fixed(level.rb)} %.",
    ]
    seen = observe(sensor.pairs.x, sensor.pairs.y, level.level, result.recipe.reference)
    if seen.near < MIN_NEAR:
        if all(text.endswith("nowhere") for text in met):
            del sentences[0]  # for want of pairs, which says nothing of the sensor
        return " ".join([*sentences, f"Too few pairs ({seen.near}) lie near that level to say what limits the sensor."])
    sentences.append(
        f"The {seen.near:,} pairs near that level show {fixed(seen.reu)} %, from {fixed(seen.rr)} % and"
        f" {fixed(seen.rb)} %: there {_driver(seen.rr, seen.rb)}, and the sensor reads"
        f" {short(abs(seen.rb) / 2)} % {'high' if seen.rb > 0 else 'low'} on average."
    )
    if after := corrected_reu(sensor):
        observed = _observed_after_line(sensor)
        if observed > 1.25 * after["both"]:
            sentences.append(
                f"Correcting slope and offset would bring the formula to {fixed(after['both'])} %, but the observed"
                f" uncertainty would be {fixed(observed)} %."
            )
        else:
            sentences.append(
                f"Correcting the slope alone would make the REU {fixed(after['slope'])} %, the offset alone"
                f" {fixed(after['offset'])} %, and both {fixed(after['both'])} % (observed, {fixed(observed)} %)."
            )
            if min(after["slope"], after["offset"]) > level.reu > after["both"]:
                sentences.append("Either alone does harm, because the two errors partly cancel.")
            if after["both"] > level.reu and sensor.slope < 1:
                sentences.append("That is no gain, because dividing by a slope under 1 enlarges the noise.")
    return " ".join(sentences)


def advice(result: Evaluation, name: str) -> str:
    """What to try next, from what limits this sensor."""
    sensor, steps = result[name], []
    level = sensor.limit
    if level.extrapolated or "thin" in level.doubts:
        steps.append(f"Measure at a place or in a season with more values near {level.level:g} {result.unit}.")
    if sensor.slope <= 0 or "unrelated" in level.doubts:
        steps.append("It does not follow the reference one to one: check the columns, the units and the instrument.")
    if sensor.slope > 0 and sensor.verdict != "pass":
        steps.append(_advice_on_a_line(sensor))
    if sensor.verdict == "inconclusive" and not level.extrapolated and not level.high <= level.objective:
        steps.append("Measure for longer to narrow the interval.")
    residuals, follows = sensor.pairs.y - sensor.model.line(sensor.pairs.x), []
    for weather in ("humidity", "temperature"):
        values = result.data.own(name, weather)[sensor.pairs.kept]
        known = np.isfinite(values)
        if known.sum() >= 30 and abs(r := correlation(values[known], residuals[known])) >= 0.3:
            follows.append(f"{weather} (r = {fixed(r, 2)})")
    if follows:
        steps.append(f"Its error follows the {listing(follows)}, so a correction for that may help.")
    if sensor.slope > 0 and sensor.verdict != "pass" and result.data.calibration is None:
        steps.append("The command reu calibrate tries such corrections, and tests each on time that its fit never saw.")
    if sensor.verdict == "pass":
        steps.append("Repeat the comparison in another season and at another site before relying on it there.")
    return " ".join(filter(None, steps))


def _advice_on_a_line(sensor: SensorResult) -> str:
    level = sensor.limit
    formula, observed = corrected_reu(sensor)["both"], _observed_after_line(sensor)
    if observed > level.objective:
        return f"A straight-line calibration is not enough: it leaves an observed uncertainty of {fixed(observed)} %."
    if formula > level.objective:
        return f"A straight-line calibration is not enough: it leaves an REU of {fixed(formula)} %."
    if np.isnan(observed) or formula > 0.9 * level.reu:
        return ""
    return (
        f"Calibrate with {Calibration(sensor.slope, sensor.intercept).formula()}, which gives {fixed(formula)} % on"
        f" these data (observed, {fixed(observed)} %)."
    )
