"""The normal form of a term, in which equal compositions get one name.

Linear operators commute, so derivatives move innermost, then other operators in space, then those
in velocity: ∂x ⟨v u⟩ is `<v*u_x>`. Factors are in alphabetical order, after the velocities and any |u|. For u that
does not depend on v, ⟨vⁿ u⟩ = ⟨vⁿ⟩ u. No rule crosses a nonlinear operator.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import reduce
from math import prod

from kinlearn.equations.arithmetic import Raised
from kinlearn.equations.functions import MODULUS
from kinlearn.equations.operators import laplacian
from kinlearn.equations.terms import (
    HOLE,
    SOURCE,
    Average,
    Derivative,
    Derived,
    Field,
    Function,
    Named,
    Operator,
    Power,
    Product,
    Term,
    Unary,
    Velocity,
)
from kinlearn.grids.grid import Array, Grid

# A number times a term. The number is 0 for a term that vanishes.
Multiple = tuple[float, Term]


def substituted(word: Term, operand: Term) -> Term:
    """The word with the operand in its hole, not simplified."""
    if isinstance(word, Product):
        return Product(tuple(substituted(factor, operand) for factor in word.factors))
    if isinstance(word, Unary):
        return replace(word, operand=substituted(word.operand, operand))
    return operand if word == HOLE else word


def replaced(term: Term, changes: Mapping[Term, Term]) -> Term:
    """The term with others in the place of some of its nodes, not simplified."""
    if term in changes or not any(node in changes for node in term.nodes):
        return changes.get(term, term)
    children = {}
    for part in fields(term):  # type: ignore[arg-type]
        if isinstance(value := getattr(term, part.name), Term):
            children[part.name] = replaced(value, changes)
        elif value is term.children:
            children[part.name] = tuple(replaced(child, changes) for child in value)  # type: ignore[assignment]
    return replace(term, **children)  # type: ignore[type-var]


def speed_values(speeds: Sequence[Term], grid: Grid) -> Array:
    """The product of velocities and their powers, at each node of the quadrature."""
    assert grid.w is not None
    powers = (_as_power(speed) for speed in speeds)
    return prod((grid.velocity(base.name) ** n for base, n in powers), start=1 + 0 * grid.w)


def _as_power(factor: Term) -> tuple[Term, int]:
    return (factor.operand, factor.exponent) if isinstance(factor, Power) else (factor, 1)


def _flattened(term: Term) -> list[Term]:
    return (
        [f for factor in term.factors for f in _flattened(factor)]
        if isinstance(term, Product)
        else [term]
    )


def _place(factor: Term, inputs_first: bool) -> tuple[bool, bool, bool, bool, bool, str]:
    name = factor.name
    return (
        not isinstance(factor, Velocity),
        not isinstance(factor, Named),
        inputs_first and bool(factor.learned),
        name[0] != "|",
        isinstance(factor, Raised),
        name.lstrip("("),
    )


def _product(factors: Sequence[Term], inputs_first: bool) -> Multiple:
    counts: Counter[Term] = Counter()
    for base, exponent in map(_as_power, _flattened(Product(tuple(factors)))):
        counts[base] += exponent
    scale, bases = 1.0, [base for base in counts if base.fields]
    for slope, base in (bases, bases[::-1]) if len(bases) == 2 else ():
        if (
            isinstance(slope, Derivative)
            and slope.operand == base
            and slope.order == counts[slope] == 1
        ):
            exponent = counts.pop(base) + counts.pop(slope)  # uⁿ u_x = (uⁿ⁺¹)_x / (n + 1)
            scale, counts[Derivative(Power(base, exponent), slope.along)] = 1 / exponent, 1
    ordered = sorted(counts, key=lambda factor: _place(factor, inputs_first))
    powers = tuple(Power(base, counts[base]) if counts[base] > 1 else base for base in ordered)
    return scale, powers[0] if len(powers) == 1 else Product(powers)


def _inside(term: Term, step: Unary) -> Term:
    """A derivative or another operator in space, moved in past all that it commutes with."""
    match term:
        case Product(speeds=speeds, rest=rest) if speeds:
            return Product((*speeds, *_flattened(_inside(rest, step))))
        case Average(operand):
            return Average(_inside(operand, step))
        case Function(operand, Operator(axis="v")):
            return replace(term, operand=_inside(operand, step))
        case Function(operand, Operator(axis="x", name=name)) if (
            not isinstance(step, Function) or name < step.operator.name
        ):
            return replace(term, operand=_inside(operand, step))
        case Derivative(operand, along) if isinstance(step, Derivative):
            return Derivative(operand, "".join(sorted(along + step.along)))
    return replace(step, operand=term)


@dataclass(frozen=True)
class Algebra:
    """`flat` are the fields that do not depend on velocity, and `zero_mean` those with ⟨u⟩ = 0. With `inputs_first`,
    coordinates and given fields stand before the learned ones, as a force does in `x*f_v`."""

    grid: Grid | None = None
    flat: Collection[str] = ()
    zero_mean: Collection[str] = ()
    inputs_first: bool = False
    _known: dict[tuple[Term, Term], Multiple] = field(default_factory=dict, init=False, repr=False)

    def is_flat(self, term: Term) -> bool:
        if isinstance(term, Derived):
            return self.is_flat(term.definition)
        if isinstance(term, Field | Velocity | Average):
            return isinstance(term, Average) or (
                isinstance(term, Field) and term.field in self.flat
            )
        kinetic = isinstance(term, Function) and term.operator.kinetic
        return not kinetic and all(map(self.is_flat, term.children))

    def _average(self, term: Term) -> Multiple:
        speeds, rest = (term.speeds, term.rest) if isinstance(term, Product) else ((), term)
        advections = 0
        while isinstance(rest, Function) and rest.operator.words and rest.operator.kinetic:
            advections, rest = advections + 1, rest.operand
        if self.grid and self.is_flat(rest):
            if not advections:
                return self.grid.mean(speed_values(speeds, self.grid)), rest
            if not speeds and (moment := self.grid.isotropic_moment(advections)) is not None:
                word = laplacian(self.grid.names)
                assert isinstance(word, Unary)
                return moment, reduce(_inside, [word] * (advections // 2), rest)
        rest = term
        while isinstance(rest, Derivative) or (
            isinstance(rest, Function) and rest.operator.axis == "x"
        ):
            rest = rest.operand
        return float(not (isinstance(rest, Field) and rest.field in self.zero_mean)), Average(term)

    def simplified(self, term: Term, operand: Term = HOLE) -> Multiple:
        """The normal form of a term, or of a word applied to an operand that is in normal form."""
        if (key := (term, operand)) not in self._known:
            self._known[key] = self._simplified(term, operand)
        return self._known[key]

    def _simplified(self, term: Term, operand: Term) -> Multiple:
        if isinstance(term, Product):
            parts = [self.simplified(factor, operand) for factor in term.factors]
            scale, result = _product([factor for _, factor in parts], self.inputs_first)
            return scale * prod(size for size, _ in parts), result
        if not isinstance(term, Unary):
            return 1.0, operand if term == HOLE else term
        scale, inner = self.simplified(term.operand, operand)
        if isinstance(term, Average):
            factor, result = self._average(inner)
            return scale * factor, result
        if isinstance(term, Power):
            return scale**term.exponent, Power(inner, term.exponent)
        if not isinstance(term, Function) or term.operator.axis == "x":
            constant = not inner.fields and term.order > term.operand.order
            return 0.0 if constant else scale, _inside(inner, term)
        if term.operator.degree is None and scale != 1:  # the number cannot move out
            return 1.0, substituted(term, operand)
        scale = abs(scale) if term.operator is MODULUS else scale
        return scale ** (term.operator.degree or 1), Function(inner, term.operator)

    def components(self, term: Term) -> dict[Term, float]:
        """The term with `lap` and `v.grad` written out by axis, where they act linearly."""
        match term:
            case Function(operand, Operator(words=words)) if words:
                inner = self.components(operand)
            case Average(operand) | Derivative(operand):
                words, inner = (replace(term, operand=HOLE),), self.components(operand)
            case Product(speeds=speeds, rest=rest) if speeds and rest != SOURCE:
                words, inner = (Product((*speeds, HOLE)),), self.components(rest)
            case _:
                return {term: 1.0}
        total: dict[Term, float] = defaultdict(float)
        for word in words:
            for part, weight in inner.items():
                scale, result = self.simplified(word, part)
                total[result] += scale * weight
        return {part: weight for part, weight in total.items() if weight}
