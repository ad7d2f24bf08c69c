import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinlearn.errors import InputError
from kinlearn.settings import formula


def test_formula_equals_numpy():
    x = np.linspace(0, 1, 7)
    value = formula.evaluate("k", "4+100*x**2 - sin(2*pi*x)/exp(-x)", x=x)
    np.testing.assert_allclose(value, 4 + 100 * x * x - np.sin(2 * np.pi * x) * np.exp(x))
    assert formula.number("eps", "1/256") == formula.number("eps", "2**-8") == 0.00390625


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "[1]", "y", "x^2", "9**9**9", "1/0", "'a'", "True", "1j", ""]
    + ["sin(x, x)", "(" * 240 + "1" + ")" * 240, "1+" * 400 + "1", "-" * 450 + "1", "9" * 400],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="^sigma_s"):
        formula.evaluate("sigma_s", text, x=np.ones(3))


@given(st.text("x0123456789+-*/(). esinp", max_size=20))
def test_any_text_is_a_finite_value_or_an_input_error(text):
    try:
        value = formula.evaluate("k", text, x=np.ones(3))
    except InputError:
        return
    assert np.isfinite(value).all()
