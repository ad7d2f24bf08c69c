"""The noise of a tally. One history scores in many bins, so those err together.

Simulated histories of the fitted medium show how. The file's own variances say how large the noise is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kinlearn.grids.grid import Array

# A bin's variance is that of this many more scores than it expects. So one that few histories reach gets little weight.
_FEW = 5.0
# The noise is evened out along this many of its strongest patterns.
_PATTERNS = 96
# How much the bins' correlation raises the variance of a smooth sum, until histories have shown that.
_FIRST_INFLATION = 10.0
# A first fit is rough, and may have the wrong set-up. So it trusts no bin beyond this share of the largest at its time.
_FIRST_ERROR = 0.02


def separable(numerator: Array, denominator: Array, smooth: bool = False) -> Array:
    """The ratio of two arrays of shape (t, groups, directions, x), as a product of a factor for each axis in each group."""
    from scipy.ndimage import gaussian_filter1d

    overall = numerator.sum() / denominator.sum()
    ratio = np.full(numerator.shape, overall)
    for axis in 2 * (0, 3, 2):
        others = tuple({0, 2, 3} - {axis})
        above, below = (
            own.sum(axis=others, keepdims=True) for own in (numerator, ratio * denominator)
        )
        if smooth:
            above, below = (
                gaussian_filter1d(own, own.shape[axis] / 6, axis) for own in (above, below)
            )
        prior = 1e-3 * below.mean(axis=axis, keepdims=True) + 1e-300
        ratio *= (above + prior) / (below + prior)
    return ratio


def one_score(means: Array, variances: Array, sizes: Array) -> Array:
    """What a history adds to a bin's mean when it scores there: the variance over the mean."""
    return np.asarray(separable(variances * sizes**2, means * sizes * (variances > 0)) / sizes)


def _centred(scores: sparse.csr_array, vectors: Array) -> Array:
    """Each history's deviation along each vector, scaled so that the Gram matrix is their covariance."""
    along = scores @ vectors
    return np.asarray((along - along.mean(axis=0)) / np.sqrt(len(along)))


def _strongest(scores: sparse.csr_array) -> tuple[Array, Array]:
    """The largest eigenvalues of the covariance, and their vectors, by subspace iteration."""
    vectors = np.random.default_rng(0).normal(
        size=(scores.shape[1], min(_PATTERNS, scores.shape[1] // 4))
    )
    for _ in range(2):
        vectors = np.linalg.qr(scores.T @ _centred(scores, vectors))[0]
    along = _centred(scores, vectors)
    values, turn = np.linalg.eigh(along.T @ along)
    return values, vectors @ turn


@dataclass(frozen=True, eq=False)
class Tallied:
    """Each bin is divided by its standard deviation, in `deviations`. Then the share `damping` of each of the `patterns` is
    taken out, which leaves none with more than the variance `inflation`. No direction is amplified, so an error of the model
    or of the histories cannot be.

    `squares` is the sum of squares that is expected. `sample` has other histories than those that gave the patterns.
    """

    deviations: Array
    patterns: Array
    damping: Array
    inflation: float
    squares: float
    sample: sparse.csr_array | None = None

    @classmethod
    def first(cls, means: Array, score: Array, peaks: Array) -> "Tallied":
        """As if the bins were independent. `score` is that of `one_score`, and `peaks` has the largest value at each
        bin's time. An infinite one leaves its bin out."""
        variances = score * (means + _FEW * score) + (_FIRST_ERROR * peaks) ** 2
        squares = float((score * means / variances).sum())
        return cls(
            np.sqrt(variances).ravel(),
            np.zeros((means.size, 0)),
            np.zeros(0),
            _FIRST_INFLATION,
            squares,
        )

    @classmethod
    def of(
        cls, means: Array, score: Array, errors: Array, histories: sparse.csr_array
    ) -> "Tallied":
        """`errors` are the solver's. The rows of `histories` have the covariance of the tally."""
        deviations = np.sqrt(score * (means + _FEW * score) + errors**2).ravel()
        scaled = sparse.csr_array(histories.multiply(1 / deviations))
        first, second = scaled[::2], scaled[1::2]
        values, patterns = _strongest(first)
        inflation = max(float(np.quantile(values, 0.25)), 1.0)
        kept = np.minimum(inflation / np.maximum(values, 1e-300), 1)
        squares = ((score * means).ravel() / deviations**2).sum()
        total = second.power(2).mean(axis=0).sum() - np.square(second.mean(axis=0)).sum()
        squares *= 1 - np.square(_centred(second, patterns)).sum(axis=0) @ (1 - kept) / total
        return cls(deviations, patterns, 1 - np.sqrt(kept), inflation, float(squares), second)

    def _damped(self, values: Array) -> Array:
        return np.asarray(
            values - self.patterns @ (self.damping[:, None] * (self.patterns.T @ values))
        )

    def whitened(self, values: Array, piece: slice) -> Array:
        flat = values.reshape(len(self.deviations), -1)
        return self._damped(flat / self.deviations[:, None]).reshape(values.shape)

    def scores(self, jacobian: Array) -> Array | None:
        """A root of the covariance of Jᵀ r, for a white J. The estimate is linear in that, so it gives the error bars."""
        if self.sample is None:
            return None
        return np.asarray(np.linalg.qr(_centred(self.sample, self._damped(jacobian)), mode="r"))


@dataclass(frozen=True, eq=False)
class Independent:
    """Values that each have their own standard deviation. One that is infinite leaves its value out."""

    deviations: Array

    def whitened(self, values: Array, piece: slice) -> Array:
        return np.asarray(values / self.deviations.reshape(*values.shape[:-1], 1))

    def scores(self, jacobian: Array) -> None:
        return None
