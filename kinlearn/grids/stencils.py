"""Stencils for derivatives along one axis."""

from itertools import product, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kinlearn.grids.grid import Array, Axis, Indices
from kinlearn.grids.interpolation import lagrange_weights, windows


class Products(NamedTuple):
    """What a spectral solver does to its nonlinear terms. Against aliasing, it keeps their waves up to a third of the
    points, less a `margin`. It may also remove their mean, so that the field stays `centred`."""

    margin: int | None = None
    centred: bool = False

    @property
    def stencil(self) -> str:
        cut = {None: "spectral", 0: "dealiased", 1: "dealiased_less_one"}[self.margin]
        return cut + "_centred" * self.centred

    def last_wave(self, points: int) -> int:
        return points if self.margin is None else points // 3 - self.margin


SPECTRAL = {one.stencil: one for one in starmap(Products, product((None, 0, 1), (False, True)))}
# Name: (order of accuracy, whether advection is biased upwind). Order 0 is spectral.
STENCILS = {
    **dict.fromkeys(SPECTRAL, (0, False)),
    **{f"central{order}": (order, False) for order in (2, 4, 6, 8)},
    **{f"upwind{order}": (order, True) for order in (1, 3, 5)},
}


def _offsets(stencil: str, derivative: int, wind: int) -> Indices:
    order = STENCILS[stencil][0]
    if wind:
        return np.sort(wind * np.arange(-(order + 1) // 2, (order + 1) // 2))
    half = (derivative + 1) // 2 + (order + 1) // 2 - 1
    return np.arange(-half, half + 1)


def symbol(axis: Axis, stencil: str, derivative: int, wind: int = 0) -> NDArray[np.inexact]:
    """What the derivative multiplies each mode of an FFT by. `wind` is the sign of v, or 0."""
    k = 2 * np.pi * np.fft.fftfreq(len(axis), axis.spacing)
    if stencil in SPECTRAL:
        if derivative % 2 and len(axis) % 2 == 0:
            k[len(axis) // 2] = 0  # the sawtooth mode has no odd derivative
        return 1j**derivative * k**derivative
    offsets = _offsets(stencil, derivative, wind) * axis.spacing
    return np.expm1(1j * np.outer(k, offsets)) @ lagrange_weights(offsets, derivative)


def bounded(axis: Axis, stencil: str, derivative: int, wind: int = 0) -> tuple[Indices, Array]:
    """Each point's neighbours and their weights, one-sided near the ends."""
    offsets, x = _offsets(stencil, derivative, wind), axis.points
    neighbours = windows(np.arange(len(x)) + offsets[0], len(offsets), len(x))
    return neighbours, lagrange_weights(x[neighbours] - x[:, None], derivative)
