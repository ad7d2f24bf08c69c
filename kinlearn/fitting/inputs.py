"""What a fit starts from: data sets that go together, and the model that they are fitted with."""

from collections.abc import Sequence
from dataclasses import replace

from kinlearn.data.dataset import Dataset
from kinlearn.data.on_disk import require_room
from kinlearn.errors import require
from kinlearn.likelihood.settings import Settings


def _require_alike(data: Dataset, first: Dataset) -> None:
    require(data.kinetic == first.kinetic, "All data sets must hold the same fields.")
    require(data.grid.names == first.grid.names, "All data sets must have the same axes.")
    require(set(data.given) == set(first.given), "All data sets must hold the same given fields.")
    require(data.is_complex == first.is_complex, "The data sets must be all real or all complex.")
    for name in data.units.keys() & first.units.keys():
        ours, theirs = first.units[name], data.units[name]
        require(
            ours == theirs,
            f"{name} is in {ours} in one data set, and in {theirs} in another. Convert one.",
        )


def in_one_order(datasets: Sequence[Dataset], settings: Settings) -> list[Dataset]:
    """The data sets with their fields in the order of the first. Any that do not go together are refused."""
    names, found = list(datasets[0].fields), []
    for data in datasets:
        _require_alike(data, datasets[0])
        require(
            len(data.t) > 1 or settings.is_steady(data),
            "A fit needs at least 2 snapshots in each data set. For a steady state, set time_order=0 and a form.",
        )
        in_order = list(data.fields) == names
        found.append(data if in_order else replace(data, fields={n: data.fields[n] for n in names}))
    return found


def all_loaded(datasets: Sequence[Dataset]) -> list[Dataset]:
    """In memory, unless they are over the size limit together."""
    require_room([u for data in datasets for u in data.fields.values()])
    return [data.loaded() for data in datasets]
