"""A misfit below the noise, which only a comparison of parts of the data shows, and one above it that does not matter."""

import numpy as np
import pytest
from kinetics import dx, line, solved

import kinlearn

X, T = line(64), np.linspace(0, 2, 80)
START = np.sin(X) + 0.7 * np.cos(2 * X + 1) + 0.5 * np.sin(3 * X) + 0.3 * np.cos(5 * X)
LINEAR = {"operators": ["identity", "gradient"]}


def diffusing(diffusivity, noise=0.05, seed=0):
    u = solved(lambda t, u: diffusivity(t) * dx(dx(u)) - 0.8 * dx(u), START, T)
    return kinlearn.load({"u": u, "x": X, "t": T}).with_noise(noise, seed)


def test_a_drift_that_the_noise_hides_from_the_sum_of_squares():
    result = kinlearn.fit(diffusing(lambda t: 0.1 * (1 + 0.15 * t)), **LINEAR)
    (warning,) = result.warnings
    assert warning.code == "poor_fit" and "Parts of the data disagree" in warning.message
    assert "coefficient of u_xx" in warning.message
    assert result.std_errors["u"]["u_xx"] > 0.002


@pytest.mark.parametrize("seed", range(4))
def test_steady_coefficients_agree(seed):
    result = kinlearn.fit(diffusing(lambda t: 0.1, seed=seed), **LINEAR)
    assert not result.warnings and "differ a little" not in repr(result)
    assert result.std_errors["u"]["u_xx"] < 0.001


@pytest.mark.parametrize("settings", [LINEAR, {}])
def test_experiments_that_disagree(settings):
    datasets = [diffusing(lambda t, d=d: d, seed=seed) for seed, d in enumerate([0.1, 0.106])]
    (warning,) = kinlearn.fit(datasets, **settings).warnings
    assert "between data set 1 and the rest" in warning.message


def test_a_misfit_that_moves_no_coefficient_gets_a_note():
    result = kinlearn.fit(diffusing(lambda t: 0.1 * (1 + 0.01 * np.sin(9 * t)), noise=0))
    assert not result.warnings and "moves no coefficient by 1 %" in " ".join(repr(result).split())
    assert abs(result.equations["u"]["u_xx"] - 0.1) < 4 * result.std_errors["u"]["u_xx"] < 0.002
