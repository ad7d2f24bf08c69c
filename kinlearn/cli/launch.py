"""Run a task under Hydra, with Hydra's own errors turned into one-line messages."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from kinlearn.cli.process import with_items, with_variable
from kinlearn.errors import FitError, InputError, require

Config = dict[str, Any]
Task = Callable[[Config, Path], None]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
# The config cannot list every field, so a key in these groups is added if it is not there.
_OPEN_GROUPS = ("form.", "simulation.given.")
_LISTS_OF_TERMS = ("exclude", "model.varying")


def quoted(argument: str) -> str:
    """Quote a value that Hydra's grammar would misread: a formula with brackets, or a path."""
    key, equals, value = argument.partition("=")
    if (
        key.lstrip("+") in _LISTS_OF_TERMS
        and value.startswith("[")
        and not re.search("['\"$]", value)
    ):
        return f"{key}=" + re.sub(
            r"[^\[\],\s][^\[\],]*", lambda term: f"'{term[0].strip()}'", value
        )
    key = f"++{key}" if key.startswith(_OPEN_GROUPS) else key
    argument = key + equals + value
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


def _flags_first(arguments: Sequence[str]) -> list[str]:
    """Hydra's parser wants the overrides in one run, so `-m` may not stand between them."""
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]
    return flags + [quoted(argument) for argument in arguments if argument not in flags]


def plain(config: DictConfig) -> Config:
    return cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def _explain(error: Exception) -> str:
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"{group}={name} is unknown. Allowed: {', '.join(error.options)}."
    text = str(error) or str(error.__cause__)
    if unknown := re.match(r"Could not override '(.*?)'", text):
        return f"{unknown[1]} is not a config key. `--help` lists the keys."
    return " ".join(re.split(r"\n\s*(?:See https|Config search path|full_key)", text)[0].split())


def _logspace(first: object, last: object, count: int) -> str:
    """`${logspace:1/16,1/256,5}`: a sweep whose values are evenly spaced in their logarithm."""
    from kinlearn.settings.formula import fraction, number

    start, end = number("logspace", first), number("logspace", last)
    require(
        start > 0 < end and 2 <= count <= 1000, "logspace takes two positive ends and 2 to 1000."
    )
    return ",".join(fraction(start * (end / start) ** (i / (count - 1))) for i in range(count))


OmegaConf.register_new_resolver("logspace", _logspace, replace=True)


@contextmanager
def hydra_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename or 'A file'}: {error.strerror or error}.") from None


class SweepFolder(Callback):
    """Remembers where the latest sweep wrote, which `hydra.main` does not return."""

    latest: Path | None = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepFolder.latest = Path(config.hydra.sweep.dir)


def launch(name: str, task: Task, arguments: Sequence[str], job: Task | None = None) -> Path | None:
    """Compose `conf/<name>.yaml` with the arguments, and call `task(config, run folder)`.

    Each run of a sweep calls `job` instead, if given, and the sweep's folder is returned.
    """
    failures: list[Exception] = []

    def entry(config: DictConfig) -> None:
        folder = Path(HydraConfig.get().runtime.output_dir)
        chosen = job if job and HydraConfig.get().mode == RunMode.MULTIRUN else task
        try:
            chosen(plain(config), folder)
        except (InputError, FitError, OmegaConfBaseException, OSError) as error:
            failures.append(error)  # raised below, or Hydra would add a message of its own
        finally:
            with suppress(OSError):
                folder.rmdir()  # Hydra made it; it goes again only if nothing was written

    argv, SweepFolder.latest = ["kinlearn", *_flags_first(arguments)], None
    with (
        hydra_errors(),
        with_items(sys.argv, argv),
        with_variable("HYDRA_FULL_ERROR", "1"),
    ):
        hydra.main(str(CONF), name, version_base="1.3")(entry)()
        if failures:
            raise failures[0]
    return SweepFolder.latest
