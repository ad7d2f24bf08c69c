"""How much a term has to explain to be believed.

A residual has two parts. White noise averages out, so a term need only explain a few times
its variance. Any excess (a solver's or the scheme's error, missing physics) is smooth and does
not average out, so a term has to explain more than all of it.
"""

from collections.abc import Sequence

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.inference.objective import Block

# Against a smooth excess, a term has to cut the sum of squares by exp(1.4): halve the misfit.
_EXCESS_FACTOR = 1.4
# A term that explains this fraction of the change between snapshots counts, however poor the fit is otherwise.
_ALWAYS = 0.03
# Nothing counts below this fraction of the change between snapshots: round-off is not white.
_NEVER = 1e-7
# Nor does what the quadrature may have put there, up to this fraction. More would hide true terms.
_MOST_UNRESOLVED = 1e-4
# What was taken for noise was detail of the signal, if the best residual has less than this share of it.
_NO_NOISE = 0.35


def chi_square_cut(candidates: int) -> float:
    """The χ² of a term to be kept: about 4σ, which lets a false term into 1 fit in 400."""
    return 9 + 2 * np.log(max(candidates, 16))


class Evidence:
    """A score of each block's sum of squares, in units of what one term has to explain.

    `best` holds the sums of squares of the fit with every term; without it, the blocks' own
    noise is used. Arrays of sums have the blocks along their last axis.
    """

    def __init__(self, blocks: Sequence[Block], candidates: int, best: Array | None = None) -> None:
        self.rows, expected, energy = np.array([(b.rows, b.noise, b.energy) for b in blocks]).T
        self.energy = np.maximum(energy, 1e-200)
        doubt, inflation = np.array([(b.doubt, b.inflation) for b in blocks]).T
        self.noise = expected
        if best is not None:
            seen = best / np.maximum(self.rows - candidates / len(blocks), self.rows / 2)
            within = np.clip(seen, expected / np.minimum(doubt, 1.5), doubt * expected)
            self.noise = np.where(seen < _NO_NOISE * expected / np.minimum(doubt, 2), 0.0, within)
        self._allowed = self.rows * doubt * expected * (1.1 + 4 * np.sqrt(2 / self.rows))
        self.expected = expected
        self.cut = chi_square_cut(candidates)
        self._ceiling = self.rows * self.noise * (1.1 + 3 * np.sqrt(2 / self.rows))
        unresolved = np.minimum(
            [block.unresolved for block in blocks], _MOST_UNRESOLVED**2 * self.energy
        )
        self._least = self.cut * self.noise * inflation + _NEVER**2 * self.energy + unresolved
        self._most = _ALWAYS**2 * self.energy

    def excess(self, squares: Array) -> Array:
        """The part of a sum of squares that noise does not account for."""
        return np.maximum(squares - self._ceiling, 0)

    def unexplained(self, squares: Array) -> Array:
        """The part that not even the most noise that the data may have accounts for."""
        return np.maximum(squares - self._allowed, 0)

    def threshold(self, squares: Array) -> Array:
        """What a term has to explain in a fit with these sums of squares."""
        return self._least + np.minimum(_EXCESS_FACTOR * self.excess(squares), self._most)

    def weights(self, squares: Array) -> Array:
        """What each block's rows are multiplied by in a joint fit.

        All blocks are given the same relative excess. Each with its own, the fit would wreck one
        equation to make another's residual vanish.
        """
        excess = self.energy * (self.excess(squares) / self.energy).max()
        return (self._least + np.minimum(_EXCESS_FACTOR * excess, self._most)) ** -0.5

    def score(self, squares: Array) -> Array:
        """The integral of 1 / threshold, summed over the blocks."""
        excess, knee = self.excess(squares), self._most / _EXCESS_FACTOR
        parts = (
            np.minimum(squares, self._ceiling) / self._least
            + np.log1p(_EXCESS_FACTOR * np.minimum(excess, knee) / self._least) / _EXCESS_FACTOR
            + np.maximum(excess - knee, 0) / (self._least + self._most)
        )
        return parts.sum(axis=-1)
