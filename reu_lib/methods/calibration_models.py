"""The models that turn a sensor's reading, and what else is known, into a corrected reading."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reu_lib.methods.calibration import Calibration
from reu_lib.methods.folds import fit_terms, held_out_terms
from reu_lib.methods.pairs import Array, is_constant
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums

Inputs = Mapping[str, Array]  # "reading", "humidity" (%), "temperature" (°C) and each covariate

MODELS = {  # from the simplest
    "none": "no correction",
    "line": "the sensor's own line, inverted",
    "linear": "least squares on the reading",
    "humidity": "the growth of particles in damp air",
    "polynomial": "a parabola in the reading, with the temperature",
    "multilinear": "least squares on all inputs",
}
COEFFICIENTS = {"none": (), "line": ("intercept", "slope"), "humidity": ("p", "q", "k", "cap")}
HUMIDITY_CAP = 95.0  # %. Growth is infinite at 100, and humidity sensors are poor above this.
SQUARE = "reading²"


@dataclass(frozen=True)
class Equation:
    """A model with its coefficients. Unless COEFFICIENTS names them, each multiplies the term that it is named for."""

    model: str
    coefficients: dict[str, float]

    @property
    def inputs(self) -> tuple[str, ...]:
        if self.model in COEFFICIENTS:
            return ("reading", "humidity") if self.model == "humidity" else ("reading",)
        return ("reading", *(term for term in self.coefficients if term not in ("intercept", "reading", SQUARE)))

    def __call__(self, inputs: Inputs) -> Array:
        c = self.coefficients
        if self.model == "none":
            return inputs["reading"].copy()
        if self.model == "line":
            return Calibration(c["slope"], c["intercept"])(inputs["reading"])
        if self.model == "humidity":
            return c["p"] + c["q"] * _dried(inputs, c["k"], c["cap"])
        terms = [term for term in c if term != "intercept"]
        return c["intercept"] + _design(terms, inputs) @ np.array([c[term] for term in terms])

    def text(self, digits: int = 4) -> str:
        def number(value: float) -> str:
            return f"{value:.{digits}g}".replace("-", "−")

        def signed(value: float) -> str:
            return f"{'−' if value < 0 else '+'} {number(abs(value))}"

        c = self.coefficients
        if self.model == "none":
            return "reading"
        if self.model == "line":
            return f"(reading {signed(-c['intercept'])}) / {number(c['slope'])}"
        if self.model == "humidity":
            growth = f"1 + {number(c['k'])} / (100 / min(humidity, {c['cap']:g}) − 1)"
            return f"{number(c['p'])} {signed(c['q'])} × reading / ({growth})"
        parts = [f"{signed(value)} × {term}" for term, value in c.items() if term != "intercept"]
        return " ".join([number(c["intercept"]), *parts])

    def __str__(self) -> str:
        return f"corrected = {self.text()}"


@dataclass(frozen=True)
class Form:
    """A model before it is fitted: with the terms of a least-squares model, or a published one's coefficients."""

    model: str
    terms: tuple[str, ...] = ("reading",)
    published: dict[str, float] | None = None

    @property
    def is_fitted(self) -> bool:
        return self.model != "none" and self.published is None

    def complete(self, inputs: Inputs) -> Array:
        """The rows that have all that the model needs."""
        return np.isfinite(_design(list(self.terms), inputs).sum(axis=1))

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        """On complete rows."""
        if not self.is_fitted:
            return Equation(self.model, dict(self.published or {}))
        if self.model == "line":
            return Equation("line", _fit_line(reference, inputs["reading"]))
        if self.model == "humidity":
            return Equation("humidity", _fit_growth(inputs, reference))
        values = fit_terms(_design(list(self.terms), inputs), reference)
        return Equation(self.model, dict(zip(("intercept", *self.terms), values.tolist(), strict=True)))

    def held_out(self, inputs: Inputs, reference: Array, blocks: Array) -> Array:
        """Each row corrected by a fit to all blocks but its own. NaN for incomplete rows, or with one block only."""
        usable, corrected = self.complete(inputs), np.full(len(reference), np.nan)
        if not usable.any() or np.ptp(blocks[usable]) == 0:
            return corrected
        if self.is_fitted and self.model not in COEFFICIENTS:
            design = _design(list(self.terms), inputs)
            corrected[usable] = held_out_terms(design[usable], reference[usable], blocks[usable])
            return corrected
        for block in np.unique(blocks[usable]):
            inside, outside = usable & (blocks != block), usable & (blocks == block)
            equation = self.fit(rows_of(inputs, inside), reference[inside])
            corrected[outside] = equation(rows_of(inputs, outside))
        return corrected


def rows_of(inputs: Inputs, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in inputs.items()}


def _design(terms: list[str], inputs: Inputs) -> Array:
    return np.array([inputs["reading"] ** 2 if term == SQUARE else inputs[term] for term in terms]).T


def _fit_line(x: Array, y: Array) -> dict[str, float]:
    """NaN where the readings have no slope to divide by."""
    if len(x) < 3 or is_constant(x) or is_constant(y):
        return {"intercept": np.nan, "slope": np.nan}
    line = least_squares(Sums.of(x, y))
    return {"intercept": float(line.intercept), "slope": float(line.slope) or np.nan}


def _dried(inputs: Inputs, k: float, cap: float) -> Array:
    """The reading without the water that its particles took up, by κ-Köhler theory."""
    humidity = np.clip(inputs["humidity"], 0, cap)
    return inputs["reading"] / (1 + k * humidity / (100 - humidity))


def _fit_growth(inputs: Inputs, reference: Array) -> dict[str, float]:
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
    return {"p": p, "q": q, "k": k, "cap": HUMIDITY_CAP}
