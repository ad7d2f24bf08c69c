"""How a field was sampled by particles, which fixes its noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kinlearn.data.noise.model import Noise
from kinlearn.data.particles.lists import Particles
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.velocity_sets import VelocitySet

# An empty bin could have held a particle, so no variance is below this share of the mean.
_LEAST = 0.02


@dataclass(frozen=True, eq=False)
class Sums:
    """Σ weight · p(v) exp(-i k·x) over the particles, for each test function p and each of the `waves` k.

    `values` has the shape (t, functions, waves), and is scaled as the discrete Fourier transform of the histogram.
    `squares` is Σ weight² p pᵀ, scaled as the variance of one of its bins in space.
    """

    waves: Indices
    values: Array
    squares: Array


@dataclass(frozen=True, eq=False)
class Sampling:
    """The field is a histogram of `particles`, or it is `counts`, or `tallies` with their own standard deviations.

    `variance` is that of each of its values. `velocities` are those that the particles can have, and `means`
    has the mean of each test function over each of the histogram's cells, in the shape (cells, functions). Along the
    axes in `presumed`, the data counts as periodic only because it shows no jump. `unseen` marks any bins that were not
    measured.
    """

    kind: str
    variance: Array
    velocities: VelocitySet | None = None
    means: Array | None = None
    sums: Sums | None = None
    particles: Particles | None = None
    presumed: tuple[str, ...] = ()
    unseen: Array | None = None

    def at(self, snapshots: slice | Indices) -> "Sampling":
        sums = self.sums and Sums(
            self.sums.waves, self.sums.values[snapshots], self.sums.squares[snapshots]
        )
        particles = self.particles and self.particles.at(np.arange(len(self.variance))[snapshots])
        return replace(self.cut(lambda values: values[snapshots]), sums=sums, particles=particles)

    def cut(self, part: Callable[[Array], Array]) -> "Sampling":
        """For this part of the field."""
        unseen = None if self.unseen is None else part(self.unseen)
        return replace(self, variance=part(self.variance), unseen=unseen)

    @property
    def share_seen(self) -> float:
        """Of the variance, and so about of the particles."""
        if self.unseen is None:
            return 1.0
        return 1 - float(self.variance[self.unseen].sum() / self.variance.sum())

    def noise(self, axes: int) -> Noise:
        """That of the values, as if they were independent. The variance of counts is itself noisy, so it is
        smoothed along the last `axes` axes."""
        from scipy.ndimage import uniform_filter

        mean, scale = float(self.variance.mean()), np.empty(self.variance.shape, np.float32)
        for own, local in zip(scale, self.variance, strict=True):
            if self.kind != "tallies":
                local = uniform_filter(local, 5, mode="nearest", axes=range(-axes, 0))
            own[...] = np.sqrt(np.maximum(local / mean, _LEAST))
        missing = 0 if self.unseen is None else int(self.unseen.sum())
        return Noise(
            mean**0.5, scale=scale, law=(0.0, 1.0, 0.0), missing=missing, source=self.source
        )

    @property
    def source(self) -> str:
        return {"tallies": "as the file's standard deviations give it"}.get(
            self.kind, "from counting particles"
        )
