"""A form's parameters with their error bars, and the warnings about them."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.outcome import Covariance, FitWarning, Measurement
from kinlearn.grids.grid import Array
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.parameters import Parameters

# Parameters cannot be told apart if a mixture of them has less than this share of their effect.
_DEGENERATE = 1e-6
# A parameter is part of such a mixture from this weight.
_INVOLVED = 1e-3
# Under noise, they cannot if they are within this many standard errors of zero, and would not be so one by one.
_SIGMAS = 3.5


class ParameterReport(NamedTuple):
    """Each column of `moves` shifts p by one standard deviation. `unknown` are the parameters and functions that the data
    does not determine."""

    values: dict[str, Measurement]
    covariance: Covariance
    warnings: tuple[FitWarning, ...]
    moves: Array
    unknown: Collection[str] = ()


def _covariance(labels: list[str], moves: Array, values: dict[str, Measurement]) -> Covariance:
    """From each parameter's response to each independent shift. One without an error bar is left out."""
    names = [f"{name}_imag" if name in labels[:i] else name for i, name in enumerate(labels)]
    kept = [i for i, label in enumerate(labels) if values[label].std_error is not None]
    return Covariance(tuple(names[i] for i in kept), moves[kept] @ moves[kept].T)


def _warnings(loose: list[str], settled: bool) -> Iterator[FitWarning]:
    if loose[1:]:
        yield FitWarning(
            "unidentifiable",
            f"The parameters {', '.join(loose[:-1])} and {loose[-1]} cannot be told apart: the data fixes only a "
            "combination of them. Give one of them a number.",
        )
    elif loose:
        yield FitWarning(
            "unidentifiable",
            f"The data does not determine the parameter {loose[0]}: other terms can stand in for it, or it has no effect.",
        )
    if not settled:
        yield FitWarning("not_converged", "No values of the parameters were found that fit best.")


def parameter_report(
    parameters: Parameters | None, found: Estimate, shifts: Array
) -> ParameterReport:
    """Each row of `shifts` moves θ by one standard deviation."""
    if not parameters or not len(parameters.p):
        return ParameterReport({}, Covariance((), np.zeros((0, 0))), (), np.zeros((0, 0)))
    form, metric = parameters.form, parameters.metric(found)
    labels = np.array(form.owners)
    effects = metric @ parameters.chart.slopes(parameters.p)
    sizes = np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    effects = effects / sizes
    _, singular, mixtures = np.linalg.svd(np.vstack([effects, 0 * np.eye(len(sizes))]))
    involvement = np.abs(mixtures[singular < _DEGENERATE]).max(axis=0, initial=0)
    unknown = set(labels[involvement > _INVOLVED])
    # How many times wider each error bar is than if the other parameters were known.
    widening = np.linalg.norm(mixtures.T / np.maximum(singular, _DEGENERATE), axis=1)
    to_parameters = np.linalg.pinv(effects, rcond=_DEGENERATE) @ metric @ parameters.picked(found)
    moves = to_parameters @ shifts.T / sizes[:, None]
    values, loose = {}, []
    for label, value in form.values(parameters.p).items():
        error = float(np.linalg.norm(moves[labels == label])) if parameters.settled else None
        values[label] = Measurement(None, None) if label in unknown else Measurement(value, error)
        near_zero = error and _SIGMAS * error > abs(value)
        if label in unknown or (near_zero and widening[labels == label].max() > 10 * _SIGMAS):
            loose.append(label)
    loose += [node.name for label, node in form.functions.items() if label in unknown]
    warnings = tuple(_warnings(loose, parameters.settled))
    return ParameterReport(
        values, _covariance(form.labels, moves, values), warnings, moves, unknown
    )
