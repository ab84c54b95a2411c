"""The jobs as a command line or a network runs them: a dataset and a notebook's parameters in, a result out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import reu_lib
from reu_lib.common.constants import procedure_for

READING = ("reference", "sensors", "pollutant", "start", "end", "exclude", "completeness", "weather_file")


@dataclass(frozen=True)
class Job:
    notebook: str
    noun: str
    compute: Callable[..., Any]
    networks: bool = True  # whether a plan can run it for each member of a network

    def run(self, dataset: Any, parameters: dict[str, Any]) -> Any:
        options = {key: value for key, value in parameters.items() if key not in ("title", "author")}
        columns = {key: options.pop(key, None) for key in READING}
        return self.compute(dataset, columns | {"seed": options.get("seed", 0)}, options)


def _evaluate(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    data = reu_lib.load(dataset, calibration=options.pop("calibration", None), **reading)
    return reu_lib.evaluate(data, **options)


def _calibrate(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    return reu_lib.calibrate(reu_lib.load(dataset, covariates=options.pop("covariates", None), **reading), **options)


def _equivalence(dataset: Any, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    procedure = procedure_for(options.get("procedure"), options.get("ongoing", False))
    data = reu_lib.load(dataset, procedure=procedure, rules=options.get("rules"), **reading)
    return reu_lib.check_equivalence(data, **options)


JOBS = {
    "evaluate": Job("07_evaluate_sensors", "evaluation", _evaluate),
    "equivalence": Job("08_equivalence_test", "equivalence", _equivalence),
    "calibrate": Job("09_calibrate_sensors", "calibration", _calibrate, networks=False),
}
