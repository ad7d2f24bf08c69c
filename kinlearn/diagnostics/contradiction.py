"""Whether the data speaks against a stated form or an excluded term, and what it wants instead."""

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.selection.stepwise import stepwise
from kinlearn.selection.subsets import SubsetFit

# A term that explains less than this share of the change may be a good solver's error.
_SOLVER = 1e-3


def contradiction(fit: SubsetFit, excused: float) -> str | None:
    """The fit is compared with the best one that is free of what was stated. A misfit up to the share
    `excused` of the change is no evidence."""
    dictionary = fit.model.dictionary
    if not dictionary.ties and not dictionary.barred:
        return None
    model = fit.model.released()
    loose = model.fit(fit.support, near=fit)
    best = stepwise(model, model.everything, [fit.support])
    freed = (
        len(dictionary.stated)
        - dictionary.directions(np.array(dictionary.stated, dtype=int)).shape[1]
    )

    def gain(worse: Array, better: Array) -> float:
        return float(np.sqrt(max(((worse - better) / fit.change).sum(), 0)))

    helpful = {
        g: gain(squares, best.squares)
        for g, squares in best.without.items()
        if g not in dictionary.allowed
    }
    # Alone, a term shows its worth even where others can mimic it.
    alone = {g: gain(loose.squares, loose.adding[g]) for g in helpful}
    if helpful and best.score < loose.score - 0.5 and max(helpful.values()) > max(excused, _SOLVER):
        field, term = dictionary.entry(max(helpful, key=lambda g: max(helpful[g], alone[g])))
        return f"{term.name} would help most, in the {field}-equation."
    needed = (fit.model.evidence.cut + 2 * freed) / fit.model.evidence.cut
    if (
        freed
        and loose.score < fit.score - needed
        and gain(fit.squares, loose.squares) > max(excused, _SOLVER)
    ):
        moved = np.linalg.norm(model.relative()[0] * (loose.theta - fit.theta), axis=0)
        worst = max(dictionary.stated, key=moved.__getitem__)
        field, term = dictionary.entry(worst)
        return (
            f"Freeing {term.name} would help most, in the {field}-equation: the data gives it the coefficient "
            f"{loose.theta[worst]:.4g}, and the form {fit.theta[worst]:.4g}."
        )
    return None
