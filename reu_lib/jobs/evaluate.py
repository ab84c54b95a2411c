"""The first job: is a sensor within the data quality objective?"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.constants import HOUR, YEAR, as_names
from reu_lib.common.rules import Limit, Rules, find_pollutant
from reu_lib.display import listing
from reu_lib.errors import InputError, ReuWarning, require_choice, require_number
from reu_lib.inputs.datasets import prepare
from reu_lib.inputs.fine import load_fine
from reu_lib.jobs.criteria import Campaign, check_scheme
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.annual import annual_level, has_both_seasons
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.pairs import Pairs, pair
from reu_lib.methods.reu import METHODS, REGRESSIONS, Recipe
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.verdict import assess
from reu_lib.reader.options import DataChoice
from reu_lib.results.base import set_aside_unfit
from reu_lib.results.doubts import TOO_LARGE, Subject
from reu_lib.results.evaluation import Coverage, DirectiveResult, Evaluation, SensorResult

R_PACKAGE_NAMES = {"standard": "nilu", "alternative": "nilu-alternative"}
RATIO_UNUSED = "The ratio has no effect: {} does not use it. Only Deming and two-step regression do."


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
    if ratio != 1 and not model.recipe.uses_ratio:
        warnings.warn(RATIO_UNUSED.format(REGRESSIONS[model.recipe.line_type]), ReuWarning, stacklevel=2)
    budget = model.budget(pairs.x, pairs.y)
    if clamped := np.count_nonzero(budget.clamped):
        text = f"For {clamped} pair(s) {TOO_LARGE}: a variance came out negative and was set to zero."
        warnings.warn(text, ReuWarning, stacklevel=2)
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
    start: str | None = None,
    end: str | None = None,
    exclude: str | Sequence[str] | None = None,
    completeness: float | None = None,
    weather_file: str | None = None,
    calibration: str | None = None,
    directive: str | None = None,
    criteria: str | Sequence[str] | None = None,
    fine: Sequence[str] | None = None,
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
    start, end: the first and last date or time to use. exclude: times to leave out, each as "FROM/TO".
    completeness: the percentage of its period that a mean needs. weather_file: temperature and humidity for all units.
    calibration: a saved calibration's file, with which the readings are corrected first.
    directive: the one that the main verdict is under, such as "2024/2881". None is the rules' default.
    criteria: "cen", "epa" or both. fine: for CEN's coarse test, the PM2.5 columns of the reference and each sensor.
    """
    book = Rules(rules, directive)
    schemes = list(dict.fromkeys(as_names(criteria or ())))
    for scheme in schemes:
        require_choice("criteria", scheme, book.content["criteria"])
    if fine and "cen" not in schemes:
        raise InputError("The PM2.5 columns are for the coarse test of CEN/TS 17660. Add --criteria cen")
    choice = DataChoice(start, end, exclude, completeness, weather_file)
    given = prepare(frame, reference, sensors, pollutant, choice, calibration=calibration, period=period)
    data = given.averaged(Averaging(period))
    period = data.period or period or data.asked_period
    law = book.limit(data.pollutant, period)
    limit = law.value if limit is None else require_number("The limit value", limit)
    objective_name, percent = read_objective(objective, law)
    levels = _levels(at) or [limit]
    recipe = Recipe(method, regression=regression, residuals=residuals)
    recipe = replace(recipe, reference=book.reference_uncertainty(method, data.pollutant, u_ref))
    choices = Choices(recipe, u_sensors, ratio, int(require_number("The seed", seed, zero=True)))

    if ratio is not None and not recipe.uses_ratio:
        data.log.warn(RATIO_UNUSED.format(REGRESSIONS[recipe.line_type]))
    if data.step is not None and data.step < HOUR:
        data.log.warn(
            f"The table has a value every {data.period}, and these were judged as they are. The rules apply to means of"
            ' an hour or more, which scatter less: give period="1h", as the command line does with a file.'
        )
    data, not_judged = set_aside_unfit(data, recipe.check_size)
    own = Period(data, choices)
    laws = [*book.limits(data.pollutant), *book.limits(data.pollutant, annual=True)]
    given = replace(given, sensors=data.sensors)
    periods: dict[str | None, Period | None] = {period: own}
    for other in laws:
        if (needed := _means_of(other)) not in periods:
            periods[needed] = _at_period(given, needed, choices)

    results = []
    for name in data.sensors:
        subject = own.fit(name)
        at_limit, *others = assess(subject.fit, [limit, *levels], percent)
        directives = []
        for other_period, table in periods.items():
            directives += _under(
                [law for law in laws if _means_of(law) == other_period], table, own, name, objective_name
            )
        directives.sort(key=lambda row: laws.index(row.law))
        pairs = own.pairs[name]
        results.append(SensorResult(name, pairs, subject, at_limit, others, data.capture(name, pairs), directives))
        data.log.count(name, "values without a reference value", data.frame[name].count() - len(pairs.x))
        data.log.count_kept(name, "pairs used", len(pairs.x))
    if u_sensors == "measured" and (odd := [one.name for one in results if "unrelated" in one.limit.doubts]):
        data.log.warn(
            f"The between-sensor uncertainty of {own.spread:.3g} {data.pollutant.unit}, which is added to every REU,"
            f" includes {listing(odd)}, whose slope is far from 1. Evaluate the others without it to see their own REU."
        )
    stated = recipe.reference if u_ref is not None else None
    twin = load_fine(frame, given, fine) if "cen" in schemes else None
    campaign = Campaign(given, twin, stated, period, not_judged)
    return Evaluation(
        data,
        not_judged,
        own.recipe,
        results,
        period,
        law,
        limit,
        percent,
        objective_name,
        own.spread,
        book,
        choices.seed,
        [check_scheme(scheme, book, campaign) for scheme in schemes],
    )


@dataclass(frozen=True)
class Choices:
    """The options of a fit, before the data have had their say in them."""

    recipe: Recipe
    u_sensors: float | str | None
    ratio: float | None
    seed: int


class Period:
    """The data at one averaging period. What is measured between the sensors is measured at that period."""

    def __init__(self, data: Collocation, choices: Choices) -> None:
        self.data, self.choices = data, choices
        self.spread = between_sampler(data.frame[list(data.sensors)])[0] if len(data.sensors) > 1 else np.nan
        self.recipe = _with_sensor_errors(choices, self.spread)
        self.pairs: dict[str, Pairs] = {}
        self._fits: dict[str, Subject] = {}

    def fit(self, name: str) -> Subject:
        if name not in self._fits:
            pairs = self.pairs[name] = self.data.pairs(name)
            model = self.recipe.fit(pairs.x, pairs.y)
            # Each sensor starts from the seed, so that its interval does not depend on which others are evaluated.
            rng = np.random.default_rng(self.choices.seed)
            fit = ReuInterval.of(
                model, pairs.x, pairs.y, self.data.steps[pairs.kept], rng=rng, overlap=self.data.overlap
            )
            self._fits[name] = Subject(fit, self.data, np.flatnonzero(pairs.kept))
        return self._fits[name]


def _levels(at: Any) -> list[float]:
    if at is None:
        return []
    if isinstance(at, str) or not isinstance(at, Iterable):
        at = [at]
    return [require_number("A level", level) for level in at]


def read_objective(objective: float | str, law: Limit) -> tuple[str | None, float]:
    if isinstance(objective, str) and objective[:1].isalpha():
        require_choice("objective", objective, law.objectives)
        return objective, law.objectives[objective]
    return None, require_number("The objective, in percent,", str(objective).removesuffix("%"))


def _with_sensor_errors(choices: Choices, spread: float) -> Recipe:
    recipe, ratio = choices.recipe, choices.ratio
    if choices.u_sensors != "measured":
        added = require_number('u_sensors (or "measured")', choices.u_sensors or 0, zero=True)
    elif np.isnan(spread):
        raise InputError("A measured between-sensor uncertainty needs two or more sensors that ran at the same time.")
    else:
        added = spread
    if ratio is None and recipe.line_type == "deming":
        sensor = added or spread
        if not (sensor > 0 and recipe.reference.absolute > 0 and recipe.reference.relative == 0):
            raise InputError(
                "Deming regression needs the ratio of the error variances. Give ratio, or a constant u_ref with "
                "u_sensors or two or more sensors."
            )
        ratio = (sensor / recipe.reference.absolute) ** 2  # Yatkin et al. (2022), Eq. 9
    return replace(recipe, between_sensors=added, ratio=require_number("ratio", 1 if ratio is None else ratio))


def _means_of(law: Limit) -> str:
    """The means that a limit is judged on."""
    return "24h" if law.period == YEAR else law.period


def _at_period(given: Collocation, period: str, choices: Choices) -> Period | None:
    """None if the data cannot give means of that period."""
    if given.step is None:
        return None
    try:
        if period == "8h" and given.step <= HOUR:  # in law these are running means
            return Period(given.running(8), choices)
        return Period(given.averaged(Averaging(period)), choices)
    except InputError:
        return None


def _under(laws: list[Limit], table: Period | None, own: Period, name: str, kind: str | None) -> list[DirectiveResult]:
    """A sensor under the limits that share one averaging period."""
    kind = kind or "indicative"
    rows = [DirectiveResult(law, np.nan, note="no such objective") for law in laws if kind not in law.objectives]
    laws = [law for law in laws if kind in law.objectives]
    if not laws:
        return rows
    objectives = [law.objectives[kind] for law in laws]
    if table is None:
        note = "no time stamps" if own.data.step is None else f"needs {_means_of(laws[0])} data"
        return rows + [DirectiveResult(law, law.objectives[kind], note=note) for law in laws]
    try:
        subject = table.fit(name)
    except InputError:
        return rows + [DirectiveResult(law, law.objectives[kind], note="too few pairs") for law in laws]
    judged = assess(subject.fit, [law.value for law in laws], objectives)
    data = table.data
    coverage, year = data.coverage(name) if any(kind in law.coverage for law in laws) else (np.nan, None)
    for law, level in zip(laws, judged, strict=True):
        if law.period == YEAR:
            seasons = data.step is not None and has_both_seasons(data.frame.index[subject.rows].unique().month)
            level = annual_level(level, subject.fit, seasons)
        row = DirectiveResult(law, level.objective, len(subject.rows), level, subject=subject)
        rows.append(
            replace(row, coverage=Coverage(coverage, law.coverage[kind], year))
            if kind in law.coverage and year
            else row
        )
    return rows
