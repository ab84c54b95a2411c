"""The parts of a calibration's report."""

import re
from typing import Any

import numpy as np
import pandas as pd

from reu_lib import plots
from reu_lib.display import Banded, capital, fixed, listing, period_words, short
from reu_lib.methods.pairs import correlation
from reu_lib.plots.charts import date_ticks
from reu_lib.plots.theme import GREY, INK, ORANGE, RED, dots, legend_above, name, panels
from reu_lib.report.page import Page
from reu_lib.report.sections.data import describe, overview
from reu_lib.report.sections.verdicts import judgements_picture
from reu_lib.results.answer import MOST_IN_FULL
from reu_lib.results.calibration import Calibrations
from reu_lib.results.unit_calibration import UnitCalibration
from reu_lib.results.verdict_table import TABLE_KEY, compact_cells

MOST_UNITS = 3  # with panels of their own


def _label(one: UnitCalibration) -> str:
    return one.name if one.record.instruments is None else "All units, shared"


def _drawn(result: Calibrations) -> list[UnitCalibration]:
    """The units with the longest records. Those that changed over time come first."""
    longest = sorted(result.sensors, key=lambda one: (not one.changes, -len(one.record.steps)))[:MOST_UNITS]
    return [one for one in result.sensors if any(one is other for other in longest)]


def calibration_picture(result: Calibrations) -> tuple[Any, str]:
    """The axes and their caption, for the first page."""
    axes, caption = judgements_picture([one.judgement for one in result.sensors])
    if len(result.sensors) <= MOST_IN_FULL:
        for ax in axes:
            ax.set_ylabel(f"Corrected, {result.unit}")
    return axes, f"After calibration, on test data that were not used for the fit. {caption}"


def calibration_data(page: Page, result: Calibrations) -> None:
    """The data before any fit. A raw signal has no ideal line, so it is shown over time beside the other inputs."""
    data, record = result.data, result.sensors[0].record
    if not record.signal:
        return overview(page, data)
    page.say(describe(data))
    covariates = {key: record.inputs[key] for key in data.covariates[:5]}
    panes = {
        f"Reference, {result.unit}": {"": record.reference},
        f"Signals, {record.signal}": {record.name: record.inputs["reading"]} | covariates,
        "Weather": {"humidity, %": record.inputs["humidity"], "temperature, °C": record.inputs["temperature"]},
    }
    panes = {title: lines for title, lines in panes.items() if np.isfinite(list(lines.values())).any()}
    axes = panels(len(panes), 1, 0.95, sharex=True)
    for ax, (title, lines) in zip(axes, panes.items(), strict=True):
        for label, values in lines.items():
            ax.plot(values, lw=0.7, **({"label": name(label, 20)} if label else {"color": INK}))
        if len(lines) > 1:
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7)
        ax.set_title(title, pad=1)
        if record.tested is not None:
            ax.axvspan(record.fitting.sum(), len(record.steps), color=ORANGE, alpha=0.15, lw=0)
    if record.days is not None:
        ticks = np.linspace(0, len(record.steps) - 1, 7).astype(int)
        axes[-1].set_xticks(ticks, record.times[ticks].strftime("%Y-%m-%d"))
    shaded = " The test period is shaded." if record.tested is not None else ""
    caption = f"The reference and the sensor's inputs, pair by pair, with the gaps in time closed.{shaded}"
    figure = page.figure(axes, caption)
    r = correlation(record.reference, record.inputs["reading"])
    page.say(
        f"In {figure}, {record.name} has a correlation of {r:.2f} with the reference. It is a raw signal, and becomes a"
        " concentration only through the calibration. Changes that all signals share, but the reference does not,"
        " come from the cell itself, and a model must remove them."
        if covariates
        else f"In {figure}, {record.name} is a raw signal. Its correlation with the reference is {r:.2f}."
    )


def model_trials(page: Page, result: Calibrations) -> None:
    """Every model's figures, then the choice and its equation."""
    page.table(result.model_rows(), "models", f"Every model that was tried. {result.key()}")
    for one in result.featured:
        in_whole_terms = re.sub(r"(?<=[×+−]) | (?=×)", "\N{NO-BREAK SPACE}", one.equation.text())
        page.say(one.why(), f"Corrected = {in_whole_terms}{one.equation.about_the_bend(4)}", lead=f"{_label(one)}.")
    page.table(result.unit_rows(), "units", "Each unit's own calibration, with blocks of its time held out.")
    if result.unit_rows():
        page.say("A single unit often has few pairs near the limit value, and its verdict is then inconclusive.")


def held_out_readings(page: Page, result: Calibrations) -> None:
    """The corrected readings that no fit had seen, and the verdicts on them."""
    pairs, rows, slopes = {}, Banded(), []
    for one in result.featured:
        sensor = one.evaluation.sensors[0]
        pairs[_label(one)] = (sensor.pairs.x, sensor.pairs.y)
        slopes.append(sensor.slope)
        rows.append(
            {"Test": capital(period_words(one.evaluation.period)), "Sensor": one.name} | compact_cells(sensor.limit)
        )
    for one in result.featured:
        for row in one.evaluation.legal_rows().values():
            test = f"{capital(row.means)}, as {row.law.title} asks"
            rows.append({"Test": test, "Sensor": one.name} | compact_cells(row.level))
    axes = plots.scatter(pairs, unit=result.unit, labels=("Reference", "Corrected"), height=2.2)
    figure = page.figure(axes, "The held-out readings of the chosen model. Perfect ones would lie on the dotted line.")
    text = f"In {figure}, the slope against the reference is {listing(fixed(slope, 2) for slope in slopes)}."
    if min(slopes) < 0.9:
        text += " Least squares gives a slope under 1 in return for less noise. Outliers and drift lower it too."
    page.say(text)
    page.table(rows, "evidence", f"The verdicts on those readings. {TABLE_KEY}")
    page.items(result.data.log.warnings, "Warnings")
    notes = result.doubt_notes()
    for one in result.featured:
        own = [capital(note.text) for note in notes if note.about == one.name]
        page.items(own, f"Remarks on {'the shared calibration' if one is result.shared else one.name}")
    featured = [one.name for one in result.featured]
    page.items([str(note) for note in notes if note.about not in featured], "Remarks on single units")


def shared_calibration(page: Page, result: Calibrations) -> None:
    """What a unit loses if it gets the calibration of the others."""
    table = result.shared_by_unit()
    if table.empty:
        return page.leave_out("network")
    names = {"uncorrected_rmse": "as read", "own_rmse": "its own calibration", "shared_rmse": "that of the other units"}
    shown = table.rename(columns=names).dropna(axis=1, how="all").sort_values(names["shared_rmse"]).tail(30)
    axes = plots.compare({"": shown}, f"Held-out RMSE, {result.unit}")
    axes[0].figure.set_figheight(0.95 + 0.125 * len(shown))
    figure = page.figure(
        axes,
        "Each unit's error with its own calibration, and with one that was fitted to the other units at other times.",
    )
    page.table(table, "shared", "", digits=3, most=0)
    loss = result.shared_loss()
    page.say(
        f"In {figure}, the shared calibration changes a unit's error by {100 * loss.median():+.0f} % in the"
        f" median, and by {100 * loss.max():+.0f} % at worst ({loss.idxmax()}). "
        + ("Such a unit needs a collocation of its own." if loss.max() > 0.25 else "So they differ little.")
    )


def month_by_month(page: Page, result: Calibrations) -> None:
    """The error over time under the saved equation, with what changed."""
    drawn = _drawn(result)
    if drawn[0].record.days is None:
        return page.say("The rows have no time stamps, so drift cannot be checked.")
    axes = panels(len(drawn), 1, 1.7 if len(drawn) == 1 else 1.15, sharex=True)
    for ax, one in zip(axes, drawn, strict=True):
        _plot_errors(ax, one, result)
    date_ticks(axes[-1], 7)
    legend_above(axes)
    longest = (
        " Shown are the units that changed, then those with the longest records."
        if len(drawn) < len(result.sensors)
        else ""
    )
    figure = page.figure(axes, f"The corrected reading minus the reference, with the equation that is saved.{longest}")
    steady = [one.name for one in result.sensors if not one.changes]
    found = [str(note) for one in result.sensors for note in one.change_notes()]
    if any(change.kind == "bias" for one in result.sensors for change in one.changes):
        found.append("A change of bias is measured on held-out readings, so it can differ from the figure and table.")
    if np.ptp(drawn[0].record.days) < 20:
        found.append("At least three weeks of data are needed to find a drift or a step.")
    elif steady:
        found.append(f"For {listing(steady, 4)}, our tests find no step, drift or change of bias.")
        found.append("They can miss a change that is small beside the daily scatter, or that lasts only a few weeks.")
    page.say(" ".join([f"If a calibration lasts, the errors in {figure} stay around zero.", *found]))
    _monthly_table(page, result)


def _plot_errors(ax: Any, one: UnitCalibration, result: Calibrations) -> None:
    errors = pd.Series(one.equation(one.record.inputs) - one.record.reference, one.record.times.tz_localize(None))
    daily = errors.resample("D").mean()
    dots(ax, daily.index, daily.to_numpy(), label="a day's mean error")
    for _, month in errors.dropna().groupby(errors.dropna().index.to_period("M")):
        ax.hlines(month.mean(), month.index[0], month.index[-1], ORANGE, lw=2, label="a month's")
    for change in one.changes:
        if change.kind == "step":
            ax.axvline(change.last, color=RED, ls="--", lw=1, label="step")
    if result.test_from:
        ax.axvline(errors.index[one.record.fitting.sum()], color=GREY, ls=":", label="start of the test")
    ax.axhline(0, color=INK, lw=0.8)
    ax.set(ylabel=result.unit)
    ax.set_title(name(one.name, 60), pad=2)


def _monthly_table(page: Page, result: Calibrations) -> None:
    headings = {"n": "Pairs", "slope": "Slope", "offset": "Offset", "bias": "Mean error", "rmse": "RMSE"}
    headings["held_out_rmse"] = "Held-out RMSE"
    months = pd.concat({one.name: one.months for one in result.sensors}, names=["Sensor", "Month"])
    every = months.rename(columns=headings).reset_index().to_dict("records")
    worst = max((row for row in every if row["Pairs"] >= 10), key=lambda row: row["RMSE"], default=every[0])
    own = [row for row in every if row["Sensor"] == worst["Sensor"]]
    first = max(0, min(own.index(worst) - 6, len(own) - 12))
    rows = Banded(every if len(every) <= 18 else own[first : first + 12])
    caption = f"The line of the corrected readings on the reference in each month, and their errors, in {result.unit}."
    if len(rows) < len(every):
        caption += " Shown are the months around the worst one of any unit; the CSV file has all."
    page.table(rows, "months-shown", caption, 2)
    page.table(every, "months", "", 3, most=0)
    if len(own) == 1:
        return
    usual = float(np.median([row["RMSE"] for row in own]))
    lead = (
        "The size of the errors differs between the months."
        if worst["RMSE"] > 1.5 * usual
        else "The error is much the same each month."
    )
    page.say(
        f"{lead} The worst is {worst['Month']} for {worst['Sensor']}, with an RMSE of"
        f" {short(worst['RMSE'])} {result.unit} against a usual {short(usual)}. Higher concentrations bring larger"
        " errors, and in a month of clean air the slope is poorly known."
    )


def fitting_length(page: Page, result: Calibrations) -> None:
    """The held-out error against the days that the fit was given."""
    drawn = [one for one in _drawn(result) if len(one.lengths) > 1]
    if not drawn:
        return page.say("This needs a fitted model, time stamps and a few weeks of data.")
    tables = {}
    for one in drawn:
        table = one.lengths.rename(columns={"median": "typical window", "worst": "worst window"})
        tables[one.name] = table.assign(**{"all data": one.trial.held_out.rmse}).rename_axis("Days of collocation")
    top = max(min(table.max().max(), 3 * table["all data"].max()) for table in tables.values())
    axes = plots.curves(tables, f"Held-out RMSE, {result.unit}", marker=".", log_x=True, ylim=(0, 1.05 * top))
    for ax, table in zip(axes, tables.values(), strict=True):
        ticks = table.index[:: 1 + len(table) * len(tables) // 14]
        ax.set_xticks(ticks, ticks)
    judged = "the test period" if result.test_from else "all the rest"
    figure = page.figure(
        axes,
        f"The chosen model, fitted to windows of consecutive days and judged on {judged}. The axis of days is"
        " logarithmic, and the worst short windows may lie above the frame.",
    )
    texts = [f"Where a curve in {figure} reaches the line for all data, more days bring little."]
    texts += [_days_sentence(one) for one in drawn if one.days_needed()]
    if changed := [one.name for one in drawn if one.changes]:
        texts.append(f"For {listing(changed)}, no number of days can be given, because the calibration does not last.")
    if unstable := [one.name for one in drawn if not (one.changes or one.days_needed())]:
        texts.append(f"For {listing(unstable)}, no number of days is given, because it depends on the test period.")
    page.say(" ".join(texts))


def _days_sentence(one: UnitCalibration) -> str:
    typical, safe = one.days_needed(), one.days_needed("worst")
    worst = f"even the worst {safe}-day window does" if safe else "the worst windows stay further off"
    text = f"For {one.name}, {typical} days typically come within 10 % of the error with all data; {worst}."
    if one.record.tested is None and one.lengths["median"].iloc[-1] > 1.1 * one.lengths["median"].min():
        text += " The curve rises again because long windows leave only the ends of the record to be judged on."
    return text


def split_claims(page: Page, claims: pd.DataFrame, sensor: str, unit: str) -> None:
    """`claims` has an RMSE for each learner (rows) and way of holding out (columns), with the random split first."""
    figure = page.figure(
        plots.compare({"": claims}, f"RMSE, {unit}"), f"The error of {sensor} with all inputs, by what is held out."
    )
    random, honest = claims.columns[0], claims.columns[-1]
    parts = [
        f"{short(row[random])} for {learner}, against {short(row[honest])} on {honest}"
        for learner, row in claims.iterrows()
    ]
    text = f"In {figure}, a random split claims an RMSE, in {unit}, of {'; and of '.join(parts)}."
    if claims[random].idxmin() != claims[honest].idxmin():
        text += f" It would also have picked the wrong one of the two: {claims[random].idxmin()}."
    elif (claims[honest] < 1.05 * claims[random]).all():
        text += " Here that is hardly too low, because neighbouring rows share little that a model can remember."
    page.say(text)
