"""The linearisations of many experiments as one, with a block for each field."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.objective import Block, Halves, Linear, Objective

# A linearisation's weights are renewed at most this often.
_MOST_REWEIGHTINGS = 4
# No block counts as if its noise were below this share of its change.
_LEAST_NOISE = 1e-7


def _stacked(*factors: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


class Share(NamedTuple):
    """One field's rows R, with r = R [θ, 1], in units of their noise. `bias` is the energy times the scheme's error."""

    block: Block
    matrix: Array
    bias: float

    def _scores(self) -> Array:
        own = (self.block.noise * self.block.inflation) ** 0.5 * self.matrix[:, :-1]
        return own if self.block.scores is None else self.block.scores

    def plus(self, other: "Share") -> "Share":
        a, b = self.block, other.block
        carried = [one.column_noise for one in (a, b) if one.column_noise is not None]
        even = a.scores is None and b.scores is None
        block = replace(
            a,
            rows=a.rows + b.rows,
            noise=(a.rows * a.noise + b.rows * b.noise) / (a.rows + b.rows),
            energy=a.energy + b.energy,
            doubt=max(a.doubt, b.doubt),
            column_noise=_stacked(*carried) if carried else None,
            unresolved=a.unresolved + b.unresolved,
            scores=None if even else _stacked(self._scores(), other._scores()),
            inflation=max(a.inflation, b.inflation),
            gross=a.gross or b.gross,
            masked=a.masked or b.masked,
            spent=a.spent + b.spent,
            tolerance=max(a.tolerance, b.tolerance),
        )
        return Share(block, _stacked(self.matrix, other.matrix), self.bias + other.bias)


Shares = dict[str, Share]


def together(first: Shares, second: Shares) -> Shares:
    return first | {n: first[n].plus(own) if n in first else own for n, own in second.items()}


def _share(block: Block, factor: Array, theta: Array, truncation: float) -> Share:
    weight = 1 / (block.noise + _LEAST_NOISE**2 * block.energy / block.rows + 1e-300)
    scaled = replace(
        block,
        noise=weight * block.noise,
        energy=weight * block.energy,
        unresolved=weight * block.unresolved,
        column_noise=None if block.column_noise is None else weight**0.5 * block.column_noise,
        scores=None if block.scores is None else weight * block.scores,
    )
    matrix = np.column_stack([factor[:, :-1], factor @ np.append(-theta, 1)])
    return Share(scaled, weight**0.5 * matrix, truncation * scaled.energy)


def shares_of(objective: Objective, theta: Array) -> Shares:
    """Around θ, and with the weights that suit it."""
    objective = objective if objective.linear else objective.weighted(theta)
    for _ in range(_MOST_REWEIGHTINGS):
        if not (reweighted := objective.reweighted(theta)):
            break
        objective = reweighted
    pairs = zip(objective.blocks, objective.factors(theta, np.arange(len(theta))), strict=True)
    shares = ({b.field: _share(b, factor, theta, objective.truncation)} for b, factor in pairs)
    return reduce(together, shares)


class Merged(Linear):
    """Of the `early` and the `late` experiments, which have to agree."""

    def __init__(self, early: Shares, late: Shares) -> None:
        self._halves, shares = (early, late), together(early, late).values()
        self.blocks = [share.block for share in shares]
        self.matrices = [share.matrix for share in shares]
        self.truncation = sum(s.bias for s in shares) / (sum(b.energy for b in self.blocks) or 1)

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        def grams(shares: Shares) -> Array:
            matrices: Sequence[Array] = [shares[block.field].matrix for block in self.blocks]
            factors = [np.column_stack([m[:, columns], m @ np.append(theta, 1)]) for m in matrices]
            return np.array([factor.T @ factor for factor in factors])

        return [Halves("early and late times", *map(grams, self._halves))]
