"""data = observe(solve(equation, set-up)) + noise, on a grid."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from kinetics import dx, line, solved
from lottery import judged
from reference import transport, transport_terms
from scipy.linalg import expm

import kinlearn
from kinlearn.data.dataset import Indirect
from kinlearn.data.observation import Channel
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.parser import parse
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.output_error.grid import GridParts
from kinlearn.likelihood.output_error.plan import plan_for
from kinlearn.solvers.etdrk4 import Exponentials

BURGERS = {"u": {"(u^2)_x": -0.4, "u_xx": 0.08}}


def burgers(flux=-0.4, viscosity=0.08, count=48, points=64):
    x, t = line(points), np.linspace(0, 1.5, count)
    start = 0.3 + np.sin(x) + 0.4 * np.cos(2 * x + 1)
    return {
        "u": solved(lambda _, u: flux * dx(u * u) + viscosity * dx(dx(u)), start, t),
        "x": x,
        "t": t,
    }


def objective(data, names=("(u^2)_x", "u_xx")):
    entries = tuple(("u", parse(name, ["u"], data.grid.names)) for name in names)
    observed = Experiment(data, Dictionary(entries))
    return GridParts(observed, plan_for(observed)).plain


@pytest.mark.parametrize("size", [1e-3, 1, 300])
def test_the_phi_functions_are_blocks_of_a_larger_exponential(size):
    matrix = size * (np.random.default_rng(0).normal(size=(5, 5)) - 3 * np.eye(5))
    larger = np.eye(20, k=5)
    larger[:5, :5] = 0.7 * matrix
    found = torch.cat(Exponentials(torch.tensor(matrix)[None]).phi(0.7), dim=2)[0]
    assert found.numpy() == pytest.approx(expm(larger)[:5], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("window", [False, True])
def test_the_derivatives_are_those_of_another_solver(window):
    """The residual at the true θ of data from a changed θ is the derivative times that change."""
    for index, change in enumerate(({"flux": -0.401}, {"viscosity": 0.081})):
        arrays = burgers(**change)
        data = kinlearn.load(arrays).window(0.5, 5) if window else kinlearn.load(arrays)
        (factor,) = objective(data.repaired).factors(np.array([-0.4, 0.08]), np.arange(2))
        step = -np.linalg.lstsq(factor[:, :2], factor[:, 2])[0]
        assert step == pytest.approx(np.diag([-0.001, 0.001])[index], abs=3e-5)


def test_output_error_does_not_depend_on_the_values_under_a_mask():
    arrays = burgers()
    arrays["u"] += 0.01 * np.random.default_rng(0).normal(size=arrays["u"].shape)
    arrays["u"][15:30, 10:40] = np.nan
    data, theta = kinlearn.load(arrays).repaired, np.array([-0.41, 0.07])
    other = replace(
        data, fields={"u": np.where(np.isnan(arrays["u"]), -data.fields["u"], data.fields["u"])}
    )
    vars(other)["spread"] = data.spread
    (ours,), (theirs,) = (objective(one).factors(theta, np.arange(2)) for one in (data, other))
    assert ours.T @ ours == pytest.approx(theirs.T @ theirs, rel=1e-9)


@pytest.mark.parametrize("gap", [np.s_[8:20, 15:34], np.s_[13:19]])
def test_a_wide_gap_is_left_out_and_not_interpolated(gap):
    arrays = burgers(count=32, points=48)
    arrays["u"] += 0.005 * np.random.default_rng(1).normal(size=arrays["u"].shape)
    arrays["u"][gap] = np.nan
    assert judged(kinlearn.fit(kinlearn.load(arrays)), BURGERS)[:2] == (True, set())


def test_a_new_observation_is_one_function():
    """A camera sees the average along y of a plane that diffuses, and reacts with itself."""

    def along_the_line_of_sight(values):
        return values.mean(axis=-1)

    x, y, t = line(16), line(12), np.linspace(0, 1, 20)
    start = 1 + 0.5 * np.sin(x)[:, None] * (1 + np.cos(y))
    plane = solved(lambda _, u: 0.2 * (dx(dx(u, 0), 0) + dx(dx(u))) - 0.7 * u * u, start, t)
    camera = kinlearn.load({"u": plane.mean(axis=-1), "x": x, "t": t}, periodic=True).with_noise(
        0.002
    )
    guess = kinlearn.load({"u": start + 0 * plane, "x": x, "y": y, "t": t}, periodic=True).repaired
    channels = {"u": Channel("u", (along_the_line_of_sight,))}
    data = replace(
        guess, indirect=Indirect(camera.repaired, channels, hidden=("u",), starts={"u": "known"})
    )
    result = kinlearn.fit(data, form="D*lap(u) - r*u^2")
    assert not result.warnings
    for name, value in {"D": 0.2, "r": 0.7}.items():
        found = result.parameters[name]
        assert abs(found["value"] - value) < 4 * found["std_error"] < 0.02 * value


def test_few_snapshots_of_a_plane_are_solved_from_each_to_the_next():
    x, y, t = line(28), line(24), np.linspace(0, 2, 5)
    start = (
        0.4
        + 0.2 * np.sin(x)[:, None] * np.cos(y)
        + 0.1 * np.cos(2 * x[:, None] + y)
        + 0.1 * np.sin(3 * y)
    )
    u = solved(lambda _, u: 0.05 * (dx(dx(u, 0), 0) + dx(dx(u))) + 2 * u - 2 * u * u, start, t)
    result = kinlearn.fit(kinlearn.load({"u": u, "x": x, "y": y, "t": t}, periodic=True))
    assert judged(result, {"u": {"lap(u)": 0.05, "u": 2, "u^2": -2}})[:2] == (True, set())


@pytest.mark.parametrize("noise", [0, 0.01])
def test_transport_with_a_wide_gap(noise):
    data = transport(1 / 4, np.linspace(0, 0.3, 20), nx=24, nv=4).with_noise(noise, 1)
    fields = {name: u.copy() for name, u in data.fields.items()}
    for u in fields.values():
        u[3:14, ..., 6:17] = np.nan
    result = kinlearn.fit(replace(data, fields=fields))
    assert judged(result, transport_terms(1 / 4))[:2] == (True, set())
    assert "missing values left out" in result.noise["g"]["description"]
