"""Forced, wave, complex and nonlinear kinetic equations, on data from solvers outside the package."""

import json
import os
from functools import cache
from pathlib import Path

import families
import lottery
import numpy as np
import pytest
from families import FAMILIES, line, profile, solved

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

# The Type-II error allowed on clean data; a level of noise, and the error allowed at it.
TARGETS = {
    "forced": (1e-3, 0.01, 0.5),
    "wave": (1e-3, 0.01, 1),
    "schrodinger": (1e-2, 0.01, 1),
    "vlasov": (1e-2, 0.01, 2),
    "bgk": (1e-2, 0.001, 2),
}
SHARED = {"forced": "forced_burgers", "wave": "damped_wave"}
X, D = line(128, 8.0)
T, START, K = np.linspace(0, 3, 90), profile(np.random.default_rng(1), 128), np.pi / 4


@cache
def example(name):
    return FAMILIES[name](np.random.default_rng(3))


def loaded(arrays, noise=0.0):
    given = [name for name in "qEV" if name in arrays]
    return kinlearn.load(arrays, axes="tvx", given=given).with_noise(noise)


def learned(data, truth, percent, **settings):
    """The result, once it has the true terms within `percent`, and no warning."""
    result = kinlearn.fit(data, model="kinetic" if data.grid.kinetic else "auto", **settings)
    for field, terms in truth.items():
        assert set(result.equations[field]) == set(terms)
        assert coefficient_errors(terms, result.equations[field]).type_2 <= percent
    assert not result.warnings
    return result


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_clean_and_noisy(name):
    (arrays, truth), (clean, noise, noisy) = example(name), TARGETS[name]
    result = learned(loaded(arrays), truth, clean)
    assert set(result.time_order.values()) == {1 + (name == "wave")}
    learned(loaded(arrays, noise), truth, noisy)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_shared_cases(name):
    folder = Path(os.environ.get("KINLEARN_TEST_DATA", "missing")).parent / "cases/equations"
    if not folder.is_dir():
        pytest.skip("needs the shared cases")
    case = json.loads((folder / "expected.json").read_text())[SHARED.get(name, name)]
    truth = {
        field: {n: complex(*c.values()) if isinstance(c, dict) else c for n, c in side.items()}
        for field, side in case["equations"].items()
    }
    arrays, (clean, noise, noisy) = dict(np.load(folder / case["files"][0])), TARGETS[name]
    learned(loaded(arrays), truth, clean)
    learned(loaded(arrays, noise), truth, noisy)


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_by_the_network_and_on_a_window(name):
    arrays, truth = example(name)
    data = loaded(arrays)
    learned(data, truth, 0.02, scheme="imex_bdf4")
    window = data.window(data.grid.x[3], data.grid.x[-6])
    assert max(learned(window, truth, 0.01).predict(window).errors.values()) < 0.02


@pytest.mark.parametrize("name", ["forced", "wave"])
def test_runge_kutta_stages_see_inputs_and_rates_at_their_own_times(name):
    arrays, truth = example(name)
    learned(loaded(arrays), truth, 0.002, scheme="imex_ars443")


def test_bgk_gives_the_knudsen_number_and_covers_it_under_noise():
    arrays, truth = example("bgk")
    result = lottery.fitted(arrays | loaded(arrays, 0.01).fields)
    assert set(result.equations["f"]) == set(truth["f"])
    gap = result.physics["knudsen"] - 1 / truth["f"]["maxwellian(f)"]
    assert abs(gap) < 3 * result.physics_std_errors["knudsen"] < 0.05 * result.physics["knudsen"]


def test_a_smooth_kinetic_solution_is_not_taken_for_correlated_noise():
    (x, d), v = line(48, 5.0), np.linspace(-7, 7, 32)
    column, angle, t = v[:, None], 2 * np.pi * x / 5, np.linspace(0, 0.4, 45)

    def slope(_, f):
        drift = v @ f / f.sum(axis=0)
        temperature = v**2 @ f / f.sum(axis=0) - drift**2
        return 50 * (
            families.gaussian(column, f.sum(axis=0) * 14 / 31, drift, temperature) - f
        ) - column * d(f)

    start = families.gaussian(
        column, 1 + 0.3 * np.sin(angle), 0.3 * np.cos(angle), 1 + 0.2 * np.sin(2 * angle)
    )
    data = loaded({"f": solved(slope, start, t), "t": t, "v": v, "x": x})
    learned(data, {"f": {"v*f_x": -1, "f": -50, "maxwellian(f)": 50}}, 1e-3)


def test_linear_transport_as_a_kinetic_equation_gives_its_physics():
    data = kinlearn.simulate(
        eps=0.25, sigma_s=1.5, nx=96, nv=8, dt=4e-3, integrator="exact", whole=True
    )
    physics = learned(data, {"f": {"f": -24, "<f>": 24, "v*f_x": -4}}, 1e-3).physics
    assert (physics["eps"], physics["sigma_s"]) == pytest.approx((0.25, 1.5), rel=1e-5)


@pytest.mark.parametrize(
    ("q", "at"),
    [
        (0.3 * np.sin(3 * T), lambda t: 0.3 * np.sin(3 * t)),
        (0.3 * np.sin(K * X), lambda t: 0.3 * np.sin(K * X)),
        (
            0.3 * np.sin(K * X - 2 * T[:, None])
            + np.random.default_rng(0).normal(0, 0.004, (90, 128)),
            lambda t: 0.3 * np.sin(K * X - 2 * t),
        ),
    ],
    ids=["of time", "of space", "noisy"],
)
def test_a_forcing(q, at):
    u = solved(lambda t, u: -0.5 * D(u * u) + 0.1 * D(u, 2) + at(t), START - 0.4, T)
    learned(
        loaded({"u": u, "q": q, "t": T, "x": X}), {"u": {"(u^2)_x": -0.5, "u_xx": 0.1, "q": 1}}, 0.2
    )


def test_drift_in_a_potential_and_a_diffusivity_that_is_given():
    potential = 1 + 0.5 * np.cos(K * X) + 0.2 * np.sin(2 * K * X)
    for terms, slope in (
        ({"(V_x*u)_x": 0.5, "u_xx": 0.2}, lambda _, u: 0.5 * D(D(potential) * u) + 0.2 * D(u, 2)),
        ({"(V*u_x)_x": 0.1}, lambda _, u: 0.1 * D(potential * D(u))),
    ):
        learned(
            loaded({"u": solved(slope, START, T), "V": potential, "t": T, "x": X}, 0.01),
            {"u": terms},
            0.5,
        )


def test_a_forcing_with_few_snapshots_is_integrated():
    t, q = np.linspace(0, 1.5, 5), 0.3 * np.sin(K * X)
    u = solved(lambda _, u: 0.2 * D(u, 2) + q, START, t)
    learned(loaded({"u": u, "q": q, "t": t, "x": X}, 0.002), {"u": {"u_xx": 0.2, "q": 1}}, 1)


@pytest.mark.parametrize(
    ("terms", "force"),
    [
        ({"u_xx": 1}, lambda u, w: D(u, 2)),
        ({"u_xx": 1, "u_t": -6}, lambda u, w: D(u, 2) - 6 * w),
        ({"u_xx": 1, "u_xxt": 0.05}, lambda u, w: D(u + 0.05 * w, 2)),
        ({"u_xx": 1, "u": 1, "u^3": -1}, lambda u, w: D(u, 2) + u - u**3),
    ],
)
def test_other_waves(terms, force):
    u = solved(lambda _, u: [u[1], force(*u)], [START, 0 * START], T)[:, 0]
    assert learned(loaded({"u": u, "t": T, "x": X}, 0.01), {"u": terms}, 1).time_order == {"u": 2}


@pytest.mark.parametrize(
    "slope",
    [
        lambda _, u: 0.1 * D(u, 2) + 0.3 * np.sin(K * X),
        lambda _, u: 0.05 * D(u, 2) - 0.3 * np.fft.irfft(K * np.arange(65) * np.fft.rfft(u)),
    ],
    ids=["an unknown source", "a half Laplacian"],
)
def test_first_order_that_a_second_order_equation_would_fit_exactly_stays_first(slope):
    result = kinlearn.fit(loaded({"u": solved(slope, START, T), "t": T, "x": X}))
    assert result.time_order == {"u": 1} and "poor_fit" in {
        warning.code for warning in result.warnings
    }


def test_the_order_in_time_can_be_stated():
    data = loaded(example("wave")[0])
    assert "poor_fit" in {warning.code for warning in kinlearn.fit(data, time_order=1).warnings}
    with pytest.raises(kinlearn.InputError, match="at least 9 snapshots"):
        kinlearn.fit(data.at(slice(6)), time_order=2)


def test_ginzburg_landau_has_both_parts_of_its_coefficients():
    terms = {"u": 1, "u_xx": 0.1 + 0.15j, "|u|^2*u": -1 + 0.8j}
    u = solved(
        lambda _, u: u + terms["u_xx"] * D(u, 2) + terms["|u|^2*u"] * abs(u) ** 2 * u,
        (START + 0.1) * np.exp(1j * K * X),
        T,
    )
    result = learned(loaded({"u": u, "t": T, "x": X}, 0.01), {"u": terms}, 0.5)
    assert isinstance(result.equations["u"]["u"], float) and r"i)\,|u|^{2} u" in result.to_latex()


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_real_field_stored_as_complex_stays_real(noise):
    u = solved(lambda _, u: -0.5 * D(u * u) + 0.1 * D(u, 2), START, T)
    real, imag = np.random.default_rng(0).normal(0, noise, (2, *u.shape))
    data = loaded({"u": u + real + 1j * imag, "t": T, "x": X})
    result = learned(data, {"u": {"(u^2)_x": -0.5, "u_xx": 0.1}}, 0.5)
    assert data.fields["u"].dtype == float and {
        type(c) for c in result.equations["u"].values()
    } == {float}


@pytest.mark.parametrize(
    "problem",
    [
        {"terms": {"lap(u)": 1.2, "u_t": -0.3}, "time_order": 2},
        {"terms": {"lap(u)": 0.2j, "|u|^2*u": -1j}},
        {"terms": {"lap(u)": 0.1, "q": 1}, "given": {"q": "sin(x - t)*cos(y) + cos(2*y + t)"}},
    ],
)
def test_in_the_plane(problem):
    start = "exp(2*(cos(x) + cos(y - 1) - 2)) + 0.2*sin(x + 2*y)"
    data = kinlearn.simulate(
        **problem, initial=start, length="2*pi", nx=32, ny=30, nt=40, dt=0.04, noise=0.01
    )
    learned(data, {"u": problem["terms"]}, 0.5)
