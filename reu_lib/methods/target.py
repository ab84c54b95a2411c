"""The numbers of the Modified Target Diagram (Yatkin et al. 2022, section 3.1)."""

from dataclasses import dataclass, replace

import numpy as np

from reu_lib.methods.pairs import Array
from reu_lib.methods.reu import COVERAGE_FACTOR, METHOD_NAMES, REGRESSIONS, Model


@dataclass(frozen=True)
class Trace:
    """At each concentration, in percent: U, its random part and bias, and the bias's two sources."""

    level: Array
    u: Array
    rr: Array
    rb: Array
    from_slope: Array
    from_intercept: Array

    @classmethod
    def of(cls, model: Model, levels: Array) -> "Trace":
        budget, line = model.budget(levels), model.line
        scale = 100 * COVERAGE_FACTOR / budget.denominator
        return cls(levels, budget.reu, budget.rr, budget.rb, scale * (line.slope - 1) * levels, scale * line.intercept)


@dataclass(frozen=True)
class Target:
    """All that a diagram shows."""

    title: str
    subtitle: str
    unit: str
    side: int  # −1: the sensor varies less than the reference, and the curve is drawn on the left
    curve: Trace
    legal_names: tuple[str, ...]
    legal: Trace
    objectives: tuple[float, ...]
    observed: tuple[float, float] | None = None  # RR and RB of the pairs near the limit value

    def limit_only(self) -> "Target":
        row = [self.legal_names.index("LV")]
        legal = Trace(*(values[row] for values in vars(self.legal).values()))
        return replace(self, legal_names=("LV",), legal=legal, observed=None)


def target(
    model: Model,
    span: tuple[float, float],
    *,
    less_sensitive: bool,
    legal_levels: dict[str, float],
    objectives: tuple[float, ...],
    unit: str,
    title: str,
) -> Target:
    """The diagram of a model over the measured `span` of concentrations."""
    recipe, (low, high) = model.recipe, span
    scatter = "constant" if model.curve is None else "but fitted |residual|" if model.curve.absolute else "but fitted"
    subtitle = (
        f"{model.line} by {REGRESSIONS[recipe.line_type]}\n"
        f"{METHOD_NAMES[recipe.method]}, {scatter} scatter, u(ref) {recipe.reference.describe(unit)}"
        + (f", u(sensors) {recipe.between_sensors:.3g}" if recipe.between_sensors else "")
    )
    curve = Trace.of(model, np.geomspace(max(low, high / 500), high, 400))
    legal = Trace.of(model, np.array(list(legal_levels.values()), dtype=float))
    return Target(title, subtitle, unit, -1 if less_sensitive else 1, curve, tuple(legal_levels), legal, objectives)
