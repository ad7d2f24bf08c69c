import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from kinlearn.errors import InputError
from kinlearn.grid import Grid, gauss_velocities
from kinlearn.operators.algebra import simplify
from kinlearn.operators.catalogue import BASE_OPERATORS
from kinlearn.operators.custom import probed
from kinlearn.operators.primitives import GRADIENT
from kinlearn.operators.space import Space
from kinlearn.operators.terms import Term

GRID = Grid(30 * np.arange(15) / 15, True, *gauss_velocities(10))
SPACE = Space(GRID)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(sorted(BASE_OPERATORS)), max_size=4), st.sampled_from(["g", "rho"]))
def test_simplifying_a_word_does_not_change_its_value(names, field):
    random = np.random.default_rng(0)
    g = random.normal(size=(10, 15)) / 2
    fields = {
        "g": torch.tensor(g - GRID.w @ g),
        "rho": torch.tensor(random.normal(size=(1, 15)) / 2),
    }
    word = sum((BASE_OPERATORS[name] for name in names), ())
    direct = fields[field].expand(10, -1)
    size = 1.0
    for step in reversed(word):
        direct = (
            SPACE.derivative(direct, 1) if step == GRADIENT else step.action(direct, GRID, fields)
        )
        direct, size = direct.expand(10, -1), max(size, float(direct.abs().max()))
    parts = simplify(word, GRID, flat=field == "rho", zero_mean=field == "g")
    total = sum((c * SPACE.apply(Term(w, field), fields) for w, c in parts.items()), 0 * direct)
    torch.testing.assert_close(total, direct, rtol=0, atol=1e-7 * size)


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
