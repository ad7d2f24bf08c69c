"""The stencil of the solver that made the data. A wrong one brings wrong terms, so those are chosen anew for each."""

from dataclasses import replace

from kinlearn.data.spectra import keeps_its_mean
from kinlearn.equations.terms import Derivative
from kinlearn.grids.stencils import SPECTRAL, Products
from kinlearn.selection.discretisation import numerical_diffusion
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.stencil_odds import has_traces, options, order


def _only_adds_terms(rival: Estimate, best: Estimate) -> bool:
    """Where the best leaves only noise, further terms can only undo the rival's stencil. Its score may still be lower by
    chance, since each has the weights of its own noise."""
    ours, fit = rival.refined.fit.support, best.refined.fit
    ours -= numerical_diffusion(rival.problem.dictionary, order(rival.problem.stencil))
    return ours > fit.support and not fit.model.evidence.excess(fit.squares).any()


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
                found = ranking.fitted(Rival(best.problem.under(hypothesis)))
                ranking.add(None if found and _only_adds_terms(found, best) else found)
        ranking.update(best, replace(best, stencils=tuple(ranked)))


def centred(ranking: Ranking) -> None:
    """A solver may remove the mean of its products, as of (u_x)² in the Kuramoto-Sivashinsky equation."""
    best = ranking.best_of(lambda own: own.stencil in ("auto", *SPECTRAL)) or ranking.best
    problem, dictionary = best.problem, best.problem.dictionary
    plain = (
        problem.settings.stencil == "auto" and problem.kind.complete and problem.kind.solver_made
    )
    if not plain or not all(d.grid.periodic and not d.grid.kinetic for d in problem.datasets):
        return
    entries = map(dictionary.entry, best.refined.fit.support)
    moved = {field for field, term in entries if not (term.linear or isinstance(term, Derivative))}
    if moved and all(keeps_its_mean(data, name) for data in problem.datasets for name in moved):
        products = SPECTRAL.get(problem.stencil, Products())._replace(centred=True)
        ranking.consider(Rival(problem.under(best.hypothesis._replace(stencil=products.stencil))))
