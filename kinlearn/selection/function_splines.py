"""The splines of a form's unknown functions: the range that the data covers, and the pieces that it is cut into."""

from collections.abc import Sequence

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.evaluation import Values
from kinlearn.equations.splines import Spline
from kinlearn.equations.terms import Field, Term
from kinlearn.equations.unknown import UnknownFunction
from kinlearn.errors import require
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.settings import ModelOptions

# For one argument and for two: the pieces of each at first, and the most weights of a function.
_PIECES, _MOST_WEIGHTS = (12, 4), (200, 400)
# The extremes of a noisy field lie about this many standard deviations beyond the true ones.
_NOISE_REACH = 2.5
# An argument that varies by less than this share of its size is a constant.
_CONSTANT = 1e-9


def covered(argument: Term, datasets: Sequence[Dataset]) -> tuple[float, float]:
    """Its least and its greatest value in the data."""
    ends: list[float] = []
    for data in (one.repaired for one in datasets):
        observed = Experiment(data.with_coordinates(argument.given), Dictionary(()))
        rows = slice(1 if data.grid.in_parts else None)
        pieces = (Values(observed.space, observed.at(span))(argument) for span in observed.spans())
        own = np.array([values[:, rows].aminmax() for values in pieces])
        reach = _NOISE_REACH * data.noise.get(argument.name, 0) if type(argument) is Field else 0
        reach = min(reach, np.ptp(own) / 4)
        ends += own.min() + reach, own.max() - reach
    return float(min(ends)), float(max(ends))


def splines_for(
    places: Sequence[UnknownFunction],
    datasets: Sequence[Dataset],
    model: ModelOptions,
    doublings: int,
) -> tuple[Spline, ...]:
    """For a function that stands in these places."""
    first, found = datasets[0].repaired, []
    count = len(places[0].arguments)
    pieces = (model.pieces or _PIECES[count - 1]) * 2**doublings
    require(
        (pieces + model.degree) ** count <= _MOST_WEIGHTS[count - 1],
        f"{places[0].name} would have over {_MOST_WEIGHTS[count - 1]} weights. Lower model.pieces.",
    )
    for arguments in zip(*(node.arguments for node in places), strict=True):
        ends: list[float] = []
        for argument in dict.fromkeys(arguments):
            faults = {
                "is not in the data": not argument.learned.isdisjoint(presumed([first]).hidden),
                "is complex": first.grid.in_parts and bool(argument.learned),
            }
            for fault in filter(faults.get, faults):
                require(False, f"{places[0].name}: {argument.name} {fault}, so it has no range.")
            ends += covered(argument, datasets)
        require(
            np.ptp(ends) > _CONSTANT * np.abs(ends).max(),
            f"{places[0].name}: {arguments[0].name} is the same in all of the data. Use a parameter.",
        )
        found.append(Spline(min(ends), max(ends), pieces, model.degree))
    return tuple(found)
