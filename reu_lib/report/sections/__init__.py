"""Parts of a report that several notebooks share: a figure or table, and a sentence on what it shows.

Only notebooks copied from version 0.1 use `MOST_DRAWN`, `describe`, `series` and `w_intervals`.
"""

from reu_lib.report.sections.calibration import (
    calibration_data,
    calibration_picture,
    fitting_length,
    held_out_readings,
    model_trials,
    month_by_month,
    shared_calibration,
    split_claims,
)
from reu_lib.report.sections.data import MOST_DRAWN, describe, overview, series
from reu_lib.report.sections.equivalence import (
    budget_bars,
    calibration_plots,
    equivalence_budget,
    equivalence_lines,
    next_year,
    outliers,
    suitability,
    w_intervals,
)
from reu_lib.report.sections.evaluation import (
    agreement,
    field_criteria,
    methods_side_by_side,
    next_steps,
    residuals,
    reu_curves,
    target_diagrams,
)
from reu_lib.report.sections.verdicts import settings, verdict_picture, verdicts
