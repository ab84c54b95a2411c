"""Choose the simplest model that is not clearly worse than the best, from held-out errors alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reu_lib.methods.calibration_models import Form
from reu_lib.methods.observed import MIN_NEAR, is_near
from reu_lib.methods.pairs import Array, rmse

BLOCKS = 5
MATTERS = 1.05  # an RMSE must be this many times the best's to count as worse,
BEYOND_DOUBT = 1.15  # and from this many on it counts however much the blocks disagree
EARNS_ITS_PLACE = 1.01  # a covariate stays if the RMSE without it is this many times larger
HARMS = 1.02  # a correction does harm if the RMSE is this many times that of the uncorrected readings
NEAR_TO_CHOOSE = 30  # near pairs, without which the highest tenth of the pairs stands in for them


@dataclass(frozen=True)
class Choice:
    """`rmse` is each model's held-out error on the rows that all could correct; `near_rmse` on those near the limit."""

    chosen: str
    best: str
    rmse: dict[str, float]
    near_rmse: dict[str, float]
    worse: list[str]
    worse_near_limit: list[str]


def time_blocks(times: Array, count: int = BLOCKS) -> Array:
    """The block of each row: consecutive stretches that hold equally many distinct times."""
    distinct, rank = np.unique(times, return_inverse=True)
    return rank * count // len(distinct)


def clearly_worse(errors: Array, best_errors: Array, blocks: Array) -> bool:
    """By enough to matter, and by more than one standard error of the blocks' differences."""
    if rmse(errors) <= MATTERS * rmse(best_errors) + 1e-9:
        return False
    if rmse(errors) > BEYOND_DOUBT * rmse(best_errors):
        return True
    gaps = np.array([np.sum((errors**2 - best_errors**2)[blocks == block]) for block in np.unique(blocks)])
    return len(gaps) > 1 and bool(gaps.mean() > gaps.std(ddof=1) / np.sqrt(len(gaps)))


def choose(held_out: dict[str, Array], reference: Array, blocks: Array, limit: float) -> Choice:
    """`held_out` holds each model's corrected readings, from the simplest model on.

    First go the models that are clearly worse over all rows. Of the rest go those that are clearly worse near the limit
    value, or else at the highest concentrations, where least squares pulls the readings down.
    """
    shared = np.isfinite(sum(held_out.values()))
    errors = {name: (corrected - reference)[shared] for name, corrected in held_out.items()}
    best, worse = _contest(errors, blocks[shared])
    near = is_near(reference[shared], limit)
    if near.sum() < NEAR_TO_CHOOSE:
        near = reference[shared] >= np.quantile(reference[shared], 0.9)
    near_errors = {name: own[near] for name, own in errors.items() if name not in worse}
    worse_near = _contest(near_errors, blocks[shared][near])[1] if near.sum() >= MIN_NEAR else []
    chosen = next(name for name in errors if name not in worse + worse_near)
    overall = {name: rmse(own) for name, own in errors.items()}
    return Choice(chosen, best, overall, {name: rmse(own) for name, own in near_errors.items()}, worse, worse_near)


def _contest(errors: dict[str, Array], blocks: Array) -> tuple[str, list[str]]:
    best = min(errors, key=lambda name: rmse(errors[name]))
    return best, [name for name, own in errors.items() if clearly_worse(own, errors[best], blocks)]


def without_needless_bend(held_out: dict[str, Array], reference: Array) -> dict[str, Array]:
    """A bend has many coefficients, so it must lower the overall error of the straight model by enough to matter."""
    straight = held_out.get("multilinear", held_out.get("linear"))
    if straight is None or "curved" not in held_out:
        return held_out
    if rmse(straight - reference) > MATTERS * rmse(held_out["curved"] - reference):
        return held_out
    return {name: readings for name, readings in held_out.items() if name != "curved"}


def without_useless(
    form: Form, covariates: tuple[str, ...], errors_of: Callable[[Form], Array], blocks: Array
) -> tuple[Form, list[str]]:
    """Leave out covariates one by one, for as long as the held-out errors hardly suffer. Also say which went.

    No block may suffer either. Otherwise one unusual block could remove a covariate that the other blocks need.
    """
    offered = form.regressors
    if not set(covariates) & set(offered):
        return form, []
    with_all = errors_of(form)
    rows = np.isfinite(with_all)
    parts = [rows, *(rows & (blocks == block) for block in np.unique(blocks[rows]))]
    allowed = np.array([EARNS_ITS_PLACE] + [MATTERS] * (len(parts) - 1))

    def sizes(errors: Array) -> Array:
        """The RMSE of all rows, then of each block."""
        return np.array([rmse(errors[part]) for part in parts])

    lowest = sizes(with_all)
    while True:
        left = [name for name in covariates if name in form.regressors]
        smaller = [replace(form, regressors=tuple(term for term in form.regressors if term != name)) for name in left]
        tried = {one: sizes(errors_of(one)) for one in smaller}
        as_good = [one for one in smaller if (tried[one] <= allowed * lowest + 1e-9).all()]
        if not as_good:
            return form, [name for name in offered if name not in form.regressors]
        form = min(as_good, key=lambda one: tried[one][0])
        lowest = np.minimum(lowest, tried[form])
