"""The first job: is a sensor within the data quality objective?"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from reu_lib.common.constants import HOUR, YEAR, as_names
from reu_lib.common.data_options import DataOptions
from reu_lib.common.rules import Limit, Rules, find_pollutant
from reu_lib.display import listing, option, period_words, plural
from reu_lib.errors import InputError, ReuWarning, require_choice, require_number
from reu_lib.inputs.fine_particles import fine_particles_of
from reu_lib.inputs.preparing import prepare, refuse_signals
from reu_lib.jobs.criteria import SchemeInputs, check_scheme
from reu_lib.jobs.every_job import public_job
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.annual import annual_level, has_both_seasons
from reu_lib.methods.doubts import TOO_LARGE, JudgedFit
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.pairs import pair
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import METHODS, REGRESSIONS, Recipe
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.verdict import assess, with_highest_checked
from reu_lib.reader.options import Source
from reu_lib.results.base import judged_fit, set_aside_unfit
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.sensor import Coverage, DirectiveResult, SensorResult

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
        text = f"For {plural(int(clamped), 'pair')}, {TOO_LARGE}: a variance came out negative and was set to zero."
        warnings.warn(text, ReuWarning, stacklevel=2)
    reu = np.full(len(pairs.kept), np.nan)
    reu[pairs.kept] = budget.reu
    return pd.Series(reu, indexes[0], name="reu") if indexes else reu


@public_job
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
    rules: str | Rules | None = None,
    seed: int = 0,
    calibration: str | None = None,
    directive: str | None = None,
    criteria: str | Sequence[str] | None = None,
    fine: Sequence[str] | None = None,
    site: str | None = None,
    **choice: Unpack[DataOptions],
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
    calibration: a saved calibration's file, with which the readings are corrected first.
    directive: the one that the main verdict is under, such as "2024/2881". None is the rules' default.
    criteria: "cen", "epa" or both. fine: for CEN's coarse test, the PM2.5 columns of the reference and each sensor.
    site: a column of a long table, each of whose values is judged as a sensor.
    """
    book = Rules(rules, directive)
    schemes = _read_schemes(criteria, fine, book)
    roles = {"reference": reference, "sensors": sensors, "pollutant": pollutant, "site": site}
    source = Source.of({**roles, **choice, "period": period})
    data = prepare(frame, source, correction=calibration, sites_as_sensors=site is not None)
    refuse_signals(data)
    fine_particles = fine_particles_of(data, fine) if "cen" in schemes else None
    _note_pooled_sites(data)
    every_sensor = data.sensors
    period = data.period or period or data.asked_period
    law = book.limit(data.pollutant, period)
    limit = law.value if limit is None else require_number("The limit value", limit)
    objective_name, percent = read_objective(objective, law)
    levels = _levels(at) or [limit]
    recipe = Recipe(method, regression=regression, residuals=residuals)
    recipe = replace(recipe, reference=book.reference_uncertainty(method, data.pollutant, u_ref))
    stated = None if u_ref is None else recipe.reference
    seed = int(require_number("The seed", seed, zero=True))
    options = FitOptions(recipe, u_sensors, ratio, seed, data.step if stated else None)
    _warn_of_options(data, options)

    data, not_judged = set_aside_unfit(data, recipe.check_size)
    main_fits = FitsAtPeriod(data, options)
    legal_limits = [*book.limits(data.pollutant), *book.limits(data.pollutant, annual=True)]
    fits_by_period: dict[str | None, FitsAtPeriod | None] = {period: main_fits}
    for legal in legal_limits:
        if legal.judged_on not in fits_by_period:
            fits_by_period[legal.judged_on] = _at_period(data, legal.judged_on, options)

    results = []
    for name in data.sensors:
        judged, pairs = main_fits.fit(name), data.pairs(name)
        at_limit, *others = assess(judged.fit, [limit, *levels], percent)
        others = [replace(other, is_limit=other.level == limit) for other in others]
        at_limit = with_highest_checked(at_limit, judged.fit)
        directives = []
        for legal_period, fits in fits_by_period.items():
            limits_here = [legal for legal in legal_limits if legal.judged_on == legal_period]
            directives += _judge_against(limits_here, fits, data, name, objective_name or "indicative")
        directives.sort(key=lambda row: legal_limits.index(row.law))
        results.append(SensorResult(name, pairs, judged, at_limit, others, data.capture(name, pairs), directives))
        data.log.count(name, "values without a reference value", data.frame[name].count() - len(pairs.x))
        data.log.count_kept(name, "pairs used", len(pairs.x))
    _note_longer_means(data, main_fits, fits_by_period.values())
    if u_sensors == "measured":
        _warn_of_odd_sensors(data, results, main_fits.spread)

    twins = dict(zip(every_sensor, fine_particles.sensors, strict=False)) if fine_particles else {}
    inputs = SchemeInputs(data, fine_particles, twins, stated, period, not_judged)
    return Evaluation(
        data=data,
        not_judged=not_judged,
        recipe=main_fits.recipe,
        sensors=results,
        period=period,
        law=law,
        limit=limit,
        objective=percent,
        objective_name=objective_name,
        between_sensors=main_fits.spread,
        rules=book,
        seed=options.seed,
        stated_u_ref=stated,
        criteria=[check_scheme(scheme, book, inputs) for scheme in schemes],
    )


@dataclass(frozen=True)
class FitOptions:
    """The options of a fit, before the data have had their say in them."""

    recipe: Recipe
    u_sensors: float | str | None
    ratio: float | None
    seed: int
    u_ref_step: float | None  # the seconds of the values that a stated reference uncertainty is for


class FitsAtPeriod:
    """Each sensor's fit at one averaging period. What is measured between the sensors is measured at that period."""

    def __init__(self, data: Collocation, options: FitOptions) -> None:
        self.data = data
        self.seed = options.seed
        self.spread = between_sampler(data.frame[list(data.sensors)])[0] if len(data.sensors) > 1 else np.nan
        reference = options.recipe.reference
        if options.u_ref_step and data.step:
            reference = reference.of_mean(data.step * data.overlap / options.u_ref_step)
        self.recipe = _with_sensor_errors(options, reference, self.spread)
        self._fits: dict[str, JudgedFit] = {}

    def fit(self, name: str) -> JudgedFit:
        if name not in self._fits:
            data, pairs = self.data, self.data.pairs(name)
            model = self.recipe.fit(pairs.x, pairs.y)
            # Each sensor starts from the seed, so that its interval does not depend on which others are evaluated.
            rng = np.random.default_rng(self.seed)
            fit = ReuInterval.of(model, pairs.x, pairs.y, data.steps[pairs.kept], rng=rng, overlap=data.overlap)
            self._fits[name] = judged_fit(fit, data, name, np.flatnonzero(pairs.kept))
        return self._fits[name]


def _read_schemes(criteria: str | Sequence[str] | None, fine: Sequence[str] | None, book: Rules) -> list[str]:
    schemes = list(dict.fromkeys(as_names(criteria or ())))
    for scheme in schemes:
        require_choice("criteria", scheme, book.content["criteria"])
    if fine and "cen" not in schemes:
        raise InputError(f"The PM2.5 columns are for the coarse test of CEN/TS 17660. Add {option(criteria='cen')}")
    return schemes


def _note_pooled_sites(data: Collocation) -> None:
    count = data.frame[data.labels["site"]].nunique() if "site" in data.labels else 0
    if count > 1 and not data.sites_are_sensors:
        column = data.source.site if data.source else data.labels["site"]
        data.log.warn(
            f"The {count} sites are judged together, which can hide one that fails. To judge each, evaluate with"
            f" {option(site=column)}"
        )


def _warn_of_options(data: Collocation, options: FitOptions) -> None:
    if options.ratio is not None and not options.recipe.uses_ratio:
        data.log.warn(RATIO_UNUSED.format(REGRESSIONS[options.recipe.line_type]))
    if data.step is not None and data.step < HOUR:
        data.log.warn(
            f"The table has a value every {data.period}, and these were judged as they are. The rules apply to means of"
            ' an hour or more, which scatter less: give period="1h", as the command line does with a file.'
        )


def _note_longer_means(data: Collocation, main_fits: FitsAtPeriod, every: Iterable[FitsAtPeriod | None]) -> None:
    if any(fits and fits.recipe.reference != main_fits.recipe.reference for fits in every):
        values = period_words(data.period)
        data.log.assume(
            f"The stated reference uncertainty is taken to be that of {values}. Where longer means are judged, its"
            " variance is divided by the number of values in a mean, which is the cautious choice.",
            briefly=f"the reference uncertainty is for {values}",
        )


def _warn_of_odd_sensors(data: Collocation, results: list[SensorResult], spread: float) -> None:
    if odd := [one.name for one in results if "unrelated" in one.limit.doubts]:
        data.log.warn(
            f"The between-sensor uncertainty of {spread:.3g} {data.pollutant.unit}, which is added to every REU,"
            f" includes {listing(odd)}, whose slope is far from 1. Evaluate the others without it to see their own REU."
        )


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


def _with_sensor_errors(options: FitOptions, reference: ReferenceUncertainty, spread: float) -> Recipe:
    recipe = replace(options.recipe, reference=reference)
    ratio = options.ratio
    if options.u_sensors != "measured":
        added = require_number('u_sensors (or "measured")', options.u_sensors or 0, zero=True)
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
        is_stated = added and options.u_sensors != "measured"  # and so belongs to the same period as a stated u_ref
        ratio = (sensor / (options.recipe.reference if is_stated else reference).absolute) ** 2  # Yatkin et al., Eq. 9
    return replace(recipe, between_sensors=added, ratio=require_number("ratio", 1 if ratio is None else ratio))


def _at_period(data: Collocation, period: str, options: FitOptions) -> FitsAtPeriod | None:
    """None if the data cannot give means of that period. In law, those of eight hours are running means."""
    if data.step is None:
        return None
    try:
        return FitsAtPeriod(data.at_period(period, running=period == "8h"), options)
    except InputError:
        return None


def _judge_against(
    laws: list[Limit], fits: FitsAtPeriod | None, data: Collocation, sensor: str, kind: str
) -> list[DirectiveResult]:
    """A sensor under the limit values that share one averaging period, with the objectives of one `kind`."""
    rows = [DirectiveResult(law, np.nan, note="no such objective") for law in laws if kind not in law.objectives]
    laws = [law for law in laws if kind in law.objectives]
    if not laws:
        return rows
    if fits is None:
        note = f"needs {laws[0].judged_on} data" if data.step else "no time stamps"
        return rows + [DirectiveResult(law, law.objectives[kind], note=note) for law in laws]
    try:
        judged = fits.fit(sensor)
    except InputError:
        return rows + [DirectiveResult(law, law.objectives[kind], note="too few pairs") for law in laws]
    levels = assess(judged.fit, [law.value for law in laws], [law.objectives[kind] for law in laws])
    percent, year = fits.data.coverage(sensor)
    for law, level in zip(laws, levels, strict=True):
        if law.period == YEAR:
            days = fits.data.frame.index[judged.rows].unique()
            level = annual_level(level, judged.fit, data.step is not None and has_both_seasons(days.month))
        else:
            level = with_highest_checked(level, judged.fit)
        coverage = Coverage(percent, law.coverage[kind], year) if year and kind in law.coverage else None
        rows.append(DirectiveResult(law, level.objective, len(judged.rows), level, judged=judged, coverage=coverage))
    return rows
