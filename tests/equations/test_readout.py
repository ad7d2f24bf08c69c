import numpy as np
import pytest

from kinlearn.equations.expansion import Expansion
from kinlearn.equations.independence import Shape
from kinlearn.equations.operators import base_words
from kinlearn.equations.readout import readout
from kinlearn.grids.grid import Axis, Grid


def names_and_sums(operators, axes, fields):
    grid = Grid(tuple(Axis(name, np.arange(16.0), True) for name in axes))
    found = readout(
        Expansion(base_words(operators, grid, fields), 2, grid),
        fields,
        dict.fromkeys(fields, Shape()),
    )
    names = [term.name for _, term in found.entries]
    return names, {names[whole]: {names[p] for p in parts} for whole, parts in found.sums.items()}


def test_of_equal_terms_the_plain_power_in_conservation_form_stays():
    names, _ = names_and_sums(["gradient", "g_squared", "cube"], "x", "u")
    assert {"u^3", "(u^3)_x"} < set(names) and not {"u^2*u", "u^2*u_x"} & set(names)


@pytest.mark.parametrize(
    ("operators", "axes", "whole", "parts"),
    [
        (["gradient"], "xyz", "lap(a)", {"a_xx", "a_yy", "a_zz"}),
        (["gradient"], "xy", "lap(lap(b))", {"b_xxxx", "b_xxyy", "b_yyyy"}),
        (["laplacian"], "xz", "lap(a)", {"a_xx", "a_zz"}),
        (["gradient", "product"], "x", "(a*b)_x", {"a_x*b", "a*b_x"}),
    ],
)
def test_a_sum_stands_beside_its_parts(operators, axes, whole, parts):
    assert names_and_sums(operators, axes, "ab")[1][whole] == parts
