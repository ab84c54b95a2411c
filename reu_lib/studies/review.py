"""Simulations with a known truth, for the questions that a reviewer asks of the methods."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.rules import Rules, find_pollutant
from reu_lib.display import capital
from reu_lib.errors import InputError, in_legacy
from reu_lib.inputs.preparing import prepare
from reu_lib.jobs.comparisons import EquivalenceRun
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.correction import fit_correction, held_out
from reu_lib.methods.intervals import ReuInterval
from reu_lib.methods.level import Level
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import MAIN_METHODS, REGRESSIONS, Recipe
from reu_lib.methods.simulation import ErrorModel, autoregressive, log_normal
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import MIN_PAIRS_FOR_CURVE
from reu_lib.methods.verdict import assess
from reu_lib.reader.options import Source

Rng = np.random.Generator
LEVEL = 25.0
SENSOR = ErrorModel(1, 1.15, 4.5, ReferenceUncertainty(1), ratio=0, rho=0.8)  # for the choices: just over 50 % at LEVEL
FORMULA_NAMES = {
    "jrc": "CEN/TS 17660",
    "guide": "EC Guide",
    "nilu": "NILU, standard",
    "nilu-alternative": "NILU, alternative",
    "jrc, gam": "Fitted scatter",
    "jrc, gam-absolute": "Fitted as in JRC's code",
}


def instrument(
    intercept: float, slope: float, noise: float, u_ref: float | str, ratio: float = 0, rho: float = 0
) -> ErrorModel:
    """A sensor with this line and noise beside a reference of uncertainty `u_ref`; `ratio` is λ, `rho` the memory."""
    return ErrorModel(intercept, slope, noise, ReferenceUncertainty.parse(u_ref), ratio, rho)


def slopes(settings: Mapping[str, Any], replicates: int, rng: Rng) -> pd.DataFrame:
    """Each regression's slope in each campaign. The fits are told the reference's error times `stated`, and λ = 1."""
    model = instrument(*(settings[key] for key in ("intercept", "slope", "noise", "u_ref", "ratio")))
    truth = log_normal(rng.standard_normal((replicates, settings["pairs"])), settings["mean"], settings["sd"])
    sums = Sums.of(*model.measure(truth, rng))
    factor = settings["stated"]
    stated = ReferenceUncertainty(factor * model.reference.absolute, factor * model.reference.relative)
    found = {}
    for kind, name in REGRESSIONS.items():
        if kind != "deming" or settings.get("deming"):  # only on request, and then it is told the true λ
            recipe = Recipe("jrc", stated, kind, ratio=model.ratio if kind == "deming" else 1)
            found[name.removesuffix(" regression")] = recipe.line(sums).slope
    return pd.DataFrame(found)


def sweep(
    settings: Mapping[str, Any], changes: Mapping[str, tuple[str, Sequence[float]]], replicates: int, rng: Rng
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """The mean and the sd of the slope as one setting at a time takes other values, by the label of the change."""
    means, spreads = {}, {}
    for label, (key, values) in changes.items():
        found = {value: slopes({**settings, key: value}, replicates, rng) for value in values}
        by_value = pd.concat(found, names=[label]).groupby(label, sort=False)
        means[label] = by_value.mean()
        spreads[label] = by_value.std()
    return means, spreads


def coverage_and_size(x: Array, y: Array, truth: Array, reference: ReferenceUncertainty) -> pd.DataFrame:
    """The percentage of errors y − truth within ±U: overall, and in the lowest and highest fifth. And the mean U."""
    recipes = {method: Recipe(method, reference) for method in MAIN_METHODS}
    if len(x) >= MIN_PAIRS_FOR_CURVE:
        recipes |= {f"jrc, {kind}": Recipe("jrc", reference, residuals=kind) for kind in ("gam", "gam-absolute")}
    low, high = np.quantile(truth, [0.2, 0.8])
    rows = {}
    for name, recipe in recipes.items():
        expanded = recipe.fit(x, y).budget(x).expanded
        hit = 100 * (np.abs(y - truth) <= expanded)
        rows[name] = {"all": hit.mean(), "low": hit[truth <= low].mean(), "high": hit[truth >= high].mean()}
        rows[name]["size"] = np.mean(expanded)
    return pd.DataFrame(rows).T


def coverage_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A cell for each formula and kind of error: the percentage covered, that at high levels, and the mean U."""
    cells = {
        capital(kind): table[kind].apply(lambda row: f"{row['all']:.0f} ({row.high:.0f}); ±{row['size']:.1f}", axis=1)
        for kind in table.columns.unique(0)
    }
    return pd.DataFrame(cells).rename(index=FORMULA_NAMES).rename_axis("Formula")


def hourly_campaign(model: ErrorModel, days: int, rng: Rng) -> tuple[Array, Array]:
    return model.measure(log_normal(autoregressive(24 * days, 0.95, rng), 15, 10), rng)


def judged(x: Array, y: Array, steps: Array, recipe: Recipe, level: float, objective: float, rng: Rng) -> Level:
    return assess(ReuInterval.of(recipe.fit(x, y), x, y, steps, rng=rng), [level], objective)[0]


def pass_rates(
    replicates: int, rng: Rng, days: int = 160, true_w: Sequence[float] = (10, 14, 18, 22, 25, 28, 32)
) -> pd.DataFrame:
    """How often each procedure passes an unbiased PM10 monitor of known W, in percent."""
    rules = {name: Rules().procedure(name, find_pollutant("pm10")) for name in ("guide", "rivm", "owczarek")}
    reference = ReferenceUncertainty(np.sqrt(0.67))
    steps = np.arange(days)
    groups = {str(campaign): steps * 4 // days == campaign for campaign in range(4)}
    rows = {}
    for w in true_w:
        model = ErrorModel(0, 1, w / 200 * 50, reference, ratio=0, rho=0.3)
        truth = log_normal(autoregressive((replicates, days), 0.5, rng), 32, 18)
        outcomes = []
        for x, y in zip(*model.measure(truth, rng), strict=True):
            results = {
                name: EquivalenceRun(rule, reference.variance(50)).run("", x, y, steps, groups)
                for name, rule in rules.items()
            }
            passed = {name: result.passed for name, result in results.items()}
            outcomes.append(passed | {"all data only": results["guide"].comparisons[0].passed})
        rows[w] = 100 * pd.DataFrame(outcomes).mean()
    return pd.DataFrame(rows).T.rename_axis("True W, %")


def firm_verdicts(
    replicates: int,
    rng: Rng,
    true_reu: Sequence[float] = (35, 45, 55, 65),
    lengths: Sequence[int] = (7, 14, 30, 60, 120, 240),
    rho: float = 0.8,
) -> pd.DataFrame:
    """By true REU and campaign length: the percentage of firm right, firm wrong and point wrong results."""
    rows = {}
    for reu in true_reu:
        bias = 0.6 * reu / 200  # as a share of the level; the rest of the REU is noise
        model = ErrorModel(0, 1 + bias, 0.8 * reu / 200 * LEVEL, rho=rho)
        right, wrong = ("pass", "fail") if reu <= 50 else ("fail", "pass")
        for days in lengths:
            levels = [
                judged(*hourly_campaign(model, days, rng), np.arange(24 * days), Recipe(), LEVEL, 50, rng)
                for _ in range(replicates)
            ]
            outcomes = [
                (level.verdict == right, level.verdict == wrong, level.meets_objective != (reu <= 50))
                for level in levels
            ]
            rows[reu, days] = 100 * np.mean(outcomes, axis=0)
    return pd.DataFrame(rows, index=["right", "wrong", "point wrong"]).T.rename_axis(["reu", "Days of collocation"])


def choices(data: Collocation, level: float, u_ref: float, overstated: float) -> dict[str, float]:
    """The first sensor's REU at `level` as one choice at a time is changed."""
    name = data.sensors[0]
    recipe = Recipe("jrc", ReferenceUncertainty(u_ref))
    pairs = data.pairs(name)
    x, y = pairs.x, pairs.y
    no_temperature = np.full(len(x), np.nan)
    model = recipe.fit(x, y)

    def reu(x: Array, y: Array, **changes: Any) -> float:
        return float(replace(recipe, **changes).fit(x, y).budget(level).reu)

    def daily() -> float:
        days = prepare(data, Source(period="24h")).pairs(name)
        return reu(days.x, days.y) if data.step else np.nan

    attempts = {
        "as the standard": lambda: reu(x, y),
        "divided by the reading": lambda: (
            100 * model.budget(level).expanded / model.line(level) if model.line(level) > 0 else np.nan
        ),
        "reference uncertainty overstated": lambda: reu(x, y, reference=ReferenceUncertainty(overstated)),
        "reference uncertainty taken as zero": lambda: reu(x, y, reference=ReferenceUncertainty()),
        "daily means": daily,
        "corrected, in sample": lambda: reu(x, fit_correction("quadratic", x, y)(y)),
        "corrected, held out": lambda: reu(x, held_out("quadratic", x, y, no_temperature, data.steps[pairs.kept])),
        "GAM of squared residuals": lambda: reu(x, y, residuals="gam"),
        "GAM of |residual|": lambda: reu(x, y, residuals="gam-absolute"),
    }
    found = dict.fromkeys(attempts, np.nan)
    for choice, attempt in attempts.items():
        with suppress(InputError):  # a short dataset has too few pairs for some of them
            found[choice] = attempt()
    return found


def simulated_choices(
    replicates: int, overstated: float, rng: Rng, days: int = 60, sensor: ErrorModel | None = None
) -> pd.DataFrame:
    sensor = sensor or SENSOR
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    rows = []
    for _ in range(replicates):
        x, y = hourly_campaign(sensor, days, rng)
        data = prepare(
            pd.DataFrame({"x": x, "y": y}, times), Source(reference=("x",), sensors=("y",), pollutant="pm25")
        )
        rows.append(choices(data, LEVEL, sensor.reference.absolute, overstated))
    return pd.DataFrame(rows)


CHOICE_NAMES = {
    "as the standard": "As the standard",
    "divided by the reading": "Divided by the reading",
    "reference uncertainty overstated": "Reference uncertainty overstated",
    "reference uncertainty taken as zero": "Reference uncertainty zero",
    "daily means": "Daily means",
    "corrected, in sample": "Corrected, on the same hours",
    "corrected, held out": "Corrected, held out",
    "GAM of squared residuals": "Fitted scatter",
    "GAM of |residual|": "Fitted as in JRC's code",
}


__getattr__ = in_legacy(
    __name__, "BASE SWEEPS why_data_differ formula_coverage slope_sweeps error_coverage growing_campaign covered"
)
