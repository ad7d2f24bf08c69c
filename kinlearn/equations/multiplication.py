"""A form's tree, multiplied out into a coefficient for each term, at given values of its parameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.arithmetic import DIGITS, Number, Parameter, Raised, Sum
from kinlearn.equations.functions import STEP
from kinlearn.equations.terms import SOURCE, Function, Power, Product, Term, Unary
from kinlearn.errors import require

Combination = dict[Term, complex]

MAX_TERMS = 200
# How many products the brackets may take. With parameters, a fit multiplies them out thousands of times.
_MAX_PRODUCTS, _MAX_PRODUCTS_WITH_PARAMETERS = 20_000, 300
_MAX_DEGREE = 200


def _rounded(value: float) -> float:
    """As a term's name holds it."""
    return float(f"{value:.{DIGITS}g}")


def _as_term(combination: Combination) -> Term:
    """As one tree, to stand inside a function."""
    summands: list[Term] = []
    for term, value in combination.items():
        for size in filter(None, (_rounded(value.real), 1j * _rounded(value.imag))):
            factors = term.factors if isinstance(term, Product) else (term,)
            factors = factors if size == 1 and factors else (Number(size), *factors)
            summands.append(Product(factors) if factors[1:] else factors[0])
    return Sum(tuple(summands)) if summands[1:] else summands[0] if summands else Number(0)


def _constant(combination: Combination) -> complex | None:
    return None if combination.keys() - {SOURCE} else combination.get(SOURCE, 0.0)


def _number(value: complex) -> np.inexact:
    """As a NumPy number, which gives NaN or infinity where Python's would raise, and stays real."""
    return np.complex128(value) if value.imag else np.float64(value.real)


@dataclass
class Multiplication:
    """Call it on a tree. `key` names the setting in errors."""

    key: str
    algebra: Algebra
    values: Mapping[str, complex]
    _products: int = 0

    def _collected(self, parts: Iterable[tuple[complex, Term]]) -> Combination:
        total: Combination = defaultdict(float)
        for value, term in parts:
            require(term.degree <= _MAX_DEGREE, f"{self.key} has a power above {_MAX_DEGREE}.")
            factor, simple = self.algebra.simplified(term)
            if factor:
                total[simple] += factor * value
        require(len(total) <= MAX_TERMS, f"{self.key} multiplies out to over {MAX_TERMS} terms.")
        return dict(total)

    def _product(self, factors: Sequence[Combination]) -> Combination:
        count = prod(map(len, factors))
        self._products += count if count > 1 else 0
        most = _MAX_PRODUCTS_WITH_PARAMETERS if self.values else _MAX_PRODUCTS
        require(
            self._products <= most,
            f"{self.key} passes a limit: it multiplies out to over {MAX_TERMS} terms, or its brackets take "
            f"over {most:,} products. Write out the terms that matter.",
        )
        return self._collected(
            (prod(value for _, value in choice), Product(tuple(term for term, _ in choice)))
            for choice in product(*(factor.items() for factor in factors))
        )

    def _raised(self, base: Combination, exponent: Combination) -> Combination:
        power = _constant(exponent)
        if power is None or power.imag:
            return {Raised(_as_term(base), _as_term(exponent)): 1.0}
        ((term, value), *others) = base.items() or [(SOURCE, 0.0)]
        if others or (term != SOURCE and (value.imag or value.real < 0) and power.real % 1):
            term, value = _as_term(base), 1.0
        raised = term if term == SOURCE else Raised(term, Number(_rounded(power.real)))
        return {raised: complex(_number(value) ** power.real)}

    def _function(self, node: Function, operand: Combination) -> Combination:
        value, name = _constant(operand), node.operator.name
        if value is not None and hasattr(np, name) and node.operator.symbolic:
            return {SOURCE: complex(getattr(np, name)(_number(value)))}
        if value is not None and node.operator is STEP:
            return {SOURCE: float(value.real > 0)}
        return self._collected([(1.0, replace(node, operand=_as_term(operand)))])

    @np.errstate(all="ignore")
    def __call__(self, tree: Term) -> Combination:
        parts = [self(child) for child in tree.children]
        match tree:
            case Number(value):
                return {SOURCE: value}
            case Parameter(label):
                return {SOURCE: self.values[label]}
            case Sum():
                return self._collected(
                    (value, term) for part in parts for term, value in part.items()
                )
            case Product():
                return self._product(parts)
            case Power(exponent=exponent):
                total = parts[0]
                for _ in range(exponent - 1):
                    total = self._product([total, *parts])
                return total
            case Raised():
                return self._raised(*parts)
            case Function(operator=operator) if not operator.axis:
                return self._function(tree, *parts)
            case Unary():
                return self._collected(
                    (c, replace(tree, operand=term)) for term, c in parts[0].items()
                )
        return {tree: 1.0}
