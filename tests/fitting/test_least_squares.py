"""The optimizer where an objective misbehaves."""

import numpy as np
import pytest

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.parser import parse
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.least_squares import refit
from kinlearn.likelihood.objective import Block, Objective


class Given(Objective):
    def __init__(self, rows):
        self.rows, self.blocks = rows, [Block("u", 100, 1e-20, 1.0, 1.0)]

    def factors(self, theta, columns):
        return [np.array(self.rows(*theta))[:, [*columns, -1]]]


def best(rows):
    objective, terms = Given(rows), [parse(name, ("u",), ("x",)) for name in ("u", "u_x")]
    dictionary = Dictionary(tuple(("u", term) for term in terms))
    evidence = Evidence(objective.blocks, 2)
    return refit(objective, evidence, dictionary, np.arange(2), [np.zeros(2)], lambda loss: None)


@pytest.mark.parametrize("broken", [np.inf, np.nan])
def test_a_step_to_where_the_slope_is_not_finite_is_shortened(broken):
    # The first step ends at 0.5, with a smaller residual than the start's.
    found = best(lambda a, b: [[broken if a > 0.49 else np.exp(a), 0, np.exp(a) - 1.5], [0, 1, b]])
    assert found.theta == pytest.approx([np.log(1.5), 0], abs=1e-6)


def test_a_coefficient_that_has_no_effect_at_the_start():
    found = best(lambda a, b: [[1, 0, a - 2], [b - 3, a, a * (b - 3)]])
    assert found.theta == pytest.approx([2, 3], abs=1e-6)
