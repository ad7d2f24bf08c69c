"""The algebra that merges equal compositions.

With P = ⟨·⟩: P vⁿ u = ⟨vⁿ⟩ u where u does not depend on v (so PP = P), and P g = 0 where the
data has ⟨g⟩ = 0. The Fokker-Planck operator L acts on powers of v in closed
form. Steps along x move outside steps along v. No rule crosses any other step.
"""

from collections import defaultdict

from kinlearn.grid import Grid
from kinlearn.operators.primitives import (
    FOKKER_PLANCK,
    GRADIENT,
    PROJECTION,
    VELOCITY,
    Primitive,
    Word,
    split,
)

Sum = dict[Word, float]


def _is_flat(word: Word, flat: bool) -> bool:
    """Whether the word's result is the same at every velocity, given that of its operand."""
    for step in word:
        if step == PROJECTION or step.kinetic:
            return step == PROJECTION
    return flat


def _diffused(power: int) -> dict[int, float]:
    """L vⁿ = n (n - 1) vⁿ⁻² - n (n + 1) vⁿ, by power."""
    weights = {power - 2: power * (power - 1.0), power: -power * (power + 1.0)}
    return {n: weight for n, weight in weights.items() if weight}


def _push(step: Primitive, word: Word, grid: Grid, flat: bool, zero_mean: bool) -> Sum:
    """One step along v applied to a word along v that is in normal form."""
    power = next((i for i, s in enumerate(word) if s != VELOCITY), len(word))
    rest = word[power:]
    if step == PROJECTION:
        if _is_flat(rest, flat):
            return {rest: grid.moment(power)}
        if zero_mean and not word:
            return {}
    if step == FOKKER_PLANCK and _is_flat(rest, flat):
        return {(VELOCITY,) * n + rest: weight for n, weight in _diffused(power).items()}
    if step == PROJECTION and rest[:1] == (
        FOKKER_PLANCK,
    ):  # L is self-adjoint: ⟨vⁿ L u⟩ = ⟨u L vⁿ⟩
        total: Sum = defaultdict(float)
        for n, weight in _diffused(power).items():
            for result, scale in _push(
                step, (VELOCITY,) * n + rest[1:], grid, flat, zero_mean
            ).items():
                total[result] += weight * scale
        return total
    return {(step, *word): 1.0}


def simplify(word: Word, grid: Grid, flat: bool = False, zero_mean: bool = False) -> Sum:
    """The word as a sum of words in normal form.

    `flat` says that the operand does not depend on velocity, `zero_mean` that its average is 0.
    """
    derivatives, along_x, along_v, inner = split(word)
    factor = 1.0
    if inner:
        step, operand = inner[0], simplify(inner[1:], grid, flat, zero_mean)
        if not operand and step.degree:
            return {}
        if len(operand) == 1:
            ((simpler, scale),) = operand.items()
            if step.degree or scale == 1:
                inner, factor = (step, *simpler), scale ** (step.degree or 1)
        flat, zero_mean = _is_flat(inner, flat), False
    total: Sum = {(): factor}
    for step in reversed(along_v):
        pushed: Sum = defaultdict(float)
        for done, weight in total.items():
            for result, scale in _push(step, done, grid, flat, zero_mean).items():
                pushed[result] += weight * scale
        total = {done: weight for done, weight in pushed.items() if weight}
    outer = (GRADIENT,) * derivatives + along_x
    return {outer + done + inner: weight for done, weight in total.items()}
