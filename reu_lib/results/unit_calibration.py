"""One unit's calibration, or a shared one: its pairs, each model's trial, the choice, and whether it lasts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.constants import WEATHER
from reu_lib.common.data_log import Note
from reu_lib.display import attributes, fixed, listing, option, plural, short
from reu_lib.errors import require_choice
from reu_lib.measurements.collocation import Origin
from reu_lib.methods import drift
from reu_lib.methods.calibration_models import Equation, Form, rows_of
from reu_lib.methods.level import Level
from reu_lib.methods.model_choice import HARMS, Choice, rmse
from reu_lib.methods.observed import MIN_NEAR
from reu_lib.methods.pairs import Array
from reu_lib.results import advice, answer
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.verdict_table import highest_checked_dict

KNOWN_SHARE = 0.5  # of the pairs to fit on, for which an input must be known to be used


@dataclass(frozen=True, repr=False)
class CalibrationPairs:
    """Pairs in order of time, with what the models may use. If pooled, `instruments` says whose each is."""

    name: str
    columns: tuple[str, ...]
    signal: str | None  # the unit of readings that are no concentration
    times: pd.Index
    steps: Array
    reference: Array
    inputs: dict[str, Array]
    origins: dict[str, Origin]  # of the inputs
    tested: Array | None
    instruments: Array | None = None

    @property
    def fitting(self) -> Array:
        return np.ones(len(self.steps), dtype=bool) if self.tested is None else ~self.tested

    @property
    def judged(self) -> int:
        """The pairs that are held out at some time."""
        return len(self.steps) if self.tested is None else int(self.tested.sum())

    @cached_property
    def instrument_numbers(self) -> Array:
        return np.unique(np.asarray(self.instruments), return_inverse=True)[1]

    @property
    def days(self) -> Array | None:
        """Each row's time, in days from the first; None without stamps."""
        if not isinstance(self.times, pd.DatetimeIndex):
            return None
        return ((self.times - self.times[0]) / pd.Timedelta(days=1)).to_numpy()

    def fit(self, form: Form, rows: Any = True) -> Equation:
        """To those of the rows that have all that the model needs."""
        used = rows & form.complete(self.inputs)
        return form.fit(rows_of(self.inputs, used), self.reference[used])


@dataclass(frozen=True)
class Score:
    n: int
    rmse: float
    reu: float = np.nan
    level: Level | None = None  # the evidence and the verdict, for held-out readings only

    @property
    def observed(self) -> float:
        return self.level.observed if self.level else np.nan

    @property
    def verdict(self) -> str:
        return self.level.verdict if self.level else "inconclusive"


@dataclass(frozen=True, repr=False)
class Trial:
    """One model on one record. `readings` are the held-out corrected readings, NaN where there is none."""

    form: Form
    equation: Equation
    fitted: Score
    held_out: Score
    readings: Array

    def __repr__(self) -> str:
        return f"<{self.name}: {self.equation}; held-out RMSE {short(self.held_out.rmse)}>"

    @property
    def name(self) -> str:
        return self.form.model

    @property
    def coefficients(self) -> dict[str, float]:
        return self.equation.coefficients

    def to_dict(self) -> dict[str, Any]:
        evidence = attributes(self.held_out.level, "low", "high", "observed", "near")
        evidence |= {"doubts": getattr(self.held_out.level, "doubts", []), "verdict": self.held_out.verdict}
        return {
            "name": self.name,
            "equation": f"corrected = {self.equation.text()}",
            "coefficients": self.coefficients,
            "fitted": attributes(self.fitted, "n", "rmse", "reu"),
            "held_out": attributes(self.held_out, "n", "rmse", "reu") | evidence,
        }


@dataclass(frozen=True, repr=False)
class UnitCalibration:
    record: CalibrationPairs
    models: list[Trial]
    choice: Choice
    left_out: list[str]  # covariates that did not earn their place
    evaluation: Evaluation  # of the chosen model's held-out readings

    def __repr__(self) -> str:
        return f"<{self.name}: {self.chosen}, {self.verdict}>"

    def __getitem__(self, model: str) -> Trial:
        require_choice("model", model, [trial.name for trial in self.models])
        return next(trial for trial in self.models if trial.name == model)

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def chosen(self) -> str:
        return self.choice.chosen

    @property
    def trial(self) -> Trial:
        return self[self.chosen]

    @property
    def equation(self) -> Equation:
        return self.trial.equation

    @property
    def verdict(self) -> str:
        return self.trial.held_out.verdict

    @property
    def pairs(self) -> pd.DataFrame:
        """The complete rows before any test period: the reference, the reading and the other inputs."""
        return self._table()[self.record.fitting].dropna()

    @property
    def test_pairs(self) -> pd.DataFrame:
        return self._table()[~self.record.fitting].dropna()

    def _table(self) -> pd.DataFrame:
        record = self.record
        table = pd.DataFrame({"reference": record.reference} | record.inputs, record.times)
        return table.loc[:, table[record.fitting].notna().mean() >= KNOWN_SHARE]

    @property
    def uncorrected_rmse(self) -> float:
        """On the rows that the chosen model was judged on. NaN for a raw signal."""
        if self.record.signal:
            return np.nan
        return rmse((self.record.inputs["reading"] - self.record.reference)[np.isfinite(self.trial.readings)])

    @property
    def does_harm(self) -> bool:
        return self.trial.held_out.rmse > HARMS * self.uncorrected_rmse + 1e-9

    @cached_property
    def months(self) -> pd.DataFrame:
        record = self.record
        if record.days is None:
            return pd.DataFrame()
        return drift.by_month(record.times, record.reference, self.equation(record.inputs), self.trial.readings)

    @property
    def fitted_days(self) -> float:
        """From the first pair of the fit to its last. Infinite if that is not known, or nothing was fitted."""
        days = self.record.days
        if days is None or not self.trial.form.is_fitted:
            return np.inf
        return int(np.ptp(days[self.record.fitting])) + 1

    @cached_property
    def changes(self) -> list[drift.Change]:
        """Steps and drifts are sought under the saved equation, since that of held-out readings changes by block."""
        record = self.record
        if record.days is None or record.instruments is not None:
            return []
        corrected = self.equation(record.inputs)
        found = drift.find_changes(record.times, record.reference, corrected)
        if found and record.tested is not None:  # errors are larger outside a fit, which alone can look like a step
            of_all = record.fit(self.trial.form)(record.inputs)
            found = drift.confirmed(found, drift.find_changes(record.times, record.reference, of_all))
        held_out = np.where(np.isfinite(self.trial.readings), self.trial.readings, corrected)
        return found or drift.changing_bias(record.times, record.reference, held_out)

    @cached_property
    def lengths(self) -> pd.DataFrame:
        record = self.record
        if record.days is None or record.instruments is not None or not self.trial.form.is_fitted:
            return pd.DataFrame()
        return drift.by_length(self.trial.form, record.inputs, record.reference, record.days, record.tested)

    @cached_property
    def _lengths_by_half(self) -> list[tuple[pd.DataFrame, float]]:
        record = self.record
        return drift.by_length_in_halves(self.trial.form, record.inputs, record.reference, np.asarray(record.days))

    def days_needed(self, which: str = "median") -> int | None:
        """The shortest fitting period that is nearly as good as the whole. None if that depends on what is tested."""
        if self.lengths.empty or self.changes:
            return None
        return drift.days_needed([(self.lengths, self.trial.held_out.rmse), *self._lengths_by_half], which)

    @property
    def judgement(self) -> answer.Judgement:
        """Of the held-out readings."""
        readings = "the readings" if self.chosen == "none" else "the corrected readings"
        return replace(self.evaluation.sensors[0].judgement, readings=readings)

    def next_step(self) -> advice.Step:
        if self.does_harm:
            return advice.Step("harm", "Find out what changed, and calibrate again.")
        if self.equation.turns_over:
            return advice.Step("model", "Calibrate again with another model.")
        if self.changes:
            return advice.Step("change", "Look for the cause of the change, and calibrate each period by itself.")
        use = "" if self.chosen == "none" else "Apply the calibration to new readings."
        remedy = f"Give the calibration more inputs ({option('covariates')}), or try another sensor."
        if self.record.inputs.keys() - {"reading", *WEATHER}:  # it has covariates already
            remedy = "Calibrate on data that cover more seasons, or try another sensor."
        return self.evaluation.step_for(self.evaluation.sensors[0].name, advice.Remedies(remedy, use=use))

    def why(self) -> str:
        """By which measure the model was chosen, and what was left out of the choice."""
        passed_over = [one for one in self.models if one.form.is_fitted and one.name not in self.choice.rmse]
        if len(self.choice.rmse) == 1 and not passed_over:
            return f"“{self.chosen}” was asked for."
        texts = [self._comparison()]
        if self.left_out:
            texts.append(
                f"The models leave out {listing(self.left_out)}, because that raises the error by 1 % at most."
            )
        for one in passed_over:
            if one.equation.turns_over:
                texts.append(f"“{one.name}” was not considered, because a higher reading can give a lower result.")
            elif one.name == "curved":
                texts.append("“curved” was not considered, because its bend does not lower the error by 5 %.")
        return " ".join(texts)

    def _comparison(self) -> str:
        choice, chosen, unit = self.choice, self.chosen, self.evaluation.unit
        basis = "By held-out RMSE" if self.record.tested is None else "By the RMSE held out before the test period"
        own, best = (fixed(choice.rmse[name], 2) for name in (chosen, choice.best))
        text = f"{basis}, “{choice.best}” is the best model that was considered, with {best} {unit}."
        if chosen != choice.best:
            text += f" “{chosen}” ({own}) is close, and is chosen."
        simpler = list(choice.rmse)[: list(choice.rmse).index(chosen)]
        if worse := [f"{name} ({fixed(choice.rmse[name], 2)})" for name in simpler if name in choice.worse]:
            text += f" Of the simpler models, {listing(worse)} {'is' if len(worse) == 1 else 'are'} clearly worse."
        for name in (name for name in simpler if name in choice.worse_near_limit):
            high, own_high = (fixed(choice.near_rmse[one], 2) for one in (name, chosen))
            text += f" “{name}” does well overall, but is clearly worse at high values ({high} against {own_high})."
        if not simpler:
            text += " It is the simplest."
        return text

    def change_sentences(self) -> list[str]:
        sentences, unit = [], self.evaluation.unit
        for change in self.changes:
            amount = f"{short(abs(change.size))} {unit} {'higher' if change.size > 0 else 'lower'}"
            amount += f" at {short(change.level)} {unit}"
            if change.kind == "bias":
                biases = (change.start, change.start + change.size)
                before, after = (f"{'+' if bias > 0 else ''}{short(bias)}" for bias in biases)
                text = f"its bias goes from {before} {unit} in {change.first:%B %Y} to {after} in {change.last:%B %Y}"
            elif change.kind == "drift":
                text = f"it drifts: by {change.last:%Y-%m-%d} it reads {amount} than on {change.first:%Y-%m-%d}"
            elif (change.last - change.first).days > 3:
                text = f"it changed in the gap from {change.first:%Y-%m-%d} to {change.last:%Y-%m-%d}, to read {amount}"
            else:
                text = f"there is a sudden step around {change.last:%Y-%m-%d}, after which it reads {amount}"
            sentences.append(text)
        return sentences

    def change_notes(self) -> list[Note]:
        return [Note(f"{'; '.join(self.change_sentences())}.", about=self.name)] if self.changes else []

    def warning_notes(self) -> list[Note]:
        found, held_out = [], self.trial.held_out
        if self.does_harm:
            found.append("the correction raises the error on the test data.")
        elif held_out.rmse > 0.95 * self.record.reference[np.isfinite(self.trial.readings)].std():
            found.append("the corrected readings say little about the air: a fixed number would be about as good.")
        before, after = (None if self.record.signal else self["none"].held_out.level), held_out.level
        if before and after and after.near >= MIN_NEAR and after.observed > max(1.1 * before.observed, after.objective):
            found.append(
                f"near the limit value, the correction raises the observed REU from {before.observed:.0f} to"
                f" {after.observed:.0f} %."
            )
        if held_out.n < 0.9 * self.record.judged:
            found.append(
                f"only {held_out.n:,} of its {self.record.judged:,} held-out pairs could be corrected and judged,"
                f" because the {' or '.join(self.equation.inputs[1:])} is missing for the others."
            )
        if self.fitted_days < 14:
            found.append(f"the fit has the weather of only {plural(int(self.fitted_days), 'day')}. Measure for longer.")
        return [Note(text, about=self.name) for text in found]

    def doubt_notes(self) -> list[Note]:
        """About the verdict on the held-out readings."""
        sensor = replace(self.evaluation.sensors[0], directives=[])
        return [Note(text, about=self.name) for text in sensor.doubts()]

    def to_dict(self) -> dict[str, Any]:
        changes = [
            vars(change) | {"first": f"{change.first:%Y-%m-%d}", "last": f"{change.last:%Y-%m-%d}"}
            for change in self.changes
        ]
        return {
            "name": self.name,
            "chosen": self.chosen,
            "why": self.why(),
            "left_out": self.left_out,
            "verdict": self.verdict,
            "models": [trial.to_dict() for trial in self.models],
            **highest_checked_dict(self.judgement.level, self.judgement.judged),
            "directives": [row.to_dict() for row in self.evaluation.sensors[0].directives],
            "months": self.months.reset_index().to_dict("records"),
            "changes": changes,
            "lengths": self.lengths.reset_index().to_dict("records"),
            "days_needed": self.days_needed(),
        }
