"""Whether parts of the data give the same coefficients. Where they do not, the equation lacks something.

A misfit that is smaller than the noise does not show in the sum of squares. It does show in a score test, which asks how far
the coefficients would move apart if each half of the data had its own. That takes no further fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.objective import Halves
from kinlearn.selection.subsets import SubsetFit

# The chance that one test fires on noise alone. A fit makes about three.
_FALSE_ALARM = 1e-5


class Disagreement(NamedTuple):
    """`difference` is the first half's θ minus the second's. Of the coefficients that clearly differ, the one at
    `worst` does so by the largest `share` of its size."""

    parts: str
    difference: Array
    worst: int
    share: float


def _tested(fit: SubsetFit, halves: Halves) -> Iterator[Disagreement]:
    model, evidence = fit.model, fit.model.evidence
    doubts = [block.doubt for block in model.objective.blocks]
    variances = evidence.noise * evidence.inflation * doubts + evidence.misfit_variance(fit.squares)
    directions = model.dictionary.directions(fit.columns)
    first, second = (np.tensordot(1 / variances, grams, 1) for grams in halves[1:])
    norms = np.sqrt(np.diag(directions.T @ (first + second)[:-1, :-1] @ directions))
    directions = directions / np.where(norms, norms, 1)
    ours, theirs = (directions.T @ gram[:-1, :-1] @ directions for gram in (first, second))
    pull, other_pull = (directions.T @ gram[:-1, -1] for gram in (first, second))
    shared = ours @ np.linalg.pinv(ours + theirs, hermitian=True)
    covariance = np.linalg.pinv(shared @ theirs, rcond=1e-9)
    score = pull - shared @ (pull + other_pull)
    if score @ covariance @ score < scipy.special.chdtri(len(score), _FALSE_ALARM):
        return
    difference, errors = np.zeros((2, len(fit.theta)))
    difference[fit.columns] = -directions @ covariance @ score
    errors[fit.columns] = np.sqrt(np.abs(np.diag(directions @ covariance @ directions.T)))
    clear = np.square(difference) > evidence.cut * np.square(errors)
    shares = clear * np.abs(difference) / np.where(fit.theta, np.abs(fit.theta), np.inf)
    yield Disagreement(halves.name, difference, int(np.argmax(shares)), float(shares.max()))


def disagreement(fit: SubsetFit) -> Disagreement | None:
    """The largest, if there is any. Without noise, a misfit has nothing to hide in."""
    evidence, dictionary = fit.model.evidence, fit.model.dictionary
    hidden_by_noise = evidence.rows * evidence.noise > HARMLESS**2 * evidence.energy
    if not (hidden_by_noise.any() and evidence.noise.all()) or dictionary.varying:
        return None
    if not dictionary.directions(fit.columns).size:
        return None
    splits = fit.model.objective.halves(fit.theta, fit.columns)
    finite = (one for one in splits if np.isfinite(one.first + one.second).all())
    return max(
        (found for one in finite for found in _tested(fit, one)),
        key=lambda one: one.share,
        default=None,
    )
