"""A calibration model is one class in one list."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.methods.calibration_models import MODELS, Form, rows_of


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


def by_the_rows(name, fit, y, new):
    """The two models whose fit from moments is not plain, done row by row with SciPy and NumPy."""
    if name == "humidity":

        def dried(inputs, k):
            humidity = inputs["humidity"].clip(0, 95)
            return inputs["reading"] / (1 + k * humidity / (100 - humidity))

        (p, q, k), _ = curve_fit(lambda _, p, q, k: p + q * dried(fit, k), None, y, [0, 1, 0.3])
        return p + q * dried(new, k)
    a, b = (np.column_stack(list(inputs.values())) for inputs in (fit, new))
    line = np.linalg.lstsq(np.c_[np.ones(len(a)), a], y)[0]

    def features(rows):
        t = (rows.clip(a.min(axis=0), a.max(axis=0)) - a.mean(axis=0)) / a.std(axis=0)
        return np.column_stack([t, *(t[:, i] * t[:, j] for i in range(3) for j in range(i, 3))])

    mean, sd = features(a).mean(axis=0), features(a).std(axis=0)
    own = (features(a) - mean) / sd
    bend = np.linalg.solve(own.T @ own + 0.1 * len(a) * np.eye(9), own.T @ (y - line[0] - a @ line[1:]))
    return line[0] + b @ line[1:] + (features(b) - mean) / sd @ bend


@pytest.mark.parametrize("name", ["humidity", "curved"])
def test_a_shared_fit_from_moments_is_the_fit_to_the_rows_of_the_other_units_and_blocks(name):
    rng = np.random.default_rng(0)
    blocks, units = np.arange(600) // 120, rng.integers(0, 4, 600)
    x, humidity = rng.gamma(3, 7, 600), rng.uniform(30, 99, 600)
    reading = x * (1 + 0.2 * humidity / (101 - humidity)) + units + rng.normal(0, 1, 600)
    inputs = {"reading": reading, "humidity": humidity, "pressure": rng.normal(101300, 300, 600)}
    form = replace(MODELS[name], regressors=MODELS[name].regressors or tuple(inputs))
    held_out = form.held_out(inputs, x, blocks, units)
    for block, unit in ((0, 0), (2, 3), (4, 1)):
        judged, fitted = (blocks == block) & (units == unit), (blocks != block) & (units != unit)
        expected = by_the_rows(name, rows_of(inputs, fitted), x[fitted], rows_of(inputs, judged))
        assert held_out[judged] == approx(expected, abs=1e-3 if name == "humidity" else 1e-8)
