"""A user's own operator, named in a config by `_target_`."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from hydra.utils import get_object

from kinlearn.cli.process import with_items
from kinlearn.errors import InputError, require

# Where modules are looked for beside the current folder. Sweep jobs inherit it.
SEARCH_VARIABLE = "KINLEARN_CONFIG_DIR"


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
        with with_items(
            sys.path, [*sys.path, str(Path.cwd()), os.environ.get(SEARCH_VARIABLE, ".")]
        ):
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
