"""Warnings that are owed, and no others. What is printed is what was fitted."""

import json
from pathlib import Path

import numpy as np
import pytest
from kinetics import density, dx, gauss, line, semiconductor, solved
from lottery import judged

import kinlearn
from kinlearn import Result

X, T = np.linspace(-12, 12, 128, endpoint=False), np.linspace(0, 3, 50)[:, None]


def fitted(u, x=X, t=T, noise=0.01):
    return kinlearn.fit(kinlearn.load({"u": u, "x": x, "t": t.ravel()}).with_noise(noise, 3))


@pytest.mark.parametrize(
    ("u", "rival"),
    [
        (0.8 / np.cosh(0.4**0.5 * (X + 2 - 1.6 * T)) ** 2, {"(u^2)_x": -3, "u_xxx": -1}),
        (0.7 - 0.7 * np.tanh(0.7 * (X + 1 - 0.7 * T) / 0.6), {"(u^2)_x": -0.5, "u_xx": 0.3}),
    ],
    ids=["soliton", "front"],
)
def test_one_travelling_wave_does_not_tell_its_equation(u, rival):
    result = fitted(u)
    assert {warning.code for warning in result.warnings} == {"unidentifiable"}
    assert any(other["u"] == pytest.approx(rival, rel=0.05) for other in result.alternatives)


@pytest.mark.parametrize("waves", [(1, 2, 5), (2, 3)])
def test_plain_advection_of_several_waves_gets_no_warning(waves):
    u = sum(np.sin(k * np.pi * (X - 0.8 * T) / 12 + k) / k for k in waves)
    assert judged(fitted(u), {"u": {"u_x": -0.8}})[:2] == (True, set())


@pytest.mark.parametrize("offset", [0, 20, 273.15, 1e4])
def test_the_zero_of_a_temperature_scale_changes_nothing(offset):
    x = line(96)
    u = offset + sum(
        np.exp(-0.07 * k * k * T) * np.sin(k * (x - 0.6 * T) + k) / k for k in (1, 2, 4)
    )
    assert judged(fitted(u, x), {"u": {"u_x": -0.6, "u_xx": 0.07}})[:2] == (True, set())


def test_a_rod_that_settles_early():
    x, t = np.linspace(0, 2, 40), np.linspace(0, 30, 30)[:, None]
    u = (
        3
        + x
        + sum(
            np.exp(-0.5 * (n * np.pi / 2) ** 2 * t) * np.sin(n * np.pi * x / 2) / n
            for n in (1, 2, 3)
        )
    )
    assert judged(fitted(u, x, t, noise=0), {"u": {"u_xx": 0.5}})[:2] == (True, set())


@pytest.mark.parametrize("diffusivity", [0, 0.5])
def test_an_upwind_solver_has_a_line_of_its_own(kinlearn, diffusivity):
    """At the speed 3, its numerical diffusivity is 3 ⟨|v|⟩ Δx / 2."""
    x, (v, w), t = line(64), gauss(6), np.linspace(0, 0.6, 30)

    def slope(_, f):
        backward, forward = f - np.roll(f, 1, axis=1), np.roll(f, -1, axis=1) - f
        flight = v * np.where(v > 0, backward, forward) / x[1]
        return -3 * flight + 9 * (w @ f - f) + diffusivity * (w @ (forward - backward)) / x[1] ** 2

    f = solved(slope, density(x) + 0.2 * v * np.cos(2 * x), t)
    np.savez("f.npz", f=f, x=x, t=t, v=v[:, 0], w=w)
    _, out, _ = kinlearn("train", "data.path=f.npz", "page=false", "hydra.run.dir=r")
    result, stored = Result.load("r"), json.loads(Path("r/result.json").read_text())
    assert not result.warnings and "The data's solver adds to ∂t ρ" in out
    assert result.equations["rho"].get("rho_xx", 0) == pytest.approx(diffusivity, abs=1e-4)
    numerical = 3 * (w @ np.abs(v[:, 0])) * x[1] / 2
    assert stored["solver_terms"]["rho"]["rho_xx"]["value"] == pytest.approx(numerical, rel=1e-4)
    assert result.solver_terms["rho"]["rho_xx"] == pytest.approx(numerical, rel=1e-4)
    kinlearn("predict", "run=r", "data.path=f.npz", "hydra.run.dir=p")
    assert json.loads(Path("p/prediction.json").read_text())["errors"]["f"] < 0.001


def test_a_linear_equation_that_misses_is_integrated_too():
    x = line(64)
    u = sum(np.exp(-0.1 * k**1.3 * T) * np.sin(k * x + k) for k in (1, 2, 4, 7))
    result = kinlearn.fit(kinlearn.load({"u": u, "x": x, "t": T.ravel()}), form="D*u_xx")
    exact = sum(
        np.exp(-result.parameters["D"]["value"] * k * k * T) * np.sin(k * x + k)
        for k in (1, 2, 4, 7)
    )
    missed = 100 * np.linalg.norm((exact - u)[::-7][:-1]) / np.linalg.norm(u[::-7][:-1])
    assert f"the equation misses u by {missed:.2g} %" in " ".join(result.notes)


def test_a_kinetic_field_beside_one_without_velocities(kinlearn):
    x, (v, w), t = line(32), gauss(8), np.linspace(0, 1, 50)

    def slope(_, u):
        f, emission = u[:-1], u[-1] ** 4
        return np.vstack([-2 * v * dx(f) + 5 * (emission - f), 3 * (w @ f - emission)])

    u = solved(slope, np.vstack([density(x) + 0.2 * v * np.cos(x), 0.8 + 0.2 * np.cos(x)]), t)
    np.savez("r.npz", f=u[:, :-1], T=u[:, -1], x=x, t=t, v=v[:, 0], w=w)
    forms = "form.f=-c*v*f_x + k*(T^4 - f)", "form.T=h*(<f> - T^4)"
    assert (
        kinlearn(
            "train", "data.path=r.npz", *forms, "data.noise=0.003", "page=false", "hydra.run.dir=r"
        )[0]
        == 0
    )
    values = {name: one["value"] for name, one in Result.load("r").parameters.items()}
    assert values == pytest.approx({"c": 2, "k": 5, "h": 3}, rel=0.005)
    status, out, _ = kinlearn("predict", "run=r", "data.path=r.npz")
    assert status == 0 and "  T: 0.0" in out


def test_particles_with_a_form_keep_their_noise():
    data = kinlearn.simulate(eps=1 / 3, particles=20_000, nt=14, dt=0.012, initial="waves")
    result = kinlearn.fit(data, form={"f": "-c*v*f_x + k*(<f> - f)"})
    assert not result.warnings and "persistent" in result.noise["f"]["description"]
    for name, value in {"c": 3, "k": 9}.items():
        assert (
            abs(result.parameters[name]["value"] - value)
            < 4 * result.parameters[name]["std_error"]
            < 0.3 * value
        )


def test_where_no_equation_fits_the_result_is_short():
    """A force needs a derivative in v, which the default terms lack."""
    result = kinlearn.fit(
        kinlearn.load(semiconductor(0.9, 4, 1), given=["E", "M"]).with_noise(0.003)
    )
    assert "poor_fit" in {warning.code for warning in result.warnings}
    assert all(0 < len(side) <= 6 for side in result.equations.values())
