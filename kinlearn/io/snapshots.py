"""A Dataset exactly as it is in memory, for kinlearn's own later use."""

from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.grid import Grid
from kinlearn.io.atomic import read_arrays, write_arrays

FORMAT = 1


def save_snapshots(path: Path, data: Dataset) -> None:
    arrays: dict[str, Any] = {f"field_{name}": values for name, values in data.fields.items()}
    arrays |= {
        key: value
        for key in ("x", "periodic", "v", "w")
        if (value := getattr(data.grid, key)) is not None
    }
    write_arrays(path, FORMAT, {"t": data.t, "notes": np.array(data.notes, dtype=str), **arrays})


def load_snapshots(path: Path) -> Dataset:
    arrays = read_arrays(path, FORMAT)
    fields = {
        name.removeprefix("field_"): u for name, u in arrays.items() if name.startswith("field_")
    }
    grid = Grid(arrays["x"], bool(arrays["periodic"]), arrays.get("v"), arrays.get("w"))
    return Dataset(grid, arrays["t"], fields, tuple(map(str, arrays["notes"])))
