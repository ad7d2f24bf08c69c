"""What a term does to single particles.

If f_t = T f, then the sum of any function φ over the particles changes by the sum of T†φ, where T† is the adjoint of T.
For the terms of a Fokker-Planck equation, T†φ = c φ + Σ b ∂φ + Σ a ∂²φ, along the positions and the velocities. So a
particle drifts at the rates b, diffuses with the coefficients a, and multiplies at the rate c.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import torch

from kinlearn.equations.algebra import substituted
from kinlearn.equations.arithmetic import Number, Raised, Sum
from kinlearn.equations.functions import POINTWISE, STEP, velocities_of
from kinlearn.equations.terms import (
    SOURCE,
    Derivative,
    Field,
    Function,
    Given,
    Power,
    Product,
    Style,
    Term,
    Unary,
    Velocity,
)
from kinlearn.equations.unknown import BSpline, FittedFunction, UnknownFunction, values_at
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array

# Particles, as an array for each of t, x, y, z, vx, vy and vz, for each given field, and for any slope such as `phi_x`.
Swarm = Mapping[str, Array]
# The variables of a derivative: none, one, or the same one twice.
Along = tuple[str, ...]
# The coefficient of each derivative, as a function of a particle's state.
Generator = dict[Along, Term]

# A slope is a central difference over this share of its variable's spread.
_STEP = 1e-4


def _by_torch(name: str, u: Array | float) -> Array:
    """Its sines and cosines are several times as fast as NumPy's."""
    return np.asarray(getattr(torch, name)(torch.tensor(u, dtype=torch.float64)))


_FUNCTIONS = {operator.name: partial(_by_torch, operator.name) for operator in POINTWISE} | {
    STEP.name: lambda u: 1.0 * (u > 0),
    "gaussian": lambda u: np.exp(-u * u),
}


@dataclass(frozen=True, eq=False, repr=False)
class Slope(Unary):
    """The derivative of a coefficient by one variable of the state."""

    variable: str

    def written(self, style: Style) -> str:
        return f"({self.operand.written(style)})_{self.variable}"


def _velocity(name: str) -> str:
    return name if name[1:] else "vx"


def _variables(term: Term) -> set[str]:
    """Those that a coefficient depends on."""
    found = {_velocity(node.name) for node in term.nodes if isinstance(node, Velocity)}
    for name in term.given - {"t"}:
        found |= {name} if name in SPACE_AXES else set(SPACE_AXES)
    return found


def _is_coefficient(term: Term) -> bool:
    plain = Number | Given | Velocity | Product | Power | Sum | Raised | Derivative | Function
    known = all(operator.name in _FUNCTIONS for operator in term.operators)
    return known and all(isinstance(node, plain | UnknownFunction) for node in term.nodes)


def _summed(parts: list[tuple[Along, Term]]) -> Generator:
    found: dict[Along, list[Term]] = defaultdict(list)
    for along, coefficient in parts:
        found[along].append(coefficient)
    return {along: Sum(tuple(own)) if own[1:] else own[0] for along, own in found.items()}


def _by_parts(outer: Generator, variable: str) -> Generator:
    """From P to -∂ P."""
    parts: list[tuple[Along, Term]] = []
    for along, coefficient in outer.items():
        negated = Product((Number(-1), coefficient))
        parts.append(((*along, variable), negated))
        if variable in _variables(coefficient):
            parts.append((along, Slope(negated, variable)))
    return _summed(parts)


def _adjoint(term: Term, outer: Generator) -> Generator | None:
    """`outer` is the adjoint of what has been peeled off the term."""
    match term:
        case Field() if term.learned and type(term) is Field:
            return outer
        case Product(factors):
            inner = [factor for factor in factors if factor.learned]
            known = Product(tuple(factor for factor in factors if not factor.learned))
            if len(inner) != 1 or not _is_coefficient(known):
                return None
            return _adjoint(inner[0], {along: Product((known, c)) for along, c in outer.items()})
        case Function(operand, operator) if operator.words and not operator.geometry:
            parts = [_adjoint(substituted(word, operand), outer) for word in operator.words]
            if None in parts:
                return None
            return _summed([pair for part in parts if part for pair in part.items()])
        case Function(operand, operator) if velocities_of(operator):
            variables = list(map(_velocity, velocities_of(operator)))
        case Derivative(operand, along):
            variables = list(along)
        case _:
            return None
    for variable in variables:
        outer = _by_parts(outer, variable)
    return _adjoint(operand, outer)


def generator(term: Term) -> Generator | None:
    """None for a term that is no drift, diffusion or loss. Mixed derivatives are none."""
    found = _adjoint(term, {(): SOURCE})
    if found is None or any(len(along) > 2 or len(set(along)) > 1 for along in found):
        return None
    return found


def shifted(swarm: Swarm, variable: str, shift: Array | float) -> Swarm:
    """The particles, moved a little along one variable. A given field follows if its slope is known."""
    moved = {**swarm, variable: swarm[variable] + shift}
    for name in (name for name in swarm if f"{name}_{variable}" in swarm):
        moved[name] = swarm[name] + shift * swarm[f"{name}_{variable}"]
    return moved


def _slope(term: Term, variable: str, swarm: Swarm) -> Array | float:
    for name in term.given - {"t", *SPACE_AXES} if variable in SPACE_AXES else ():
        require(
            f"{name}_{variable}" in swarm,
            f"The equation needs the derivative of {name}, which is known only at the particles. "
            f"Write a drift as a flux, as in ({name}*u)_x.",
        )
    step = _STEP * (float(np.std(swarm[variable])) or 1.0)
    after, before = (evaluated(term, shifted(swarm, variable, own)) for own in (step, -step))
    return (after - before) / (2 * step)


def evaluated(term: Term, swarm: Swarm) -> Array | float:
    """A coefficient for each particle, or one number for all."""
    match term:
        case Number(value):
            return value.real
        case Given(name):
            return swarm[name]
        case Velocity():
            return swarm[_velocity(term.name)]
        case Slope(operand, variable):
            return _slope(operand, variable, swarm)
        case Derivative(operand, along):
            inner = Derivative(operand, along[1:]) if along[1:] else operand
            return _slope(inner, along[0], swarm)
    parts = [evaluated(child, swarm) for child in term.children]
    match term:
        case BSpline() | FittedFunction():
            return values_at(term, parts)
        case Power(exponent=exponent):
            return prod([parts[0]] * exponent)
        case Raised():
            return np.power(parts[0], parts[1])
        case Sum():
            return sum(parts)
        case Function(operator=operator):
            return np.asarray(_FUNCTIONS[operator.name](parts[0]))
    return prod(parts)


def combined(coefficients: Mapping[Term, float]) -> Generator:
    """That of a whole right-hand side."""
    return _summed(
        [
            (along, Product((Number(value), own)))
            for term, value in coefficients.items()
            for along, own in (generator(term) or {}).items()
            if value
        ]
    )
