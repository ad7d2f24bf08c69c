"""An Equation as JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinlearn.equation import Coefficient, Equation
from kinlearn.errors import require_choice
from kinlearn.operators.catalogue import PRIMITIVES
from kinlearn.operators.terms import Term


def coefficient(value: Any) -> Coefficient:
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)


def encode(equation: Equation, std_errors: Equation | None = None) -> dict[str, Any]:
    """`equations` holds the coefficients, `terms` what each name means, and `x` the points of the
    coefficients that vary."""
    errors = std_errors.named if std_errors else {}
    return {
        "equations": {
            field: {
                name: {
                    "value": np.asarray(value).tolist(),
                    "std_error": np.asarray(errors.get(field, {}).get(name)).tolist(),
                }
                for name, value in side.items()
            }
            for field, side in equation.named.items()
        },
        "terms": {
            term.name: {"field": term.field, "operators": [step.name for step in term.word]}
            for _, term, _ in equation
        },
        "x": equation.x.tolist() if equation.x is not None and equation.varies else None,
    }


def decode(content: Mapping[str, Any], key: str = "value") -> Equation:
    """The equation whose coefficients are each term's `key`. Null ones are left out."""
    for field in [*content["equations"], *(term["field"] for term in content["terms"].values())]:
        require_choice("field", field, ("g", "rho", "u", "1"))
    terms = {
        name: Term(tuple(PRIMITIVES[step] for step in term["operators"]), term["field"])
        for name, term in content["terms"].items()
    }
    sides = {
        field: {terms[name]: coefficient(c[key]) for name, c in side.items() if c[key] is not None}
        for field, side in content["equations"].items()
    }
    return Equation(sides, None if content["x"] is None else np.array(content["x"]))
