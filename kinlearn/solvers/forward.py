"""The forward model: the solution of an equation, and its derivatives by the coefficients θ and by the start.

A start is a guess plus **amplitudes** times some directions. Values have the shape (blocks, t, state, columns), where each
block has amplitudes of its own: a Fourier mode is one, and so is a whole grid. Their last column is the solution itself,
which the caller may overwrite. One that blows up is not finite.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from torch import Tensor

from kinlearn.grids.grid import Array, Indices


class Flow(ABC):
    """The solutions of one equation. Amplitudes have the shape (blocks, directions, 1), and None stands for zero.

    `linear` says that the derivatives by the start do not depend on it, and `exact` that they are no approximation.
    """

    linear: bool = True
    exact: bool = True

    @abstractmethod
    def solution(self, amplitudes: Tensor | None) -> Tensor: ...

    @abstractmethod
    def by_start(self, amplitudes: Tensor | None) -> Tensor:
        """[∂u/∂amplitudes, u]."""

    @abstractmethod
    def by_theta(self, amplitudes: Tensor | None) -> Tensor:
        """[∂u/∂θ[columns], u]."""


class ForwardModel(ABC):
    def pieces(self, columns: int) -> Iterable[slice]:
        """Runs of blocks whose derivatives by this many coefficients fit into memory."""
        return [slice(None)]

    @abstractmethod
    def flow(self, theta: Array, columns: Indices, piece: slice) -> Flow: ...
