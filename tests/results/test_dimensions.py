"""Simulating, storing, predicting and exporting in two and three dimensions."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
import sympy
import xarray

import kinlearn as kl
from kinlearn.results import progress
from kinlearn.results.notation import measured

T = 2e-3 * np.arange(12)
V, W = (
    np.array([[1, -0.5, 0, -0.5], [0, 0.5, -1, 1.5]]),
    np.array([0.25, 0.375, 0.375, 0.125]) / 1.125,
)
V = V - (V @ W)[:, None]


@pytest.fixture(scope="module")
def plane():
    return kl.fit(kl.load(reference.box_transport(0.1, T, (14, 13), V, W, sigma_a=2.0)))


def test_the_simulator_in_a_plane_equals_another_solver():
    start = "1 + sin(2*pi*x)*cos(pi*y)"
    keys = {"eps": 0.5, "nx": 8, "ny": 9, "length": [1, 2], "nt": 3, "dt": 0.05, "initial": start}
    found = kl.simulate(**keys, velocities=V.T, weights=W, whole=True, integrator="exact").fields[
        "f"
    ]
    points, d = reference.box((8, 9), (1, 2))
    f = np.ones((4, 1, 1)) + np.outer(np.sin(2 * np.pi * points["x"]), np.cos(np.pi * points["y"]))
    vx, vy = V[..., None, None]

    def slope(f):
        return -2 * (vx * d(f, "x") + vy * d(f, "y")) + 4 * (np.tensordot(W, f, 1) - f)

    np.testing.assert_allclose(found, reference.integrated(slope, f, [0, 0.05, 0.1]), atol=1e-9)


def test_the_simulator_between_walls_equals_the_formula():
    walls = {"bottom": {"u": 0}, "top": {"u": "1 + 0*x"}}
    start = "y + cos(2*pi*x)*sin(pi*y)"
    data = kl.simulate(
        terms={"u_xx": 0.1, "u_yy": 0.3}, initial=start, boundary=walls, nx=32, ny=33, nt=3, dt=0.05
    )
    t, x, y = np.ix_(data.t, data.grid.x, data.grid.y)
    exact = y + np.exp(-0.7 * np.pi**2 * t) * np.cos(2 * np.pi * x) * np.sin(np.pi * y)
    assert [axis.periodic for axis in data.grid.axes] == [True, False]
    np.testing.assert_allclose(data.fields["u"], exact, atol=1e-4)


def test_a_stored_result_predicts_other_data_on_another_grid(plane, tmp_path):
    plane.save(tmp_path)
    loaded = kl.Result.load(tmp_path)
    assert repr(loaded) == repr(plane) and r"v \cdot \nabla \rho" in loaded.to_latex()
    unseen = kl.load(reference.box_transport(0.1, 5 * T, (16, 18), V, W, sigma_a=2.0, seed=1))
    assert max(loaded.predict(unseen).errors.values()) < 1e-6
    rho = loaded.predict({"rho": "2 + 0*y"}, t=[0.5]).data.fields["rho"]
    np.testing.assert_allclose(rho[-1], 2 / np.e)
    with pytest.raises(kl.InputError, match="equation is in x, y, and the data in x"):
        loaded.predict(reference.transport(0.1, T))


def test_sympy_averages_with_the_datas_own_velocities_and_weights(plane):
    t, vx, vy, x, y = sympy.symbols("t vx vy x y")
    state = {
        sympy.Function("g")(t, vx, vy, x, y): vx**2 * x + vy * y,
        sympy.Function("rho")(t, x, y): 0,
    }
    assert float(plane.to_sympy()["rho"].rhs.subs(state).doit()) == pytest.approx(
        -W @ (V[0] ** 3 + V[1] ** 2)
    )
    v, w = np.array([-3.0, -1, 1, 3]), np.array([0.1, 0.4, 0.4, 0.1])
    arrays = reference.box_transport(0.1, T, (16,), v[None], w)
    side = kl.fit(kl.load(arrays)).to_sympy()["rho"].rhs
    state = {sympy.Function("g")(t, sympy.Symbol("v"), x): sympy.Symbol("v") * x}
    assert float(side.subs(state).doit()) == pytest.approx(-w @ v**2)


@pytest.mark.pictures
def test_coupled_fields_from_a_file_to_a_prediction_and_a_page(kinlearn):
    arrays, _ = reference.brusselator((32, 30), count=25)
    np.savez("d.npz", **arrays)
    status, out, _ = kinlearn("train", "data.path=d.npz", "hydra.run.dir=run")
    assert status == 0 and "a(t, x, y), b(t, x, y)" in out and "∇²a" in out
    assert "Relative L2 difference: a " in Path("run/result.html").read_text()
    assert kinlearn("predict", "run=run", "data.path=d.npz", "hydra.run.dir=p")[0] == 0
    assert max(json.loads(Path("p/prediction.json").read_text())["errors"].values()) < 0.01
    assert (
        kinlearn("predict", "run=run", "initial.a=1", "initial.b=3", "until=0.1", "output=p.nc")[0]
        == 0
    )
    with xarray.open_dataset("p.nc") as file:  # the steady state
        np.testing.assert_allclose(file.b, 3, atol=1e-4)
    assert "lacks b" in kinlearn("predict", "run=run", "initial.a=1")[2]


def test_the_page_of_a_large_grid_has_pictures_without_a_prediction(plane, tmp_path, monkeypatch):
    monkeypatch.setattr("kinlearn.results.prediction.MOST_MATRIX_VALUES", 1000)
    plane.save(tmp_path)
    page = (tmp_path / "result.html").read_text()
    assert "too large to integrate" in page and 'alt="Data against prediction"' in page


def test_prediction_in_a_box_with_the_datas_walls_and_with_stated_ones():
    data = kl.load(reference.cold_box((0.5, 1, 2), (20, 19, 18), count=17))
    result, sides = kl.fit(data), ("left", "right", "bottom", "top", "back", "front")
    assert result.predict(data).errors["u"] < 0.01
    assert result.predict(data, boundary={side: {"u": 0} for side in sides}).errors["u"] < 0.1
    with pytest.raises(kl.InputError, match="boundary.top.u is not given"):
        result.predict(data, boundary={side: {"u": 0} for side in sides[:3]})


@pytest.mark.parametrize(
    "problem", ["burgers", "plane_transport", "brusselator", "lambda_omega", "box_diffusion"]
)
def test_a_problem_of_the_gallery_needs_nothing_more(kinlearn, problem):
    assert kinlearn("simulate", f"problem={problem}", "output=d.nc")[0] == 0
    status, out, _ = kinlearn("train", "data.path=d.nc", "hydra.run.dir=run", "page=false")
    result = json.loads(Path("run/result.json").read_text())
    assert status == 0 and "Warning" not in out
    assert result["terms"].keys() == result["exact"]["terms"].keys()
    assert max(error for pair in result["errors"].values() for error in pair.values()) < 0.1


def test_a_laplacian_is_scored_against_its_parts(kinlearn):
    keys = (
        "nx=16",
        "ny=16",
        "nt=20",
        "dt=0.01",
        "integrator=exact",
        "initial=sin(2*pi*x)*(1+cos(4*pi*y))+sin(6*pi*y)",
    )
    arguments = [f"simulation.{key}" for key in (*keys, "terms={u_xx:0.1,u_yy:0.1}")]
    assert kinlearn("train", *arguments, "hydra.run.dir=run", "page=false")[0] == 0
    result = json.loads(Path("run/result.json").read_text())
    assert list(result["equations"]["u"]) == ["lap(u)"] and result["errors"]["u"]["type_1"] < 0.01


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-65345.2, 183.0, "−65,350 ± 180"),
        (0.123456, 0.00996, "0.123 ± 0.010"),
        (2.5e-9, 3.1e-11, "2.500e-09 ± 3.1e-11"),
        (0.0, 0.00015, "0 ± 0.00015"),
        (3.0, 470.0, "3 ± 470"),
        (0.999996, 0.00011, "1.00000 ± 0.00011"),
    ],
)
def test_a_number_has_the_digits_that_its_error_supports(value, error, text):
    assert measured(value, error) == text


def test_a_long_fit_shows_progress_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWN", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    kl.fit(reference.transport(0.1, T))
    assert re.search(r"\d s: [a-z]+", capsys.readouterr().err)
