"""What the data cannot tell, as warnings."""

from kinlearn.learning.outcome import Caution
from kinlearn.learning.problem import Problem
from kinlearn.learning.refinement import Refined


def diagnose(problem: Problem, refined: Refined) -> tuple[Caution, ...]:
    found, selection = [], refined.selection
    if not refined.converged:
        found.append(Caution("not_converged", "The refit stopped before it settled."))
    if selection.tied:
        names = sorted(
            problem.dictionary.entry(g)[1].name
            for g in selection.fit.support ^ selection.tied.support
        )
        message = f"A tie between {' and '.join(names)} went to the equation that is closed in its own field."
        found.append(Caution("unidentifiable", message))
    return tuple(found)
