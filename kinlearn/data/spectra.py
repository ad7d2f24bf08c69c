"""The marks that a spectral solver leaves in periodic data."""

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array
from kinlearn.grids.stencils import Products

# The spectrum has an edge where the power falls by this factor, and by this factor more than from the wave before.
_EDGE, _SUDDEN = 300, 30
_FEWEST_POINTS = 12
# A mean is constant if it moves by less than this many times its noise, or this share of the field's spread.
_SIGMAS, _ROUND_OFF = 2, 1e-5


def _ends_at(power: Array, last: int) -> bool:
    beyond = power[last + 1 :].max() + 1e-30 * power.max()
    return bool(
        power[last] > _EDGE * beyond and power[last] ** 2 > _SUDDEN * beyond * power[last - 1]
    )


def dealiasing_margin(data: Dataset) -> int | None:
    """That of `Products`, if the last snapshot's spectrum ends abruptly at two thirds of the wavenumbers along each axis."""
    grid = data.grid
    if not grid.periodic or grid.kinetic or min(grid.shape) < _FEWEST_POINTS:
        return None
    last = next(iter(data.repaired.fields.values()))[-1]
    margins = {0, 1}
    for axis, count in enumerate(grid.shape, -len(grid.shape)):
        modes = np.fft.rfft(np.moveaxis(last, axis, -1).reshape(-1, count))
        power = np.square(np.abs(modes)).mean(axis=0)
        margins = {m for m in margins if _ends_at(power, Products(m).last_wave(count))}
    return min(margins, default=None)


def keeps_its_mean(data: Dataset, name: str) -> bool:
    means = data.fields[name].reshape(len(data.t), -1).mean(axis=1)
    noise = data.noise[name] * (data.repaired.models[name].dependence / data.grid.size) ** 0.5
    return bool(means.std() < _SIGMAS * noise + _ROUND_OFF * data.spread[name])
