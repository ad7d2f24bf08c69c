"""The output of spectral solvers: single precision, long steps, and products that were cut or centred."""

import numpy as np
import pytest
from families import bgk
from lottery import fitted, judged, spoiled
from systems import largest_error, line, slope, solved

import kinlearn

BURGERS = {"u": {"(u^2)_x": -0.5, "u_xx": 0.02}}


def cut(u, last):
    modes = np.fft.rfft(u)
    modes[..., last + 1 :] = 0
    return np.fft.irfft(modes)


@pytest.mark.parametrize(("last", "snapshots"), [(16, 61), (15, 61), (15, 7)])
def test_products_cut_at_two_thirds(last, snapshots):
    x, t = line(48), np.linspace(0, 1.2, snapshots)
    start = np.sin(x) + 0.4 * np.cos(2 * x + 1)
    u = solved(lambda _, u: 0.02 * slope(u, 2) - slope(cut(u * u, last)) / 2, start, t)
    data = kinlearn.load({"t": t, "x": x, "u": u.astype(np.float32)}, periodic=True)
    result = kinlearn.fit(data)
    assert largest_error(result.equations, BURGERS) < 1e-3 and not result.warnings
    assert "two thirds" in " ".join(result.notes) and result.predict(data).errors["u"] < 0.01


def test_products_without_their_mean():
    x, t = line(48), np.linspace(0, 1, 41)

    def rate(time, u):
        squares = slope(u) ** 2
        return 0.3 * slope(u, 2) - (squares - squares.mean()) / 2

    data = kinlearn.load({"t": t, "x": x, "u": solved(rate, np.sin(x) + np.cos(2 * x) / 2, t)})
    result = kinlearn.fit(data.with_noise(0.003))
    assert largest_error(result.equations, {"u": {"(u_x)^2": -0.5, "u_xx": 0.3}}) < 0.01
    assert not result.warnings and "removed the mean" in " ".join(result.notes)
    assert result.predict(data).errors["u"] < 0.3


def test_small_linear_terms_beside_fast_advection_in_single_precision():
    truth = {"u_x": -0.15, "u_xx": 3e-3, "u_xxx": 6e-5, "u_xxxx": -1e-6}
    x, t, k = line(128), np.arange(51.0), np.arange(1, 6)[:, None, None]
    rates = sum(c * (1j * k) ** n for n, c in enumerate(truth.values(), 1))
    u = np.exp(rates * t[:, None] + 1j * k * (x + k)).real.sum(axis=0)
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": u.astype(np.float32)}))
    assert largest_error(result.equations, {"u": truth}) < 0.01 and not result.warnings


def test_the_rounded_factors_of_a_step_are_no_physics():
    modes = np.pad(np.array([0, 40, 16j, -8, 9, 17j], np.complex64), (0, 75))
    step = np.exp(-2j * np.pi * 0.025 * np.arange(81)) * (1 + 2**-22)
    u = np.fft.irfft(modes * step ** np.arange(51)[:, None]).astype(np.float32)
    result = kinlearn.fit(kinlearn.load({"t": np.arange(51), "x": np.arange(160) / 160, "u": u}))
    assert largest_error(result.equations, {"u": {"u_x": -0.025}}) < 1e-5 and not result.warnings


def test_the_error_of_a_long_step_is_no_cubic_reaction():
    x, states = line(64), [0.5 + 0.4 * np.sin(line(64)) * np.cos(2 * line(64))]

    def rate(u):
        return 1e-3 * slope(u, 2) + 0.02 * u * (1 - u)

    for _ in range(50):  # Heun's method
        states.append(states[-1] + (rate(states[-1]) + rate(states[-1] + rate(states[-1]))) / 2)
    result = kinlearn.fit(kinlearn.load({"t": np.arange(51), "x": x, "u": np.float32(states)}))
    truth = {"u": {"u_xx": 1e-3, "u": 0.02, "u^2": -0.02}}
    assert largest_error(result.equations, truth) < 0.01 and not result.warnings


def etdrk2(start, linear, nonlinear, dt, count):
    """By the formulas of Cox and Matthews, for a rate that is real in each mode."""
    z = dt * linear - 1e-5
    phi1, phi2, states = np.expm1(z) / z, (np.expm1(z) - z) / z**2, [start]
    for _ in range(count):
        rate = np.fft.rfft(nonlinear(states[-1]))
        guess = np.exp(dt * linear) * np.fft.rfft(states[-1]) + dt * phi1 * rate
        change = np.fft.rfft(nonlinear(np.fft.irfft(guess))) - rate
        states.append(np.fft.irfft(guess + dt * phi2 * change))
    return np.array(states)


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize(("substeps", "cubic"), [(1, 0), (1, -0.02), (40, 0), (40, -0.02)])
def test_long_steps_are_told_from_a_small_term(substeps, cubic, noise):
    x, t, k = line(128), 0.1 * np.arange(41), np.arange(65)
    start = np.sin(x) + 0.4 * np.cos(2 * x + 1)
    u = etdrk2(
        start, -0.08 * k**2, lambda u: slope(cubic * u**3 - u**2 / 2), 0.1 / substeps, 40 * substeps
    )
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": u[::substeps]}).with_noise(noise))
    truth = {"(u^2)_x": -0.5, "u_xx": 0.08} | ({"(u^3)_x": cubic} if cubic else {})
    assert largest_error(result.equations, {"u": truth}) < (0.03 if cubic else 0.002)
    assert not result.warnings and ("ETDRK2" in " ".join(result.notes)) == (substeps == 1)


def test_a_crowd_of_faint_terms_is_not_taken_for_physics():
    x, t = line(128), np.linspace(0, 2, 81)

    def rate(time, u):
        faint = 2e-3 * slope(u**3) + 2e-3 * u**2 - 5e-3 * u
        return 0.1 * slope(u, 2) - slope(u * u) / 2 + faint

    data = kinlearn.load({"t": t, "x": x, "u": solved(rate, np.sin(x) + np.cos(2 * x + 1) / 2, t)})
    clean, noisy = kinlearn.fit(data), kinlearn.fit(data.with_noise(0.006))
    assert len(clean.equations["u"]) == 5 and not clean.warnings
    assert "barely show" in " ".join(warning.message for warning in noisy.warnings)


def test_a_fast_collision_is_weighted_by_its_own_noise():
    """The first rounds of the weak form lose the collision here, and so see 1/250 of the variance."""
    random = np.random.default_rng(8)
    arrays, truth = bgk(random, "spectral", (25, 100), (48, 64, 80), (32, 44), (50, 100))
    arrays["f"] = spoiled(random, arrays["f"], "white", 0.001)
    outcome = judged(fitted(arrays), truth)
    assert outcome.right and not outcome.warnings


@pytest.mark.parametrize("noise", [0, 0.003])
def test_long_steps_on_a_far_finer_grid_than_the_field_needs(noise):
    x, t, k = line(1500), 0.1 * np.arange(41), np.arange(751)
    start, wind = np.sin(x) + 0.4 * np.cos(2 * x + 1), np.cos(3 * x)
    u = etdrk2(start, -0.2 * k**2, lambda u: 0.3 * wind - slope(u**2 / 2), 0.1, 40)
    data = kinlearn.load({"t": t, "x": x, "u": u, "q": wind}, given=["q"])
    result = kinlearn.fit(data.with_noise(noise))
    truth = {"(u^2)_x": -0.5, "u_xx": 0.2, "q": 0.3}
    assert largest_error(result.equations, {"u": truth}) < 0.001
    assert not result.warnings and "ETDRK2" in " ".join(result.notes)
