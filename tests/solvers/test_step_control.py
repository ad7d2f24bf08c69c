"""The exponential integrator on u' = -λ u + cos(ω t), whose solution is a formula."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from kinlearn.grids.grid import Grid
from kinlearn.grids.space import Space
from kinlearn.solvers.etdrk4 import ExponentialIntegrator, Exponentials, StepControl
from kinlearn.solvers.stepping import march

T = np.linspace(0, 2, 21)


def integrated(rate, frequency, tolerance):
    """The largest error, and how often the force was evaluated."""
    times = []

    def force(u, time):
        times.append(time)
        return torch.full_like(u, np.cos(frequency * time))

    start = torch.ones(1, 1, 1, dtype=torch.float64)
    flow = ExponentialIntegrator(Exponentials(-rate * start), force, StepControl(tolerance))
    found = np.array([float(u) for u in march(flow.advance, start, T)])
    driven = (np.exp(1j * frequency * T) / (rate + 1j * frequency)).real
    exact = driven + (1 - driven[0]) * np.exp(-rate * T)
    return np.abs(found - exact[1:]).max(), len(times)


@given(st.floats(0.5, 200), st.floats(0, 40), st.sampled_from([1e-3, 1e-5, 1e-8]))
def test_the_error_follows_the_tolerance(rate, frequency, tolerance):
    assert integrated(rate, frequency, tolerance)[0] < 5 * tolerance


@pytest.mark.parametrize(("frequency", "evaluations"), [(1, 4), (8, 11)])
def test_only_a_quick_force_takes_half_steps(frequency, evaluations):
    assert integrated(1, frequency, 1e-3)[1] == pytest.approx(20 * evaluations, rel=0.2)


def test_autograd_can_use_a_space_that_was_first_used_in_a_step():
    x = np.arange(16) * np.pi / 8
    space, u = Space(Grid.line(x, True)), torch.tensor(np.sin(x))
    next(march(lambda state, time, span: space.derivative(state, 0, 1), u, T))
    (space.derivative(u.requires_grad_(), 0, 1) @ u.detach()).backward()
    assert u.grad.numpy() == pytest.approx(-np.cos(x))
