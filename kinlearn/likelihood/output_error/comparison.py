"""One field of the data beside a solution: its observation, its values and its noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import polar

from kinlearn.data.dataset import Repaired
from kinlearn.data.observation import Channel
from kinlearn.data.observation.mask import Mask
from kinlearn.data.observation.resampling import Resampling
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.objective import Block
from kinlearn.noise.detector import OnGrid

# A misfit is smooth, so beside one, about this many values count as one.
_SHARED = 4.0


def _on_basis(interpolation: Resampling) -> tuple[Resampling, Resampling]:
    """An orthonormal basis of what is interpolated: the maps onto it from the fine points, and from the coarse ones."""
    parts = [(None, None) if m is None else polar(m) for m in interpolation.matrices]
    tests = Resampling([None if basis is None else basis.T for basis, _ in parts])
    return tests, Resampling([gain for _, gain in parts])


@dataclass(frozen=True, eq=False)
class Comparison:
    """`values` has the shape (t, rows, x, y, z). `seen` says which of them were measured. `trust` is the noise's true
    variance over the one that is used, and `doubt` the factor by which that may be off."""

    name: str
    channel: Channel
    values: Array
    seen: Array
    noise: OnGrid
    trust: float
    doubt: float

    @classmethod
    def of(cls, whole: Repaired, name: str, level: float, coarse: Grid) -> "Comparison":
        """For a solution on the coarse grid. `level` is the noise's rms, as far as it is trusted."""
        data, channels, *_ = whole.measured
        model, (field, observations) = data.models[name], channels[name]
        values = data.fields[name].reshape(len(data.t), -1, *data.grid.shape)
        interpolation = Resampling.between(coarse, whole.grid)
        tests = Resampling([None] * len(data.grid.axes))
        if not observations and not len(model.unseen):  # the rest of the data is only noise
            tests, interpolation = _on_basis(interpolation)
        noise = OnGrid.of(model, level, values, data.grid, tests)
        values = tests(values)
        seen = np.ones(values.shape, dtype=bool)
        seen.flat[model.unseen] = False
        masks = [Mask(seen)] * (not seen.all())
        channel = Channel(field, (interpolation, *observations, *masks))
        return cls(
            name, channel, Mask(seen)(values), seen, noise, (model.level / level) ** 2, model.doubt
        )

    def with_misfit(self, ratio: float) -> "Comparison":
        return replace(self, noise=self.noise.with_misfit(ratio))

    def block(self, free: float) -> Block:
        """`free` is the share of the values that the start does not use up."""
        means = self.values.sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        change = ((self.values - means) * self.seen).reshape(1, len(self.values), -1, 1)
        return Block(
            self.name,
            self.seen.sum() * free * self.noise.share,
            self.trust * self.noise.noise_share,
            float(np.square(self.noise.whitened(change, slice(None))).sum()),
            self.doubt,
            inflation=_SHARED if self.noise.misfit else 1.0,
            gross=bool(self.noise.misfit),
            masked=not self.seen.all(),
        )
