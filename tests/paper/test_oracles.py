import numpy as np
import pytest
import reference

from kinlearn.baselines.lasso import Lasso
from kinlearn.baselines.mshdl import MSHDL
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.paper.oracles import ORACLES, split_by_scale
from kinlearn.solvers.transport import Transport


def test_the_split_puts_each_term_at_its_order():
    parts = split_by_scale(Transport(eps=0.25, sigma_s=2.0, sigma_a=3.0, source=5.0, nx=8))
    assert [part.named for part in parts] == [
        {"g": {"g": -32, "v*rho_x": -16}, "rho": {}},
        {"g": {"v*g_x": -4, "<v*g_x>": 4}, "rho": {}},
        {"g": {"g": -3}, "rho": {"<v*g_x>": -1, "rho": -3, "1": 5}},
    ]


def test_the_best_alpha_beats_others_of_the_sweep():
    data = [reference.transport(0.25, np.linspace(0, 0.1, 11), nx=32)]
    exact = reference.transport_terms(0.25)["g"]
    best = ORACLES["lasso"](Lasso(), Transport(eps=0.25, nx=32), data)
    others = [Lasso(alpha=alpha).fit(data) for alpha in (1e-1, 1e-9)]
    errors = [coefficient_errors(exact, e.named["g"]).type_1 for e in (best, *others)]
    assert errors[0] < min(errors[1:])


def test_the_perfect_split_has_the_bias_of_forward_euler():
    eps, dt = 0.25, 1e-3
    data = [reference.transport(eps, dt * np.arange(12), nx=32)]
    learned = ORACLES["mshdl"](MSHDL(), Transport(eps=eps, nx=32), data).named
    # One step of relaxation is exactly Euler's step with the rate (1 - exp(-Δt / ε²)) / Δt.
    assert learned["g"]["v*rho_x"] == pytest.approx(np.expm1(-dt / eps**2) / dt, rel=1e-3)
    assert learned["g"]["v*g_x"] == pytest.approx(-1 / eps, rel=0.01)
    assert learned["rho"]["<v*g_x>"] == pytest.approx(-1)
