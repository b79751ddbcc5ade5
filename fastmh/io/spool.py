"""Frames that wait on disk."""

import io
import tempfile
from collections.abc import Iterator

import polars as pl


class Spool:
    """Frames in a file without a name, which even a kill leaves no trace of."""

    def __init__(self) -> None:
        self._file: io.BufferedRandom | None = None
        self._ends = [0]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, number: int) -> pl.DataFrame:
        assert self._file is not None
        start, end = self._ends[number : number + 2]
        self._file.seek(start)
        return pl.read_ipc(io.BytesIO(self._file.read(end - start)))

    def add(self, frame: pl.DataFrame) -> None:
        self._file = self._file or tempfile.TemporaryFile(prefix="fastmh-")  # noqa: SIM115
        # The oldest layout stores a slice's own strings, not the buffers that they point into.
        stored = frame.write_ipc(None, compat_level=pl.CompatLevel.oldest()).getbuffer()
        self._ends.append(self._file.seek(self._ends[-1]) + self._file.write(stored))

    def drain(self) -> Iterator[pl.DataFrame]:
        """Every frame in turn, after which the disk is free again."""
        yield from map(self.__getitem__, range(len(self)))
        self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
