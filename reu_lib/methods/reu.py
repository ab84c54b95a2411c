"""The relative expanded uncertainty (REU) in its five forms, each with its variance split into terms."""

from dataclasses import dataclass, field, replace

import numpy as np

from reu_lib.errors import InputError, require_choice
from reu_lib.methods import regression
from reu_lib.methods.pairs import Array, Real
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import MIN_PAIRS_FOR_CURVE, VarianceCurve, breusch_pagan, fit_variance

COVERAGE_FACTOR = 2.0
METHODS = {  # name: (its regression, its source)
    "jrc": ("ols", "CEN/TS 17660; Yatkin et al. 2022, Eq. 5"),
    "guide": ("orthogonal", "EC Guide 2010"),
    "nilu": ("two-step", "Walker and Schneider 2020, Eq. 4.1"),
    "nilu-alternative": ("two-step", "Walker and Schneider 2020, Eq. 5.1"),
    "nilu-3.13": ("two-step", "Walker and Schneider 2020, Eq. 3.13"),
}
METHOD_NAMES = {
    "jrc": "CEN/TS 17660",
    "guide": "the EC Guide",
    "nilu": "NILU's standard formula",
    "nilu-alternative": "NILU's alternative formula",
    "nilu-3.13": "NILU's derived formula",
}
MAIN_METHODS = ("jrc", "guide", "nilu", "nilu-alternative")
REGRESSIONS = {
    "ols": "least squares",
    "orthogonal": "orthogonal regression",
    "deming": "Deming regression",
    "two-step": "two-step regression",
    "two-step-iterated": "iterated two-step regression",
}
RESIDUALS = ("constant", "gam", "gam-absolute", "auto")


@dataclass(frozen=True)
class Budget:
    """The variance of a sensor's error at some levels, term by term, in squared concentration units."""

    scatter: Real  # RSS/(n − 2), or the fitted variance, or σu² in Eq. 5.1
    reference: Real  # the reference's error as the method counts it: mostly negative
    between_sensors: float
    bias: Real  # signed, not squared
    denominator: Real  # NaN where it is not positive
    clamps_total: bool
    added: float
    k: float

    @property
    def random(self) -> Real:
        return self.scatter + self.reference + self.between_sensors

    @property
    def clamped(self) -> Real:
        """Where the reference uncertainty made a variance negative."""
        return (self.random + self.bias**2 if self.clamps_total else self.random) < 0

    @property
    def expanded(self) -> Real:
        """U, in concentration units."""
        random = self.random if self.clamps_total else np.maximum(self.random, 0)
        return self.k * np.sqrt(np.maximum(random + self.bias**2 + self.added, 0))

    @property
    def reu(self) -> Real:
        return 100 * self.expanded / self.denominator

    @property
    def signed_square(self) -> Real:
        """REU² before any clamp, so that it changes smoothly with the data."""
        return (self.random + self.bias**2 + self.added) * (100 * self.k / self.denominator) ** 2

    @property
    def rr(self) -> Real:
        """The relative random part, in percent."""
        return 100 * self.k * np.sqrt(np.maximum(self.random, 0)) / self.denominator

    @property
    def rb(self) -> Real:
        """The relative bias, in percent."""
        return 100 * self.k * self.bias / self.denominator


@dataclass(frozen=True)
class Recipe:
    """Every choice that turns pairs into an REU."""

    method: str = "jrc"
    reference: ReferenceUncertainty = field(default_factory=ReferenceUncertainty)
    regression: str | None = None  # None: the method's own
    residuals: str = "constant"
    ratio: float = 1.0  # λ or δ: the sensor's error variance over the reference's
    between_sensors: float = 0.0  # standard uncertainty
    # With these three, the guide method's REU is the W of the equivalence test.
    through_origin: bool = False
    added: float = 0.0  # the variance of a calibration and of corrections to the reference: terms C and E
    k: float = COVERAGE_FACTOR

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("regression", self.line_type, REGRESSIONS)
        require_choice("residual model", self.residuals, RESIDUALS)
        if self.method == "nilu-alternative" and self.residuals != "constant":
            raise InputError("Eq. 5.1 has its own model of the scatter. Use constant residuals, or another method.")

    @property
    def line_type(self) -> str:
        return self.regression or METHODS[self.method][0]

    @property
    def divides_by_sensor(self) -> bool:
        return self.method.startswith("nilu")

    @property
    def uses_ratio(self) -> bool:
        return self.line_type not in ("ols", "orthogonal") or self.method == "nilu-alternative"

    def check_size(self, pairs: int) -> None:
        if self.residuals.startswith("gam") and pairs < MIN_PAIRS_FOR_CURVE:
            raise InputError(
                f"A fitted variance needs at least {MIN_PAIRS_FOR_CURVE} pairs, and there are {pairs}. "
                "Use constant residuals."
            )

    def from_sums(self, sums: Sums) -> "Model":
        """The model with constant residual variance."""
        line = self.line(sums)
        return Model(self, line, regression.equation_variance(sums, line.slope, self.reference, self.ratio))

    def line(self, sums: Sums) -> Line:
        if self.through_origin:
            return regression.through_origin(sums)
        if self.line_type == "ols":
            return regression.least_squares(sums)
        if self.line_type == "orthogonal":
            return regression.orthogonal(sums)
        if self.line_type == "deming":
            return regression.deming(sums, self.ratio)
        return regression.two_step(sums, self.reference, self.ratio, iterate=self.line_type != "two-step")

    def fit(self, x: Array, y: Array) -> "Model":
        model = self.from_sums(Sums.of(x, y))
        if self.residuals == "constant":
            return model
        if self.residuals == "auto" and (len(x) < MIN_PAIRS_FOR_CURVE or not breusch_pagan(x, y).significant):
            return model
        self.check_size(len(x))
        return replace(model, curve=fit_variance(x, y - model.line(x), absolute=self.residuals == "gam-absolute"))


@dataclass(frozen=True)
class Model:
    """A fitted line and scatter, from which the REU follows at any concentration."""

    recipe: Recipe
    line: Line
    equation_variance: Real = 0.0  # σu² about the final line (Walker and Schneider 2020, section 5)
    curve: VarianceCurve | None = None

    def budget(self, level: Real, observed: Real = None) -> Budget:
        """At reference concentrations `level`. NILU's forms divide by `observed`, or else by the fitted value."""
        recipe, slope = self.recipe, self.line.slope
        scatter = self.scatter(level)
        weight, reference, denominator = -1.0, recipe.reference, level
        if recipe.divides_by_sensor:
            reference, denominator = reference.unbiased(), self.line(level) if observed is None else observed
        if recipe.method == "nilu-alternative":
            scatter, weight = self.equation_variance, recipe.ratio - (slope - 1) ** 2
        elif recipe.method == "nilu-3.13":
            weight = -2 * slope**2 + 2 * slope - 1
        return Budget(
            scatter=scatter,
            reference=weight * reference.variance(level),
            between_sensors=recipe.between_sensors**2,
            bias=self.line.bias(level),
            denominator=np.where(denominator > 0, denominator, np.nan)[()],
            clamps_total=recipe.divides_by_sensor,
            added=recipe.added,
            k=recipe.k,
        )

    def scatter(self, level: Real) -> Real:
        """The variance of the residuals: the noise of both instruments together."""
        return self.line.residual_variance if self.curve is None else self.curve(level)

    def reference_exceeds_scatter(self, level: float) -> bool:
        """Whether the reference alone is said to be noisier than both instruments are together."""
        reference = self.recipe.reference.unbiased() if self.recipe.divides_by_sensor else self.recipe.reference
        return bool(reference.variance(level) > self.scatter(level))

    def refit(self, x: Array, y: Array) -> "Model":
        """The same kind of model for other pairs: a scatter that was constant stays so."""
        if self.curve is None or len(x) < MIN_PAIRS_FOR_CURVE:
            return self.recipe.from_sums(Sums.of(x, y))
        return replace(self.recipe, residuals="gam-absolute" if self.curve.absolute else "gam").fit(x, y)

    def ranges_meeting(self, objective: float, low: float, high: float) -> list[tuple[float, float]]:
        """The stretches of concentration between `low` and `high` where the REU is within `objective` percent."""
        if high <= 0:
            return []
        grid = np.geomspace(max(low, high * 1e-6), high, 2000)
        meets = self.budget(grid).reu <= objective
        turns = np.flatnonzero(meets[1:] != meets[:-1])
        left, right = grid[turns], grid[turns + 1]
        for _ in range(30 if len(turns) else 0):
            middle = (left + right) / 2
            same = (self.budget(middle).reu <= objective) == meets[turns]
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        edges = [*([grid[0]] if meets[0] else []), *right, *([high] if meets[-1] else [])]
        return [(float(start), float(end)) for start, end in zip(edges[::2], edges[1::2], strict=True)]
