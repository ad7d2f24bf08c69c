import numpy as np
import pytest

import kinlearn
from kinlearn.grids.grid import Grid
from kinlearn.grids.velocity import cells, derivative_matrix

NODES = {
    "even": np.linspace(-6, 9, 48),
    "gauss": 1.5 + 7.5 * np.polynomial.legendre.leggauss(64)[0],
    "hermite": 1.5 + np.polynomial.hermite.hermgauss(40)[0],
}


@pytest.mark.parametrize("v", NODES.values(), ids=NODES)
def test_a_gaussian_is_integrated_and_differentiated(v):
    grid, f = (
        Grid.line(np.arange(12.0), True, v, np.full(len(v), 1 / len(v))),
        np.exp(-((v - 1) ** 2) / 2),
    )
    assert cells(grid) @ f == pytest.approx(np.sqrt(2 * np.pi), rel=1e-7)
    np.testing.assert_allclose(derivative_matrix(grid, 1) @ f, (1 - v) * f, atol=1e-6)
    np.testing.assert_allclose(derivative_matrix(grid, 2) @ f, ((v - 1) ** 2 - 1) * f, atol=1e-5)
    assert np.abs(np.linalg.eigvals(derivative_matrix(grid, 1)).real).max() < 1e-8


@pytest.mark.parametrize("name", ["even", "gauss"])
def test_weights_are_derived_for_a_range_that_is_not_symmetric(name):
    v, t, x = NODES[name], np.arange(5.0), np.arange(16.0)
    grid = kinlearn.load({"f": np.ones((5, len(v), 16)), "t": t, "v": v, "x": x}).grid
    assert grid.w @ v == pytest.approx(1.5)
