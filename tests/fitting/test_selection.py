"""The choice of terms, on made-up columns."""

import numpy as np
import pytest

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.parser import parse
from kinlearn.likelihood.objective import Block, Linear
from kinlearn.selection.stepwise import stepwise, without_noise_cancellers
from kinlearn.selection.subsets import Linearisation

ROWS = 400


def terms(*names, **more):
    return Dictionary(tuple(("u", parse(name, ("u",), ("x", "y"))) for name in names), **more)


def model(dictionary, columns, target, noise=None):
    objective = Linear()
    objective.matrices = [np.column_stack([*columns, -target])]
    objective.blocks = [Block("u", ROWS, 1.0, target @ target, 1.5, column_noise=noise)]
    return Linearisation(objective, dictionary, np.zeros(dictionary.size))


@pytest.mark.parametrize(("real", "kept"), [(0, {0}), (0.7, {0, 1})])
def test_a_term_that_only_cancels_noise_is_dropped(real, kept):
    signal, other, noise, rest = np.random.default_rng(0).normal(size=(4, ROWS))
    columns = 20 * signal + noise / 2, real * other + noise / 2
    target, none = 20 * signal + real * other + 0.7 * rest, np.zeros(ROWS)
    made = model(terms("u", "u^2"), columns, target, np.column_stack([noise / 2, noise / 2, none]))
    best = stepwise(made, made.everything) if not real else made.fit({0, 1})
    assert best.support == {0, 1}
    assert without_noise_cancellers(best).support == kept


def test_a_sum_that_shares_a_coefficient_is_not_split():
    loose = terms("lap(u)", "u_xx", "u_yy", "u", sums={0: frozenset({1, 2})})
    tied = loose.sharing({loose.entries[0]: 1, loose.entries[3]: -1})
    xx, yy, u, noise = np.random.default_rng(0).normal(size=(4, ROWS))
    made = model(tied, (xx + yy, xx, yy, u), 9 * xx + 10 * yy - 9.5 * u + noise)
    best = stepwise(made, tied.allowed)
    assert best.support == {0, 3}
    np.testing.assert_allclose(best.theta, [9.5, 0, 0, -9.5], atol=0.15)
