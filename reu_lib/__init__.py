"""Judge an air-quality sensor or monitor against a reference instrument under European rules.

The names in `__all__` are the public interface. They load on first use, so that `reu --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from reu_lib.errors import InputError, ReuWarning

if TYPE_CHECKING:
    from reu_lib.inputs.datasets import load
    from reu_lib.jobs.apply import apply_calibration
    from reu_lib.jobs.calibrate import calibrate
    from reu_lib.jobs.equivalence import check_equivalence
    from reu_lib.jobs.evaluate import calc_reu, evaluate
    from reu_lib.jobs.verify import verify
    from reu_lib.plots.reu import plot_reu
    from reu_lib.plots.target import plot_target
    from reu_lib.publish.of_result import write_report

__version__ = "0.3.0"
_HOMES = {
    "apply_calibration": "jobs.apply",
    "calibrate": "jobs.calibrate",
    "calc_reu": "jobs.evaluate",
    "check_equivalence": "jobs.equivalence",
    "evaluate": "jobs.evaluate",
    "load": "inputs.datasets",
    "plot_reu": "plots.reu",
    "plot_target": "plots.target",
    "verify": "jobs.verify",
    "write_report": "publish.of_result",
}
__all__ = ["InputError", "ReuWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'reu_lib' has no attribute {name!r}")
    return getattr(import_module(f"reu_lib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
