"""Integrate a learned equation over its own data, and warn if it blows up."""

from dataclasses import replace

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit, FitWarning
from kinlearn.errors import BlowUpError, FitError, InputError
from kinlearn.results.prediction import predict
from kinlearn.solvers.etdrk4 import StepControl

# The check is part of every such fit, so it is coarse, and is left out where it would be slow.
_CONTROL = StepControl(tolerance=1e-3, evaluations=2500)
_MOST_VALUES, _MOST_SNAPSHOTS = 2500, 8
# A solution that is this many percent off has run away. Chaos alone stays below 200.
_ASTRAY = 300


def checked(fit: Fit, data: Dataset) -> Fit:
    """The fit with a note of how far its solution is from the data, or with the warning `unstable`."""
    linear = (
        data.grid.periodic and not fit.equation.varies and all(t.modal for _, t, _ in fit.equation)
    )
    known = any(warning.code == "unstable" for warning in fit.warnings)
    if linear or known or sum(u[0].size for u in data.fields.values()) > _MOST_VALUES:
        return fit
    try:
        errors = predict(
            fit, data, data.t[:: -1 - (len(data.t) - 1) // _MOST_SNAPSHOTS][::-1], control=_CONTROL
        ).errors
    except BlowUpError:
        errors = {"": _ASTRAY}
    except (FitError, InputError):
        return fit
    if max(errors.values(), default=0) >= _ASTRAY:
        message = "Integrated from the first snapshot, the learned equation blows up or runs far from the data."
        return replace(fit, warnings=(*fit.warnings, FitWarning("unstable", message)))
    sizes = " and ".join(f"{name} by {error:.2g} %" for name, error in errors.items())
    return (
        replace(
            fit,
            notes=(*fit.notes, f"Integrated from the first snapshot, the equation misses {sizes}."),
        )
        if sizes
        else fit
    )
