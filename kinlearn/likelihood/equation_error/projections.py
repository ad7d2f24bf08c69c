"""What a residual is tested against in space: every point, Fourier modes, or smooth windows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import prod

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.space import Orders, Space, along
from kinlearn.likelihood.equation_error.windows import (
    allowed_gain,
    count_for,
    flatness,
    weak_derivatives,
)
from kinlearn.likelihood.experiment import Experiment

# From the orders α and the sign of the wind to the real numbers ∫ φ ∂ᵅu, one for each test function φ.
Tested = Callable[[Orders, int], Tensor]

# More windows than this add time and no accuracy.
_MOST_WINDOWS = 500


class Projection(ABC):
    """`count` test functions φ in space. `speeds` has those in velocity as rows, if there are any."""

    count: int
    speeds: Tensor | None = None

    def in_velocity(self, u: Tensor) -> Tensor:
        return u if self.speeds is None or u.shape[-2] == 1 else self.speeds.to(u) @ u

    @abstractmethod
    def __call__(self, u: Tensor) -> Tested: ...


class OnModes(Projection):
    """The sines and cosines of the modes that carry signal."""

    def __init__(self, observed: Experiment) -> None:
        self._modes, self.count = observed.fourier, observed.fourier.real_values

    def __call__(self, u: Tensor) -> Tested:
        transformed = u if u.is_complex() else self._modes.transform(u)

        def tested(orders: Orders, wind: int) -> Tensor:
            modes = transformed * self._modes.symbol(orders, wind).to(transformed)
            return torch.cat([modes.real, modes.imag[..., 1:]], dim=-1)

        return tested


class _Separable(Projection):
    """Products of one function for each axis. Derivatives share the axes on which they agree."""

    @abstractmethod
    def _along(self, u: Tensor, axis: int, order: int, wind: int) -> Tensor: ...

    def __call__(self, u: Tensor) -> Tested:
        done: dict[tuple[Orders, int], Tensor] = {}

        def tested(orders: Orders, wind: int) -> Tensor:
            values = u
            for axis in reversed(range(len(orders))):  # the last axis takes one large product
                if (key := (orders[axis:], wind)) not in done:
                    done[key] = self._along(values, axis, orders[axis], wind)
                values = done[key]
            return values

        return tested


class OnPoints(_Separable):
    def __init__(self, observed: Experiment) -> None:
        self._space, self.count = observed.space, observed.data.grid.size

    def _along(self, u: Tensor, axis: int, order: int, wind: int) -> Tensor:
        return self._space.derivative(u, axis, order, wind) if order else u


def _waves(space: Space, axis: int, last: int) -> Tensor:
    """The first sines and cosines of a periodic axis, as rows."""
    count = space.grid.shape[axis]
    k = np.arange(min(last, (count - 1) // 2) + 1)[:, None]
    waves = np.exp(-2j * np.pi * k * np.arange(count) / count) * np.sqrt((1 + (k > 0)) / count)
    return space.tensor(np.vstack([waves.real, waves.imag[1:]]))


class OnWindows(_Separable):
    """Functions that vanish at the ends of each bounded axis, and sines and cosines along the others.

    On a bounded axis the derivatives are exact, unless a stencil is stated.
    """

    def __init__(self, observed: Experiment) -> None:
        self._space, axes = observed.space, observed.data.grid.axes
        highest = max(t.order for _, t in observed.dictionary.entries)
        self._matrices: dict[tuple[int, int, int], Tensor] = {}
        for index, axis in enumerate(axes):
            count = count_for(observed, index - len(axes), round(_MOST_WINDOWS ** (1 / len(axes))))
            if axis.periodic:
                self._matrices[index, 0, 0] = _waves(self._space, index, count // 2)
                continue
            # Two more vanishing derivatives than needed keep boundary layers out of the fit. A coefficient
            # that varies has to be seen up to the ends, so there the derivatives stay on the data.
            varies = observed.wants_profiles and axis.name == "x"
            vanishing = 1 if varies else flatness(observed, len(axis), highest + 2)
            found = weak_derivatives(axis.points, count, vanishing, gain=allowed_gain(observed))
            for order, matrix in enumerate(found[: 1 if self._space.stated or varies else None]):
                self._matrices[index, order, 0] = self._space.tensor(matrix).contiguous()
        self._counts = [len(self._matrices[index, 0, 0]) for index in range(len(axes))]
        self.count = prod(self._counts)

    def _along(self, u: Tensor, axis: int, order: int, wind: int) -> Tensor:
        if (key := (axis, order, wind * bool(order))) not in self._matrices:
            self._matrices[key] = self._space.adjoint(self._matrices[axis, 0, 0], *key)
        return along(u, self._matrices[key], prod(self._counts[axis + 1 :]))
