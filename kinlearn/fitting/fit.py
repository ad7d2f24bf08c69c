"""A fit from top to bottom: the problem under each hypothesis, the search, the report, and a check by integration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.sums import with_sums
from kinlearn.diagnostics.forward_check import checked
from kinlearn.diagnostics.outcome import Fit
from kinlearn.errors import FitError
from kinlearn.fitting.density import density_summary
from kinlearn.fitting.inputs import all_loaded, in_one_order
from kinlearn.fitting.medium import medium_summary
from kinlearn.fitting.motion import motion_summary
from kinlearn.fitting.pieces.record import Record, takes_pieces
from kinlearn.fitting.pieces.workers import workers
from kinlearn.fitting.preparation import problem_under
from kinlearn.fitting.setup import with_setup
from kinlearn.fitting.summary import summary
from kinlearn.fitting.threads import useful_threads
from kinlearn.grids.grid import Array
from kinlearn.likelihood.collocation.placing import placed
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.history import History
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.media.statement import is_in_medium
from kinlearn.likelihood.model_fields import with_model
from kinlearn.likelihood.numerics import linear_algebra_checked
from kinlearn.likelihood.settings import Settings
from kinlearn.network.dcrnn import dcrnn
from kinlearn.network.learned import Learned, with_perceptrons
from kinlearn.results.prediction import is_slow, predict
from kinlearn.selection.choices.motion import explanation
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.motion import motion_problem
from kinlearn.selection.ranking import Rival
from kinlearn.selection.search import by_search, by_training, on_whole_record, search
from kinlearn.solvers.etdrk4 import StepControl

# The forward check should take less time than the fit, so it is coarse, and steps few values.
_COARSE = StepControl(tolerance=1e-3, evaluations=2500)
_MOST_STEPPED_VALUES = 2500
NO_CLUSTER = "compute.scheduler has no effect, since the record was fitted in memory. It counts with a large record."


def _by_method(rival: Rival, history: History) -> Estimate:
    settings = rival.problem.settings
    if rival.problem.hypothesis.model:  # a fit for advice has no place among the result's losses
        history = History(history.progress)
    if settings.method_name == "dcrnn":
        found = by_training(rival, partial(dcrnn, history=history))
    else:
        found = by_search(rival, history.stage("refit"))
    if settings.model.coefficients == "mlp" and not settings.descends:
        found = with_perceptrons(Learned.of(found), history)
    if not np.isfinite(found.refined.theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")
    return found


def _checked(fit: Fit, found: Estimate, data: Dataset) -> Fit:
    """An equation that is well posed and leaves only noise follows the data. Any other is integrated, unless the fit
    did that."""
    if found.refined.fit.misfits.max() <= HARMLESS or presumed(found.problem.datasets).solved:
        return fit

    def run(t: Array) -> Mapping[str, float]:
        return predict(fit, data, t, control=_COARSE).errors

    return checked(fit, data, None if is_slow(fit.equation, data, _MOST_STEPPED_VALUES) else run)


@dataclass
class _OnGrids:
    """The fit of equations that are solved, or evaluated, on a grid or a mesh. It first puts the data there."""

    datasets: Sequence[Dataset]
    settings: Settings
    history: History

    def search(self) -> Estimate:
        self.datasets = list(map(with_sums, self.datasets))
        if not is_in_medium(self.datasets[0], self.settings):
            self.settings = with_model(self.settings, self.datasets)
            self.datasets = placed(self.datasets, self.settings)
        return search(
            partial(problem_under, **vars(self)), partial(_by_method, history=self.history)
        )

    def summary(self, found: Estimate) -> Fit:
        if found.hypothesis.medium:
            return medium_summary(found, self.history)
        if found.hypothesis.moments:
            return density_summary(found, self.history)
        learned = summary(Learned.of(found), self.datasets, self.settings, self.history)
        if presumed(found.problem.datasets).between:
            return with_setup(learned, found)
        return _checked(learned, found, self.datasets[0])


def _in_pieces(record: Record, settings: Settings, history: History) -> Fit | None:
    """None if the equation turns out to need all of the record in memory."""
    on_grids = _OnGrids(record.sample, settings, history)
    found = on_grids.search()
    if not record.is_whole:
        if not record.can_merge(found.problem):
            return None
        found = on_whole_record(found, record.merged, history.stage("refit"))
    return record.reported(on_grids.summary(found))


def _in_memory(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    on_grids = _OnGrids(datasets, settings, history)
    if motion := motion_problem(datasets, settings, history.progress):
        found = explanation(_by_method(Rival(motion), history), on_grids.search)
    else:
        found = on_grids.search()
    return motion_summary(found, history) if found.hypothesis.motion else on_grids.summary(found)


def fit(datasets: Sequence[Dataset], settings: Settings, history: History | None = None) -> Fit:
    """Learn one equation from these experiments."""
    datasets, history = in_one_order(datasets, settings), history or History()
    # Autograd's bookkeeping takes up to a tenth of a small fit. Outside training, a part that needs it switches it on.
    by_autograd = settings.descends or settings.model.coefficients == "mlp"
    with (
        useful_threads(datasets, settings),
        linear_algebra_checked(),
        torch.inference_mode(not by_autograd),
    ):
        with workers(settings.compute.scheduler, history.progress) as own:
            large = takes_pieces(datasets, settings)
            found = _in_pieces(Record(datasets, own), settings, history) if large else None
        if found:
            return found
        found = _in_memory(all_loaded(datasets), settings, history)
    return replace(found, notes=(*found.notes, NO_CLUSTER)) if settings.compute.scheduler else found
