"""`method=search`: the sparse equation that the evidence favours, among the network's terms."""

from dataclasses import replace

import numpy as np

from kinlearn.inference.history import History
from kinlearn.inference.problem import Problem
from kinlearn.inference.profiles import finer, is_better
from kinlearn.inference.refinement import Refined, first_fit, refine
from kinlearn.inference.subsets import Linearisation


def search(problem: Problem, history: History) -> tuple[Problem, Refined]:
    """The fit, and the problem that it is in, whose splines may be finer than the given one's."""
    objective, record = problem.objective(), history.stage("refit")
    start = np.zeros(problem.dictionary.size) if objective.linear else first_fit(problem, objective)
    model = Linearisation(objective, problem.dictionary, start)
    refined = refine(model, start, problem.tolerance, record)
    if pieces := finer(problem, refined.selection.fit, refined.theta):
        fine_problem, start = pieces
        model = Linearisation(fine_problem.objective(), fine_problem.dictionary, start)
        fine = refine(model, start, problem.tolerance, record, model.dictionary.support(start))
        if is_better(fine.selection.fit, refined.selection.fit):
            problem = fine_problem
            refined = replace(fine, converged=fine.converged and refined.converged)
    return problem, refined
