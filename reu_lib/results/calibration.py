"""The result of `calibrate`."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reu_lib import __version__
from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import WEATHER
from reu_lib.common.data_log import Note
from reu_lib.common.folder import write_file
from reu_lib.common.rules import source_note
from reu_lib.common.units import NOT_STATED, unit_of
from reu_lib.display import DASH, Banded, Rows, fixed, listing, short, strict
from reu_lib.measurements.calibration_file import DATA_FRAME, Entry, Saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.impossible import WEATHER_UNITS
from reu_lib.measurements.instruments import instruments_of
from reu_lib.methods.model_choice import BLOCKS, rmse
from reu_lib.methods.observed import MIN_NEAR
from reu_lib.results import advice, answer
from reu_lib.results.base import Conclusion, Result, level_columns
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.provenance import request_for
from reu_lib.results.sensor import DirectiveResult
from reu_lib.results.unit_calibration import CalibrationPairs, Trial, UnitCalibration
from reu_lib.results.verdict_table import compact_cells

SHORT_FIT = 30  # days
READINGS_KEPT = 24
MOST_IN_FULL = 4  # units whose every model is shown


@dataclass(frozen=True, repr=False)
class Calibrations(Result):
    job = "calibrate"
    sensors: list[UnitCalibration]
    shared: UnitCalibration | None
    asked: tuple[str, ...]
    test_from: str | None
    seed: int

    def __getitem__(self, name: str) -> UnitCalibration:
        names = [one.name for one in self.every]
        return self.every[self._position("sensor", name, names)]

    @property
    def every(self) -> list[UnitCalibration]:
        return [*self.sensors, *filter(None, [self.shared])]

    @property
    def featured(self) -> list[UnitCalibration]:
        """Those that are shown in full: of a large network, only the shared calibration."""
        return self.every if len(self.sensors) <= MOST_IN_FULL or self.shared is None else [self.shared]

    @property
    def terms(self) -> Evaluation:
        """The limit, objective and method that all were judged by."""
        return self.sensors[0].evaluation

    def to_dict(self) -> dict[str, Any]:
        """What `reu calibrate --json` prints; docs/output-formats.md describes it."""
        shared = self.shared and self.shared.to_dict() | {
            "units": self.shared_by_unit().reset_index().to_dict("records")
        }
        own = {
            "sensors": [one.to_dict() for one in self.sensors],
            "shared": shared,
            "test_from": self.test_from,
            "period": self.terms.period,
            "level": self.terms.limit,
            "objective": self.terms.objective,
            "seed": self.seed,
        }
        return self._as_json(own, self.terms.recipe.reference)

    def _frame_rows(self) -> Rows:
        return [
            {"sensor": one.name, "model": one.chosen, "n": one.trial.held_out.n}
            | {"uncorrected_rmse": one.uncorrected_rmse, "held_out_rmse": one.trial.held_out.rmse}
            | level_columns(one.judgement.level)
            for one in self.every
        ]

    def save(self, path: str | Path) -> Path:
        """Write the chosen calibrations to a file, for `apply_calibration` and `evaluate`.

        A file that stood there is moved to the folder `earlier` beside it, unless this only regenerates it.
        """
        data = self.data
        files = {own: data.log.files[own] for own in data.paths}
        reading = {"site": data.labels["site"]} if "site" in data.labels else {}
        for name in WEATHER:  # a column that all sensors used is looked for first when the calibration is applied
            headers = {one.record.origins[name].header for one in self.sensors if name in one.equation.inputs}
            reading |= {name: headers.pop()} if len(headers) == 1 and data.source else {}
        saved = Saved(
            pollutant=data.pollutant.key,
            unit=self.unit,
            period=data.period,
            data=data.kind,
            weather="weather file" if all(map(data.has_independent_weather, data.sensors)) else "own",
            reading=reading | data.read_with,
            sensors=[self._entry(one) for one in self.sensors],
            shared=self._entry(self.shared) if self.shared else None,
            inputs=[{"file": own.name, "sha256": digest} for own, (_, digest) in files.items()] or [self._frame_hash()],
            version=__version__,
        )
        target = Path(path).expanduser()
        write_file(target, saved.as_json(), request_for(self.job, data), data.log)
        return target

    def _frame_hash(self) -> dict[str, str]:
        digest = hashlib.sha256(self.data.frame.to_csv().encode()).hexdigest()
        return {"file": f"{DATA_FRAME}, as CSV", "sha256": digest}

    def _entry(self, one: UnitCalibration) -> Entry:
        record, names = one.record, one.equation.inputs
        rows = record.fitting & one.trial.form.complete(record.inputs)
        first, last = (
            (None, None) if record.days is None else (time.isoformat() for time in record.times[rows][[0, -1]])
        )
        tested = {"how": self.scheme(one), "level": self.terms.limit, "objective": self.terms.objective}
        tested |= {"uncorrected_rmse": one.uncorrected_rmse, "lasts": not one.changes}
        return Entry(
            name=one.name,
            columns=list(record.columns),
            model=one.chosen,
            equation=one.equation.in_full(),
            coefficients=one.equation.coefficients,
            units=self._units(one),
            ranges=one.equation.ranges,
            fitted_from=first,
            fitted_to=last,
            held_out=strict(tested | one.trial.to_dict()["held_out"]),
            readings=_some_readings(record),
            headers={name: record.origins[name].header for name in WEATHER if name in names},
        )

    def scheme(self, one: UnitCalibration) -> str:
        """What was held out."""
        in_time = f"all from {self.test_from}" if self.test_from else f"each of {BLOCKS} consecutive blocks in turn"
        return in_time if one.record.instruments is None else f"each unit, together with {in_time}"

    def held_out_data(self) -> Collocation:
        """The dataset with each unit's held-out corrected readings in place of its own, and no other rows."""
        data = self.data.with_own_log()
        frame = data.frame.copy()
        frame[list(data.sensors)] = np.nan
        instruments = {instrument.name: instrument for instrument in instruments_of(data)}
        for one in self.sensors:
            instrument = instruments[one.name]
            paired = instrument.rows & np.isfinite(data.reference + data.column(instrument.sensor))
            frame.loc[paired, instrument.sensor] = one.trial.readings
            data.log.assume(f"{one.name} was calibrated (held out: {self.scheme(one)}): {one.equation}.")
        names = {name: f"calibrated {name}" if name in data.signals else name for name in data.sensors}
        frame = frame.dropna(how="all", subset=list(names)).rename(columns=names)
        owners = {(names.get(sensor, sensor), key): column for (sensor, key), column in data.own_columns.items()}
        return replace(data, frame=frame, sensors=tuple(names.values()), own_columns=owners, signals={})

    def shared_by_unit(self) -> pd.DataFrame:
        """Each unit's held-out RMSE: uncorrected, with its own calibration, and with one fitted to the other units."""
        table = {}
        if self.shared is not None:
            errors = self.shared.trial.readings - self.shared.record.reference
            for one in self.sensors:
                own = errors[self.shared.record.instruments == one.name]
                table[one.name] = (one.uncorrected_rmse, one.trial.held_out.rmse, rmse(own))
        columns = ["uncorrected_rmse", "own_rmse", "shared_rmse"]
        return pd.DataFrame.from_dict(table, orient="index", columns=columns).rename_axis("name")

    def __contains__(self, name: object) -> bool:
        return any(one.name == name for one in self.every)

    def doubt_notes(self) -> list[Note]:
        found = [note for one in self.every for note in (*one.change_notes(), *one.warning_notes())]
        return found + [note for one in self.featured for note in one.doubt_notes()]

    @property
    def warnings(self) -> list[str]:
        """The doubts about a verdict are in the result itself."""
        return [*self.shown_first, *(str(note) for one in self.sensors for note in one.change_notes())]

    @property
    def shown_first(self) -> list[str]:
        """Changes over time are not among these, because they lead the answer."""
        return [*self.data.log.warnings, *(str(note) for one in self.every for note in one.warning_notes())]

    def scope(self) -> str:
        return f"{self._what_was_judged(self.terms.period)} {self.terms.allowed()}"

    def finding(self) -> str:
        judgements = [one.judgement for one in self.sensors]
        lead = "After calibration"
        if all(one.chosen == "none" for one in self.sensors):
            lead = "Without a correction" if self.asked == ("none",) else "No correction clearly helps. Without one"
        text = f"{self._about_changes()} {lead}, {answer.outcomes(judgements)}".strip()
        if self._law_decides_otherwise:
            text += f" {self.terms.at_legal_period(self._legal_rows)}"
        if harmed := [one.name for one in self.every if one.does_harm]:
            text += f" Do not use the correction: it makes {answer.called(harmed, most=4)} worse."
        return self._with_reservations(text)

    def conclusions(self) -> list[Conclusion]:
        every = [conclusion for one in self.sensors for conclusion in one.evaluation.conclusions()]
        for one in self.sensors:
            words = f"{answer.called([one.name])} gets the model “{one.chosen}”"
            every.append(Conclusion(f"the model of {one.name}", "", one.chosen, words))
        return every

    def _about_changes(self) -> str:
        changed = [one for one in self.sensors if one.changes]
        if not changed or self.data.log.without_suspects:  # which may be the cause
            return ""
        who = answer.called([one.name for one in changed], most=4)
        is_uncorrected = all(one.chosen == "none" for one in changed)
        text = f"The readings of {who} are not stable" if is_uncorrected else f"The calibration does not last for {who}"
        return f"{text}: {'; '.join(changed[0].change_sentences())}." if len(changed) == 1 else f"{text}."

    @property
    def _law_decides_otherwise(self) -> bool:
        return any(one.evaluation.law_decides_otherwise for one in self.sensors)

    @property
    def _legal_rows(self) -> dict[str, DirectiveResult]:
        return {name: row for one in self.sensors for name, row in one.evaluation.legal_rows().items()}

    def reasons(self) -> list[str]:
        """What each calibration gains and why it has its verdict, then what a shared one does."""
        doubt = " The suspect values may be the cause." if self.data.log.without_suspects else ""
        changes = [f"{note}{doubt}" for one in self.sensors for note in one.change_notes()]
        is_said = len(changes) == 1 and self._about_changes()
        texts = changes if not is_said and len(self.sensors) <= MOST_IN_FULL else []
        texts += [self._gain(), *answer.reasons([one.judgement for one in self.sensors])]
        legal = [row.level for row in self._legal_rows.values() if row.level]
        if not self._law_decides_otherwise and any("thin" not in level.doubts for level in legal):
            texts.append(self.terms.at_legal_period(self._legal_rows))
        if {"auto", "multilinear", "curved"} & set(self.asked):
            texts.append(self._about_missing_humidity("no correction for it was tried"))
        return [text for text in (*texts, self._about_sharing()) if text]

    def _gain(self) -> str:
        errors = {one.name: (one.uncorrected_rmse, one.trial.held_out.rmse) for one in self.sensors}
        if len(errors) > answer.MOST_IN_FULL:
            errors = {"a typical sensor": tuple(pd.DataFrame(errors).median(axis=1))}
        parts = []
        for name, (before, after) in errors.items():
            is_changed = np.isfinite(before) and short(before) != short(after)
            unchanged = "stays at" if np.isfinite(before) else "is"
            change = f"goes from {short(before)} to" if is_changed else unchanged
            parts.append(f"{change} {short(after)} {self.unit}" + (f" for {name}" if len(self.sensors) > 1 else ""))
        text = f"On test data, the overall error (RMSE) {listing(parts)}."
        if max(one.fitted_days for one in self.sensors) < SHORT_FIT:
            text += " After so short a fit, expect larger errors in other seasons."
        return text

    def _about_sharing(self) -> str:
        if self.shared is None:
            return ""
        if self.shared.chosen == "none":
            return "No shared correction clearly helps a sensor that it was not fitted to."
        text = (
            f"For sensors that never stood beside a reference, one shared calibration has an error (RMSE) of"
            f" {short(self.shared.trial.held_out.rmse)} {self.unit} and {answer.OUTCOMES[self.shared.verdict][0]}."
        )
        loss = self.shared_loss()
        if loss.max() > 0.25:
            text += (
                f" For {loss.idxmax()} its error is {100 * loss.max():.0f} % larger than that of its own calibration."
            )
        return text

    def equations(self) -> list[str]:
        """Those that a user would apply."""
        shown = [one for one in self.featured if one.chosen != "none" and not one.does_harm]
        texts = [f"{one.name}: {one.equation}" if len(self.every) > 1 else str(one.equation) for one in shown]
        units = {name: unit for one in shown for name, unit in self._units(one).items() if unit != NOT_STATED}
        key = [f"the {name} is in {unit}" for name, unit in units.items() if unit not in (self.unit, unit_of(name))]
        notes = [f"Here {listing(key)}."] if key else []
        if any(one.chosen == "curved" for one in shown):
            notes.append("The bend is a curve, whose terms are in the report's findings and in the saved file.")
        return [*texts, " ".join(notes)] if notes else texts

    def _units(self, one: UnitCalibration) -> dict[str, str]:
        units = {"corrected": self.unit, "reading": one.record.signal or self.unit}
        return units | {
            name: WEATHER_UNITS.get(name, one.record.origins[name].unit) for name in one.equation.inputs[1:]
        }

    def _steps_for_this_result(self) -> list[str]:
        return advice.next_steps({one.name: one.next_step() for one in self.sensors})

    @property
    def suggests_applying(self) -> bool:
        return any(one.chosen != "none" and one.next_step().action == "use" for one in self.sensors)

    def brief_rows(self) -> Rows:
        rows = []
        for one in self.featured:
            stated = one.judgement.stated
            cells = answer.brief_cells(stated, "REU")
            rows.append({"Sensor": one.name, "Model": one.chosen, f"At, {self.unit}": f"{stated.level:g}"} | cells)
        is_at_limit = not any(one.judgement.is_below_limit for one in self.featured)
        return answer.without_needless_columns(rows, f"At, {self.unit}" if is_at_limit else "")

    def _under_the_table(self) -> list[str]:
        return ["\n".join(self.equations())]

    def shared_loss(self) -> pd.Series:
        table = self.shared_by_unit()
        return table.shared_rmse / table.own_rmse - 1

    def model_rows(self) -> Banded:
        rows = Banded()
        for one in self.featured:
            for trial in one.models:
                name = f"{trial.name} (chosen)" if trial.name == one.chosen else trial.name
                rows.append({"Sensor": f"{one.name}; held out: {self.scheme(one)}", "Model": name} | _cells(trial))
        return rows

    def unit_rows(self) -> Rows:
        """A line for each unit of a network that is too large to be shown in full."""
        rest = [one for one in self.sensors if one.name not in [shown.name for shown in self.featured]]
        return [{"Unit": one.name, "Model": one.chosen} | _cells(one.trial) for one in rest]

    def key(self) -> str:
        return (
            f"The RMSE is in {self.unit}, and the REU in % at {self.terms.limit:g} {self.unit}. Fit RMSE and Fit"
            " REU are from the data of the fit, and so are usually too low. The others are from held-out data, with"
            f" 95 % intervals. The observed REU needs at least {MIN_NEAR} pairs within 20 % of the level."
        )

    def settings(self) -> str:
        text = self.terms.settings()
        for name in (name for name in self.asked if name in bundled("corrections")):
            entry = bundled("corrections")[name]
            text += f" The model {name} is not fitted: it is that of {entry['source']}.{source_note(entry['basis'])}"
        return text

    def details(self) -> list[str | Rows]:
        choices = [f"{one.name}: {one.why()}" for one in self.featured]
        notes = [self.key(), self.settings(), self.terms.legal_note()]
        return ["\n".join(choices), self.model_rows(), self.unit_rows(), "\n".join(notes)]


def _some_readings(record: CalibrationPairs) -> dict[str, float]:
    """By their time, from the first to the last. They tell the unit from others that stood beside it."""
    if record.days is None or record.instruments is not None:
        return {}
    rows = np.linspace(0, len(record.times) - 1, READINGS_KEPT).astype(int)
    return {record.times[row].isoformat(): float(record.inputs["reading"][row]) for row in rows}


def _cells(trial: Trial) -> dict[str, Any]:
    level = trial.held_out.level
    cells = compact_cells(level)
    return {
        "Fit RMSE": fixed(trial.fitted.rmse, 2),
        "Fit REU": fixed(trial.fitted.reu),
        "Pairs": trial.held_out.n,
        "RMSE": fixed(trial.held_out.rmse, 2),
        "REU": cells["REU, %"],
        "Observed": cells["Observed, %"] if level and level.near >= MIN_NEAR else DASH,
        "Verdict": trial.held_out.verdict,
    }
