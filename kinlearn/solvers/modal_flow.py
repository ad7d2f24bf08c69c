"""The forward model on Fourier modes: u(t) = exp((t - t₀) A) u₀, and its derivatives by the coefficients and the start."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.propagators import ExponentialStep


class ModalFlow:
    """The equation with the coefficients θ. Interval n between snapshots lasts for `steps[which[n]]`.

    `responses` has the matrices from the first snapshot to each, of shape (modes, t, rows + 1, rows + 1).
    """

    def __init__(
        self, terms: ModalTerms, theta: Array, columns: Indices, steps: Array, which: Indices
    ) -> None:
        self._step, self._theta, self._columns = ExponentialStep(terms), theta, columns
        self._steps, self._which = steps, which
        # Slopes are kept only for even snapshots, or memory would grow with the record.
        even = len(steps) == 1
        found = [self._step(theta, columns if even else columns[:0], dt) for dt in steps]
        self._matrices = [matrix for matrix, _ in found]
        self._slopes = found[0][1] if even else None
        self.responses = self._powers() if even else self._products()

    def _empty(self) -> Tensor:
        count, size, _ = self._matrices[0].shape
        flow = self._matrices[0].new_empty(count, len(self._which) + 1, size, size)
        flow[:, 0] = torch.eye(size)
        return flow

    def _powers(self) -> Tensor:
        """Of one matrix, by doubling."""
        flow, done, power = self._empty(), 1, self._matrices[0]
        while done < flow.shape[1]:
            new = flow[:, done : 2 * done]
            new.copy_((flow[:, : new.shape[1]].flatten(1, 2) @ power).view_as(new))
            done, power = 2 * done, power @ power
        return flow

    def _products(self) -> Tensor:
        flow = self._empty()
        for now, index in enumerate(self._which):
            flow[:, now + 1] = self._matrices[index] @ flow[:, now]
        return flow

    def solution(self, start: Tensor) -> Tensor:
        """From shape (modes, rows + 1, 1) to (modes, t, rows + 1)."""
        return (self.responses.flatten(1, 2) @ start).view(self.responses.shape[:3])

    def derivatives(self, path: Tensor) -> Tensor:
        """Those of this solution by θ[columns], along a further axis."""
        count, times, size = path.shape
        values = path.new_zeros(times, count, size, len(self._columns))
        for index, dt in enumerate(self._steps):
            slopes = (
                self._step(self._theta, self._columns, dt)[1]
                if self._slopes is None
                else self._slopes
            )
            starts = np.flatnonzero(self._which == index)
            forcing = path[:, starts] @ slopes.permute(1, 3, 2, 0).flatten(2)
            values[starts + 1] = forcing.unflatten(2, (size, -1)).transpose(0, 1)
        for index, (now, then) in zip(self._which, pairwise(values), strict=True):
            then.baddbmm_(self._matrices[index], now)
        return values.transpose(0, 1)
