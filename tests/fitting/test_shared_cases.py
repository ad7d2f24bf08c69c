"""The shared cases in which features combine, or in which a warning is owed."""

import json

import numpy as np
import pytest
from lottery import judged

from kinlearn import Result


@pytest.fixture
def case(kinlearn, shared):
    def fitted(folder, name):
        root = shared.parent / "cases" / folder
        expected = json.loads((root / "expected.json").read_text())[name]
        path = f"data.path={root / expected['file']}"
        assert (
            kinlearn("train", path, *expected["options"], "page=false", "hydra.run.dir=r")[0] == 0
        )
        return Result.load("r"), expected.get("truth") or expected["parameters"]

    return fitted


@pytest.mark.parametrize(
    "name",
    [
        "together/density_form",
        "together/hidden_recovery",
        "together/particles_form",
        "kinetic/radiation",
    ],
)
def test_parameters(case, name):
    result, truth = case(*name.split("/"))
    assert not result.warnings
    for key, value in truth.items():
        found = result.parameters[key]
        assert abs(found["value"] - value) < max(0.005 * value, 4 * found["std_error"])


@pytest.mark.parametrize("name", ["together/wide_gap", "doubts/kelvin", "doubts/settled_rod"])
def test_terms(case, name):
    assert judged(*case(*name.split("/")))[:2] == (True, set())


def test_a_true_diffusion_under_an_upwind_solver(case):
    result, truth = case("together", "upwind_with_diffusion")
    assert not result.warnings and result.equations["rho"]["rho_xx"] == pytest.approx(
        truth["rho_xx"], rel=0.05
    )


@pytest.mark.parametrize("name", ["soliton", "front"])
def test_a_travelling_wave(case, name):
    result, truth = case("doubts", name)
    assert np.unique([warning.code for warning in result.warnings]) == ["unidentifiable"]
    assert any(other["u"] == pytest.approx(truth["u"], rel=0.02) for other in result.alternatives)
