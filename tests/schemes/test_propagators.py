import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm_frechet

from kinlearn.experiments.bounds import cramer_rao
from kinlearn.schemes.propagators import ExponentialStep
from kinlearn.schemes.sine_tests import weak_derivatives
from kinlearn.simulation.transport import Transport


@given(st.integers(0, 1000), st.floats(1e-3, 5))
def test_derivative_of_the_exponential_equals_scipys(seed, dt):
    random = np.random.default_rng(seed)
    terms, theta = random.normal(size=(3, 1, 4, 4, 2)) @ [1, 1j], random.normal(size=3)
    matrix, slopes = ExponentialStep(torch.tensor(terms))(theta, np.array([2]), dt)
    expected = expm_frechet(dt * np.tensordot(theta, terms, 1)[0], dt * terms[2, 0])
    for found, exact in zip((matrix[0], slopes[0, 0]), expected, strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-6 * np.abs(exact).max())


def test_weak_derivatives_need_no_boundary_values():
    x = np.linspace(0, 1, 120) ** 1.3
    matrices = weak_derivatives(x, 8, 4)
    for n, matrix in enumerate(matrices):
        np.testing.assert_allclose(
            matrix @ np.exp(3 * x), 3**n * matrices[0] @ np.exp(3 * x), rtol=1e-5
        )


def test_cramer_rao_bound_equals_an_independent_estimate():
    assert cramer_rao(Transport(integrator="exact"), 0.01) == pytest.approx(
        (0.0094, 0.014), rel=0.05
    )
