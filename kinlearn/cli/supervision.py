"""A launcher around the chosen one, so that a sweep outlives any job that is lost."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any, ClassVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, run_job, setup_globals
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from kinlearn.cli.process import with_items
from kinlearn.cli.sweep_size import check_size
from kinlearn.errors import FitError, InputError

_SUBMITIT = "hydra_plugins.hydra_submitit_launcher."


@dataclass
class Sweep:
    """What became of a sweep, which `hydra.main` does not return.

    `expect(config, folder)` is told of each run before any starts, and says whether it needs a job.
    `errors` are those that tasks gave, and `losses` say why jobs gave nothing.
    """

    expect: Callable[[DictConfig, Path], bool]
    folder: Path | None = None
    launcher: str = ""
    errors: list[Exception] = field(default_factory=list)
    losses: list[Exception] = field(default_factory=list)


class Supervisor(Launcher):
    """To the sweeper, a job that failed or was lost returns infinity."""

    sweep: ClassVar[Sweep]

    def __init__(self, **options: Any) -> None:
        """The options are the chosen launcher's."""

    @classmethod
    def take_over(cls, config: DictConfig) -> None:
        """Stand in for the config's launcher until `setup`."""
        with with_items(sys.path, [*sys.path, str(Path(__file__).with_name("plugin"))]):
            plugin = import_module("hydra_plugins.kinlearn_launcher").Supervisor
        Plugins.instance().register(plugin)
        cls.sweep.folder = Path(config.hydra.sweep.dir)
        cls.sweep.launcher = config.hydra.launcher._target_
        with read_write(config.hydra):
            config.hydra.launcher._target_ = f"{plugin.__module__}.{plugin.__name__}"

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        if config.hydra.sweeper._target_.endswith(".BasicSweeper"):
            listed = [
                f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()
            ]
            typed = cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))
            check_size(OverridesParser.create(hydra_context.config_loader), [*listed, *typed])
        with read_write(config.hydra):
            config.hydra.launcher._target_ = self.sweep.launcher
        self._context, self._task, self._config = hydra_context, task_function, config
        self._launcher = Plugins.instance().instantiate_launcher(
            hydra_context, task_function, config
        )

    def _compose(self, number: int, overrides: Sequence[str]) -> DictConfig:
        config = self._context.config_loader.load_sweep_config(self._config, list(overrides))
        config.hydra.job.num = number
        return config

    def _announce(self, number: int, overrides: Sequence[str]) -> tuple[Path | None, bool]:
        """The run's folder, and whether it needs a job."""
        config, before = self._compose(number, overrides), HydraConfig.instance().cfg
        try:
            HydraConfig.instance().set_config(config)
            folder = Path(str(config.hydra.sweep.dir), str(config.hydra.sweep.subdir)).absolute()
            own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            return folder, self.sweep.expect(own, folder)
        except OmegaConfBaseException:  # it needs what only its job knows, such as hydra.job.id
            return None, True
        finally:
            HydraConfig.instance().cfg = before

    def _on_cluster(
        self, runs: Mapping[int, Sequence[str]], needed: Mapping[int, Sequence[str]]
    ) -> dict[int, JobReturn | Exception]:
        from kinlearn.cli.cluster import run_all

        folder = "hydra.sweep.dir", "hydra.sweep.subdir"
        ends: dict[int, JobReturn | Exception] = {
            number: run_job(self._task, self._compose(number, overrides), *folder, self._context)
            for number, overrides in runs.items()
            if number not in needed
        }
        if needed:
            print(f"Submitting {len(needed)} of {len(runs)} runs.", flush=True)
            ends.update(run_all(self._launcher, needed))
        return ends

    def _elsewhere(self, runs: Mapping[int, Sequence[str]]) -> dict[int, JobReturn | Exception]:
        try:
            returns = self._launcher.launch(list(runs.values()), min(runs))
        except RuntimeError as error:  # as when one of joblib's workers is killed
            return dict.fromkeys(
                runs, FitError(f"The launcher stopped: {' '.join(str(error).split())}")
            )
        return dict(zip(runs, returns, strict=True))

    def _settle(self, end: JobReturn | Exception, folder: Path | None) -> JobReturn:
        if isinstance(end, Exception):
            from kinlearn.cli.unfinished import explain

            self.sweep.losses.append(end)
            if folder:
                explain(folder, str(end), 2 if isinstance(end, InputError) else 1)
            end = JobReturn(status=JobStatus.COMPLETED)
            end.return_value = inf
        elif end.status == JobStatus.COMPLETED and isinstance(end.return_value, Exception):
            self.sweep.errors.append(end.return_value)
            end.return_value = inf
        return end

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        setup_globals()
        runs = dict(enumerate(job_overrides, initial_job_idx))
        folders, needed = {}, {}
        for number, overrides in runs.items():
            folders[number], is_needed = self._announce(number, overrides)
            if is_needed:
                needed[number] = overrides
        on_cluster = self.sweep.launcher.startswith(_SUBMITIT)
        ends = self._on_cluster(runs, needed) if on_cluster else self._elsewhere(runs)
        return [self._settle(ends[number], folders[number]) for number in runs]
