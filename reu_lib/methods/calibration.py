"""The equivalence test's arithmetic: the line, its outliers, a calibration from it, and the budget behind W."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array, Real
from reu_lib.methods.regression import Line, linear_text, orthogonal, through_origin
from reu_lib.methods.sums import Sums

CALIBRATIONS = ("auto", "none", "slope", "intercept", "full")
TERMS = {
    "A": "scatter about the line",
    "B": "bias at the limit value",
    "C": "uncertainty of the calibration",
    "D": "the reference's own scatter",
    "E": "correction of the reference",
}


@dataclass(frozen=True)
class Calibration:
    """y_cal = (y − intercept)/slope. Call it on new readings; print it for the equation."""

    slope: float = 1.0
    intercept: float = 0.0
    slope_se: float = 0.0
    intercept_se: float = 0.0

    def __call__(self, readings: Real) -> Real:
        return np.subtract(readings, self.intercept) / self.slope

    def variance(self, level: float) -> float:
        """Term C: u²(a) + L²·u²(b), for the parts that were corrected."""
        return self.intercept_se**2 + (level * self.slope_se) ** 2

    def formula(self, reading: str = "× reading") -> str:
        return linear_text(1 / self.slope, -self.intercept / self.slope, reading).removeprefix("× ")

    def __str__(self) -> str:
        return f"y_cal = {self.formula('y')}"


def fit_line(sums: Sums, *, origin: bool) -> Line:
    """The orthogonal line. With `origin`, an insignificant intercept is dropped and the slope refitted (RIVM)."""
    line = orthogonal(sums)
    return through_origin(sums) if origin and not line.intercept_significant else line


def grubbs_limit(n: int, alpha: float) -> float:
    """The two-sided critical value of max|v − mean|/sd (Grubbs 1950)."""
    t = special.stdtrit(n - 2, alpha / (2 * n))
    return float((n - 1) / np.sqrt(n) * np.sqrt(t**2 / (n - 2 + t**2)))


def grubbs(values: Array, alpha: float = 0.01) -> Array:
    """Positions that Grubbs's test rejects one after another, the worst first."""
    left, found = np.arange(len(values)), []
    while len(left) > 6:
        distance = np.abs(values[left] - values[left].mean())
        worst = int(distance.argmax())
        if distance[worst] <= grubbs_limit(len(left), alpha) * values[left].std(ddof=1) + 1e-9:
            break
        found.append(left[worst])
        left = np.delete(left, worst)
    return np.array(found, dtype=int)


def band_width(line: Line, n: int) -> float:
    """Half the width of the band about a line that should hold 99 % of the pairs."""
    return float(special.stdtrit(n - 2, 0.995) * np.sqrt(line.residual_variance))


def outside_band(x: Array, y: Array, line: Line) -> Array:
    """Positions outside the 99 % band (Beijk et al. 2008), the worst first."""
    distance = np.abs(y - line(x))
    order = np.argsort(-distance, kind="stable")
    return order[distance[order] > band_width(line, len(x)) + 1e-9]


def choose_calibration(
    sums: Sums, kind: str = "auto", *, origin: bool = False, tolerances: tuple[float, float] = (0, 0)
) -> Calibration | None:
    """Correct what `kind` names; `auto` corrects what differs from the ideal line significantly.

    It must also differ by more than `tolerances`, which are those of the slope and the intercept.
    """
    if kind == "auto":
        line = fit_line(sums, origin=origin)
        slope = line.slope_significant and abs(line.slope - 1) > tolerances[0]
        intercept = line.intercept_significant and abs(line.intercept) > tolerances[1]
    else:
        line = through_origin(sums) if origin and kind == "slope" else orthogonal(sums)
        slope, intercept = kind in ("slope", "full"), kind in ("intercept", "full")
    if slope and line.slope <= 0:
        if kind == "auto":
            return None
        raise InputError(
            f"The slope is {line.slope:.3g}: a candidate that falls as the air gets worse has no calibration."
        )
    if not (slope or intercept):
        return None
    b, u_b = (float(line.slope), float(line.slope_se)) if slope else (1.0, 0.0)
    a, u_a = (float(line.intercept), float(line.intercept_se)) if intercept else (0.0, 0.0)
    return Calibration(b, a, u_b, u_a)


@dataclass(frozen=True)
class EquivalenceBudget:
    """Terms A to E of Beijk et al. (2008), Eq. 7, at the limit value, in squared concentration units."""

    scatter: Real
    bias: Real
    calibration: float
    reference: float  # negative
    correction: float
    limit: float
    k: Real

    @property
    def terms(self) -> dict[str, Real]:
        return dict(
            zip(TERMS, (self.scatter, self.bias, self.calibration, self.reference, self.correction), strict=True)
        )

    @property
    def random(self) -> Real:
        return np.maximum(self.scatter + self.reference, 0)

    @property
    def w(self) -> Real:
        """The expanded relative uncertainty, in percent."""
        return 100 * self.k * np.sqrt(self.random + self.bias + self.calibration + self.correction) / self.limit

    @property
    def largest(self) -> str:
        """The letter of the term that weighs most, with A taken net of D."""
        net = self.terms | {"A": self.random}
        return max(net, key=lambda letter: net[letter])


def equivalence_budget(
    line: Line,
    limit: float,
    reference_variance: float,
    *,
    calibration: Calibration | None = None,
    correction_variance: float = 0.0,
    k: Real = 2.0,
) -> EquivalenceBudget:
    """`line` is fitted to the readings as judged: after `calibration`, whose uncertainty is from the first fit."""
    added = calibration.variance(limit) if calibration else 0.0
    bias = line.bias(limit) ** 2
    return EquivalenceBudget(line.residual_variance, bias, added, -reference_variance, correction_variance, limit, k)


def student_k(n: int) -> float:
    """The 95 % coverage factor for a line through n pairs."""
    return float(special.stdtrit(n - 2, 0.975))
