"""The penalties that are linear in θ: ⟨F⟩ = 0 for a field of zero mean, and continuity in x."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array, Indices
from kinlearn.learning.settings import Regularizer
from kinlearn.schemes.objective import Objective, triangle
from kinlearn.schemes.observations import Observations

# An equation, the weight γ, and rows such that `rows @ θ` is relative to the time derivative.
Penalty = tuple[str, float, Array]

_SNAPSHOTS = 4


def term_sizes(observed: Observations) -> tuple[Array, dict[str, float]]:
    """The rms of each entry's term, and of each field's time derivative."""
    fields, cache = observed.sample(_SNAPSHOTS), dict[Any, Tensor]()
    terms = (observed.space.apply(term, fields, cache) for _, term in observed.dictionary.entries)
    sizes = np.array([float(values.square().mean().sqrt()) for values in terms])
    t = observed.data.t
    starts = np.unique(np.linspace(0, len(t) - 2, 2 * _SNAPSHOTS).astype(int))
    dt = observed.space.tensor(np.diff(t)[starts])[:, None, None]
    speeds = {
        name: float(((u[starts + 1] - u[starts]) / dt).square().mean().sqrt()) or 1.0
        for name, u in observed.fields.items()
    }
    return np.where(sizes > 0, sizes, 1.0), speeds


def _mean_of_right_side(observed: Observations, field: str) -> Array:
    """Rows whose norm, applied to θ, is the rms of the equation's average over velocity."""
    space, dictionary = observed.space, observed.dictionary
    fields, cache = observed.sample(_SNAPSHOTS), dict[Any, Tensor]()
    columns = dictionary.columns(field)
    shapes = space.tensor(dictionary.shapes(space.grid.x))
    means = []
    for column in columns:
        values = space.apply(dictionary.entries[dictionary.owner[column]][1], fields, cache)
        means.append(
            shapes[column] * (space.tensor(space.grid.w) @ values.expand_as(fields[field]))
        )
    stacked = torch.stack(means).flatten(1).T
    factor = triangle(stacked).cpu().numpy() / np.sqrt(len(stacked))
    rows = np.zeros((len(factor), dictionary.size))
    rows[:, columns] = factor
    return rows


def penalty_rows(observed: Observations, regularizer: Regularizer) -> list[Penalty]:
    dictionary, found = observed.dictionary, []
    if not regularizer.zero_mean and not dictionary.varying:
        return []
    sizes, speeds = term_sizes(observed)
    for field, speed in speeds.items():
        if regularizer.zero_mean and observed.data.has_zero_mean(field):
            found.append(
                (field, regularizer.zero_mean, _mean_of_right_side(observed, field) / speed)
            )
    if regularizer.continuity and dictionary.basis and not dictionary.basis.smooth:
        jumps = dictionary.basis.jumps
        for index, group in zip(dictionary.varying, dictionary.groups[len(sizes) :], strict=True):
            field, rows = dictionary.entries[index][0], np.zeros((len(jumps), dictionary.size))
            rows[:, group] = jumps * sizes[index] / speeds[field] / np.sqrt(max(len(jumps), 1))
            found.append((field, regularizer.continuity, rows))
    return found


class Penalized(Objective):
    """An objective with γ ‖rows · θ‖² added to each equation's relative sum of squares."""

    def __init__(self, objective: Objective, penalties: list[Penalty]) -> None:
        self._objective, self._penalties = objective, penalties
        self.blocks, self.truncation, self.linear = (
            objective.blocks,
            objective.truncation,
            objective.linear,
        )

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        factors = self._objective.factors(theta, columns)
        for index, block in enumerate(self.blocks):
            for field, weight, rows in self._penalties:
                if field == block.field:
                    added = np.column_stack([rows[:, columns], rows @ theta])
                    factors[index] = np.vstack(
                        [factors[index], np.sqrt(weight * block.energy) * added]
                    )
        return factors

    def reweighted(self, theta: Array) -> Objective | None:
        objective = self._objective.reweighted(theta)
        return objective and Penalized(objective, self._penalties)
