"""The modal, projected and pointwise paths are different code for one residual."""

import numpy as np
import pytest
import reference
import torch

from kinlearn.inference import schemes
from kinlearn.inference.candidates import Candidates
from kinlearn.inference.residual import Residual
from kinlearn.inference.settings import Settings
from kinlearn.inference.time_rules import multistep_rule
from kinlearn.network.minibatch import step_residual
from kinlearn.solvers.tableaux import TABLEAUX, TRAPEZOID, Multistep


@pytest.mark.parametrize("stencil", ["spectral", "upwind3"])
@pytest.mark.parametrize("scheme", TABLEAUX)
def test_paths_agree(scheme, stencil):
    data = reference.transport(0.2, np.linspace(0, 0.01, 9))
    observed = Candidates([data], Settings(stencil=stencil)).observed[0]
    orders = np.array([term.order for _, term in observed.dictionary.entries])
    theta = np.random.default_rng(0).normal(size=len(orders)) * 30.0 ** (1 - orders)
    table = TABLEAUX[scheme]
    linear = isinstance(table, Multistep)
    rule = multistep_rule(table if linear else TRAPEZOID, data.t)
    residuals = Residual(observed, rule, 0, "l1", stages=None if linear else table).residuals(theta)
    factors = schemes.objective(scheme, observed, "l2").factors(theta, np.arange(3))
    stepped = step_residual(observed, table, 30.0 ** (1 - orders))
    batch = stepped(torch.tensor(theta), np.arange(stepped.count))
    for (name, r), factor in zip(residuals.items(), factors, strict=True):
        assert np.linalg.norm(factor[:, -1]) == pytest.approx(r.norm().item(), rel=1e-7)
        relative = r / np.abs(np.diff(data.fields[name], axis=0)).mean()
        assert batch[name].square().mean().item() == pytest.approx(relative.square().mean().item())
