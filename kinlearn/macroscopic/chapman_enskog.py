"""The Chapman-Enskog expansion of a linear kinetic equation, to second order in the gradients.

The terms are sorted by their number of gradients, and s stands for the sources:

    ∂t f = (L₀ + L₁ + L₂) f + s.

Collisions, L₀, hold f near their equilibrium φ ρ. The gradients push it off by a little,

    f₁ = -(L₀ - λ)⁻¹ (L₁ φ ρ + s),

and the moment ψ that collisions conserve then obeys

    ∂t ρ = ψ · [(L₀ + L₁ + L₂) φ ρ + L₁ f₁ + s].
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinlearn.equations.equation import Equation
from kinlearn.equations.functions import differentiates_in_v
from kinlearn.equations.terms import Function, Power, Term, Velocity
from kinlearn.grids.grid import SYMMETRY, Array
from kinlearn.macroscopic.action import Action, NoLimit
from kinlearn.macroscopic.equilibrium import Equilibrium, relaxation_rates
from kinlearn.macroscopic.polynomials import (
    DENSITY,
    Monomial,
    Polynomial,
    applied,
    as_term,
    scaled,
    total,
)

# A given rate is absorption, and no part of the collisions, if it changes their rates by less than this share.
_NEGLIGIBLE = 0.01


class Part(NamedTuple):
    """A term of one field's equation. `coefficient` has shape (equations, x, 1). With `tabulate`, its
    given fields are taken by their values."""

    field: str
    term: Term
    coefficient: Array
    tabulate: bool = False


def _is_odd(term: Term) -> bool:
    """Whether it changes sign when all velocities are reversed, as `v*f` and `f_v` do."""
    if isinstance(term, Power):
        return _is_odd(term.operand) and term.exponent % 2 == 1
    own = int(isinstance(term, Velocity))
    if isinstance(term, Function) and differentiates_in_v(term.operator):
        own = term.operator.name.count("v")
    return (own + sum(map(_is_odd, term.children))) % 2 == 1


class State:
    """The fields of an equation, stacked into one vector over their velocities.

    A field of zero mean, such as g, has one row too many. `projection` removes its mean. ρ is the average of the
    field `carrier`, and `density` has the weights that give it.
    """

    def __init__(self, weights: Mapping[str, Array], zero_mean: Sequence[str]) -> None:
        ends = np.cumsum([0, *map(len, weights.values())])
        self.rows = {name: slice(*ends[i : i + 2]) for i, name in enumerate(weights)}
        self.size = int(ends[-1])
        self.projection = np.eye(self.size)
        for name in zero_mean:
            self.projection[self.rows[name], self.rows[name]] -= weights[name]
        with_mean = [name for name in weights if name not in zero_mean]
        if not with_mean:
            raise NoLimit("its fields have no density")
        self.carrier = max(with_mean, key=lambda name: len(weights[name]))
        self.density = np.zeros(self.size)
        self.density[self.rows[self.carrier]] = weights[self.carrier]

    def split(self, polynomial: Polynomial) -> dict[str, Polynomial]:
        return {
            name: {key: value[..., rows] for key, value in polynomial.items()}
            for name, rows in self.rows.items()
        }

    def placed(self, field: str, values: Array) -> Array:
        """One field's values as a whole vector."""
        vectors = np.zeros((*values.shape[:-1], self.size))
        vectors[..., self.rows[field]] = values
        return applied(self.projection[None], vectors)


class Expansion:
    """The expansion of several equations of first order in time, with the same terms and nearly the same
    coefficients. `density_rate` is the right-hand side of ∂t ρ."""

    def __init__(self, equations: Sequence[Equation], state: State, action: Action) -> None:
        self._state, self._action = state, action
        x = action.grid.x
        profiles = np.array(
            [one.profiles(x if equations[0].varies else x[:1]) for one in equations]
        )
        parts = [
            Part(field, term, profiles[:, index, : len(x) if np.ndim(value) else 1, None])
            for index, (field, term, value) in enumerate(equations[0])
        ]
        collisions, first, second = self._by_order(parts)
        self.equilibrium = Equilibrium(self._collision_matrices(collisions), state.density)
        local: Polynomial = {(DENSITY,): self.equilibrium.shape}
        push = total(self._images(first, local))
        departure = {key: self.equilibrium.response(value) for key, value in push.items()}
        linear = [part for part in first if part.term.learned]
        images = [
            *self._images([*collisions, *first, *second], local),
            *self._images(linear, departure),
        ]
        self.density_rate = total(map(self._conserved_part, images))

    def _image(self, part: Part, polynomial: Polynomial) -> Polynomial:
        """The term without its coefficient, as a whole vector."""
        image = self._action(part.term, self._state.split(polynomial), part.tabulate)
        return {key: self._state.placed(part.field, value) for key, value in image.items()}

    def _images(self, parts: Sequence[Part], polynomial: Polynomial) -> Iterator[Polynomial]:
        return (scaled(self._image(part, polynomial), part.coefficient) for part in parts)

    def _conserved_part(self, polynomial: Polynomial) -> Polynomial:
        """ψ · each coefficient, and exactly zero where the velocities' symmetry makes it so."""
        found = {}
        for key, value in polynomial.items():
            shares = self.equilibrium.moment * value
            moment = shares.sum(axis=-1, keepdims=True)
            size = np.abs(shares).sum(axis=-1, keepdims=True)
            found[key] = moment * (np.abs(moment) > SYMMETRY * size)
        return found

    def _matrix(self, part: Part) -> tuple[Monomial, Array]:
        """For a term without derivatives: its given factors, and its matrix of shape (x, rows, rows)."""
        ((factors, columns),) = self._image(part, {(): self._state.projection.T[:, None]}).items()
        return factors, columns.transpose(1, 2, 0)

    def _collision_matrices(self, parts: Sequence[Part]) -> list[tuple[Array, Array]]:
        found = [(part.coefficient, self._matrix(part)[1]) for part in parts]
        # The mean of a field of zero mean is no mode. It is made faster than any that is.
        fastest = sum(np.abs(c).max() * np.abs(matrix).sum(axis=-1).max() for c, matrix in found)
        means = np.eye(self._state.size) - self._state.projection
        return [*found, (np.full((1, 1, 1), -2.0 * fastest), means[None])]

    def _sum(self, matrices: Sequence[tuple[Array, Array]]) -> Array:
        """The matrix of the first equation, of shape (x, rows, rows)."""
        return np.asarray(sum(c[0, ..., None] * matrix for c, matrix in matrices))

    def _is_absorption(self, factors: Monomial, parts: Sequence[Part], rate: float) -> bool:
        """Whether the terms with these given factors act on all velocities alike, as far as it matters beside
        collisions of this rate."""
        matrix = self._sum([(part.coefficient, self._matrix(part)[1]) for part in parts])
        projection = self._state.projection
        mean = np.trace(matrix, axis1=1, axis2=2) / np.trace(projection)
        uneven = np.linalg.norm(matrix - mean[:, None, None] * projection, 2, axis=(1, 2)).max()
        number, term = as_term(factors)
        return bool(uneven * np.abs(number * self._action.values(term)).max() <= _NEGLIGIBLE * rate)

    def _by_order(self, parts: Sequence[Part]) -> tuple[list[Part], list[Part], list[Part]]:
        """L₀, L₁ with the sources, and L₂. A given force counts as one gradient, and absorption as two."""
        orders: dict[int, list[Part]] = defaultdict(list)
        modulated: dict[Monomial, list[Part]] = defaultdict(list)
        for part in parts:
            if part.term.order or not part.term.learned:
                self._image(part, {})  # refuses a term that is not linear, even if it is dropped
                orders[max(part.term.order, 1)].append(part)
            elif not (factors := self._matrix(part)[0]):
                orders[0].append(part)
            elif _is_odd(part.term):
                orders[1].append(part)
            else:
                modulated[factors].append(part)
        for factors, group in modulated.items():
            plain = [part for part in orders[0] if not part.tabulate]
            rate = relaxation_rates(self._sum(self._collision_matrices(plain))).min()
            if self._is_absorption(factors, group, rate):
                orders[2] += group
            else:
                orders[0] += [part._replace(tabulate=True) for part in group]
        return orders[0], orders[1], orders[2]
