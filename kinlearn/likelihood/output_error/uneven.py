"""Noise whose variance changes from place to place, which waves cannot be weighted by. The error bars allow for it instead:
they take the true covariance of Jᵀ r (the sandwich estimator)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kinlearn.data.tape import Tape
from kinlearn.grids.grid import Array
from kinlearn.likelihood.objective import gram, root, with_scores
from kinlearn.likelihood.output_error.objective import OutputError, Reweighting

# From a snapshot, one of the objective's blocks and its J there, of shape (waves, rows, θ), to the covariance of Jᵀ r.
Scores = Callable[[int, int, Array], Array]


def sandwich(objective: OutputError, theta: Array, scores: Scores) -> list[tuple[Array, Array]]:
    """For each block, Jᵀ J and the covariance of Jᵀ r. A snapshot needs all of its waves at once, so J goes on a tape."""
    tape, rows = Tape(), objective.weights.rows
    normals, covariances = np.zeros((2, len(rows), len(theta), len(theta)))
    for values, held in objective.rows(theta, np.arange(len(theta))):
        tape.append(values[..., :-1].transpose(0, 1).cpu().numpy())
        of_prior = gram(held[:, :-1]).cpu().numpy()
        normals[0] += of_prior
        covariances[0] += of_prior
        normals += [gram(values[:, :, own, :-1].flatten(0, 2)).cpu().numpy() for own in rows]
    for now in range(objective.data.shape[1]):
        slopes = np.concatenate([tape.read(i, slice(now, now + 1))[0][0] for i in range(len(tape))])
        covariances += [scores(now, index, slopes[:, own]) for index, own in enumerate(rows)]
    return list(zip(normals, covariances, strict=True))


@dataclass(frozen=True)
class UnevenNoise(Reweighting):
    """A detector's. The weights stay as they are, so one estimate is enough."""

    scores: Scores

    def reweighted(self, objective: OutputError, theta: Array) -> OutputError:
        pairs = zip(objective.blocks, sandwich(objective, theta, self.scores), strict=True)
        blocks = [
            with_scores(block, root(scores), root(normal)) for block, (normal, scores) in pairs
        ]
        return replace(objective, blocks=blocks, reweighting=Reweighting())
