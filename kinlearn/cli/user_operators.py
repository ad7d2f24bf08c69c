"""A user's own operator, named in a config by `_target_`."""

import logging
import sys
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from hydra.utils import get_object

from kinlearn.cli.process import with_items
from kinlearn.errors import InputError, require

# Where modules are looked for after `sys.path`.
_FOLDERS = ["."]

logging.getLogger("hydra.utils").addHandler(logging.NullHandler())  # it logs what it also raises


def with_modules_from(folders: list[str]) -> AbstractContextManager[None]:
    """For one block, look for operators' modules in these folders."""
    return with_items(_FOLDERS, folders)


def imported(spec: Any) -> Any:
    """The function that a mapping names, with its other keys as arguments. A name stays as it is.

    A class is called with those keys, to give the function.
    """
    if not isinstance(spec, dict):
        return spec
    options = dict(spec)
    require("_target_" in options, f"model.operators has {spec}, which lacks _target_.")
    target, name = options.pop("_target_"), options.pop("name", None)
    try:
        with with_items(sys.path, [*sys.path, *(str(Path(f).absolute()) for f in _FOLDERS)]):
            found: Any = get_object(target)
        function: Any = (
            partial(found(**options)) if isinstance(found, type) else partial(found, **options)
        )
    except Exception as error:
        raise InputError(
            f"Cannot use the operator _target_={target}: {error.__cause__ or error!r}"
        ) from None
    function.__name__ = name or str(target).rpartition(".")[2]
    return function
