import kinetics
import numpy as np
import pytest
import reference
from lottery import judged
from reference import assert_recovers, transport_terms

import kinlearn
from kinlearn import load
from kinlearn.fitting.fit import fit
from kinlearn.likelihood.settings import Settings
from kinlearn.solvers.transport import Transport

SMALL = {"nx": 128, "nv": 8, "integrator": "exact"}


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("eps", [1, 1 / 16, 1 / 256, 1 / 1024])
def test_exact_data_gives_round_off(eps):
    result = fit([Transport(eps, nx=400, nv=8, integrator="exact").simulate()], Settings())
    assert_recovers(result.equation, transport_terms(eps), 1e-6)
    assert result.scheme == "exponential" and not result.warnings


@pytest.mark.parametrize("eps", [1 / 16, 1 / 256])
def test_a_solvers_error_does_not_become_terms(eps):
    result = fit([Transport(eps, nx=200).simulate()], Settings())
    assert_recovers(result.equation, transport_terms(eps), 0.01)
    assert not result.warnings


def test_a_second_order_solver_in_space_adds_no_terms():
    def central(u):
        return 128 * (np.roll(u, -1, -1) - np.roll(u, 1, -1))

    data = reference.transport(0.1, np.linspace(0, 0.02, 30), nx=256, dx=central)
    assert_recovers(fit([data], Settings()).equation, transport_terms(0.1), 0.5)


def test_the_authors_file(shared):
    result = fit([load(shared / "transport_eps256.mat")], Settings())
    assert_recovers(result.equation, transport_terms(1 / 256), 0.01)
    assert not result.warnings


@pytest.mark.parametrize("scheme", ["exponential", "weak", "trajectory"])
def test_terms_seven_orders_apart_on_uneven_snapshots(scheme):
    physics = 0.01, 2.0, 0.003, 0.0
    t = (
        4e-4
        * np.sort(np.append(np.random.default_rng(0).uniform(size=8), np.linspace(0, 1, 32))) ** 1.5
    )
    data = reference.transport(physics[0], t, *physics[1:], nx=48, nv=6)
    assert_recovers(fit([data], Settings(scheme)).equation, transport_terms(*physics), 0.5)


def test_error_bars_cover_the_truth():
    clean = reference.transport(0.05, np.linspace(0, 8e-3, 24), nx=64, nv=6)
    exact, scores = transport_terms(0.05), []
    for seed in range(24):
        result = fit([clean.with_noise(0.02, seed)], Settings())
        assert_recovers(result.equation, exact, 5)
        learned, errors = result.equation.named, result.std_errors.named
        scores += [(learned[f][t] - exact[f][t]) / errors[f][t] for f in exact for t in exact[f]]
        scores.append((result.physics["sigma_s"] - 1) / result.physics_errors["sigma_s"])
        assert result.physics["sigma_a"] == 0 < result.physics_errors["sigma_a"]
    assert result.scheme == "trajectory"
    assert 0.75 < np.std(scores) < 1.25


def test_relaxed_noisy_data_is_unidentifiable():
    result = fit([Transport(skip=100, **SMALL).simulate().with_noise(0.01)], Settings())
    assert any(w.code == "unidentifiable" and "c[v*rho_x]" in w.message for w in result.warnings)


def test_a_single_mode_names_the_combination():
    result = fit([Transport(initial="sine", **SMALL).simulate()], Settings())
    assert any(f"c[v*rho_x] -{4 * np.pi**2:.4g} c[v*rho_xxx]" in w.message for w in result.warnings)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_an_equation_outside_the_dictionary_is_a_poor_fit(noise):
    def faster_at_high_speed(f, v, w):
        rate = 1 + 2 * v[:, None] ** 2
        return rate * (w @ (rate * f) / (w @ rate) - f)

    data = reference.transport(0.05, np.linspace(0, 8e-3, 30), collision=faster_at_high_speed)
    assert "poor_fit" in codes(fit([data.with_noise(noise)], Settings()))


def test_a_biased_scheme_says_so():
    result = fit([Transport(**SMALL).simulate()], Settings("forward_euler"))
    gap = abs(result.equation.named["g"]["g"] + 256**2)
    assert "undersampled" in codes(result)
    assert gap / 2 < result.std_errors.named["g"]["g"] < 2 * gap


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("even", [False, True])
def test_the_most_velocities_that_data_may_have(noise, even):
    """The fit needs only the moments that stand above the noise."""
    x, t = kinetics.line(32), np.linspace(0, 1, 30)
    v, w = (
        ((np.arange(512)[:, None] + 0.5) / 256 - 1, np.full(512, 1 / 512))
        if even
        else kinetics.gauss(512)
    )
    f = kinetics.solved(
        lambda _, f: -2 * v * kinetics.dx(f) + 6 * (w @ f - f), kinetics.density(x) + 0 * v, t
    )
    result = kinlearn.fit(load({"f": f, "x": x, "t": t, "v": v[:, 0], "w": w}).with_noise(noise))
    assert judged(result, transport_terms(0.5, 1.5))[:2] == (True, set())
    assert result.physics["sigma_s"] == pytest.approx(1.5, rel=0.002 if noise else 1e-6)
    assert result.noise["f"]["level"] == pytest.approx(noise, rel=0.05, abs=1e-6)
