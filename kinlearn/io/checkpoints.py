"""Checkpoints of a long run, as files in its folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.errors import require
from kinlearn.grid import Array
from kinlearn.io.atomic import read_arrays, write_arrays
from kinlearn.io.cache import digest
from kinlearn.io.runs import save_config

FORMAT = 1


class FolderStore:
    """One file for each stage, marked with the config so that no other run takes it up."""

    def __init__(self, folder: Path, config: Mapping[str, Any]) -> None:
        self._folder, self._config, self._settings = folder, config, digest(config)

    def _path(self, stage: str) -> Path:
        return self._folder / f"checkpoint-{stage.replace(' ', '-')}.npz"

    def load(self, stage: str) -> dict[str, Array] | None:
        if not self._path(stage).exists():
            return None
        state = read_arrays(self._path(stage), FORMAT)
        require(
            state.pop("settings") == self._settings,
            f"{self._folder} holds an unfinished run with other settings. Continue it with "
            f"resume={self._folder}, or pass overwrite=true.",
        )
        return state

    def save(self, stage: str, state: Mapping[str, Array]) -> None:
        save_config(self._config, self._folder)  # a killed run is resumed from it
        write_arrays(self._path(stage), FORMAT, {"settings": np.array(self._settings), **state})

    def paths(self) -> list[Path]:
        return list(self._folder.glob("checkpoint-*.npz"))

    def clear(self) -> None:
        for path in self.paths():
            path.unlink()
