"""The result of `evaluate`."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from reu_lib.display import DASH, Rows, fixed, interval, listing, plural
from reu_lib.errors import require_choice
from reu_lib.inputs.rules import OBJECTIVE_NAMES, Limit, Rules
from reu_lib.methods.intervals import Level, ReuInterval
from reu_lib.methods.pairs import Pairs
from reu_lib.methods.reu import METHODS, REGRESSIONS, Model, Recipe
from reu_lib.methods.sums import Sums
from reu_lib.methods.target import Target, target
from reu_lib.methods.variance import breusch_pagan
from reu_lib.results.base import Result, footnotes, marked


def _level_dict(level: Level) -> dict[str, Any]:
    return asdict(level) | {"meets_objective": level.meets_objective, "verdict": level.verdict}


def _level_cells(level: Level | None, note: str = "") -> dict[str, str]:
    if level is None:
        return {"Verdict": note, "REU, %": DASH, "95 % interval": DASH, "Point result": DASH}
    return {
        "Verdict": level.verdict,
        "REU, %": marked(level),
        "95 % interval": interval(level.low, level.high),
        "Point result": "meets" if level.meets_objective else "exceeds",
    }


@dataclass(frozen=True)
class DirectiveResult:
    """A sensor under one directive, at that directive's averaging period. `note` says why there is no `level`."""

    law: Limit
    objective: float
    n: int = 0
    level: Level | None = None
    note: str = ""

    def to_dict(self) -> dict[str, Any]:
        law = {"directive": self.law.directive, "basis": self.law.basis, "period": self.law.period}
        empty = dict.fromkeys(
            ["reu", "low", "high", "rr", "rb", "extrapolated", "clamped", "meets_objective", "verdict"]
        )
        figures = (
            _level_dict(self.level) if self.level else empty | {"level": self.law.value, "objective": self.objective}
        )
        return law | {"n": self.n, "note": self.note} | figures


@dataclass(frozen=True, repr=False)
class SensorResult:
    name: str
    pairs: Pairs
    interval: ReuInterval
    limit: Level
    levels: list[Level]
    capture: float  # percent of the periods between the first and the last pair
    directives: list[DirectiveResult]

    def __repr__(self) -> str:
        return f"<{self.name}: REU {fixed(self.limit.reu)} % at {self.limit.level:g}, {self.verdict}>"

    @property
    def model(self) -> Model:
        return self.interval.model

    @property
    def n(self) -> int:
        return len(self.pairs.x)

    @property
    def slope(self) -> float:
        return float(self.model.line.slope)

    @property
    def intercept(self) -> float:
        return float(self.model.line.intercept)

    @property
    def verdict(self) -> str:
        return self.limit.verdict

    @property
    def span(self) -> tuple[float, float]:
        return float(self.pairs.x.min()), float(self.pairs.x.max())

    def to_dict(self) -> dict[str, Any]:
        x, y, line, resamples = self.pairs.x, self.pairs.y, self.model.line, self.interval.resamples
        return {
            "name": self.name,
            "n": self.n,
            "slope": self.slope,
            "intercept": self.intercept,
            "verdict": self.verdict,
            "levels": [_level_dict(level) for level in self.levels],
            "limit": _level_dict(self.limit),
            "directives": [directive.to_dict() for directive in self.directives],
            "meets_objective_in": self.model.ranges_meeting(self.limit.objective, *self.span),
            "measured_range": self.span,
            "dropped": self.pairs.dropped,
            "capture": self.capture,
            "slope_se": line.slope_se,
            "intercept_se": line.intercept_se,
            "residual_sd": np.sqrt(line.residual_variance),
            "fitted_variance": self.model.curve is not None,
            "rmse": np.sqrt(np.mean((y - x) ** 2)),
            "mean_bias": np.mean(y - x),
            "r_squared": Sums.of(x, y).r_squared,
            "breusch_pagan": asdict(breusch_pagan(x, y)),
            "block_length": resamples.blocks.length if resamples else None,
        }


@dataclass(frozen=True, repr=False)
class Evaluation(Result):
    recipe: Recipe
    sensors: list[SensorResult]
    period: str | None
    law: Limit
    limit: float
    objective: float
    objective_name: str | None
    between_sensors: float
    rules: Rules
    seed: int

    def __getitem__(self, name: str) -> SensorResult:
        require_choice("sensor", name, self.data.sensors)
        return self.sensors[self.data.sensors.index(name)]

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
        }
        sensors = [sensor.to_dict() for sensor in self.sensors]
        return self._as_json({"sensors": sensors} | settings, recipe.reference)

    def target(self, name: str | None = None) -> Target:
        sensor = self.sensors[0] if name is None else self[name]
        classes = [percent for kind, percent in self.law.objectives.items() if kind != "fixed"]
        return target(
            sensor.model,
            sensor.span,
            less_sensitive=sensor.pairs.y.std() < sensor.pairs.x.std(),
            legal_levels=self.law.legal_levels | {"LV": self.limit},
            objectives=tuple(sorted({self.objective, *classes})),
            unit=self.unit,
            title=f"{sensor.name}, {self.data.pollutant.label}",
        )

    @property
    def goal(self) -> str:
        name = OBJECTIVE_NAMES.get(self.objective_name or "", self.objective_name)
        return f"the {self.objective:g} % objective" + (f" ({name})" if name else "")

    def finding(self) -> str:
        """The result in one sentence."""
        where = f"at {self.limit:g} {self.unit} of {self.data.pollutant.label}" + (
            f" on {self.period} values" if self.period else ""
        )
        verbs = {
            "pass": ("passes", "pass"),
            "inconclusive": ("is inconclusive", "are inconclusive"),
            "fail": ("fails", "fail"),
        }
        parts = []
        for verdict, forms in verbs.items():
            if names := [
                f"{s.name} (REU {fixed(s.limit.reu)} %{', extrapolated' * s.limit.extrapolated})"
                for s in self.sensors
                if s.verdict == verdict
            ]:
                parts.append(
                    f"{listing(names) if len(names) < 5 else plural(len(names), 'sensor')} {forms[len(names) > 1]}"
                )
        return f"Against {self.goal} {where}, by the {self.recipe.method} method, {'; '.join(parts)}."

    def settings(self) -> str:
        recipe = self.recipe
        fitted = [sensor.name for sensor in self.sensors if sensor.model.curve is not None]
        scatter = (
            "constant scatter"
            if not fitted
            else "fitted scatter" + f" for {listing(fitted)}" * (len(fitted) < len(self.sensors))
        )
        return (
            f"Method {recipe.method} ({METHODS[recipe.method][1]}): {REGRESSIONS[recipe.line_type]}, {scatter}, divided"
            f" by the {'fitted sensor reading' if recipe.divides_by_sensor else 'reference concentration'}. Reference"
            f" uncertainty: {recipe.reference.describe(self.unit)} ({recipe.reference.source})."
            + (
                f" Between-sensor uncertainty added: {recipe.between_sensors:.3g} {self.unit}."
                if recipe.between_sensors
                else ""
            )
        )

    def level_rows(self) -> Rows:
        """The limit value first, then the other levels that were asked for."""
        return [
            {"Sensor": sensor.name, f"At, {self.unit}": f"{level.level:g}"}
            | _level_cells(level)
            | {"Pairs": sensor.n, "Slope": fixed(sensor.slope, 3), "Intercept": fixed(sensor.intercept, 2)}
            for sensor in self.sensors
            for level in {level.level: level for level in (sensor.limit, *sensor.levels)}.values()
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
            | _level_cells(row.level, row.note)
            for sensor in self.sensors
            for row in sensor.directives
        ]

    def parts(self) -> list[str | Rows]:
        levels, directives = self.level_rows(), self.directive_rows()
        parts: list[str | Rows] = [self.finding(), levels]
        if any(row.level for sensor in self.sensors for row in sensor.directives):
            parts += ["Under each directive, at its own averaging period:", directives]
        return [*parts, *footnotes(levels, directives), self.settings()]
