import numpy as np
import pytest
import reference
from reference import assert_recovers, spectral_dx, transport_terms
from scipy.integrate import solve_ivp

import kinlearn
from kinlearn.fitting.fit import fit
from kinlearn.likelihood.settings import ModelOptions, Optimizer, Settings

KINETIC = ("identity", "advection", "projection")
T = np.linspace(0, 8e-3, 24)
LENGTH = 22.0


def learn(data, scheme="auto", **model):
    name = "scalar" if data.grid.v is None else "micro_macro"
    return fit([data], Settings(scheme, model=ModelOptions(**{"name": name, **model})))


def dx(u, n=1):
    return dx(spectral_dx(u, LENGTH), n - 1) if n else u


def scalar(slope, end, nx=96, nt=61):
    """By SciPy's LSODA, on a periodic domain."""
    x, t = LENGTH * np.arange(nx) / nx, np.linspace(0, end, nt)
    start = reference.density(x / LENGTH) - 0.8
    u = solve_ivp(lambda _, u: slope(u), (0, end), start, "LSODA", t, rtol=1e-11, atol=1e-12).y.T
    return kinlearn.load({"u": u, "x": x, "t": t})


@pytest.fixture(scope="module")
def burgers():
    return scalar(lambda u: -0.5 * dx(u * u) + 0.3 * dx(u, 2), 4, nx=128)


@pytest.mark.parametrize(("noise", "percent"), [(0, 1e-3), (0.01, 0.1), (0.1, 1)])
@pytest.mark.parametrize(
    ("name", "exact"),
    [("burgers", {"(u^2)_x": -0.5, "u_xx": 0.1}), ("kdv", {"(u^2)_x": -3, "u_xxx": -1})],
)
def test_the_files_of_pde_find(shared, name, exact, noise, percent):
    result = learn(kinlearn.load(shared / f"{name}.mat").with_noise(noise))
    assert_recovers(result.equation, {"u": exact}, percent)


@pytest.mark.parametrize(
    ("slope", "exact", "model"),
    [
        (
            lambda u: -dx(u * u) / 2 - dx(u, 2) - dx(u, 4),
            {"(u^2)_x": -0.5, "u_xx": -1, "u_xxxx": -1},
            {},
        ),
        (
            lambda u: -(dx(u) ** 2) / 2 - dx(u, 2) - dx(u, 4),
            {"(u_x)^2": -0.5, "u_xx": -1, "u_xxxx": -1},
            {},
        ),
        (
            lambda u: dx(u, 2) + u - u**3,
            {"u_xx": 1, "u": 1, "u^3": -1},
            {"operators": ("identity", "laplacian", "cube")},
        ),
        (
            lambda u: dx(u, 2) + np.exp(-u * u),
            {"u_xx": 1, "exp(-u^2)": 1},
            {"operators": ("gradient", "gaussian")},
        ),
        (
            lambda u: dx(u, 2) - u * u * dx(u),
            {"u_xx": 1, "(u^2*u)_x": -1 / 3},
            {"operators": ("gradient", "g_squared")},
        ),
        (lambda u: 0.02 * dx(u, 6) - dx(u * u), {"u_xxxxxx": 0.02, "(u^2)_x": -1}, {"layers": 3}),
    ],
)
def test_scalar_equations(slope, exact, model):
    assert_recovers(learn(scalar(slope, 3), **model).equation, {"u": exact}, 0.01)


def test_a_convolution(tmp_path):
    x = LENGTH * np.arange(96) / 96
    distance = (x[:, None] - x + LENGTH / 2) % LENGTH - LENGTH / 2
    kernel = np.exp(-((distance - 0.5) ** 2)) * x[1]
    data = scalar(lambda u: 0.2 * dx(u, 2) - 0.7 * kernel @ u, 3)
    kinlearn.fit(data, operators=["gradient", "convolution"], kernel="exp(-(x-0.5)**2)").save(
        tmp_path
    )
    result = kinlearn.Result.load(tmp_path)
    assert result.equations["u"] == pytest.approx({"u_xx": 0.2, "convolution(u)": -0.7})
    assert result.predict(data).errors["u"] < 1e-5


@pytest.mark.parametrize("scheme", ["exponential", "imex_bdf3", "imex_ars"])
def test_every_kind_of_scheme_takes_nonlinear_terms(burgers, scheme):
    assert_recovers(learn(burgers, scheme).equation, {"u": {"(u^2)_x": -0.5, "u_xx": 0.3}}, 0.5)


def test_adam_takes_nonlinear_terms(burgers):
    settings = Settings(
        "imex_bdf2",
        model=ModelOptions("scalar", layers=1),
        optimizer=Optimizer("adam", 800, decay=1e-3),
    )
    assert fit([burgers], settings).equation.named["u"]["(u^2)_x"] == pytest.approx(-0.5, rel=0.05)


def test_nonlinear_prediction_with_and_without_boundaries(burgers):
    result, window = kinlearn.fit(burgers.at(slice(20))), burgers.window(3, 14)
    assert result.predict(burgers).final_errors["u"] < 1e-3
    assert result.predict(window).final_errors["u"] < 1e-3
    with pytest.raises(kinlearn.InputError, match="no boundary values"):
        result.predict(window, t=[5.0])


def test_stated_boundary_values_give_the_steady_state():
    heat = scalar(lambda u: dx(u, 2), 1).window(0, 5)
    steady = (
        kinlearn.fit(heat)
        .predict(heat, [100.0], {"left": {"u": 1}, "right": {"u": "3 - exp(-t)"}})
        .data
    )
    np.testing.assert_allclose(
        steady.fields["u"][-1], np.linspace(1, 3, len(heat.grid.x)), atol=1e-5
    )


def test_anisotropic_scattering():
    data = reference.transport(
        0.05, T, collision=lambda f, v, w: (1 + 0.9 * np.outer(v, v)) * w @ f - f
    )
    exact = transport_terms(0.05)
    exact["g"]["v*<v*g>"] = 0.9 * 400
    assert_recovers(learn(data, operators=(*KINETIC, "velocity")).equation, exact, 1e-3)
    assert "poor_fit" in {warning.code for warning in learn(data).warnings}


def test_fokker_planck_collisions():
    def collision(f, v, w):
        fitted = np.polynomial.polynomial.polyfit(v, f, len(v) - 1)
        flux = np.polynomial.polynomial.polyder(fitted)
        flux = np.pad(flux, ((0, 2), (0, 0))) - np.pad(flux, ((2, 0), (0, 0)))
        return (
            w @ f
            - f
            + 0.2 * np.polynomial.polynomial.polyval(v, np.polynomial.polynomial.polyder(flux)).T
        )

    exact = transport_terms(0.05)
    exact["g"]["fokker_planck(g)"] = 0.2 * 400
    data = reference.transport(0.05, T, nx=48, nv=6, collision=collision)
    assert_recovers(learn(data, operators=(*KINETIC, "fokker_planck")).equation, exact, 1e-3)


def test_the_kinetic_equation_for_f():
    data = kinlearn.simulate(
        eps=0.1, sigma_a=2, whole=True, nx=128, nv=6, dt=2e-4, integrator="exact"
    )
    result = learn(data, name="scalar")
    assert_recovers(result.equation, {"u": {"u": -102, "<u>": 100, "v*u_x": -10}}, 1e-6)
    assert result.physics["sigma_a"] == pytest.approx(2)


def test_half_the_domain_with_uneven_points_and_snapshots():
    random = np.random.default_rng(0)
    t = 4e-6 * np.append(0, np.cumsum(random.uniform(0.3, 1.7, 40)))
    data = reference.transport(1 / 128, t, nx=256, nv=6).window(0.1, 0.6).to_xarray()
    uneven = kinlearn.load(data.isel(x=np.sort(random.choice(len(data.x), 90, replace=False))))
    result = learn(uneven)
    assert_recovers(result.equation, transport_terms(1 / 128), 0.01)
    assert not uneven.grid.periodic and not result.warnings


def test_a_noisy_window_has_no_false_terms():
    data = reference.transport(1 / 128, 4e-6 * np.arange(40), nx=256, nv=6).window(0, 0.5)
    assert_recovers(learn(data.with_noise(0.01)).equation, {"g": transport_terms(1 / 128)["g"]}, 1)


def test_a_slab_with_inflow():
    data = kinlearn.load(reference.slab(0.25, np.linspace(0, 0.3, 60), lambda t: 1.0))
    assert_recovers(learn(data).equation, transport_terms(0.25), 0.5)


@pytest.mark.parametrize("model", [{"layers": 3}, {"layers": 4}, {"layers": 3, "prune": False}])
def test_deep_networks(model):
    assert_recovers(
        learn(reference.transport(0.05, T), **model).equation, transport_terms(0.05), 1e-6
    )


def test_a_dictionary_past_the_limit_is_refused():
    with pytest.raises(kinlearn.InputError, match="over 600 terms"):
        learn(
            reference.transport(0.05, T),
            layers=4,
            prune=False,
            operators=(*KINETIC, "velocity", "square"),
        )


def rod(*amplitudes):
    """The heat equation between two cold walls."""
    x, t = np.linspace(0, 5, 101), np.linspace(0, 4, 41)[:, None]
    waves = [(a, n * np.pi / 5) for n, a in enumerate(amplitudes, 1)]
    return {
        "u": sum(a * np.exp(-0.5 * k * k * t) * np.sin(k * x) for a, k in waves),
        "x": x,
        "t": t,
    }


@pytest.mark.parametrize("noise", [0.003, 0.01, 0.03])
def test_noise_does_not_hide_walls(noise):
    arrays = rod(1, 0.3, -0.2)
    data = kinlearn.load({**arrays, "u": np.random.default_rng(0).normal(arrays["u"], noise)})
    assert not data.grid.periodic
    assert_recovers(learn(data).equation, {"u": {"u_xx": 0.5}}, 300 * noise)


@pytest.mark.parametrize("seed", range(4))
def test_one_noisy_periodic_mode_is_unidentifiable(seed):
    result = learn(kinlearn.load(rod(0, 1)).with_noise(0.02, seed))
    assert "unidentifiable" in {warning.code for warning in result.warnings}


def test_noise_does_not_hide_that_one_mode_cannot_decide():
    result = learn(kinlearn.load(rod(1)).with_noise(0.02))
    assert any("u_xx fits as well as u" in warning.message for warning in result.warnings)
