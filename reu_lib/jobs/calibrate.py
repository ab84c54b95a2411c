"""The third job: calibrate a sensor, and judge that on data which the fit never saw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import HOUR, WEATHER, as_names
from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DataOptions
from reu_lib.common.rules import Rules
from reu_lib.display import listing, plural
from reu_lib.errors import InputError, require_choice, require_number
from reu_lib.inputs.preparing import prepare
from reu_lib.jobs.evaluate import evaluate, read_objective
from reu_lib.jobs.every_job import public_job
from reu_lib.measurements.calibration_file import SHARED
from reu_lib.measurements.calibration_warnings import warn_of_misuse
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.instruments import Instrument, how_to_give, inputs_of, instruments_of, must_rise
from reu_lib.measurements.time_window import Selection, read_span
from reu_lib.methods.calibration_models import (
    BEND,
    MIN_FITTED,
    MIN_TESTED,
    MODELS,
    SQUARE,
    Form,
    Published,
    SensorFacts,
    rows_of,
)
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.model_choice import choose, time_blocks, without_needless_bend, without_useless
from reu_lib.methods.pairs import Array, correlation, is_constant, pair, rmse
from reu_lib.methods.reu import Recipe
from reu_lib.methods.verdict import assess
from reu_lib.reader.options import Source
from reu_lib.results.base import NotJudged
from reu_lib.results.calibration import Calibrations
from reu_lib.results.unit_calibration import KNOWN_SHARE, CalibrationPairs, Score, Trial, UnitCalibration


@public_job
def calibrate(
    frame: Any,
    reference: str | None = None,
    sensors: str | Sequence[str] | None = None,
    pollutant: str | None = None,
    model: str | Sequence[str] = "auto",
    *,
    covariates: str | Sequence[str] | None = None,
    test_from: str | None = None,
    site: str | None = None,
    u_ref: float | str | None = None,
    period: str | None = None,
    limit: float | None = None,
    objective: float | str = "indicative",
    rules: str | Rules | None = None,
    seed: int = 0,
    directive: str | None = None,
    **choice: Unpack[DataOptions],
) -> Calibrations:
    """Fit corrections to each sensor, judge them on held-out time, and choose one.

    frame: a DataFrame, whose columns `humidity` (%) and `temperature` (°C) are used if it has them, or `load`'s result.
    model: "auto", "none", "line", "linear", "humidity", "polynomial", "multilinear", "curved" or a published
        correction's name. Of several, one is chosen as by "auto", which stands for all but the published ones.
    covariates: further columns for the multilinear and curved models, such as raw signals.
    test_from: fit and choose before this date, and judge on the rest. None holds out five blocks of time in turn.
    site: a column that tells several units apart in a long table.
    The other arguments are those of `evaluate`.
    """
    if covariates is None and isinstance(frame, Collocation):
        covariates = frame.covariates
    covariates = as_names(covariates or ())
    roles = {"reference": reference, "sensors": sensors, "pollutant": pollutant, "site": site, "covariates": covariates}
    data = prepare(frame, Source.of({**roles, **choice, "period": period}))
    if data.calibration is not None:
        raise InputError("These readings are already corrected. Load them without the calibration.")
    _check_covariates(data, covariates)
    if data.step is not None and data.step < HOUR:
        data.log.warn(
            f"The table has a value every {data.period}, so the calibration is for such values. The rules apply to"
            ' means of an hour or more. Give period="1h", which the command line uses for a file.'
        )
    period = period or data.asked_period
    book = Rules(rules, directive)
    law = book.limit(data.pollutant, data.period or period)
    options = {"u_ref": u_ref, "limit": limit, "objective": objective, "rules": book}
    asked = as_names(model or "auto")
    for name in asked:
        require_choice("model", name, ["auto", *MODELS, *bundled("corrections")])
    if test_from:
        read_span(test_from, "The start of the test period")
    run = CalibrationRun(
        data=data,
        asked=asked,
        covariates=covariates,
        tested=Selection(start=test_from).keeps(data.frame.index, data.step) if test_from else None,
        recipe=Recipe("jrc", book.reference_uncertainty("jrc", data.pollutant, u_ref)),
        limit=law.value if limit is None else require_number("The limit value", limit),
        objective=read_objective(objective, law)[1],
        seed=int(require_number("The seed", seed, zero=True)),
        options=options | {"period": period},
    )
    results, not_judged = _calibrate_each(run)
    shared = _calibrate_together(results, run) if len(results) > 1 else None
    return Calibrations(data, not_judged, results, shared, asked, test_from and str(test_from), run.seed)


@dataclass(frozen=True)
class CalibrationRun:
    """What the calibrations of all instruments share."""

    data: Collocation
    asked: tuple[str, ...]  # models
    covariates: tuple[str, ...]
    tested: Array | None  # the rows of the test period
    recipe: Recipe
    limit: float
    objective: float
    seed: int
    options: dict[str, Any]  # the reference's uncertainty, the limit and so on, as `evaluate` takes them

    def score(self, record: CalibrationPairs, corrected: Array, *, verdict: bool) -> Score:
        """Hold corrected readings against the objective, as `evaluate` does with its default method."""
        errors = corrected - record.reference
        score = Score(int(np.isfinite(errors).sum()), rmse(errors))
        try:
            pairs = pair(record.reference, corrected)
        except InputError:
            return score
        model = self.recipe.fit(pairs.x, pairs.y)
        score = replace(score, reu=float(model.budget(self.limit).reu))
        if not verdict:
            return score
        fit = ReuInterval.of(model, pairs.x, pairs.y, record.steps[pairs.kept], rng=np.random.default_rng(self.seed))
        return replace(score, level=assess(fit, [self.limit], self.objective)[0])


def _calibrate_each(run: CalibrationRun) -> tuple[list[UnitCalibration], list[NotJudged]]:
    """An instrument that cannot be calibrated does not stop the others."""
    results, not_judged = [], []
    for instrument in instruments_of(run.data):
        try:
            results.append(_calibrate(_pairs_of(instrument, run), run))
            published = [trial for trial in results[-1].models if not trial.form.is_fitted]
            for trial in [results[-1].trial, *published]:
                warn_of_misuse(trial.equation, instrument, run.data)
        except InputError as error:
            readings = run.data.column(instrument.sensor)[instrument.rows]
            readings = readings[np.isfinite(readings)]
            is_stuck = len(readings) > 2 and is_constant(readings)
            not_judged.append(NotJudged(instrument.name, is_stuck, str(error)))
    if not results:
        raise InputError(not_judged[0].reason)
    for one in not_judged:
        run.data.log.warn(f"{one.name} was not calibrated. {one.reason}")
    return results, not_judged


def _calibrate_together(results: list[UnitCalibration], run: CalibrationRun) -> UnitCalibration | None:
    try:
        if any(result.name == SHARED for result in results):
            raise InputError(f"One of the sensors is called {SHARED}, which is its name. Rename that sensor.")
        return _calibrate(_pooled([result.record for result in results]), run)
    except InputError as error:
        run.data.log.warn(f"No shared calibration could be fitted. {error}")
        return None


def _check_covariates(data: Collocation, names: tuple[str, ...]) -> None:
    for name in names:
        if name in ("reading", "reference", "intercept", SQUARE) or name.startswith(BEND):
            raise InputError(f"The name {name} is reserved, so a covariate cannot have it. Rename the column.")
        if name not in data.frame:
            raise InputError(f"The data have no column {name!r}. Name it in `covariates` when you load the data.")
        for values in (data.own(sensor, name) for sensor in data.sensors):
            both = np.isfinite(values + data.reference)
            if name in data.references or (both.sum() > 3 and np.allclose(values[both], data.reference[both])):
                raise InputError(f"The covariate {name} is the reference itself, which is not available in the field.")


def _pairs_of(instrument: Instrument, run: CalibrationRun) -> CalibrationPairs:
    data = run.data
    inputs = inputs_of(data, instrument, [*WEATHER, *run.covariates])
    names = (" and ".join(data.references), instrument.name)
    paired = pair(data.reference[instrument.rows], inputs["reading"], names).kept
    rows = np.flatnonzero(instrument.rows)[paired]
    data.log.count_kept(instrument.name, "pairs used", len(rows))
    return CalibrationPairs(
        name=instrument.name,
        columns=(instrument.column,),
        signal=data.signals.get(instrument.sensor),
        times=data.frame.index[rows],
        steps=data.steps[rows],
        reference=data.reference[rows],
        inputs=rows_of(inputs, paired),
        origins={name: data.origin(instrument.sensor, name) for name in inputs},
        tested=None if run.tested is None else run.tested[rows],
    )


def _pooled(records: list[CalibrationPairs]) -> CalibrationPairs:
    """All units' pairs in order of time, each with the name of its unit."""
    covariates = records[0].inputs.keys() - {"reading", *WEATHER}
    if len({(record.signal, *(record.origins[name].unit for name in covariates)) for record in records}) > 1:
        raise InputError("The sensors' readings or covariates have different units of measurement.")
    steps = np.concatenate([record.steps for record in records])
    order = np.argsort(steps, kind="stable")

    def joined(parts: list[Any]) -> Array:
        return np.concatenate(parts)[order]

    return CalibrationPairs(
        name=SHARED,
        columns=tuple(dict.fromkeys(column for record in records for column in record.columns)),
        signal=records[0].signal,
        times=records[0].times.append([record.times for record in records[1:]])[order],
        steps=steps[order],
        reference=joined([record.reference for record in records]),
        inputs={name: joined([record.inputs[name] for record in records]) for name in records[0].inputs},
        origins=records[0].origins,
        tested=None if records[0].tested is None else joined([record.tested for record in records]),
        instruments=joined([np.full(len(record.steps), record.name) for record in records]),
    )


def _calibrate(record: CalibrationPairs, run: CalibrationRun) -> UnitCalibration:
    _require_enough(record)
    fitting = record.fitting  # until the choice is made, only these rows are seen
    inputs = rows_of(record.inputs, fitting)
    reference = record.reference[fitting]
    blocks = time_blocks(record.steps[fitting])
    units = None if record.instruments is None else record.instrument_numbers[fitting]
    forms = _eligible_forms(record, run)
    eligible = list(forms)
    if not record.signal:  # the uncorrected readings are always shown
        forms = {"none": MODELS["none"]} | forms

    def errors_of(form: Form) -> Array:
        return form.held_out(inputs, reference, blocks, units) - reference

    left_out: list[str] = []
    if "auto" in run.asked and "multilinear" in forms:
        optional = tuple(name for name in run.covariates if name not in WEATHER)
        forms["multilinear"], left_out = without_useless(forms["multilinear"], optional, errors_of, blocks)
        if "curved" in forms:
            forms["curved"] = replace(forms["curved"], regressors=forms["multilinear"].regressors)

    trials, usable = [], {}
    for name, form in forms.items():
        in_blocks = form.held_out(inputs, reference, blocks, units)
        trials.append(_trial(form, record, in_blocks, run))
        if name in eligible and np.isfinite(in_blocks).sum() >= MIN_TESTED:
            usable[name] = in_blocks
    if not usable or np.isfinite(sum(usable.values())).sum() < MIN_TESTED:
        raise InputError(f"{record.name} has too few complete rows in different blocks to test {listing(eligible)}.")
    turning = [trial.name for trial in trials if trial.equation.turns_over]
    safe = {name: readings for name, readings in usable.items() if name not in turning}
    candidates = without_needless_bend(safe or usable, reference)
    choice = choose(candidates, reference, blocks if units is None else units, run.limit)

    chosen = trials[list(forms).index(choice.chosen)]
    if chosen.held_out.n < MIN_TESTED:
        needs = listing(chosen.equation.inputs[1:])
        raise InputError(f"The model {chosen.name} needs the {needs}, which {record.name} lacks in the test period.")
    evaluation = evaluate(_as_data(record, chosen.readings, run.data), seed=run.seed, **run.options)
    return UnitCalibration(record, trials, choice, left_out, evaluation)


def _require_enough(record: CalibrationPairs) -> None:
    fitted = int(record.fitting.sum())
    span = ""
    if record.tested is not None:
        span = f" Its pairs run from {record.times.min():%Y-%m-%d} to {record.times.max():%Y-%m-%d}."
        if record.tested.sum() < MIN_TESTED:
            raise InputError(
                f"{record.name} has {plural(record.judged, 'pair')} in the test period, but needs {MIN_TESTED}.{span}"
            )
        if is_constant(later := record.inputs["reading"][record.tested]):
            raise InputError(f"{record.name} is stuck at {later[0]:g} throughout the test period. Repair it first.")
    if fitted < MIN_FITTED:
        raise InputError(f"{record.name} has {plural(fitted, 'pair')} for the fit, but needs {MIN_FITTED}.{span}")
    pair(record.reference[record.fitting], record.inputs["reading"][record.fitting], ("the reference", record.name))


def _eligible_forms(record: CalibrationPairs, run: CalibrationRun) -> dict[str, Form]:
    """The models that may be chosen, from the simplest."""
    known = _known_inputs(record, run.data.log)
    automatic = list(MODELS) if "auto" in run.asked else []
    if automatic and len(known) == 1:  # it would repeat the linear model
        automatic.remove("multilinear")
    forms = {"none": MODELS["none"]}
    for name, entry in bundled("corrections").items():  # these fit nothing, so only "none" is simpler
        forms[name] = Published(name, MODELS["linear"].inputs(entry["coefficients"]), entry=entry)
    eligible = {}
    for name, general in (forms | MODELS).items():
        form = replace(general, regressors=general.regressors or known, must_rise=must_rise(run.data, record.signal))
        obstacle = _obstacle(form, record, known, run.data)
        if obstacle and name in run.asked:
            raise InputError(f"The model {name} {obstacle}.")
        if not obstacle and name in (*run.asked, *automatic):
            eligible[name] = form
    return eligible


def _known_inputs(record: CalibrationPairs, log: Log) -> tuple[str, ...]:
    known = []
    for name, values in record.inputs.items():
        share = np.isfinite(values[record.fitting]).mean()
        if share >= KNOWN_SHARE:
            known.append(name)
        elif share > 0 or name not in WEATHER:
            log.warn(f"{name} is missing in over half of the fitting data, so it was not used.", about=record.name)
    return tuple(known)


def _obstacle(form: Form, record: CalibrationPairs, known: tuple[str, ...], data: Collocation) -> str:
    """Why a model cannot be used; empty if it can."""
    if record.signal and not form.is_fitted:
        return f"needs readings in {data.pollutant.unit}, but {record.name} is a raw signal"
    r = correlation(record.reference[record.fitting], record.inputs["reading"][record.fitting])
    if own := form.obstacle(SensorFacts(record.name, data.pollutant, bool(record.signal), r)):
        return own
    for name in form.regressors:
        if name not in known:
            return f"needs the {name}, which {record.name} lacks. {how_to_give(name, data)}"
    rows = (record.fitting & form.complete(record.inputs)).sum()
    coefficients = len(form.terms(form.regressors))
    if form.is_fitted and rows < 4 * coefficients:
        return f"has {coefficients} coefficients, too many for the {rows} complete rows of {record.name}"
    return ""


def _trial(form: Form, record: CalibrationPairs, in_blocks: Array, run: CalibrationRun) -> Trial:
    """A model's equation and its scores. It is judged on the readings held out `in_blocks`, or on the test period."""
    equation = record.fit(form, record.fitting)
    corrected = equation(record.inputs)
    held_out = in_blocks
    if record.tested is not None:
        later = corrected
        if record.instruments is not None:  # each unit's come from a fit to the others
            later = form.held_out(record.inputs, record.reference, record.tested, record.instrument_numbers)
        held_out = np.where(record.tested, later, np.nan)
    fitted = run.score(record, np.where(record.fitting, corrected, np.nan), verdict=False)
    return Trial(form, equation, fitted, run.score(record, held_out, verdict=True), held_out)


def _as_data(record: CalibrationPairs, corrected: Array, data: Collocation) -> Collocation:
    """Held-out readings as a dataset of their own."""
    reference = data.references[0]
    weather = {name: record.inputs[name] for name in WEATHER}
    frame = pd.DataFrame(weather | {reference: record.reference, record.name: corrected}, record.times)
    labels = {}
    if record.instruments is not None:
        labels["site"] = f"unit of {record.name}"
        frame[labels["site"]] = record.instruments
    own = Collocation(frame[np.isfinite(corrected)], (reference,), (record.name,), data.pollutant, data.step, labels)
    return replace(own, kind=data.kind, title=data.title, short_title=data.short_title, completeness=data.completeness)
