"""A learned equation as LaTeX, SymPy or a DataFrame."""

from functools import reduce
from typing import Any

import pandas as pd

from kinlearn.equation import Equation
from kinlearn.learning.outcome import Fit
from kinlearn.operators.primitives import Primitive
from kinlearn.operators.terms import SOURCE
from kinlearn.report.notation import written


def to_latex(equation: Equation) -> str:
    lines = " \\\\\n".join(
        f"{left} &= {right}" for left, right in written(equation, "latex").values()
    )
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"


def to_dataframe(fit: Fit) -> pd.DataFrame:
    errors = fit.std_errors.terms if fit.std_errors else {}
    rows = [
        (f, term.name, value, errors.get(f, {}).get(term, float("nan")))
        for f, term, value in fit.equation
    ]
    return pd.DataFrame(rows, columns=["equation", "term", "value", "std_error"])


def to_sympy(equation: Equation, kinetic: dict[str, bool]) -> dict[str, Any]:
    """One `Eq` for each field. A coefficient that varies, or a user's operator, is an undefined function."""
    import sympy

    t, v, x = sympy.symbols("t v x")
    fields = {
        name: sympy.Function(name)(*((t, v, x) if has_v else (t, x)))
        for name, has_v in kinetic.items()
    }
    meanings = {
        "gradient": lambda u: sympy.Derivative(u, x),
        "velocity": lambda u: v * u,
        "projection": lambda u: sympy.Integral(u, (v, -1, 1)) / 2,
        "fokker_planck": lambda u: sympy.Derivative((1 - v**2) * sympy.Derivative(u, v), v),
        "square": lambda u: u**2,
        "cube": lambda u: u**3,
        "gaussian": lambda u: sympy.exp(-(u**2)),
        "g_squared": lambda u: next(iter(fields.values())) ** 2 * u,
    }

    def apply(u: Any, step: Primitive) -> Any:
        return meanings.get(step.name, sympy.Function(step.name))(u)

    sides = dict.fromkeys(equation.terms, sympy.S.Zero)
    for index, (field, term, value) in enumerate(equation):
        size = (
            sympy.Float(value, 17) if isinstance(value, float) else sympy.Function(f"c{index}")(x)
        )
        operand = sympy.S.One if term == SOURCE else fields[term.field]
        sides[field] += size * reduce(apply, reversed(term.word), operand)
    return {
        field: sympy.Eq(sympy.Derivative(fields[field], t), side) for field, side in sides.items()
    }
