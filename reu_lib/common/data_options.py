"""The options that choose data. `load`, the jobs and the command line all take them from this one declaration."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict, TypeVar, get_args, get_type_hints

from reu_lib.common.constants import as_names
from reu_lib.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


class DataOptions(TypedDict, total=False):
    """Each has its type, its flag with a name for the value, and its text. One that takes a Sequence is repeatable."""

    start: Annotated[str | None, "--from DATE", "the first date or time to use, such as 2024-03-01 or 2024-03-01T14:00"]
    end: Annotated[str | None, "--to DATE", "the last date or time to use; a date includes the whole day"]
    exclude: Annotated[str | Sequence[str] | None, "--exclude FROM/TO", "times to leave out, each as FROM/TO"]
    completeness: Annotated[float | None, "--completeness PERCENT", "the percentage of its period that a mean needs"]
    weather_file: Annotated[str | Path | None, "--weather-file FILE", "the temperature and humidity for all sensors"]


DATA_OPTIONS = {name: get_args(hint) for name, hint in get_type_hints(DataOptions, include_extras=True).items()}


def is_repeatable(name: str) -> bool:
    return Sequence[str] in get_args(DATA_OPTIONS[name][0])


def chosen_in(options: Mapping[str, Any]) -> DataOptions:
    """Those of these options that choose data and are set, as text or lists of text."""
    chosen: Any = {}
    for name in DATA_OPTIONS:
        value = options.get(name)
        if value is None:
            continue
        if not is_repeatable(name) and isinstance(value, list | Mapping):
            raise InputError(f"The option {name} takes a single value, not {value!r}.")
        chosen[name] = list(as_names(value or ())) if is_repeatable(name) else str(value)
    return {name: value for name, value in chosen.items() if value}  # type: ignore[return-value]


def with_data_options(function: Function) -> Function:
    """Show the options in `help()`. They take the place of `**choice`, and stand before any other `**` argument."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    lines = [inspect.getdoc(function) or "", "", "These options choose the data:", ""]
    for name, (kind, _, text) in DATA_OPTIONS.items():
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind))
        lines.append(f"{name}: {text}.")
    function.__signature__ = signature.replace(parameters=own if rest.name == "choice" else [*own, rest])  # type: ignore[attr-defined]
    function.__doc__ = "\n".join(lines)
    return function
