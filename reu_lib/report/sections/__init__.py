"""Parts of a report that several notebooks share: a figure or table, and a sentence on what it shows."""

from reu_lib.errors import in_legacy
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

__getattr__ = in_legacy(__name__, "w_intervals")
