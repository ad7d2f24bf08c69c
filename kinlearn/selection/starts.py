"""Coefficients near enough to an objective's best for a linearisation around them to hold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.terms import Imaginary, Term
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import LAYER
from kinlearn.likelihood.least_squares import Refit, fitted_terms, sums_of_squares
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.discretisation import scheme_tolerance, small_terms
from kinlearn.selection.stepwise import eliminate
from kinlearn.selection.subsets import Linearisation

# Rate × Δt from which snapshots do not resolve the fastest change.
_UNRESOLVED = 0.7
# A start is good enough once its misfit is below this share of the change.
_FAIR = 0.1
# It is not refined below this share, where a linearisation around it holds.
_NEAR = 1e-3
# Terms up to this complexity are simple: `u_xx`, `(u^2)_x` and `u^3`.
_SIMPLE = 4


def best_start(
    objective: Objective, dictionary: Dictionary, starts: Sequence[Array], descend: bool = True
) -> Refit:
    """The one with the least residual. To `descend` is to fit its own terms from there."""
    allowed = np.isin(dictionary.owner, list(dictionary.allowed))
    best = Refit(
        dictionary.tied(starts[0] * allowed), False, np.full(len(objective.blocks), np.inf)
    )
    energies = np.array([block.energy + 1e-200 for block in objective.blocks])
    for theta in (
        (dictionary.tied(start * allowed) for start in starts) if starts[1:] or not descend else ()
    ):
        squares = sums_of_squares(objective.factors(theta, np.arange(0)))
        if (squares / energies).sum() < (best.squares / energies).sum():
            best = Refit(theta, False, squares)
    return fitted_terms(objective, dictionary, frozenset(), [best.theta]) if descend else best


def _fitted(
    problem: Problem,
    objective: Objective,
    theta: Array,
    wanted: Callable[[Term], bool],
    enough: float = 0,
) -> Array:
    """The fit of θ's own terms and of all the wanted ones, from the better of θ and zero."""
    terms = problem.dictionary.where(wanted)
    return fitted_terms(objective, problem.dictionary, terms, [theta, 0 * theta], enough).theta


def _slight_diffusion(problem: Problem) -> Array:
    """One cell's worth over the record. With none, a solution responds to diffusion by its noise alone."""
    data, theta = problem.datasets[0], np.zeros(problem.dictionary.size)
    for index, (field, term) in enumerate(problem.dictionary.entries):
        if term.modal and term.order == 2 and term.fields == {field} and len(term.axes) == 1:
            real = index in problem.dictionary.allowed and not isinstance(term, Imaginary)
            theta[index] = real * data.grid.axis(*term.axes).spacing ** 2 / np.ptp(data.t)
    return theta


def _without_differences(problem: Problem, objective: Objective) -> Iterator[Array]:
    """Fits of the simple terms that take no difference in time, which snapshots far apart would spoil."""
    entries, start = problem.dictionary.entries, _slight_diffusion(problem)
    periodic = all(data.grid.periodic for data in problem.datasets)
    kept = [
        i
        for i, (_, term) in enumerate(entries)
        if term.modal and term.order <= 2 and i not in problem.dictionary.sums
    ]
    if periodic and kept:  # mode by mode, which is quick
        linear = problem.variant(
            replace(problem.dictionary, entries=tuple(entries[i] for i in kept), sums={}, ties=None)
        )
        theta = np.zeros_like(start)
        theta[kept] = _fitted(linear, linear.objective(), start[kept], lambda term: True)
        yield problem.dictionary.tied(theta)
    yield _fitted(
        problem, objective, start, lambda term: term.complexity <= _SIMPLE, enough=_NEAR**2
    )
    if periodic:
        yield _fitted(
            problem,
            objective,
            start,
            lambda term: term.complexity <= _SIMPLE or term.modal,
            enough=_NEAR**2,
        )


def _for_modes(problem: Problem, objective: Objective | None, linear: Array) -> Array:
    """For a modal problem, from the θ of a linear scheme."""

    def is_simple(term: Term) -> bool:
        return term.order <= 1

    # Such a scheme may have lost any of the simple terms to the filling of a gap, or to stiff data.
    if objective and problem.filling_matters:
        return _fitted(problem, objective.weighted(0 * linear), linear, is_simple)
    if any(o.rate_dt >= _UNRESOLVED or o.initial_layer > LAYER for o in problem.observed):
        return _fitted(problem, objective or problem.objective(), linear, is_simple)
    if objective is None or any(data.noisy for data in problem.datasets):
        return linear
    # Without noise, only a linearisation at the optimum holds, and few terms get there cheaply.
    return _fitted(problem, objective, linear, lambda term: False)


def first_fit(problem: Problem, objective: Objective | None = None) -> Array:
    dictionary = problem.dictionary
    if guesses := problem.guesses():
        return (
            best_start(objective or problem.objective(), dictionary, guesses).theta
            if guesses[1:]
            else guesses[0]
        )
    if (own := problem.kind.first_fit(problem, objective)) is not None:
        return own
    model = Linearisation(problem.starter(), dictionary, np.zeros(dictionary.size))
    fit = eliminate(model, model.everything)
    best = fit.toggled(*small_terms(fit, scheme_tolerance(fit))).theta
    if problem.is_modal:
        return _for_modes(problem, objective, best)
    if objective is None or objective.linear or problem.scheme not in ("trajectory", "weak"):
        return best
    objective = objective.weighted(0 * best)
    noise, energy = np.transpose(
        [(2 * b.rows * b.noise, b.energy + 1e-200) for b in objective.blocks]
    )

    def misfit(theta: Array) -> float:
        return float(
            ((sums_of_squares(objective.factors(theta, np.arange(0))) - noise) / energy).sum()
        )

    least, others = misfit(best), _without_differences(problem, objective)
    while least > _FAIR**2 and (other := next(others, None)) is not None:
        if (found := misfit(other)) < least:
            best, least = other, found
    return best
