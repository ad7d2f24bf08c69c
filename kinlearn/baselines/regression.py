"""The linear system A ξ = b of the dictionary methods, held as small triangles.

The R of a QR factorisation of [A b] gives the same ‖A ξ - b‖ for every ξ, so 19 rows stand for
the thousands of a snapshot.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from kinlearn.baselines.contract import KINETIC, Terms
from kinlearn.data.dataset import Dataset
from kinlearn.equations.defaults import KINETIC_OPERATORS
from kinlearn.equations.evaluation import Values
from kinlearn.equations.expansion import Expansion
from kinlearn.equations.independence import Shape
from kinlearn.equations.operators import base_words
from kinlearn.equations.readout import readout
from kinlearn.equations.terms import Term
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.grids.space import Space

# Second-order differences use up two snapshots, and a held-out split needs two more.
FEWEST_SNAPSHOTS = 4
# Fourth derivatives lose half the digits, so weaker directions of A are round-off.
RANK_CUTOFF = 1e-8


def dictionary(datasets: Sequence[Dataset]) -> dict[str, list[Term]]:
    """Each equation's candidates: two layers of advection and projection, 18 terms for g."""
    grid = datasets[0].grid
    expansion = Expansion(base_words(KINETIC_OPERATORS, grid, list(KINETIC)), 2, grid)
    zero_mean = {name: all(data.has_zero_mean(name) for data in datasets) for name in KINETIC}
    entries = readout(
        expansion, list(KINETIC), {n: Shape(KINETIC[n], zero_mean[n]) for n in KINETIC}
    ).entries
    return {name: [term for field, term in entries if field == name] for name in KINETIC}


def snapshot(data: Dataset, n: int) -> dict[str, Array]:
    return {name: values[n] for name, values in data.fields.items()}


def columns(space: Space, terms: Terms, state: Mapping[str, Array]) -> dict[str, Array]:
    """For each equation, its terms at one state, of shape (points, terms)."""
    fields = {name: space.tensor(np.atleast_2d(u).copy()) for name, u in state.items()}
    values = Values(space, fields)
    return {
        name: np.array([values(t).expand_as(fields[name]).numpy().ravel() for t in side]).T
        for name, side in terms.items()
    }


def triangle(matrix: Array, target: Array) -> Array:
    """The reduced rows of [A b]."""
    rows = np.asarray(np.linalg.qr(np.column_stack([matrix, target.ravel()]), mode="r"))
    if not np.isfinite(rows).all():
        raise FitError("The dictionary's terms overflow on these data. Rescale the fields.")
    return rows


def differenced(datasets: Sequence[Dataset], terms: Terms) -> dict[str, list[Array]]:
    """For each equation, a triangle for each inner snapshot, with b = ∂t u to second order."""
    blocks: dict[str, list[Array]] = {name: [] for name in terms}
    for data in datasets:
        space = Space(data.grid)
        for n in range(1, len(data.t) - 1):
            near = slice(n - 1, n + 2)
            for name, matrix in columns(space, terms, snapshot(data, n)).items():
                slope = np.gradient(data.fields[name][near], data.t[near], axis=0)[1]
                blocks[name].append(triangle(matrix, slope))
    return blocks


def normalised(blocks: Iterable[Array]) -> tuple[list[Array], Array]:
    """The blocks with every column of the whole [A b] at unit norm, and the factors that take
    their solution back to coefficients.
    """
    blocks = list(blocks)
    norms = np.linalg.norm(np.vstack(blocks), axis=0)
    divisors = np.where(norms > 0, norms, 1)
    return [block / divisors for block in blocks], norms[-1] / divisors[:-1]


def merged(blocks: Iterable[Array]) -> tuple[Array, Array]:
    """A and b of these blocks together, reduced."""
    rows = np.asarray(np.linalg.qr(np.vstack(list(blocks)), mode="r"))
    return rows[:, :-1], rows[:, -1]


def least_squares(blocks: Iterable[Array]) -> Array:
    scaled, units = normalised(blocks)
    return np.linalg.lstsq(*merged(scaled), rcond=RANK_CUTOFF)[0] * units
