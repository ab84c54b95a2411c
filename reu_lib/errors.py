"""The library's error and warning types, and the checks of options that every layer shares."""

import difflib
import functools
import math
from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import Any, ParamSpec, TypeVar

from reu_lib.display import wrapped

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class InputError(ValueError):
    """Data or options that cannot give a result. The message names the cause and the fix."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of the library's own lines."""
        return [wrapped(f"InputError: {self}")]


class RunFailed(RuntimeError):
    """A notebook or its export failed. The message names the notebook and the cell."""


class ReuWarning(UserWarning):
    """A result was produced, but the data or options make it doubtful."""


def with_short_errors(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a public function. The traceback of bad input ends at the user's call, since the library is not at fault."""

    @functools.wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        try:
            return function(*positional, **named)
        except InputError as error:
            raise error.with_traceback(None) from None

    return call


def in_legacy(module: str, names: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds these names in legacy.py and refuses all others."""

    def find(name: str) -> Any:
        if name not in names.split():
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(f"reu_lib.legacy:{name}")

    return find


def suggest(name: object, known: Iterable[object]) -> str:
    """The end of an error message: the nearest known name, then the list."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return (f"Did you mean {folded[near[0]]!r}? " if near else "") + f"Choose from: {listed}."


def require_choice(what: str, value: object, known: Iterable[object]) -> None:
    choices = list(known)
    if value not in choices:
        raise InputError(f"Unknown {what} {value!r}. {suggest(value, choices)}")


def require_number(what: str, value: Any, *, zero: bool = False) -> float:
    """`value` as a finite float above zero (or at zero, where that is allowed)."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise InputError(f"{what} must be a number {'of zero or more' if zero else 'above zero'}, not {value!r}.")
    return number
