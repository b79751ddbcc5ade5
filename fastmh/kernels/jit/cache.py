"""Compiled kernels on disk.

An entry is one kernel with one signature, in a folder named after the kernel sources, numba, LLVM
and the CPU. It is renamed into place and carries a checksum, so an upgrade, a shared home folder, a
race or a damaged file can cost a compilation but cannot run the wrong code.
"""

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

from fastmh.kernels.jit import machine

_PACKAGE = Path(__file__).parents[__name__.count(".") - 1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def is_kernel_source(path: Path) -> bool:
    """Whether an edit to this file of the package makes a new cache folder."""
    return "kernels" in path.relative_to(_PACKAGE).parts or path.name.endswith("kernels.py")


def require_kernel_source(function: Callable[..., Any]) -> None:
    top, *inner = function.__module__.split(".")
    if top == "fastmh" and not is_kernel_source(_PACKAGE / f"{'/'.join(inner)}.py"):
        raise RuntimeError(f"{function.__module__} is in no kernels/ folder, nor a *kernels.py")


def entry_path(name: str, signature: Hashable) -> Path | None:
    """Where a kernel is stored, or None if it cannot be."""
    root, (top, package, *_) = _root(), name.split(".")
    # No digest covers kernels from elsewhere, or those of a frozen or zipped install.
    if root is None or top != "fastmh" or not _SOURCES:
        return None
    types = hashlib.sha256(repr(signature).encode()).hexdigest()[:16]
    return root / _build_digest(package) / f"{name}-{types}.bin"


def read(path: Path | None) -> bytes | None:
    if path is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(path, code) else None


def write(path: Path | None, code: bytes) -> None:
    if path is None:
        return
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, code) + code)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        _announce_unwritable(path.parents[1])


@functools.cache
def announce_compilation() -> None:
    logging.getLogger("fastmh").info("compiling kernels for this CPU; later runs reuse them")


@functools.cache
def _announce_unwritable(root: Path) -> None:
    logging.getLogger("fastmh").info(
        "cannot write to %s, so every run will compile; set FASTMH_CACHE_DIR to a writable folder",
        root,
    )


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + code).digest()


def _root() -> Path | None:
    if chosen := os.environ.get("FASTMH_CACHE_DIR"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fastmh"
    except RuntimeError:  # no home folder
        return None


def _kernel_sources() -> Iterator[Path]:
    """Only likely names become paths, since this runs at every start."""
    for folder, inner, names in os.walk(_PACKAGE):
        inner[:] = [name for name in inner if name != "__pycache__"]
        ending = ".py" if "kernels" in folder.removeprefix(str(_PACKAGE)) else "kernels.py"
        likely = (Path(folder, name) for name in names if name.endswith(ending))
        yield from filter(is_kernel_source, likely)


# Read at import: after an upgrade under a running process, the files are no longer its code.
_SOURCES = [
    (path.relative_to(_PACKAGE).parts[0], path.read_bytes()) for path in sorted(_kernel_sources())
]


@functools.cache
def _build_digest(package: str) -> str:
    """A package's kernels are built from its own kernel sources and from fastmh.kernels."""
    sources = [text for owner, text in _SOURCES if owner in (package, "kernels")]
    return hashlib.sha256(b"\0".join([machine.describe().encode(), *sources])).hexdigest()[:24]
