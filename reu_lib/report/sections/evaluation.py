"""The parts of a sensor's evaluation."""

from dataclasses import replace

import numpy as np

from reu_lib.common.data_log import Log
from reu_lib.display import Banded, capital, fixed, interval, listing, short
from reu_lib.jobs.criteria import SchemeInputs, check_scheme
from reu_lib.jobs.evaluate import evaluate
from reu_lib.methods.observed import MIN_NEAR
from reu_lib.methods.pairs import correlation, rmse
from reu_lib.methods.reu import MAIN_METHODS, REGRESSIONS
from reu_lib.methods.sums import Sums
from reu_lib.plots.charts import plot_residuals
from reu_lib.plots.reu import plot_reu_band
from reu_lib.plots.target import plot_target
from reu_lib.plots.theme import legend_above, name, panels
from reu_lib.report.page import Page
from reu_lib.report.sections.data import MOST_DRAWN
from reu_lib.results.base import footnotes
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.reading import advice, reading
from reu_lib.results.sensor import SensorResult
from reu_lib.results.verdict_table import POINT_RESULT, marked, point_result


def agreement(page: Page, result: Evaluation) -> None:
    """Each sensor's line and its plain agreement with the reference."""
    rows = []
    for sensor in result.sensors:
        x, y = sensor.pairs.x, sensor.pairs.y
        rows.append(
            {
                "Sensor": sensor.name,
                "Pairs": sensor.n,
                "Capture, %": sensor.capture,
                "Range": " to ".join(map(short, sensor.span)),
                "Slope": sensor.slope,
                "Intercept": sensor.intercept,
                "RMSE": rmse(y - x),
                "Mean bias": float(np.mean(y - x)),
                "R²": float(Sums.of(x, y).r_squared),
            }
        )
    caption = (
        f"Each sensor's line, and its plain agreement with the reference, in {result.unit}. Capture is the share of the"
        " time with a reading, and RMSE the root mean square error. A perfect sensor has slope 1 and intercept 0."
    )
    page.table(rows, "statistics", caption, {"Slope": 3, "Intercept": 2, "RMSE": 2, "Mean bias": 2, "R²": 2})
    page.table(result.level_rows(), "verdicts", "", most=0)
    page.table(result.directive_rows(), "directives", "", most=0)


def reu_curves(page: Page, result: Evaluation) -> None:
    """The REU along the range of concentrations, by the formula and as observed."""
    drawn = result.sensors[:MOST_DRAWN]
    axes = panels(len(drawn), height=2.4)
    for ax, sensor in zip(axes, drawn, strict=True):
        plot_reu_band(sensor.interval, sensor.pairs.x, result.objective, result.limit, result.unit, ax)
        ax.set_title(name(sensor.name, 28))
    legend_above(axes)
    caption = "The REU against concentration, by the formula and as observed. The band and the bars are 95 % intervals."
    figure = page.figure(axes, f"{caption} A diamond has no bar if its pairs lie too close together in time.")
    lead = f"{figure} checks the formula against the errors that were observed near each concentration."
    page.say(" ".join([lead, *map(_formula_against_observed, drawn)]))


def _formula_against_observed(sensor: SensorResult) -> str:
    level = sensor.limit
    if level.near < MIN_NEAR or np.isnan(level.reu):
        return f"For {sensor.name}, too few values lie near the limit value to compare the two there."
    side = "low" if level.observed > level.reu else "high"
    figures = f"{level.reu:.0f} % against {level.observed:.0f} % observed"
    if 0.8 * level.reu <= level.observed <= 1.25 * level.reu:
        return f"At the limit value the formula is about right for {sensor.name} ({figures})."
    if level.near < 30 or level.low <= level.observed <= level.high:
        return f"At the limit value {sensor.name} has {figures}, a gap that may be chance."
    return f"At the limit value the formula is too {side} for {sensor.name} ({figures})."


def target_diagrams(page: Page, result: Evaluation, most: int = MOST_DRAWN, *, first_on_top: bool = False) -> None:
    """With `first_on_top`, the first sensor's diagram is the picture of the first page, and is not drawn again."""
    for sensor in result.sensors[:most]:
        figure = "Figure\u00a01"  # with the no-break space of a citation
        if not first_on_top or sensor is not result.sensors[0]:
            figure = page.figure(plot_target(result, sensor.name), f"The target diagram of {sensor.name}.")
        page.say(f"{figure} is for {sensor.name}. {reading(result, sensor.name)}")


def residuals(page: Page, result: Evaluation) -> None:
    """The residuals against time and the weather, and the strongest link among them."""
    data, drawn = result.data, result.sensors[:MOST_DRAWN]
    weather = {"humidity": "Humidity, %", "temperature": "Temperature, °C"}
    weather = {key: label for key, label in weather.items() if np.isfinite(data.column(key)).any()}
    columns = 1 + len(weather)
    axes = panels(len(drawn) * columns, columns, 1.3 if len(drawn) > 1 else 2, sharey="row", sharex="col")
    links = []
    for row, sensor in zip(axes.reshape(len(drawn), -1), drawn, strict=True):
        errors, kept = sensor.residuals, sensor.pairs.kept
        plot_residuals(data.frame.index[kept], errors, "Time" if data.step else "Row", result.unit, row[0])
        for ax, (key, label) in zip(row[1:], weather.items(), strict=True):
            values = data.own(sensor.name, key)[kept]
            plot_residuals(values, errors, label, result.unit, ax)
            if (known := np.isfinite(values)).sum() >= 10:
                links.append((correlation(values[known], errors[known]), sensor.name, key))
        row[0].set_title(name(sensor.name, 26), pad=2)
        row[0].set_ylabel(result.unit)
    for ax in axes:
        ax.label_outer()
    figure = page.figure(
        axes, "The residuals: how far each reading lies from the sensor's own line. The curve is a running mean."
    )
    text = (
        f"In {figure}, a flat curve at zero would leave nothing to correct. A slope over time is drift, or the season."
    )
    if links:
        r, sensor_name, key = max(links, key=lambda link: abs(link[0]))
        text += f" The strongest link to the weather is that of {sensor_name} to the {key} (correlation {r:.2f})."
    page.say(text)


def next_steps(page: Page, result: Evaluation) -> None:
    """Each sensor's next step, and what a calibration could use."""
    for sensor in result.sensors[:MOST_DRAWN]:
        page.say(advice(result, sensor.name), lead=f"{sensor.name}.")


def methods_side_by_side(page: Page, result: Evaluation, u_ref: float | str | None, rules: object = None) -> None:
    """`rules` is not used, because the result holds the rules that it was judged by."""
    rows, doubts, verdicts = Banded(), [], dict[str, set[str]]()
    for method in MAIN_METHODS:
        own = evaluate(
            replace(result.data, log=Log(), raw=None),  # just this table, without a second look for faults
            method=method,
            u_ref=u_ref,
            limit=result.limit,
            objective=result.objective,
            rules=result.rules,
            seed=result.seed,
        )
        for sensor in own.sensors:
            if sensor.unsettled_slope is not None:
                doubts.append(sensor.name)
            verdicts.setdefault(sensor.name, set()).add(sensor.verdict)
            rows.append(
                {
                    "Sensor": sensor.name,
                    "Method": method,
                    "Line": REGRESSIONS[own.recipe.line_type].removesuffix(" regression"),
                    "u(ref)": own.recipe.reference.describe(own.unit),
                    "Slope": fixed(sensor.slope, 3),
                    "REU, %": marked(sensor.limit),
                    "95 % interval": interval(sensor.limit.low, sensor.limit.high, 0),
                    POINT_RESULT: point_result(sensor.limit.meets_objective),
                    "Observed, %": fixed(sensor.limit.observed),
                    "Verdict": sensor.verdict,
                }
            )
    rows.sort(key=lambda row: result.data.sensors.index(row["Sensor"]))
    caption = (
        f"The REU at {result.limit:g} {result.unit} by the methods of CEN/TS 17660 (jrc), the EC Guide and NILU, with"
        " constant scatter. u(ref) is the uncertainty that each assumes for the reference. NILU's methods divide by"
        " the reading."
    )
    page.table(rows, "methods", " ".join([caption, *footnotes(rows)]))
    text = "The verdict does not depend on the method."
    if split := [sensor for sensor, found in verdicts.items() if len(found) > 1]:
        text = f"The verdict on {listing(split)} depends on the method, so state the method wherever it is quoted."
    if doubts:
        text += (
            f" The slope by NILU's two-step regression is unreliable for {listing(dict.fromkeys(doubts))}, because the"
            " correlation is too weak: further steps would change it."
        )
    page.say(text)


def field_criteria(page: Page, result: Evaluation) -> None:
    """A table for each scheme of criteria that was asked for; if none was, for CEN/TS 17660."""
    inputs = SchemeInputs(result.data, None, {}, result.stated_u_ref, result.period, result.not_judged)
    for scheme in result.criteria or [check_scheme("cen", result.rules, inputs)]:
        if not scheme.missing:
            page.table(scheme.rows(), "field-criteria" if scheme.name == "cen" else scheme.name, scheme.caption())
        page.say(scheme.finding())
        page.items([] if scheme.missing else [f"{capital(text)}." for text in scheme.lacking()], "What is missing")
