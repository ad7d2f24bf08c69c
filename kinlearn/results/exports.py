"""A learned equation as LaTeX, SymPy or a DataFrame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.algebra import substituted
from kinlearn.equations.arithmetic import Number, Raised, Sum
from kinlearn.equations.terms import (
    Average,
    Derivative,
    Derived,
    Field,
    Function,
    Given,
    Operator,
    Power,
    Rate,
    Term,
    Velocity,
)
from kinlearn.equations.unknown import FittedFunction
from kinlearn.grids.grid import Grid
from kinlearn.results.notation import written


def _definition(node: Derived) -> tuple[str, str]:
    """Without the brackets of a sum."""
    return node.written("latex"), node.definition.written("latex")[1:-1].replace("-1 ", "-")


def to_latex(fit: Fit, bars: bool = False) -> str:
    sides = written(fit.equation, "latex", fit.std_errors, bars)
    derived = {node: None for _, term in fit.equation.entries for node in term.derived}
    pairs = [*sides.values(), *(_definition(node) for node in derived)]
    lines = " \\\\\n".join(f"{left} &= {right}" for left, right in pairs)
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"


def to_dataframe(fit: Fit) -> pd.DataFrame:
    errors = fit.std_errors.terms if fit.std_errors else {}
    rows = [
        (f, term.name, value, errors.get(f, {}).get(term, float("nan")))
        for f, term, value in fit.equation
    ]
    return pd.DataFrame(rows, columns=["equation", "term", "value", "std_error"])


def to_sympy(fit: Fit, grid: Grid, kinetic: Mapping[str, bool]) -> dict[str, Any]:
    """One `Eq` for each field. A coefficient that varies, an unknown function, `invlap` or a user's operator is an undefined
    function. A derived field is written out.

    The average is the data's own quadrature, Σ w u(v), as a sum of substitutions.
    """
    import sympy

    equation, given = fit.equation, fit.given
    t, *space = sympy.symbols(["t", *grid.names])
    speeds = sympy.symbols(list(grid.velocities))
    fields = {
        name: sympy.Function(name)(t, *speeds * has_v, *space) for name, has_v in kinetic.items()
    }

    def meaning(term: Term) -> Any:
        match term:
            case Given(name) if name in given:
                return sympy.Function(name)(*map(sympy.Symbol, given[name]))
            case Given(name):
                return sympy.Symbol(name)
            case Rate(of=name):
                return sympy.Derivative(fields[name], t)
            case Derived(definition=definition):
                return meaning(definition)
            case FittedFunction(label, arguments):
                return sympy.Function(label)(*map(meaning, arguments))
            case Number(value):
                return sympy.sympify(value)
            case Sum(summands):
                return sympy.Add(*map(meaning, summands))
            case Raised(base, power):
                return meaning(base) ** meaning(power)
            case Field(name):
                return fields[name]
            case Velocity():
                return sympy.Symbol(term.name) if term.name in grid.velocities else speeds[0]
            case Derivative(operand, along):
                return sympy.Derivative(meaning(operand), *map(sympy.Symbol, along))
            case Power(operand, exponent):
                return meaning(operand) ** exponent
            case Average(operand):
                inner, nodes = meaning(operand), zip(*grid.velocities.values(), strict=True)
                pairs = zip([] if grid.w is None else grid.w, nodes, strict=True)
                return sympy.Add(
                    *(float(w) * sympy.Subs(inner, speeds, list(map(float, v))) for w, v in pairs)
                )
            case Function(operand, Operator(words=words, action=None)) if words:
                return sympy.Add(*(meaning(substituted(word, operand)) for word in words))
            case Function(operand, Operator(name=name, symbolic=symbolic)):
                return (
                    symbolic(sympy, meaning(operand), fields)
                    if symbolic
                    else sympy.Function(name)(meaning(operand))
                )
        return sympy.Mul(*map(meaning, term.children))

    sides = dict.fromkeys(equation.terms, sympy.S.Zero)
    for index, (field, term, value) in enumerate(equation):
        size = (
            sympy.Function(f"c{index}")(space[0])
            if np.ndim(value)
            else sympy.Float(value.real, 17) + sympy.I * sympy.Float(value.imag, 17)
        )
        sides[field] += size * meaning(term)
    return {
        field: sympy.Eq(
            0 if equation.steady else sympy.Derivative(fields[field], t, order), sides[field]
        )
        for field, order in equation.time_order.items()
    }
