"""What every job does besides its own work: it notes its arguments, and checks what suspect readings change."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from reu_lib.display import listing
from reu_lib.errors import Arguments, InputError, with_short_errors
from reu_lib.reader.options import DataChoice
from reu_lib.results.base import Result

AnyResult = TypeVar("AnyResult", bound=Result)
ALREADY_APPLIED = {"reference", "sensors", "candidates", "site", "campaign", "criteria", "fine", *vars(DataChoice())}


def public_job(job: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    @with_short_errors
    @functools.wraps(job)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> AnyResult:
        result = job(*positional, **named)
        call = inspect.signature(job).bind(*positional, **named)
        call.apply_defaults()
        given = {name: value for name, value in call.arguments.items() if name != "frame"}
        log = result.data.log
        # If the data come from an earlier result, then what that job did to them is part of how they were read.
        chosen_by = [*vars(DataChoice()), "period", *(["calibration"] if result.data.calibration else [])]
        log.reading_options |= {name: log.arguments[name] for name in chosen_by if log.arguments.get(name)}
        log.arguments = log.note_settings(given, result.data.paths)
        if log.suspects:
            log.without_suspects = _without_suspects(job, result, given)
        return result

    return checked


def _without_suspects(job: Any, result: Result, given: dict[str, Any]) -> str:
    """Run the job again without the suspect readings. What changes; empty if no verdict and no chosen model does."""
    applied = ALREADY_APPLIED | ({"calibration"} if result.data.calibration else set())
    options = {name: value for name, value in given.items() if name not in applied}
    try:
        other = job(**options | {"frame": result.data.without_suspects()})
    except InputError:
        return "too few data are left for a result"
    before = {text for texts in result.conclusions() for text in texts}
    differences = [[text for text in texts if text not in before] for texts in other.conclusions()]
    changed = [texts[0] for texts in differences if texts]
    return listing(changed, 4) if changed else ""
