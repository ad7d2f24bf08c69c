"""`method=dcrnn`: train the paper's network, prune it, and train it again.

Pruning is Optimal Brain Surgeon (Hassibi and Stork 1993) on the network's terms: a term goes if the
loss would hardly rise once the others had adjusted. It never adds a term, though it may tie or untie
the axes of `lap` and `v.grad`. The coefficients that come out are always the network's own.
"""

from copy import deepcopy

import numpy as np
import torch

from kinlearn.equations.dictionary import Support
from kinlearn.likelihood.history import History, Stage
from kinlearn.likelihood.problem import Problem
from kinlearn.network import training
from kinlearn.network.ansatz import networks, profiles
from kinlearn.network.descent import Descent
from kinlearn.network.learned import Learned
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.network.training import Trained, by_gauss_newton
from kinlearn.selection.candidates import Candidates
from kinlearn.selection.discretisation import scheme_tolerance, without_small_terms
from kinlearn.selection.profiles import finer, is_better
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stepwise import eliminate
from kinlearn.selection.subsets import Linearisation, SubsetFit

# A network has converged once its residual is within this factor of the least that its terms
# allow, plus this share of the change between snapshots.
_NEAR_BEST, _NEGLIGIBLE = 2, 1e-2
# The network does not look for the data's stencil. It allows a second-order one up to this relative error.
_USUAL_SOLVER = 1e-2


def _has_converged(trained: Trained, best: SubsetFit) -> bool:
    model = trained.model
    reached = model.squares(model.matrix @ trained.theta - model.target)
    allowed = _NEAR_BEST * np.sqrt(best.squares) + _NEGLIGIBLE * np.sqrt(model.evidence.energy)
    return bool((np.sqrt(reached) <= allowed).all())


def _hold_at_zero(trained: Trained, fit: SubsetFit) -> None:
    """Hold the terms that the fit lacks at zero."""
    kept = np.isin(np.arange(len(trained.theta)), fit.columns)
    trained.network.kept[:] = kept[: len(trained.network.kept)]
    trained.profiles.kept[:] = torch.tensor(kept)


def _chosen(problem: Problem, model: Linearisation, support: Support) -> tuple[SubsetFit, Support]:
    """The fit on the terms that are to stay, and the significant ones that go as a discretisation's error."""
    significant, stated = eliminate(model, support), problem.settings.tolerance
    solver = min(problem.solver_error(2), _USUAL_SOLVER) if stated is None else stated
    fit = without_small_terms(significant, max(solver, scheme_tolerance(significant)))
    return fit, model.dictionary.parts(significant.support) - model.dictionary.parts(fit.support)


def _pruned(
    problem: Problem, trained: Trained, record: Stage
) -> tuple[Trained, SubsetFit, Support]:
    """Prune and train by Gauss-Newton in turn, until no further term goes."""
    support, discarded = problem.dictionary.support(trained.theta), frozenset[int]()
    seen = {support}
    while True:
        chosen, small = _chosen(problem, trained.model, support)
        discarded |= small
        if chosen.support in seen:
            return trained, trained.model.fit(support), discarded
        _hold_at_zero(trained, chosen)
        support, start = chosen.support, trained.theta * trained.profiles.kept.numpy()
        start[: len(trained.network.kept)] = trained.network()
        start = problem.dictionary.tied(start)
        seen.add(support)
        trained = by_gauss_newton(
            problem, trained.network, trained.model.objective, start, support, record
        )


def dcrnn(candidates: Candidates, history: History) -> Learned:
    problem: Problem = candidates
    settings, dictionary = candidates.settings, candidates.dictionary
    name = settings.optimizer.name
    descent = Descent(problem) if settings.descends else None
    kept = candidates.trainable[dictionary.owner]
    everything = dictionary.support(kept)

    def train(network: SymbolicRNN, stage: str) -> Trained:
        if descent:
            functions = profiles(problem)
            functions.kept[:] = torch.tensor(kept)
            return descent.train(network, functions, history.stage(stage, descent.steps))
        record = history.stage(stage, settings.optimizer.steps or training.DEFAULT_STEPS)
        start = dictionary.tied(np.pad(network(), (0, dictionary.size - len(network.units))))
        objective = problem.objective()
        starter = None if objective.linear else problem.starter()
        return by_gauss_newton(problem, network, objective, start, everything, record, starter)

    untrained = networks(candidates)
    names = [name] if len(untrained) == 1 else [f"{name} {i + 1}" for i in range(len(untrained))]
    trained = min(map(train, untrained, names), key=lambda trained: trained.loss)
    fit, discarded, stages = trained.model.fit(everything), frozenset[int](), [name]
    # Before convergence, a small coefficient says nothing about its term.
    if settings.selects and _has_converged(trained, fit):
        record, stages = history.stage("refit"), [name, "select", "refit"]
        if descent:
            fit, discarded = _chosen(problem, trained.model, everything)
            _hold_at_zero(trained, fit)
            trained = descent.train(trained.network, trained.profiles, record, again=True)
            fit = trained.model.fit(fit.support)
        else:
            trained, fit, discarded = _pruned(problem, trained, record)
            if pieces := finer(problem, fit, trained.theta):
                (fine_problem, start), network = pieces, deepcopy(trained.network)
                start[: len(network.units)] = network()
                support = fine_problem.dictionary.support(start)
                fine = by_gauss_newton(
                    fine_problem, network, fine_problem.objective(), start, support, record
                )
                if is_better(finer_fit := fine.model.fit(support), fit):
                    problem, trained, fit, discarded = fine_problem, fine, finer_fit, frozenset()
    refined = Refined(trained.theta, fit, _has_converged(trained, fit), discarded)
    return Learned(
        problem, refined, stages=tuple(stages), network=trained.network, profiles=trained.profiles
    )
