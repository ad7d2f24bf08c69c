"""For an equation that fits poorly: a form with unknown functions that explains the data, if there is one.

The weak form is set up once, with the plainest terms times the B-splines of t, of each coordinate and of the fields.
"""

from collections.abc import Iterator
from itertools import count, filterfalse
from typing import NamedTuple

import numpy as np

from kinlearn.equations.algebra import replaced
from kinlearn.equations.arithmetic import Sum
from kinlearn.equations.dictionary import Dictionary, Support
from kinlearn.equations.operators import laplacian
from kinlearn.equations.splines import Spline
from kinlearn.equations.terms import (
    HOLE,
    SOURCE,
    Derivative,
    Field,
    Given,
    Power,
    Product,
    Term,
    Velocity,
)
from kinlearn.equations.unknown import UnknownFunction, unknown_in
from kinlearn.likelihood.objective import Joint, OneField
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.function_splines import covered
from kinlearn.selection.stepwise import prune
from kinlearn.selection.subsets import Linearisation, SubsetFit

# The pieces of a spline of this degree, for one argument and for two.
_PIECES, _DEGREE = (12, 3), 4
# A function costs as much as this many terms, beside the noise that its weights take up.
_COST = 2.0
# The form has up to this many functions, each of up to this many fields.
_MOST_FUNCTIONS, _MOST_FIELDS = 3, 3
# Terms up to this complexity stand beside the functions. Of these, the best few are fitted with their own choice of terms.
_SIMPLE, _FINALISTS = 6, 4
# The form has to leave at most this share of the misfit.
_LEFT = 0.1
# With more values than this in all columns, the probe would take far longer than the fit.
_MOST_VALUES = 1.5e8
_BLANK = "?"


class Advice(NamedTuple):
    """A `form`, whose functions have these `arguments`."""

    form: str
    arguments: list[str]


def _words(problem: Problem, field: str, fitted: Support) -> Iterator[Term]:
    """The places that a function may have, as the hole of a term."""
    axes, u = problem.datasets[0].grid.names, Field(field)
    entries = map(problem.dictionary.entry, sorted(fitted))
    own = [term for name, term in entries if name == field]
    plain = [u, *(Derivative(u, axis) for axis in axes), *([laplacian(axes, u)] if axes else [])]
    plain += [Derivative(Power(u, 2), axis) for axis in axes if not axes[1:]]
    plain += [
        term
        for term in own
        if term.fields and term.complexity <= _SIMPLE - 2 and not unknown_in(term)
    ]
    yield HOLE
    yield from (Product((HOLE, term)) for term in dict.fromkeys(plain))
    if fluxes := tuple(Derivative(Product((HOLE, Derivative(u, a))), a) for a in axes):
        yield Sum(fluxes) if fluxes[1:] else fluxes[0]


def _arguments(problem: Problem, field: str) -> list[tuple[Term, ...]]:
    """Without a space axis, a function of t would explain any one trajectory."""
    grid, fields = problem.datasets[0].grid, sorted(problem.observed[0].fields, key=field.__ne__)
    single: list[Term] = [Given(name) for name in ("t", *grid.names) if grid.axes]
    single += [Velocity()] * (list(grid.velocities) == ["v"] and problem.datasets[0].kinetic[field])
    single += [Field(name) for name in fields[:_MOST_FIELDS] if not grid.kinetic]
    pair = [tuple(map(Given, grid.names))] * (len(grid.axes) == 2)
    return [*((argument,) for argument in single), *pair]


def _repeats(word: Term, argument: Term) -> bool:
    """Whether a function of u stands beside u or a power of it, which it could take in."""
    powers = (node.operand for node in word.nodes if isinstance(node, Power))
    return argument in powers or (argument in word.nodes and not word.order)


def _candidates(problem: Problem, field: str, fitted: Support) -> dict[Term, list[Term]]:
    """Each term with a function, and those of its B-splines."""
    found = {}
    for arguments in _arguments(problem, field):
        ranges = [covered(argument, problem.datasets) for argument in arguments]
        if any(start == end for start, end in ranges):
            continue
        splines = tuple(Spline(*own, _PIECES[len(ranges) - 1], _DEGREE) for own in ranges)
        node = UnknownFunction(_BLANK, arguments)
        for word in _words(problem, field, fitted):
            if not _repeats(word, arguments[0]):
                members = node.members(splines)
                found[replaced(word, {HOLE: node})] = [replaced(word, {HOLE: m}) for m in members]
    return found


def _written(fit: SubsetFit, functions: list[Term], problem: Problem) -> Advice:
    dictionary, taken = (
        fit.model.dictionary,
        {*problem.observed[0].fields, *problem.observed[0].given},
    )
    numbers, labels = (
        filterfalse(taken.__contains__, map(s.format, count(1))) for s in ("a{}", "F{}")
    )
    terms = [dictionary.entries[g][1] for g in sorted(fit.support) if not dictionary.in_family[g]]
    parts = [next(numbers) + f"*{term.name}" * (term != SOURCE) for term in terms]
    parts += [term.name.replace(_BLANK, next(labels)) for term in functions]
    nodes = filter(None, map(unknown_in, functions))
    arguments = dict.fromkeys(argument.name for node in nodes for argument in node.arguments)
    return Advice(" + ".join(parts), list(arguments))


def _chosen(
    model: Linearisation, places: dict[Term, Support], bar: float
) -> tuple[SubsetFit, list[Term]]:
    """One function is tried, and more while a misfit is left, since two may pay only together. Each time, the constant
    terms are chosen anew. The best of those with a misfit up to the `bar` wins, if there are any."""
    constants = model.everything.difference(*places.values())
    evidence = model.evidence
    noise = float(np.max(evidence.noise / evidence.threshold(0 * evidence.noise)))

    def cost(functions: list[Term]) -> float:
        sizes = np.array([len(places[term]) for term in functions])
        plain = sum(0.04 * term.complexity for term in functions)
        return float(plain + np.sum(_COST + noise * (sizes + np.sqrt(2 * sizes * evidence.cut))))

    def with_all(functions: list[Term]) -> SubsetFit:
        return model.fit(constants.union(*(places[term] for term in functions)))

    def pruned(functions: list[Term]) -> tuple[SubsetFit, list[Term]]:
        fit = with_all(functions)
        own = fit.support - constants
        fits = (prune(fit, simplest, kept=own) for simplest in (False, True))
        return min(fits, key=lambda one: one.score), functions

    def score(one: tuple[SubsetFit, list[Term]]) -> float:
        return one[0].score + cost(one[1])

    path = [pruned([])]
    while len(path) <= min(_MOST_FUNCTIONS, len(places)) and (
        not path[1:] or path[-1][0].misfits.any()
    ):
        functions = path[-1][1]
        wider = [[*functions, term] for term in places if term not in functions]
        wider.sort(key=lambda own: with_all(own).score + cost(own))
        path.append(min(map(pruned, wider[:_FINALISTS]), key=score))
    last = path[-1][1]
    fewer = (pruned([term for term in last if term != dropped]) for dropped in last[:-1])
    return min([*path, *fewer], key=lambda one: (one[0].misfits.max() > bar, score(one)))


def _form(problem: Problem, fit: SubsetFit, field: str, second: frozenset[str]) -> Advice | None:
    """With these fields of `second` order in time."""
    old, first = problem.dictionary, problem.datasets[0]
    possible = old.where(lambda term: term.rates <= second)
    candidates = _candidates(problem, field, fit.support & possible)
    members = [member for own in candidates.values() for member in own]
    if len(members) * sum(data.fields[field].size for data in problem.datasets) > _MOST_VALUES:
        return None
    simple = old.where(lambda term: term.complexity <= _SIMPLE) | old.parts(fit.support)
    groups = sorted(
        g
        for g in old.independent(simple & possible)
        if old.entry(g)[0] == field and not old.in_family[g]
    )
    entries = (*(old.entries[g] for g in groups), *((field, member) for member in members))
    dictionary = Dictionary(entries, second=second)
    datasets = [data.with_coordinates(("t", *first.grid.names)) for data in problem.datasets]
    hypothesis = problem.hypothesis._replace(
        scheme="weak", second=second & problem.hypothesis.second
    )
    wider = Problem(datasets, dictionary, problem.settings, None, hypothesis)
    objective = Joint([wider.kind.starter("weak", one) for one in wider.observed])
    ends = np.cumsum([len(groups), *map(len, candidates.values())])
    places = {term: frozenset(range(*ends[n : n + 2])) for n, term in enumerate(candidates)}
    theta = np.zeros(dictionary.size)
    # The poor fit's terms amplify the noise, so the weights are those of a first choice.
    for _ in range(2):
        weighted = OneField(objective.weighted(theta), field)
        model = Linearisation(weighted, dictionary, 0 * theta, fit.model.evidence.candidates)
        before = model.fit(n for n, group in enumerate(groups) if group in fit.support)
        bar = _LEFT * min(before.misfits.max(), fit.misfits.max())
        found, functions = _chosen(model, places, bar)
        theta = found.theta
    works = functions and found.misfits.max() <= bar
    return _written(found, functions, problem) if works else None


def form_to_try(problem: Problem, fit: SubsetFit, field: str) -> Advice | None:
    """First order in time comes first, since a second one can mimic a coefficient that changes with time."""
    if problem.dictionary.moments or problem.datasets[0].grid.in_parts or problem.has_short_record:
        return None
    second = problem.dictionary.second
    orders = dict.fromkeys([second - problem.hypothesis.second, second])
    return next(filter(None, (_form(problem, fit, field, own) for own in orders)), None)
