"""config.yaml of a run folder, and whether it asks for the same run as another config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from kinlearn.data.atomic import write_text
from kinlearn.equations.defaults import KINETIC_OPERATORS

FORMAT = 1
CONFIG = "config.yaml"
# The subfolder with the config and checkpoints of a run that is to replace a finished one.
REPLACEMENT = ".kinlearn-replacement"


def save_config(config: Mapping[str, Any], folder: Path) -> None:
    write_text(
        folder / CONFIG,
        yaml.safe_dump({"format": FORMAT, **config}, sort_keys=False, allow_unicode=True),
    )


def migrated(config: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config, with the keys that were added since it was written.

    One without `model.scaling` is from when `dcrnn` named both of the methods that `auto` chooses from.
    """
    config, model = {"time_order": "auto", **config}, config.get("model")
    if not isinstance(model, Mapping) or "scaling" in model:
        return dict(config)
    method = {"method": {"name": "auto"}} if config.get("method") == {"name": "dcrnn"} else {}
    return {**config, **method, "model": {**model, "scaling": "data"}}


def _essence(value: Any) -> Any:
    """A config without its null keys, which an older one may lack."""
    if not isinstance(value, Mapping):
        return value
    return {key: _essence(item) for key, item in value.items() if item is not None}


def same_settings(stored: Mapping[str, Any], config: Mapping[str, Any]) -> bool:
    """Whether a run with the stored config is the one that `config` asks for."""
    stored, config = _essence(migrated(stored)), _essence(config)
    for one in stored, config:  # these change no result, and were once stored as relative paths
        one.pop("output", None)
        if isinstance(one.get("data"), dict):
            one["data"].pop("cache", None)
    old, new = stored.get("model"), config.get("model")
    if (
        isinstance(old, dict) and old.get("name") == "micro_macro"
    ):  # once the default, operators and all
        if new["name"] == "auto":
            old["name"] = "auto"
        if "operators" not in new and old.get("operators") == list(KINETIC_OPERATORS):
            del old["operators"]
    return bool(stored == config)


def read_config(folder: Path) -> dict[str, Any] | None:
    """The folder's config, unless it is missing or damaged."""
    try:
        stored = yaml.safe_load((folder / CONFIG).read_bytes())
    except (OSError, yaml.YAMLError, RecursionError):
        return None
    if not isinstance(stored, dict) or missing_keys(stored):
        return None
    return {key: value for key, value in stored.items() if key != "format"}


def missing_keys(stored: Mapping[str, Any]) -> list[str]:
    """Keys that every stored config has, up to its last, and that this one lacks, as it would if it were cut short."""
    keys = ["format", "data", "model", "scheme", "regularizer", "seed"]
    missing = [key for key in keys if key not in stored]
    data, simulation = stored.get("data"), stored.get("simulation")
    simulated = isinstance(data, Mapping) and not data.get("path")
    if simulated and not (isinstance(simulation, Mapping) and simulation.get("stencil")):
        missing.append("simulation.stencil")
    return missing


def has_config(folder: Path, config: Mapping[str, Any]) -> bool:
    """Whether the run in the folder was made with these settings."""
    stored = read_config(folder)
    return stored is not None and same_settings(stored, config)
