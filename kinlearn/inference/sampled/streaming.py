"""A particle has one speed, where the equations of f - ρ and ρ have four terms for its flight."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinlearn.equations.dictionary import Ties
from kinlearn.equations.moments import streaming
from kinlearn.errors import FitError
from kinlearn.inference.found import Found
from kinlearn.inference.least_squares import Record
from kinlearn.inference.refinement import refine
from kinlearn.inference.subsets import Linearisation


def with_one_speed(found: Found, record: Record) -> Found:
    """If the search chose all four, they share one coefficient, unless the evidence is against that."""
    problem, refined = found.problem, found.refined
    dictionary, fit = problem.dictionary, refined.fit
    signs = streaming(problem.datasets[0].grid.names)
    if dictionary.ties or not signs.keys() <= set(map(dictionary.entry, fit.support)):
        return found
    matrix = np.outer(list(signs.values()), np.eye(len(signs))[0])
    tied = replace(dictionary, ties=Ties(tuple(signs), np.zeros(len(signs)), matrix))
    with suppress(FitError):
        model = Linearisation(fit.model.objective, tied, refined.theta)
        if (start := model.fit(fit.support)).score < model.evidence.score(
            fit.squares
        ) + fit.cost + 1:
            model = Linearisation(fit.model.objective.weighted(start.theta), tied, start.theta)
            shared = refine(model, start.theta, record, fit.support)
            return found._replace(refined=replace(refined, theta=shared.theta), tied=shared.fit)
    return found
