"""The tables and figures of notebook 03: those that Beijk et al. (2008) print, and the same for any dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reu_lib import plots
from reu_lib.display import DASH, Banded, Rows, fixed, with_error
from reu_lib.inputs.published import claims, printed_data, printed_table
from reu_lib.methods.bootstrap import resample_rows
from reu_lib.methods.pairs import Array
from reu_lib.methods.preparation import weighing_factor
from reu_lib.methods.regression import likelihood_slope_se, orthogonal, through_origin
from reu_lib.methods.samplers import sampler_anova
from reu_lib.methods.sums import Sums
from reu_lib.plots.theme import COLOURS, GREY, INK, panels
from reu_lib.results.equivalence import Equivalence
from reu_lib.studies import rivm


def printed_sums() -> pd.DataFrame:
    """Table A1's n, Σx², Σy² and Σxy."""
    return printed_data("rivm-table-a1").astype(float)


def reproduced() -> dict[str, pd.DataFrame]:
    """The printed u(b) and W beside those from the sums."""
    ours = rivm.table_a1()
    a1 = printed_table("rivm", "A1")
    five = printed_table("rivm", "5")
    slopes = pd.DataFrame({"printed": a1.u, "from the sums": ours.u, "by Eq. 5 as printed": ours.as_printed})
    w = pd.DataFrame({"printed": five.w, "from the sums": ours.w.reindex(five.index)})
    return {"Uncertainty of the slope (Table A1)": slopes, "W after calibration (Table 5)": w}


def table_a1() -> pd.DataFrame:
    ours, theirs = rivm.table_a1(), printed_table("rivm", "A1")
    columns = {
        "b": ours.slope.map("{:.3f}".format),
        "b, printed": theirs.slope.map("{:.2f}".format),
        "u(b)": ours.u,
        "u(b), printed": theirs.u,
        "Misprinted Eq. 5": ours.as_printed,
        "Eq. 23": ours.likelihood,
        "Eq. 23, printed": theirs.likelihood,
    }
    return pd.DataFrame(columns).rename_axis("Data")


def _printed_cells(row: pd.Series) -> dict[str, Any]:
    """What Tables 5 to 10 all hold."""
    equation = f"{row.factor:.2f} y"
    if not np.isnan(row.intercept):
        equation += f" {'+' if row.intercept > 0 else '−'} {abs(row.intercept):.1f}"
    return {"Days": int(row.n), "Own calibration": equation, "Outliers": int(row.outliers), "W, %": row.w}


def table_5() -> Rows:
    """With Table 4's conditions and Table 6's high data, a row for each of the four methods."""
    full = printed_table("rivm", "5")
    high = printed_table("rivm", "6")
    weather = printed_table("rivm", "4")
    ours = rivm.table_a1()
    rows = Banded()
    for name, row in full.iterrows():
        own = weather.loc[name]
        heading = (
            f"{name}: {own.summer:.0f} summer and {own.winter:.0f} winter days; the middle half at {own.t25:g} to"
            f" {own.t75:g} °C and {own.rh25:g} to {own.rh75:g} % humidity"
        )
        for label, part in (("all", row), ("25 µg/m³ and up", high.loc[name])):
            again = label == "all" and name in ours.index
            cells = {"Method": heading, "Data": label} | _printed_cells(part)
            cells["1/b, from the sums"] = fixed(ours.factor[name], 3) if again else DASH
            cells["W, from the sums"] = fixed(ours.w[name]) if again else DASH
            rows.append(cells)
    return rows


def sites() -> Rows:
    """Tables 7 to 10, the highest W first."""
    kinds = {"7": "rural", "8": "rural", "9": "urban", "10": "urban"}
    table = pd.concat([printed_table("rivm", number).assign(kind=kind) for number, kind in kinds.items()])
    return [
        {"Site": name.removeprefix("site "), "Kind": row.kind} | _printed_cells(row)
        for name, row in table.sort_values("w", ascending=False).iterrows()
    ]


def weighing() -> tuple[float, float, pd.DataFrame]:
    """The factor for 43 % humidity, its uncertainty, and the line of the report's Figure 1."""
    printed = printed_table("rivm", "weighing").iloc[0]
    grid = pd.Index(np.linspace(0, 80, 9), name="Weighed at 50 % humidity, µg/m³")
    factor, uncertainty = weighing_factor(printed.loss / 100, printed.u)
    losses = {"at 40 %, as found": printed.loss / 100 * grid, "at 43 %, as corrected for": (factor - 1) * grid}
    return factor, uncertainty, pd.DataFrame(losses, grid)


def plot_samplers() -> Any:
    """The daily values of Tables B1, 11 and 12: each instrument's distance from the day's mean."""
    tables = {"Eight samplers (B1)": "b1", "Inside and outside (11)": "11", "Four monitors (12)": "12"}
    axes = panels(3, height=2.3, sharey=True)
    for ax, (title, number) in zip(axes, tables.items(), strict=True):
        table = printed_data(f"rivm-table-{number}").drop(columns="LVS", errors="ignore")
        means = table.mean(axis=1)
        ax.set_prop_cycle(color=[*COLOURS, INK, GREY])
        ax.plot(means, table.sub(means, axis=0), "o", ms=2.5)
        ax.set(title=title, xlabel="The day's mean, µg/m³")
    axes[0].set_ylabel("Reading − mean, µg/m³")
    return axes


def sampler_rows() -> Rows:
    experiments = {
        "Eight reference samplers (Table B1)": ("b1-ubs", "b1-mean"),
        "Two samplers inside a cabin and two outside (Table 11)": ("inside", "outside", "cabin-difference"),
        "Four monitors (Table 12)": ("four-u", "four-eq26"),
    }
    values = rivm.sampler_values()
    printed = claims("rivm")
    rows = Banded()
    for heading, keys in experiments.items():
        for key in keys:
            rows.append(
                {
                    "Experiment": heading,
                    "Quantity": printed.claim[key],
                    "Printed": printed.printed[key].replace("-", "−"),
                    "Recomputed": fixed(values[key], 3),
                }
            )
    return rows


def sampler_effects(filter_labels: str | None) -> list[str]:
    """Appendix B's analysis of variance, a sentence for each factor. `filter_labels` is a file like Table B1."""
    readings = printed_data("rivm-table-b1")
    labels = pd.read_csv(filter_labels, index_col=0, comment="#").reindex_like(readings) if filter_labels else None
    anova, effects = sampler_anova(readings, labels)
    sentences = []
    for factor, row in anova.iterrows():
        own = effects[effects.factor == factor].sort_values("effect")
        sentences.append(
            f"Relative to the day's mean, the {factor}s of Table B1 read from {fixed(own.effect.iloc[0])} %"
            f" ({own.level.iloc[0]}) to {fixed(own.effect.iloc[-1])} % ({own.level.iloc[-1]}) on average. An analysis"
            f" of variance of these differences gives p {'< 0.001' if row.p < 0.001 else f'= {row.p:.3f}'}."
        )
    return sentences


def slope_rows(result: Equivalence, resamples: int, rng: np.random.Generator) -> Rows:
    """Table A1 for a dataset."""
    rows = []
    for candidate in result.candidates:
        sums = Sums.of(candidate.x, candidate.y)
        line = through_origin(sums)
        resampled = through_origin(resample_rows(candidate.x, candidate.y, resamples=resamples, rng=rng))
        rows.append(
            {
                "Candidate": candidate.name,
                "b": line.slope,
                "u(b), as above": line.slope_se,
                "By likelihood": likelihood_slope_se(sums),
                "By resampling": resampled.slope.std(ddof=1),
            }
        )
    return rows


def halves(result: Equivalence, covariate: str | None, at: float | None) -> dict[str, tuple[Array, Array]]:
    """The first candidate's pairs in two parts, by a column or else by season. Empty if either would be too small."""
    first = result.candidates[0]
    return {label: (first.x[rows], first.y[rows]) for label, rows in rivm.split(result, first, covariate, at).items()}


def plot_halves(parts: Mapping[str, tuple[Array, Array]], unit: str) -> tuple[Any, str]:
    """The two parts with their lines, and a sentence on whether the slopes differ."""
    lines = {label: orthogonal(Sums.of(x, y)) for label, (x, y) in parts.items()}
    first, second = lines.values()
    apart = abs(first.slope - second.slope) > 2 * np.hypot(first.slope_se, second.slope_se)
    slopes = " and ".join(with_error(line.slope, line.slope_se) for line in (first, second))
    sentence = (
        f"The free lines are {first} and {second}. Their slopes, {slopes},"
        f" {'differ by more than' if apart else 'agree within'} twice their joint uncertainty."
    )
    if apart:
        sentence += " So one calibration cannot fit both exactly."
    return plots.scatter(parts, {label: {"fitted line": line} for label, line in lines.items()}, unit=unit), sentence
