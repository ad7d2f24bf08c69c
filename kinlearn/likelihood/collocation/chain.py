"""Cholesky's method for a chain of overlapping blocks. Its time grows in proportion to their number."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack

from kinlearn.grids.grid import Array

# This share of the diagonal outweighs the round-off of the blocks.
_DAMPING = 1e-14


class Chain:
    """The factor of a sum of symmetric blocks along the diagonal. Each shares its first `overlap` rows with the one before.
    Only their lower triangles are read, and they are overwritten."""

    def __init__(self, blocks: Iterable[Array], overlap: int) -> None:
        self._links: list[tuple[Array, Array]] = []
        carried = np.zeros((overlap, overlap))
        for block in blocks:
            block[:overlap, :overlap] += carried
            carried = self._eliminate(block, len(block) - overlap)
        if overlap:
            self._eliminate(carried, overlap)

    def _eliminate(self, block: Array, count: int) -> Array:
        """Factor the first rows, and return what is left of the others."""
        block[np.diag_indices(count)] *= 1 + _DAMPING
        factor, failed = lapack.dpotrf(block[:count, :count], lower=True)
        if failed:
            raise np.linalg.LinAlgError("The equation does not determine its solution.")
        coupling = blas.dtrsm(1.0, factor, block[count:, :count], side=1, lower=True, trans_a=True)
        self._links.append((factor, coupling))
        return np.asarray(block[count:, count:] - coupling @ coupling.T)

    def solve(self, right: Array) -> Array:
        """For right sides of shape (rows, ·)."""
        found, start, spans = right.copy(), 0, []
        for factor, coupling in self._links:
            own = slice(start, start := start + len(factor))
            spans.append((own, following := slice(start, start + len(coupling))))
            found[own] = blas.dtrsm(1.0, factor, found[own], lower=True)
            found[following] -= coupling @ found[own]
        for (factor, coupling), (own, following) in zip(
            self._links[::-1], spans[::-1], strict=True
        ):
            rest = found[own] - coupling.T @ found[following]
            found[own] = blas.dtrsm(1.0, factor, rest, lower=True, trans_a=True)
        return found
