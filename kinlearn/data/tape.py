"""Arrays that are kept for each snapshot, in a temporary file, so that memory does not follow the record."""

from math import prod
from tempfile import TemporaryFile, gettempdir
from threading import Lock
from weakref import finalize

import numpy as np

from kinlearn.grids.grid import Array


class Tape:
    """A list of records, each of a few arrays. The file has no name, and goes with the tape."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        finalize(self, self._file.raw.close)
        self._reading = Lock()
        self._records: list[list[tuple[int, tuple[int, ...], np.dtype]]] = []

    def __len__(self) -> int:
        return len(self._records)

    def append(self, *arrays: Array) -> None:
        record = []
        try:
            for array in arrays:
                record.append((self._file.seek(0, 2), array.shape, array.dtype))
                self._file.write(array.tobytes())
            self._file.flush()
        except OSError as error:
            advice = (
                f"kinlearn keeps a temporary file in {gettempdir()}; TMPDIR names another folder"
            )
            raise OSError(error.errno, f"{error.strerror}. {advice}.") from None
        self._records.append(record)

    def read(self, index: int, rows: slice = slice(None)) -> list[Array]:
        """A record's arrays, or these adjacent rows of each."""
        found = []
        for offset, (count, *shape), dtype in self._records[index]:
            kept, size = range(count)[rows], prod(shape) * dtype.itemsize
            with self._reading:
                self._file.seek(offset + kept.start * size)
                content = self._file.read(len(kept) * size)
            found.append(np.frombuffer(content, dtype).reshape(len(kept), *shape))
        return found
