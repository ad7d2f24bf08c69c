"""Modes and points, and autograd and the written-out backward passes, are different code for one residual."""

import numpy as np
import pytest
import reference

import kinlearn
from kinlearn.likelihood import schemes
from kinlearn.likelihood.equation_error.losses import LOSSES, loss_and_slope
from kinlearn.likelihood.equation_error.residual import Residual
from kinlearn.likelihood.equation_error.time_rules import multistep_rule
from kinlearn.likelihood.settings import Settings
from kinlearn.network.minibatch import StepResidual, step_residual
from kinlearn.selection.candidates import Candidates
from kinlearn.solvers.tableaux import TABLEAUX, TRAPEZOID, Multistep

T = np.linspace(0, 0.01, 9)


@pytest.fixture(scope="module", params=["line", "plane"])
def data(request):
    if request.param == "line":
        return reference.transport(0.2, T)
    return kinlearn.load(reference.box_transport(0.2, T, (14, 13), reference.circle(5)))


@pytest.mark.parametrize("stencil", ["spectral", "upwind3"])
@pytest.mark.parametrize("scheme", TABLEAUX)
def test_paths_agree(data, scheme, stencil):
    observed = Candidates([data], Settings(stencil=stencil)).observed[0]
    orders = np.array([term.order for _, term in observed.dictionary.entries])
    theta = np.random.default_rng(0).normal(size=len(orders)) * 30.0 ** (1 - orders)
    table = TABLEAUX[scheme]
    linear = isinstance(table, Multistep)
    rule = multistep_rule(table if linear else TRAPEZOID, data.t)
    residuals = Residual(observed, rule, 0, "l1", stages=None if linear else table).residuals(theta)
    factors = schemes.objective(scheme, observed, "l2").factors(theta, np.arange(3))
    stepped = step_residual(observed, table, 30.0 ** (1 - orders))
    batch, backward = stepped(theta, np.arange(stepped.count))
    for (name, r), factor in zip(residuals.items(), factors, strict=True):
        assert np.linalg.norm(factor[:, -1]) == pytest.approx(r.norm().item(), rel=1e-7)
        relative = r / np.abs(np.diff(data.fields[name], axis=0)).mean()
        assert np.square(batch[name]).mean() == pytest.approx(relative.square().mean().item())
    same, autograd = StepResidual(observed, table)(theta, np.arange(stepped.count))
    assert not isinstance(stepped, StepResidual)
    expected = autograd(same) * theta
    np.testing.assert_allclose(
        backward(batch) * theta, expected, atol=1e-9 * np.abs(expected).max()
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_the_slope_of_a_loss_equals_its_differences(loss):
    residual, direction = np.random.default_rng(0).normal(size=(2, 50))
    direction -= np.sign(residual) * (np.sign(residual) @ direction) / 50  # Huber's corner stays
    up, down = (loss_and_slope(loss, residual + step * direction)[0] for step in (1e-6, -1e-6))
    assert loss_and_slope(loss, residual)[1] @ direction == pytest.approx(
        (up - down) / 2e-6, abs=1e-8
    )
