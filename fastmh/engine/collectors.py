"""What a scan finds besides its rows: notices, the tables behind its hits, and the like."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastmh.io.files.decompress import zstd_module
from fastmh.notices import Notices


class Collector(Protocol):
    """A side result. Each partition fills its own, and they are merged in the input's order."""

    def empty(self) -> Self:
        """One with the same settings and no content."""

    def merge(self, later: Self) -> None: ...

    def dump(self) -> dict[str, Any]:
        """Entries for a part's metadata, fit for JSON. They are stored format."""

    def load(self, stored: Mapping[str, Any]) -> Self:
        """A new one from a part's metadata, which an earlier release may have written."""


C = TypeVar("C", bound=Collector)


def as_text(array: NDArray[Any]) -> str:
    """For a collector to store: a compressed .npy in base64."""
    np.save(stored := io.BytesIO(), array)
    return base64.b64encode(zstd_module().compress(stored.getbuffer(), 1)).decode()


def from_text(text: str) -> NDArray[Any]:
    array: NDArray[Any] = np.load(io.BytesIO(zstd_module().decompress(base64.b64decode(text))))
    return array


class Collected:
    """The collectors of one run or partition: its notices, and at most one of each other class."""

    def __init__(self, collectors: Iterable[Collector] = ()) -> None:
        self._by_class: dict[type, Any] = {type(x): x for x in (Notices(), *collectors)}

    @property
    def notices(self) -> Notices:
        return self[Notices]

    def __getitem__(self, kind: type[C]) -> C:
        found: C = self._by_class[kind]
        return found

    def get(self, kind: type[C]) -> C | None:
        """None if nobody asked for it, which spares the work of filling it."""
        return self._by_class.get(kind)

    def empty(self) -> Collected:
        return Collected(x.empty() for x in self._by_class.values())

    def merge(self, later: Collected) -> None:
        for kind, collector in self._by_class.items():
            collector.merge(later[kind])

    def dump(self) -> dict[str, Any]:
        return {key: entry for x in self._by_class.values() for key, entry in x.dump().items()}

    def load(self, stored: Mapping[str, Any]) -> Collected:
        return Collected(x.load(stored) for x in self._by_class.values())
