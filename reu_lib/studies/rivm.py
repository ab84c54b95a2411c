"""What follows from the data printed by Beijk et al. (2008), and their tables for any dataset."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from reu_lib.errors import in_legacy, require_choice
from reu_lib.inputs.published import printed_data, printed_table
from reu_lib.methods.calibration import choose_calibration, equivalence_budget
from reu_lib.methods.pairs import Array
from reu_lib.methods.preparation import weighing_factor
from reu_lib.methods.regression import likelihood_slope_se, through_origin
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.sums import Sums
from reu_lib.results.candidate import Candidate
from reu_lib.results.equivalence import Equivalence

U_REFERENCE, LIMIT = 1.6, 50.0  # section 3.3


def table_a1() -> pd.DataFrame:
    """From the printed sums: the slope, its uncertainty three ways, and W after y/b (without term E)."""
    rows = {}
    for name, row in printed_data("rivm-table-a1").iterrows():
        sums = Sums(row.n, 0.0, 0.0, *row[["sxx", "syy", "sxy"]].astype(float))
        line = through_origin(sums)
        calibration = choose_calibration(sums, "slope", origin=True)
        refit = through_origin(sums.calibrated(line.slope, 0))
        rows[name] = {
            "slope": line.slope,
            "u": line.slope_se,
            "as_printed": line.slope_se * np.sqrt(sums.sxx / sums.syy),
            "likelihood": likelihood_slope_se(sums),
            "factor": 1 / line.slope,
            "w": equivalence_budget(refit, LIMIT, U_REFERENCE**2, calibration=calibration).w,
        }
    return pd.DataFrame(rows).T


def sampler_values() -> dict[str, Any]:
    """Tables B1, 11 and 12, keyed as the claims are."""
    b1, cabin, four = (printed_data(f"rivm-table-{name}") for name in ("b1", "11", "12"))
    monitors = four.drop(columns="LVS")
    means = b1.mean()
    u_b1 = between_sampler(b1.to_numpy().reshape(-1, 2))[0]
    u_four = between_sampler(monitors)[0]
    inside, outside = cabin[["A", "B"]], cabin[["C", "D"]]
    u2_inside, u2_outside = between_sampler(inside)[0] ** 2, between_sampler(outside)[0] ** 2
    u2_both = (u2_inside + u2_outside) / 2
    difference = inside.mean(axis=1) - outside.mean(axis=1)
    cabin_squares, four_squares = (3 * table.var(axis=1) for table in (cabin, monitors))
    cells = {
        "B1/{}/mean": pd.concat([means, b1.mean(axis=1)]),
        "11/{}/mean": cabin.mean().drop("A"),
        "11/{}/inside": inside.mean(axis=1),
        "11/{}/outside": outside.mean(axis=1),
        "11/{}/difference": difference,
        "11/{}/squares": cabin_squares,
        "12/{}/mean": four.mean(),
        "12/{}/squares": four_squares,
    }
    return {key.format(row): value for key, series in cells.items() for row, value in series.items()} | {
        "11/all/inside": inside.to_numpy().mean(),
        "11/all/outside": outside.to_numpy().mean(),
        "b1-ubs": u_b1,
        "b1-mean": means.mean(),
        "b1-relative": 100 * u_b1 / means.mean(),
        "b1-range": 100 * (means.max() / means.min() - 1),
        "b1-l8": 100 * (means["L8"] / means["L3"] - 1),
        "inside": u2_inside,
        "outside": u2_outside,
        "both": u2_both,
        "both-u": np.sqrt(u2_both),
        "cabin-3.3": np.sqrt(u2_both),
        "cabin-difference": difference.mean(),
        "cabin-variance": difference.var(),
        "cabin-squares": cabin_squares.mean(),
        "cabin-same": abs(difference.mean()) < 2 * difference.sem(),
        "four-u": u_four,
        "four-u2": u_four**2,
        "four-eq26": np.sqrt(four_squares.mean() / 2),
        "four-squares": four_squares.mean(),
    }


def claims() -> dict[str, Any]:
    a1, values = table_a1(), sampler_values()
    full = printed_table("rivm", "5")
    high = printed_table("rivm", "6")
    seasons = printed_table("rivm", "4")
    filters = printed_table("rivm", "2")
    sites = pd.concat([printed_table("rivm", table) for table in ("7", "8", "9", "10")])
    values |= {f"A1/{name}/{key}": a1.loc[name, key] for name in a1.index for key in ("slope", "u", "likelihood")}
    values |= {f"5/{name}/{key}": a1.loc[name, key] for name in a1.index[:3] for key in ("factor", "w")}
    for name, site_n in zip(full.index, np.split(sites.n.to_numpy(), [8, 12, 14]), strict=True):
        values |= {f"5/{name}/n": site_n.sum(), f"6/{name}/n": full.half[name], f"5.2/{name}/w": full.w[name]}
        values[f"4/{name}/n"] = seasons.summer[name] + seasons.winter[name]
    n, mean, sd = (filters[column].drop("all") for column in ("n", "mean", "sd"))
    grand = np.average(mean, weights=n)
    values |= {"2/all/n": n.sum(), "2/all/mean": grand}
    values["2/all/sd"] = np.sqrt(((n - 1) * sd**2 + n * (mean - grand) ** 2).sum() / (n.sum() - 1))
    weighing = printed_table("rivm", "weighing").iloc[0]
    values["weighing-factor"], values["weighing-u"] = weighing_factor(weighing.loss / 100, weighing.u)
    chance = special.bdtrc(full.outliers.astype(int) - 1, full.n.astype(int), 0.01)
    return values | {
        "8/site 934/factor": a1.factor["site 934"],
        "eq5-as-printed": a1.as_printed.iloc[0],
        "largest-gap": (a1.u - a1.likelihood).abs().max(),
        "year-4.3": printed_table("rivm", "year").u.iloc[0],
        "old-heating-text": a1.factor["I-N old heating"],
        "table-10-factor": a1.factor["I-N old heating"],
        "934-summary": sites.w["site 934"],
        "934-text": sites.w["site 934"],
        "site-lowest": sites.w.min(),
        "site-highest": sites.w.drop("site 934").max(),
        "sites-comply": (sites.w <= 25).sum(),
        "all-equivalent": max(full.w.max(), high.w.max()) <= 25,
        "w-lowest": int(full.w.min()),
        "w-highest": full.w.max(),
        "outliers-expected": chance.min() > 0.05,
    }


def split(result: Equivalence, candidate: Candidate, covariate: str | None, at: float | None) -> dict[str, Array]:
    """Two parts of a candidate's pairs, by a column or else by season. Empty if either would be too small."""
    frame = result.data.frame.iloc[candidate.rows]
    if covariate is not None:
        require_choice("covariate", covariate, frame.select_dtypes("number").columns)
        values = frame[covariate].to_numpy()
        at = np.nanmedian(values) if at is None else at
        parts = {f"{covariate} < {at:.3g}": values < at, f"{covariate} ≥ {at:.3g}": values >= at}
    else:
        summer = frame.index.month.isin(range(4, 10)) if result.data.step else np.zeros(len(frame), dtype=bool)
        parts = {"October to March": ~summer, "April to September": summer}
    return parts if min(rows.sum() for rows in parts.values()) >= 10 else {}


__getattr__ = in_legacy(__name__, "dropped_intercept subset_rows full_rows")
