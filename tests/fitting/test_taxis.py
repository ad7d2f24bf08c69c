"""Particles that turn at a rate that follows a given signal, and other kinetic data with given fields."""

import kinetics
import numpy as np
import pytest
import torch
from lottery import judged, ticket

import kinlearn


def test_the_default_fit_finds_chemotaxis():
    c, k, b = 3.0, 10.0, 1.5
    data = kinlearn.load(kinetics.chemotaxis(c, k, b), given=["S"]).with_noise(0.005, 1)
    g = {"g": -k, "v*g_x": -c, "<v*g_x>": c, "v*rho_x": -c * c}
    g |= {"v*S_x*g": b, "<v*S_x*g>": -b, "v*S_x*rho": b * c}
    assert judged(kinlearn.fit(data), {"g": g, "rho": {"<v*g_x>": -1}})[:2] == (True, set())
    f = {"f": -k, "<f>": k, "v*f_x": -c, "v*S_x*f": b, "<v*S_x*f>": -b}
    assert judged(kinlearn.fit(data, model="kinetic"), {"f": f})[:2] == (True, set())


def test_an_average_that_vanishes_is_no_candidate(tmp_path):
    data = kinlearn.load(kinetics.chemotaxis(3, 10, 1.5), given=["S"]).with_noise(0.005, 1)
    kinlearn.fit(data).save(tmp_path)
    with np.load(tmp_path / "weights.npz") as stored:
        assert "S*g" in stored["terms"] and "<S*g>" not in stored["terms"]


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, torch.linalg.LinAlgError])
def test_a_failure_of_linear_algebra_is_a_fit_error(monkeypatch, error):
    def fail(*arguments, **options):
        raise error("Singular matrix")

    data = kinlearn.load(kinetics.chemotaxis(3, 10, 1.5), given=["S"])
    monkeypatch.setattr(torch.linalg, "qr", fail)
    with pytest.raises(kinlearn.FitError, match="Singular matrix.*State a form"):
        kinlearn.fit(data)


@pytest.mark.parametrize("seed", [5010, 5014, 5024, 5108])
def test_a_wrong_equation_on_spectral_data_names_no_stencil(seed):
    """In these problems, finite differences come closer to the missing physics than exact derivatives do."""
    kind, _, problem = ticket(seed, outside=True)
    result = kinlearn.fit(kinlearn.load(problem.arrays, axes="tvx"))
    assert kind != "coarse solver" and "poor_fit" in {w.code for w in result.warnings}
    assert "stencil=" not in str(result)
