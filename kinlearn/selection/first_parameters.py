"""A form's parameters where a field is hidden, so that no linear fit can say where they lie.

They start at the sizes that the data's scales suggest. A scan by forward runs alone finds the valley, and output error
is then minimised in the parameters themselves.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Coefficient, Entry, Equation
from kinlearn.equations.forms import Chart, Form
from kinlearn.equations.splines import shape_of, tabulation
from kinlearn.equations.terms import Term
from kinlearn.equations.unknown import unknown_in
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.least_squares import Formula, Record, Refit, descended, sums_of_squares
from kinlearn.likelihood.model_fields import natural_size
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.problem import Problem

# Each parameter is tried at these multiples of its value.
_FACTORS = (0.3, 3, 0.1, 10, 0.01, 100, -1)
# A descent that leaves more than noise is tried again from other sizes, up to this often.
_MOST_DESCENTS = 4
# Above this share of its starting value, a parameter moves in its logarithm. Below, it may change its sign.
_LINEAR_BELOW = 0.1
# The same for the weights of an unknown function, which often changes its sign.
_WEIGHT_LINEAR_BELOW = 10
# One step changes the logarithm of a parameter by at most this.
_LONGEST_STEP = 5.0
# The first fits weigh the data as if its noise were at least this share of its change, so they may be coarse.
_COARSE = 1e-2
# The same for a scan, which only has to tell a parameter from three times itself.
_COARSEST = 0.3


class FirstGuess(NamedTuple):
    """The parameters, and the equation that they give, with any further terms."""

    p: Array
    equation: Equation


def _are_weights(form: Form) -> Array:
    return np.isin(form.owners, list(form.functions))


def _together(form: Form) -> Array:
    """A row for each part of p that is scaled as one: a parameter, or all the weights of an unknown function."""
    single = np.eye(len(form.owners), dtype=bool)[~_are_weights(form)]
    return np.vstack([single, *(np.equal(form.owners, label) for label in form.functions)])


def _natural_parameters(form: Form, problem: Problem) -> Array:
    """The positive ones whose coefficients come nearest to their natural sizes."""
    start = form.generic(np.random.default_rng(0))
    natural = np.log([natural_size(entry, problem.observed[0].data) for entry in form.at(start)])

    def gaps(logs: Array) -> Array:
        sizes = np.abs(list(form.at(start * np.exp(logs)).values()))
        found = np.log(sizes + 1e-300) - natural if len(sizes) == len(natural) else natural + np.inf
        return np.append(np.nan_to_num(found, nan=1e3, posinf=1e3), _COARSE * logs)

    def rows(logs: Array) -> Array:
        moved = [gaps(logs + step) for step in _COARSE * np.eye(len(logs))]
        return np.column_stack([*(moved - gaps(logs)) / _COARSE, gaps(logs)])

    return np.asarray(
        start * np.exp(descended(Formula(rows), 0 * start, np.arange(len(start))).theta)
    )


def _coarse_objective(
    problem: Problem, entries: tuple[Entry, ...], share: float = _COARSE
) -> Objective:
    """Output error for these terms, with the start held where the data gives it."""
    few = replace(
        problem.dictionary, entries=entries, sums={}, varying=(), ties=None, barred=frozenset()
    )
    return problem.variant(few).rough_objective(share)


def _misfit(objective: Objective, squares: Array) -> float:
    return float((squares / [block.energy for block in objective.blocks]).sum())


def _scanned(form: Form, p: Array, further: Mapping[Entry, float], problem: Problem) -> Array:
    """The best multiple of each parameter in turn, beside further terms with these coefficients."""
    objectives: dict[tuple[Entry, ...], Objective] = {}

    def misfit(p: Array) -> float:
        coefficients = {**form.at(p), **further}
        entries, theta = tuple(coefficients), np.array(list(coefficients.values()))
        if not np.isfinite(theta).all():
            return np.inf
        objective = objectives[entries] = objectives.get(entries) or _coarse_objective(
            problem, entries, _COARSEST
        )
        return _misfit(objective, sums_of_squares(objective.factors(theta, np.arange(0))))

    least = misfit(p)
    for unit in _together(form):
        tries = [np.where(unit, factor * p, p) for factor in _FACTORS]
        misfits = list(map(misfit, tries))
        if min(misfits) < (1 - _COARSE) * least:
            p, least = tries[int(np.argmin(misfits))], min(misfits)
    return p


class _InParameters(Objective):
    """An objective of θ = (c(p), further coefficients), as one of z = (arcsinh(p / unit), further coefficients)."""

    def __init__(self, chart: Chart, further: tuple[Entry, ...], problem: Problem) -> None:
        self._chart, self._count = chart, len(chart.centre)
        self.entries, self.size = (*chart.entries, *further), self._count + len(further)
        self._objective = _coarse_objective(problem, self.entries)
        self.blocks = self._objective.blocks
        self._units = chart.centre * np.where(
            _are_weights(chart.form), _WEIGHT_LINEAR_BELOW, _LINEAR_BELOW
        )
        self.start = np.append(np.arcsinh(chart.centre / self._units), np.zeros(len(further)))

    def parameters(self, z: Array) -> Array:
        return np.asarray(self._units * np.sinh(np.clip(z[: self._count], -50, 50)))

    def theta(self, z: Array) -> Array:
        return np.append(self._chart(self.parameters(z)), z[self._count :])

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        from scipy.linalg import block_diag

        z = theta
        by_z = (
            self._chart.slopes(self.parameters(z))
            * np.hypot(self._units, self.parameters(z))
            * np.sign(self._units)
        )
        slopes = block_diag(by_z, np.eye(self.size - self._count))[:, columns]
        moving = np.flatnonzero(slopes.any(axis=1))
        factors = self._objective.factors(self.theta(z), moving)
        first, *others = (np.column_stack([f[:, :-1] @ slopes[moving], f[:, -1]]) for f in factors)
        # Levenberg's damping, in proportion to the residual, keeps a parameter with little effect from leaping.
        damping = (
            np.sqrt(sums_of_squares(factors).sum()) / (2 * _LONGEST_STEP) * (columns < self._count)
        )
        return [np.vstack([first, np.pad(np.diag(damping), [(0, 0), (0, 1)])]), *others]


def is_local_and_linear(term: Term, hidden: tuple[str, ...]) -> bool:
    """Whether it is a source, or a rate times an observed field."""
    local = not (term.order or term.operators or term.needs_velocities)
    return local and term.linear and term.learned.isdisjoint(hidden)


def _positive(objective: _InParameters, found: Refit) -> Array:
    """Of z and its mirror images that fit as well, such as ε and -ε, the one with the fewest negative parameters."""
    z, bar = found.theta, (1 + _COARSE) * _misfit(objective, found.squares)
    for index in np.flatnonzero(objective.parameters(z) < 0):
        mirrored = np.where(np.arange(len(z)) == index, -z, z)
        if _misfit(objective, sums_of_squares(objective.factors(mirrored, np.arange(0)))) <= bar:
            z = mirrored
    return z


def _attempt(
    form: Form, p: Array, problem: Problem, record: Record
) -> tuple[FirstGuess, Array, Objective]:
    """A scan and a descent from p. Sources are fitted first, since without them nothing may move."""
    dictionary, stated = problem.dictionary, form.at(p)
    further = tuple(
        (field, term)
        for field, term in dictionary.entries
        if field not in form.complete and (field, term) not in (*dictionary.barred, *stated)
        if is_local_and_linear(term, presumed(problem.datasets).hidden)
    )
    sources = np.zeros(len(further))
    if further:
        objective = _InParameters(Chart(form, p), further, problem)
        sources = descended(
            objective, objective.start, np.arange(len(p), objective.size), record
        ).theta[len(p) :]
    p = _scanned(form, p, dict(zip(further, sources, strict=True)), problem)
    objective = _InParameters(Chart(form, p), further, problem)
    found = descended(
        objective, np.append(objective.start[: len(p)], sources), np.arange(objective.size), record
    )
    z = _positive(objective, found)
    equation = Dictionary(objective.entries).equation(
        objective.theta(z), problem.datasets[0].grid.x
    )
    return FirstGuess(objective.parameters(z), equation), found.squares, objective


def first_guess(form: Form, problem: Problem, record: Record) -> FirstGuess:
    """`problem` has the terms that may stand for the form's `...`."""
    natural, random = _natural_parameters(form, problem), np.random.default_rng(0)
    best, least, parts = None, np.inf, _together(form)
    for attempt in range(_MOST_DESCENTS):
        p = natural * 10 ** (bool(attempt) * random.uniform(-1, 1, len(parts)) @ parts)
        guess, squares, objective = _attempt(form, p, problem, record)
        misfit = _misfit(objective, squares)
        repeated = abs(misfit - least) < _COARSE * misfit
        if misfit < least:
            best, least = guess, misfit
        # A start that is held at noisy values leaves up to as much again as the noise.
        if repeated or (squares < [2 * block.rows for block in objective.blocks]).all():
            break
    if best is None or least > 1e30:
        raise FitError(
            "The solution of the form blows up for all parameters that were tried. State more of them."
        )
    return best


def with_splines_of(form: Form, guess: FirstGuess, coarse: Form) -> FirstGuess:
    """From the guess for the same form with `coarse` splines."""
    p = np.zeros(len(form.owners))
    p[~_are_weights(form)] = guess.p[~_are_weights(coarse)]
    for label, splines in form.splines.items():
        count = 2 * max(shape_of(splines))
        values = tabulation(coarse.splines[label], count) @ guess.p[coarse.weights(label)]
        p[form.weights(label)] = np.linalg.lstsq(tabulation(splines, count), values)[0]
    sides: dict[str, dict[Term, Coefficient]] = {
        field: {term: c for term, c in side.items() if not unknown_in(term)}
        for field, side in guess.equation.terms.items()
    }
    for (field, term), value in form.at(p).items():
        sides[field][term] = value
    return FirstGuess(p, replace(guess.equation, terms=sides))
