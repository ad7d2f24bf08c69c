"""Run a task under Hydra, with Hydra's own errors turned into one-line messages."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast
from unittest import mock

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from kinlearn.errors import FitError, InputError

Config = dict[str, Any]
Task = Callable[[Config, Path], None]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def _quoted(argument: str) -> str:
    """Quote a value that Hydra's grammar would misread: a formula with brackets, or a path."""
    key, equals, value = argument.partition("=")
    hydra_syntax = re.match(r"""['"\[{]|\$\{|(range|choice|glob|sort|shuffle|interval)\(""", value)
    if (
        not equals
        or key.startswith("-")
        or hydra_syntax
        or re.fullmatch(r"[\w./+*,:-]*", value, re.ASCII)
    ):
        return argument
    parts = (part.replace("'", r"\'") for part in re.split(r",(?![^()]*\))", value))
    return f"{key}=" + ",".join(f"'{part}'" for part in parts)


def _explain(error: Exception) -> str:
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"{group}={name} is unknown. Allowed: {', '.join(error.options)}."
    text = str(error) or str(error.__cause__)
    if unknown := re.match(r"Could not override '(.*?)'", text):
        return f"{unknown[1]} is not a config key. `--help` lists the keys."
    return " ".join(re.split(r"\n\s*(?:See https|Config search path|full_key)", text)[0].split())


def launch(name: str, task: Task, arguments: Sequence[str]) -> None:
    """Compose `conf/<name>.yaml` with the arguments, and call `task(config, run folder)`."""

    failures: list[Exception] = []

    def entry(config: DictConfig) -> None:
        folder = Path(HydraConfig.get().runtime.output_dir)
        try:
            task(
                cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True)),
                folder,
            )
        except (InputError, FitError) as error:
            failures.append(error)  # raised below, or Hydra would add a message of its own
        finally:
            with suppress(OSError):
                folder.rmdir()  # Hydra made it; it goes again only if nothing was written

    argv = ["kinlearn", *map(_quoted, arguments)]
    try:
        with (
            mock.patch.object(sys, "argv", argv),
            mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        ):
            hydra.main(str(CONF), name, version_base="1.3")(entry)()
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename or 'A file'}: {error.strerror or error}.") from None
    if failures:
        raise failures[0]
