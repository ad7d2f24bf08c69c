"""A form's parameters. Each fit holds the stated coefficients to a plane, and so stays linear in them.

The first plane is the smallest that holds c(p). Where c(p) fills it, as r and r/K do, one fit is enough.
Otherwise the planes that touch c(p) follow, which is the Gauss-Newton method.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from kinlearn.equations.dictionary import Ties
from kinlearn.equations.forms import Chart, Form
from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Formula, descended
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.subsets import Linearisation

_MOST_FITS, _MOST_STARTS = 10, 12
# A change is negligible below this share of its standard error, or of the value itself.
_OF_ERROR, _OF_VALUE = 0.03, 1e-8
# A parameter inside a term is tried at these values. They are close near 1, for a frequency's sake.
_DECADES = 1.03 * 10.0 ** np.arange(-6, 7)
_TRIES = (*1.03 * np.logspace(-1, 1.5, 21), *_DECADES, *-_DECADES)
# One fit changes it by at most this factor.
_MOST_CHANGE = 2.0
# Terms up to this complexity stand in for `...` while it is tried.
_SIMPLE = 4


class Formed(Problem):
    """A problem that may have a form, with the state of its fit in `parameters`."""

    parameters: "Parameters | None" = None

    def on_plane(self, parameters: "Parameters", theta: Array) -> "Formed":
        """The same with the form held to the plane of these parameters. θ is that of the last fit."""
        raise NotImplementedError


def _misfit(form: Form, p: Array, problem: Problem) -> float:
    """What a quick fit leaves, with the inner parameters held at p."""
    dictionary, stated = problem.dictionary, tuple(form.at(p))
    others = (
        (field, term)
        for index, (field, term) in enumerate(dictionary.entries)
        if field not in form.complete
        and term.complexity <= _SIMPLE
        and index not in dictionary.sums
    )
    few = replace(
        dictionary,
        entries=tuple(dict.fromkeys([*stated, *others])),
        sums={},
        varying=(),
        barred=frozenset(),
    )
    with np.errstate(all="ignore"):
        model = Linearisation.around(problem.variant(few).starter(), few, np.zeros(few.size))
        left = (model.fit(few.allowed).squares / model.evidence.energy).sum() if model else np.inf
    return float(np.log(left + 1e-300))


def _inner_start(form: Form, p: Array, problem: Problem) -> Array:
    """The best of many values for each inner parameter in turn, and from there a simplex search."""
    from scipy.optimize import minimize

    inner, values = np.flatnonzero(form.inner), (*_TRIES, *problem.kind.tries(problem))
    for index in np.tile(inner, min(len(inner), 2)):
        tries = [np.where(np.arange(len(p)) == index, value, p) for value in values]
        p = min(tries, key=lambda one: _misfit(form, one, problem))
    units = np.eye(len(p))[inner]
    simplex = np.vstack([np.zeros(len(inner)), 0.5 * np.eye(len(inner))])
    found = minimize(
        lambda logs: _misfit(form, p * np.exp(logs @ units), problem),
        simplex[0],
        method="Nelder-Mead",
        options={
            "initial_simplex": simplex,
            "xatol": 0.02,
            "fatol": np.inf,
            "maxfev": 60 * len(inner),
        },
    )
    return np.asarray(p * np.exp(found.x @ units))


class Parameters:
    """The state of a form's fit. `ties` is the plane for the next fit, and `advanced` takes that fit in."""

    def __init__(
        self, form: Form, unstated: Callable[[], Problem], near: Array | None = None
    ) -> None:
        """With parameters that are `near` the best, the first plane is the one that touches c(p) there."""
        self.form, self._fits = form, 0
        self.p = self._first(unstated) if near is None else near
        self.chart = Chart(form, self.p)
        self.ties: Ties = self.chart.hull() if near is None else self.chart.tangent()
        self._near = near is not None

    def _first(self, unstated: Callable[[], Problem]) -> Array:
        form, p = self.form, np.ones(self.form.size)
        if not np.isfinite(list(form.at(p).values())).all() or form.inner.any():
            p = form.generic(np.random.default_rng(0))
        return _inner_start(form, p, unstated()) if form.inner.any() else p

    def picked(self, found: Estimate) -> Array:
        """The matrix from θ to the chart's entries."""
        dictionary = found.problem.dictionary
        places = {dictionary.entries[index]: index for index in dictionary.stated}
        return np.eye(dictionary.size + 1, dictionary.size)[
            [places.get(e, -1) for e in self.chart.entries]
        ]

    def metric(self, found: Estimate) -> Array:
        """W with ‖W δc‖² the rise in misfit for a change δc, once the other terms have adjusted."""
        fit = found.refined.fit
        matrix = fit.model.matrix * (fit.model.membership @ fit.weights)[:, None]
        others = np.linalg.qr(matrix[:, np.setdiff1d(fit.columns, fit.model.dictionary.stated)])[0]
        own = matrix @ self.picked(found).T
        return np.asarray(own - others @ (others.T @ own))

    def _nearest(self, c: Array, metric: Array) -> Array:
        """The parameters whose coefficients come closest to c. Positive ones are tried first."""

        def solved(weights: Array, start: Array) -> Array:
            def rows(p: Array) -> Array:
                return weights @ np.column_stack([self.chart.slopes(p), self.chart(p) - c])

            return descended(Formula(rows), start, np.arange(len(start))).theta

        sizes = np.maximum(np.linalg.norm(metric, axis=0), 1e-300)
        relative = np.diag(1 / (np.abs(c) + 1e-6 * np.abs(sizes * c).max() / sizes + 1e-300))
        random, best, least = np.random.default_rng(0), self.p, np.inf
        for attempt in range(1 if self._near else _MOST_STARTS):
            signs = random.choice([-1, 1], len(best)) if attempt > 1 else 1
            start = self.p * signs * 10 ** (min(attempt, 2) * random.uniform(-1, 1, len(best)))
            p = solved(relative, np.where(self.form.inner, self.p, start))
            if (gap := float(np.linalg.norm(relative @ (self.chart(p) - c)))) < 0.9 * least:
                best, least = p, gap
            if least < 1e-12:
                return best
        return solved(metric / (np.linalg.norm(metric @ c) or 1), best)

    def advanced(self, found: Estimate) -> bool:
        """Whether another fit is needed."""
        if not len(self.p) or self._fits > _MOST_FITS:
            return False
        c, metric, inner = (
            self.picked(found) @ found.refined.theta,
            self.metric(found),
            self.form.inner,
        )
        p, self._near = self._nearest(c, metric), True
        settled = self.chart(np.where(inner, self.p, p))
        gap = np.linalg.norm(metric @ (settled - c))
        if gap <= max(
            _OF_VALUE * np.linalg.norm(metric @ c),
            _OF_ERROR / found.refined.fit.model.evidence.cut**0.5,
        ):
            self.p = np.where(inner, self.p, p)
            return False
        ratios = np.clip(p[inner] / self.p[inner], 1 / _MOST_CHANGE, _MOST_CHANGE)
        p[inner] = ratios * self.p[inner]
        self.p, self.chart, self._fits = p, Chart(self.form, p), self._fits + 1
        # If no parameters give the coefficients that the data wants, those are held to the nearest.
        self.ties = self.chart.tangent(fixed=self._fits > _MOST_FITS)
        return True

    def shown(self, found: Estimate) -> Estimate:
        """The fit without the terms that only serve to move inner parameters, and with the parameters that suit the rest."""
        own, c = copy(self), self.picked(found) @ found.refined.theta
        if len(self.p) and self.settled and found.refined.numerical:
            own.p = np.where(self.form.inner, self.p, self._nearest(c, self.metric(found)))
        entries, theta = found.problem.dictionary.entries, found.refined.theta.copy()
        theta[[entries.index(entry) for entry in self.chart.helpers if entry in entries]] = 0
        return replace(found, refined=replace(found.refined, theta=theta), parameters=own)

    @property
    def settled(self) -> bool:
        return self._fits <= _MOST_FITS
