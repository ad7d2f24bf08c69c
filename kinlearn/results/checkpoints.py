"""Checkpoints of a long run, as files in its folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.atomic import read_arrays, write_arrays
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.results.folders import has_config, save_config

FORMAT = 2


class FolderStore:
    """One file for each stage, beside the run's config so that no other run takes it up."""

    def __init__(self, folder: Path, config: Mapping[str, Any]) -> None:
        self._folder, self._config = folder, config

    def _path(self, stage: str) -> Path:
        return self._folder / f"checkpoint-{stage.replace(' ', '-')}.npz"

    def load(self, stage: str) -> dict[str, Array] | None:
        """The stage's state, with its `format`."""
        require(
            not self.paths() or has_config(self._folder, self._config),
            f"{self._folder} holds an unfinished run with other settings. Continue it with "
            f"resume={self._folder}, or pass overwrite=true.",
        )
        if not self._path(stage).exists():
            return None
        state = read_arrays(self._path(stage), FORMAT)
        # Format 1 named its config by a hash, which every new key would have changed.
        return {"format": np.array(FORMAT if state.pop("settings", None) is None else 1), **state}

    def save(self, stage: str, state: Mapping[str, Array]) -> None:
        save_config(self._config, self._folder)  # a killed run is resumed from it
        write_arrays(self._path(stage), FORMAT, state)

    def paths(self) -> list[Path]:
        return list(self._folder.glob("checkpoint-*.npz"))

    def clear(self) -> None:
        for path in self.paths():
            path.unlink()
