"""Fits to particles and counts, from the Monte Carlo code in particles.py."""

import numpy as np
import pytest
from particles import counts, particles
from reference import transport_terms

import kinlearn

T = 0.009 * np.arange(14)
EPS, SIGMA_S = 0.3, 1.4


def fitted(arrays, **settings):
    return kinlearn.fit(kinlearn.load(arrays), **settings)


def scores(result, eps=EPS, sigma_s=SIGMA_S, sigma_a=0.0):
    """The errors of ε, σS and σA in standard errors, if the terms are the true ones and nothing is warned of."""
    truth = transport_terms(eps, sigma_s, sigma_a)
    for field, terms in result.equations.items():
        names = {
            name.replace("v.grad(g)", "v*g_x").replace("v.grad(rho)", "v*rho_x") for name in terms
        }
        assert names == set(truth[field])
    assert not result.warnings
    exact = {"eps": eps, "sigma_s": sigma_s, "sigma_a": sigma_a}
    return np.array(
        [(result.physics[name] - c) / result.physics_std_errors[name] for name, c in exact.items()]
    )


def assert_recovered(result, percent, **physics):
    assert np.abs(scores(result, **physics)).max() < 4
    assert 100 * result.physics_std_errors["sigma_s"] / result.physics["sigma_s"] < percent


@pytest.fixture(scope="module")
def crowd():
    return particles(200_000, 0.009 * np.arange(20), EPS, SIGMA_S)


@pytest.mark.parametrize("name", ["particles", "counts"])
def test_the_shared_cases(shared, name):
    result = fitted(shared.parent / "cases" / "equations" / f"{name}.npz")
    assert_recovered(result, 1.5, eps=0.25, sigma_s=1.0)


@pytest.mark.parametrize(("form", "percent"), [(dict, 0.6), (counts, 0.7)])
def test_200000_particles(crowd, form, percent):
    result = fitted(form(crowd))
    assert_recovered(result, percent)
    assert "the same particles" in result.noise["f"]["description"]
    # No estimate beats counting the collisions, which the snapshots do not show.
    rate = SIGMA_S / EPS**2
    assert result.std_errors["g"]["g"] > rate / np.sqrt(200_000 * rate * crowd["t"][-1])


def test_positions_alone(crowd):
    result = fitted({"t": crowd["t"], "x": crowd["x"]})
    assert_recovered(result, 3)
    assert "the same particles" in result.noise["rho"]["description"]


def test_error_bars_are_as_wide_as_the_errors_and_shrink_with_the_root_of_the_number():
    sizes = [4000, 64_000] * 6
    results = [
        fitted(counts(particles(n, T, EPS, SIGMA_S, seed=s), (32, 8))) for s, n in enumerate(sizes)
    ]
    assert 0.6 < np.sqrt(np.mean([scores(result)[:2] ** 2 for result in results])) < 1.4
    few, many = np.reshape([result.std_errors["g"]["g"] for result in results], (-1, 2)).mean(
        axis=0
    )
    assert few / many == pytest.approx(4, rel=0.15)


def test_counts_of_the_density(crowd):
    arrays = counts(crowd, (64, 1))
    result = fitted(
        {"t": arrays["t"], "x": arrays["x"], "n": arrays["f"][:, 0]}, model="micro_macro"
    )
    assert_recovered(result, 3)
    assert "the same particles" in result.noise["rho"]["description"]


def test_counts_in_a_plane_by_angle():
    arrays, edges = (
        particles(60_000, 2 * T[:7], EPS, SIGMA_S, kind="circle", start="waves"),
        np.linspace(0, 1, 13),
    )
    turns, angles = (
        np.arctan2(arrays["vy"], arrays["vx"]) / (2 * np.pi) % 1,
        2 * np.pi * (np.arange(8) + 0.5) / 8,
    )
    rows = zip(turns, arrays["x"], arrays["y"], strict=True)
    f = np.array([np.histogramdd(row, (8, 12, 12), [(0, 1)] * 3)[0] for row in rows], dtype=int)
    grid = {"t": arrays["t"], "x": edges, "y": edges, "vx": np.cos(angles), "vy": np.sin(angles)}
    assert_recovered(fitted(grid | {"f": f}), 5)


def test_flights_over_a_third_of_the_domain_between_snapshots():
    assert_recovered(
        fitted(particles(50_000, 0.175 * np.arange(10), 0.5, 0.4)), 2, eps=0.5, sigma_s=0.4
    )


@pytest.mark.parametrize("unit", [1e-15, 1e20])
def test_the_unit_of_the_weights_does_not_matter(unit):
    arrays = particles(5000, T[:6], EPS, SIGMA_S)
    weighted = fitted(arrays | {"w": np.full(5000, unit)})
    assert weighted.equations["g"] == pytest.approx(fitted(arrays).equations["g"], rel=2e-3)


def test_two_snapshots(crowd):
    assert_recovered(fitted({name: u[[0, 3]] for name, u in crowd.items()}), 4)


def test_four_collisions_between_snapshots():
    result = fitted(particles(30_000, 0.007 * np.arange(12), 0.04, 1.0))
    assert_recovered(result, 5, eps=0.04, sigma_s=1.0)
    assert "the same particles" in result.noise["f"]["description"]


def test_a_thousand_particles():
    assert_recovered(fitted(particles(1000, T, EPS, SIGMA_S, seed=7)), 12)


@pytest.mark.parametrize("form", [dict, counts, lambda arrays: {"t": T, "x": arrays["x"]}])
def test_fresh_samples_are_told_from_the_data(form):
    result = fitted(form(particles(30_000, T, EPS, SIGMA_S, fresh=True)))
    assert_recovered(result, 6)
    assert "fresh sample" in next(iter(result.noise.values()))["description"]


def test_a_random_half_of_the_particles_is_partly_persistent():
    arrays = particles(40_000, T, EPS, SIGMA_S)  # in a new order at each time
    result = fitted(arrays | {name: arrays[name][:, :16_000] for name in "xv"})
    assert_recovered(result, 3)
    assert "about 40 %" in result.noise["f"]["description"]


@pytest.mark.parametrize("analog", [True, False])
def test_absorption_by_loss_or_by_weights(analog):
    result = fitted(particles(30_000, T, EPS, SIGMA_S, 3.0, analog=analog))
    assert_recovered(result, 2, sigma_a=3.0)
    assert result.physics["sigma_a"] == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(
    "how",
    [
        {"kind": "circle", "start": "waves"},
        {"kind": "sphere", "start": "waves"},
        {"kind": "gaussian"},
        {"start": "beam"},
    ],
)
def test_other_velocities_and_dimensions(how):
    assert_recovered(fitted(particles(60_000, 2 * T[:7], EPS, SIGMA_S, **how)), 5)


def test_a_pulse_in_an_open_domain_in_other_units():
    arrays = particles(30_000, T[:8], EPS, SIGMA_S, start="pulse", walls="open")
    result = fitted(arrays | {"x": 50 * arrays["x"] - 7, "t": 10 * arrays["t"] + 3})
    assert_recovered(result, 2, eps=EPS / 5, sigma_s=SIGMA_S / 250)


@pytest.mark.parametrize(("walls", "form"), [("absorbing", dict), ("reflecting", counts)])
def test_walls(walls, form):
    data = kinlearn.load(form(particles(150_000, 1.5 * T, EPS, SIGMA_S, walls=walls)))
    assert not data.grid.periodic
    assert_recovered(kinlearn.fit(data), 2)


def test_free_streaming_has_no_collisions():
    result = fitted(particles(5000, T, EPS, 0.0))
    assert set(result.equations["g"]) == {"v*g_x", "<v*g_x>", "v*rho_x"}
    assert result.physics["eps"] == pytest.approx(EPS, rel=1e-3)


def test_tallies_use_their_own_standard_deviations():
    arrays = counts(particles(30_000, T, EPS, SIGMA_S), (48, 10))
    tallies = arrays | {"f": 0.37 * arrays["f"], "f_std": 0.37 * np.sqrt(arrays["f"])}
    same, wider = fitted(tallies), fitted(tallies | {"f_std": 1.2 * tallies["f_std"]})
    assert same.equations["g"] == pytest.approx(fitted(arrays).equations["g"], rel=1e-4)
    assert wider.std_errors["g"]["g"] == pytest.approx(1.2 * same.std_errors["g"]["g"], rel=0.02)


def test_drift_and_diffusion_of_positions_with_model_scalar():
    random = np.random.default_rng(0)
    steps = 0.8 * 0.01 + np.sqrt(2 * 0.05 * 0.01) * random.normal(size=(15, 40_000))
    x = (random.normal(0.4, 0.05, 40_000) + np.cumsum(steps, axis=0)) % 1
    result = kinlearn.fit(kinlearn.load({"x": x}, dt=0.01, domain=[0, 1]), model="scalar")
    assert not result.warnings
    for name, value in {"u_x": -0.8, "u_xx": 0.05}.items():
        assert (
            abs(result.equations["u"][name] - value)
            < 4 * result.std_errors["u"][name]
            < 0.05 * abs(value)
        )
    assert len(result.equations["u"]) == 2


def test_a_force_is_no_noise():
    arrays = particles(100_000, T, EPS, SIGMA_S)
    pushed = arrays["x"] + 0.05 * np.sin(2 * np.pi * arrays["x"]) * np.sin(60 * T)[:, None]
    assert "poor_fit" in [
        warning.code for warning in fitted(counts(arrays | {"x": pushed}, (32, 8))).warnings
    ]


def test_particles_in_equilibrium_determine_nothing():
    random = np.random.default_rng(1)
    arrays = {
        "t": T,
        "x": random.random((len(T), 3000)),
        "v": random.uniform(-1, 1, (len(T), 3000)),
    }
    assert "unidentifiable" in [
        warning.code for warning in fitted(counts(arrays, (24, 6))).warnings
    ]


def test_a_scheme_of_the_paper_says_that_it_ignores_the_persistence(crowd):
    result = fitted(counts(crowd, (48, 10)), scheme="imex_bdf2")
    assert "fitted as a field with independent noise" in " ".join(repr(result).split())
