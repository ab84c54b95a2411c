"""Figures and tables that several notebooks show in the same way."""

import numpy as np
import pandas as pd

from reu_lib.collocation import Collocation
from reu_lib.display import DASH, fixed, interval, listing, plural, short
from reu_lib.evaluation import evaluate
from reu_lib.methods.calibration import TERMS
from reu_lib.methods.outliers import band_width
from reu_lib.methods.reu import MAIN_METHODS, REGRESSIONS
from reu_lib.plots.charts import plot_intervals, plot_residuals, plot_scatter, plot_series, plot_terms
from reu_lib.plots.theme import legend_above, name, panels
from reu_lib.report.page import Page
from reu_lib.results.base import footnotes, marked
from reu_lib.results.criteria import NO_CLASS, field_checks
from reu_lib.results.equivalence import Comparison, Equivalence
from reu_lib.results.evaluation import Evaluation

MOST_DRAWN = 6  # instruments with figures of their own; more would make a report too large to hand on


def describe(data: Collocation) -> str:
    """A sentence on what a dataset holds."""
    x = data.reference
    paired = np.isfinite(x) & data.frame[list(data.sensors)].notna().any(axis=1).to_numpy()
    times = data.frame.index[paired]
    when = f" of {data.period} values from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}" if data.step else ""
    return (
        f"{listing(data.sensors)} against {listing(data.references)}: {plural(int(paired.sum()), 'row')}{when}. The"
        f" reference runs from {short(x[paired].min())} to {short(x[paired].max())} {data.pollutant.unit} of"
        f" {data.pollutant.label}, with a mean of {short(x[paired].mean())}."
    )


def series(page: Page, data: Collocation) -> None:
    """Each instrument with the reference against time; several sites as their mean."""
    drawn = data.sensors[:MOST_DRAWN]
    frame = pd.concat(
        [pd.Series(data.reference, data.frame.index, name=" and ".join(data.references)), data.frame[list(drawn)]],
        axis=1,
    )
    frame = frame if frame.index.is_unique else frame.groupby(level=0).mean()
    frame = frame.loc[frame[list(drawn)].first_valid_index() : frame[list(drawn)].last_valid_index()]
    axes = panels(len(drawn), 1, 2.2 if len(drawn) == 1 else 1.35, sharex=True)
    for ax, sensor in zip(axes, drawn, strict=True):
        plot_series(
            frame.iloc[:, [0, 1 + drawn.index(sensor)]].set_axis(["reference", "instrument"], axis=1),
            data.step,
            data.pollutant.unit,
            ax,
        ).set_title(name(sensor, 80))
    legend_above(axes)
    page.figure(
        axes,
        f"{data.pollutant.label} over time{'' if data.frame.index.is_unique else ', as the mean over the sites'}."
        " Breaks in a line are missing data.",
    )


def methods_side_by_side(page: Page, result: Evaluation, u_ref: float | str | None, rules: str | None) -> None:
    rows, doubts = [], []
    for method in MAIN_METHODS:
        own = evaluate(
            result.data,
            method=method,
            u_ref=u_ref,
            limit=result.limit,
            objective=result.objective,
            rules=rules,
            seed=result.seed,
        )
        doubts += [warning for warning in own.warnings if "two-step slope" in warning]
        rows += [
            {"Sensor": s.name, "Method": method, "Line": REGRESSIONS[own.recipe.line_type].removesuffix(" regression")}
            | {
                "u(ref)": own.recipe.reference.describe(own.unit),
                "Divided by": "reading" if own.recipe.divides_by_sensor else "reference",
            }
            | {
                "Slope": fixed(s.slope, 3),
                "REU, %": marked(s.limit),
                "95 % interval": interval(s.limit.low, s.limit.high),
                "Verdict": s.verdict,
            }
            for s in own.sensors
        ]
    rows.sort(key=lambda row: result.data.sensors.index(row["Sensor"]))
    notes = "".join(f" {note}" for note in footnotes(rows))
    page.table(
        rows, "methods", f"The REU at {result.limit:g} {result.unit} by each method, with constant scatter.{notes}"
    )
    page.say(*dict.fromkeys(doubts))


def field_criteria(page: Page, result: Evaluation) -> None:
    checks, unit = field_checks(result), result.unit
    if isinstance(checks, str):
        return page.say(checks)
    columns = {
        "slope": ("Slope", 2),
        "intercept": (f"Intercept, {unit}", 1),
        "capture": ("Capture, %", 1),
        "between": (f"Between sensors, {unit}", 1),
        "reu": ("REU, %", 1),
    }
    rows = []
    for check in checks:
        cells = {
            key: f"{fixed(value, columns[key][1])} ({allowed if allowed < NO_CLASS else 'none'})"
            for key, (value, allowed) in check.criteria.items()
        }
        met = f"those of class {check.best_class}" if check.best_class < NO_CLASS else "those of no class"
        rows.append(
            {"Sensor": check.sensor}
            | {heading: cells.get(key, DASH) for key, (heading, _) in columns.items()}
            | {"Field criteria met": met}
        )
    needed = result.rules.content["field_criteria"]["units"]
    few = f" The standard asks for {needed} units; this test has {len(checks)}." if len(checks) < needed else ""
    beyond = [check.sensor for check in checks if check.extrapolated]
    few += f" The REU is extrapolated for {listing(beyond)}, so compliance is not demonstrated." if beyond else ""
    low = [check.sensor for check in checks if check.clamped]
    few += f" For {listing(low)} u(ref) exceeds the scatter, so the REU is too low to trust." if low else ""
    caption = (
        f"The field criteria checked here, by least squares on {checks[0].period} means, with the REU at"
        f" {checks[0].level:g} {unit}."
    )
    page.table(
        rows,
        "field-criteria",
        f"{caption} In brackets, the best class that each value allows. The sensors are taken to be of one model.{few}",
    )


def calibration_plots(page: Page, result: Equivalence) -> None:
    drawn = result.candidates[:MOST_DRAWN]
    axes = panels(max(2, len(drawn)), 2, 2.8)
    for ax, candidate in zip(axes, drawn, strict=False):
        if line := candidate.comparisons[0].line:
            plot_scatter(
                candidate.x, candidate.y, {"fitted line": line}, result.unit, ax, band_width(line, len(candidate.x))
            )
            ax.set_title(f"{name(candidate.name, 22)}: {line}")
        far = [outlier.position for outlier in candidate.outliers]
        ax.plot(candidate.x[far], candidate.y[far], "o", mfc="none", mec="black", mew=0.5, ms=4.5, label="outlier")
    if len(drawn) == 1 and line:
        plot_residuals(
            drawn[0].x, drawn[0].y - line(drawn[0].x), f"Reference, {result.unit}", result.unit, axes[1]
        ).set_title("Residuals, with a LOESS line")
    legend_above(axes)
    page.figure(
        axes,
        "The readings as measured against the reference, with the orthogonal line and the band that should hold 99 % of"
        " them.",
    )


def w_intervals(page: Page, result: Equivalence) -> None:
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
        plot_intervals(subsets, rows, result.procedure.objective, "W, %", ax).set_title(name(candidate.name))
    axes[0].set_xlim(0, 1.05 * max(ax.dataLim.x1 for ax in axes))
    legend_above(axes)
    page.figure(axes, "W with its 95 % interval for each subset. A subset with too few pairs has no mark.")


def budget_bars(page: Page, result: Equivalence, comparisons: list[Comparison], caption: str) -> None:
    rows = {
        f"{name(c.candidate, 14)}, {name(c.subset, 16)}{', calibrated' * bool(c.calibration)}" + " " * number: {
            "A + D: scatter": c.budget.random,
            "B: bias": c.budget.bias,
            "C: calibration": c.budget.calibration,
            f"E: {TERMS['E']}": c.budget.correction,
        }
        for number, c in enumerate(comparisons[:16])
        if c.budget
    }
    rule, axes = result.procedure, panels(height=1 + 0.24 * len(rows))
    plot_terms(pd.DataFrame(rows).T, (rule.objective / 200 * rule.limit) ** 2, result.unit, axes[0])
    legend_above(axes)
    page.figure(axes, f"{caption} The dashed line is the variance that the objective allows with k = 2.")
