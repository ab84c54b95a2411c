"""The result at one concentration: the REU, the evidence and the verdict."""

from dataclasses import dataclass

import numpy as np

VERDICTS = ("pass", "inconclusive", "fail")  # from the best to the worst


@dataclass(frozen=True)
class Influence:
    """The few pairs that steer an REU, by their position (the strongest first), and the REU without them."""

    positions: list[int]
    reu: float


@dataclass(frozen=True)
class Level:
    """The REU at one concentration, in percent, with the evidence and the verdict against an objective."""

    level: float
    reu: float
    low: float
    high: float
    rr: float
    rb: float
    extrapolated: bool
    clamped: bool  # the reference uncertainty made a variance negative, so the REU is too low
    objective: float
    observed: float
    observed_low: float
    observed_high: float
    near: int
    doubts: list[str]
    verdict: str
    barred_by: tuple[str, ...] = ()  # those of the doubts that stand in the way of a pass
    influence: Influence | None = None
    reu_without_reference: float = np.nan  # with u(ref) = 0, where the doubt `clamped` asks for it
    with_fitted_scatter: tuple[float, float, float] | None = None  # the REU and its bounds, where a pass needs them
    highest_checked: "Level | None" = None  # a lower level, where too few pairs lie near this one
    is_limit: bool = True

    @property
    def outcome(self) -> str:
        """The verdict in words. The law asks nothing below the limit value, so there nothing passes or fails."""
        words = {"pass": f"within {self.objective:.3g} %", "fail": f"above {self.objective:.3g} %"}
        return self.verdict if self.is_limit else words.get(self.verdict, self.verdict)

    @property
    def looks_like_a_pass(self) -> bool:
        """Whether only a doubt keeps it from one."""
        return self.verdict == "inconclusive" and self.high <= self.objective

    @property
    def meets_objective(self) -> bool:
        """The standard's own result, which looks at the estimate alone."""
        return bool(self.reu <= self.objective)
