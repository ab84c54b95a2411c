"""What every job does besides its own work: it notes its arguments, and checks what suspect readings change."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from reu_lib.common.data_options import with_data_options
from reu_lib.common.rules import Rules
from reu_lib.display import listing
from reu_lib.errors import Arguments, InputError, with_short_errors
from reu_lib.results.base import Result

AnyResult = TypeVar("AnyResult", bound=Result)


def public_job(job: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    signature = inspect.signature(with_data_options(job))
    run: Any = job

    @with_short_errors
    @functools.wraps(job)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> AnyResult:
        call = signature.bind(*positional, **named)  # which refuses an unknown option
        call.apply_defaults()
        book = Rules(call.arguments["rules"], call.arguments["directive"])
        arguments = call.arguments | {"rules": book}
        result = run(**arguments)
        log = result.data.log
        log.arguments = log.note_settings({name: value for name, value in call.arguments.items() if name != "frame"})
        log.rule_file = book.text
        for text in book.likely_typos(used=[arguments["objective"], arguments.get("procedure")]):
            log.warn(text)
        if log.suspects:
            log.without_suspects = _without_suspects(run, result, arguments)
        return result

    return checked


def _without_suspects(job: Any, result: Result, arguments: dict[str, Any]) -> str:
    """Run the job again without the suspect readings. What changes; empty if no verdict and no chosen model does."""
    try:
        other = job(**arguments | {"frame": result.data.again(drop_suspects=True)})
    except InputError:
        return "too few data are left for a result"
    before = result.conclusions()
    first_change: dict[str, str] = {}
    for conclusion in other.conclusions():
        if conclusion not in before:
            first_change.setdefault(conclusion.subject, conclusion.words)
    return listing(first_change.values(), 4)
