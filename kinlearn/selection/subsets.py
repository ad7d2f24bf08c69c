"""Least squares on any subset of the terms, in an objective's linearisation."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from kinlearn.equations.dictionary import Dictionary, Support
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import Evidence, same_weights
from kinlearn.likelihood.objective import Objective

# Keeps exactly parallel columns solvable, far below anything that the evidence can see.
_RIDGE = 1e-11
# A term costs this much, and this much more for each step of its complexity and for each derivative.
# Steps beyond those of `u_xx` count three times. So of two terms that fit equally well, the simpler wins.
_BASE, _STEP, _USUAL = 0.95, 0.04, 6
# A function of x fits a smooth error more easily than a constant does, so it costs this much more.
_VARIATION = 0.5
# Fits with more columns than this are too large to keep for later.
_MOST_CACHED = 32
_ROUND_OFF = 1e-10
# LAPACK gets room to work on this many columns at once. SciPy's default has room for three.
_BLOCK = 32


def _norms(matrix: Array) -> Array:
    """Those of the columns."""
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def _qr(matrix: Array) -> tuple[Array, Array]:
    """Q and the inverse of R, with the ridge. For these small matrices, LAPACK alone is three times as fast as NumPy."""
    rows, count = matrix.shape
    if not count:
        return matrix, np.zeros((0, 0))
    room = _BLOCK * count
    packed, scales, *_ = lapack.dgeqrf(np.concatenate([matrix, _ridge(count)]), lwork=room)
    q = lapack.dorgqr(packed, scales, lwork=room)[0]
    return q[:rows], lapack.dtrtri(packed[:count])[0] * _upper(count)


@cache
def _ridge(count: int) -> Array:
    return _RIDGE * np.eye(count)


@cache
def _upper(count: int) -> Array:
    return np.triu(np.ones((count, count)))


class Linearisation:
    """r(θ) ≈ J θ - y around a point, with what each group of θ costs to keep."""

    def __init__(
        self,
        objective: Objective,
        dictionary: Dictionary,
        theta: Array,
        among: int = 0,
        factors: list[Array] | None = None,
    ) -> None:
        """`among` counts the candidates that the dictionary was chosen from, if it was. `factors` are the objective's,
        if known."""
        self.objective, self.dictionary = objective, dictionary
        factors = factors or objective.factors(theta, np.arange(dictionary.size))
        stacked = np.vstack(factors)
        if not np.isfinite(stacked).all():
            raise FitError("The fit diverged: its residual is not finite.")
        self.matrix = stacked[:, :-1]
        self.target = self.matrix @ theta - stacked[:, -1]
        self.membership = np.repeat(np.eye(len(factors)), [len(f) for f in factors], axis=0)
        self.everything = dictionary.allowed
        self._fits: dict[Support, SubsetFit] | None = None
        candidates = len(dictionary.groups)
        self.evidence = Evidence(objective.blocks, among or candidates)
        start = self.evidence.weights(self.squares(stacked[:, -1]))
        best = SubsetFit(self, dictionary.independent(frozenset(range(candidates))), start).squares
        self.evidence = Evidence(objective.blocks, among or candidates, best, candidates)
        self._weights = self.evidence.weights(best)
        extra = np.array([len(group) - 1 for group in dictionary.groups])
        complexity = np.array(
            [t.complexity + t.order for _, t in map(dictionary.entry, range(candidates))]
        )
        # Each further weight of a spline can fit one more value of noise.
        noise = np.max(self.evidence.noise / self.evidence.threshold(best))
        self.elaborateness = _STEP * (complexity + 2 * np.maximum(complexity - _USUAL, 0))
        self.costs = _BASE + self.elaborateness + _VARIATION * (extra > 0)
        # In kelvin, (u²)_x is nearly a multiple of u_x. It costs what it stands for in °C: u_x and (u²)_x.
        terms = (term for _, term in map(dictionary.entry, range(candidates)))
        self.costs += [term.degree > 1 and bool(term.fields & dictionary.offset) for term in terms]
        self.costs[np.flatnonzero(dictionary.in_family)] = 0  # their roughness is paid for
        if dictionary.costs is not None:
            self.costs = dictionary.costs.copy()
        self.costs += noise * (extra + np.sqrt(2 * extra * self.evidence.cut))

    @classmethod
    def around(
        cls, objective: Objective, dictionary: Dictionary, theta: Array
    ) -> "Linearisation | None":
        """None where the equation's solution blows up."""
        factors = objective.factors(theta, np.arange(dictionary.size))
        finite = all(np.isfinite(factor).all() for factor in factors)
        return cls(objective, dictionary, theta, factors=factors) if finite else None

    def released(self) -> "Linearisation":
        """The same with every term allowed. The stated ones stay, and their coefficients are free."""
        other, ties = copy(self), self.dictionary.ties
        free = ties and replace(ties, offset=0 * ties.offset, matrix=np.eye(len(ties.entries)))
        other.dictionary = replace(self.dictionary, ties=free, barred=frozenset())
        other._fits = None
        other.everything = other.dictionary.allowed
        return other

    @contextmanager
    def remembering(self) -> Iterator[None]:
        """Keep fits for reuse during a search. They refer to this model, so later they would keep it from being freed."""
        earlier = self._fits
        self._fits = {} if earlier is None else earlier
        try:
            yield
        finally:
            self._fits = earlier

    def squares(self, residuals: Array) -> Array:
        """Each block's sum of squares, for residuals along the last axis."""
        return np.square(residuals) @ self.membership

    def relative(self) -> tuple[Array, Array]:
        """J and y, with each block scaled so that its left side has norm 1."""
        weights = self.membership @ self.evidence.energy**-0.5
        return self.matrix * weights[:, None], self.target * weights

    def fit(self, support: Iterable[int], near: "SubsetFit | None" = None) -> "SubsetFit":
        """The fit on these groups and the stated ones, with the blocks weighted as its own residual suggests.

        A sum that comes with one of its parts is split.
        """
        support = self.dictionary.independent(frozenset(support).union(self.dictionary.stated))
        if self._fits and support in self._fits:
            return self._fits[support]
        weights = near.weights if near else self._weights
        for _ in range(4):
            fit = SubsetFit(self, support, weights)
            if len(weights) == 1:
                break
            weights = self.evidence.weights(fit.squares)
            if same_weights(weights, fit.weights):
                break
        if self._fits is not None and len(fit.columns) <= _MOST_CACHED:
            self._fits[support] = fit
        return fit


class SubsetFit:
    """The weighted least-squares fit on one support, and the effect of each single change to it.

    `exchanged` keeps the fits with other terms that a search has found near it, by the terms that were allowed.
    """

    def __init__(self, model: Linearisation, support: Support, weights: Array) -> None:
        self.model, self.support, self.weights = model, support, weights
        self.exchanged: dict[Support, list[SubsetFit]] = {}
        groups = model.dictionary.groups
        self.columns = np.concatenate([np.arange(0), *(groups[g] for g in sorted(support))])
        self._weights = model.membership @ weights
        matrix = model.matrix[:, self.columns] * self._weights[:, None]
        target, ties = model.target * self._weights, model.dictionary.ties
        if ties:
            directions = model.dictionary.directions(self.columns)
            target = target - matrix @ model.dictionary.plane[0][self.columns]
            matrix = matrix @ directions
        norms = _norms(matrix)
        norms[norms == 0] = 1
        self._q, inverse = _qr(matrix / norms)
        self._inverse = inverse / norms[:, None]
        self._inverse = directions @ self._inverse if ties else self._inverse
        self._explained = self._q.T @ target
        self._residual = self._q @ self._explained - target
        self.squares = model.squares(self._residual / self._weights)

    @cached_property
    def theta(self) -> Array:
        theta = np.zeros(self.model.dictionary.size)
        theta[self.columns] = self._inverse @ self._explained
        return self.model.dictionary.tied(theta)

    @property
    def cost(self) -> float:
        """Minus the log of the terms' prior probability, in the score's units."""
        return float(self.model.costs[list(self.support)].sum())

    @property
    def misfits(self) -> Array:
        """What the noise cannot account for in each block, as a share of its change."""
        return np.sqrt(self.model.evidence.unexplained(self.squares) / self.change)

    @property
    def shares(self) -> Array:
        """The share of the change that each group explains and no other can."""
        rises = [
            ((squares - self.squares) / self.change).sum() for squares in self.without.values()
        ]
        return np.sqrt(np.maximum(rises, 0))

    @property
    def exact(self) -> bool:
        """Whether the residual is round-off, or the quadrature's own error."""
        unresolved = np.array([block.unresolved for block in self.model.objective.blocks])
        return bool(
            (
                self.squares
                <= _ROUND_OFF**2 * self.change + unresolved * (self.squares < 1e-12 * self.change)
            ).all()
        )

    @cached_property
    def score(self) -> float:
        """Misfit plus the cost of the terms. Lower is better."""
        return float(self.model.evidence.score(self.squares)) + self.cost

    def covariance_root(self) -> Array:
        """R with Rᵀ R the covariance of θ[columns]: from the noise, and from the misfit as if all of it
        had gone into each coefficient."""
        model, evidence, blocks = self.model, self.model.evidence, self.model.objective.blocks
        even = np.array([block.scores is None for block in blocks])
        variances = evidence.noise * evidence.inflation * even + evidence.misfit_variance(
            self.squares
        )
        roots = [self._q * (self._weights * np.sqrt(model.membership @ variances))[:, None]]
        for block, weight, noise in zip(blocks, self.weights, evidence.noise, strict=True):
            if block.scores is not None:
                scale = weight**2 * np.sqrt(max(noise / (block.noise or 1), 1))
                roots.append(scale * block.scores[:, self.columns] @ self._inverse)
        return np.asarray(np.linalg.qr(np.vstack(roots), mode="r")) @ self._inverse.T

    def _shifts(self, groups: list[int], directions: Array, along: Array) -> Array:
        """For each group, `along` projected on the span of the group's columns of `directions`."""
        norms = _norms(directions)
        units = (directions / np.where(norms, norms, 1)).T
        members = [self.model.dictionary.groups[group] for group in groups]
        shifts = (units * (units @ along)[:, None])[[member[0] for member in members]]
        for shift, member in zip(shifts, members, strict=True):
            if len(member) > 1:
                basis = _qr(units[member].T)[0]
                shift[:] = basis @ (along @ basis)
        return shifts

    @cached_property
    def without(self) -> dict[int, Array]:
        """The sums of squares with each kept group dropped and the rest refitted. Stated ones stay."""
        groups = sorted(self.support.difference(self.model.dictionary.stated))
        directions = np.zeros((len(self._explained), self.model.dictionary.size))
        directions[:, self.columns] = self._inverse.T
        residuals = self._residual - self._shifts(groups, directions, self._explained) @ self._q.T
        return dict(zip(groups, self.model.squares(residuals / self._weights), strict=True))

    def _fresh(self) -> Array:
        """What each column has beyond those of the fit."""
        matrix = self.model.matrix * self._weights[:, None]
        fresh = matrix - self._q @ (self._q.T @ matrix)
        return fresh * (_norms(fresh) > 100 * _RIDGE * _norms(matrix))

    def best_pairs(self, groups: list[int], count: int) -> list[tuple[int, int]]:
        """The pairs of these constants that would explain most together."""
        fresh = self._fresh()[:, groups]
        units = fresh / np.maximum(_norms(fresh), 1e-300)
        cosines, along = units.T @ units, units.T @ self._residual
        gains = along**2 + along[:, None] ** 2 - 2 * cosines * np.outer(along, along)
        gains = np.triu(gains / np.maximum(1 - cosines**2, 1e-12), 1)
        places = zip(
            *np.unravel_index(np.argsort(-gains, axis=None)[:count], gains.shape), strict=True
        )
        return [(groups[i], groups[j]) for i, j in places if i < j]

    @property
    def adding(self) -> dict[int, Array]:
        """The sums of squares with each other group added."""
        groups = sorted(self.model.everything - self.support)
        residuals = self._residual - self._shifts(groups, self._fresh(), self._residual)
        return dict(zip(groups, self.model.squares(residuals / self._weights), strict=True))

    def changes(self, moves: dict[int, Array]) -> dict[int, float]:
        """The change of score for each move of `without` or `adding`."""
        if not moves:
            return {}
        model, groups = self.model, list(moves)
        costs = model.costs[groups] * (-1 if groups[0] in self.support else 1)
        misfits = model.evidence.score(np.array([self.squares, *moves.values()]))
        return dict(zip(groups, (misfits[1:] - misfits[0] + costs).tolist(), strict=True))

    def toggled(self, *groups: int) -> "SubsetFit":
        return self.model.fit(self.support.symmetric_difference(groups), near=self)

    @cached_property
    def change(self) -> Array:
        """What there is to explain: each block's energy or, where terms balance, that of its largest transport term."""
        model = self.model
        first_order = np.array([term.order == 1 for _, term in model.dictionary.entries], bool)
        first_order &= ~model.dictionary.in_family[: len(first_order)]
        terms = (model.matrix * self.theta).T[: len(first_order)][first_order]
        return np.vstack([model.evidence.energy, model.squares(terms)]).max(axis=0)
