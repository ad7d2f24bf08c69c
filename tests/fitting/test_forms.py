"""Stated forms and excluded terms."""

import os
from pathlib import Path

import numpy as np
import pytest
import sympy
from families import forced, line, profile, schrodinger, solved, wave
from hypothesis import given, settings
from hypothesis import strategies as st

import kinlearn
from kinlearn.equations.algebra import Algebra
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.parser import Vocabulary, parse, parse_form

ARRAYS, TRUTH = forced(np.random.default_rng(3))
CLEAN = kinlearn.load(ARRAYS, given="q")
NOISY, NU, GAIN = CLEAN.with_noise(0.01), TRUTH["u"]["u_xx"], TRUTH["u"]["q"]
X, D = line(96, 8.0)
T, START = np.linspace(0, 2, 60), 0.2 + 2 * profile(np.random.default_rng(0), 96)


def codes(result):
    return {warning.code: warning.message for warning in result.warnings}


def assert_finds(result, **parameters):
    assert not result.warnings and set(result.parameters) == set(parameters)
    for name, value in parameters.items():
        found = result.parameters[name]
        assert abs(found["value"] - value) < 4 * found["std_error"] < 0.05 * abs(value)


@pytest.mark.parametrize("method", ["search", "dcrnn"])
def test_a_fixed_number_a_parameter_and_a_search(method):
    result = kinlearn.fit(NOISY, form={"u": "-0.5*(u^2)_x + nu*u_xx + ..."}, method=method)
    assert_finds(result, nu=NU)
    assert set(result.equations["u"]) == set(TRUTH["u"])
    assert (result.equations["u"]["(u^2)_x"], result.std_errors["u"]["(u^2)_x"]) == (-0.5, 0)
    assert result.parameters["nu"]["std_error"] == pytest.approx(
        result.std_errors["u"]["u_xx"], rel=1e-4
    )


def test_adam_keeps_to_the_form():
    result = kinlearn.fit(
        CLEAN,
        form="-u*u_x + nu*u_xx + k*q",
        scheme="imex_bdf3",
        optimizer={"name": "adam", "steps": 400},
    )
    assert result.equations["u"]["(u^2)_x"] == -0.5
    assert result.parameters["nu"]["value"] == pytest.approx(NU, rel=0.02)


def test_a_parameter_that_two_terms_share_nonlinearly():
    result = kinlearn.fit(NOISY, form=f"-a*(u^2)_x + {4 * NU}*a^2*u_xx + k*q")
    assert_finds(result, a=0.5, k=GAIN)
    side = result.equations["u"]
    assert side["u_xx"] == pytest.approx(4 * NU * side["(u^2)_x"] ** 2, rel=1e-5)


def test_parameters_shared_by_two_equations_are_the_physics():
    data = kinlearn.simulate(
        eps=1 / 16, sigma_s=1.5, nx=96, nv=6, nt=30, dt=5e-4, integrator="exact", noise=0.01
    )
    form = {"g": "-(v*g_x - <v*g_x>)/eps - v*rho_x/eps^2 - s/eps^2*g", "rho": "-<v*g_x>"}
    assert_finds(kinlearn.fit(data, form=form), eps=1 / 16, s=1.5)


@pytest.mark.parametrize(
    ("form", "slope", "parameters"),
    [
        (
            "D*u_xx + r*u*(1 - u/K)",
            lambda t, u: 0.1 * D(u, 2) + u * (1 - u / 3),
            {"D": 0.1, "r": 1, "K": 3},
        ),
        (
            "-V*u/(K + u) + ...",
            lambda t, u: 0.1 * D(u, 2) - 1.2 * u / (0.4 + u),
            {"V": 1.2, "K": 0.4},
        ),
        ("D*(u^m)_xx", lambda t, u: 0.1 * D(u**1.7, 2), {"D": 0.1, "m": 1.7}),
        (
            "D_x*u_xx + A*sin(w*t)*cos(pi*x/4)",
            lambda t, u: 0.1 * D(u, 2) + 0.5 * np.sin(2 * t) * np.cos(np.pi * X / 4),
            {"D_x": 0.1, "A": 0.5, "w": 2},
        ),
    ],
)
def test_parameters_that_enter_nonlinearly(tmp_path, form, slope, parameters):
    clean = kinlearn.load({"u": solved(slope, START, T), "t": T, "x": X})
    result = kinlearn.fit(clean.with_noise(0.01), form=form)
    assert_finds(result, **parameters)
    result.save(tmp_path)
    again = kinlearn.Result.load(tmp_path)
    assert (again.parameters, again.equations) == (result.parameters, result.equations)
    assert again.predict(clean).errors["u"] < 0.2


def test_a_wave_and_a_complex_field():
    arrays, truth = wave(np.random.default_rng(3))
    speed, damping = truth["u"]["u_xx"] ** 0.5, -truth["u"]["u_t"]
    for form, more in ("c^2*u_xx - g*u_t", {"g": damping}), ("c^2*u_xx + ...", {}):
        assert_finds(
            kinlearn.fit(kinlearn.load(arrays).with_noise(0.01), form=form), c=speed, **more
        )
    arrays, truth = schrodinger(np.random.default_rng(3))
    data, (a, b) = kinlearn.load(arrays).with_noise(0.01), truth["u"].values()
    assert_finds(kinlearn.fit(data, form="a*u_xx + b*|u|^2*u"), a=a, b=b)
    assert_finds(kinlearn.fit(data, form="i*(a*u_xx + b*abs(u)^2*u)"), a=a.imag, b=b.imag)


@pytest.mark.parametrize("data", [CLEAN, NOISY], ids=["clean", "noisy"])
@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"exclude": ["u_xx"]}, "u_xx would help most"),
        ({"form": "a*u*u_x + nu*u_xx"}, "q would help most"),
        ({"form": "-0.45*(u^2)_x + nu*u_xx + k*q"}, "Freeing (u^2)_x would help most"),
    ],
)
def test_the_data_contradicts_what_was_stated(data, stated, words):
    result = kinlearn.fit(data, **stated)
    assert words in codes(result)["poor_fit"]
    assert not set(stated.get("exclude", ())) & set(result.equations["u"])


def test_an_excluded_part_bars_its_sum():
    data = kinlearn.simulate(
        terms={"lap(u)": 0.1},
        initial="exp(sin(x) + cos(y))",
        length="2*pi",
        nx=24,
        ny=26,
        nt=20,
        dt=0.05,
    )
    assert not {"lap(u)", "u_xx"} & set(kinlearn.fit(data, exclude="u_xx").equations["u"])
    assert_finds(kinlearn.fit(data.with_noise(0.01), form="a*u_xx + ..."), a=0.1)


@pytest.mark.parametrize("twins", ["a*b*u_xx", "a*u_xx + b*u_xx"])
def test_parameters_that_cannot_be_told_apart(twins):
    result = kinlearn.fit(NOISY, form=f"-u*u_x + {twins} + k*q")
    assert "a and b cannot be told apart" in codes(result)["unidentifiable"]
    assert result.parameters["a"] == {"value": None, "std_error": None}
    assert result.parameters["k"]["value"] == pytest.approx(GAIN, rel=0.01)
    assert result.equations["u"]["u_xx"] == pytest.approx(NU, rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_parameters_that_one_wavelength_cannot_tell_apart(noise):
    data = kinlearn.load(
        {"u": np.exp(-T[:, None]) * np.sin(np.pi * X / 4), "t": T, "x": X}
    ).with_noise(noise)
    assert (
        "a and b cannot be told apart"
        in codes(kinlearn.fit(data, form="a*u + b*u_xx"))["unidentifiable"]
    )
    assert not kinlearn.fit(data, form="b*u_xx").warnings


def test_fisher_kpp_on_the_scratch_assay():
    path = Path(os.environ.get("KINLEARN_TEST_DATA", "missing")) / "scratch_assay.npz"
    if not path.exists():
        pytest.skip("needs scratch_assay.npz")
    found = kinlearn.fit(kinlearn.load(path), form="D*u_xx + r*u*(1 - u/K)").parameters
    for name, value in {"D": 580, "r": 0.049, "K": 0.0017}.items():  # a fit of the forward solution
        assert abs(found[name]["value"] - value) < 3 * found[name]["std_error"] < value


@pytest.mark.parametrize(
    ("stated", "words", "place"),
    [
        ({"form": "nu*u_xx +* u"}, "expected a number", 10),
        ({"form": "nu*w_xx"}, "w is none of the fields u, q", 4),
        ({"form": "u + a*z"}, "z is none of the fields", 7),
        ({"form": "nu*uxx"}, "uxx is no derivative", 4),
        ({"form": "a*u_y"}, "u_y is no derivative", 3),
        ({"form": "(u_xx"}, r"expected \)", 6),
        ({"form": "2u"}, "or the end", 2),
        ({"form": "u_tt"}, "time derivative", 3),
        ({"form": "__import__('os').system('true')"}, "no known function", 1),
        ({"form": "(" * 100 + "u" + ")" * 100}, "levels", 31),
        ({"form": "u+" * 1500 + "u"}, "limit of 2000", 2001),
        ({"exclude": ["uu"]}, "uu is none of the fields", 1),
        ({"form": "(u + u_x + u_xx + q + 1)^30"}, "over 200 terms", None),
        ({"form": "((u^99)^99)^99"}, "power above", None),
        ({"form": "log(u)"}, "not finite on all of the data", None),
        ({"form": "u/0"}, "not finite", None),
        ({"form": "1j*u"}, "the data is real", None),
        ({"form": "u_v"}, "needs velocities", None),
        ({"form": {"w": "u"}}, "no field w", None),
        ({"form": "a*u_xx", "exclude": ["u_xx"]}, "also in exclude", None),
        ({"form": "a*u_t", "time_order": 1}, "time_order=1", None),
    ],
)
def test_bad_input_is_refused_at_its_place(stated, words, place):
    with pytest.raises(kinlearn.InputError, match=words) as error:
        kinlearn.fit(CLEAN, **stated)
    assert not place or f"at character {place}.\n" in str(error.value)


NAMES = Vocabulary(["u", "w"])
LEAVES = st.sampled_from(["u", "w", "a", "b", "2", "0.5", "1"])
FORMULAS = st.recursive(
    LEAVES,
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "({} - {})",
                "{}*{}",
                "{}/(3 + ({})^2)",
                "(-{})^2*{}",
                "sin({})*{}",
                "exp(-{})*{}",
            ]
        ),
        parts,
        parts,
    ),
    max_leaves=6,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(FORMULAS)
def test_multiplying_out_keeps_the_value_and_each_name_reads_back(text):
    values = {"a": 0.7, "b": -1.3, "u": 0.4, "w": -0.9}
    terms = Multiplication("form", Algebra(), values)(parse_form("form", text, NAMES)[0])
    total = sum(c * complex(sympy.sympify(term.name).subs(values)) for term, c in terms.items())
    assert total == pytest.approx(complex(sympy.sympify(text).subs(values)), rel=1e-6, abs=1e-7)
    assert all(parse(term.name, NAMES.fields).name == term.name for term in terms)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from([*"uwa_xt^*/+-()<>|.2 e", "...", "sin(", "1j", "é", "\n"]), max_size=12
    ).map("".join)
)
def test_any_text_is_a_form_or_is_refused(text):
    try:
        tree, _ = parse_form("form", text, NAMES)
    except kinlearn.InputError as error:
        assert str(error).endswith("^")
    else:
        assert tree.fields <= {"u", "w", "u_t", "w_t", "x", "t"}
