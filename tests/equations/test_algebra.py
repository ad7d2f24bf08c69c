from functools import reduce

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from kinlearn.equations.algebra import Algebra, substituted
from kinlearn.equations.custom import probed
from kinlearn.equations.evaluation import Values
from kinlearn.equations.operators import BASE_OPERATORS, base_words
from kinlearn.equations.parser import parse
from kinlearn.equations.terms import Field
from kinlearn.errors import InputError
from kinlearn.grids.grid import Axis, Grid, gauss_velocities, unit_directions
from kinlearn.grids.space import Space

GRID = Grid.line(30 * np.arange(45) / 45, True, *gauss_velocities(10))
_V, _W = unit_directions(6, 2)
PLANE = Grid(
    tuple(Axis(n, np.arange(c) * 0.7, True) for n, c in (("x", 35), ("y", 33))),
    {"vx": _V[0], "vy": _V[1]},
    _W,
)
FIELDS = ["g", "rho"]


def smooth_fields(grid):
    """Their products do not alias, so the product rule holds for them."""
    random, points = np.random.default_rng(0), grid.coordinates()
    angles = [2 * np.pi * points[axis.name] / axis.length for axis in grid.axes]
    waves = np.array(
        [np.cos(sum(angles[: n + 1]) + phase) + 0 * sum(angles) for n in (0, 1) for phase in (0, 1)]
    )
    g, rho = (random.normal(size=(rows, 4)) @ waves.reshape(4, -1) / 4 for rows in (len(grid.w), 1))
    return {"g": torch.tensor(g - grid.w @ g), "rho": torch.tensor(rho)}


@st.composite
def compositions(draw):
    grid = draw(st.sampled_from([GRID, PLANE]))
    of_a_line = {"fokker_planck", "velocity_gradient"} if grid is PLANE else set()
    names = [
        name for name in (*BASE_OPERATORS, "gaussian", "fokker_planck") if name not in of_a_line
    ]
    words = draw(st.lists(st.sampled_from(base_words(names, grid, FIELDS)), max_size=4))
    return grid, words, Field(draw(st.sampled_from(FIELDS)))


@settings(max_examples=400)
@given(compositions())
def test_the_normal_form_and_its_name_have_the_value_of_the_operators_applied_in_turn(case):
    grid, words, field = case
    space, fields = Space(grid), smooth_fields(grid)
    direct, size = fields[field.name], 1.0
    for word in words:
        direct = Values(space, {**fields, "□": direct})(word).expand_as(fields["g"])
        size = max(size, float(direct.abs().max()))
    factor, term = Algebra(grid, ["rho"], ["g"]).simplified(
        reduce(lambda u, word: substituted(word, u), words, field)
    )
    parsed = parse(term.name, FIELDS, grid.names)
    assert parsed == term
    for found in term, parsed:
        values = factor * Values(space, fields)(found)
        torch.testing.assert_close(
            values + 0 * direct, direct + 0 * values, rtol=0, atol=1e-6 * size
        )


@pytest.mark.parametrize(
    ("typed", "factor", "name"),
    [
        ("b*a*a", 1, "a^2*b"),
        ("b_x*a", 1, "a*b_x"),
        ("a^2*a_y", 1 / 3, "(a^3)_y"),
        ("(a_y)_x", 1, "a_xy"),
        ("(lap(<vx*a>))_x", 1, "<vx*lap(a_x)>"),
        ("<v.grad(v.grad(b))>", 1 / 2, "lap(b)"),
        (" a ** 2 ", 1, "a^2"),
    ],
)
def test_names_in_normal_form(typed, factor, name):
    found = Algebra(PLANE, ["b"]).simplified(parse(typed, "ab", PLANE.names))
    assert (found[0], found[1].name) == (pytest.approx(factor), name)


def test_fields_may_have_underscores_and_the_names_of_velocities():
    term = parse("n_e*v_x*n_xx", ["n", "n_e", "v"])
    assert term.powers == {"n_e": 1, "v": 1, "n": 1} and term.order == 3
    assert term.written("latex") == r"\mathrm{n\_e} \partial_{x} v \partial_{xx} n"


@given(st.text("uvx_y*^()<>12 .gradlap", max_size=16))
def test_any_text_is_a_term_or_an_error_that_points_to_the_place(text):
    try:
        term = parse(text, ["u"], ("x", "y"))
    except InputError as error:
        assert "at character" in str(error)
    else:
        assert parse(term.name, ["u"], ("x", "y")) == term


@pytest.mark.parametrize(
    ("function", "facts"),
    [
        (lambda u, grid: np.roll(u, 2, -1), ("x", 1, False)),
        (lambda u, grid: grid.x * u, (None, 1, False)),
        (lambda u, grid: grid.v[:, None] * u, (None, 1, True)),
        (lambda u, grid: u * u.mean(-1, keepdims=True), (None, 2, False)),
        (lambda u, grid: np.sin(u), (None, None, False)),
        (lambda u, grid: np.abs(u), (None, None, False)),
    ],
)
def test_a_users_operator_gets_only_the_rules_that_hold(function, facts):
    function.__name__ = "mine"
    step = probed(function, GRID)
    assert (step.axis, step.degree, step.kinetic) == facts


def test_a_broken_operator_is_named():
    def wrong(u, grid):
        return u[..., 1:]

    with pytest.raises(InputError, match="wrong must return"):
        probed(wrong, GRID)
