"""A user's own YAML, or a run's, as the primary config on top of kinlearn's."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from kinlearn.cli.launch import hydra_errors
from kinlearn.cli.overrides import literal, unquoted
from kinlearn.cli.paths import with_home
from kinlearn.data.atomic import check_format
from kinlearn.data.text import read_text
from kinlearn.errors import InputError, require

FORMAT = 1
MAX_BYTES, MAX_NODES = 100_000, 10_000

_FLAGS = {
    "--config-dir": "dir",
    "-cd": "dir",
    "--config-path": "dir",
    "-cp": "dir",
    "--config-name": "name",
    "-cn": "name",
}
_GROUPS = ("model", "optimizer", "method")
# The name in Hydra's store. A file of the same name would come first.
_STORED = "kinlearn_user_config"


@cache
def _size(node: yaml.Node) -> int:
    """The number of nodes once aliases are expanded."""
    if isinstance(node, yaml.ScalarNode):
        return 1
    parts = [part for item in node.value for part in (item if isinstance(item, tuple) else [item])]
    return 1 + sum(map(_size, parts))


def _read(path: Path) -> dict[str, Any]:
    try:
        with hydra_errors():
            text = read_text(path, MAX_BYTES)
            root = yaml.compose(text, yaml.SafeLoader)
            require(
                root is None or isinstance(root, yaml.MappingNode),
                "It must be a mapping of keys to values.",
            )
            require(root is None or _size(root) <= MAX_NODES, f"It has over {MAX_NODES} entries.")
            content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except RecursionError:
        raise InputError(f"{path}: It is nested too deeply.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "format" not in content:
        return dict(content)
    from kinlearn.results.folders import migrated

    check_format(path, content.pop("format"), FORMAT)
    return migrated(content)


def _on_top(content: dict[str, Any], folder: Path, overridden: set[str]) -> dict[str, Any]:
    """The content with a defaults list that starts from kinlearn's config and names its groups."""
    defaults = [
        entry
        for entry in content.pop("defaults", None) or []
        if entry not in ("config", "/config", "_self_")
    ]
    choices = [entry for entry in defaults if isinstance(entry, dict)]
    chosen = {
        key.removeprefix("override ").lstrip("/"): name
        for entry in choices
        for key, name in entry.items()
    }
    for group in _GROUPS:
        section = content.get(group)
        if (
            name := section.pop("name", None)
            if isinstance(section, dict)
            else content.pop(group, None)
        ):
            chosen[group] = name
            if group in overridden:  # its keys were meant for the choice that is now replaced
                content.pop(group, None)
    plain_entries = [entry for entry in defaults if not isinstance(entry, dict)]
    content["defaults"] = [
        "config",
        *plain_entries,
        "_self_",
        *({f"override {g}": n} for g, n in chosen.items()),
    ]
    content["hydra"] = {
        **(content.get("hydra") or {}),
        "searchpath": [f"file://{folder.resolve()}"],
    }
    return content


def _options(arguments: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    found, rest, remaining = {}, [], iter(arguments)
    for argument in remaining:
        key, equals, value = argument.partition("=")
        if key in _FLAGS:
            found[_FLAGS[key]] = value if equals else next(remaining, "")
        elif key in ("repeat", "resume") and equals:
            found |= {"dir": unquoted(value), "name": "config"}
            rest += [f"hydra.run.dir={literal(unquoted(value))}"] * (key == "resume")
        else:
            rest.append(argument)
    return found, rest


def user_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags for a user's config, if there is one, and the other arguments.

    `repeat=RUN` takes a run's config, and `resume=RUN` its folder too. The config goes into Hydra's
    store, which every launcher sends along with its jobs.
    """
    found, rest = _options(arguments)
    if not found:
        return [], rest
    folder, name = Path(with_home(found.get("dir", "."))), found.get("name", "config")
    require(folder.is_dir(), f"{folder} is not a folder.")
    path = next(
        (p for suffix in ("", ".yaml", ".yml") if (p := folder / (name + suffix)).is_file()), None
    )
    require(
        path or "name" not in found, f"There is no {name.removesuffix('.yaml')}.yaml in {folder}."
    )
    content = _on_top(
        _read(path) if path else {}, folder, {argument.partition("=")[0] for argument in rest}
    )
    with hydra_errors():
        ConfigStore.instance().store(_STORED, content)
    return ["--config-name", _STORED], rest
