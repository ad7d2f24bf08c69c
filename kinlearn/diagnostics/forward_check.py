"""Integrate a learned equation over its own data, and say how far it strays."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit, FitWarning
from kinlearn.errors import BlowUpError, FitError, InputError
from kinlearn.grids.grid import Array

# For these times, each field's distance from the data in percent.
ForwardRun = Callable[[Array], Mapping[str, float]]

_MOST_SNAPSHOTS = 8
# A solution that is this many percent off has run away. Chaos alone stays below 200.
_ASTRAY = 300
_START = "Integrated from the first snapshot,"


def _noted(fit: Fit, note: str) -> Fit:
    return replace(fit, notes=(*fit.notes, note))


def checked(fit: Fit, data: Dataset, run: ForwardRun | None) -> Fit:
    """The fit with a note of how far its solution is from the data, or with the warning `unstable`. There is no
    `run` where it would take far longer than the fit."""
    if any(warning.code == "unstable" for warning in fit.warnings):
        return fit
    if run is None:
        return _noted(
            fit,
            "The grid is too large to check the equation by integrating it. `kinlearn predict` does that.",
        )
    stride = 1 + (len(data.t) - 1) // _MOST_SNAPSHOTS
    try:
        errors = run(data.t[::-stride][::-1])
    except BlowUpError:
        errors = {"": _ASTRAY}
    except (FitError, InputError) as error:
        return _noted(fit, f"The equation could not be checked by a quick integration. {error}")
    if max(errors.values(), default=0) >= _ASTRAY:
        message = f"{_START} the learned equation blows up or runs far from the data."
        return replace(fit, warnings=(*fit.warnings, FitWarning("unstable", message)))
    sizes = " and ".join(f"{name} by {error:.2g} %" for name, error in errors.items())
    return _noted(fit, f"{_START} the equation misses {sizes}.") if sizes else fit
