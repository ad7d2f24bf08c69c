import numpy as np
import pytest
import torch
from families import gaussian
from hypothesis import given
from hypothesis import strategies as st
from systems import largest_error, line, slope, solved

import kinlearn
from kinlearn import InputError, Result
from kinlearn.equations.poisson import INVERSE_LAPLACIAN
from kinlearn.grids.grid import Axis, Grid

PRESSURE = {"p": "-invlap(u_x^2 + 2*u_y*v_x + v_y^2)"}
MOMENTUM = {"u": "-u*u_x - v*u_y - p_x + nu*lap(u)", "v": "-u*v_x - v*v_y - p_y + nu*lap(v)"}


@given(st.integers(1, 3), st.integers(0, 3), st.booleans(), st.booleans())
def test_invlap_has_zero_mean_and_no_slope_at_walls(m, n, periodic, even):
    x, y = 3 * line(16), np.linspace(0, 1, 40) ** (1 if even else 1.1)
    first = Axis("x", x, True) if periodic else Axis("x", np.linspace(0, 6 * np.pi, 17), False)
    grid = Grid((first, Axis("y", 2 * y, False)))
    psi = np.outer(np.cos(m * first.points / 3), np.cos(n * np.pi * y))
    source = 5 - (m**2 / 9 + (n * np.pi / 2) ** 2) * psi
    found = INVERSE_LAPLACIAN.action(torch.tensor(source)[None], grid, {})
    assert found[0].numpy() == pytest.approx(psi, abs=1e-9)


@pytest.fixture(scope="module")
def flow():
    """The vorticity w of a fluid with the viscosity 0.05, and its velocities."""
    x, t, k = line(32), np.linspace(0, 1.5, 21), np.fft.fftfreq(32, 1 / 32)
    squares = k[:, None] ** 2 + k**2

    def velocities(w):
        psi = np.fft.ifft2(np.fft.fft2(w) / np.where(squares, squares, np.inf)).real
        return slope(psi, 1, -1), -slope(psi, 1, -2)

    def rate(time, w):
        u, v = velocities(w)
        return 0.05 * (slope(w, 2, 0) + slope(w, 2, 1)) - u * slope(w, 1, 0) - v * slope(w, 1, 1)

    X, Y = np.ix_(x, x)
    w = solved(rate, np.sin(X + 1) * np.cos(2 * Y) + np.cos(2 * X + Y) - 1.2 * np.sin(Y), t)
    return {"t": t, "x": x, "y": x}, w, *velocities(w)


def test_vorticity_without_its_velocities(flow, tmp_path):
    axes, w, *_ = flow
    data = kinlearn.load({**axes, "w": w})
    result = kinlearn.fit(data.with_noise(0.01), define={"psi": "invlap(w)"})
    truth = {"w": {"lap(w)": 0.05, "psi_y*w_x": 1, "psi_x*w_y": -1}}
    assert largest_error(result.equations, truth) < 0.01 and not result.warnings
    result.save(tmp_path)
    again = Result.load(tmp_path)
    assert str(again) == str(result) and "where psi = invlap(w)" in str(again)
    assert again.predict(data).errors["u"] < 0.2
    assert r"\psi &= \nabla^{-2}(w)" in again.to_latex() and "invlap(w(" in str(again.to_sympy())


def test_a_flow_without_its_pressure(flow):
    axes, _, u, v = flow
    data = kinlearn.load({**axes, "u": u, "v": v}).with_noise(0.01)
    result = kinlearn.fit(data, define=PRESSURE, form=MOMENTUM)
    assert result.parameters["nu"]["value"] == pytest.approx(0.05, rel=0.01) and not result.warnings


def test_the_shared_flow_without_its_pressure(shared):
    data = kinlearn.load(shared.parent / "cases/reports/no_pressure.npz")
    result = kinlearn.fit(data, define=PRESSURE, form=MOMENTUM)
    assert result.parameters["nu"]["value"] == pytest.approx(0.03, rel=1e-4) and not result.warnings


def test_vlasov_poisson_without_its_field():
    x, t, v = 2 * line(24), np.linspace(0, 2, 41), (np.arange(64) - 31.5) * 14 / 64
    k = np.fft.rfftfreq(24, 2 / 24)

    def rate(time, f):
        E = np.fft.irfft(np.fft.rfft(14 * f.mean(axis=0)) / np.where(k, 1j * k, np.inf) * (k > 0))
        return -v[:, None] * slope(f) / 2 - E * slope(f, 1, 0) * 2 * np.pi / 14

    start = gaussian(v[:, None], 1 + 0.2 * np.cos(x / 2) + 0.1 * np.sin(x), 0, 1)
    data = kinlearn.load({"t": t, "v": v, "x": x, "w": np.ones(64), "f": solved(rate, start, t)})
    result = kinlearn.fit(data, model="kinetic", define={"E": "14*(invlap(<f>))_x"})
    assert largest_error(result.equations, {"f": {"v*f_x": -1, "E*f_v": -1}}) < 0.01
    assert not result.warnings and result.predict(data).errors["f"] < 0.1


@pytest.mark.parametrize(
    ("define", "cause"),
    [
        ({"psi": "invlap(q)"}, "q is none of the fields"),
        ({"psi": "k*invlap(u)"}, "no parameters"),
        ({"u": "invlap(u)"}, "has u already"),
        ({"psi": "u_t"}, "no derivative in t"),
        ({"psi": "<u>"}, "needs velocities"),
        ({"psi": "3"}, "formula in the fields"),
        ({"a": "b*u", "b": "a*u"}, "b is none of the fields"),
        ({"psi_x": "u"}, "needs a name"),
    ],
)
def test_refusals(flow, define, cause):
    with pytest.raises(InputError, match=cause):
        kinlearn.fit(kinlearn.load({**flow[0], "u": flow[1]}), define=define)
