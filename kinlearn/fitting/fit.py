"""A fit from top to bottom: the data in the model's fields, what is stated, the search, and the checks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.seams import with_walls
from kinlearn.diagnostics.forward_check import checked
from kinlearn.diagnostics.outcome import Fit
from kinlearn.errors import FitError, InputError
from kinlearn.fitting.density import fit_hidden, is_uniform_transport, require_possible, with_hint
from kinlearn.fitting.inputs import in_one_order, with_model
from kinlearn.fitting.learning import learn
from kinlearn.fitting.model_fields import is_density_of_transport
from kinlearn.fitting.preparation import prepared
from kinlearn.fitting.summary import summary
from kinlearn.fitting.threads import useful_threads
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden import pulses
from kinlearn.likelihood.history import History
from kinlearn.likelihood.numerics import linear_algebra_checked
from kinlearn.likelihood.settings import Settings
from kinlearn.results.prediction import is_slow, predict
from kinlearn.selection.candidates import FULL_LAYERS
from kinlearn.solvers.etdrk4 import StepControl

# A misfit below this share of the change cannot lead a well-posed equation far from the data.
_HARMLESS = 1e-4
# The forward check should take less time than the fit, so it is coarse, and steps few values.
_COARSE = StepControl(tolerance=1e-3, evaluations=2500)
_MOST_STEPPED_VALUES = 2500


def _without_velocities(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    require_possible(datasets, settings)
    observed = list(map(pulses.prepared, datasets))
    densities = [data.converted(lambda fields: {"rho": fields["rho"]}) for data in observed]
    local = partial(
        _fit, densities, Settings(tolerance=settings.tolerance), History(history.progress)
    )
    return fit_hidden(observed, settings, history, local)


def _checked(fit: Fit, data: Dataset) -> Fit:
    def run(t: Array) -> Mapping[str, float]:
        return predict(fit, data, t, control=_COARSE).errors

    return checked(fit, data, None if is_slow(fit.equation, data, _MOST_STEPPED_VALUES) else run)


def _fit(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    first = datasets[0]
    if is_density_of_transport(first, settings) and is_uniform_transport(first, settings):
        return _without_velocities(datasets, settings, history)
    start = prepared(datasets, settings, history)
    outcome = learn(start.datasets, start.settings, start.stated, history, start.near)
    result = summary(outcome, datasets, settings, start.stated, history)
    # An equation that is well posed and leaves only noise follows the data. Any other is put to the test.
    misfit = outcome.learned.found.refined.fit.misfits.max()
    return (
        _checked(result, first) if misfit > _HARMLESS and not start.datasets[0].indirect else result
    )


def _is_poor(fit: Fit) -> bool:
    return any(warning.code == "poor_fit" for warning in fit.warnings)


def _between_walls(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit | None:
    """Particles whose domain was only presumed to be periodic, if they fit well with walls at its ends."""
    if not any(data.sampling and data.sampling.presumed for data in datasets):
        return None
    with suppress(FitError):
        walled = _fit(list(map(with_walls, datasets)), settings, history)
        note = "The particles do not fit a periodic domain, so its ends were taken for walls."
        return None if _is_poor(walled) else replace(walled, notes=(*walled.notes, note))
    return None


def _unpruned(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit | None:
    """With the whole dictionary, if a pruned one was used and the whole is within the size limit."""
    model = settings.model
    if not model.prune or model.layers <= FULL_LAYERS:
        return None
    with suppress(InputError):
        whole = _fit(datasets, replace(settings, model=replace(model, prune=False)), history)
        note = "The pruned network fitted poorly, so the whole one was used."
        return replace(whole, notes=(*whole.notes, note))
    return None


def fit(datasets: Sequence[Dataset], settings: Settings, history: History | None = None) -> Fit:
    """Learn one equation from these experiments."""
    datasets = in_one_order(datasets)
    settings = with_model(settings, datasets)
    history = history or History()
    with useful_threads(datasets, settings), linear_algebra_checked():
        result = _fit(datasets, settings, history)
        for second_try in (_between_walls, _unpruned) if _is_poor(result) else ():
            if better := second_try(datasets, settings, history):
                return better
        may_be_a_density = (
            result.model == "scalar"
            and len(result.equation.terms) == 1
            and not datasets[0].grid.kinetic
        )
        return (
            with_hint(result, datasets, settings)
            if may_be_a_density and not result.unobserved
            else result
        )
