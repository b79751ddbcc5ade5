"""Which pools make up each replicate."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.poolseq.dialects import Header

Pairs = str | Iterable[str | Sequence[int | str]]
Chain = tuple[int, ...]  # pools in order of time, numbered from 0

_EXAMPLE = "Write it like 1-2,3-4: the first and the last pool of each replicate."
_NO_HEADER = "The file has no header, so its pools go by their numbers."


@dataclass(frozen=True)
class PoolDesign:
    pools: int  # in the file
    header: Header | None
    replicates: tuple[Chain, ...]

    @classmethod
    def parse(cls, pairs: Pairs, pools: int, header: Header | None) -> PoolDesign:
        finder = _Finder(pools, header or ())
        design = cls(pools, header, tuple(map(finder.chain, listed(pairs))))
        if not design.replicates:
            raise InputError(f"--pairs is empty. {_EXAMPLE}")
        for pool in design.used:
            if design.used.count(pool) > 1:
                raise InputError(
                    f"--pairs uses pool {design.name(pool)} twice. The test needs independent "
                    "replicates, and the same reads would count twice."
                )
        return design

    @functools.cached_property
    def used(self) -> list[int]:
        """Each replicate's first and last pool, and then all those in between."""
        ends = [pool for chain in self.replicates for pool in (chain[0], chain[-1])]
        return ends + [pool for chain in self.replicates for pool in chain[1:-1]]

    @property
    def unused(self) -> list[int]:
        return sorted(set(range(self.pools)) - set(self.used))

    @property
    def has_time_series(self) -> bool:
        return any(len(chain) > 2 for chain in self.replicates)

    @property
    def labels(self) -> list[str]:
        return [f"{self.name(chain[0])}-{self.name(chain[-1])}" for chain in self.replicates]

    def name(self, pool: int) -> str:
        return self.header[pool] if self.header else str(pool + 1)


def listed(given: Any) -> list[Any]:
    """An option's items, from a list, from text with commas, or from one value."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")] if given.strip() else []
    if isinstance(given, Iterable):
        return [x for item in given for x in (listed(item) if isinstance(item, str) else [item])]
    return [given]


@dataclass(frozen=True)
class _Finder:
    pools: int
    names: Header

    def chain(self, given: Any) -> Chain:
        if isinstance(given, str):
            members = self._split(given)
        else:
            members = list(given) if isinstance(given, Iterable) else []
        if len(members) < 2:
            raise InputError(f"--pairs: {quote(given)} is not a pair. {_EXAMPLE}")
        return tuple(map(self._pool, members))

    def _split(self, text: str) -> list[str]:
        """At the hyphens that are not part of a name."""
        words = text.split("-")
        # For each number of words, up to two ways of reading them as pools.
        ways: list[list[list[str]]] = [[[]]]
        for stop in range(1, len(words) + 1):
            last = [(start, "-".join(words[start:stop]).strip()) for start in range(stop)]
            known = [
                (start, name) for start, name in last if name in self.names or _is_number(name)
            ]
            ways.append([[*way, name] for start, name in known for way in ways[start]][:2])
        if len(ways[-1]) > 1:
            raise InputError(f"--pairs: {quote(text)} can be read in two ways. Use pool numbers.")
        if ways[-1]:
            return ways[-1][0]
        return [] if "" in words else [word.strip() for word in words]  # one of which is unknown

    def _pool(self, given: Any) -> int:
        is_number = isinstance(given, Integral) or _is_number(given)
        found = {i for i, name in enumerate(self.names) if name == given}
        if is_number and 1 <= int(given) <= self.pools:
            found.add(int(given) - 1)
        if not found and isinstance(given, str):
            found = {i for i, name in enumerate(self.names) if name.lower() == given.lower()}
        if len(found) == 1:
            return found.pop()
        if found:
            numbers = " or ".join(str(pool + 1) for pool in sorted(found))
            raise InputError(
                f"--pairs: {quote(given)} could be pool {numbers}. Give the pools distinct names "
                "that are not numbers."
            )
        if is_number:
            raise InputError(
                f"--pairs: there is no pool {given}. The file has {self.pools:,}, numbered from 1."
            )
        known = f"The header has {quote_some(self.names)}." if self.names else _NO_HEADER
        raise InputError(f"--pairs: there is no pool {quote(given)}. {known}")


def _is_number(given: Any) -> bool:
    return isinstance(given, str) and given.isascii() and given.isdigit() and len(given) < 10
