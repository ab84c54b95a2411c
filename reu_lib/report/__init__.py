"""What a notebook writes with. docs/api.md lists it. The names load on first use, so that a build starts at once."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from reu_lib.common.constants import PRINTED, SIMULATED

if TYPE_CHECKING:
    from reu_lib.report.page import Page

_HOMES = {"Page": "report.page:Page", "listing": "display:listing", "load_study": "inputs.datasets:load_for_study"}
__all__ = ["PRINTED", "SIMULATED", "sections", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'reu_lib.report' has no attribute {name!r}")
    return resolve_name(f"reu_lib.{_HOMES[name]}")
