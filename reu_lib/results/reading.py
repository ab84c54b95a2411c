"""What a sensor's target diagram says, in words, and what a straight-line calibration would gain."""

from collections.abc import Sequence

import numpy as np

from reu_lib.display import fixed, listing, short
from reu_lib.errors import in_legacy
from reu_lib.methods.calibration import Calibration
from reu_lib.methods.observed import MIN_NEAR, observe
from reu_lib.methods.pairs import correlation
from reu_lib.methods.verdict import supported_ranges
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.sensor import SensorResult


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
    return "noise dominates" if abs(rb) < 0.8 * rr else "bias and noise are of similar size"


def reading(result: Evaluation, name: str) -> str:
    """What the sensor's target diagram says, as far as the pairs themselves confirm it."""
    sensor, unit = result[name], result.unit
    level, sentences, missed = sensor.limit, [], []
    for percent in result.target(name).objectives:  # up to the best class that it reaches anywhere
        if ranges := supported_ranges(sensor.interval, percent):
            where = _stretches(ranges, sensor.span, unit)
            sentences.append(f"The formula and the observed errors agree that {name} is within {percent:g} % {where}.")
            break
        missed.append(f"{percent:g} %")
    if missed and (ranges or level.near >= MIN_NEAR):
        sentences.append(
            f"At no concentration with enough pairs do the data show that {name} is within {' or '.join(missed)}."
        )
    sentences.append(
        f"At {level.level:g} {unit} the formula gives an REU of {fixed(level.reu, 0)} %, with a random part of"
        f" {fixed(level.rr, 0)} % and a bias part of {fixed(level.rb, 0)} %."
    )
    seen = observe(sensor.pairs.x, sensor.pairs.y, level.level, result.recipe.reference)
    if seen.near < MIN_NEAR:
        return " ".join([*sentences, f"Too few pairs ({seen.near}) lie near that level to confirm this."])
    sentences.append(
        f"The {seen.near:,} pairs near that level (the diamond) give {fixed(seen.reu, 0)} %, with parts of"
        f" {fixed(seen.rr, 0)} % and {fixed(seen.rb, 0)} %. In these pairs, {_driver(seen.rr, seen.rb)}."
    )
    return " ".join([*sentences, *_gains_of_a_line(sensor)])


def _gains_of_a_line(sensor: SensorResult) -> list[str]:
    after = corrected_reu(sensor)
    if not after:
        return []
    observed = _observed_after_line(sensor)
    sentences = [
        f"If slope and intercept were corrected on these data, the formula would give {fixed(after['both'], 0)} % and"
        f" those pairs would give {fixed(observed, 0)} %."
    ]
    if observed > 1.25 * after["both"]:  # the formula cannot be trusted to say more
        return sentences
    if after["both"] > sensor.limit.reu and sensor.slope < 1:
        sentences.append("The formula's REU does not fall, because dividing by a slope under 1 enlarges the noise.")
    sentences.append(
        f"By the formula, only dividing by the slope would give {fixed(after['slope'], 0)} %, and only subtracting the"
        f" intercept {fixed(after['offset'], 0)} %."
    )
    if min(after["slope"], after["offset"]) > sensor.limit.reu + 1 and sensor.limit.reu > after["both"]:
        sentences.append("Either correction alone raises the REU, because the two errors partly cancel.")
    return sentences


def advice(result: Evaluation, name: str) -> str:
    """The sensor's next step, then what a straight line would gain and which weather the errors follow."""
    sensor = result[name]
    texts = [result.step_for(name).text]
    if sensor.slope > 0 and sensor.judgement.stated.verdict != "pass":
        texts.append(_advice_on_a_line(sensor))
    follows = []
    for weather in ("humidity", "temperature"):
        values = result.data.own(name, weather)[sensor.pairs.kept]
        known = np.isfinite(values)
        if known.sum() >= 30 and abs(r := correlation(values[known], sensor.residuals[known])) >= 0.3:
            follows.append(f"{weather} (correlation {fixed(r, 2)})")
    if follows:
        texts.append(f"Its error changes with the {listing(follows)}, so a correction for that may help.")
    return " ".join(filter(None, texts))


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


__getattr__ = in_legacy(__name__, "where_met")
