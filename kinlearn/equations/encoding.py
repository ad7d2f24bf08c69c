"""An Equation as JSON."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NoReturn

import numpy as np

from kinlearn.equations.custom import as_action, checked_name, name_of
from kinlearn.equations.derived import with_derived
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.functions import velocities_of
from kinlearn.equations.operators import CONVOLUTION, convolution
from kinlearn.equations.parser import Vocabulary, parse_term
from kinlearn.equations.splines import Spline, shape_of
from kinlearn.equations.terms import Field, Function, Operator, Term
from kinlearn.equations.unknown import FittedFunction, fitted_functions
from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import GEOMETRIES, RADIUS, SPACE_AXES


def coefficient(value: Any) -> Coefficient:
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)


def estimate(value: Coefficient | None, error: Coefficient | None) -> dict[str, Any]:
    """`value` and `std_error`, with `imag` between them for a complex number."""
    values = np.asarray(value)
    imag = {"imag": values.imag.tolist()} if np.iscomplexobj(values) else {}
    return {"value": values.real.tolist(), **imag, "std_error": np.asarray(error).tolist()}


def estimated(entry: Mapping[str, Any], key: str = "value") -> Coefficient:
    """The value or the `std_error` of an `estimate`."""
    value = coefficient(entry[key])
    return value + 1j * coefficient(entry["imag"]) if key == "value" and "imag" in entry else value


def _outline(term: Term) -> dict[str, Any]:
    """A term's first field, and its other nodes from the outside in. The name is what defines it."""
    steps = [
        node.operator.name if isinstance(node, Function) else type(node).__name__.lower()
        for node in term.nodes
        if not isinstance(node, Field)
    ]
    return {"field": next(iter(term.powers), "1"), "operators": steps if term.fields else []}


def _axes(term: Term) -> set[str]:
    """Those that it differentiates along, in space or in velocity."""
    words = [word for operator in term.operators for word in operator.words]
    speeds = (name for one in (term, *words) for op in one.operators for name in velocities_of(op))
    return {*term.axes, *(name[1] for name in speeds if name[1:])}


def encode(equation: Equation, std_errors: Equation | None = None) -> dict[str, Any]:
    """`equations` holds the coefficients, `terms` and `operators` what the names mean, `axes` those
    that are differentiated along, and `x` the points of the coefficients that vary. `define` has the derived fields, and
    `splines` the unknown functions."""
    errors = std_errors.named if std_errors else {}
    axes = frozenset().union(*(_axes(term) for _, term, _ in equation))
    return {
        "equations": {
            field: {
                name: estimate(value, errors.get(field, {}).get(name))
                for name, value in side.items()
            }
            for field, side in equation.named.items()
        },
        "time_order": equation.time_order,
        "given": equation.given,
        "define": equation.definitions,
        "splines": {
            node.label: {"arguments": list(map(asdict, node.splines)), "weights": node.weights}
            for node in fitted_functions(term for _, term in equation.entries)
        },
        "terms": {term.name: _outline(term) for _, term, _ in equation},
        "operators": {
            operator.name: {
                key: getattr(operator, key) for key in ("axis", "degree", "kinetic", "kernel")
            }
            for _, term, _ in equation
            for part in (term, *(node.definition for node in term.derived))
            for operator in part.operators
            if operator.action and not operator.symbolic
        },
        "axes": sorted(axes if RADIUS in axes else axes | {"x"}),
        "geometry": equation.geometry,
        "x": equation.x.tolist() if equation.x is not None and equation.varies else None,
    }


def _operator(
    name: str, facts: Mapping[str, Any], functions: Sequence[Callable[..., Any]]
) -> Operator:
    """A convolution, or a user's operator. A stored file names the latter, and never runs it."""
    if name == CONVOLUTION:
        return convolution(facts["kernel"], facts["axis"] == "x")

    def missing(*_: object) -> NoReturn:
        raise InputError(
            f"The equation uses your own operator {name}. Pass trust=true to import it as the run's "
            f"config says, or in Python Result.load(folder, operators=[{name}])."
        )

    given = {name_of(function): as_action(function, facts["kinetic"]) for function in functions}
    stored = {key: facts[key] for key in ("axis", "degree", "kinetic")}
    return Operator(checked_name(name), given.get(name, missing), **stored)


def _fitted(label: str, stored: Mapping[str, Any]) -> FittedFunction:
    splines = tuple(
        Spline(float(one["start"]), float(one["end"]), int(one["pieces"]), int(one["degree"]))
        for one in stored["arguments"]
    )
    weights = np.array(stored["weights"], dtype=float).reshape(shape_of(splines))
    return FittedFunction(label, (), 0, splines, weights)


def decode(
    content: Mapping[str, Any], key: str = "value", functions: Sequence[Callable[..., Any]] = ()
) -> Equation:
    """The equation whose coefficients are each term's `key`. Null ones are left out."""
    fields, axes = list(content["equations"]), tuple(content.get("axes", "x"))
    given = list(content.get("given", ()))
    for field in (*fields, *given):  # names go into formulas and pages as they are
        require(re.fullmatch(r"[^\W\d]\w*", field), f"A field cannot be called {field!r}.")
    for axis in axes:
        require_choice("axis", axis, [*SPACE_AXES, RADIUS])
    geometry = content.get("geometry", "slab")
    require_choice("geometry", geometry, GEOMETRIES)
    operators = [_operator(name, facts, functions) for name, facts in content["operators"].items()]
    fitted = {label: _fitted(label, one) for label, one in content.get("splines", {}).items()}
    names = Vocabulary(fields, axes, operators, given, geometry, functions=fitted or None)
    definitions = content.get("define", {})
    names = with_derived(names, definitions, True, not definitions.keys() & {"v", "vx", "vy", "vz"})
    terms = {name: parse_term(name, names) for name in content["terms"]}
    sides = {
        field: {terms[name]: estimated(c, key) for name, c in side.items() if c[key] is not None}
        for field, side in content["equations"].items()
    }
    second = frozenset(field for field in fields if content.get("time_order", {}).get(field) == 2)
    steady = 0 in content.get("time_order", {}).values()
    return Equation(sides, None if content["x"] is None else np.array(content["x"]), second, steady)
