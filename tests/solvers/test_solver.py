import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import kinlearn
from kinlearn.solvers.periodic import solve
from kinlearn.solvers.tableaux import TABLEAUX
from kinlearn.solvers.transport import Transport

ORDERS = {
    **dict.fromkeys(["forward_euler", "backward_euler", "imex1"], 1),
    **{"imex_bdf2": 2, "imex_bdf3": 3, "imex_bdf4": 4, "imex_ars": 2, "imex_ars443": 3},
}
T = np.linspace(0, 0.04, 3)


def error(expected, problem, **options):
    start = {name: values[0] for name, values in expected.fields.items()}
    found = solve(problem.equation(expected.grid.x), expected.grid, start, T, **options)
    return max(np.abs(found.fields[name] - expected.fields[name]).max() for name in start)


@pytest.mark.parametrize("scheme", TABLEAUX)
def test_order_of_convergence(scheme):
    expected = reference.transport(0.5, T, 2.0, 0.7, 0.3, nx=33)
    problem = Transport(0.5, 2.0, 0.7, 0.3)
    coarse, fine = (error(expected, problem, integrator=scheme, substeps=n) for n in (64, 128))
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[scheme], abs=0.15)


@pytest.mark.parametrize(("integrator", "bound"), [("exact", 1e-8), ("imex_ars443", 1e-5)])
def test_coefficients_that_depend_on_x(integrator, bound):
    x = np.arange(33) / 33
    wave = np.sin(2 * np.pi * x)
    expected = reference.transport(0.5, T, 2 + wave, 1 - wave / 2, wave**2, nx=33)
    problem = Transport(0.5, "2+sin(2*pi*x)", "1-sin(2*pi*x)/2", "sin(2*pi*x)**2")
    assert error(expected, problem, integrator=integrator, substeps=20, stencil="spectral") < bound


@given(st.floats(1e-4, 1), st.floats(0, 5), st.sampled_from(["exact", "imex_ars"]))
def test_mass_and_zero_mean_are_conserved(eps, sigma_s, integrator):
    data = Transport(eps, sigma_s + 0.1, nx=32, nv=4, nt=5, integrator=integrator).simulate()
    assert np.ptp(data.fields["rho"].mean(axis=1)) < 1e-11
    assert np.abs(data.grid.w @ data.fields["g"]).max() < 1e-9


def test_an_unstable_step_is_shortened():
    stiff = {"eps": "1/4096", "sigma_s": "1/3", "nv": 4, "nt": 10}
    data, exact = Transport(**stiff).simulate(), Transport(**stiff, integrator="exact").simulate()
    assert "to be stable" in data.notes[0]
    np.testing.assert_allclose(data.fields["rho"], exact.fields["rho"], atol=1e-5)


def test_diffusion_between_walls_does_not_blow_up_in_seconds_and_centimetres():
    walls = {"left": {"u": 0}, "right": {"u": 0}}
    data = kinlearn.simulate(
        terms={"u_xx": 7e4},
        initial="exp(-(x-3)**2)",
        boundary=walls,
        length=6,
        nx=60,
        nt=2,
        dt=1e-5,
    )
    assert data.fields["u"][-1].max() == pytest.approx(3.8**-0.5, rel=0.01)
