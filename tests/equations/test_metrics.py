import numpy as np
import pytest

from kinlearn.equations.metrics import coefficient_errors


def test_type_1_counts_false_and_missing_terms():
    errors = coefficient_errors({"a": 90, "b": -8, "c": 2}, {"a": 99, "b": -8, "false": 3})
    assert errors == pytest.approx((9 + 2 + 3, (10 + 0 + 100) / 3))


def test_functions_of_x_are_compared_point_by_point():
    assert coefficient_errors({"a": np.array([1, 3])}, {"a": 2}) == pytest.approx((50, 50))
