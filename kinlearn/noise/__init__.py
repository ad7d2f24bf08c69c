"""Each kind of noise, as the filter that makes a residual white: uncorrelated, and of even variance."""

from typing import Protocol

from kinlearn.grids.grid import Array


class Whitening(Protocol):
    def whitened(self, values: Array, piece: slice) -> Array:
        """For values of shape (blocks, ·, rows, columns), where the blocks are a piece of all, and have independent noise.

        In output error, the blocks are the forward model's, and the second axis is time.
        """
