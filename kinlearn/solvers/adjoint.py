"""The gradient of one Runge-Kutta step of a modal system with respect to its coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.steps import advance
from kinlearn.solvers.systems import System
from kinlearn.solvers.tableaux import RungeKutta


class _Recorded(System):
    """A modal system on NumPy arrays, which keeps the stages that it is stepped through."""

    def __init__(self, matrices: Array, decay: Any) -> None:
        self.matrices, self.decay, self.stages = matrices, decay, list[Array]()

    def explicit(self, u: Any, time: Any = 0.0) -> Any:
        self.stages.append(u)
        return self.matrices[0] @ u

    def coupling(self, u: Any) -> Any:
        return self.matrices[1] @ u


def step_and_adjoint(
    table: RungeKutta, terms: ModalTerms, theta: Array, u: Any, dt: Any
) -> tuple[Array, Callable[[Array], Array]]:
    """The states after one step, and the map from a loss's gradient for them to that for θ."""
    symbols, matrices, parts, first = terms.arrays
    flat = matrices.reshape(len(theta), -1)
    mixed = ((parts[:2] * theta) @ flat).reshape(2, symbols.shape[1], -1)
    system = _Recorded(
        (symbols @ mixed).reshape(2, len(u), terms.size, -1), first * (parts[2] @ theta)
    )
    after: Any = advance(table, system, [u], dt)

    def adjoint(of_stage: Array) -> Array:
        stages, (explicit, coupling) = [*system.stages, after], system.matrices.conj().mT
        of_explicit, of_implicit = [0.0] * len(stages), [0.0] * len(stages)
        forces: tuple[list[Array], list[Array]] = (
            [],
            [],
        )  # on each stage's explicit and implicit slope
        for i in reversed(range(len(table.explicit))):
            step = table.implicit[i][-1] * dt
            of_stage = of_stage + of_implicit[i + 1] / step
            solved = (of_stage + step * (coupling @ of_stage)) * (1 / (1 - step * system.decay))
            of_known = (solved - of_implicit[i + 1] / step) * dt
            for j in range(i + 1):
                of_explicit[j] = of_explicit[j] + table.explicit[i][j] * of_known
                of_implicit[j] = of_implicit[j] + table.implicit[i][j] * of_known if j else 0.0
            forces[0].insert(0, np.asarray(of_explicit[i]))
            forces[1].insert(0, step * solved)
            of_stage = explicit @ forces[0][0] if i else of_stage
        products = [
            np.concatenate(force, axis=2) @ np.concatenate(at, axis=2).conj().mT
            for force, at in zip(forces, (stages[:-1], stages[1:]), strict=True)
        ]
        by_symbol = (symbols.conj().T @ np.reshape(products, (2, len(u), -1))).real.reshape(2, -1)
        of_explicit_terms, of_implicit_terms = by_symbol @ flat.T
        return parts[0] * of_explicit_terms + (1 - parts[0]) * of_implicit_terms

    return after, adjoint
