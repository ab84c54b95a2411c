"""What the results of all jobs share: their data, their warnings, and showing themselves."""

import html
import shutil
import textwrap
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from reu_lib import __version__
from reu_lib.common.bundled_files import FORMAT
from reu_lib.common.data_log import Note
from reu_lib.display import Rows, html_rows, printable, strict, text_table
from reu_lib.errors import InputError
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.pairs import MIN_PAIRS, is_constant
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.results.verdict_table import marked

EXTRAPOLATED = "* Outside the measured range: extrapolated, so compliance there is not demonstrated."
CLAMPED = "† Too low to trust: u(ref) is too large for these data, and a negative variance was set to zero."
__all__ = ["EXTRAPOLATED", "NotJudged", "Result", "footnotes", "marked", "set_aside_unfit"]


def footnotes(*tables: Rows) -> list[str]:
    """What the marks in these tables mean."""
    cells = "".join(row["REU, %"] for table in tables for row in table)
    return [note for mark, note in (("*", EXTRAPOLATED), ("†", CLAMPED)) if mark in cells]


@dataclass(frozen=True)
class NotJudged:
    """An instrument through whose readings no line can be fitted."""

    name: str
    stuck: bool
    reason: str


def set_aside_unfit(
    data: Collocation, check_size: Callable[[int], None] | None = None
) -> tuple[Collocation, list[NotJudged]]:
    """The data with only the instruments that can be fitted, and the others. With none left, the first one's error."""
    unfit = []
    for name in data.sensors:
        try:
            pairs = data.pairs(name)
            if check_size is not None:
                check_size(len(pairs.x))
        except InputError as error:
            readings = data.column(name)
            readings = readings[np.isfinite(readings + data.reference)]
            unfit.append(NotJudged(name, len(readings) >= MIN_PAIRS and is_constant(readings), str(error)))
            continue
        for reference in data.references:
            both = np.isfinite(data.column(name) + data.column(reference))
            if both.any() and np.allclose(data.column(name)[both], data.column(reference)[both], rtol=1e-9, atol=0):
                data.log.warn(
                    f"{name} is identical to the reference {reference} in every pair, which no two instruments are."
                    " Check that the same column or file was not given twice."
                )
    if len(unfit) == len(data.sensors):
        raise InputError(unfit[0].reason)
    for one in unfit:
        data.log.warn(f"{one.name} {'is stuck and ' if one.stuck else ''}was not judged. {one.reason}")
    names = {one.name for one in unfit}
    return replace(data, sensors=tuple(name for name in data.sensors if name not in names)), unfit


@dataclass(frozen=True, repr=False)
class Result:
    data: Collocation
    not_judged: list[NotJudged]

    @property
    def warnings(self) -> list[str]:
        return self.cautions

    @property
    def cautions(self) -> list[str]:
        """The warnings about the data and the options, then every doubt about the result."""
        return list(dict.fromkeys([*self.data.log.warnings, *self.doubts()]))

    @property
    def unit(self) -> str:
        return self.data.pollutant.unit

    def doubt_notes(self) -> list[Note]:
        """Each doubt with its remedy, and the instrument that it is about."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        return [str(note) for note in self.doubt_notes()]

    def __contains__(self, name: object) -> bool:
        return name in self.data.sensors

    def parts(self) -> list[str | Rows]:
        """The paragraphs and tables to show: the verdict, then why, then the settings."""
        raise NotImplementedError

    def _require_judged(self, name: str) -> None:
        for one in self.not_judged:
            if one.name == name:
                raise InputError(f"{name} was not judged. {one.reason}")

    def _reservations(self) -> str:
        """What must stand beside a verdict wherever it is quoted."""
        texts = [
            f" {one.name} {'is stuck and ' if one.stuck else ''}could not be judged." for one in self.not_judged[:4]
        ]
        if self.data.calibration is not None:
            seen = ", which was fitted on part or all of this period" if self.data.log.flattered else ""
            texts.append(f" The readings were corrected with a saved calibration{seen}.")
        if self.data.log.has_faults:
            texts.append(" The data have faults that may bear on this: see the warnings.")
        return "".join(texts)

    def _as_json(self, own: dict[str, Any], u_ref: ReferenceUncertainty) -> dict[str, Any]:
        shared = {
            "warnings": self.warnings,
            "pollutant": self.data.pollutant.key,
            "unit": self.unit,
            "data": self.data.kind,
            "u_ref": {"absolute": u_ref.absolute, "percent": 100 * u_ref.relative, "source": u_ref.source},
            "not_judged": [asdict(one) for one in self.not_judged],
        }
        return strict({"format": FORMAT, "version": __version__} | own | shared | self.data.log.to_dict())

    def text(self) -> str:
        width = min(110, shutil.get_terminal_size().columns)
        blocks = []
        for part in filter(None, self.parts()):
            if isinstance(part, str):
                blocks.append("\n".join(textwrap.fill(line, width) for line in part.split("\n")))
            else:
                blocks.append(text_table(part))
        return printable("\n\n".join(blocks))

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(printable(f"Warning: {warning}") for warning in self.cautions)])

    def _repr_html_(self) -> str:
        blocks = []
        for part in filter(None, [*self.parts(), *(f"Warning: {warning}" for warning in self.cautions)]):
            if isinstance(part, str):
                blocks += [f"<p>{html.escape(line)}</p>" for line in part.split("\n")]
            else:
                blocks.append(html_rows(part))
        return "".join(blocks)
