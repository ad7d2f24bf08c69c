"""Changes to the process that last for one block."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def with_items(items: list[str], replacement: list[str]) -> Iterator[None]:
    """A list such as `sys.argv` or `sys.path`, with other items."""
    before, items[:] = items.copy(), replacement
    try:
        yield
    finally:
        items[:] = before


@contextmanager
def with_variable(name: str, value: str) -> Iterator[None]:
    """An environment variable, with this value."""
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = before


@contextmanager
def importing() -> Iterator[None]:
    """Modules live as long as the process, so the garbage collector need not search them, during the block or later."""
    before, enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        if enabled:
            gc.enable()
