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
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from kinlearn.cli.overrides import decoded, literal, quoted
from kinlearn.cli.paths import with_absolute_paths, with_home
from kinlearn.cli.process import with_items, with_variable
from kinlearn.cli.supervision import Supervisor, Sweep
from kinlearn.cli.user_operators import with_modules_from
from kinlearn.errors import FitError, InputError, require

Config = dict[str, Any]
# From a config and its run's folder to the score, if there is one.
Task = Callable[[Config, Path], float | None]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def _flags_first(arguments: Sequence[str]) -> list[str]:
    """Hydra's parser wants the overrides in one run, so `-m` may not stand between them."""
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]
    return flags + [quoted(argument) for argument in arguments if argument not in flags]


def plain(config: DictConfig) -> Config:
    return cast(
        Config, decoded(OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    )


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


class Preparation(Callback):
    """Spells out `~` in Hydra's own folders, and puts a sweep under supervision."""

    @staticmethod
    def _find_home(config: DictConfig, kind: str) -> None:
        folder = str(cast(Config, OmegaConf.to_container(config.hydra[kind]))["dir"])
        if folder.startswith("~"):
            with read_write(config.hydra):
                config.hydra[kind].dir = folder = with_home(folder)
                # Each job of a sweep composes its config anew.
                config.hydra.overrides.hydra.append(f"hydra.{kind}.dir={literal(folder)}")

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        self._find_home(config, "run")

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self._find_home(config, "sweep")
        Supervisor.take_over(config)


def wants_score() -> bool:
    """Whether the running job's sweeper reads what it returns, as all but Hydra's grid do."""
    return not HydraConfig.get().sweeper._target_.endswith(".BasicSweeper")


def _config_folders() -> list[str]:
    sources = HydraConfig.get().runtime.config_sources
    return [source.path for source in sources if source.provider.startswith("hydra.searchpath")]


def launch(
    name: str,
    task: Task,
    arguments: Sequence[str],
    job: Task | None = None,
    expect: Callable[[Config, Path], bool] = lambda config, folder: True,
    conclude: Callable[[Path], object] = lambda folder: None,
) -> None:
    """Compose `conf/<name>.yaml` with the arguments, and call `task(config, run folder)`.

    Each run of a sweep calls `job` instead, if given. `expect` hears of it before any run starts, and
    says whether there is work in it. `conclude` gets the sweep's folder, even if jobs were lost.
    """
    origin, errors = Path.cwd(), list[Exception]()

    def settled(config: DictConfig) -> Config:
        return with_absolute_paths(plain(config), origin)

    def entry(config: DictConfig) -> float | Exception | None:
        folder = Path(HydraConfig.get().runtime.output_dir)
        in_sweep = HydraConfig.get().mode == RunMode.MULTIRUN
        try:
            with with_modules_from([str(origin), *_config_folders()]):
                return (job if job and in_sweep else task)(settled(config), folder)
        except (InputError, FitError, OmegaConfBaseException, OSError) as error:
            errors.append(error)  # raised below, or Hydra would add a message of its own
            return error  # the only way back from another process
        finally:
            with suppress(OSError):
                folder.rmdir()  # Hydra made it; it goes again only if nothing was written

    sweep = Supervisor.sweep = Sweep(lambda config, folder: expect(settled(config), folder))
    with (
        hydra_errors(),
        with_items(sys.argv, ["kinlearn", *_flags_first(arguments)]),
        with_variable("HYDRA_FULL_ERROR", "1"),
    ):
        hydra.main(str(CONF), name, version_base="1.3")(entry)()
        for error in *errors, *sweep.errors:
            raise error
    if sweep.folder:
        conclude(sweep.folder)
    for error in sweep.losses:
        raise error
