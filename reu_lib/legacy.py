"""Code that only the notebooks of earlier releases use. Its names stay available in the modules that they came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.display import DASH, Rows, fixed, interval, plural
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.calibration import outside_band
from reu_lib.methods.level import Level
from reu_lib.methods.pairs import Array, Real
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import orthogonal, through_origin
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.simulation import ErrorModel, log_normal
from reu_lib.methods.sums import Sums
from reu_lib.plots import reu_clouds, theme
from reu_lib.plots.charts import plot_scatter
from reu_lib.plots.theme import BLUE, COLOURS, GREEN, INK, ORANGE, legend_above, panels
from reu_lib.report.page import Page
from reu_lib.report.sections.data import MOST_DRAWN
from reu_lib.results.candidate import Candidate, Comparison
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.reading import _stretches
from reu_lib.results.verdict_table import point_result
from reu_lib.studies.nilu import cases, printed, printed_cells
from reu_lib.studies.review import Rng, coverage_and_size, judged, sweep

png = theme.png

# From studies/primer.py


def terms_picture(x: Array, y: Array, intercept: float, slope: float, noise_variance: float) -> Any:
    """Residuals and bias in the data, and the two variances that make the REU."""
    left, right = panels(2, height=2.5)
    fitted = intercept + slope * x
    plot_scatter(x, y, {"fitted line": lambda x: intercept + slope * x}, "µg/m³", left)
    left.vlines(x, fitted, y, lw=0.5, label="residuals")
    left.plot([x.max()] * 2, [x.max(), fitted[x.argmax()]], color=GREEN, lw=3, label="bias")
    grid = np.linspace(1, x.max(), 100)
    parts = [np.full(100, max(noise_variance, 0)), (intercept + (slope - 1) * grid) ** 2]
    right.stackplot(grid, parts, labels=["the sensor's noise", "bias²"], colors=[COLOURS[5], GREEN], alpha=0.7)
    right.set(xlabel="Reference, µg/m³", ylabel="Variance, (µg/m³)²")
    left.legend()
    right.legend(loc="upper left")
    return left


# From studies/nilu.py


def plot_distances(distance: pd.DataFrame) -> Any:
    axes = panels(height=2.3)
    for (label, column), marker in zip(distance.items(), "osD^", strict=True):
        axes[0].plot(distance.index, column, marker, label=label)
    axes[0].axhspan(-3, 3, color="#e9f4ef", zorder=0, label="within 3 sd")
    axes[0].set(xlabel="The paper's table and row", ylabel="Printed − simulated, in sd")
    axes[0].tick_params("x", labelsize=7)
    legend_above(axes)
    return axes


def table_rows(
    table: str, heading: str, data: Mapping[str, tuple[Array, Array]], resamples: int, rng: np.random.Generator
) -> Rows:
    rows, paper = [], printed()
    for key, case in cases().items():
        if key.startswith(table):
            head = {heading: key.split("/")[1]}
            rows.append(head | {"Source": "this run"} | case.resampled(*data[key], resamples, rng))
            rows.append(head | {"Source": "printed"} | printed_cells(paper.loc[key]))
    return rows


# From studies/hackair.py


def plot_hours(results: Mapping[str, Evaluation]) -> Any:
    """The REU of each pair: a column for each result, a row for each of the first sensors."""
    first = next(iter(results.values()))
    clouds, readings, fitted = {}, {}, {}
    for name in first.data.sensors[:4]:
        for label, result in results.items():
            model = result[name].model
            x, y = result[name].pairs.x, result[name].pairs.y
            shown = x >= first.limit / 25
            key = f"{name[:14]}, {label}"
            clouds[key] = (x[shown], model.budget(x, y).reu[shown])
            readings[key] = y[shown]
            fitted[key] = lambda grid, model=model: model.budget(grid).reu
    return reu_clouds(
        clouds,
        [first.objective],
        first.limit,
        readings=readings,
        fitted=fitted,
        unit=first.unit,
        u_ref=first.recipe.reference,
        columns=len(results),
    )


# From studies/rivm.py


def dropped_intercept(sums: Sums, true_slope: float) -> dict[str, float]:
    """The bias that y/b leaves, in percent, when the intercept is dropped without and with a refit."""
    slopes = {"kept slope": orthogonal(sums).slope, "refitted slope": through_origin(sums).slope}
    return {name: 100 * (true_slope / slope - 1) for name, slope in slopes.items()}


def subset_rows(result: Equivalence, candidate: Candidate) -> Rows:
    """Tables 5 to 10: each subset's own line as a correction, and its W under the full data set's calibration."""
    rows, before = [], candidate.measured
    for subset, final in {c.subset: c for c in candidate.comparisons}.items():
        line, inside = before[subset].line, candidate.subsets[subset]
        x, y = candidate.x[inside], candidate.y[inside]
        offset = fixed(-line.intercept / line.slope) if line and line.intercept else "n.s."
        rows.append(
            {
                "Subset": subset,
                "Pairs": final.n,
                f"Mean, {result.unit}": fixed(x.mean()) if len(x) else DASH,
                "Slope correction": fixed(1 / line.slope, 2) if line else DASH,
                f"Intercept correction, {result.unit}": offset if line else DASH,
                "Outliers": len(outside_band(x, y, line)) if line else DASH,
                "W as measured, %": fixed(before[subset].w),
                "W, %": fixed(final.w) + "*" * final.extrapolated,
                "95 % interval": interval(final.low, final.high),
                "Verdict": final.verdict or final.note,
            }
        )
    return rows


def full_rows(result: Equivalence) -> Rows:
    """Table 5's counts of high days, before and after calibration."""
    rows = []
    for candidate in result.candidates:
        x = candidate.x
        y = candidate.calibration(candidate.y) if candidate.calibration else candidate.y
        counts = {
            f"{label} > {name}": (values > share * result.procedure.limit).sum()
            for name, share in (("L", 1), ("L/2", 0.5))
            for label, values in (("Reference", x), ("Calibrated", y))
        }
        row = {
            "Candidate": candidate.name,
            "Pairs": len(x),
            "Calibration": str(candidate.calibration or "none"),
            "Mean reference": x.mean(),
            "Mean calibrated": y.mean(),
        }
        rows.append(row | counts)
    return rows


# From studies/owczarek.py


def calibrated_pairs(result: Equivalence) -> list[Comparison]:
    """Each subset that was calibrated: as measured, then after."""
    after = [comparison for comparison in result.comparisons if comparison.calibration]
    return [own for c in after for own in (result[c.candidate].measured[c.subset], c)]


def calibration_outcome(result: Equivalence) -> str:
    """A sentence on what the second chance did."""
    pairs = calibrated_pairs(result)
    exceeding = sum(c.passed is False for c in result.comparisons if c.calibration is None)
    if not exceeding:
        return "No subset exceeds the objective, so none was calibrated."
    worse = sum(after.w > before.w for before, after in zip(pairs[::2], pairs[1::2], strict=True))
    return (
        f"Before calibration, W exceeds the objective in {plural(exceeding, 'subset')}. A significant slope or"
        f" intercept was there to correct in {len(pairs) // 2}, and calibrating made W worse in {worse}."
    )


def table_1(result: Equivalence) -> Rows:
    rows = []
    for candidate in result.candidates:
        before = candidate.measured
        for final in candidate.deciding:
            outcome = final.note or point_result(final.passed)
            star = "*" * final.extrapolated
            uncalibrated = "none significant" if final.passed is False else DASH
            rows.append(
                {
                    "Device": candidate.name,
                    "Subset": final.subset,
                    "Days": final.n,
                    "W, %": fixed(before[final.subset].w) + star,
                    "Calibration": str(final.calibration or uncalibrated).removeprefix("y_cal = "),
                    "W after, %": fixed(final.w) + star if final.calibration else DASH,
                    "95 % interval": interval(final.low, final.high),
                    "Point result": outcome,
                    "Verdict": final.verdict or DASH,
                }
            )
    return rows


# From studies/review.py

_WHY = {  # what it takes for a choice to act otherwise than on a sensor with a line and even noise
    "daily means": "Averaging removes only errors that pass within hours, and it leaves fewer dirty values, so the line"
    " is carried further to reach the limit.",
    "corrected, in sample": "A least-squares correction of a noisy sensor pulls every reading toward the mean. That"
    " helps on ordinary hours, but makes the sensor read low at the limit.",
    "corrected, held out": "A sensor that changes with the season gains still less on hours that the fit never saw.",
    "GAM of squared residuals": "Its errors are not of one size, so a constant scatter is wrong at the limit.",
    "GAM of |residual|": "That understates the scatter, but by less than a constant one does here.",
    "divided by the reading": "That favours a sensor that reads high, and punishes one that reads low.",
}

BASE = ErrorModel(2, 0.9, 6, ReferenceUncertainty(3, 0.1))

SWEEPS = {
    "Equation error σu, µg/m³": (0, 2, 4, 6, 9, 12),
    "True λ": (0.5, 1, 2, 5, 10),
    "sd of the true values, µg/m³": (4, 6, 8, 15, 28),
}


def why_data_differ(choice: str, change: float) -> str:
    """What makes a choice act otherwise than on the simulated sensor. `change` is what it did to the dataset's REU."""
    if abs(change) < 3:
        return "This sensor has little of the fault that the choice acts on."
    return _WHY.get(choice, "") if change > 0 else ""


def formula_coverage(errors: Mapping[str, Array], truth: Array, u_ref: float, rng: Rng) -> pd.DataFrame:
    """The coverage of each kind of sensor error, with the mean U beside it, since a large U covers anything."""
    x = truth + u_ref * rng.standard_normal(len(truth))
    reference = ReferenceUncertainty(u_ref)
    tables = {kind: coverage_and_size(x, truth + error, truth, reference) for kind, error in errors.items()}
    return pd.concat(tables, axis=1)


def slope_sweeps(replicates: int, rng: Rng) -> list[pd.DataFrame]:
    """The mean slope of each regression as one thing at a time moves away from BASE."""
    sensor = {"intercept": BASE.intercept, "slope": BASE.slope, "noise": BASE.equation_sd, "ratio": BASE.ratio}
    campaign = {"u_ref": BASE.reference, "stated": 1, "pairs": 2000, "mean": 22.5, "sd": 15, "deming": True}
    changes = {label: (key, SWEEPS[label]) for label, key in zip(SWEEPS, ("noise", "ratio", "sd"), strict=True)}
    means, _ = sweep(sensor | campaign, changes, replicates, rng)
    return list(means.values())


def error_coverage(n: int, rng: Rng) -> pd.DataFrame:
    """`covered` for four kinds of sensor error."""
    truth = log_normal(rng.standard_normal(n), 20, 12)
    normal = rng.standard_normal(n)
    errors = {
        "normal": 4 * normal,
        "skewed": log_normal(normal, 6, 4) - 6,
        "growing": (1 + 0.15 * truth) * normal,
        "biased": 4 * normal + 0.25 * truth,
    }
    return formula_coverage(errors, truth, 1, rng).drop(columns="size", level=1)


def growing_campaign(data: Collocation, level: float, objective: float, rng: Rng) -> dict[int, Level]:
    """The first sensor's verdict on the first eighth, quarter, half and all of its pairs, keyed by their number."""
    pairs = data.pairs(data.sensors[0])
    steps, sizes = data.steps[pairs.kept], [len(pairs.x) // part for part in (8, 4, 2, 1)]
    usable = [n for n in sizes if n == len(steps) or (n >= 10 and np.ptp(pairs.x[:n]) > 0)]
    return {n: judged(pairs.x[:n], pairs.y[:n], steps[:n], Recipe(), level, objective, rng) for n in usable}


def covered(x: Array, y: Array, truth: Array, reference: ReferenceUncertainty) -> pd.DataFrame:
    return coverage_and_size(x, y, truth, reference).drop(columns="size")


# From report/sections/equivalence.py


def w_intervals(page: Page, result: Equivalence) -> None:
    """W with its interval for each subset, as measured and calibrated."""
    objective = result.procedure.objective
    drawn = result.candidates[:MOST_DRAWN]
    subsets = [c.subset for c in drawn[0].deciding][:50]
    axes = panels(
        len(drawn),
        min(2, len(drawn)),
        1.0 + (0.28 if len(subsets) < 15 else 0.14) * len(subsets),
        sharex=True,
        sharey=True,
    )
    for ax, candidate in zip(axes, drawn, strict=True):
        rows = {}
        for label, calibrated in (("as measured", False), ("calibrated", True)):
            if found := {
                c.subset: (c.w, c.low, c.high) for c in candidate.comparisons if bool(c.calibration) == calibrated
            }:
                rows[label] = [found.get(subset, (np.nan,) * 3) for subset in subsets]
        for number, (label, colour, marker) in enumerate(zip(rows, (BLUE, ORANGE), "os", strict=False)):
            w, low, high = np.transpose(rows[label])
            at = np.arange(len(subsets)) + 0.3 * (number - (len(rows) - 1) / 2)
            ax.hlines(at, low, high, color=colour, lw=1.3)
            ax.plot(w, at, marker, color=colour, label=label)
        ax.axvline(objective, color=INK, ls="--", lw=1, label=f"objective {objective:g} %")
        ax.set_yticks(range(len(subsets)), [theme.name(subset, 28) for subset in subsets])
        ax.set(title=theme.name(candidate.name), xlabel="W, %", ylim=(len(subsets) - 0.5, -0.5))
    axes[0].set_xlim(0, 1.05 * max(ax.dataLim.x1 for ax in axes))
    legend_above(axes)
    page.figure(axes, "W with its 95 % interval for each subset. A subset with too few pairs has no mark.")


# From results/reading.py


def where_met(model: Model, objective: float, span: tuple[float, float], unit: str) -> str:
    """Where a formula's curve meets an objective, such as `from 15.5 µg/m³ upward`."""
    return _stretches(model.ranges_meeting(objective, *span), span, unit)


# From methods/preparation.py


def to_ambient(concentration: Real, temperature: Real, pressure: Real) -> Real:
    """Eq. 12: from 20 °C and 1013 hPa to the prevailing temperature (°C) and pressure (hPa)."""
    return concentration * (pressure / 1013) * 293 / (273 + temperature)
