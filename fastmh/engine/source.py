"""What the engine needs from a kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import polars as pl

from fastmh.engine.plan import Partition, Plan, in_parts
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

__all__ = ["Partition", "Progress", "Source", "StartOver"]

Progress = Callable[[float], None]  # is told the fraction of the work that is done


class StartOver(Exception):
    """What a source assumed is false, so the partitions it gave are void. It will not again."""


class Source(ABC):
    schema: pl.Schema  # of the results
    files: Sequence[InputFile]
    # All that the results depend on besides the files, fit for JSON.
    options: Mapping[str, Any] = MappingProxyType({})
    families: tuple[str, ...] = ()  # result columns within whose values p-values are adjusted
    findings: Sequence[str] = ()  # notices from opening the input, which are already issued
    in_memory = False  # whether some of the tests come from objects, not files
    # Large objects that many partitions refer to. A worker is sent them once.
    common: Sequence[object] = ()

    @abstractmethod
    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        """In the order of the results. Unless `settle` was called, they or this may `StartOver`."""

    def settle(self) -> None:  # noqa: B027
        """Check ahead whatever `partitions` would otherwise assume and check as it goes."""

    def plan(self, notices: Notices) -> Plan:
        """The same tests as `partitions`, cut alike on every call and on every machine.

        This serves where the partitions are ranges of the input. Others would carry their data.
        """
        self.settle()
        done = 0.0

        def note(fraction: float) -> None:
            nonlocal done
            done = fraction

        return in_parts((partition, done) for partition in self.partitions(notices, note))
