"""The stencil of the solver that made the data. A wrong one brings wrong terms, so those are chosen anew for each."""

from dataclasses import replace

from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.stencil_odds import has_traces, options, order


def likeliest(ranking: Ranking) -> None:
    if not ranking.best.problem.can_tell_stencils:
        return
    while not (best := ranking.best).stencils:
        ranked = options(best.problem, best.refined)
        # A fit with a misfit may have terms that are too wrong to tell, so a first-order stencil gets a try.
        doubtful = has_traces(best.refined.fit)
        for option in ranked:
            hypothesis = best.hypothesis._replace(stencil=option.stencil)
            wanted = option is ranked[0] or (doubtful and order(option.stencil) == 1)
            if wanted and ranking.best is best and not ranking.has_tried(hypothesis):
                ranking.consider(Rival(best.problem.under(hypothesis)))
        ranking.update(best, replace(best, stencils=tuple(ranked)))
