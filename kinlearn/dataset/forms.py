"""The kinetic field whole, as f, or split as f = ρ + ε g."""

from dataclasses import replace

from kinlearn.dataset.snapshots import Dataset


def is_whole(data: Dataset) -> bool:
    """Whether the data is one field that depends on velocity."""
    return list(data.kinetic.values()) == [True]


def split(data: Dataset, eps: float) -> Dataset:
    """g and ρ from f."""
    (f,) = data.fields.values()
    assert data.grid.w is not None
    rho = data.grid.w @ f
    return replace(data, fields={"g": (f - rho[:, None]) / eps, "rho": rho})


def joined(data: Dataset, eps: float, name: str = "f") -> Dataset:
    """f from g and ρ."""
    return replace(data, fields={name: data.fields["rho"][:, None] + eps * data.fields["g"]})
