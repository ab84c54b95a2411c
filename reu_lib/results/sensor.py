"""One sensor of an evaluation: its line, and its result at each level and under each directive."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from reu_lib.common.constants import YEAR
from reu_lib.common.rules import Limit
from reu_lib.display import attributes, fixed, listing, period_words
from reu_lib.methods import doubts
from reu_lib.methods.annual import bias_alone
from reu_lib.methods.doubts import DOUBTS, JudgedFit
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.pairs import Array, Pairs, rmse
from reu_lib.methods.reu import Model
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import breusch_pagan, clear_curvature
from reu_lib.methods.verdict import supported_ranges
from reu_lib.results import fit_remarks
from reu_lib.results.answer import Judgement
from reu_lib.results.verdict_table import highest_checked_dict, level_dict


@dataclass(frozen=True)
class Coverage:
    """The percentage of a calendar year that has valid values. It is a demand of its own, and enters no verdict."""

    percent: float
    needed: float
    year: int | None


@dataclass(frozen=True)
class DirectiveResult:
    """A sensor under one directive, at that directive's averaging period. `note` says why there is no `level`."""

    law: Limit
    objective: float
    n: int = 0
    level: Level | None = None
    note: str = ""
    judged: JudgedFit | None = None
    coverage: Coverage | None = None

    @property
    def is_running(self) -> bool:
        return self.judged is not None and self.judged.fit.overlap > 1

    @property
    def means(self) -> str:
        return ("running " if self.is_running else "") + period_words(self.law.period)

    def to_dict(self) -> dict[str, Any]:
        figures = level_dict(self.level, self.judged) | {"level": self.law.value, "objective": self.objective}
        if self.law.period == YEAR:
            figures["bias_alone"] = bias_alone(self.level) if self.level else None
        coverage = self.coverage and asdict(self.coverage) | {"met": self.coverage.percent >= self.coverage.needed}
        u_ref = self.judged.fit.model.recipe.reference if self.judged else None
        return {
            **attributes(self.law, "directive", "basis", "period"),
            "n": self.n,
            "note": self.note,
            **figures,
            "running": self.is_running,
            "coverage": coverage,
            "u_ref": u_ref and {"absolute": u_ref.absolute, "percent": 100 * u_ref.relative},
            **highest_checked_dict(self.level, self.judged),
        }


@dataclass(frozen=True, repr=False)
class SensorResult:
    name: str
    pairs: Pairs
    judged: JudgedFit
    limit: Level
    levels: list[Level]
    capture: float  # percent of the periods between the first and the last pair
    directives: list[DirectiveResult]

    def __repr__(self) -> str:
        return f"<{self.name}: REU {fixed(self.limit.reu)} % at {self.limit.level:g}, {self.verdict}>"

    @property
    def interval(self) -> ReuInterval:
        return self.judged.fit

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
    def residuals(self) -> Array:
        return self.pairs.y - self.model.line(self.pairs.x)

    @property
    def verdict(self) -> str:
        return self.limit.verdict

    @property
    def span(self) -> tuple[float, float]:
        return float(self.pairs.x.min()), float(self.pairs.x.max())

    @property
    def by_level(self) -> dict[float, Level]:
        """The limit value first, then the other levels that were asked for, each once."""
        return {level.level: level for level in (self.limit, *self.levels)}

    @property
    def judgement(self) -> Judgement:
        return Judgement(self.name, self.limit, self.judged)

    @cached_property
    def uneven_scatter(self) -> fit_remarks.UnevenScatter | None:
        return fit_remarks.uneven_scatter(self.limit, self.judged)

    def doubts(self, *, under_directives: Collection[str] = DOUBTS) -> list[str]:
        """Each doubt as a sentence with its remedy. Of those at another period, only the kinds asked for."""
        found = self._doubts_about_the_line()
        levels: list[tuple[str, Level, JudgedFit]] = [("", level, self.judged) for level in (self.limit, *self.levels)]
        for row in self.directives:
            if row.level and row.judged and row.law.period != YEAR:
                prefix = "" if row.judged is self.judged else f"on {row.means}, "
                levels.append((prefix, row.level, row.judged))
        said = set()
        for prefix, level, judged in levels:
            for code, sentence in doubts.sentences(level, judged).items():
                key = code if code == "unrelated" else (code, prefix, level.level)
                if key not in said and (judged is self.judged or code in under_directives):
                    said.add(key)
                    found.append(prefix + sentence)
        if self.uneven_scatter is not None:
            found.append(self.uneven_scatter.sentence)
        return [*found, *filter(None, [fit_remarks.interval_warning(self.interval)])]

    @property
    def unsettled_slope(self) -> float | None:
        """Where a two-step slope would end if it were iterated; None if that is within 5 % of it."""
        recipe = self.model.recipe
        if recipe.line_type != "two-step":
            return None
        settled = replace(recipe, regression="two-step-iterated").fit(self.pairs.x, self.pairs.y).line.slope
        return float(settled) if abs(self.slope - settled) > 0.05 * abs(settled) else None

    def _doubts_about_the_line(self) -> list[str]:
        x, y, found = self.pairs.x, self.pairs.y, []
        if undefined := {f"{level.level:g}" for level in (self.limit, *self.levels) if np.isnan(level.reu)}:
            found.append(
                f"the fitted reading at {listing(sorted(undefined))} {self.judged.unit} is not positive, so this"
                " method gives no REU there."
            )
        if self.slope <= 0:
            found.append("its readings fall as the reference rises. Check the columns and the clocks.")
        if self.unsettled_slope is not None:
            found.append(
                f"the two-step slope ({self.slope:.2f}) is unreliable, because the correlation is weak. Iterated, it is"
                f" {self.unsettled_slope:.2f}. Use the iterated two-step regression."
            )
        if share := clear_curvature(x, y):
            found.append(
                f"its relation to the reference is clearly not linear (a curve removes {100 * share:.0f} % of the"
                " residual variance), and the method assumes a straight line."
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        x, y, line, resamples = self.pairs.x, self.pairs.y, self.model.line, self.interval.resamples
        return {
            **attributes(self, "name", "n", "slope", "intercept", "verdict"),
            "levels": [level_dict(level, self.judged) for level in self.levels],
            "limit": level_dict(self.limit, self.judged),
            **highest_checked_dict(self.limit, self.judged),
            "directives": [directive.to_dict() for directive in self.directives],
            "meets_objective_in": self.model.ranges_meeting(self.limit.objective, *self.span),
            "measured_range": self.span,
            "dropped": self.pairs.dropped,
            "capture": self.capture,
            "slope_se": line.slope_se,
            "intercept_se": line.intercept_se,
            "residual_sd": np.sqrt(line.residual_variance),
            "fitted_variance": self.model.curve is not None,
            "rmse": rmse(y - x),
            "mean_bias": np.mean(y - x),
            "r_squared": Sums.of(x, y).r_squared,
            "breusch_pagan": asdict(breusch_pagan(x, y)),
            "block_length": resamples.blocks.length if resamples else None,
            "supported_in": supported_ranges(self.interval, self.limit.objective),
            "reu_with_fitted_scatter": self.uneven_scatter.reu if self.uneven_scatter else None,
        }
