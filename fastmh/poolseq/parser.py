"""From lines of a sync file to blocks of counts, or to the words for what is wrong with one."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmh.errors import InputError
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Ints, Longs
from fastmh.poolseq import dialects
from fastmh.poolseq.dialects import SITE_COLUMNS, Header
from fastmh.poolseq.kernels import parsing


class SiteBlock(NamedTuple):
    """Its arrays are valid until the next block."""

    text: bytes
    counts: Ints  # (sites, pools, kinds)
    sites: Longs  # with the columns that `kernels.parsing` names
    chromosomes: list[str]  # of each run


@dataclass(frozen=True)
class Parser:
    name: str
    pools: int
    header: Header | None

    def blocks(
        self, texts: Iterable[bytes], lines_before: Callable[[], int]
    ) -> Iterator[SiteBlock]:
        """`texts` hold whole lines. `lines_before` is asked only to place a fault."""
        state, lines, room = np.zeros(parsing.STATE_SIZE, np.int64), 0, 0

        def fault(line: int, cause: str) -> InputError:
            return InputError(f"{self.name}, line {lines_before() + lines + line + 1:,}: {cause}")

        for given in texts:
            text = given if given.endswith(b"\n") else given + b"\n"
            if (most := len(text) // (2 * (SITE_COLUMNS + self.pools)) + 1) > room:
                room = most + most // 8
                counts = np.empty((room, self.pools, parsing.KINDS), np.int32)
                sites = np.empty((room, parsing.SITE_FIELDS), np.int64)
                names = np.empty((room, 2), np.int64)
            out = counts, sites, names, state
            if not parsing.parse_sites(np.frombuffer(text, np.uint8), *out):
                text = dialects.tidied(text, self.pools, self.header)
                if not parsing.parse_sites(np.frombuffer(text, np.uint8), *out):
                    line = int(state[parsing.LINES])
                    raise fault(line, self._cause(given.split(b"\n")[line]))
            try:
                chromosomes = [text[i:j].decode() for i, j in names[: state[parsing.RUNS]].tolist()]
            except UnicodeDecodeError as error:
                line = (b"\n" + text).partition(b"\n" + error.object + b"\t")[0].count(b"\n")
                raise fault(line, "the chromosome's name is not UTF-8 text.") from None
            rows = state[parsing.ROWS]
            yield SiteBlock(text, counts[:rows], sites[:rows], chromosomes)
            lines += int(state[parsing.LINES])

    def _cause(self, line: bytes) -> str:
        fields = dialects.fields_of(line)
        if dialects.header_of(line, self.pools) is not None:
            return (
                "this header is not the one that the file begins with, so its pools may be in "
                "another order."
            )
        if len(fields) <= SITE_COLUMNS:
            return too_few_fields(len(fields))
        if ":" in fields[2] or not fields[2]:
            return f"the third field should be the reference base, but is {quote(fields[2])}."
        if (found := len(fields) - SITE_COLUMNS) != self.pools:
            source = "the first site has" if self.header is None else "the header names"
            return f"this line has {found:,} pool(s), but {source} {self.pools:,}."
        for number, pool in enumerate(fields[SITE_COLUMNS:], 1):
            if not dialects.POOL.fullmatch(pool):
                return (
                    f"pool {number} is {quote(pool)}. It should be six whole counts, "
                    "A:T:C:G:N:deletions, each below a billion."
                )
        if re.search("[\0-\x1f]", fields[0] + fields[2]):
            return "the chromosome or the reference base holds a control character."
        return f"the position {quote(fields[1])} is not a whole number."


def too_few_fields(found: int) -> str:
    return (
        f"this line has {found} field(s). A site has its chromosome, position, reference base and "
        "pools, between tabs or spaces."
    )
