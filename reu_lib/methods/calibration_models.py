"""The models that turn a sensor's reading, and what else is known, into a corrected reading.

Each kind of model is a subclass of `Form`, and `MODELS` lists the models from the simplest.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, field
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from reu_lib.methods.moments import Moments
from reu_lib.methods.pairs import Array

Inputs = Mapping[str, Array]  # "reading", "humidity" (%), "temperature" (°C) and each covariate
Coefficients = dict[str, float]
Ranges = dict[str, list[float]]  # the lowest and the highest value of each input in the fit

MIN_FITTED = 20  # pairs
MIN_TESTED = 10
HUMIDITY_CAP = 95.0  # %. Growth is infinite at 100, and humidity sensors are poor above this.
SQUARE = "reading²"
BEND = ("bend intercept", "z(")  # the name of its constant, and how those of its other terms begin
PENALTY = 0.1  # of the ridge regression that fits a bend, for each pair
GROWTH_GRID = (0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)  # where the search for k begins
GROWTH_TERMS = 28  # of the Chebyshev series in k that gives a dried reading to twelve digits


@dataclass(frozen=True)
class Equation:
    """A fitted model, which is all that a saved calibration needs to correct a reading."""

    model: str
    coefficients: Coefficients
    ranges: Ranges
    must_rise: bool = False  # the reading is a concentration of particles, so a higher one cannot mean cleaner air

    @property
    def form(self) -> "Form":
        return MODELS.get(self.model, LeastSquares(self.model))  # any other name is that of a published correction

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.form.inputs(self.coefficients)

    @property
    def turns_over(self) -> bool:
        """Whether a higher reading can give a lower result. A gas sensor's may, if it does so throughout."""
        slopes = self.form.slopes(self.coefficients, self.ranges)
        return bool(min(slopes) < 0 and (self.must_rise or max(slopes) > 0))

    def __call__(self, inputs: Inputs) -> Array:
        corrected = self.form.apply(self.coefficients, inputs, self.ranges)
        if not (self.must_rise and self.turns_over):
            return corrected
        # Where it would fall beyond the fitted range, it stays level.
        edge = _within_range(inputs, self.ranges)
        at_edge = self.form.apply(self.coefficients, {**inputs, "reading": edge}, self.ranges)
        return np.where((corrected - at_edge) * (inputs["reading"] - edge) < 0, at_edge, corrected)

    def text(self, digits: int = 4) -> str:
        return self.form.text(self.coefficients, digits)

    def in_full(self) -> str:
        """As it is saved. A bend depends on the ranges too."""
        return f"corrected = {self.text(6)}{self.about_the_bend(6)}"

    def about_the_bend(self, digits: int) -> str:
        if self.coefficients == _without_bend(self.coefficients):
            return ""
        ranges = [f"{name} {' to '.join(_number(end, digits) for end in self.ranges[name])}" for name in self.inputs]
        return f", where each z runs from −1 to 1 over its fitted range and is constant beyond it ({'; '.join(ranges)})"

    def __str__(self) -> str:
        """With the many terms of a bend as one word."""
        straight = _without_bend(self.coefficients)
        return f"corrected = {self.form.text(straight, 4)}" + (" + bend" if straight != self.coefficients else "")


@dataclass(frozen=True)
class SensorFacts:
    """What decides whether a model suits a sensor."""

    name: str
    pollutant: Any  # as the rules describe it
    is_signal: bool  # its readings are no concentration
    correlation: float  # of its readings with the reference


@dataclass(frozen=True)
class Form:
    """A model before it is fitted. A subclass gives `solve`, `apply` and `text`, and the rest where it differs."""

    model: str
    regressors: tuple[str, ...] = ("reading",)  # an empty tuple stands for all inputs that are known
    must_rise: bool = False  # as in `Equation`
    is_fitted: ClassVar[bool] = True
    is_linear: ClassVar[bool] = False  # in its inputs, so that the mean of corrected readings is the corrected mean
    required: ClassVar[tuple[str, ...]] = ()  # the coefficients without which a saved file is damaged

    def solve(self, inputs: Inputs, reference: Array) -> Coefficients:
        """On complete rows."""
        raise NotImplementedError

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        """The corrected readings. Beyond the `ranges` they must go on as a straight line."""
        raise NotImplementedError

    def text(self, c: Coefficients, digits: int) -> str:
        """The right-hand side of the equation."""
        raise NotImplementedError

    def inputs(self, c: Coefficients) -> tuple[str, ...]:
        """What `apply` needs, with the reading first."""
        return self.regressors

    def terms(self, inputs: tuple[str, ...]) -> tuple[str, ...]:
        """The name of each coefficient of an equation with these inputs."""
        return self.required

    def slopes(self, c: Coefficients, ranges: Ranges) -> list[float]:
        """The extremes of the result's change with the reading. Only their signs count."""
        inputs = {name: np.full(2, ranges[name][0]) for name in self.inputs(c)}
        return np.diff(self.apply(c, inputs | {"reading": np.array(ranges["reading"])}, ranges)).tolist()

    def gives_infinity(self, name: str, value: float) -> bool:
        """Whether this value of a coefficient can lead to a division by zero."""
        return False

    def obstacle(self, sensor: SensorFacts) -> str:
        """Why the model does not suit a sensor, in words that follow its name. Empty if it does."""
        return ""

    def fit(self, inputs: Inputs, reference: Array) -> Equation:
        return Equation(self.model, self.solve(inputs, reference), _ranges(self.regressors, inputs), self.must_rise)

    def complete(self, inputs: Inputs) -> Array:
        """The rows that have all that the model needs."""
        return np.isfinite(sum(inputs[name] for name in self.regressors))

    def held_out(self, inputs: Inputs, reference: Array, blocks: Array, units: Array | None = None) -> Array:
        """Each complete row corrected by a fit to the other blocks. With `units`, to the other units in them."""
        usable = np.flatnonzero(self.complete(inputs))
        corrected = np.full(len(reference), np.nan)
        if not len(usable):
            return corrected
        unit = np.zeros(len(reference), dtype=int) if units is None else units
        group = (blocks * (unit.max() + 1) + unit)[usable]  # one for each unit in each block
        order = np.argsort(group, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        sizes, firsts = np.array([len(rows) for rows in groups]), usable[[rows[0] for rows in groups]]
        inputs = rows_of(inputs, usable)
        fit_to = self.fitter(inputs, reference[usable], groups)
        for rows, first in zip(groups, firsts, strict=True):
            others = (blocks[firsts] != blocks[first]) & ((unit[firsts] != unit[first]) | (units is None))
            if sizes[others].sum() >= (1 if units is None else MIN_TESTED):
                corrected[usable[rows]] = fit_to(others)(rows_of(inputs, rows))
        return corrected

    def fitter(self, inputs: Inputs, reference: Array, groups: list[Array]) -> Callable[[Array], Equation]:
        """A function that fits the model to some of these groups of rows."""

        def fit_to(chosen: Array) -> Equation:
            rows = np.concatenate([groups[number] for number in np.flatnonzero(chosen)])
            return self.fit(rows_of(inputs, rows), reference[rows])

        return fit_to


class FromMoments(Form):
    """A model that needs only the moments of some columns. Its held-out fits then take time in step with the rows."""

    def columns(self, inputs: Inputs) -> Array:
        return _design(self.regressors, inputs)

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        """`moments` are those of `columns`, with the reference as the last one."""
        raise NotImplementedError

    def solve(self, inputs: Inputs, reference: Array) -> Coefficients:
        moments = Moments.of(np.column_stack([self.columns(inputs), reference]))
        return self.from_moments(moments, _ranges(self.regressors, inputs))

    def fitter(self, inputs: Inputs, reference: Array, groups: list[Array]) -> Callable[[Array], Equation]:
        columns, regressors = np.column_stack([self.columns(inputs), reference]), _design(self.regressors, inputs)
        each = [Moments.of(columns[rows]) for rows in groups]
        counts, means, products = (np.array(own) for own in zip(*map(astuple, each), strict=True))
        lows = np.array([regressors[rows].min(axis=0) for rows in groups])
        highs = np.array([regressors[rows].max(axis=0) for rows in groups])

        def fit_to(chosen: Array) -> Equation:
            ends = np.column_stack([lows[chosen].min(axis=0), highs[chosen].max(axis=0)])
            ranges = dict(zip(self.regressors, ends.tolist(), strict=True))
            moments = Moments.pooled(counts[chosen], means[chosen], products[chosen])
            return Equation(self.model, self.from_moments(moments, ranges), ranges, self.must_rise)

        return fit_to


class LeastSquares(FromMoments):
    """Least squares of the reference on the regressors. Each coefficient multiplies the term that it is named for."""

    is_linear = True
    required: ClassVar[tuple[str, ...]] = ("intercept", "reading")

    def columns(self, inputs: Inputs) -> Array:
        return _design(self.terms(self.regressors)[1:], inputs)

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        return dict(zip(self.terms(self.regressors), moments.regression().tolist(), strict=True))

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        corrected: Any = c["intercept"] + sum(c[name] * inputs[name] for name in self.inputs(c))
        if SQUARE not in c:
            return corrected
        # A parabola goes on along its tangent, or with its mean slope if that is steeper.
        edge = _within_range(inputs, ranges)
        mean_slope = np.mean(self.slopes(c, ranges))
        tangent = c["reading"] + 2 * c[SQUARE] * edge
        slope = np.where((tangent - mean_slope) * mean_slope > 0, tangent, mean_slope)
        return corrected + c[SQUARE] * edge**2 + (slope - c["reading"]) * (inputs["reading"] - edge)

    def text(self, c: Coefficients, digits: int) -> str:
        terms = [term for term in c if term != "intercept"]
        parts = [_signed(c[term], digits) + ("" if term == BEND[0] else f" × {term}") for term in terms]
        return " ".join([_number(c["intercept"], digits), *parts])

    def inputs(self, c: Coefficients) -> tuple[str, ...]:
        return ("reading", *(term for term in _without_bend(c) if term not in ("intercept", "reading", SQUARE)))

    def terms(self, inputs: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.required, *inputs]))

    def slopes(self, c: Coefficients, ranges: Ranges) -> list[float]:
        return [c["reading"] + 2 * c.get(SQUARE, 0) * edge for edge in ranges["reading"]]


class Parabola(LeastSquares):
    is_linear = False
    required = ("intercept", "reading", SQUARE)


class Curved(LeastSquares):
    """The multilinear model, plus a bend that stops at the edge of the data.

    The bend is a quadratic in z(input), which runs from −1 to 1 over the input's fitted range and is constant beyond.
    """

    is_linear = False

    def columns(self, inputs: Inputs) -> Array:
        """A column of ones, the inputs, the same standardised, and the products of those."""
        plain = _design(self.regressors, inputs)
        standardised = (plain - plain.mean(axis=0)) / np.where(np.ptp(plain, axis=0) > 1e-9, plain.std(axis=0), np.inf)
        return np.column_stack([np.ones(len(plain)), plain, _with_products(standardised)])

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        """Each quantity here is a row of weights, which makes it from the columns."""
        count = len(self.regressors)
        one, *columns, reference = np.eye(len(moments.means))
        plain, standardised, products = np.split(np.array(columns), [count, 2 * count])
        first, second = np.triu_indices(count)
        of_inputs = moments.combined(standardised)

        def quadratic(centre: Array, size: Array) -> Array:
            """(standardised − centre) / size for each input, and then the products of those."""
            centre, size = centre[:, None], np.where(size > 0, size, np.inf)[:, None]
            moved = standardised - centre * one
            crossed = products - centre[first] * standardised[second] - centre[second] * moved[first]
            return np.vstack([moved / size, crossed / (size[first] * size[second])])

        straight = moments.combined(plain, reference).regression()
        features = quadratic(of_inputs.means, of_inputs.sd)
        own = moments.combined(features)
        features = (features - own.means[:, None] * one) / own.divisors[:, None]
        sums = moments.combined(features, reference - straight[1:] @ plain).products
        penalty = PENALTY * moments.n * np.eye(len(features))
        bend = np.linalg.solve(sums[:-1, :-1] + penalty, sums[:-1, -1]) @ features

        # The same quadratic is now written in z, so that the saved ranges are all that is needed to apply it.
        as_given = moments.combined(plain)
        scale = of_inputs.sd / as_given.divisors
        low, high = of_inputs.means + scale * (np.array(list(ranges.values())).T - as_given.means)
        weights = moments.combined(quadratic((low + high) / 2, (high - low) / 2), bend).regression()
        return dict(zip(self.terms(self.regressors), [*straight.tolist(), *weights.tolist()], strict=True))

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        names = self.inputs(c)
        constant, *weights = (c[term] for term in _bend_names(names))
        return super().apply(c, inputs, ranges) + constant + _bend_terms(names, inputs, ranges) @ weights

    def terms(self, inputs: tuple[str, ...]) -> tuple[str, ...]:
        return (*super().terms(inputs), *_bend_names(inputs))

    def slopes(self, c: Coefficients, ranges: Ranges) -> list[float]:
        """Beyond the range, and at the two corners of the ranges where the bend changes it most."""
        in_the_middle = c["reading"] * np.ptp(ranges["reading"]) / 2 + c["z(reading)"]
        swing = sum(abs(c[term]) * term.count("z(reading)") for term in c if term.startswith("z(reading) ×"))
        return [c["reading"], in_the_middle - swing, in_the_middle + swing]


class NoCorrection(FromMoments):
    is_fitted = False

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        return {}

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        return inputs["reading"].copy()

    def text(self, c: Coefficients, digits: int) -> str:
        return "reading"


@dataclass(frozen=True)
class Published(LeastSquares):
    """An entry of data/corrections.toml."""

    entry: dict[str, Any] = field(default_factory=dict)
    is_fitted = False

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        return dict(self.entry["coefficients"])

    def obstacle(self, sensor: SensorFacts) -> str:
        if self.entry["pollutant"] != sensor.pollutant.key:
            return f"is for {self.entry['pollutant']}, not {sensor.pollutant.key}"
        return ""


class InvertedLine(FromMoments):
    """The line of the readings on the reference, solved for the reference."""

    is_linear = True
    required = ("intercept", "slope")

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        """The coefficients are NaN where the readings have no slope to divide by."""
        if moments.n < 3 or not moments.sd.all():
            return {"intercept": np.nan, "slope": np.nan}
        reading, reference = np.eye(2)
        intercept, slope = moments.combined(reference, reading).regression().tolist()
        return {"intercept": intercept, "slope": slope or np.nan}

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        return (inputs["reading"] - c["intercept"]) / c["slope"]

    def text(self, c: Coefficients, digits: int) -> str:
        return f"(reading {_signed(-c['intercept'], digits)}) / {_number(c['slope'], digits)}"

    def gives_infinity(self, name: str, value: float) -> bool:
        return name == "slope" and abs(value) < 1e-50

    def obstacle(self, sensor: SensorFacts) -> str:
        if not sensor.is_signal and sensor.correlation <= 0:
            return f"cannot be used, because the readings of {sensor.name} fall as the reference rises"
        return ""


class ParticleGrowth(FromMoments):
    """A line on the reading without the water that its particles took up, by κ-Köhler theory."""

    required = ("p", "q", "k", "cap")

    def columns(self, inputs: Inputs) -> Array:
        """The dried reading changes smoothly with k, so its values at a few k give it at every other."""
        return np.array([_dried(inputs, k, HUMIDITY_CAP) for k in _GROWTH_NODES]).T

    def from_moments(self, moments: Moments, ranges: Ranges) -> Coefficients:
        """For any k, the best p and q are those of a straight line, so only k is searched for."""
        from scipy.optimize import minimize_scalar

        squares, with_reference = moments.products[:-1, :-1], moments.products[:-1, -1]

        def unexplained(k: float) -> float:
            dried = _growth_weights(k)
            explained = (dried @ with_reference) ** 2 / max(dried @ squares @ dried, 1e-300)
            return float(moments.products[-1, -1] - explained)

        best = int(np.argmin([unexplained(k) for k in GROWTH_GRID]))
        bounds = GROWTH_GRID[max(best - 1, 0)], GROWTH_GRID[min(best + 1, len(GROWTH_GRID) - 1)]
        k = float(minimize_scalar(unexplained, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)
        p, q = moments.combined(np.r_[_growth_weights(k), 0], np.eye(GROWTH_TERMS + 1)[-1]).regression().tolist()
        return {"p": p, "q": q, "k": k, "cap": HUMIDITY_CAP}

    def apply(self, c: Coefficients, inputs: Inputs, ranges: Ranges) -> Array:
        return c["p"] + c["q"] * _dried(inputs, c["k"], c["cap"])

    def text(self, c: Coefficients, digits: int) -> str:
        growth = f"1 + {_number(c['k'], digits)} / (100 / min(humidity, {c['cap']:g}) − 1)"
        return f"{_number(c['p'], digits)} {_signed(c['q'], digits)} × reading / ({growth})"

    def gives_infinity(self, name: str, value: float) -> bool:
        return (name == "k" and value < 0) or (name == "cap" and not 0 < value < 100)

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
        Parabola("polynomial", ("reading", "temperature")),
        LeastSquares("multilinear", ()),
        Curved("curved", ()),
    )
}


# Chebyshev's interpolation, in the logarithm of k plus the k at which the growth at the cap would be infinite.
_POLE = 100 / HUMIDITY_CAP - 1
_GROWTH_RANGE = np.log([_POLE, _POLE + GROWTH_GRID[-1]])
_CHEBYSHEV = np.polynomial.chebyshev.chebpts1(GROWTH_TERMS)
_GROWTH_NODES = np.exp(np.interp(_CHEBYSHEV, [-1, 1], _GROWTH_RANGE)) - _POLE
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, GROWTH_TERMS - 1))


def _growth_weights(k: float) -> Array:
    """The weights with which the dried readings at the nodes add up to the dried reading at k."""
    angle = np.arccos(np.interp(np.log(k + _POLE), _GROWTH_RANGE, [-1, 1]))
    return np.cos(angle * np.arange(GROWTH_TERMS)) @ _TO_SERIES


def rows_of(inputs: Inputs, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in inputs.items()}


def _ranges(names: tuple[str, ...], inputs: Inputs) -> Ranges:
    return {name: [float(inputs[name].min()), float(inputs[name].max())] for name in names}


def _within_range(inputs: Inputs, ranges: Ranges) -> Array:
    """The readings, with those beyond the fitted range moved to its nearer end."""
    low, high = ranges["reading"]
    return inputs["reading"].clip(low, high)


def _design(terms: tuple[str, ...], inputs: Inputs) -> Array:
    return np.array([inputs["reading"] ** 2 if term == SQUARE else inputs[term] for term in terms]).T


def _with_products(columns: Array) -> Array:
    """The columns, then the product of each with itself and with each later one."""
    first, second = np.triu_indices(columns.shape[1])
    return np.hstack([columns, columns[:, first] * columns[:, second]])


def _bend_terms(names: tuple[str, ...], inputs: Inputs, ranges: Ranges) -> Array:
    return _with_products(np.column_stack([np.interp(inputs[name], ranges[name], [-1, 1]) for name in names]))


def _bend_names(names: tuple[str, ...]) -> list[str]:
    scaled = [f"z({name})" for name in names]
    return [BEND[0], *scaled, *(" × ".join(two) for two in combinations_with_replacement(scaled, 2))]


def _without_bend(c: Coefficients) -> Coefficients:
    return {term: value for term, value in c.items() if not term.startswith(BEND)}


def _dried(inputs: Inputs, k: float, cap: float) -> Array:
    humidity = np.clip(inputs["humidity"], 0, cap)
    return inputs["reading"] / (1 + k * humidity / (100 - humidity))


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}".replace("-", "−")


def _signed(value: float, digits: int) -> str:
    return f"{'−' if value < 0 else '+'} {_number(abs(value), digits)}"
