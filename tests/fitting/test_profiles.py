import numpy as np
import pytest
import reference

import kinlearn
from kinlearn.equations.dictionary import PiecewiseBasis
from kinlearn.fitting.fit import fit
from kinlearn.likelihood.settings import ModelOptions, Optimizer, Settings
from kinlearn.solvers.transport import Transport

X = np.arange(128) / 128
PROFILES = {
    "sigma_s": 2 + np.exp(np.sin(2 * np.pi * X)),
    "sigma_a": 1 + 0.5 * np.cos(2 * np.pi * X),
    "source": 1 / (1.5 + np.sin(2 * np.pi * X + 1)),
}


@pytest.fixture(scope="module")
def data():
    return reference.transport(1.0, np.linspace(0, 0.1, 50), **PROFILES, nx=128, nv=4)


@pytest.mark.parametrize("coefficients", ["spline", "mlp"])
def test_profiles_that_are_no_polynomials(data, coefficients):
    result = fit([data], Settings("imex_bdf4", model=ModelOptions(coefficients=coefficients)))
    for name, exact in PROFILES.items():
        np.testing.assert_allclose(result.physics[name], exact, rtol=0.01)
    assert np.ndim(result.equation.named["g"]["v*g_x"]) == 0


@pytest.mark.parametrize("coefficients", ["spline", "mlp"])
def test_adam_trains_the_profiles_too(data, coefficients):
    model = ModelOptions(layers=1, coefficients=coefficients, varying=("1",), pieces=4, degree=2)
    result = fit(
        [data], Settings("imex_bdf2", model=model, optimizer=Optimizer("adam", 300, decay=1e-2))
    )
    assert (
        np.corrcoef(result.physics["source"], PROFILES["source"] - PROFILES["sigma_a"])[0, 1] > 0.9
    )


def test_the_penalty_sees_jumps_of_the_value_and_none_of_a_polynomial():
    basis = PiecewiseBasis(0, 1, pieces=4, degree=3)

    def jumps(values):
        weights = np.linalg.lstsq(np.vstack([1 + 0 * X, basis(X)]).T, values)[0][1:]
        return basis.jumps @ weights

    assert np.abs(jumps(X**3 - X)).max() < 1e-12
    np.testing.assert_allclose(jumps(2.0 * (X >= 0.5)), 2 * np.eye(9)[3], atol=1e-12)


@pytest.mark.parametrize("eps", ["1/16", "1/2048"])
def test_the_diffusion_limit_gives_both_equations(eps):
    result = fit([Transport(eps, "1/3", nx=128).simulate()], Settings("imex_ars"))
    assert result.equation.named["rho"] == {"<v*g_x>": pytest.approx(-1, rel=0.005)}
    others = [other.named["rho"] for other in result.alternatives]
    assert ({"rho_xx": pytest.approx(1, rel=0.005)} in others) == (eps == "1/2048")
    assert any("rho_xx fits as well" in w.message for w in result.warnings) == (eps == "1/2048")


@pytest.mark.parametrize("noise", [0, 0.002, 0.01])
def test_a_profile_holds_up_to_open_ends(noise):
    diffusivity = 0.02 * (1.5 + np.sin(2 * np.pi * X))
    t, start = np.linspace(0, 0.1, 60), reference.waves((128,), highest=6)
    u = reference.integrated(
        lambda u: diffusivity * reference.spectral_dx(reference.spectral_dx(u)), start, t
    )
    data = kinlearn.load({"u": u, "x": X, "t": t}).window(0, 0.7).with_noise(noise)
    result = kinlearn.fit(data, coefficients="spline")
    errors = np.abs(result.equations["u"]["u_xx"] - diffusivity[: len(data.grid.x)])
    assert list(result.equations["u"]) == ["u_xx"] and errors.max() < 0.002
    assert (errors < 4 * result.std_errors["u"]["u_xx"] + 2e-4).all()
