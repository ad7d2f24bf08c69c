"""The base operators that a network composes, by name."""

from collections.abc import Sequence

from kinlearn.errors import require, require_choice
from kinlearn.operators.primitives import GRADIENT, PROJECTION, VELOCITY, Word

BASE_OPERATORS: dict[str, Word] = {
    "identity": (),
    "advection": (GRADIENT, VELOCITY),
    "projection": (PROJECTION,),
    "laplacian": (GRADIENT, GRADIENT),
}

PRIMITIVES = {step.name: step for word in BASE_OPERATORS.values() for step in word}


def base_words(names: Sequence[str]) -> tuple[Word, ...]:
    """The words of the base operators with these names."""
    require(names, "model.operators is empty.")
    for name in names:
        require_choice("model.operators", name, BASE_OPERATORS)
    return tuple(dict.fromkeys(BASE_OPERATORS[name] for name in names))
