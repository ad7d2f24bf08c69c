"""The one search: from the simplest hypothesis, through each choice in turn.

A choice is a function that offers rivals to a `Ranking`. **Near** choices keep the data's domain and the candidate terms.
**Wide** ones change those, so each of their rivals goes through the near choices before it is compared.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.least_squares import Record
from kinlearn.selection.adequacy import adequacy
from kinlearn.selection.candidates import Candidates
from kinlearn.selection.choices import (
    hidden_velocities,
    pieces,
    scheme,
    setup,
    stencil,
    steps,
    time_order,
    wider,
)
from kinlearn.selection.choices.media import instead, stages
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.parameters import Formed
from kinlearn.selection.ranking import Method, Ranking, Rival
from kinlearn.selection.terms import by_evidence, finished
from kinlearn.selection.whole_record import Pass, by_passes

_NEAR = (
    scheme.output_error,
    stencil.likeliest,
    stencil.centred,
    steps.long_steps,
    pieces.finer_pieces,
    setup.no_offsets,
    setup.ends,
    setup.source_for_offsets,
    *hidden_velocities.CHOICES,
    stages.makeup,
)
_WIDE = (
    setup.as_sensors,
    setup.geometry,
    setup.higher_derivatives,
    scheme.mode_by_mode,
    time_order.second_order,
    wider.walls,
    wider.whole_dictionary,
    wider.finer_functions,
    instead.wider_transport,
    wider.other_model,
)


def _settled(method: Method, rival: Rival) -> Estimate:
    """With a form's parameters settled."""
    while True:
        found = method(rival)
        problem = found.problem
        if not (isinstance(problem, Formed) and (parameters := copy(problem.parameters))):
            return found
        if not parameters.advanced(found):
            problem = copy(problem)
            problem.parameters = parameters
            return replace(found, problem=problem, parameters=parameters)
        rival = Rival(problem.on_plane(parameters, found.refined.theta))


def _converged(method: Method, rival: Rival) -> Estimate:
    """One hypothesis, with a forward model that is accurate enough."""
    found = _settled(method, rival)
    with found.problem.trying("a more accurate forward model"):
        while finer := found.problem.resolved(
            found.refined.theta, found.refined.fit.model.evidence
        ):
            found = _settled(method, Rival(finer, [found.refined.theta]))
    return found


def _judged(found: Estimate) -> Estimate:
    found = found.parameters.shown(found) if found.parameters else found
    return replace(found, adequacy=adequacy(found.problem, found.refined))


def by_search(rival: Rival, record: Record) -> Estimate:
    """`method=search`: the near choices, and then the terms that are shown."""
    ranking = Ranking(partial(_converged, partial(by_evidence, record=record)), rival)
    for choose in _NEAR:
        choose(ranking)
        ranking.renew()
    return _judged(finished(replace(ranking.best, rivals=ranking.compared()), record))


def by_training(rival: Rival, train: Callable[[Candidates], Estimate]) -> Estimate:
    """A network takes its scheme and its stencil as they are stated."""

    def method(rival: Rival) -> Estimate:
        assert isinstance(rival.problem, Candidates)
        return train(rival.problem)

    return _judged(_converged(method, rival))


def on_whole_record(found: Estimate, over_all: Pass, record: Record) -> Estimate:
    """The hypothesis that a sample of a large record led to, with its terms chosen and fitted on all of it."""
    first = found.problem.dictionary.equation(
        found.refined.fit.theta, found.problem.datasets[0].grid.x
    )
    method = partial(by_passes, first=first, over_all=over_all, record=record)
    whole = _settled(method, Rival(found.problem))
    kept = replace(found, problem=whole.problem, refined=whole.refined, parameters=whole.parameters)
    return _judged(finished(replace(kept, tied=None), record))


def search(problems: Problems, method: Method) -> Estimate:
    first = problems(Hypothesis())
    assert first
    ranking = Ranking(method, Rival(first))
    for choose in _WIDE:
        choose(ranking, problems)
    return ranking.best
