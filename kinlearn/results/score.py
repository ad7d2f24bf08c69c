"""One number by which fits to the same data can be ranked, whatever their settings.

A fit's own loss and evidence cannot serve: each scheme has its own residual and weights. A forecast
is made by the same integrator for every fit, and is compared with the data alone.
"""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit
from kinlearn.errors import FitError, InputError
from kinlearn.results.between import lacks_start
from kinlearn.results.prediction import observed_fields, predict
from kinlearn.solvers.etdrk4 import StepControl

# Restarts keep chaos from hiding a right equation. A part needs this many steps, for the start's
# noise to be filtered and for its rate to be known.
_MOST_PARTS, _FEWEST_STEPS = 4, 8
# Each forecast is compared at up to this many snapshots.
_COMPARED = 8
_CONTROL = StepControl(tolerance=1e-6, evaluations=200_000)


def _squared_errors(fit: Fit, data: Dataset) -> Iterator[float]:
    """For each part and field, as a fraction of the field's variance over the whole record."""
    data = observed_fields(fit, data.thinned())
    if fit.arrangement or fit.motion or lacks_start(fit, data):
        for name, error in predict(fit, data).errors.items():
            name = name if name in data.fields else next(iter(data.fields))  # a lone field
            u = data.fields[name]
            yield float(
                np.nanmean(np.abs(u) ** 2) * (error / 100 / (data.spread[name] or 1.0)) ** 2
            )
        return
    data, steps = observed_fields(fit, data.repaired.joined()), len(data.t) - 1
    most = (
        1 if fit.unobserved else _MOST_PARTS
    )  # what is known of a hidden field holds at the first snapshot
    parts = int(np.clip(steps // _FEWEST_STEPS, 1, most))
    for index in range(parts):
        part = data.at(slice(index * steps // parts, (index + 1) * steps // parts + 1))
        later = np.unique(np.ceil(np.linspace(0, len(part.t) - 1, _COMPARED + 1)[1:]).astype(int))
        forecast = predict(fit, part, part.t[later], control=_CONTROL).data
        for name, values in part.fields.items():
            error = np.abs(forecast.fields[name][1:] - values[later]) / (data.spread[name] or 1.0)
            yield float(np.mean(error**2))


def score(fit: Fit, datasets: Sequence[Dataset]) -> float:
    """The rms error of forecasts over each quarter of the data, in percent of each field's standard
    deviation. It is infinite if the equation cannot be integrated."""
    try:
        squares = [square for data in datasets for square in _squared_errors(fit, data)]
    except (FitError, InputError):
        return inf
    return float(np.nan_to_num(100 * np.sqrt(np.mean(squares)), nan=inf, posinf=inf))
