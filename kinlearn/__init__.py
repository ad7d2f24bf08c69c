"""Learn the governing equation of a multiscale, nonlocal system from snapshots of its solution.

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from kinlearn.api import Dataset, Prediction, Result, fit, load, simulate
    from kinlearn.errors import FitError, InputError

__all__ = ["Dataset", "FitError", "InputError", "Prediction", "Result", "fit", "load", "simulate"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's `--help` does not wait for torch."""
    if name not in __all__:
        raise AttributeError(f"module 'kinlearn' has no attribute {name!r}")
    return getattr(
        import_module("kinlearn.errors" if name.endswith("Error") else "kinlearn.api"), name
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
