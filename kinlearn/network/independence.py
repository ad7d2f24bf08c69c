"""Merge terms that are equal as operators, although no rule of the algebra says so.

Examples are the product rule and the commutators of the Fokker-Planck operator. They are found by
evaluating every term on random smooth fields, so that they cover users' operators too.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.equation import Entry
from kinlearn.grid import Array, Grid
from kinlearn.operators.space import Space

_SAMPLES, _MOST_ROWS = 6, 4000
# A term this close to the span of simpler ones is in it, up to a stencil's error.
_DEPENDENT = 1e-7


def _random_fields(
    grid: Grid, kinetic: Mapping[str, bool], zero_mean: Mapping[str, bool]
) -> dict[str, Tensor]:
    random, fields = np.random.default_rng(0), {}
    waves = np.arange(max(2, len(grid.x) // (8 if grid.periodic else 64)) + 1)[:, None]
    angles = 2 * np.pi * waves * (grid.x - grid.x[0]) / grid.length
    for name, has_v in kinetic.items():
        rows = len(grid.v) if has_v and grid.v is not None else 1
        amplitudes = random.normal(size=(2, _SAMPLES, rows, len(waves))) / np.sqrt(len(waves))
        u = amplitudes[0] @ np.cos(angles) + amplitudes[1] @ np.sin(angles)
        fields[name] = torch.tensor(
            u - (grid.w @ u)[:, None] if zero_mean[name] and grid.w is not None else u
        )
    return fields


def merge_equal(
    entries: Sequence[Entry], grid: Grid, kinetic: Mapping[str, bool], zero_mean: Mapping[str, bool]
) -> tuple[tuple[Entry, ...], Array]:
    """The independent entries, and the matrix that writes each of `entries` in terms of them."""
    space, fields, cache = (
        Space(grid),
        _random_fields(grid, kinetic, zero_mean),
        dict[Any, Tensor](),
    )
    matrix = np.zeros((len(entries), len(entries)))
    for field, values in fields.items():
        rows = np.random.default_rng(0).permutation(values.numel())[:_MOST_ROWS]
        own = sorted(
            (i for i, entry in enumerate(entries) if entry[0] == field),
            key=lambda i: entries[i][1].complexity,
        )
        kept, columns, basis = list[int](), list[Array](), np.zeros((0, len(rows)))
        for index in own:
            column = (
                space.apply(entries[index][1], fields, cache)
                .expand_as(values)
                .numpy()
                .ravel()[rows]
            )
            fresh = column - basis @ column @ basis
            fresh -= basis @ fresh @ basis
            if np.linalg.norm(fresh) > _DEPENDENT * np.linalg.norm(column):
                kept.append(index)
                columns.append(column)
                basis, matrix[index, index] = np.vstack([basis, fresh / np.linalg.norm(fresh)]), 1
            elif kept:
                matrix[index, kept] = np.linalg.solve(basis @ np.transpose(columns), basis @ column)
    independent = np.flatnonzero(matrix.diagonal())
    return tuple(entries[index] for index in independent.tolist()), matrix[:, independent]
