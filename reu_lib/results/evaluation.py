"""The result of `evaluate`."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from reu_lib.common.constants import YEAR
from reu_lib.common.data_log import Note
from reu_lib.common.rules import OBJECTIVE_NAMES, Limit, Rules
from reu_lib.display import DASH, Banded, Rows, capital, coded, fixed, interval, listing, period_words
from reu_lib.methods.annual import SEASON_DAYS, bias_alone
from reu_lib.methods.calibration_models import MIN_FITTED
from reu_lib.methods.doubts import DOUBTS
from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR, observe
from reu_lib.methods.pairs import rmse
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import METHOD_NAMES, METHODS, REGRESSIONS, Recipe
from reu_lib.methods.target import Target, target
from reu_lib.results import advice, answer
from reu_lib.results.base import Conclusion, Result, level_columns
from reu_lib.results.criteria import Scheme
from reu_lib.results.sensor import DirectiveResult, SensorResult
from reu_lib.results.verdict_table import TABLE_KEY, compact_cells, summary_cells, wide_cells, with_interval


@dataclass(frozen=True, repr=False)
class Evaluation(Result):
    job = "evaluate"
    recipe: Recipe
    sensors: list[SensorResult]
    period: str | None
    law: Limit
    limit: float  # the limit value; a sensor's `limit` is its whole result there
    objective: float
    objective_name: str | None
    between_sensors: float
    rules: Rules
    seed: int
    stated_u_ref: ReferenceUncertainty | None  # as the user gave it; a method's default is none
    criteria: list[Scheme] = field(default_factory=list)

    def __getitem__(self, name: str) -> SensorResult:
        return self.sensors[self._position("sensor", name, self.data.sensors)]

    def to_dict(self) -> dict[str, Any]:
        """What `reu evaluate --json` prints; docs/output-formats.md describes it."""
        recipe = self.recipe
        settings = {
            "period": self.period,
            "method": recipe.method,
            "regression": recipe.line_type,
            "residuals": recipe.residuals,
            "ratio": recipe.ratio,
            "u_sensors": recipe.between_sensors,
            "between_sensors": self.between_sensors,
            "seed": self.seed,
            "directive": self.law.directive,
            "criteria": [entry for scheme in self.criteria for entry in scheme.to_dicts()],
            "calibrated": self.data.calibration is not None,
        }
        sensors = [sensor.to_dict() for sensor in self.sensors]
        return self._as_json({"sensors": sensors} | settings, recipe.reference)

    def _frame_rows(self) -> Rows:
        return [
            {"sensor": one.name, "n": one.n, "slope": one.slope, "intercept": one.intercept}
            | {"rmse": rmse(one.pairs.y - one.pairs.x), "method": self.recipe.method}
            | level_columns(one.limit)
            for one in self.sensors
        ]

    def target(self, name: str | None = None) -> Target:
        sensor = self.sensors[0] if name is None else self[name]
        classes = [percent for kind, percent in self.law.objectives.items() if kind != "fixed"]
        seen = observe(sensor.pairs.x, sensor.pairs.y, self.limit, self.recipe.reference)
        diagram = target(
            sensor.model,
            sensor.span,
            less_sensitive=sensor.pairs.y.std() < sensor.pairs.x.std(),
            legal_levels=self.law.legal_levels | {"LV": self.limit},
            objectives=tuple(sorted({self.objective, *classes})),
            unit=self.unit,
            title=f"{sensor.name}, {self.data.pollutant.label}",
        )
        return replace(diagram, observed=(seen.rr, seen.rb)) if seen.near >= MIN_NEAR else diagram

    @property
    def goal(self) -> str:
        name = OBJECTIVE_NAMES.get(self.objective_name or "", self.objective_name)
        return f"the {self.objective:g} % objective" + (f" ({name})" if name else "")

    def doubt_notes(self, *, under_directives: Collection[str] = DOUBTS) -> list[Note]:
        return [
            Note(text, about=sensor.name)
            for sensor in self.sensors
            for text in sensor.doubts(under_directives=under_directives)
        ]

    @property
    def warnings(self) -> list[str]:
        """That a directive's period has too few values near its limit is a doubt, but nothing is amiss."""
        doubts = self.doubt_notes(under_directives=set(DOUBTS) - {"thin", "extrapolated"})
        return [*self.data.log.warnings, *map(str, doubts)]

    def legal_rows(self) -> dict[str, DirectiveResult]:
        """Each sensor under the limit of the result, if that was judged at another period than the data's."""
        return {name: row for name, row in self._judged_rows if row.law == self.law and row.law.period != self.period}

    @property
    def _judged_rows(self) -> list[tuple[str, DirectiveResult]]:
        """Each sensor's name with each of its results under a directive that has a verdict."""
        return [(sensor.name, row) for sensor in self.sensors for row in sensor.directives if row.level]

    def scope(self) -> str:
        return f"{self._what_was_judged(self.period)} {self.allowed()}"

    def allowed(self) -> str:
        source = "your own choice" if self._is_own_objective else self.law.title
        return (
            f"Allowed: a relative expanded uncertainty (REU) of {self.objective:.3g} % at the limit value,"
            f" {self.limit:g} {self.unit} ({source})."
        )

    @property
    def _is_own_objective(self) -> bool:
        return self.limit != self.law.value or self.objective_name is None

    @property
    def law_decides_otherwise(self) -> bool:
        """Whether a sensor has another firm verdict at the averaging period that the directive judges."""
        rows = self.legal_rows().items()
        return any(row.level and row.level.verdict not in ("inconclusive", self[name].verdict) for name, row in rows)

    def finding(self, *, directives: bool = True) -> str:
        text = answer.outcomes([sensor.judgement for sensor in self.sensors])
        method = "" if self.recipe.method == "jrc" else METHOD_NAMES[self.recipe.method]
        if directives and self.law_decides_otherwise:
            by_method = f", judged with {method} and the observed errors" if method else ""
            text = f"On {period_words(self.period)}{by_method}, {text} {self.at_legal_period(self.legal_rows())}"
        elif method:
            text = f"Judged with {method} and the observed errors, {text}"
        if directives and (wanted := self.rules.content["default_directive"]) != self.law.directive:
            text += f" That is under {self.law.title}, because {wanted} has no such limit value."
            if annual := self._annual_verdicts():
                text += f" On its annual means, {listing(answer.by_verdict(annual))}."
        return self._with_reservations(capital(text))

    def conclusions(self) -> list[Conclusion]:
        every, legal = [], self.legal_rows()
        for one in (sensor.judgement for sensor in self.sensors):
            (words,) = answer.by_verdict({one.name: one.level.verdict})
            every.append(Conclusion(one.name, "at the limit value", one.level.verdict, words))
            if one.is_below_limit:
                words = f"{answer.called([one.name])} is {one.stated.outcome} at the highest checked level"
                every.append(Conclusion(one.name, "below the limit value", one.stated.outcome, words))
            if (row := legal.get(one.name)) and row.level:
                (words,) = answer.by_verdict({one.name: row.level.verdict})
                every.append(Conclusion(one.name, "in law", row.level.verdict, f"{words} on {row.means}"))
        return every

    def at_legal_period(self, rows: dict[str, DirectiveResult]) -> str:
        """What these `legal_rows` say."""
        levels = {name: row.level for name, row in rows.items() if row.level}
        if not levels:
            return ""
        row = next(iter(rows.values()))
        lead = f"On {row.means}, which the directive uses"
        if (self.law.value, row.objective) != (self.limit, self.objective):
            lead += f", with {row.objective:.3g} % at {self.law.value:g} {self.unit}"
        if all(level.verdict == "inconclusive" and "thin" in level.doubts for level in levels.values()):
            text = f"{lead}, too few values were near the limit value to decide."
            highest = row.level.highest_checked if row.level and len(levels) == 1 else None
            if highest and highest.verdict != "inconclusive":
                text += f" Their uncertainty is {highest.outcome} at {highest.level:g} {self.unit}."
            return text
        return f"{lead}, {listing(answer.by_verdict({name: level.verdict for name, level in levels.items()}))}."

    def reasons(self, most: int = 6, *, directives: bool = True) -> list[str]:
        """`most` has no effect: of many sensors, the reasons say once what they share."""
        texts = answer.reasons([sensor.judgement for sensor in self.sensors])
        if directives and not self.law_decides_otherwise:
            texts.append(self.at_legal_period(self.legal_rows()))
        if self.suggests_calibration:
            texts.append(self._about_missing_humidity("its effect could not be checked"))
        return [text for text in texts if text]

    def step_for(self, name: str, remedies: advice.Remedies | None = None) -> advice.Step:
        if remedies is None:
            remedies = advice.CALIBRATE if self.data.calibration is None else advice.CALIBRATE_AGAIN
        if self._annual_verdicts().get(name) == "fail":  # which only a bias can cause
            return advice.Step("improve", remedies.for_bias)
        row = self.legal_rows().get(name)
        is_same_demand = row is not None and (self.law.value, row.objective) == (self.limit, self.objective)
        if row and is_same_demand and row.level and row.level.verdict == "pass" and self[name].verdict != "pass":
            text = f"{remedies.use} Use the {row.means}, which pass, and not the single values."
            return advice.Step("use", text.strip())
        return advice.next_step(self[name].judgement, remedies)

    def _annual_verdicts(self) -> dict[str, str]:
        """Under the directive that was asked for, if it has a limit value for annual means only."""
        wanted = self.rules.content["default_directive"]
        if wanted == self.law.directive:
            return {}
        return {name: row.level.verdict for name, row in self._judged_rows if row.law.directive == wanted and row.level}

    @cached_property
    def _steps(self) -> dict[str, advice.Step]:
        return {sensor.name: self.step_for(sensor.name) for sensor in self.sensors}

    def _steps_for_this_result(self) -> list[str]:
        return advice.next_steps(self._steps)

    @property
    def suggests_calibration(self) -> bool:
        helped = [sensor for sensor in self.sensors if self._steps[sensor.name].action == "improve"]
        return self.data.calibration is None and any(sensor.n >= MIN_FITTED for sensor in helped)

    def brief_rows(self) -> Rows:
        """The highest checked level if there is one, the limit value, and the other levels that were asked for."""
        rows = []
        for sensor in self.sensors:
            levels = {
                level.level: level for level in (sensor.limit.highest_checked, sensor.limit, *sensor.levels) if level
            }
            for level in levels.values():
                cells = {"Sensor": sensor.name, f"At, {self.unit}": f"{level.level:g}"}
                rows.append(cells | answer.brief_cells(level, "REU"))
        return answer.without_needless_columns(rows, f"At, {self.unit}")

    def legal_note(self) -> str:
        """Which directive the verdict is under."""
        note = self.law.legal_note(self._is_own_objective)
        if self.period not in (None, self.law.period) and not self.legal_rows():
            note += (
                f" It judges {period_words(self.law.period)}, which these data do not give, so it is only a guide here."
            )
        return note

    def directive_notes(self) -> str:
        """How to read the rows on annual means, and the data coverage."""
        texts = []
        if any(row.law.period == YEAR for _, row in self._judged_rows):
            texts.append(
                "No method is prescribed for annual means, so the table gives two bounds of our own: the bias alone,"
                " and the formula for daily means. The brackets span the intervals of both. A pass needs all of that"
                f" span within the objective, and a fail needs all of it above. Both need {SEASON_DAYS} days from"
                f" December to February and {SEASON_DAYS} from June to August. Where the rules for 2030 give both an"
                " absolute and a relative objective, the higher one applies."
            )
        covered = [(name, row, row.coverage) for name, row in self._judged_rows if row.coverage]
        if covered:
            best = {name: f"{own.percent:.0f} % of {own.year} for {name}" for name, _, own in reversed(covered)}
            needs = {row.law.period == YEAR: own.needed for _, row, own in covered}
            demands = [f"{needed:g} %" + (" for annual means" if annual else "") for annual, needed in needs.items()]
            texts.append(
                f"{covered[0][1].law.title} also asks for a data coverage of {', or '.join(demands)}, which does not"
                f" enter the verdict. These data cover {listing(reversed(best.values()), 4)}."
            )
        return " ".join(texts)

    def settings(self) -> str:
        recipe = self.recipe
        fitted = [sensor.name for sensor in self.sensors if sensor.model.curve is not None]
        scatter = "a fitted scatter (Yatkin et al. 2022, Eq. 16)" if fitted else "a constant scatter"
        if 0 < len(fitted) < len(self.sensors):
            scatter += f" for {listing(fitted)}"
        denominator = "reference concentration"
        if recipe.divides_by_sensor:
            denominator = "fitted reading, in place of each single reading"
        text = (
            f"Each sensor is judged against {self.goal} at {self.limit:g} {self.unit} of {self.data.pollutant.label}."
            f" The formula is from {METHODS[recipe.method][1].replace('; ', ' and ')}. We use"
            f" {REGRESSIONS[recipe.line_type]} and {scatter}, and divide by the {denominator}. The reference"
            f" uncertainty is {recipe.reference.describe(self.unit)} ({recipe.reference.source})."
        )
        if recipe.between_sensors:
            text += f" A between-sensor uncertainty of {recipe.between_sensors:.3g} {self.unit} is added."
        return text

    def verdict_rows(self, *, directives: bool = True) -> Banded:
        """Every verdict with its evidence: on the data as they are, then under each directive that asks otherwise."""
        rows = Banded()

        def add(heading: str, sensor: SensorResult, level: Level | None, note: str = "") -> None:
            rows.append({"Test": heading, "Sensor": sensor.name} | compact_cells(level, note))

        values = capital(period_words(self.period))
        for value in self.sensors[0].by_level:
            for sensor in self.sensors:
                add(f"{values}: {self.objective:.3g} % at {value:g} {self.unit}", sensor, sensor.by_level[value])
        for number, first in enumerate(self.sensors[0].directives if directives else []):
            law = first.law
            if (law, law.period, law.value, first.objective) == (self.law, self.period, self.limit, self.objective):
                continue
            demand = f"{first.objective:.3g} % at {law.value:g} {self.unit}" if first.objective > 0 else ""
            heading = f"{capital(first.means)}, {law.title}: {demand}".removesuffix(": ")
            if law.basis == "second-hand":
                heading = coded(f"{heading} (second-hand)", f"{heading} (from a secondary source)")
            for sensor in self.sensors:
                row = sensor.directives[number]
                add(heading, sensor, row.level, row.note)
                if law.period == YEAR and row.level:
                    bounds = interval(bias_alone(row.level), row.level.reu, 0)
                    rows[-1]["REU, %"] = with_interval(bounds, row.level.low, row.level.high)
                    rows[-1]["Point result"] = DASH
        return rows

    def summary_rows(self) -> Rows:
        """A row for each sensor, for a network's summary."""
        rows = []
        for sensor in self.sensors:
            settings = {
                "At": f"{self.limit:g} {self.unit}" + (" (extrapolated)" if sensor.limit.extrapolated else ""),
                "Objective, %": f"{self.objective:g}",
                "Period": self.period or DASH,
                "Method": self.recipe.method,
            }
            cells = summary_cells(sensor.judged, sensor.limit, "REU", settings)
            rows.append({"Sensor": sensor.name, "Verdict": sensor.verdict} | cells)
        return rows

    def line_rows(self) -> Rows:
        return [
            {
                "Sensor": sensor.name,
                "Pairs": sensor.n,
                "Slope": fixed(sensor.slope, 3),
                f"Intercept, {self.unit}": fixed(sensor.intercept, 2),
            }
            for sensor in self.sensors
        ]

    def level_rows(self) -> Rows:
        """The limit value first, then the other levels that were asked for."""
        return [
            {"Sensor": sensor.name, f"At, {self.unit}": f"{level.level:g}"}
            | wide_cells(level)
            | {"Pairs": sensor.n, "Slope": fixed(sensor.slope, 3), "Intercept": fixed(sensor.intercept, 2)}
            for sensor in self.sensors
            for level in sensor.by_level.values()
        ]

    def directive_rows(self) -> Rows:
        return [
            {
                "Sensor": sensor.name,
                "Directive": row.law.directive,
                "Period": row.law.period,
                "Pairs": row.n or DASH,
                "Limit": f"{row.law.value:g}",
                "Objective, %": fixed(row.objective).removesuffix(".0"),
            }
            | wide_cells(row.level, row.note)
            for sensor in self.sensors
            for row in sensor.directives
        ]

    def _under_the_table(self) -> list[str]:
        return [scheme.finding() for scheme in self.criteria]

    def details(self) -> list[str | Rows]:
        notes = [TABLE_KEY, self.directive_notes(), self.settings(), self.legal_note()]
        parts: list[str | Rows] = [self.verdict_rows(), self.line_rows(), "\n".join(filter(None, notes))]
        for scheme in self.criteria:
            if not scheme.missing:
                parts += [scheme.rows(), "\n".join([scheme.caption(), *(f"{text}." for text in scheme.lacking())])]
        return parts
