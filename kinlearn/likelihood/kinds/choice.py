"""Which kind an experiment is, and what that says of its equation before any fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kinlearn.data.dataset import Dataset, fewest_points
from kinlearn.likelihood.collocation.meshes import OnMesh
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.kinds.indirect import Indirect
from kinlearn.likelihood.kinds.particles import Particles
from kinlearn.likelihood.kinds.readings import Readings
from kinlearn.likelihood.moments import can_sample


def kind_of(observed: Sequence[Experiment], follows: bool) -> Fields:
    """`follows` says that the scheme may solve the equation over the whole record."""
    if isinstance(observed[0].data, OnMesh):
        return Readings()
    if follows and all(map(can_sample, observed)):
        return Particles()
    return Indirect() if observed[0].data.indirect else Fields()


class Presumed(NamedTuple):
    """That the equation is `linear`, or that it `may_be_linear` and is so if the form is. Which of its fields are
    `hidden`. That it can only be fitted by having it `solved`. Whether the ends of an axis may be `walls`, though it
    passed for periodic. Whether it is solved `between` readings, and if so, whether those are `dense` enough to show
    a third derivative, and whether they are `steady`, and those of `sensors` that may have offsets. Whether it
    is a tally, `binned` in time too, and with its standard deviations."""

    linear: bool
    may_be_linear: bool
    hidden: tuple[str, ...]
    solved: bool
    walls: bool
    between: bool
    dense: bool
    steady: bool
    sensors: bool
    binned: bool


def presumed(datasets: Sequence[Dataset]) -> Presumed:
    """Particles that do not interact obey a linear equation."""
    indirect = getattr(datasets[0], "indirect", None)
    records = [data.record for data in datasets if isinstance(data, OnMesh)]
    return Presumed(
        all(data.sampling and data.sampling.sums for data in datasets),
        all(data.sampling for data in datasets),
        indirect.hidden if indirect else (),
        bool(indirect or records),
        any(data.sampling and data.sampling.presumed for data in datasets),
        bool(records),
        all(min(r.data.grid.shape) >= fewest_points(len(r.counts)) for r in records),
        any(record.steady for record in records),
        bool(records) and all(record.has_sensors for record in records),
        all(
            data.sampling and data.sampling.kind == "tallies" and "t" in data.bins
            for data in datasets
        ),
    )


def with_walls(data: Dataset) -> Dataset:
    """The data with no axis periodic that was only presumed to be."""
    doubtful = data.sampling.presumed if data.sampling else ()
    axes = tuple(
        replace(axis, periodic=False) if axis.name in doubtful else axis for axis in data.grid.axes
    )
    return replace(data, grid=replace(data.grid, axes=axes))
