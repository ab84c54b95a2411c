"""The field criteria of CEN/TS 17660 that one collocation can check. A class also needs other tests."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from reu_lib.averaging import Averaging
from reu_lib.errors import InputError
from reu_lib.methods.reu import Recipe
from reu_lib.methods.samplers import between_sampler
from reu_lib.results.evaluation import Evaluation

NO_CLASS = 4


@dataclass(frozen=True)
class FieldCheck:
    """Each criterion's value and the best class it allows: 1 to 3, or NO_CLASS."""

    sensor: str
    period: str
    level: float
    extrapolated: bool
    clamped: bool
    criteria: dict[str, tuple[float, int]]

    @property
    def best_class(self) -> int:
        return max(allowed for _, allowed in self.criteria.values())


def field_checks(result: Evaluation) -> list[FieldCheck] | str:
    """By least squares at the standard's period, whatever the evaluation's method; or why that cannot be done."""
    rules, pollutant = result.rules.content["field_criteria"], result.data.pollutant
    if (own := rules["pollutants"].get(pollutant.key)) is None:
        return f"The rules hold no field criteria for {pollutant.label}."
    if result.data.step is None and result.period != own["period"]:
        return f"The criteria apply to {own['period']} means, and these rows have no time stamps."
    try:
        data = result.data.averaged(Averaging(own["period"]))
        paired = {name: data.pairs(name) for name in data.sensors}
    except InputError as error:
        return f"The criteria apply to {own['period']} means. {error}"
    level = own.get("level", result.law.value)
    objectives = [result.law.objectives.get(kind, np.nan) for kind in ("indicative", "estimation", "class3")]
    between = between_sampler(data.frame[list(data.sensors)])[0]
    stated = result.recipe.reference  # another method's default does not carry over to this one
    reference = result.rules.reference_uncertainty("jrc", pollutant, stated if stated.source == "given" else None)
    checks = []
    for name, pairs in paired.items():
        model = Recipe("jrc", reference).fit(pairs.x, pairs.y)
        slope, intercept, reu, capture = (
            model.line.slope,
            model.line.intercept,
            model.budget(level).reu,
            data.capture(name, pairs),
        )
        criteria = {
            "slope": (slope, _first(low <= slope <= high for low, high in rules["slope"])),
            "intercept": (intercept, _first(abs(intercept) <= most for most in own["intercept"])),
            "capture": (capture, _first(capture >= least for least in rules["capture"])),
            "between": (between, _first(between <= most for most in own["between_sensors"])),
            "reu": (reu, _first(reu <= objective for objective in objectives)),
        }
        known = {key: (float(value), allowed) for key, (value, allowed) in criteria.items() if np.isfinite(value)}
        outside = not pairs.x.min() <= level <= pairs.x.max()
        checks.append(FieldCheck(name, own["period"], level, outside, bool(model.budget(level).clamped), known))
    return checks


def _first(met: Iterable[bool]) -> int:
    return next((number for number, yes in enumerate(met, 1) if yes), NO_CLASS)
