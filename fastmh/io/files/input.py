"""Finding input files, telling their kind, and noticing when one changes."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import itertools
import os
import re
import shutil
import sys
import tempfile
import urllib.parse
import weakref
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from fastmh.errors import InputError
from fastmh.io.files.temp_files import temp_file

PathLike = str | os.PathLike[str]

COMPRESSED_SUFFIXES = (".gz", ".bgz", ".zst", ".bz2", ".xz")

_END_BYTES = 1 << 16
# What Spark and Hadoop leave beside their parts, and what they call the parts.
_MARKER = re.compile(
    r"_(SUCCESS|temporary|(common_|spark_)?metadata|(committed|started)_\w+)|.*\.crc"
)
_PART = re.compile(r"part-.*|\d{6}_\d+")
# Tables whose folders also hold the files that later versions replaced.
_VERSIONED = {
    "_delta_log": ("a Delta", "polars.scan_delta"),
    "metadata/*.metadata.json": ("an Iceberg", "polars.scan_iceberg"),
    ".hoodie": ("a Hudi", "its own reader"),
}


class InputFile:
    """A file as it was when first seen."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()  # workers have another current folder
        self.name, self.is_pipe = os.fspath(path), False
        with self.explaining_failure():
            if self.name == "-":
                self.name = "standard input"
                self._spool(sys.stdin.buffer)
            elif not self.path.is_file():  # a pipe, which can be read only once
                with self.path.open("rb") as pipe:
                    self._spool(pipe)
            self._identity = self._identify()
        self.size = self._identity[0]

    @property
    def suffix(self) -> str:
        return plain_suffix(self.path)

    @property
    def path_columns(self) -> dict[str, str]:
        """What a partitioned dataset keeps in its folders' names, as in site=north/."""
        pairs = (folder.partition("=") for folder in Path(self.name).parent.parts)
        return {name: value for name, mark, value in pairs if mark}

    @property
    def path_values(self) -> dict[str, str | None]:
        """`path_columns` as they were before they became names of folders."""
        return {
            name: None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value)
            for name, value in self.path_columns.items()
        }

    def open(self) -> BinaryIO:
        self.require_unchanged()
        with self.explaining_failure():
            return self.path.open("rb")

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    def is_unchanged(self) -> bool:
        with contextlib.suppress(OSError):
            return self._identify() == self._identity
        return False

    def require_unchanged(self) -> None:
        if not self.is_unchanged():
            raise InputError(f"{self.name} was changed or removed while it was in use. Run again.")

    def fingerprint(self) -> str:
        """Of its size, its date, both ends of its content and the columns in its path."""
        with self.open() as file:
            digest = hashlib.sha256(repr((self._identity, self.path_columns)).encode())
            digest.update(file.read(_END_BYTES))
            file.seek(max(self.size - _END_BYTES, 0))
            digest.update(file.read(_END_BYTES))
        return digest.hexdigest()[:16]

    @contextlib.contextmanager
    def explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.name}: no such file.") from None
        except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}.") from None

    def _identify(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _spool(self, stream: BinaryIO) -> None:
        self.is_pipe, stack = True, contextlib.ExitStack()
        weakref.finalize(self, stack.close)
        folder = Path(tempfile.gettempdir())
        self.path, copy = stack.enter_context(temp_file(folder, "fastmh-input-", 0o600))
        shutil.copyfileobj(stream, copy)
        copy.flush()


def plain_suffix(path: Path) -> str:
    """The extension in lower case, not counting one for compression."""
    if path.suffix.lower() in COMPRESSED_SUFFIXES:
        path = path.with_suffix("")
    return path.suffix.lower()


def find_files(sources: Iterable[PathLike], suffixes: Collection[str]) -> list[InputFile]:
    """The files that paths, patterns and folders name. A folder gives those with `suffixes`."""
    given = [os.fspath(source) for source in sources]
    _refuse_versioned(given if len(given) > 1 else [])
    names = [name for source in given for name in _expand(source, suffixes)]
    if len(names) > 1 or names != given:  # a shell may have expanded the pattern
        names = [name for name in names if not _holds_no_data(Path(name))] or names
        _refuse_versioned(names)
    files = list(map(InputFile, names))
    seen: dict[Path, InputFile] = {}
    for file in files:
        earlier = seen.setdefault(file.path.resolve(), file)
        if earlier is not file:
            raise InputError(f"{earlier.name} is given twice, which would count it twice.")
    return files


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts chr2 before chr10."""
    parts = re.split(r"0*([0-9]+)", name)
    return [(len(part) if i % 2 else 0, part) for i, part in enumerate(parts)]


def _holds_no_data(path: Path) -> bool:
    if _MARKER.fullmatch(path.name) or "_temporary" in path.parts:
        return True
    return bool(_PART.fullmatch(path.name)) and path.is_file() and not path.stat().st_size


def _refuse_versioned(names: Iterable[str]) -> None:
    paths = (Path(name).expanduser().absolute() for name in names if name.endswith(".parquet"))
    for folder in sorted({above for path in paths for above in path.parents}):
        for mark, (kind, reader) in _VERSIONED.items():
            with contextlib.suppress(OSError):
                if any(folder.glob(mark)):
                    raise InputError(
                        f"{folder} is {kind} table, whose files include rows that were since "
                        f"changed or deleted. Read it with {reader} and pass the result in "
                        "Python, or export it to plain Parquet."
                    )


def _expand(source: PathLike, suffixes: Collection[str]) -> list[str]:
    name = os.fspath(source)
    path = Path(name).expanduser()
    if not name:
        raise InputError("The name of the input is empty.")
    if re.match(r"[a-z][a-z0-9]+://", name):
        raise InputError(
            f"{name} is not a local file. Download it, or in Python pass a query of it, such as "
            "polars.scan_parquet gives."
        )
    if os.path.isdir(path) and not _MARKER.fullmatch(path.name):
        found = [str(file) for file in _walk(path) if plain_suffix(file) in suffixes]
        if not found:
            raise InputError(f"The folder {name} holds no {', '.join(suffixes)} file.")
        return sorted(found, key=natural_order)
    if os.path.exists(path) or not re.search(r"[*?[]", name):
        return [name]
    matches = sorted(glob.glob(str(path), recursive=True), key=natural_order)
    _refuse_versioned(matches)
    if not matches:
        raise InputError(f"{name}: no file matches.")
    return list(dict.fromkeys(file for match in matches for file in _expand(match, suffixes)))


def _walk(folder: Path) -> Iterator[Path]:
    """Files at any depth, but for hidden ones and the markers and locks of other programs."""
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    for entry in entries:
        if not entry.name.startswith((".", "_", "~$")):
            yield from _walk(entry) if entry.is_dir() else [entry]


def fractions_of(sizes: Iterable[int]) -> list[tuple[float, float]]:
    """Where each of several inputs starts and ends in the whole.

    A folder of parts knows its cuts by these numbers, to the last bit.
    """
    ends = [0, *itertools.accumulate(sizes)]
    return list(itertools.pairwise(end / max(ends[-1], 1) for end in ends))
