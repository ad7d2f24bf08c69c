"""What every scheme hands to the optimizer: a least-squares problem in θ, reduced to a few rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices

# No field is trusted more than this many times beyond the noisiest, relative to their spreads.
_MOST_TRUST = 1e3
# A QR of this many values runs in the processor's cache, which makes it twice as fast.
_IN_CACHE = 2**16


@dataclass(frozen=True)
class Block:
    """One field's share of a residual.

    `rows` counts its independent values, `noise` is the variance that the data's noise gives
    each, to within the factor `doubt`, and `energy` is the sum of squares that an equation has to
    explain. Where terms are evaluated on noisy data, |`column_noise` · [θ, 1]|² is what that noise
    adds to the sum of squares. `unresolved` is the sum of squares that the scheme's own quadrature may
    have put there.

    Where the rows' variances differ, `scores` is a root of the covariance of Jᵀ r under the noise, and
    that is about `inflation` times what even rows would give. `gross` says that the best equation so far
    leaves a misfit beyond the noise, which the rows are weighted for. For particles, `persistence` is the share of the
    noise that is carried from one snapshot to the next.
    `masked` says that missing values were left out, and not interpolated. A start with more freedom than the usual one
    takes up `spent` more of the rows. A term that explains less than the share `tolerance` of the change does not count.
    `tallied` data is from Monte Carlo, so it has no error but its noise.
    """

    field: str
    rows: float
    noise: float
    energy: float
    doubt: float
    column_noise: Array | None = None
    unresolved: float = 0.0
    scores: Array | None = None
    inflation: float = 1.0
    gross: bool = False
    persistence: float | None = None
    masked: bool = False
    spent: float = 0.0
    tolerance: float = 0.0
    tallied: bool = False


def with_scores(block: Block, scores: Array, factor: Array) -> Block:
    """The block with this root of the covariance of Jᵀ r, where `factor` is a root of Jᵀ J."""
    norms = np.maximum(np.linalg.norm(factor, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(factor / norms, full_matrices=False)
    kept = singular > 1e-7
    variances = np.square(scores / norms @ directions[kept].T / singular[kept]).sum(axis=0)
    typical = np.square(variances).sum() / (variances.sum() * block.noise + 1e-300)
    return replace(block, scores=scores, inflation=max(float(typical), block.inflation))


def trusted(levels: Mapping[str, float], spreads: Mapping[str, float]) -> list[float]:
    """The fields' levels of noise, raised so that a joint fit gives each some weight."""
    sizes = {name: value or 1.0 for name, value in spreads.items()}
    least = max(1e-12, *(levels[name] / size / _MOST_TRUST for name, size in sizes.items()))
    return [max(levels[name], least * size) for name, size in sizes.items()]


class Halves(NamedTuple):
    """Two parts of the data, such as `early and late times`. Each has, for each block, the Gram matrix of its [J, r]."""

    name: str
    first: Array
    second: Array


class Objective(ABC):
    """A residual r(θ), in blocks.

    `truncation` is the scheme's own relative error on this data, as far as the data shows it.
    """

    blocks: list[Block]
    truncation: float = 0.0
    linear: bool = False

    @abstractmethod
    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        """For each block, a small matrix with the same Gram matrix as [∂r/∂θ[columns], r]."""

    def reweighted(self, theta: Array) -> "Objective | None":
        """The objective with the weights that this fit suggests, or None if it has no weights."""
        return None

    def weighted(self, theta: Array) -> "Objective":
        """The objective with each row weighted by its noise under this equation, so that the sums of
        squares of different equations compare."""
        return self

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        """The ways in which the residual can be cut in two, where its rows are independent and each has a place."""
        return []


class Linear(Objective):
    """r = R [θ, 1], with one matrix R for each block."""

    linear = True
    matrices: list[Array]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        point = np.append(theta, 1.0)
        return [np.column_stack([matrix[:, columns], matrix @ point]) for matrix in self.matrices]


class Joint(Objective):
    """Several experiments that share one equation."""

    def __init__(self, parts: Sequence[Objective]) -> None:
        self.parts = parts
        self.blocks = [block for part in parts for block in part.blocks]
        # A record's bias reaches the coefficients by its share of the information.
        shares = [
            sum(b.energy / (b.noise + 1e-14 * b.energy + 1e-300) for b in p.blocks) + 1e-300
            for p in parts
        ]
        self.truncation = float(np.average([part.truncation for part in parts], weights=shares))
        self.linear = all(part.linear for part in parts)

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        return [factor for part in self.parts for factor in part.factors(theta, columns)]

    def weighted(self, theta: Array) -> Objective:
        return Joint([part.weighted(theta) for part in self.parts])

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        """Those that all experiments have, and each experiment against the others."""
        own = [{one.name: one for one in part.halves(theta, columns)} for part in self.parts]
        found = [
            Halves(name, *(np.concatenate([one[name][side] for one in own]) for side in (1, 2)))
            for name in own[0]
            if all(name in one for one in own)
        ]
        if self.parts[1:]:
            grams = np.array([factor.T @ factor for factor in self.factors(theta, columns)])
            owners = np.repeat(
                np.arange(len(self.parts)), [len(part.blocks) for part in self.parts]
            )
            for index in range(len(self.parts) if self.parts[2:] else 1):
                first = grams * (owners == index)[:, None, None]
                found.append(Halves(f"data set {index + 1} and the rest", first, grams - first))
        return found

    def reweighted(self, theta: Array) -> Objective | None:
        parts = [part.reweighted(theta) for part in self.parts]
        return (
            Joint([new or old for new, old in zip(parts, self.parts, strict=True)])
            if any(parts)
            else None
        )


class OneField(Objective):
    """The blocks of one field's equation."""

    def __init__(self, objective: Objective, field: str) -> None:
        self._objective, self.linear = objective, objective.linear
        self._kept = [index for index, block in enumerate(objective.blocks) if block.field == field]
        self.blocks = [objective.blocks[index] for index in self._kept]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        factors = self._objective.factors(theta, columns)
        return [factors[index] for index in self._kept]


def triangle(rows: Tensor, earlier: Tensor | None = None) -> Tensor:
    """The triangular factor of `rows` stacked on an earlier factor, over the last two axes."""
    if rows.is_complex():
        rows = torch.view_as_real(rows.mT).flatten(-2).mT
    if rows.shape[-2] > 2 * (step := max(_IN_CACHE // rows.shape[-1], 8 * rows.shape[-1])):
        rows = torch.cat([triangle(part) for part in rows.split(step, dim=-2)], dim=-2)
    if earlier is not None:
        rows = torch.cat([earlier, rows], dim=-2)
    return torch.linalg.qr(rows, mode="r").R


def gram(rows: Tensor) -> Tensor:
    """The Gram matrix of the rows, or of their real and imaginary parts."""
    if not rows.is_complex():
        return rows.T @ rows
    parts = torch.view_as_real(rows).flatten(1).cpu().numpy()
    both = parts.T @ parts  # NumPy sees the symmetry, and does half the work
    return torch.as_tensor(both[::2, ::2] + both[1::2, 1::2], device=rows.device)


def root(matrix: Array) -> Array:
    """A square matrix with this Gram matrix."""
    if not np.isfinite(matrix).all():
        return matrix
    norms = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / np.outer(*[np.where(norms, norms, 1)] * 2))
    return np.sqrt(np.where(values > 1e-15 * len(values), values, 0))[:, None] * vectors.T * norms


def widen(factor: Tensor, columns: Indices, size: int) -> Array:
    """A factor of these columns and a last one, as a factor of all `size` columns and the last."""
    wide = np.zeros((len(factor), size + 1))
    wide[:, [*columns, size]] = factor.cpu().numpy()
    return wide
