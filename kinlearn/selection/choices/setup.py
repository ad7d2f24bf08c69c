"""What is not stated of the set-up: the geometry, the ends, and the sensors' offsets."""

from dataclasses import replace

import numpy as np

from kinlearn.equations.terms import SOURCE
from kinlearn.grids.grid import GEOMETRIES
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.rough import ROUGH, SHORT

# Sensors are calibrated to better than this share of the change that they are to measure.
_LARGE_OFFSETS = 0.1


def no_offsets(ranking: Ranking) -> None:
    """Sensors start with offsets, which would otherwise pass for terms. Without them, a steady source may show."""
    best = ranking.best
    if best.hypothesis.offsets:
        problem = best.problem.under(best.hypothesis._replace(offsets=False))
        if rival := ranking.screened(problem, best.refined.theta, best, anew=True):
            ranking.consider(rival)


def source_for_offsets(ranking: Ranking) -> None:
    """A constant source, such as that of a rod's surroundings, bends the profile just as offsets can. So it cannot improve
    the fit. It is taken if it halves offsets that are too large for a sensor's."""
    best = ranking.best
    problem, fit = best.problem, best.refined.fit
    constants = problem.dictionary.where(lambda term: term == SOURCE) - fit.support
    if not (best.hypothesis.offsets and constants):
        return
    theta, wider = best.refined.theta, fit.toggled(*constants)
    before = problem.kind.offsets(problem, theta)
    if not np.sqrt(np.square(before).mean()) > _LARGE_OFFSETS:
        return
    steps = np.diag(wider.theta)[sorted(constants)]
    slopes = np.transpose([problem.kind.offsets(problem, theta + step) - before for step in steps])
    shares = -np.linalg.lstsq(np.nan_to_num(slopes), before)[0]
    if np.linalg.norm(before + slopes @ shares) < np.linalg.norm(before) / 2:
        refined = replace(best.refined, theta=theta + shares @ steps, fit=wider)
        ranking.update(best, replace(best, refined=refined))


def ends(ranking: Ranking) -> None:
    """Each in turn, beside those that have been taken."""
    first = ranking.best
    for side, end in first.problem.kind.ends(first.problem, first.refined.theta):
        best = ranking.best
        chosen = dict(best.hypothesis.ends) | {side: end}
        problem = best.problem.under(best.hypothesis._replace(ends=tuple(chosen.items())))
        if rival := ranking.screened(problem, best.refined.theta, best):
            ranking.consider(rival)


def as_sensors(ranking: Ranking, problems: Problems) -> None:
    """Derivatives amplify what a string of sensors adds to the field, such as their offsets. Equation error then fails, or
    takes that up in many terms. Output error has the last word, unless it finds no equation either."""
    best = ranking.best
    failed = best.adequacy.poor or bool(best.ill_posedness)
    chosen = best.problem.dictionary.support(best.refined.theta).difference(
        best.problem.dictionary.stated
    )
    if not (failed or len(chosen) >= SHORT):
        return
    if not (problem := problems(Hypothesis(between=True))):
        return
    found = ranking.fitted(Rival(problem))
    if found and failed and found.refined.fit.misfits.max() < ROUGH:
        ranking.take(found)
    else:
        ranking.add(found)


def geometry(ranking: Ranking, problems: Problems) -> None:
    fitted = ranking.first.problem.hypothesis.geometry, ranking.best.hypothesis.geometry
    for name in GEOMETRIES:
        hypothesis = ranking.best.hypothesis.wide._replace(geometry=name)
        if name not in fitted and (problem := problems(hypothesis)):
            ranking.consider(Rival(problem))
    if others := ranking.compared():
        ranking.update(ranking.best, replace(ranking.best, geometries=others))


def higher_derivatives(ranking: Ranking, problems: Problems) -> None:
    """Where the search began with no more than two."""
    best = ranking.best
    if best.adequacy.poor and (problem := problems(best.hypothesis.wide._replace(higher=True))):
        ranking.consider(Rival(problem))
