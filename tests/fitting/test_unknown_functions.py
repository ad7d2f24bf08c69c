import json
import re

import numpy as np
import pytest
import sympy
import systems
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from systems import line, slope, solved, worst_on_middle_half

import kinlearn
from kinlearn import InputError, Result
from kinlearn.equations.splines import Spline, roughness, summed


def codes(result):
    return {warning.code for warning in result.warnings}


def stated_in(text):
    return dict(re.findall(r'form\.(\w+)="(.*?)"', text))


@pytest.fixture(scope="module")
def uptake():
    arrays, form, truth = systems.uptake(np.random.default_rng(1))
    return kinlearn.load(arrays), form, truth["R"]


@given(st.integers(1, 9), st.integers(1, 5), st.floats(-5, 5), st.floats(0.1, 30))
def test_the_splines_are_those_of_scipy(pieces, degree, start, length):
    spline = Spline(start, start + length, pieces, degree)
    knots = start + length * np.arange(-degree, pieces + degree + 1) / pieces
    s = start + length * np.linspace(0.001, 0.999, 23)
    expected = BSpline.design_matrix(s, knots, degree).toarray().T
    assert spline(torch.tensor(s)).numpy() == pytest.approx(expected, abs=1e-9)


def test_beyond_its_range_a_spline_is_its_tangent():
    spline, weights = Spline(0, 1, 4, 3), np.random.default_rng(0).normal(size=7)
    inside, end, beyond = weights @ spline(torch.tensor([1 - 1e-6, 1, 3], dtype=float)).numpy()
    assert beyond == pytest.approx(end + 2 * (end - inside) / 1e-6, rel=1e-4)


@given(st.integers(0, 99), st.integers(1, 2))
def test_a_sum_of_splines_is_that_of_its_members(seed, count):
    random, splines = np.random.default_rng(seed), (Spline(0, 1, 3, 4), Spline(-1, 2, 5, 2))[:count]
    weights = random.normal(size=[spline.size for spline in splines])
    points = torch.tensor(random.uniform(-2, 3, (count, 9)))
    bases = (spline(s).numpy() for spline, s in zip(splines, points, strict=True))
    expected = np.einsum(("i,ip->p", "ij,ip,jp->p")[count - 1], weights, *bases)
    assert summed(splines, torch.tensor(weights), points).numpy() == pytest.approx(expected)


def test_only_polynomials_of_second_degree_have_no_roughness():
    i, j = np.indices((7, 8)).reshape(2, -1)
    assert roughness((7, 8)) @ (3 - i + 2 * i * j + j**2) == pytest.approx(0, abs=1e-9)
    assert roughness((7, 8)).shape == (7 * 8 - 6, 7 * 8)


@pytest.mark.parametrize("family", systems.WITH_FUNCTIONS)
def test_a_function_is_found_from_clean_data(family):
    arrays, form, truth = family(np.random.default_rng(2))
    result = kinlearn.fit(kinlearn.load(arrays), form=form)
    assert not result.warnings
    for name, function in truth.items():
        assert worst_on_middle_half(result.functions[name], function) < 1e-3


def test_the_band_covers_the_truth(uptake):
    data, form, truth = uptake
    tables = (kinlearn.fit(data.with_noise(0.01, seed), form=form).functions for seed in range(8))
    scores = [systems.gaps(one["R"], truth)[0] / one["R"]["std_error"] for one in tables]
    assert 0.85 < np.mean(np.abs(scores) < 1.96) < 0.995


def test_a_function_with_many_cycles_gets_more_pieces():
    x, t = line(32), np.linspace(0, 6, 241)
    u = np.exp(np.sin(x - (0.1 * np.sin(9 * t) + t)[:, None]))
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": u}).with_noise(1e-3), form="c(t)*u_x")
    assert worst_on_middle_half(result.functions["c"], lambda t: -1 - 0.9 * np.cos(9 * t)) < 0.02
    assert not result.warnings


@pytest.mark.parametrize("family", systems.WITH_FUNCTIONS[:3])
def test_a_simple_formula_is_named_and_its_form_works(family):
    arrays, form, truth = family(np.random.default_rng(3))
    data = kinlearn.load(arrays).with_noise(0.003)
    text, ((name, function),) = str(kinlearn.fit(data, form=form)), truth.items()
    argument, formula = re.search(rf"{name}\((\w)\) = (.*) fits as well", text).groups()
    values = sympy.lambdify(argument, sympy.sympify(formula))
    assert values(np.array([0.5, 1.5])) == pytest.approx(function(np.array([0.5, 1.5])), rel=0.02)
    again = kinlearn.fit(data, form=stated_in(text))
    assert not again.warnings and not again.functions


def test_no_formula_is_named_for_a_function_that_has_none():
    x, t = line(96), np.linspace(0, 2, 61)

    def rate(time, u):
        return 0.05 * slope(u, 2) - 0.5 * np.tanh(4 * (u - 1)) - 0.2 * u**2

    u = solved(rate, 1 + np.sin(x) + 0.2 * np.cos(3 * x), t)
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": u}), form="D*u_xx + R(u)")
    assert not result.warnings and "fits as well" not in str(result)


@pytest.mark.parametrize("family", systems.WITH_FUNCTIONS[1:3])
def test_the_advice_of_a_poor_fit_works(family):
    data = kinlearn.load(family(np.random.default_rng(4))[0]).with_noise(1e-3)
    (message,) = (w.message for w in kinlearn.fit(data).warnings if w.code == "poor_fit")
    again = kinlearn.fit(data, form=stated_in(message))
    assert len(again.functions) == 1 and not again.warnings


def test_the_search_adds_what_the_function_cannot_do(uptake):
    data, _, truth = uptake
    result = kinlearn.fit(data.with_noise(0.003), form="R(u) + ...")
    assert set(result.equations["u"]) == {"R(u)", "u_xx"} and not result.warnings
    assert worst_on_middle_half(result.functions["R"], truth) < 0.02


@pytest.mark.parametrize("rest", ["k*R(u)", "R(u) + k*u", "R(u) + k*sin(u)", "R(u) + S(u)"])
def test_a_function_that_another_term_can_stand_for_is_unidentifiable(uptake, rest):
    result = kinlearn.fit(uptake[0].with_noise(0.003), form=f"D*u_xx + {rest}")
    assert "unidentifiable" in codes(result) and "fits as well" not in str(result)


def test_a_flux_is_known_only_up_to_a_constant():
    data = kinlearn.load(systems.diffusivity(np.random.default_rng(0))[0])
    assert "Only the slope of F(u) enters" in str(kinlearn.fit(data, form="(F(u))_xx"))


def test_a_function_in_the_wrong_place_is_a_poor_fit(uptake):
    result = kinlearn.fit(uptake[0], form="(D(u)*u_x)_x")
    assert "poor_fit" in codes(result) and not re.search(r"\[\d+/\d+\]", str(result))


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("D(w)*u_xx", "but not w"),
        ("D(y)*u_xx", "but not y"),
        ("r(1 - u)", "a \\* is missing"),
        ("u_xx/m(u)", "one unknown function, as a factor"),
        ("a(x)*b(t)*u", "one unknown function, as a factor"),
        ("exp(a(x))*u", "one unknown function, as a factor"),
        ("D(u)*u_xx + D*u", "also a parameter"),
        ("a(x)*u + a(x,t)", r"was a\(x\) before"),
        ("a(x,x)*u", "twice"),
    ],
)
def test_refusals(uptake, form, cause):
    with pytest.raises(InputError, match=cause):
        kinlearn.fit(uptake[0], form=form)


def test_a_rate_that_depends_on_the_velocity():
    x, t, v = line(24), np.linspace(0, 1, 31), np.polynomial.legendre.leggauss(16)[0]
    rate = 1 + 2 * v[:, None] ** 2
    phase = x - v[:, None] * t[:, None, None]
    f = (2 + np.sin(phase) + 0.5 * np.cos(2 * phase)) * np.exp(-rate * t[:, None, None])
    data = kinlearn.load({"t": t, "v": v, "x": x, "f": f})
    result = kinlearn.fit(data, form={"f": "-c*v*f_x - s(v)*f"})
    assert worst_on_middle_half(result.functions["s"], lambda v: 1 + 2 * v**2) < 1e-3
    assert result.predict(data).errors["f"] < 0.01 and not result.warnings


def test_a_potential_of_a_complex_field():
    x, t = line(48), np.linspace(0, 1, 81)

    def rate(time, u):
        return 0.5j * (slope(u.real, 2) + 1j * slope(u.imag, 2)) - 1j * np.cos(x) * u

    data = kinlearn.load({"t": t, "x": x, "u": solved(rate, 1.5 + np.exp(1j * x), t)})
    result = kinlearn.fit(data, form="i*a*u_xx - i*V(x)*u")
    assert worst_on_middle_half(result.functions["V"], np.cos) < 1e-3
    assert result.predict(data).errors["u"] < 0.1 and not result.warnings


@pytest.mark.parametrize("points", [slice(10, 50, 6), slice(60)])
def test_a_function_from_a_few_sensors_or_a_window(uptake, points):
    data, form, truth = uptake
    part = {"t": data.t, "x": data.grid.x[points], "u": data.fields["u"][:, points]}
    result = kinlearn.fit(kinlearn.load(part).with_noise(0.002), form=form)
    assert worst_on_middle_half(result.functions["R"], truth) < 0.01 and not result.warnings


def test_a_function_beside_a_hidden_variable():
    t = np.linspace(0, 8, 25)
    a = solved(lambda _, s: (s[1] - 0.3 * np.tanh(2 * s[0]), -s[0]), [1.5, 0], t)[:, 0]
    data = kinlearn.load({"t": t, "a": a}).with_noise(0.002)
    result = kinlearn.fit(data, form={"a": "b + R(a)", "b": "-a"}, initial={"b": 0})
    assert worst_on_middle_half(result.functions["R"], lambda a: -0.3 * np.tanh(2 * a)) < 0.05
    assert not result.warnings


def test_the_network_fits_a_function_too(uptake):
    data, form, truth = uptake
    result = kinlearn.fit(data, form=form, scheme="imex_bdf4")
    assert worst_on_middle_half(result.functions["R"], truth) < 0.01


def test_a_result_is_stored_exported_and_says_when_a_prediction_leaves_the_range(uptake, tmp_path):
    data, form, _ = uptake
    (result := kinlearn.fit(data, form=form)).save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())["functions"]["R"]
    assert list(stored) == ["u", "value", "std_error"]
    assert [stored["u"][0], stored["u"][-1]] == pytest.approx(
        [data.fields["u"].min(), data.fields["u"].max()], rel=1e-3
    )
    assert "Unknown functions" in (tmp_path / "result.html").read_text()
    again = Result.load(tmp_path)
    assert str(again) == str(result) and "R(u)" in again.to_latex()
    assert "R(u(t, x))" in str(again.to_sympy()["u"])
    inside, beyond = again.predict(data), again.predict({"u": "4 + sin(x)"}, [0.1])
    assert inside.errors["u"] < 0.01 and "range" not in " ".join(inside.notes)
    assert "leaves the range in which R(u) was learned" in " ".join(beyond.notes)


FLOW = "-u*{0}_x - v*{0}_y - P(rho)*rho_{1} + M(rho)*lap({0})"
REPORTS = {
    "in_time": ("c(t)*u*u_x + nu*u_xx", {"c": lambda t: -1 - 0.25 * np.sin(t)}),
    "saturating": ("D*u_xx + R(u)", {"R": lambda u: -0.8 * u / (0.5 + u)}),
    "diffusivity": ("(D(u)*u_x)_x", {"D": lambda u: 0.03 * np.exp(1.2 * u)}),
    "rotation": (
        "a(x,y)*u_x + b(x,y)*u_y",
        {"a": lambda x, y: y + 0 * x, "b": lambda x, y: 0 * y - x},
    ),
    "compressible": (
        {"u": FLOW.format("u", "x"), "v": FLOW.format("v", "y")},
        {"P": lambda rho: 1 / rho, "M": lambda rho: 0.1 / rho},
    ),
}


@pytest.mark.parametrize("case", REPORTS)
def test_the_shared_reports(shared, case):
    form, truth = REPORTS[case]
    result = kinlearn.fit(kinlearn.load(shared.parent / f"cases/reports/{case}.npz"), form=form)
    assert not result.warnings
    for name, function in truth.items():
        assert worst_on_middle_half(result.functions[name], function) < 1e-3
