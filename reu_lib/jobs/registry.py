"""The jobs as a command line or a network runs them: a dataset and a notebook's parameters in, a result out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import reu_lib
from reu_lib.common.constants import procedure_for
from reu_lib.reader.options import split_options


@dataclass(frozen=True)
class Job:
    notebook: str
    noun: str
    name_in_python: str
    compute: Callable[..., Any]
    networks: bool = True  # whether a plan can run it for each member of a network

    @property
    def function(self) -> Any:
        return getattr(reu_lib, self.name_in_python)

    def run(self, dataset: Any, parameters: dict[str, Any]) -> Any:
        """Load the data as the job's notebook does, and compute its result."""
        reading, options = split_options(parameters)
        options.pop("title", None)
        options.pop("author", None)
        return self.compute(dataset, reading | {"seed": options.get("seed", 0)}, options)


def _load(dataset: Any, usual_pollutant: str, **options: Any) -> Any:
    from reu_lib.inputs.datasets import load_for_study  # only here, so that the command starts at once

    return load_for_study(dataset, usual_pollutant, **options)


def _evaluate(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    data = _load(dataset, "pm25", calibration=options.pop("calibration", None), **reading)
    return reu_lib.evaluate(data, site=reading.get("site"), **options)


def _calibrate(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    data = _load(dataset, "pm25", signals=True, **reading)
    return reu_lib.calibrate(data, **options)


def _equivalence(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    procedure = options["procedure"] = procedure_for(options.get("procedure"), options.get("ongoing", False))
    reading["readable_names"] = options.pop("readable_names", False)
    data = _load(dataset, "pm10", procedure=procedure, rules=options.get("rules"), **reading)
    return reu_lib.check_equivalence(data, **options)


JOBS = {
    "evaluate": Job("07_evaluate_sensors", "evaluation", "evaluate", _evaluate),
    "equivalence": Job("08_equivalence_test", "equivalence", "check_equivalence", _equivalence),
    "calibrate": Job("09_calibrate_sensors", "calibration", "calibrate", _calibrate, networks=False),
}
