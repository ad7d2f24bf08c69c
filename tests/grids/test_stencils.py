import numpy as np
import pytest
import torch

from kinlearn.equations.evaluation import Values
from kinlearn.equations.parser import parse
from kinlearn.grids.grid import Grid, gauss_velocities
from kinlearn.grids.space import Space
from kinlearn.grids.stencils import SPECTRAL, STENCILS

ADVECTION = parse("v*u_x", ["u"])


def advect(u, x, stencil, periodic):
    grid = Grid.line(x, periodic, *gauss_velocities(4))
    return Values(Space(grid, stencil), {"u": torch.tensor(u[None])})(ADVECTION).numpy(), grid.v[
        :, None
    ]


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("stencil", [name for name in STENCILS if name not in SPECTRAL])
def test_order_of_accuracy(stencil, periodic):
    errors = []
    for count in 32, 64:
        x = np.arange(count) / count
        x = x if periodic else x + 0.2 * x**2
        values, v = advect(np.sin(2 * np.pi * x + 1), x, stencil, periodic)
        errors.append(np.abs(values - v * 2 * np.pi * np.cos(2 * np.pi * x + 1))[:, 4:-4].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(STENCILS[stencil][0], abs=0.4)


def test_first_order_upwind_is_the_papers_formula():
    u = np.random.default_rng(0).normal(size=20)
    values, v = advect(u, np.arange(20) / 20, "upwind1", True)
    forward, backward = 20 * (np.roll(u, -1) - u), 20 * (u - np.roll(u, 1))
    np.testing.assert_allclose(values, np.minimum(v, 0) * forward + np.maximum(v, 0) * backward)
