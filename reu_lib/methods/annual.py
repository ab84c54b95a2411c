"""The uncertainty of an annual mean, by two bounds. No method is prescribed; this one is the workbook's own.

A year's mean keeps all of a sensor's bias, and somewhere between none and all of the scatter of its daily means.
"""

from dataclasses import replace

import numpy as np

from reu_lib.methods.intervals import ReuInterval, percentiles
from reu_lib.methods.level import Level
from reu_lib.methods.pairs import Array

SEASONS = ((12, 1, 2), (6, 7, 8))  # winter and summer, in either hemisphere
SEASON_DAYS = 14


def has_both_seasons(months: Array) -> bool:
    """`months` holds the month of each daily pair."""
    return all(np.isin(months, season).sum() >= SEASON_DAYS for season in SEASONS)


def bias_alone(daily: Level) -> float:
    """NILU's formulas can take so much off for the reference that their REU is under the bias."""
    return min(abs(daily.rb), daily.reu)


def annual_level(daily: Level, fit: ReuInterval, both_seasons: bool) -> Level:
    """From the daily formula at the annual limit. Its interval then starts at the lower end of the bias alone."""
    low = np.nan
    if fit.resamples is not None:
        sums, terms = fit.terms()
        totals = fit.resamples.totals(fit.resamples.blocks.totals(terms))
        with np.errstate(all="ignore"):
            least, most = percentiles(fit.refitted(sums, totals, np.array([daily.level])).rb, fit.resamples.tail)
        low = min(max(0.0, float(least[0]), -float(most[0])), bias_alone(daily), daily.low)
    verdict = "inconclusive"
    if both_seasons and daily.verdict == "pass":
        verdict = "pass"
    elif both_seasons and low > daily.objective and not daily.extrapolated:
        verdict = "fail"
    doubts = [*daily.doubts, *([] if both_seasons else ["seasons"])]
    return replace(daily, low=low, verdict=verdict, doubts=doubts)
