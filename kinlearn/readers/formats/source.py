"""A file's bytes: on the disk, or unpacked in memory and held to the size limit as they unpack."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any
from zipfile import ZipFile

from kinlearn.errors import require

_CHUNK = 2**20
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
ZIP, _ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
# Parsing text takes about a dozen times its bytes, so a byte counts as this share of a value.
_VALUES_PER_BYTE = 0.4


@dataclass(frozen=True)
class Source:
    """`path` names it, and is where it is from the `folder`, unless `unpacked` holds it."""

    path: Path
    unpacked: bytes | None = None
    folder: Path = field(default_factory=Path.cwd)

    @property
    def place(self) -> Path:
        """The path for any process, at any time."""
        return self.folder / self.path

    def open(self) -> IO[bytes]:
        return self.place.open("rb") if self.unpacked is None else io.BytesIO(self.unpacked)

    def head(self, count: int = 512) -> bytes:
        with self.open() as file:
            return file.read(count)

    def read(self, limit: int) -> bytes:
        """All of a text of at most the bytes that `limit` values allow."""
        size, most = (
            self.path.stat().st_size if self.unpacked is None else len(self.unpacked),
            text_bytes(limit),
        )
        require(
            size <= most,
            f"The file has {size:,} bytes, over the size limit of {most:,}. Raise data.max_values.",
        )
        with self.open() as file:
            return file.read()


@contextmanager
def streamed(source: Source) -> Iterator[IO[bytes]]:
    """Its bytes, which are unpacked as they are read if it is a compressed stream."""
    head = source.head()
    opened = next((own for start, own in _STREAMS.items() if head.startswith(start)), nullcontext)
    with source.open() as file, opened(file) as stream:
        yield stream


def text_bytes(limit: int) -> int:
    return int(limit / _VALUES_PER_BYTE)


def _drained(stream: IO[bytes], limit: int) -> bytes:
    """Numbers in binary may take 8 bytes each, and text less."""
    found = io.BytesIO()
    first = chunk = stream.read(min(_CHUNK, 8 * limit + 1))
    most = (
        8 * limit
        if b"\0" in first[:512] and first[:2] not in (b"\xff\xfe", b"\xfe\xff")
        else text_bytes(limit)
    )
    while chunk:
        found.write(chunk)
        require(
            found.tell() <= most,
            f"It unpacks to over {most:,} bytes, past the size limit. Raise data.max_values.",
        )
        chunk = stream.read(_CHUNK)
    return found.getvalue()


def members(source: Source) -> list[str]:
    """The files in a zip archive, without the hidden ones that a Mac adds."""
    with source.open() as file, ZipFile(file) as archive:
        names = (PurePosixPath(name) for name in archive.namelist() if not name.endswith("/"))
        return [
            str(name)
            for name in names
            if not name.name.startswith(".") and "__MACOSX" not in name.parts
        ]


def unpacked(source: Source, limit: int) -> list[Source]:
    """The files that a compressed one holds, or else the file itself."""
    head = source.head()
    require(
        not head.startswith(_ZSTANDARD),
        "It is compressed with Zstandard. Unpack it, or use gzip, bzip2, xz or zip.",
    )
    for start, opened in _STREAMS.items():
        if head.startswith(start):
            with source.open() as file, opened(file) as stream:
                return [Source(source.path.with_suffix(""), _drained(stream, limit))]
    names = members(source) if head.startswith(ZIP) else []
    if (
        not names
        or any(name.endswith((".npy", ".xml")) for name in names)
        and source.path.suffix.lower() != ".zip"
    ):
        return [source]
    found = []
    with source.open() as file, ZipFile(file) as archive:
        for name in names:
            with archive.open(name) as stream:
                found.append(Source(source.path / name.lstrip("/"), raw := _drained(stream, limit)))
            limit = max(limit - len(raw) // 8, 1)
    return found
