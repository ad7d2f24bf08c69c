"""The prior of unknown functions: a penalty on their roughness, whose weight is chosen by the evidence.

A weight λ is the one with the highest marginal likelihood, by the updates of Wood and Fasiolo (2017). The penalty's rows
count as data, so the error bars are those of the posterior.
"""

from typing import NamedTuple

import numpy as np

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.splines import roughness, shape_of
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.objective import Halves, Objective

# λ stays within these multiples of the one at which the penalty's rows are as large as the data's. It starts at the third.
_WEAKEST, _STRONGEST, _FIRST = 1e-20, 1e6, 1e-6
# It has settled once it changes by less than this factor.
_SETTLED, _MOST_UPDATES = 1.1, 40


class Roughness(NamedTuple):
    """The `rows` that measure a function's, from θ. They join the `block` of the first equation that has it. Of its `size`
    weights, the data sets as many as its degrees of `freedom`."""

    label: str
    block: int
    rows: Array
    size: int
    freedom: float = 0.0


def _penalties(objective: Objective, dictionary: Dictionary) -> list[Roughness]:
    fields, found = [block.field for block in objective.blocks], dict[str, Roughness]()
    for (field, _), node, places in dictionary.families:
        if node.label not in found and len(places) > 1:
            own = roughness(shape_of(node.splines))
            rows = np.zeros((len(own), dictionary.size))
            rows[:, places] = own
            block = fields.index(field) if field in fields else 0
            found[node.label] = Roughness(node.label, block, rows, len(places))
    return list(found.values())


def _solved(rows: Array) -> tuple[Array, Array]:
    """For rows [J, r], the residual of the best step, and each row's leverage."""
    norms = np.linalg.norm(rows[:, :-1], axis=0)
    basis, singular, _ = np.linalg.svd(rows[:, :-1] / np.where(norms, norms, 1), False)
    basis = basis[:, singular > 1e-12]
    return rows[:, -1] - basis @ (basis.T @ rows[:, -1]), np.square(basis).sum(axis=1)


def _likeliest(data: Array, penalties: list[Array]) -> tuple[Array, Array]:
    """Each λ, and the degrees of freedom that each penalty leaves to the data. All are rows [J, r], and the data's are
    white."""
    data = np.asarray(np.linalg.qr(data, mode="r"))
    natural = np.array(
        [np.square(data[:, :-1][:, p[:, :-1].any(axis=0)]).sum() for p in penalties]
    ) / [np.square(p[:, :-1]).sum() + 1e-300 for p in penalties]
    owner = np.repeat(np.arange(len(penalties)), [len(p) for p in penalties])
    shares = np.full(len(penalties), _FIRST)
    for _ in range(_MOST_UPDATES):
        weighted = np.sqrt(shares * natural)[owner, None] * np.vstack(penalties)
        residual, leverage = _solved(np.vstack([weighted, data]))
        freedom = np.bincount(owner, 1 - leverage[: len(owner)]).clip(min=1e-12)
        paid = np.bincount(owner, np.square(residual[: len(owner)]))
        before, shares = shares, np.clip(shares * freedom / (paid + 1e-300), _WEAKEST, _STRONGEST)
        if np.abs(np.log(shares / before)).max() < np.log(_SETTLED):
            break
    return shares * natural, freedom


def _weighed(objective: Objective, dictionary: Dictionary, theta: Array) -> list[Roughness]:
    """Beside the terms of θ or, before any were fitted, beside all that are allowed."""
    penalties, theta = _penalties(objective, dictionary), dictionary.tied(theta)
    fitted = any((penalty.rows @ theta).any() for penalty in penalties)
    support = dictionary.support(theta) if fitted else dictionary.independent(dictionary.allowed)
    columns = np.concatenate([dictionary.groups[group] for group in sorted(support)])
    directions = dictionary.directions(columns)

    def on_plane(rows: Array) -> Array:
        return np.column_stack([rows[:, :-1] @ directions, rows[:, -1]])

    factors = list(map(on_plane, objective.factors(theta, columns)))
    if not all(np.isfinite(factor).all() for factor in factors):
        return []
    block = np.repeat(np.arange(len(factors)), [len(factor) for factor in factors])
    evidence = Evidence(objective.blocks, len(dictionary.groups))
    weights = evidence.weights(np.array([np.square(f[:, -1]).sum() for f in factors]))
    residual = _solved(weights[block, None] * np.vstack(factors))[0] / weights[block]
    best = np.bincount(block, np.square(residual))
    evidence = Evidence(objective.blocks, evidence.candidates, best, directions.shape[1])
    weights = evidence.weights(best) * evidence.cut**0.5
    strengths, freedom = _likeliest(
        weights[block, None] * np.vstack(factors),
        [on_plane(np.column_stack([p.rows[:, columns], p.rows @ theta])) for p in penalties],
    )
    return [
        p._replace(
            rows=p.rows * strength**0.5 / weights[p.block], freedom=own + p.size - len(p.rows)
        )
        for p, strength, own in zip(penalties, strengths, freedom, strict=True)
    ]


class Smoothed(Objective):
    """The `rough` objective with the penalties that suit it near θ."""

    def __init__(self, rough: Objective, dictionary: Dictionary, theta: Array | None) -> None:
        """Without θ, a nonlinear one takes the first at which it is evaluated."""
        self.rough, self._dictionary = rough, dictionary
        self.blocks, self.truncation, self.linear = rough.blocks, rough.truncation, rough.linear
        theta = np.zeros(dictionary.size) if theta is None and rough.linear else theta
        self.penalties = [] if theta is None else _weighed(rough, dictionary, theta)
        self._renewed, self._waiting = rough.linear, theta is None

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        if self._waiting:
            self.penalties, self._waiting = _weighed(self.rough, self._dictionary, theta), False
        factors = self.rough.factors(theta, columns)
        for _, block, rows, *_ in self.penalties:
            added = np.column_stack([rows[:, columns], rows @ theta])
            factors[block] = np.vstack([factors[block], added])
        return factors

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        return self.rough.halves(theta, columns)

    def weighted(self, theta: Array) -> Objective:
        return Smoothed(self.rough.weighted(theta), self._dictionary, theta)

    def reweighted(self, theta: Array) -> Objective | None:
        """A nonlinear objective has its penalties from a first guess, so they are chosen once more."""
        rough = self.rough.reweighted(theta)
        if rough is None and self._renewed:
            return None
        found = Smoothed(rough or self.rough, self._dictionary, theta)
        found._renewed = True
        return found


def smoothed(objective: Objective, dictionary: Dictionary) -> Objective:
    return Smoothed(objective, dictionary, None) if dictionary.families else objective
