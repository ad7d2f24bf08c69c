"""A prediction of transport from a record of its density."""

from dataclasses import replace
from functools import partial

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.density_verdict import start_note
from kinlearn.diagnostics.outcome import Hidden
from kinlearn.equations.moments import Rates
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden_solution import solution
from kinlearn.likelihood.hidden_transport import HiddenTransport
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.settings import Settings
from kinlearn.selection.choices.hidden_velocities import is_exact
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.terms import by_evidence


def predicted(hidden: Hidden, rates: Rates, data: Dataset, t: Array) -> Dataset:
    """From the start that the evidence favours for this record, with the equation held fixed."""
    flat = len(data.grid.axes) == 2 and not hidden.circle
    problem = HiddenTransport(
        [data], Settings(), None, Hypothesis(moments=hidden.moments, flat=flat), rates
    )
    problem = problem.renewed(problem.theta(rates)) or problem
    problems = (
        problem.under(problem.hypothesis._replace(start=one))
        for one in problem.starts(hidden.moments)
    )
    rivals = (Rival(one, [one.with_gains(one.theta(rates))]) for one in problems)
    ranking = Ranking(partial(by_evidence, record=lambda loss: None), next(rivals))
    while not is_exact(ranking.best) and (rival := next(rivals, None)):
        ranking.consider(rival)
        start, best = rival.problem.hypothesis.start, ranking.best
        if start.moments > 1 and best.hypothesis.start != start and not best.unexplained:
            break
    best = ranking.best
    note = f"g is hidden, so the start was fitted to all of the data's snapshots. {start_note(best.hypothesis.start)}"
    found = solution(problem.under(best.hypothesis), best.refined.theta, t, averaged=True)
    return replace(found, notes=(note,))
