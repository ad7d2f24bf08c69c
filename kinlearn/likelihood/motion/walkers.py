"""Whether the particles diffuse alike, and by many small kicks. Both show in what the equation leaves of each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.paths import Paths, later
from kinlearn.likelihood.motion.steps import Variable

# A square counts as no more than this many times the mean, so that a few wrong links do not decide.
_LARGEST = 12.0
_GROUPS, _SIGMAS = 32, 4
# Steps are compared this many times their own length apart. Neighbours share a camera's errors.
_APART = (3, 5, 9)


class Walkers(NamedTuple):
    """`dispersion` is the standard deviation of the particles' diffusion coefficients, over their mean. `kurtosis` is the
    excess of the steps' over a Gaussian's. Each is 0 unless it stands out from the noise."""

    dispersion: float = 0.0
    kurtosis: float = 0.0


def _clear_mean(values: Array, counts: Array, paths: Paths) -> float:
    """The mean, if it is clearly not 0."""
    starts = paths.cuts(_GROUPS)[:-1].clip(max=len(paths) - 1)
    sums, sizes = (np.add.reduceat(own, np.unique(starts)) for own in (values, counts))
    if np.count_nonzero(sizes) < _GROUPS / 4:
        return 0.0
    mean = sums.sum() / sizes.sum()
    error = np.linalg.norm(sums - mean * sizes) / sizes.sum()
    return float(mean * (abs(mean) > _SIGMAS * error))


def walkers(
    paths: Paths, variables: Sequence[Variable], theta: Array, lag: int, offsets: Array
) -> Walkers:
    """From the displacements over `lag` steps, to whose squares the camera adds each variable's offset."""
    squares, counts, shares = [], [], []
    for variable, offset in zip(variables, offsets, strict=True):
        drift, diffusion = (
            paths.over(paths.integral(theta[own.places] @ own.at(paths.swarm)), lag)
            for own in (variable.drifts, variable.diffusions)
        )
        usual = paths.over(paths.dt, lag) < (lag + 0.5) * variable.step
        kept = paths.lasts(lag) & variable.inside(paths, lag + 2) & usual & (diffusion > 0)
        if kept.any():
            left = np.square(paths.over(paths.steps[variable.name], lag) - drift)
            ratios = np.where(kept, left / np.where(kept, 2 * diffusion + max(offset, 0), 1), 0)
            squares.append(ratios / (ratios[kept].mean() or 1))
            counts.append(1.0 * kept)
            shares.append(1 / (1 + max(offset, 0) / (2 * diffusion[kept].mean())))
    if not squares:
        return Walkers()
    square, count = np.array(squares), np.array(counts)
    kurtosis = _clear_mean((np.square(square) - 3 * count).sum(axis=0), count.sum(axis=0), paths)
    clipped = np.minimum(square, _LARGEST)
    excess, number = (clipped * count.sum() / clipped.sum() - count).sum(axis=0), count.sum(axis=0)
    products, pairs = (
        sum(own * later(own, n * lag) * paths.lasts(n * lag) for n in _APART)
        for own in (excess, number)
    )
    shared = max(_clear_mean(np.asarray(products), np.asarray(pairs), paths), 0)
    return Walkers(shared**0.5 / float(np.mean(shares)), kurtosis)
