"""The reference instrument's own random error."""

import math
from dataclasses import dataclass

from reu_lib.errors import InputError, require_number
from reu_lib.methods.pairs import Real


@dataclass(frozen=True)
class ReferenceUncertainty:
    """Standard uncertainty σa (concentration units) and σr (a fraction), and where the values came from."""

    absolute: float = 0.0
    relative: float = 0.0
    source: str = "given"

    @classmethod
    def parse(cls, given: "float | str | ReferenceUncertainty") -> "ReferenceUncertainty":
        """From `0.67` (constant), `"3%"` (relative) or `"1+10%"` (both, added in quadrature)."""
        if isinstance(given, ReferenceUncertainty):
            return given
        texts = [part.strip() for part in given.split("+")] if isinstance(given, str) else [str(given)]
        absolute = [text for text in texts if not text.endswith("%")]
        relative = [text[:-1] for text in texts if text.endswith("%")]
        what = "The reference uncertainty (such as 0.67, 3% or 1+10%)"
        if len(absolute) > 1 or len(relative) > 1:
            raise InputError(f"{what} has at most one constant and one relative part, not {given!r}.")
        constant, percent = (require_number(what, part[0], zero=True) if part else 0.0 for part in (absolute, relative))
        return cls(constant, percent / 100)

    def variance(self, level: Real) -> Real:
        """σa² + σr²·X² at a true concentration (Walker and Schneider 2020, Eq. 3.8)."""
        return self.absolute**2 + (self.relative * level) ** 2

    def unbiased(self) -> "ReferenceUncertainty":
        """The model to use at measured rather than true values: the variance over 1 + σr² (Eq. 3.8c)."""
        shrink = math.sqrt(1 + self.relative**2)
        return ReferenceUncertainty(self.absolute / shrink, self.relative / shrink, self.source)

    def of_mean(self, values: float) -> "ReferenceUncertainty":
        """The uncertainty of a mean of so many values, if their errors are independent. That is the cautious case."""
        root = math.sqrt(max(values, 1))
        return ReferenceUncertainty(self.absolute / root, self.relative / root, self.source)

    def mean_variance(self, mean_square: Real) -> Real:
        """The mean of `variance` over a series, from the mean of its squares."""
        return self.absolute**2 + self.relative**2 * mean_square

    def describe(self, unit: str) -> str:
        constant, share = f"{self.absolute:.3g} {unit}", f"{100 * self.relative:.3g} %"
        return constant if not self.relative else f"{constant} and {share}" if self.absolute else share
