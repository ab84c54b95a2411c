"""The first job: is a sensor within the data quality objective?"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.errors import InputError, ReuWarning, require_choice, require_number
from reu_lib.inputs.averaging import Averaging
from reu_lib.inputs.collocation import Collocation, collocate
from reu_lib.inputs.rules import Limit, Rules, find_pollutant
from reu_lib.methods.intervals import MIN_PAIRS_FOR_INTERVAL, ReuInterval, assess
from reu_lib.methods.pairs import Pairs, pair
from reu_lib.methods.reu import METHODS, Recipe
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import clear_curvature
from reu_lib.results.evaluation import DirectiveResult, Evaluation, SensorResult

R_PACKAGE_NAMES = {"standard": "nilu", "alternative": "nilu-alternative"}
TOO_LARGE = "the reference uncertainty is too large for these data: a variance came out negative and was set to zero"


def calc_reu(
    reference: Any,
    sensor: Any,
    species: str,
    method: str = "standard",
    *,
    u_ref: float | str | None = None,
    ratio: float = 1.0,
) -> Any:
    """The REU of every pair, in percent, as in NILU's R package (Walker and Schneider 2020, Appendix C).

    `method` is "standard" (Eq. 4.1), "alternative" (Eq. 5.1) or any method of `evaluate`. `u_ref` is the reference's
    standard uncertainty, such as 0.67, "3%" or "1+10%"; `ratio` is λ. The result has the input's length, and its
    index if it is a Series. It is NaN where a value is missing or the denominator is not positive.
    """
    require_choice("method", method, [*R_PACKAGE_NAMES, *METHODS])
    method = R_PACKAGE_NAMES.get(method, method)
    uncertainty = Rules().reference_uncertainty(method, find_pollutant(species), u_ref)
    pairs = pair(reference, sensor)
    indexes = [series.index for series in (reference, sensor) if isinstance(series, pd.Series)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise InputError("The two series have different indexes. Align them, or pass .to_numpy() to pair by position.")
    model = Recipe(method, uncertainty, ratio=require_number("ratio", ratio)).fit(pairs.x, pairs.y)
    budget = model.budget(pairs.x, pairs.y)
    if clamped := np.count_nonzero(budget.clamped):
        warnings.warn(f"For {clamped} pair(s) {TOO_LARGE}.", ReuWarning, stacklevel=2)
    reu = np.full(len(pairs.kept), np.nan)
    reu[pairs.kept] = budget.reu
    return pd.Series(reu, indexes[0], name="reu") if indexes else reu


def evaluate(
    frame: Any,
    reference: str | None = None,
    sensors: str | Sequence[str] | None = None,
    pollutant: str | None = None,
    method: str = "jrc",
    u_ref: float | str | None = None,
    at: float | Sequence[float] | None = None,
    *,
    regression: str | None = None,
    residuals: str = "constant",
    ratio: float | None = None,
    u_sensors: float | str | None = None,
    period: str | None = None,
    limit: float | None = None,
    objective: float | str = "indicative",
    rules: str | None = None,
    seed: int = 0,
) -> Evaluation:
    """Each sensor's REU against the reference, with a 95 % interval and a verdict at the limit value.

    frame: a DataFrame (its time in the index or a datetime column, if it has any), or the result of `load`.
    method: "jrc", "guide", "nilu", "nilu-alternative" or "nilu-3.13".
    u_ref: the reference's standard uncertainty: 0.67, "3%" or "1+10%". None takes the method's default.
    at: the concentrations at which to report the REU. None is the limit value.
    regression: "ols", "orthogonal", "deming", "two-step" or "two-step-iterated". None is the method's own.
    residuals: "constant", "gam", "auto" (by the Breusch-Pagan test) or "gam-absolute" (as JRC's R code).
    ratio: the sensor's error variance over the reference's, for Deming and two-step regression.
    u_sensors: a between-sensor standard uncertainty to add, or "measured" to take it from the sensors.
    period: "1h", "8h" or "24h", to average first.
    limit, objective: your own limit value; your own objective in percent, or the name of one.
    rules: a rule file of your own. seed: for the bootstrap.
    """
    book = Rules(rules)
    given = collocate(frame, reference, sensors, pollutant)
    data = given.averaged(Averaging(period))
    period = data.period or period or data.asked_period
    law = book.limit(data.pollutant, period)
    spread = between_sampler(data.frame[list(data.sensors)])[0] if len(data.sensors) > 1 else np.nan
    recipe = Recipe(method, regression=regression, residuals=residuals)
    recipe = replace(recipe, reference=book.reference_uncertainty(method, data.pollutant, u_ref))
    recipe = _with_sensor_errors(recipe, u_sensors, spread, ratio)
    limit = law.value if limit is None else require_number("The limit value", limit)
    objective_name, percent = _objective(objective, law)
    wanted = [] if at is None else at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    levels = [require_number("A level", level) for level in wanted] or [limit]
    seed = int(require_number("The seed", seed, zero=True))

    laws = book.limits(data.pollutant)
    averaged = {own: _at_period(given, data, period, own) for own in {other.period for other in laws}}
    results = []
    for name in data.sensors:
        interval, pairs = fit = _fit(data, name, recipe, seed)
        at_limit, *others = assess(interval, pairs.x, [limit, *levels], percent)
        fits = {own: fit if table is data else _refit(table, name, recipe, seed) for own, table in averaged.items()}
        directives = [_under(other, fits[other.period], objective_name or "indicative") for other in laws]
        result = SensorResult(name, pairs, interval, at_limit, others, data.capture(name, pairs), directives)
        data.log.count(name, "values without a reference value", data.frame[name].count() - result.n)
        data.log.count(name, "pairs used", result.n)
        for warning in _doubts(result, data.pollutant.unit):
            data.log.warn(f"{name}: {warning}.")
        results.append(result)
    return Evaluation(data, recipe, results, period, law, limit, percent, objective_name, spread, book, seed)


def _objective(objective: float | str, law: Limit) -> tuple[str | None, float]:
    if isinstance(objective, str) and objective[:1].isalpha():
        require_choice("objective", objective, law.objectives)
        return objective, law.objectives[objective]
    return None, require_number("The objective, in percent,", str(objective).removesuffix("%"))


def _with_sensor_errors(recipe: Recipe, u_sensors: float | str | None, spread: float, ratio: float | None) -> Recipe:
    if u_sensors == "measured" and np.isnan(spread):
        raise InputError("A measured between-sensor uncertainty needs two or more sensors that ran at the same time.")
    added = (
        spread if u_sensors == "measured" else require_number('u_sensors (or "measured")', u_sensors or 0, zero=True)
    )
    if ratio is None and recipe.line_type == "deming":
        sensor = added or spread
        if not (sensor > 0 and recipe.reference.absolute > 0 and recipe.reference.relative == 0):
            raise InputError(
                "Deming regression needs the ratio of the error variances. Give ratio, or a constant u_ref with "
                "u_sensors or two or more sensors."
            )
        ratio = (sensor / recipe.reference.absolute) ** 2  # Yatkin et al. (2022), Eq. 9
    return replace(recipe, between_sensors=added, ratio=require_number("ratio", 1 if ratio is None else ratio))


def _fit(data: Collocation, name: str, recipe: Recipe, seed: int) -> tuple[ReuInterval, Pairs]:
    pairs = data.pairs(name)
    # Each sensor starts from the seed, so that its interval does not depend on which others are evaluated.
    rng = np.random.default_rng(seed)
    return ReuInterval.of(recipe.fit(pairs.x, pairs.y), pairs.x, pairs.y, data.steps[pairs.kept], rng=rng), pairs


def _at_period(given: Collocation, data: Collocation, period: str | None, wanted: str) -> Collocation | str:
    """The data at a directive's averaging period, or why they cannot be."""
    if period == wanted:
        return data
    if given.step is None:
        return "no time stamps"
    try:
        return given.averaged(Averaging(wanted))
    except InputError:
        return f"needs {wanted} data"


def _refit(data: Collocation | str, name: str, recipe: Recipe, seed: int) -> tuple[ReuInterval, Pairs] | str:
    try:
        return data if isinstance(data, str) else _fit(data, name, recipe, seed)
    except InputError:
        return "too few pairs"


def _under(law: Limit, fit: tuple[ReuInterval, Pairs] | str, kind: str) -> DirectiveResult:
    if kind not in law.objectives:
        return DirectiveResult(law, np.nan, note="no such objective")
    if isinstance(fit, str):
        return DirectiveResult(law, law.objectives[kind], note=fit)
    (interval, pairs), objective = fit, law.objectives[kind]
    return DirectiveResult(law, objective, len(pairs.x), assess(interval, pairs.x, [law.value], objective)[0])


def _doubts(result: SensorResult, unit: str) -> Iterable[str]:
    x, y, model, resamples = result.pairs.x, result.pairs.y, result.model, result.interval.resamples
    levels = {level.level: level for level in (result.limit, *result.levels)}
    if any(level.clamped for level in levels.values()):
        yield TOO_LARGE
    elif periods := sorted({row.law.period for row in result.directives if row.level and row.level.clamped}):
        yield f"under the directives, on {' and '.join(periods)} means, {TOO_LARGE}"
    if outside := [f"{value:g}" for value, level in levels.items() if level.extrapolated]:
        yield (
            f"{', '.join(outside)} {unit} lies outside the measured range ({x.min():.4g} to {x.max():.4g}), so the REU "
            "there is extrapolated and compliance is not demonstrated"
            + ("" if model.curve is None else "; the fitted variance is held at its value at the edge")
        )
    if undefined := [f"{value:g}" for value, level in levels.items() if np.isnan(level.reu)]:
        yield f"the fitted reading at {', '.join(undefined)} {unit} is not positive, so this method gives no REU there"
    if model.line.slope <= 0:
        yield "its readings fall as the reference rises; check the columns and the clocks"
    if model.recipe.line_type == "two-step":
        settled = replace(model.recipe, regression="two-step-iterated").from_sums(Sums.of(x, y)).line.slope
        if abs(model.line.slope - settled) > 0.05 * abs(settled):
            yield (
                f"the two-step slope ({model.line.slope:.2f}) is unreliable at this weak correlation; iterated, it"
                f" settles at {settled:.2f} (regression two-step-iterated)"
            )
    if share := clear_curvature(x, y):
        yield (
            f"its relation to the reference is clearly not linear (a curve removes {share:.0%} of the residual "
            "variance), and the method assumes a straight line"
        )
    if resamples is None:
        yield f"an interval needs at least {MIN_PAIRS_FOR_INTERVAL} pairs, so the verdict is inconclusive"
    elif resamples.blocks.too_short:
        yield "its errors persist for a large part of the campaign, so the interval may be too narrow"
