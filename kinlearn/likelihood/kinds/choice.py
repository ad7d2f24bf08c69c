"""Which kind an experiment is, and what that says of its equation before any fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kinlearn.data.dataset import Dataset
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.kinds.indirect import Indirect
from kinlearn.likelihood.kinds.particles import Particles
from kinlearn.likelihood.moments import can_sample


def kind_of(observed: Sequence[Experiment], follows: bool) -> Fields:
    """`follows` says that the scheme may solve the equation over the whole record."""
    if follows and all(map(can_sample, observed)):
        return Particles()
    return Indirect() if observed[0].data.indirect else Fields()


class Presumed(NamedTuple):
    """That the equation is `linear`, or that it `may_be_linear` and is so if the form is. Which of its fields are
    `hidden`. That it can only be fitted by having it `solved`. Whether the ends of an axis may be `walls`, though it
    passed for periodic."""

    linear: bool
    may_be_linear: bool
    hidden: tuple[str, ...]
    solved: bool
    walls: bool


def presumed(datasets: Sequence[Dataset]) -> Presumed:
    """Particles that do not interact obey a linear equation."""
    indirect = getattr(datasets[0], "indirect", None)
    return Presumed(
        all(data.sampling and data.sampling.sums for data in datasets),
        all(data.sampling for data in datasets),
        indirect.hidden if indirect else (),
        bool(indirect),
        any(data.sampling and data.sampling.presumed for data in datasets),
    )


def with_walls(data: Dataset) -> Dataset:
    """The data with no axis periodic that was only presumed to be."""
    doubtful = data.sampling.presumed if data.sampling else ()
    axes = tuple(
        replace(axis, periodic=False) if axis.name in doubtful else axis for axis in data.grid.axes
    )
    return replace(data, grid=replace(data.grid, axes=axes))
