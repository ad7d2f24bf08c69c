"""The evidence for a set of terms: the one score by which they are chosen.

A residual is the sum of two parts. Noise averages out, so a term need only explain a few times its
variance. The **misfit** (a solver's or the scheme's error, missing physics) is smooth, so it does not,
and its size is unknown. With that size integrated out, minus the log-likelihood is quadratic in the
residual while noise accounts for it, and logarithmic beyond. Scores are in units of one term's cost.
"""

from collections.abc import Sequence

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.objective import Block

# Against a misfit, a term has to cut the sum of squares by exp(1.4), which halves the misfit. A tiny
# term is less likely than a large one, so below this share of the change it has to add to the digits
# explained in proportion (the Occam factor).
_HALVING, _TINY = 1.4, 1e-3
# The misfit is taken to lie between these shares of the change between snapshots. So a term that explains
# less than the first never counts, and one that explains more than the second does.
_MISFIT = (1e-7, 0.03)
# A misfit that is known to be larger has many parts, and a term has to explain this share of it.
_SHARE = 0.4
# Particles have no solver's error, so any misfit is missing physics, of which a term has to explain this share.
_SHARE_FOR_PARTICLES = 0.1
# The quadrature's own error adds to the first, up to this fraction. More would hide true terms.
_MOST_UNRESOLVED = 1e-4
# A misfit below this share of the change is a solver's. It cannot lead a well-posed equation far from the data.
HARMLESS = 1e-4
# What was taken for noise was detail of the signal, if the best residual has less than this share of it.
# The noise of particles is known to be there.
_NO_NOISE = 0.4
# Weights of the blocks that differ by less than this factor give the same fit.
_SAME_WEIGHTS = 1.105


def same_weights(first: Array, second: Array) -> bool:
    ratios = (first / second).tolist()
    return bool(max(ratios) < _SAME_WEIGHTS * min(ratios))


class Evidence:
    """A score of each block's sum of squares. Lower is better.

    `best` holds the sums of squares of the fit with all `fitted` terms; without it, the blocks' own
    noise is used. Arrays of sums have the blocks along their last axis.
    """

    def __init__(
        self, blocks: Sequence[Block], candidates: int, best: Array | None = None, fitted: int = 0
    ) -> None:
        self.candidates = candidates
        self.rows, expected, energy, doubt, inflation, unresolved = np.transpose(
            [(b.rows, b.noise, b.energy, b.doubt, b.inflation, b.unresolved) for b in blocks]
        )
        self.energy, self.noise, scatter = (
            np.maximum(energy, 1e-200),
            expected,
            np.sqrt(2 / self.rows),
        )
        spent = np.array([block.spent for block in blocks])
        sampled = np.array([block.tallied or block.persistence is not None for block in blocks])
        if best is not None:
            seen = best / np.maximum(self.rows - spent - fitted / len(blocks), self.rows / 2)
            within = np.clip(seen, expected / doubt, doubt * expected)
            self.noise = np.where(~sampled & (seen < _NO_NOISE * expected / doubt), 0.0, within)
        # The χ² that a term costs: about 4σ, which lets a false one into 1 fit in 400.
        self.cut = 9 + 2 * np.log(max(candidates, 16))
        self._gross = np.array([block.gross for block in blocks])
        least_share = np.where(sampled, _SHARE_FOR_PARTICLES, 1e-12)
        self._share, self.inflation = np.where(self._gross, _SHARE, least_share), inflation
        self._ceiling = self.rows * self.noise * (1.1 + 3 * scatter)
        self._allowed = np.maximum(self.rows - spent, 1) * doubt * expected * (1.1 + 4 * scatter)
        low, self._most = (share**2 * self.energy for share in _MISFIT)
        self._most = np.where([block.tallied for block in blocks], 0.0, self._most)
        unresolved = np.minimum(unresolved, _MOST_UNRESOLVED**2 * self.energy)
        tolerated = np.square([block.tolerance for block in blocks]) * self.energy
        self._least = self.cut * self.noise * inflation + low + unresolved + tolerated
        self._all_digits = self._digits(0)

    def excess(self, squares: Array) -> Array:
        """The misfit's part of a sum of squares."""
        return np.maximum(squares - self._ceiling, 0)

    def unexplained(self, squares: Array) -> Array:
        """The part that not even the most noise that the data may have accounts for."""
        return np.maximum(squares - self._allowed, 0)

    def _against(self, excess: Array) -> Array:
        return self._least + np.minimum(
            np.maximum(self._most, self._share * excess), _HALVING * excess
        )

    def threshold(self, squares: Array) -> Array:
        """What a term has to explain in a fit with these sums of squares."""
        return self._against(self.excess(squares))

    def misfit_variance(self, squares: Array) -> Array:
        """How much of the misfit may have gone into one coefficient: all of a small one, part of a large one."""
        excess = self.excess(squares)
        return np.minimum(
            excess, np.maximum(self._most, _SHARE * excess) / np.where(self._gross, self.cut, 4)
        )

    def weights(self, squares: Array) -> Array:
        """What each block's rows are multiplied by in a joint fit.

        All blocks are given the same relative misfit. Each with its own, the fit would wreck one
        equation to make another's residual vanish.
        """
        return self._against(self.energy * (self.excess(squares) / self.energy).max()) ** -0.5

    def _digits(self, excess: Array | float) -> Array:
        """The logarithm of what is explained, which counts for less and less beyond the tiny."""
        plain, tiny = np.log(self.energy / (self._least + _HALVING * excess)), -2 * np.log(_TINY)
        return np.minimum(plain, tiny) + tiny * np.log(np.maximum(plain / tiny, 1))

    def score(self, squares: Array) -> Array:
        """The integral of 1 / threshold, summed over the blocks."""
        total, excess = np.minimum(squares, self._ceiling) / self._least, self.excess(squares)
        low = self._most / _HALVING
        if excess.any():
            total += (self._all_digits - self._digits(np.minimum(excess, low))) / _HALVING
        if (excess > low).any():
            high = self._most / self._share
            flat = self._least + self._most
            total += (np.minimum(np.maximum(excess, low), high) - low) / flat
            total += np.log1p(self._share * np.maximum(excess - high, 0) / flat) / self._share
        return total.sum(axis=-1)

    def odds(self, difference: float) -> float:
        """The posterior odds of a fit whose score is higher by this much."""
        return float(np.exp(-np.clip(self.cut * difference / 2, -50, 50)))
