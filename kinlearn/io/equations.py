"""An Equation as JSON."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from kinlearn.equation import Coefficient, Equation
from kinlearn.errors import InputError, require_choice
from kinlearn.operators.catalogue import CONVOLUTION, PRIMITIVES, convolution
from kinlearn.operators.custom import as_action, checked_name, name_of
from kinlearn.operators.primitives import Primitive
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
        "operators": {
            step.name: {key: getattr(step, key) for key in ("axis", "degree", "kinetic", "kernel")}
            for _, term, _ in equation
            for step in term.word
            if step.name not in PRIMITIVES
        },
        "x": equation.x.tolist() if equation.x is not None and equation.varies else None,
    }


def _primitive(
    name: str, facts: Mapping[str, Any], functions: Sequence[Callable[..., Any]]
) -> Primitive:
    """A convolution, or a user's operator. A stored file names the latter, and never runs it."""
    if name == CONVOLUTION:
        return convolution(facts["kernel"], facts["axis"] == "x")

    def missing(*_: object) -> NoReturn:
        raise InputError(
            f"The equation uses your own operator {name}. Pass trust=true to import it as the run's "
            f"config says, or in Python Result.load(folder, operators=[{name}])."
        )

    given = {name_of(function): as_action(function, facts["kinetic"]) for function in functions}
    return Primitive(
        checked_name(name),
        given.get(name, missing),
        facts["axis"],
        facts["degree"],
        facts["kinetic"],
    )


def decode(
    content: Mapping[str, Any], key: str = "value", functions: Sequence[Callable[..., Any]] = ()
) -> Equation:
    """The equation whose coefficients are each term's `key`. Null ones are left out."""
    for field in [*content["equations"], *(term["field"] for term in content["terms"].values())]:
        require_choice("field", field, ("g", "rho", "u", "1"))
    steps = PRIMITIVES | {
        name: _primitive(name, facts, functions) for name, facts in content["operators"].items()
    }
    terms = {
        name: Term(tuple(steps[step] for step in term["operators"]), term["field"])
        for name, term in content["terms"].items()
    }
    sides = {
        field: {terms[name]: coefficient(c[key]) for name, c in side.items() if c[key] is not None}
        for field, side in content["equations"].items()
    }
    return Equation(sides, None if content["x"] is None else np.array(content["x"]))
