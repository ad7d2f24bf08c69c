import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, expm_frechet

from kinlearn.equations.parser import parse
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Grid, gauss_velocities
from kinlearn.grids.space import Space
from kinlearn.likelihood.equation_error.windows import weak_derivatives
from kinlearn.paper.bounds import cramer_rao
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.propagators import ExponentialStep
from kinlearn.solvers.systems import Layout
from kinlearn.solvers.transport import Transport


@given(st.integers(0, 1000), st.floats(1e-3, 5))
def test_derivative_of_the_exponential_equals_scipys(seed, dt):
    random = np.random.default_rng(seed)
    grid, fields = Grid.line(np.arange(6.0), True, *gauss_velocities(3)), {"g": 3, "rho": 1}
    names = [("g", "v*g_x"), ("rho", "<v*g_x>"), ("g", "v*rho_x"), ("g", "g"), ("rho", "1")]
    entries = [(field, parse(name, fields)) for field, name in names]
    terms, theta = ModalTerms(Modes(Space(grid)), Layout(fields), entries), random.normal(size=5)
    each = terms.each(np.arange(5))[:, 1].numpy()
    matrix, slopes = ExponentialStep(terms)(theta, np.array([2]), dt)
    expected = expm_frechet(dt * np.tensordot(theta, each, 1), dt * each[2])
    for found, exact in zip((matrix[1], slopes[0, 1]), expected, strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-6 * np.abs(exact).max())


def test_weak_derivatives_need_no_boundary_values():
    x = np.linspace(0, 1, 120) ** 1.3
    matrices = weak_derivatives(x, 8, 4)
    for n, matrix in enumerate(matrices):
        np.testing.assert_allclose(
            matrix @ np.exp(3 * x), 3**n * matrices[0] @ np.exp(3 * x), rtol=1e-5
        )


def test_cramer_rao_bound_equals_the_inverse_fisher_information_on_the_grid():
    """The information is built from dense matrices and differences, with the start unknown."""
    problem = Transport(
        0.1, initial="1 + sin(2*pi*x) + cos(4*pi*x)", nx=9, nv=4, nt=12, dt=1e-3, integrator="exact"
    )
    data, exact = problem.simulate(), reference.transport_terms(0.1)
    v, w, one = data.grid.v[:, None], data.grid.w[None], np.ones((4, 1))
    dx = reference.spectral_dx(np.eye(9)).T

    def flows(c):
        micro = c[0] * np.eye(36) + np.kron(c[1] * np.diagflat(v) + c[2] * one @ (w * v.T), dx)
        matrix = np.block([[micro, np.kron(c[3] * v, dx)], [np.kron(c[4] * w * v.T, dx), 0 * dx]])
        return np.vstack([expm(t * matrix) for t in data.t])

    theta = np.array([*exact["g"].values(), -1.0])
    start = np.concatenate([u[0].ravel() for u in data.fields.values()])
    slopes = [(flows(theta + s) - flows(theta - s)) @ start / 2e-5 for s in 1e-5 * np.diag(theta)]
    noise = np.tile(np.repeat([0.01 * u.std() for u in data.fields.values()], [36, 9]), 12)
    jacobian = np.column_stack([*slopes, flows(theta)]) / noise[:, None]
    variances = np.linalg.inv(jacobian.T @ jacobian).diagonal()[:4]
    relative = 100 * np.sqrt(2 / np.pi * variances)  # the mean of |error|
    expected = np.average(relative, weights=np.abs(theta[:4])), relative.mean()
    assert cramer_rao(problem, 0.01) == pytest.approx(expected, rel=1e-4)
