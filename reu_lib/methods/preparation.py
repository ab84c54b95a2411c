"""Corrections that Beijk et al. (2008) apply before their equivalence test."""

from reu_lib.errors import in_legacy


def weighing_factor(
    loss: float, uncertainty: float, *, actual_rh: float = 43, tested_rh: float = 40
) -> tuple[float, float]:
    """The factor for filters weighed at `actual_rh` % instead of 50 %, and its uncertainty (section 3.4).

    `loss` (a fraction) and `uncertainty` were found at `tested_rh`; both are taken as linear in humidity.
    """
    share = (50 - actual_rh) / (50 - tested_rh)
    return 1 + loss * share, uncertainty * share


def correction_variance(uncertainty: float, corrected: float, total: float) -> float:
    """Eq. 9: term E of the budget, when `corrected` of `total` reference samples were corrected."""
    return uncertainty**2 * corrected / total


__getattr__ = in_legacy(__name__, "to_ambient")
