"""What a term of a kinetic equation does to a distribution that is given as a polynomial."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.equations.algebra import substituted
from kinlearn.equations.evaluation import Values
from kinlearn.equations.functions import differentiates_in_v
from kinlearn.equations.terms import (
    Average,
    Derivative,
    Field,
    Function,
    Operator,
    Power,
    Product,
    Term,
)
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.space import Space
from kinlearn.grids.velocity import cells
from kinlearn.macroscopic.polynomials import (
    ONE,
    Factor,
    Polynomial,
    applied,
    derivative,
    mixed,
    product,
    total,
    varies,
)

# Two sets of weights are the same quadrature if their ratio is constant to this fraction.
_SAME_QUADRATURE = 0.05


class NoLimit(Exception):
    """Why an equation has no macroscopic limit that can be derived."""


def _conserving(matrix: Array, grid: Grid) -> Array:
    """A derivative in v whose integral is zero. On the grid, a trace of f leaves through the last velocities,
    which would show as a false loss of density."""
    weights = cells(grid)
    ratios = (np.asarray(grid.w) / weights)[1:-1]
    if np.ptp(ratios) < _SAME_QUADRATURE * np.abs(ratios).mean():
        weights = np.asarray(grid.w)  # which may count the two ends by half
    return matrix - weights @ matrix / weights.sum()


class Action:
    """Call it with a term, and a polynomial for each learned field.

    A given field stays a symbol, such as `E`, unless it depends on velocity. Then its values in `data`
    are used. `axes` has the axes along which each given field changes.
    """

    def __init__(self, data: Dataset, axes: Mapping[str, tuple[str, ...]]) -> None:
        self.grid = data.grid
        self._axes = {**axes, **{name: (name,) for name in ("t", *data.grid.names)}}
        self._space = Space(data.grid)
        self._matrices: dict[str, Array] = {}
        self._knowns: dict[tuple[Term, bool], Polynomial] = {}
        times = data.t.reshape(-1, *(1 for _ in data.grid.axes))
        coordinates = {"t": times, **data.grid.coordinates()}
        shape = len(data.t), *data.grid.shape
        self._arrays = {
            name: np.broadcast_to(values, shape) for name, values in coordinates.items()
        }
        self._arrays |= data.given

    def values(self, term: Term, count: int | None = None) -> Array:
        """Those of a term without learned fields, of shape (t, velocities, points), in the first `count` snapshots."""
        fields = {
            name: torch.tensor(u[:count]).reshape(len(u[:count]), -1, self.grid.size)
            for name, u in self._arrays.items()
            if name in ("t", *term.given)
        }
        return Values(self._space, fields)(term).numpy()

    def _along_x(self, values: Array) -> Array:
        """From the shape (n, rows, points) to (n, x, rows), at the first y and z."""
        line = values.reshape(*values.shape[:2], len(self.grid.x), -1)[..., 0].mT
        return line if varies(line).any() else line[:, :1]

    def _known(self, term: Term, tabulate: bool) -> Polynomial:
        axes = {axis for name in term.given for axis in self._axes[name]}
        if axes and not (tabulate or term.needs_velocities or "v" in axes):
            return {(Factor(term),): ONE[()]}
        if others := sorted(axes - {"v", "x"}):
            raise NoLimit(
                f"its coefficients would follow {term.name} along {' and '.join(others)}, and can depend on x alone"
            )
        return {(): self._along_x(self.values(term, 1))}

    def _probed(self, operator: Operator) -> Array:
        """The matrix of a user's operator that mixes the velocities at each point."""
        assert operator.action
        shape = self.grid.field_shape(kinetic=True)

        def image(u: Array) -> Array:
            assert operator.action
            result = operator.action(torch.tensor(u + np.zeros(shape)), self.grid, {})
            return result.numpy().reshape(1, shape[0], -1)

        units = np.eye(shape[0]).reshape(shape[0], shape[0], *(1 for _ in self.grid.axes))
        matrix = self._along_x(np.concatenate([image(unit) for unit in units])).transpose(1, 2, 0)
        trial = np.random.default_rng(0).uniform(0.5, 1, shape)
        expected = applied(matrix, self._along_x(trial.reshape(1, shape[0], -1)))
        if not np.allclose(self._along_x(image(trial)), expected, 0, 1e-8 * np.abs(expected).max()):
            raise NoLimit(f"{operator.name} is not local in space")
        return matrix

    def _matrix(self, term: Function) -> Array:
        """That of an operator over the velocities, of shape (x, velocities, velocities)."""
        operator = term.operator
        if operator.name not in self._matrices:
            if operator.matrix:
                matrix = operator.matrix(self.grid)
                found = _conserving(matrix, self.grid) if differentiates_in_v(operator) else matrix
                self._matrices[operator.name] = found[None]
            elif operator.degree == 1 and not operator.symbolic:
                self._matrices[operator.name] = self._probed(operator)
            else:
                raise NoLimit(f"{term.name} is not linear")
        return self._matrices[operator.name]

    def __call__(
        self, term: Term, fields: Mapping[str, Polynomial], tabulate: bool = False
    ) -> Polynomial:
        """With `tabulate`, every given field is taken by its values."""

        def inner(part: Term) -> Polynomial:
            return self(part, fields, tabulate)

        match term:
            case Field(name) if term.learned:
                return fields[name]
            case Derivative(operand, along):
                return reduce(lambda u, axis: derivative(u, axis, self.grid), along, inner(operand))
            case Average(operand):
                return mixed(np.asarray(self.grid.w)[None, None], inner(operand))
            case Product(factors) if sum(bool(f.learned) for f in factors) <= 1:
                return reduce(product, map(inner, factors), ONE)
            case Power(operand, exponent) if not term.learned:
                return reduce(product, [inner(operand)] * exponent)
            case Function(operand, Operator(words=words)) if words:
                return total(inner(substituted(word, operand)) for word in words)
            case Function(operand, operator) if term.learned or operator.matrix:
                return mixed(self._matrix(term), inner(operand))
        if term.learned:
            raise NoLimit(f"{term.name} is not linear")
        if (term, tabulate) not in self._knowns:
            self._knowns[term, tabulate] = self._known(term, tabulate)
        return self._knowns[term, tabulate]
