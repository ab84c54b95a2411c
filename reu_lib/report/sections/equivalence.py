"""The parts of an equivalence test."""

from collections import Counter

import pandas as pd

from reu_lib.display import Banded, capital, listing, plural, short
from reu_lib.methods.calibration import TERMS, band_width
from reu_lib.plots.charts import plot_residuals, plot_scatter, plot_terms
from reu_lib.plots.theme import INK, legend_above, name, panels
from reu_lib.report.page import Page
from reu_lib.report.sections.data import MOST_DRAWN
from reu_lib.results.candidate import Candidate, Comparison
from reu_lib.results.equivalence import Equivalence
from reu_lib.results.verification import Verification

MOST_RINGS = 25  # more outliers than this are not marked, since the marks would bury the pairs


def suitability(page: Page, result: Equivalence) -> None:
    """The procedure's demands on the data set, and on instruments of one kind."""
    rows = [
        {"Demand": capital(c.name), "Found": short(c.found), "Needed": short(c.needed), "Met": "yes" if c.met else "no"}
        for c in result.suitability
    ]
    page.table(rows, "suitability", "The procedure's demands on the data set.")
    caption = f"How far two instruments of one kind differ, and the limit for that, in {result.unit}."
    page.table(result.between_rows(), "between-samplers", caption)
    text = result.suitability_text()
    if result.between_samplers:
        text += f" The paired instruments {'agree' if result.samplers_agree else 'do not agree'} well enough."
    counts = {"reference": len(result.data.references), "candidate": len(result.data.sensors)}
    if single := [role for role, count in counts.items() if count < 2]:
        text += f" With only one {' and one '.join(single)}, two instruments of that kind could not be compared."
    page.say(text)


def calibration_plots(page: Page, result: Equivalence) -> None:
    """Each candidate's line, and the calibration that follows from it."""
    drawn = result.candidates[:MOST_DRAWN]
    axes = panels(max(2, len(drawn)), 2, 2.5)
    for ax, candidate in zip(axes, drawn, strict=False):
        if line := candidate.comparisons[0].line:
            band = band_width(line, len(candidate.x))
            plot_scatter(candidate.x, candidate.y, {"fitted line": line}, result.unit, ax, band)
            ax.set_title(f"{name(candidate.name, 22)}: {line}")
        far = [outlier.position for outlier in candidate.outliers]
        if 0 < len(far) <= MOST_RINGS:
            ax.plot(candidate.x[far], candidate.y[far], "o", mfc="none", mec=INK, mew=0.5, ms=4.5, label="outlier")
    if len(drawn) == 1 and line:
        errors = drawn[0].y - line(drawn[0].x)
        plot_residuals(drawn[0].x, errors, f"Reference, {result.unit}", result.unit, axes[1])
        axes[1].set_title("Distance from the line, with a running mean")
    legend_above(axes)
    caption = "The readings as measured, with the orthogonal line and the band that should hold 99 % of them."
    lead = f"Any calibration follows from the line in {page.figure(axes, caption)}."
    page.say(" ".join([lead, *map(_calibration_text, drawn)]))


def _calibration_text(candidate: Candidate) -> str:
    if candidate.calibration is None:
        return f"For {candidate.name}, the readings as a whole were not calibrated."
    parts = {"slope": candidate.calibration.slope != 1, "intercept": candidate.calibration.intercept != 0}
    corrected = listing(part for part, is_corrected in parts.items() if is_corrected)
    use = "" if candidate.needs_calibration else ", but W is within the objective without it"
    return f"For {candidate.name} the calibration corrects the {corrected}: {candidate.calibration.formula()}{use}."


def equivalence_lines(page: Page, result: Equivalence) -> None:
    """The line and W on all data, before and after calibration. The CSV files have every subset."""
    whole = [comparison for comparison in result.comparisons if comparison.subset == "all"]
    caption = f"The line on all data: slope and intercept ({result.unit}), each ± its standard uncertainty."
    page.table(result.line_rows(whole), "lines", caption)
    deciding = {id(comparison) for comparison in result.deciding}
    others = [comparison for comparison in result.comparisons if id(comparison) not in deciding]
    page.table(result.comparison_rows(result.deciding), "result", "", most=0)
    page.table(result.comparison_rows(others), "other-comparisons", "", most=0)


def equivalence_budget(page: Page, result: Equivalence) -> None:
    """The terms of the deciding comparisons, the highest W first."""
    ranked = sorted((c for c in result.deciding if c.budget), key=lambda c: -c.w)
    caption = "What W is made of, for the deciding comparisons with the highest W."
    figure = budget_bars(page, result, ranked[:10], caption)
    largest = Counter(c.budget.largest for c in ranked if c.budget)
    letter, count = largest.most_common(1)[0]
    cure = {
        "A": "which one calibration for all data cannot remove",
        "B": "which one calibration for all subsets has not removed",
    }
    page.say(
        f"{figure} shows the terms of W. The largest is the {TERMS[letter].removeprefix('the ')} in {count} of"
        f" {plural(len(ranked), 'comparison')}"
        + (f", {cure[letter]}." if letter == "A" or (ranked[0].calibration and letter == "B") else ".")
    )
    page.table(result.budget_rows(), "budget", "", most=0)


def budget_bars(page: Page, result: Equivalence, comparisons: list[Comparison], caption: str) -> str:
    labels, terms = [], []
    for c in comparisons[:16]:
        if c.budget:
            label = [name(c.candidate, 14)] if len(result.candidates) > 1 else []
            label += [name(result.subset_name(c), 30), *(["calibrated"] if c.calibration else [])]
            labels.append(", ".join(label))
            terms.append(
                {
                    "scatter, less the reference's": c.budget.random,
                    "bias": c.budget.bias,
                    "calibration": c.budget.calibration,
                    TERMS["E"]: c.budget.correction,
                }
            )
    rule, axes = result.procedure, panels(height=0.9 + 0.19 * len(terms))
    plot_terms(pd.DataFrame(terms, labels), (rule.objective / 200 * rule.limit) ** 2, result.unit, axes[0])
    legend_above(axes)
    return page.figure(axes, f"{caption} The dashed line is the variance that the objective allows.")


def next_year(page: Page, result: Verification) -> None:
    """How W sets the number of sites that an ongoing verification needs next year."""
    least = result.table["least_sites"]
    caption = f"W sets a share of the network and a number of sites. The smaller applies, but at least {least} sites."
    page.table(result.site_table(), "next-year", f"{caption} A higher W calls for corrective action.")
    if result.corrective_action:
        page.say(f"A W of {result.w:.1f} % is higher than any in the table, so the network needs corrective action.")
    elif result.sites_next_year:
        page.say(
            f"A W of {result.w:.1f} % asks for {result.sites_next_year} sites in a network of {result.network_size}."
        )
    page.table(result.comparison_rows(), "result", "", most=0)


def outliers(page: Page, result: Equivalence) -> None:
    rows = result.outlier_rows()
    test = "outside the 99 % band" if result.procedure.outlier_test == "band" else "far from the line by Grubbs's test"
    page.say(f"Outliers are pairs that lie {test}. Found: {len(rows)}. Removed: {result.outliers_removed}.")
    page.table(Banded(rows), "outliers", "The outliers, the furthest first.", most=10)
