"""A verdict in plain sentences: why it is what it is, and each doubt with its remedy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.display import DASH, fixed, interval, listing, plural, short
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.bootstrap import MIN_BLOCKS
from reu_lib.methods.intervals import MIN_PAIRS_FOR_INTERVAL, ReuInterval
from reu_lib.methods.observed import MIN_NEAR, is_near, near_range
from reu_lib.methods.pairs import Array
from reu_lib.methods.regression import least_squares
from reu_lib.methods.sums import Sums
from reu_lib.methods.variance import MIN_PAIRS_FOR_CURVE, breusch_pagan, fit_variance
from reu_lib.methods.verdict import DOUBTS, RELATED_SLOPES, Level

TOO_LARGE = "the reference uncertainty is too large for these data"
TABLE_KEY = (
    "In brackets, 95 % intervals. Near pairs lie within 20 % of the level; observed is twice their root mean square"
    " error, net of the reference's, over the level."
)


@dataclass(frozen=True)
class Subject:
    """What a level was judged on: the fit, and where each of its pairs stands in the table."""

    fit: ReuInterval
    data: Collocation
    rows: Array
    noun: str = "the REU"

    @property
    def unit(self) -> str:
        return self.data.pollutant.unit

    def times(self, positions: Sequence[int]) -> list[str]:
        return [self.data.when(row) for row in self.rows[sorted(positions)]]

    def stretches(self, positions: Sequence[int]) -> str:
        """The times of some pairs, with neighbours joined. `positions` has the most important first."""
        rank = {position: number for number, position in enumerate(positions)}
        ordered = np.sort(positions)
        apart = (np.diff(ordered) > 1) | (np.diff(self.data.steps[self.rows[ordered]]) != 1)
        runs = np.split(ordered, np.flatnonzero(apart) + 1)
        runs.sort(key=lambda run: min(rank[position] for position in run))
        texts = [self.data.when(self.rows[run[0]], self.rows[run[-1]]) for run in runs]
        return "; ".join(texts[:4]) + (f"; and {len(texts) - 4} more" if len(texts) > 4 else "")


def explain(level: Level, noun: str = "the REU") -> str:
    """Why a level has its verdict, as one sentence that starts in lower case."""
    seen = f"the {level.near:,} pairs near the limit show {fixed(level.observed, 0)} %"
    if np.isnan(level.reu):
        undefined = f"the line gives no positive reading at this level, so {noun} is undefined"
        return f"{undefined}; {seen}." if level.near >= MIN_NEAR else f"{undefined}."
    outcome = "meets" if level.meets_objective else "exceeds"
    text = f"{noun} of {fixed(level.reu)} % {outcome} {level.objective:.3g} %"
    if level.verdict == "pass":
        return f"{text}, and so does its whole interval; {seen}."
    if level.verdict == "fail" and level.low > level.objective:
        return f"{text}, and so does its whole interval" + (f"; {seen}." if level.near >= MIN_NEAR else ".")
    if level.verdict == "fail":
        return f"{text}, {'but' if level.meets_objective else 'and'} {seen}, which decides."
    return f"{text}, but {listing(obstacles(level))}."


def obstacles(level: Level) -> list[str]:
    """What keeps a level from a firm verdict."""
    found = []
    if np.isnan(level.low):
        found.append("there are too few pairs for an interval")
    elif not (level.high <= level.objective or level.low > level.objective):
        found.append(f"its interval ({interval(level.low, level.high)}) lies on both sides")
    if "unrelated" in level.doubts:
        found.append(f"the slope is outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}")
    if "extrapolated" in level.doubts:
        found.append("the limit lies outside the measured range")
    elif "thin" in level.doubts:
        pairs = "separate pairs" if level.near >= MIN_NEAR else f"pairs ({level.near})"
        found.append(f"too few {pairs} lie near the limit")
    elif "contradicted" in level.doubts and level.meets_objective:
        found.append(f"the {level.near:,} pairs near the limit show {fixed(level.observed, 0)} %")
    if not found:
        found.append("only thanks to a reference uncertainty that is too large")
    return found


def shown(level: Level) -> list[str]:
    """The doubts worth a reader's time. Near pairs that only confirm that the formula exceeds contradict nothing."""
    confirms = not level.meets_objective and level.observed < 1.25 * level.reu
    too_few = level.near < MIN_NEAR and not level.meets_objective
    return [code for code in level.doubts if not (code == "contradicted" and (confirms or too_few))]


def sentences(level: Level, subject: Subject) -> dict[str, str]:
    """A sentence and a remedy for each of a level's doubts, except where another sentence has said it."""
    writers = {
        "unrelated": _unrelated,
        "clamped": _clamped,
        "extrapolated": _extrapolated,
        "contradicted": _contradicted,
        "thin": _thin,
        "influential": _influential,
    }
    codes = [code for code in writers if code in shown(level)]
    if "extrapolated" in codes and "thin" in codes:
        codes.remove("thin")
    return {code: writers[code](level, subject) for code in codes}


def _near_text(level: Level, subject: Subject) -> str:
    low, high = near_range(level.level)
    return f"between {short(low)} and {short(high)} {subject.unit}"


def _contradicted(level: Level, subject: Subject) -> str:
    x, y = subject.fit.x, subject.fit.y
    near = np.flatnonzero(is_near(x, level.level))
    worst = near[np.argsort(-np.abs(y - x)[near], kind="stable")[:3]]
    formula = "is undefined" if np.isnan(level.reu) else f"gives {fixed(level.reu, 0)} %"
    return (
        f"the observed uncertainty of the {plural(level.near, 'pair')} {_near_text(level, subject)} is"
        f" {fixed(level.observed, 0)} %, over the {level.objective:.3g} % allowed, where the formula {formula}. Look"
        f" for the cause, such as humid air, at the largest errors: {subject.stretches(worst.tolist())}."
    )


def _thin(level: Level, subject: Subject) -> str:
    count = str(subject.fit.apart(is_near(subject.fit.x, level.level)))
    count += " that do not overlap" if subject.fit.overlap > 1 and level.near else ""
    return (
        f"too few pairs lie {_near_text(level, subject)} to check the formula there: {count}, where a pass needs"
        f" {MIN_NEAR}. Measure on until that range is covered."
    )


def _unrelated(level: Level, subject: Subject) -> str:
    slope = least_squares(Sums.of(subject.fit.x, subject.fit.y)).slope
    return (
        f"the least-squares slope is {fixed(slope, 2)}, outside {RELATED_SLOPES[0]} to {RELATED_SLOPES[1]}: the"
        " readings do not follow the reference one to one, so a small error at one level proves nothing. Check the"
        " columns, the units and the clocks, and that the instrument responds."
    )


def _clamped(level: Level, subject: Subject) -> str:
    text = f"{TOO_LARGE}: at {level.level:g} {subject.unit} it exceeds the scatter of both instruments together"
    if np.isfinite(level.reu_without_reference):
        text += (
            f". With a reference uncertainty of zero, {subject.noun} is {fixed(level.reu_without_reference)} % instead"
            f" of {fixed(level.reu)} %, and a pass must hold for both"
        )
    return f"{text}. State the uncertainty that this reference has at this averaging period."


def _extrapolated(level: Level, subject: Subject) -> str:
    x = subject.fit.x
    held = "" if subject.fit.model.curve is None else "; the fitted variance is held at its value at the edge"
    return (
        f"{level.level:g} {subject.unit} lies outside the measured range ({x.min():.4g} to {x.max():.4g}), so"
        f" {subject.noun} there is extrapolated and compliance is not demonstrated{held}. Measure at a place or in a"
        f" season that reaches {level.level:g} {subject.unit}."
    )


def _influential(level: Level, subject: Subject) -> str:
    assert level.influence is not None
    positions = level.influence.positions
    return (
        f"without {len(positions)} of the {len(subject.rows):,} pairs, {subject.noun} at {level.level:g} {subject.unit}"
        f" would be {fixed(level.influence.reu)} % instead of {fixed(level.reu)} %. Check both instruments at:"
        f" {subject.stretches(positions)}."
    )


def interval_warning(fit: ReuInterval) -> str:
    if fit.resamples is None:
        times = MIN_BLOCKS if fit.overlap == 1 else 3 * MIN_BLOCKS * fit.overlap
        needs = f"at least {MIN_PAIRS_FOR_INTERVAL} pairs, at {times} different times"
        return f"an interval needs {needs}, so the verdict is inconclusive."
    if fit.resamples.blocks.too_short:
        return "its errors persist for a large part of the campaign, so the interval may be too narrow."
    return ""


@dataclass(frozen=True)
class UnevenScatter:
    """The scatter's sd in clean air and at a level, and the REU that it gives there."""

    clean: float
    clean_sd: float
    level_sd: float
    reu: float

    def sentence(self, level: Level, subject: Subject) -> str:
        return (
            f"the scatter is not constant, though the formula takes it so: its sd is {short(self.clean_sd)}"
            f" {subject.unit} at {short(self.clean)} and {short(self.level_sd)} at {level.level:g} {subject.unit}. With"
            f" a fitted scatter, {subject.noun} is {fixed(self.reu)} % instead of {fixed(level.reu)} %."
        )


def uneven_scatter(fit: ReuInterval, level: float) -> UnevenScatter | None:
    """None unless the scatter was taken as constant, and changes by more than chance and by half or more."""
    model, x, y = fit.model, fit.x, fit.y
    if model.curve is not None or len(x) < MIN_PAIRS_FOR_CURVE or not breusch_pagan(x, y).significant:
        return None
    curve = fit_variance(x, y - model.line(x))
    clean, dirty = np.quantile(x, [0.1, 0.9])
    clean_sd, dirty_sd, level_sd = np.sqrt(curve(np.array([clean, dirty, level])))
    if max(clean_sd, dirty_sd, level_sd) < 1.5 * min(clean_sd, dirty_sd, level_sd):
        return None
    recipe = model.recipe
    if recipe.method == "nilu-alternative":  # Eq. 5.1 has no place for a fitted scatter; Eq. 4.1 has
        recipe = replace(recipe, method="nilu")
    reu = replace(model, recipe=recipe, curve=curve).budget(level).reu
    return UnevenScatter(float(clean), float(clean_sd), float(level_sd), float(reu))


def evidence_dict(level: Level | None, subject: Subject | None) -> dict[str, object]:
    """The JSON keys that a level and a comparison share."""
    if level is None or subject is None:
        return dict.fromkeys(["observed", "observed_low", "observed_high", "influence"]) | {"near": 0, "doubts": []}
    influence = None
    if level.influence is not None:
        influence = {"without": level.influence.reu, "when": subject.times(level.influence.positions)}
    keys = ("observed", "observed_low", "observed_high", "near", "doubts")
    return {key: getattr(level, key) for key in keys} | {"influence": influence}


def evidence_cells(level: Level | None) -> dict[str, str]:
    if level is None:
        return {"Observed, %": DASH, "Near": DASH, "Doubts": ""}
    return {
        "Observed, %": with_interval(fixed(level.observed), level.observed_low, level.observed_high),
        "Near": str(level.near),
        "Doubts": ", ".join(shown(level)),
    }


def with_interval(value: str, low: float, high: float) -> str:
    """`80.2 (61 to 120)`, with a decimal in the bounds if they are small."""
    if np.isnan(low):
        return value
    return f"{value} ({interval(low, high, 1 if high < 30 else 0)})"


def key_to_doubts(levels: Sequence[Level | None]) -> str:
    """What the codes in a table mean."""
    used = {doubt for level in levels if level for doubt in shown(level)}
    meanings = [f"{code}, {meaning}" for code, meaning in DOUBTS.items() if code in used]
    return f"Doubts: {'; '.join(meanings)}." if meanings else ""


def coverage_note() -> str:
    """How far the intervals can be trusted on real data, as `make coverage` measured it."""
    measured = bundled("coverage")
    return (
        "The 95 % intervals come from drawing blocks of consecutive time from the campaign, with replacement, and"
        " fitting again, a thousand times; so two rows with the same near pairs can differ a little. On real records"
        f" cut to 30 to 90 days, they held the whole record's value in {measured['random'][0]} to"
        f" {measured['random'][1]} % of cases when the days were drawn at random, and in {measured['window'][0]} to"
        f" {measured['window'][1]} % when they were consecutive: a short campaign misses other seasons and the rare bad"
        " days."
    )
