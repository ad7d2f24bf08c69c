"""A fit's macroscopic limit: its terms as fluxes, their error bars, and where it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit, Macroscopic
from kinlearn.diagnostics.uncertainty import spread_of
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.operators import laplacian
from kinlearn.equations.terms import Derivative, Term
from kinlearn.grids.grid import SYMMETRY, Array, Grid
from kinlearn.macroscopic.action import Action, NoLimit
from kinlearn.macroscopic.chapman_enskog import Expansion, State
from kinlearn.macroscopic.equilibrium import Equilibrium, relaxation_rates
from kinlearn.macroscopic.polynomials import (
    DENSITY,
    Polynomial,
    as_term,
    derivative,
    monomial,
    scaled,
    total,
    varies,
)

# A number stands out from zero beyond this many standard errors, as a term of the search has to.
_SIGMAS = 4
# The slow moment is called the density if their weights differ by less than this share.
_SAME_MOMENT = 0.01
# Equations are expanded in batches of about this many values for each coefficient.
_BATCH_VALUES = 2_000_000
RHO = DENSITY.base
NO_LIMIT = "The equation has no macroscopic limit here:"

# For each term, its coefficient in each equation, of shape (equations, x, 1).
Side = dict[Term, Array]


def _as_fluxes(polynomial: Polynomial, grid: Grid) -> Iterator[tuple[Term, Array]]:
    """The terms, with each drift a ρ_x written as (a ρ)_x - a_x ρ. Where particles are conserved, the
    second part cancels."""
    rest: list[Polynomial] = []
    for key, value in polynomial.items():
        given = tuple(factor for factor in key if factor.base != RHO)
        axis = "".join(factor.along for factor in key if factor.base == RHO)
        if not given or len(axis) != 1:
            rest.append({key: value})
            continue
        number, carried = as_term(monomial([*given, DENSITY]))
        yield Derivative(carried, axis), number * value
        slopes = derivative({given: np.ones((1, 1, 1))}, axis, grid)
        rest.append(scaled({monomial([*k, DENSITY]): n for k, n in slopes.items()}, -value))
    for key, value in total(rest).items():
        number, term = as_term(key)
        yield term, number * value


def _with_laplacian(side: Side, grid: Grid) -> Side:
    """`lap(rho)` in the place of equal second derivatives along all axes."""
    parts = [Derivative(RHO, 2 * axis) for axis in grid.names]
    if not all(part in side for part in parts):
        return side
    if not all(np.allclose(side[part][0], side[parts[0]][0], SYMMETRY, 0) for part in parts):
        return side
    others = {term: value for term, value in side.items() if term not in parts}
    return {laplacian(grid.names, RHO): side[parts[0]], **others}


def _expanded(
    equations: Sequence[Equation], state: State, action: Action
) -> tuple[Side, Array, Equilibrium]:
    """The right-hand side, the slowest rate of relaxation in each equation, and the first one's equilibrium."""
    first, *others = equations
    step = max(_BATCH_VALUES // (len(action.grid.x) * state.size), 1)
    sides, rates = [], []
    for start in range(0, max(len(others), 1), step):
        batch = [first, *others[start : start + step]]
        expansion = Expansion(batch, state, action)
        equilibrium = expansion.equilibrium
        kept = slice(bool(start), None)
        slowest = equilibrium.matrices(slice(None), int(equilibrium.rates.argmin()))
        rates.append(np.broadcast_to(relaxation_rates(slowest[:, 0]), len(batch))[kept])
        shape = len(batch), len(action.grid.x), 1
        terms = _as_fluxes(expansion.density_rate, action.grid)
        sides.append({term: np.broadcast_to(value, shape)[kept] for term, value in terms})
    present = [term for term, value in sides[0].items() if value[0].any()]
    present.sort(key=lambda term: (not term.fields, bool(term.given), -term.order))
    side = {term: np.concatenate([one[term] for one in sides]) for term in present}
    return side, np.concatenate(rates), equilibrium


def _estimate(values: Array) -> tuple[Coefficient, Coefficient | None]:
    """A coefficient and its standard error, as numbers unless it depends on x."""
    centre, moved = values[0, :, 0], list(values[1:, :, 0])
    error = spread_of(centre, moved) if moved else None
    if varies(values[:1]).any():
        return centre.copy(), error
    return float(centre.mean()), None if error is None else float(np.max(error))


def _is_lost_in_noise(term: Term, value: Coefficient, error: Coefficient | None) -> bool:
    """Gain and loss are fitted apart, so their difference is a term, such as `rho`, even where they cancel."""
    transport = term.modal and term.order > 0
    if error is None or transport or np.ndim(value):
        return False
    return bool(abs(value) < _SIGMAS * np.max(error))


def _state(equation: Equation, data: Dataset) -> State:
    kinetic = [name for name, has_velocities in data.kinetic.items() if has_velocities]
    weights = {
        name: np.asarray(data.grid.w) if name.removesuffix("_t") in kinetic else np.ones(1)
        for name in equation.terms
    }
    return State(weights, [name for name in data.fields if data.has_zero_mean(name)])


def _derived(fit: Fit, moved: Sequence[Equation], data: Dataset) -> tuple[Macroscopic, list[str]]:
    if RHO.name in fit.given:
        raise NoLimit(f"a given field has the density's name, {RHO.name}")
    equations = [equation.as_system() for equation in (fit.equation, *moved)]
    state = _state(equations[0], data)
    side, rates, equilibrium = _expanded(equations, state, Action(data, fit.given))
    if moved and rates[0] < _SIGMAS * np.max(spread_of(rates[0], list(rates[1:]))):
        raise NoLimit("a second moment relaxes too slowly for the data to show that it does")
    estimates = {term: _estimate(value) for term, value in _with_laplacian(side, data.grid).items()}
    lost = [term for term, pair in estimates.items() if _is_lost_in_noise(term, *pair)]
    values = {term: value for term, (value, _) in estimates.items() if term not in lost}
    errors = {term: error for term in values if (error := estimates[term][1]) is not None}
    x = data.grid.x if any(np.ndim(value) for value in values.values()) else None
    diffusivities = [np.max(c).real for term, c in values.items() if term.modal and term.order == 2]
    time = float(1 / rates[0])
    limit = Macroscopic(
        Equation({RHO.name: values}, x),
        Equation({RHO.name: errors}, x) if moved else None,
        time,
        float(np.sqrt(time * max([0.0, *diffusivities]))),
        state.carrier,
    )
    notes = []
    if lost:
        names = ", ".join(term.name for term in lost)
        notes.append(f"The macroscopic limit leaves out {names}: zero within the error bars.")
    if np.abs(equilibrium.moment[0] - state.density).sum(axis=-1).max() > _SAME_MOMENT:
        notes.append(
            "In the macroscopic limit, ρ is the moment that relaxes most slowly. It is the density only "
            "where the distribution is in equilibrium."
        )
    return limit, notes


def with_limit(fit: Fit, moved: Sequence[Equation], data: Dataset) -> Fit:
    """The fit with its macroscopic limit, or with a note that says why it has none.

    `moved` are its equation after each independent shift by `STEP` standard errors. `data` is in the equation's
    fields, and gives the velocities and the given fields.
    """
    try:
        limit, notes = _derived(fit, moved, data)
    except NoLimit as reason:
        return replace(fit, notes=(*fit.notes, f"{NO_LIMIT} {reason}."))
    return replace(fit, macroscopic=limit, notes=(*fit.notes, *notes))
