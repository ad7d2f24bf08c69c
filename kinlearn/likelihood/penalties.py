"""The penalties that are linear in θ: ⟨F⟩ = 0 for a field of zero mean, and continuity in x."""

import numpy as np
import torch

from kinlearn.equations.evaluation import Values
from kinlearn.equations.terms import rate_name
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Halves, Objective, triangle
from kinlearn.likelihood.settings import Regularizer

# An equation, the weight γ, and rows such that `rows @ θ` is relative to the time derivative.
Penalty = tuple[str, float, Array]

_SNAPSHOTS = 4


def term_sizes(observed: Experiment) -> tuple[Array, dict[str, float]]:
    """The rms of each entry's term, and of each equation's left side."""
    sample, terms = observed.sample(_SNAPSHOTS), [term for _, term in observed.dictionary.entries]
    count, squares = len(sample[observed.layout.first]), dict.fromkeys(terms, 0.0)
    for span in observed.spans(count):
        values = Values(observed.space, {name: u[span] for name, u in sample.items()})
        for term in squares:
            squares[term] += float(values(term).square().mean(dim=(1, 2)).sum())
    sizes = np.sqrt([squares[term] / count for term in terms])
    t = observed.data.t
    starts = np.unique(np.linspace(0, len(t) - 2, 2 * _SNAPSHOTS).astype(int))
    dt = observed.space.tensor(np.diff(t)[starts])[:, None, None]
    arrays, speeds = observed.at(slice(None)), {}
    for name in observed.fields:
        u = arrays[rate_name(name) if name in observed.dictionary.second else name]
        speeds[name] = float(((u[starts + 1] - u[starts]) / dt).square().mean().sqrt()) or 1.0
    return np.where(sizes > 0, sizes, 1.0), speeds


def _mean_of_right_side(observed: Experiment, field: str) -> Array:
    """Rows whose norm, applied to θ, is the rms of the equation's average over velocity."""
    space, dictionary = observed.space, observed.dictionary
    fields, columns = observed.sample(_SNAPSHOTS), dictionary.columns(field)
    shapes, values = dictionary.shapes(space.grid.x), Values(space, fields)
    means = [
        space.tensor(space.grid.along_x(shapes[column]))
        * (
            space.tensor(space.grid.w)
            @ values(dictionary.entries[dictionary.owner[column]][1]).expand_as(fields[field])
        )
        for column in columns
    ]
    stacked = torch.stack(means).flatten(1).T
    factor = triangle(stacked).cpu().numpy() / np.sqrt(len(stacked))
    rows = np.zeros((len(factor), dictionary.size))
    rows[:, columns] = factor
    return rows


def penalty_rows(observed: Experiment, regularizer: Regularizer) -> list[Penalty]:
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
        if (
            observed.data.noisy and not observed.data.grid.axes[0].periodic
        ):  # noise would bend the ends
            jumps = np.vstack([jumps, dictionary.basis.end_bends])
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

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        return self._objective.halves(theta, columns)

    def weighted(self, theta: Array) -> Objective:
        return Penalized(self._objective.weighted(theta), self._penalties)

    def reweighted(self, theta: Array) -> Objective | None:
        objective = self._objective.reweighted(theta)
        return objective and Penalized(objective, self._penalties)
