"""A user's own YAML, or a run's, as the primary config on top of kinlearn's."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from kinlearn.cli.launch import hydra_errors
from kinlearn.cli.overrides import MAX_DEPTH, TOO_DEEP, literal, unquoted
from kinlearn.cli.paths import with_home
from kinlearn.data.atomic import check_format
from kinlearn.errors import InputError, require
from kinlearn.readers.text import read_text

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
def _extent(node: yaml.Node | None) -> tuple[int, int]:
    """The number of nodes and of levels, once aliases are expanded."""
    if not isinstance(node, yaml.CollectionNode):
        return 1, 0
    parts = [part for item in node.value for part in (item if isinstance(item, tuple) else [item])]
    inner = list(map(_extent, parts))
    return 1 + sum(size for size, _ in inner), 1 + max((depth for _, depth in inner), default=0)


def _as_typed(text: str) -> str:
    """Without what copying from a web page adds: a code fence, and no-break spaces in the layout."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    layout = r"(?m)^[ \u00a0]+|(?<=[:,-])\u00a0[ \u00a0]*"
    text = re.sub(layout, lambda spaces: " " * len(spaces[0]), text)
    if tab := re.search(r"(?m)^\t+[\w-]", text):
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(f"Line {line} is indented with a tab. YAML needs spaces.")
    return text


def _read(path: Path, of_run: bool) -> dict[str, Any]:
    try:
        with hydra_errors():
            text = _as_typed(read_text(path, MAX_BYTES))
            root = yaml.compose(text, yaml.SafeLoader)
            require(
                root is None or isinstance(root, yaml.MappingNode),
                "It must be a mapping of keys to values.",
            )
            size, depth = _extent(root)
            require(size <= MAX_NODES, f"It has over {MAX_NODES} entries.")
            require(depth <= MAX_DEPTH, f"It is {TOO_DEEP}")
            content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except RecursionError:
        raise InputError(f"{path}: It is {TOO_DEEP}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "format" not in content and not of_run:
        return dict(content)
    from kinlearn.results.stored_config import migrated, missing_keys

    check_format(path, content.get("format", FORMAT), FORMAT)
    missing = missing_keys(content) if of_run else []
    require(
        not missing,
        f"{path} is damaged, or is no run's config: it lacks {', '.join(missing)}. "
        "A finished run also has its settings in result.json, under config.",
    )
    del content["format"]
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
            found |= {"dir": unquoted(value), "name": "config", "run": key}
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
    if found.get("run") == "resume":
        from kinlearn.results.stored_config import REPLACEMENT

        folder = folder / REPLACEMENT if (folder / REPLACEMENT).is_dir() else folder
    path = next(
        (p for suffix in ("", ".yaml", ".yml") if (p := folder / (name + suffix)).is_file()), None
    )
    require(
        path or "name" not in found, f"There is no {name.removesuffix('.yaml')}.yaml in {folder}."
    )
    content = _on_top(
        _read(path, "run" in found) if path else {},
        folder,
        {argument.partition("=")[0] for argument in rest},
    )
    with hydra_errors():
        ConfigStore.instance().store(_STORED, content)
    return ["--config-name", _STORED], rest
