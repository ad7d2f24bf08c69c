"""Lasso (Tibshirani 1996): min ½ ‖A ξ - b‖² + α ‖ξ‖₁, with b and each column at unit norm."""

import warnings
from collections.abc import Sequence

import numpy as np

from kinlearn.baselines import regression
from kinlearn.baselines.contract import as_equation, check_data
from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import Stage
from kinlearn.settings.checks import Number, Whole, checked

# From α = 1, which keeps no term, to practically least squares, in quarter decades.
ALPHAS = np.logspace(0, -10, 41)
# scikit-learn ends the path at an absolute α of 1e-7; a magnified b moves that below ALPHAS.
_MAGNIFICATION = 1e6


def path(matrix: Array, target: Array, alphas: Array) -> Array:
    """The solution for each α, of shape (alphas, terms).

    LARS follows the path exactly, where coordinate descent stalls on nearly parallel columns.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    with warnings.catch_warnings():
        # It warns when it drops a column that others already span, which is the right outcome.
        warnings.simplefilter("ignore", ConvergenceWarning)
        knots, _, solutions = lars_path(matrix, _MAGNIFICATION * target, method="lasso")
    knots = knots * len(target) / _MAGNIFICATION
    return np.array([np.interp(-alphas, -knots, row) for row in solutions]).T / _MAGNIFICATION


def cross_validated(blocks: Sequence[Array], folds: int) -> float:
    """The largest α whose error on held-out snapshots is within a standard error of the least."""
    folds = min(folds, len(blocks))
    errors = np.empty((folds, len(ALPHAS)))
    for fold in range(folds):
        kept = [block for n, block in enumerate(blocks) if n % folds != fold]
        # Fewer rows shrink the squared error, so α shrinks with them.
        solutions = path(*regression.merged(kept), ALPHAS * len(kept) / len(blocks))
        matrix, target = regression.merged(blocks[fold::folds])
        errors[fold] = np.square(solutions @ matrix.T - target).sum(axis=1)
    mean = errors.mean(axis=0)
    best = mean.argmin()
    margin = errors[:, best].std(ddof=1) / np.sqrt(folds)
    return float(ALPHAS[np.argmax(mean <= mean[best] + margin)])


@checked
class Lasso:
    """`alpha=None` chooses α for each equation by cross-validation over `folds` folds."""

    name: str = "lasso"
    alpha: Number | None = None
    folds: Whole = 5

    def __post_init__(self) -> None:
        require(
            self.alpha is None or 0 < self.alpha < 1,
            f"method.alpha={self.alpha} is out of range. Allowed: 0 < alpha < 1, or null.",
        )
        require(self.folds >= 2, f"method.folds={self.folds} must be at least 2.")

    def fit(
        self,
        datasets: Sequence[Dataset],
        seed: int = 0,
        device: str = "cpu",
        record: Stage | None = None,
    ) -> Equation:
        check_data(self.name, datasets, regression.FEWEST_SNAPSHOTS)
        terms = regression.dictionary(datasets)
        coefficients = {}
        for field, blocks in regression.differenced(datasets, terms).items():
            scaled, units = regression.normalised(blocks)
            alpha = self.alpha or cross_validated(scaled, self.folds)
            coefficients[field] = path(*regression.merged(scaled), np.array([alpha]))[0] * units
        return as_equation(self.name, terms, coefficients)
