"""Stored files: they appear whole or not at all, and carry a format version."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kinlearn.errors import InputError, require


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` when the block ends without error."""
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    """Arrays become lists. NaN is an error, since it is not JSON."""
    write_text(
        path, json.dumps(content, indent=1, allow_nan=False, default=lambda a: a.tolist()) + "\n"
    )


class NewerFormatError(InputError):
    """A file that is not damaged, but needs a later kinlearn."""


def check_format(path: Path | str, found: object, newest: int) -> None:
    if found not in range(1, newest + 1):
        kind = NewerFormatError if isinstance(found, int) and found > newest else InputError
        raise kind(
            f"{path} has format {found}, and this kinlearn reads formats up to {newest}. Upgrade kinlearn."
        )


def read_json(path: Path, newest: int) -> dict[str, Any]:
    """A stored JSON object whose `format` is at most `newest`."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    require(isinstance(content, dict) and "format" in content, f"{path} is not kinlearn's file.")
    check_format(path, content["format"], newest)
    return dict(content)


def write_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as temporary:
        np.savez(temporary, allow_pickle=False, format=version, **arrays)


def read_arrays(path: Path, newest: int) -> dict[str, Any]:
    """The arrays that `write_arrays` stored, if their format is at most `newest`."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        found = int(arrays.pop("format"))
    except (OSError, ValueError, TypeError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    check_format(path, found, newest)
    return arrays
