"""The losses of a fit as it goes, and the checkpoints that let a long one resume."""

from collections.abc import Callable, Iterator, Mapping
from time import monotonic
from typing import Protocol

import numpy as np
import torch

from kinlearn.grids.grid import Array
from kinlearn.settings.progress import Progress

_SECONDS_BETWEEN_CHECKPOINTS = 2.0


class Store(Protocol):
    def load(self, stage: str) -> dict[str, Array] | None: ...

    def save(self, stage: str, state: Mapping[str, Array]) -> None: ...


class Stage:
    """Call it with the loss of each step. `cut_short` says that a training used up its steps."""

    def __init__(
        self,
        name: str = "",
        planned: int = 0,
        progress: Progress | None = None,
        store: Store | None = None,
    ) -> None:
        self.name, self._planned, self._progress, self._store = name, planned, progress, store
        self.losses: list[float] = []
        self.cut_short = False
        self.notes: list[str] = []

    def __call__(self, loss: float) -> None:
        self.losses.append(loss)
        if self._progress:
            self._progress(self.name, len(self.losses), self._planned)

    def steps(
        self,
        count: int,
        optimizer: "torch.optim.Optimizer",
        from_format_1: Callable[[dict[str, Array]], None] | None = None,
    ) -> Iterator[int]:
        """The steps still to do, with the optimizer and its parameters as the last checkpoint had them.

        A step whose randomness depends only on its number then gives what an unbroken run would.
        `from_format_1` converts such a checkpoint in place.
        """
        parameters = optimizer.param_groups[0]["params"]
        start, due = 0, 0.0
        if self._store and (saved := self._store.load(self.name)):
            if saved.pop("format") == 1 and from_format_1:
                from_format_1(saved)
            start, self.losses = int(saved.pop("step")), saved.pop("losses").tolist()
            for key, values in saved.items():
                index, part = key.split(".")
                parameter = parameters[int(index)]
                tensor = torch.tensor(values, device=parameter.device)
                if part == "value":
                    parameter.data.copy_(tensor)
                else:
                    optimizer.state[parameter][part] = tensor
        for step in range(start, count):
            yield step
            if self._store and (monotonic() > due or step == count - 1):
                state = {
                    f"{index}.{part}": tensor.detach().cpu().numpy()
                    for index, parameter in enumerate(parameters)
                    for part, tensor in {
                        "value": parameter,
                        **optimizer.state.get(parameter, {}),
                    }.items()
                }
                self._store.save(
                    self.name,
                    {"step": np.array(step + 1), "losses": np.array(self.losses), **state},
                )
                due = monotonic() + _SECONDS_BETWEEN_CHECKPOINTS


class History:
    """The stages of one fit."""

    def __init__(self, progress: Progress | None = None, store: Store | None = None) -> None:
        self.progress, self._store = progress, store
        self._stages: list[Stage] = []

    def stage(self, name: str, planned: int = 0) -> Stage:
        """A stage that comes again gets a number, so that it has a checkpoint of its own."""
        before = sum(stage.name.partition(", run ")[0] == name for stage in self._stages)
        name += f", run {before + 1}" * bool(before)
        self._stages.append(Stage(name, planned, self.progress, self._store))
        return self._stages[-1]

    @property
    def cut_short(self) -> bool:
        return any(stage.cut_short for stage in self._stages)

    @property
    def rows(self) -> tuple[tuple[str, float], ...]:
        return tuple((stage.name, loss) for stage in self._stages for loss in stage.losses)
