"""How many threads a fit uses."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from kinlearn.data.dataset import Dataset
from kinlearn.likelihood.settings import Settings

# From this many values, a second thread pays.
_MANY_VALUES = 2_000_000


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def useful_threads(datasets: Sequence[Dataset], settings: Settings) -> Iterator[None]:
    """But for splines, NumPy's matrices are small, and its idle threads would slow those of torch. On
    small data, so would torch's own."""
    plain = settings.model.coefficients in ("constant", "layers")
    small = plain and sum(u.size for data in datasets for u in data.fields.values()) < _MANY_VALUES
    with (
        torch_threads(1 if small else torch.get_num_threads()),
        _threads().limit(limits=1 if plain else None, user_api="blas"),
    ):
        yield
