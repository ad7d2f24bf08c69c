"""Standard errors of the coefficients, and of the physics that they imply.

They have three parts: the noise, by the inverse Fisher information; any smooth misfit, as if all
of it had gone into the coefficient; and the scheme's own estimated error.
"""

from typing import NamedTuple

import numpy as np

from kinlearn.equation import Coefficient, Equation
from kinlearn.grid import Array
from kinlearn.learning.physics import implied_physics
from kinlearn.learning.subsets import SubsetFit

# The physics is differenced over this fraction of a standard error, where it is linear.
_STEP = 1e-2
# The terms whose absence sets a quantity to zero.
_ABSENT = {"sigma_a": ("rho", "rho"), "source": ("rho", "1")}


class Uncertainty(NamedTuple):
    coefficients: Equation
    physics: dict[str, Coefficient | None]


def _shifts(fit: SubsetFit, theta: Array) -> Array:
    """Independent shifts of θ by one standard deviation, as rows."""
    evidence = fit.model.evidence
    root = fit.covariance_root(evidence.noise + evidence.excess(fit.squares))
    shifts = np.zeros((len(root) + 1, len(theta)))
    shifts[:-1, fit.columns] = root
    shifts[-1] = fit.model.objective.truncation * theta
    return shifts


def _detection_limit(fit: SubsetFit, field: str, name: str) -> float | None:
    """The standard error that a term would have, had it been kept."""
    dictionary = fit.model.dictionary
    for index, (target, term) in enumerate(dictionary.entries):
        if (target, term.name) == (field, name):
            wider = fit.model.fit(fit.support | {index}, near=fit)
            return float(np.linalg.norm(_shifts(wider, 0 * wider.theta)[:, index]))
    return None


def uncertainty(fit: SubsetFit, theta: Array, x: Array) -> Uncertainty:
    dictionary, shifts = fit.model.dictionary, _shifts(fit, theta)
    equation, shapes = dictionary.equation(theta, x), dictionary.shapes(x)
    errors: dict[str, dict] = {field: {} for field in equation.terms}
    for field, term, value in equation:
        own = dictionary.owner == dictionary.entries.index((field, term))
        error = np.linalg.norm(shifts[:, own] @ shapes[own], axis=0)
        errors[field][term] = error if np.ndim(value) else float(error[0])
    centre = implied_physics(equation)
    moved = [implied_physics(dictionary.equation(theta + _STEP * shift, x)) for shift in shifts]
    physics: dict[str, Coefficient | None] = dict.fromkeys(centre)
    for name, middle in centre.items():
        values = [other[name] for other in moved]
        if name in _ABSENT and not np.any(middle):
            physics[name] = _detection_limit(fit, *_ABSENT[name])
        elif middle is not None and all(value is not None for value in values):
            spread = np.linalg.norm(np.array(values) - middle, axis=0) / _STEP
            floor = np.spacing(np.abs(middle)) / _STEP  # what the differences cannot resolve
            physics[name] = (
                np.maximum(spread, floor) if np.ndim(middle) else float(max(spread, floor))
            )
    return Uncertainty(Equation(errors, equation.x), physics)
