"""What the engine needs from a kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from fastmh.engine.collectors import Collector
from fastmh.engine.plan import Partition, Plan, in_parts
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

Progress = Callable[[float], None]  # is told the fraction of the work that is done


def no_progress(_: float) -> None:
    pass


class StartOver(Exception):
    """What a source assumed is false, so the partitions it gave are void. It will not again."""


@dataclass(frozen=True)
class ScanInfo:
    """What is known of a scan before it runs."""

    files: Sequence[InputFile]
    # All that the results depend on besides the files, fit for JSON. A folder of parts knows its
    # scan by their digest, so the keys are stored format, and new ones go through `when_set`.
    options: Mapping[str, Any]
    notices: Notices = field(default_factory=Notices)  # from opening the input; already issued
    families: tuple[str, ...] = ()  # result columns within whose values p-values are adjusted
    in_memory: bool = False  # whether some of the tests come from objects, not files
    collectors: tuple[Collector, ...] = ()  # those that every run fills

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]


def when_set(**options: Any) -> dict[str, Any]:
    """Options to record: an unused one leaves no trace, so that older folders still resume."""
    return {key: x for key, x in options.items() if x is not None and x is not False and x != ()}


class Source(ABC):
    def __init__(self, schema: pl.Schema, info: ScanInfo) -> None:
        self.schema, self.info = schema, info

    @property
    def common(self) -> Sequence[object]:
        """Large objects that many partitions refer to. A worker is sent them once."""
        return ()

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
