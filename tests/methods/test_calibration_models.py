"""A calibration model is one class in one list."""

import re

import numpy as np
import pytest
from pytest import approx

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.methods.calibration_models import MODELS, Form


class PowerLaw(Form):
    """A model that is not linear in its terms."""

    required = ("factor", "power")

    def solve(self, inputs, reference):
        power, logarithm = np.polyfit(np.log(inputs["reading"]), np.log(reference), 1).tolist()
        return {"factor": float(np.exp(logarithm)), "power": power}

    def apply(self, c, inputs, ranges):
        return c["factor"] * inputs["reading"] ** c["power"]

    def text(self, c, digits):
        return f"{c['factor']:.{digits}g} × reading^{c['power']:.{digits}g}"


def test_a_new_class_is_chosen_saved_and_applied(hourly, monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "power", PowerLaw("power"))
    frame = hourly.assign(sensor=(hourly.ref / 3) ** 2)
    result = reu_lib.calibrate(frame, "ref", "sensor", "pm25")
    assert str(result["sensor"].equation) == "corrected = 3 × reading^0.5"
    table = reu_lib.apply_calibration(result.save(tmp_path / "c.json"), frame)
    assert table.corrected.to_numpy() == approx(frame.ref.to_numpy())


@pytest.mark.parametrize("name", MODELS)
def test_the_help_and_the_manual_name_each_model(reu, name):
    listed = re.search(r"auto \(default\).*?\(repeatable\)", reu("calibrate", "--help")[1], re.DOTALL)[0]
    assert name in re.findall(r"\w+", listed)
    assert f'"{name}"' in reu_lib.calibrate.__doc__
    assert f"| `{name}` |" in (WORKBOOK / "docs" / "calibration.md").read_text(encoding="utf-8")
