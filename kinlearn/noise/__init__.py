"""Each kind of noise, as the filter that makes a residual white: uncorrelated, and of even variance."""

from typing import Protocol

from kinlearn.grids.grid import Array


class Whitening(Protocol):
    def whitened(self, values: Array, piece: slice) -> Array:
        """For values of shape (blocks, t, rows, columns), on this piece of a forward model's blocks."""
