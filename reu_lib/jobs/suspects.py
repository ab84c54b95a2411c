"""Run a job a second time without the suspect readings, to see whether its answer depends on them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from reu_lib.display import listing
from reu_lib.errors import InputError
from reu_lib.reader.options import DataChoice
from reu_lib.results.base import Result

Arguments = ParamSpec("Arguments")
AnyResult = TypeVar("AnyResult", bound=Result)
ALREADY_APPLIED = {"reference", "sensors", "candidates", "site", "campaign", "criteria", "fine", *vars(DataChoice())}


def checks_suspects(job: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    @functools.wraps(job)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> AnyResult:
        result = job(*positional, **named)
        if result.data.log.suspects:
            given = inspect.signature(job).bind(*positional, **named).arguments
            result.data.log.without_suspects = _without_suspects(job, result, given)
        return result

    return checked


def _without_suspects(job: Any, result: Result, given: dict[str, Any]) -> str:
    """What changes; empty if no verdict and no chosen model does."""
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
