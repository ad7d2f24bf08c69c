"""A config's paths, made absolute, so that they hold in any working folder and on any node."""

import glob
import os
from copy import deepcopy
from pathlib import Path
from typing import Any

PATH_KEYS = ("data.path", "data.cache", "output", "run")


def with_home(path: str) -> str:
    """The path with `~` spelled out. Unlike pathlib, this takes `~nobody` for a plain name."""
    return os.path.expanduser(path)  # noqa: PTH111


def _absolute(path: Any, origin: Path, patterns: bool = False) -> Any:
    if isinstance(path, list):
        return [_absolute(item, origin, patterns) for item in path]
    if type(path) not in (str, int) or path == "":  # a folder may be named 0
        return path
    full = origin / with_home(str(path))
    if patterns and glob.escape(str(path)) != str(path) and not os.path.lexists(full):
        full = Path(glob.escape(str(origin)), with_home(path))  # the origin is no pattern
    return str(full)


def with_absolute_paths(config: dict[str, Any], origin: Path) -> dict[str, Any]:
    """A copy of the config, with its paths taken from the folder where the command was typed."""
    config = deepcopy(config)
    for key in PATH_KEYS:
        group, _, name = key.rpartition(".")
        section = config.get(group) if group else config
        if isinstance(section, dict) and name in section:
            section[name] = _absolute(section[name], origin, patterns=key == "data.path")
    if isinstance(given := config.get("given"), dict):
        for name, value in given.items():  # each is a formula or a file
            if isinstance(value, str) and os.path.isfile(file := _absolute(value, origin)):  # noqa: PTH113
                given[name] = file
    return config
