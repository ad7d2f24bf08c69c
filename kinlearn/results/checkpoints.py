"""Checkpoints of a long run, as files in its folder."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.atomic import read_arrays, write_arrays
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.results.folders import RESULT
from kinlearn.results.stored_config import REPLACEMENT, has_config, save_config

FORMAT = 2


class FolderStore:
    """One file for each stage, beside the run's config so that no other run takes it up.

    While the folder holds a finished run that this one is to replace, both are in a subfolder.
    """

    def __init__(
        self, folder: Path, config: Mapping[str, Any], fingerprint: str | None = None
    ) -> None:
        self._run, self._config, self._fingerprint = folder, config, fingerprint
        self._folder = folder / REPLACEMENT if (folder / RESULT).exists() else folder

    def _path(self, stage: str) -> Path:
        return self._folder / f"checkpoint-{stage.replace(' ', '-')}.npz"

    @property
    def has_begun(self) -> bool:
        """Whether this very run has left checkpoints."""
        return bool(self.paths()) and has_config(self._folder, self._config)

    def load(self, stage: str) -> dict[str, Array] | None:
        """The stage's state, with its `format`."""
        require(
            self.has_begun or not self.paths(),
            f"{self._run} holds an unfinished run with other settings. Continue it with "
            f"resume={self._run}, or pass overwrite=true.",
        )
        if not self._path(stage).exists():
            return None
        state = read_arrays(self._path(stage), FORMAT)
        fingerprint = str(state.pop("data_fingerprint", ""))
        require(
            fingerprint in ("", self._fingerprint),
            f"The data has changed since the unfinished run in {self._run} began. Pass overwrite=true to start afresh.",
        )
        # Format 1 named its config by a hash, which every new key would have changed.
        return {"format": np.array(FORMAT if state.pop("settings", None) is None else 1), **state}

    def save(self, stage: str, state: Mapping[str, Array]) -> None:
        save_config(self._config, self._folder)  # a killed run is resumed from it
        write_arrays(
            self._path(stage), FORMAT, {**state, "data_fingerprint": self._fingerprint or ""}
        )

    def paths(self) -> list[Path]:
        return list(self._folder.glob("checkpoint-*.npz"))

    def clear(self) -> None:
        for path in self.paths():
            path.unlink()
        shutil.rmtree(self._run / REPLACEMENT, ignore_errors=True)
