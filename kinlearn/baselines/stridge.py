"""Sequential threshold ridge regression (Rudy, Brunton, Proctor and Kutz 2017)."""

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


def threshold_ridge(matrix: Array, target: Array, ridge: float, tolerance: float) -> Array:
    """Ridge fits that drop coefficients below `tolerance`, then least squares on the rest."""
    solution, kept = np.zeros(matrix.shape[1]), np.arange(matrix.shape[1])
    while len(kept):
        rows = np.vstack([matrix[:, kept], np.sqrt(ridge) * np.eye(len(kept))])
        ridged = np.linalg.lstsq(rows, np.pad(target, (0, len(kept))), regression.RANK_CUTOFF)[0]
        large = np.abs(ridged) >= tolerance
        if large.all():
            solution[kept] = np.linalg.lstsq(matrix[:, kept], target, regression.RANK_CUTOFF)[0]
            break
        kept = kept[large]
    return solution


@checked
class STRidge:
    """The tolerance is searched for the least held-out ‖A ξ - b‖ / ‖b‖ + `l0_penalty` · terms.

    b and each column have unit norm, so no setting depends on the data's units.
    """

    name: str = "stridge"
    ridge: Number = 1e-5
    l0_penalty: Number = 1e-3
    tolerance_step: Number = 1e-3
    searches: Whole = 25
    validation: Number = 0.2

    def __post_init__(self) -> None:
        for key, least in {"ridge": 0, "l0_penalty": 0, "searches": 1}.items():
            value = getattr(self, key)
            require(value >= least, f"method.{key}={value} must be at least {least}.")
        for key in ("tolerance_step", "validation"):
            value = getattr(self, key)
            require(0 < value < 1, f"method.{key}={value} is out of range. Allowed: 0 < {key} < 1.")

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
            order = np.random.default_rng(seed).permutation(len(scaled))
            held = min(max(1, round(self.validation * len(order))), len(order) - 1)
            training = regression.merged(scaled[n] for n in order[held:])
            validation = regression.merged(scaled[n] for n in order[:held])
            coefficients[field] = self._search(training, validation) * units
        return as_equation(self.name, terms, coefficients)

    def _search(self, training: tuple[Array, Array], validation: tuple[Array, Array]) -> Array:
        """Raise the tolerance while the score holds; otherwise go back and take shorter steps."""
        matrix, target = validation
        size = np.linalg.norm(target) or 1.0

        def score(solution: Array) -> float:
            error = np.linalg.norm(matrix @ solution - target) / size
            return float(error + self.l0_penalty * np.count_nonzero(solution))

        best = np.linalg.lstsq(*training, rcond=regression.RANK_CUTOFF)[0]
        tolerance = step = self.tolerance_step
        for left in range(self.searches, 0, -1):
            solution = threshold_ridge(*training, self.ridge, tolerance)
            if score(solution) <= score(best):
                best = solution
            else:
                tolerance, step = max(0.0, tolerance - 2 * step), 2 * step / left
            tolerance += step
        return best
