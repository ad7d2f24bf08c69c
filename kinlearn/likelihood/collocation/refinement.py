"""Whether a fit shows faulty readings, or would gain from a finer mesh."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.equations.dictionary import Dictionary
from kinlearn.grids.grid import Array
from kinlearn.likelihood.collocation.ends import collocated
from kinlearn.likelihood.collocation.meshes import OnMesh, record_of
from kinlearn.likelihood.collocation.objective import MESH_ERROR, Collocated
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.least_squares import sums_of_squares

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem


def _matters(fine: Collocated, coarse: Collocated, theta: Array, dictionary: Dictionary) -> float:
    """Over 1 if the fine mesh explains as much as a term has to, beyond what its further free values would, or if it moves
    the coefficients by more than their errors."""
    columns = np.flatnonzero(theta)
    factors = fine.factors(theta, columns)
    if not all(np.isfinite(factor).all() for factor in factors):
        return 0.0
    evidence = Evidence(
        [replace(one, tolerance=MESH_ERROR) for one in coarse.blocks], dictionary.size
    )
    before = sums_of_squares(coarse.factors(theta, columns[:0]))
    threshold = evidence.threshold(before)

    def best_step(factors: list[Array]) -> tuple[Array, Array]:
        rows = np.vstack([one / size**0.5 for one, size in zip(factors, threshold, strict=True)])
        slopes = rows[:, :-1] @ dictionary.directions(columns)
        return slopes, np.linalg.lstsq(slopes, rows[:, -1])[0]

    slopes, step = best_step(factors)
    if dictionary.families:  # their smoothness holds θ away from the coarse mesh's best, too
        step -= best_step(coarse.factors(theta, columns))[1]
    moved = np.square(slopes @ step).sum()
    freed = np.array(
        [max(a.spent - b.spent, 0) for a, b in zip(fine.blocks, coarse.blocks, strict=True)]
    )
    gain = before - sums_of_squares(factors) - evidence.noise * (freed + 3 * np.sqrt(2 * freed))
    # A wrong equation reaches for the data with its free values, which moves it on any mesh.
    is_wrong = any(block.gross for block in fine.blocks)
    return float(max((gain / threshold).sum(), 0 if is_wrong else moved * evidence.cut / 2))


def _refined(hypothesis: Hypothesis, observed: Experiment, theta: Array) -> OnMesh:
    """The data without its faulty readings, or on the finer mesh that matters most, or else as it is."""
    data, most = observed.data, 1.0
    assert isinstance(data, OnMesh)
    coarse, best = collocated(hypothesis, observed).with_noise(theta), data
    if not (solution := coarse.solution(theta)):
        return data
    readings, (*_, values, fitted) = data.record.readings, coarse.compared(solution)
    if (faulty := readings.faulty(values - fitted)).any():
        cleaned = replace(data.record, readings=readings.without(faulty))
        return cleaned.on_mesh().with_coordinates(data.given)
    for record in data.record.finer().values():
        moved = data.moved_to(record, solution.state)
        fine = collocated(hypothesis, Experiment(moved, observed.dictionary)).with_noise(theta)
        if (matters := _matters(fine, coarse, theta, observed.dictionary)) > most:
            best, most = moved, matters
    return best


def finer(problem: "Problem", theta: Array) -> list[OnMesh] | None:
    """None if all meshes will do. Rivals of the first set-up keep its readings and its mesh, so that their scores
    compare."""
    hypothesis, records = problem.hypothesis, map(record_of, problem.observed)
    if hypothesis.ends or hypothesis.offsets != all(record.has_sensors for record in records):
        return None
    found = [_refined(hypothesis, observed, theta) for observed in problem.observed]
    changed = any(new is not old.data for new, old in zip(found, problem.observed, strict=True))
    return found if changed else None
