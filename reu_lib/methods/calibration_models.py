"""The models that turn a sensor's reading, and what else is known, into a corrected reading.

Each kind of model is a subclass of `Form`, and `MODELS` lists the models from the simplest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from reu_lib.methods.pairs import Array, is_constant
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums

Inputs = Mapping[str, Array]  # "reading", "humidity" (%), "temperature" (°C) and each covariate
Coefficients = dict[str, float]

MIN_FITTED = 20  # pairs
HUMIDITY_CAP = 95.0  # %. Growth is infinite at 100, and humidity sensors are poor above this.
SQUARE = "reading²"
SAME_COLUMN = 3e-6  # columns that differ by less than this share of their spread are taken to repeat each other


@dataclass(frozen=True)
class Equation:
    """A model's name with its coefficients, which is all that a saved calibration needs to correct a reading."""

    model: str
    coefficients: Coefficients

    @property
    def form(self) -> "Form":
        return MODELS.get(self.model, LeastSquares(self.model))  # any other name is that of a published correction

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.form.inputs(self.coefficients)

    def __call__(self, inputs: Inputs) -> Array:
        return self.form.apply(self.coefficients, inputs)

    def text(self, digits: int = 4) -> str:
        return self.form.text(self.coefficients, digits)

    def __str__(self) -> str:
        return f"corrected = {self.text()}"


@dataclass(frozen=True)
class SensorFacts:
    """What decides whether a model suits a sensor."""

    name: str
    pollutant: Any  # as the rules describe it
    is_signal: bool  # its readings are no concentration
    correlation: float  # of its readings with the reference


@dataclass(frozen=True)
class Form:
    """A model before it is fitted. A subclass gives `fit`, `apply` and `text`, and the rest where it differs."""

    model: str
    regressors: tuple[str, ...] = ("reading",)  # an empty tuple stands for all inputs that are known
    is_fitted: ClassVar[bool] = True
    is_linear: ClassVar[bool] = False  # in its regressors
    required: ClassVar[tuple[str, ...]] = ()  # the coefficients without which a saved file is damaged

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        """On complete rows."""
        raise NotImplementedError

    def apply(self, c: Coefficients, inputs: Inputs) -> Array:
        """The corrected readings."""
        raise NotImplementedError

    def text(self, c: Coefficients, digits: int) -> str:
        """The right-hand side of the equation."""
        raise NotImplementedError

    def inputs(self, c: Coefficients) -> tuple[str, ...]:
        """What `apply` needs, with the reading first."""
        return self.regressors

    def obstacle(self, sensor: SensorFacts) -> str:
        """Why the model does not suit a sensor, in words that follow its name. Empty if it does."""
        return ""

    def complete(self, inputs: Inputs) -> Array:
        """The rows that have all that the model needs."""
        return np.isfinite(_design(self.regressors, inputs).sum(axis=1))

    def held_out(self, inputs: Inputs, reference: Array, blocks: Array, fitting: Any = True, least: int = 1) -> Array:
        """Each complete row corrected by a fit to the `fitting` rows of the other blocks, if there are `least` such."""
        usable = self.complete(inputs)
        corrected = np.full(len(reference), np.nan)
        for block in np.unique(blocks[usable]):
            others = usable & fitting & (blocks != block)
            own = usable & (blocks == block)
            if others.sum() >= least:
                equation = self.fit(rows_of(inputs, others), reference[others])
                corrected[own] = equation(rows_of(inputs, own))
        return corrected


class LeastSquares(Form):
    """Least squares of the reference on the regressors. Each coefficient multiplies the term that it is named for."""

    is_linear = True
    required = ("intercept", "reading")

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        values = fit_terms(_design(self.regressors, inputs), reference).tolist()
        return Equation(self.model, dict(zip(("intercept", *self.regressors), values, strict=True)))

    def apply(self, c: Coefficients, inputs: Inputs) -> Array:
        terms = regressors_of(c)
        return c["intercept"] + _design(terms, inputs) @ [c[term] for term in terms]

    def text(self, c: Coefficients, digits: int) -> str:
        parts = [f"{_signed(c[term], digits)} × {term}" for term in regressors_of(c)]
        return " ".join([_number(c["intercept"], digits), *parts])

    def inputs(self, c: Coefficients) -> tuple[str, ...]:
        return ("reading", *(term for term in c if term not in ("intercept", "reading", SQUARE)))


class NoCorrection(Form):
    is_fitted = False

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        return Equation(self.model, {})

    def apply(self, c: Coefficients, inputs: Inputs) -> Array:
        return inputs["reading"].copy()

    def text(self, c: Coefficients, digits: int) -> str:
        return "reading"


@dataclass(frozen=True)
class Published(LeastSquares):
    """An entry of data/corrections.toml."""

    entry: dict[str, Any] = field(default_factory=dict)
    is_fitted = False

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        return Equation(self.model, dict(self.entry["coefficients"]))

    def obstacle(self, sensor: SensorFacts) -> str:
        if self.entry["pollutant"] != sensor.pollutant.key:
            return f"is for {self.entry['pollutant']}, not {sensor.pollutant.key}"
        return ""


class InvertedLine(Form):
    """The line of the readings on the reference, solved for the reference."""

    is_linear = True
    required = ("intercept", "slope")

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        """The coefficients are NaN where the readings have no slope to divide by."""
        if len(reference) < 3 or is_constant(reference) or is_constant(inputs["reading"]):
            return Equation(self.model, {"intercept": np.nan, "slope": np.nan})
        line = least_squares(Sums.of(reference, inputs["reading"]))
        return Equation(self.model, {"intercept": float(line.intercept), "slope": float(line.slope) or np.nan})

    def apply(self, c: Coefficients, inputs: Inputs) -> Array:
        return (inputs["reading"] - c["intercept"]) / c["slope"]

    def text(self, c: Coefficients, digits: int) -> str:
        return f"(reading {_signed(-c['intercept'], digits)}) / {_number(c['slope'], digits)}"

    def obstacle(self, sensor: SensorFacts) -> str:
        if not sensor.is_signal and sensor.correlation <= 0:
            return f"cannot be used, because the readings of {sensor.name} fall as the reference rises"
        return ""


class ParticleGrowth(Form):
    """A line on the reading without the water that its particles took up, by κ-Köhler theory."""

    required = ("p", "q", "k", "cap")

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        """For any k, the best p and q are those of a straight line, so only k is searched for."""
        from scipy.optimize import minimize_scalar

        centred = reference - reference.mean()

        def unexplained(k: float) -> float:
            dried = _dried(inputs, k, HUMIDITY_CAP)
            dried -= dried.mean()
            return float(centred @ centred - (dried @ centred) ** 2 / max(dried @ dried, 1e-300))

        grid = [0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]
        best = int(np.argmin([unexplained(k) for k in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        k = float(minimize_scalar(unexplained, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)
        p, q = fit_terms(_dried(inputs, k, HUMIDITY_CAP)[:, None], reference).tolist()
        return Equation(self.model, {"p": p, "q": q, "k": k, "cap": HUMIDITY_CAP})

    def apply(self, c: Coefficients, inputs: Inputs) -> Array:
        return c["p"] + c["q"] * _dried(inputs, c["k"], c["cap"])

    def text(self, c: Coefficients, digits: int) -> str:
        growth = f"1 + {_number(c['k'], digits)} / (100 / min(humidity, {c['cap']:g}) − 1)"
        return f"{_number(c['p'], digits)} {_signed(c['q'], digits)} × reading / ({growth})"

    def obstacle(self, sensor: SensorFacts) -> str:
        if sensor.pollutant.per_ppb:
            return f"is for particles, but {sensor.pollutant.label} is a gas. Use the model multilinear"
        return ""


MODELS: dict[str, Form] = {  # from the simplest; of models that do equally well, the first is chosen
    form.model: form
    for form in (
        NoCorrection("none"),
        InvertedLine("line"),
        LeastSquares("linear"),
        ParticleGrowth("humidity", ("reading", "humidity")),
        LeastSquares("polynomial", ("reading", SQUARE, "temperature")),
        LeastSquares("multilinear", ()),
    )
}


def fit_terms(terms: Array, target: Array) -> Array:
    """The intercept, then a coefficient for each column of `terms`.

    The columns are centred and scaled first, so their sizes do not matter. A constant column gets zero, and columns
    that repeat each other share their coefficient.
    """
    means = terms.mean(axis=0)
    scaled = terms - means
    sizes = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))  # the length of each column
    sizes[np.ptp(terms, axis=0) <= 1e-12 * np.abs(means)] = np.inf  # which turns a constant column into zeros
    scaled /= sizes
    slopes = np.linalg.lstsq(scaled, target - target.mean(), rcond=SAME_COLUMN)[0] / sizes
    return np.r_[target.mean() - means @ slopes, slopes]


def rows_of(inputs: Inputs, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in inputs.items()}


def regressors_of(c: Coefficients) -> tuple[str, ...]:
    return tuple(term for term in c if term != "intercept")


def _design(terms: tuple[str, ...], inputs: Inputs) -> Array:
    return np.array([inputs["reading"] ** 2 if term == SQUARE else inputs[term] for term in terms]).T


def _dried(inputs: Inputs, k: float, cap: float) -> Array:
    humidity = np.clip(inputs["humidity"], 0, cap)
    return inputs["reading"] / (1 + k * humidity / (100 - humidity))


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}".replace("-", "−")


def _signed(value: float, digits: int) -> str:
    return f"{'−' if value < 0 else '+'} {_number(abs(value), digits)}"
