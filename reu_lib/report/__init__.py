"""What a notebook writes with. docs/api.md lists it. The names load on first use, so that a build starts at once."""

from typing import TYPE_CHECKING, Any

from reu_lib.common.constants import PRINTED, SIMULATED

if TYPE_CHECKING:
    from reu_lib.report.page import Page

__all__ = ["PRINTED", "SIMULATED", "Page", "listing", "load_study", "sections"]

_HOMES = {
    "Page": ("report.page", "Page"),
    "listing": ("display", "listing"),
    "load_study": ("inputs.datasets", "load_for_study"),
}


def __getattr__(name: str) -> Any:
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'reu_lib.report' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(f"reu_lib.{module}"), attribute)
