"""What a residual is tested against in space: every point, Fourier modes, or smooth windows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import prod

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.space import Orders, along
from kinlearn.inference.observations import Observations
from kinlearn.inference.windows import count_for, weak_derivatives

# From the orders α and the sign of the wind to the real numbers ∫ φ ∂ᵅu, one for each test function φ.
Tested = Callable[[Orders, int], Tensor]

# More windows than this add time and no accuracy.
_MOST_WINDOWS = 500


class Projection(ABC):
    """`count` test functions φ."""

    count: int

    @abstractmethod
    def __call__(self, u: Tensor) -> Tested: ...


class OnModes(Projection):
    """The sines and cosines of the modes that carry signal."""

    def __init__(self, observed: Observations) -> None:
        self._modes, self.count = observed.fourier, observed.fourier.real_values

    def __call__(self, u: Tensor) -> Tested:
        transformed = self._modes.transform(u)

        def tested(orders: Orders, wind: int) -> Tensor:
            modes = transformed * self._modes.symbol(orders, wind)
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
            for axis, order in enumerate(orders):
                if (key := (orders[: axis + 1], wind)) not in done:
                    done[key] = self._along(values, axis, order, wind)
                values = done[key]
            return values

        return tested


class OnPoints(_Separable):
    def __init__(self, observed: Observations) -> None:
        self._space, self.count = observed.space, observed.data.grid.size

    def _along(self, u: Tensor, axis: int, order: int, wind: int) -> Tensor:
        return self._space.derivative(u, axis, order, wind) if order else u


class OnWindows(_Separable):
    """Functions that vanish at the ends of each bounded axis, and sines and cosines along the others."""

    def __init__(self, observed: Observations) -> None:
        space, self._shape = observed.space, observed.data.grid.shape
        highest = max(term.order for _, term in observed.dictionary.entries)
        most, self._matrices = round(_MOST_WINDOWS ** (1 / len(self._shape))), []
        for index, axis in enumerate(space.grid.axes):
            count = count_for(observed, index - len(self._shape), most)
            if axis.periodic:
                k = np.arange(min(count // 2, (len(axis) - 1) // 2) + 1)[:, None]
                waves = np.exp(-2j * np.pi * k * np.arange(len(axis)) / len(axis)) * np.sqrt(
                    (1 + (k > 0)) / len(axis)
                )
                rows = torch.stack(
                    [
                        space.symbol(index, n)[k] * space.tensor(waves)
                        if n
                        else space.tensor(waves)
                        for n in range(highest + 1)
                    ]
                )
                self._matrices.append(torch.cat([rows.real, rows.imag[:, 1:]], dim=1))
            else:  # two more vanishing derivatives than needed keep boundary layers out of the fit
                self._matrices.append(
                    space.tensor(weak_derivatives(axis.points, count, highest + 2))
                )
        self.count = prod(matrices.shape[1] for matrices in self._matrices)

    def _along(self, u: Tensor, axis: int, order: int, wind: int) -> Tensor:
        return along(u, self._matrices[axis][order], prod(self._shape[axis + 1 :]))
