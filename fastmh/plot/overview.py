"""All that the pictures of one scan need, gathered as its batches pass."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.omitted import Omitted
from fastmh.engine.shuffled import MaskTails, Minima
from fastmh.errors import InputError
from fastmh.kernels.arrays import Floats
from fastmh.plot.canvas import scientific
from fastmh.plot.columns import RATIOS, Roles
from fastmh.plot.thinning import Cloud, Points
from fastmh.stats.adjust import log_column
from fastmh.stats.expected import ShuffledTail
from fastmh.stats.histograms import LogHistogram
from fastmh.stats.streaming import Strongest

GENOME_WIDE = 5e-8
FAMILY_ALPHA = 0.05
LEAD_WINDOW = 500_000
KEPT_WHOLE = 20_000

FINITE, ZERO, INFINITE = range(3)  # the groups of a volcano's points
ROW = "\0row"  # a test's place in the results, from 1


class Tail:
    """The distribution of one column of p-values, exact among the smallest."""

    def __init__(self, is_uniform: bool = True) -> None:
        """Exact p-values of rare exposures are not uniform, even where there is no signal."""
        self.histogram, self.is_uniform = LogHistogram(), is_uniform
        self.shuffled: ShuffledTail | None = None
        self._strongest = Strongest(KEPT_WHOLE)

    def add(self, logs: pl.Series) -> None:
        self.histogram.add(logs.to_numpy())
        self._strongest.add(logs.to_frame("log"), "log")

    def inflation(self) -> float:
        if self.shuffled:
            return self.shuffled.inflation()
        return self.histogram.inflation() if self.is_uniform else math.nan

    def take(self, known: ShuffledTail) -> None:
        """What a scan of genes recorded, which also has the tests that --max-p left out."""
        self.shuffled = known if known.shuffles and known.observed.tests else None
        if known.observed.tests > self.histogram.tests:
            self.histogram = known.observed
        elif known.observed.tests < self.histogram.tests:
            self.shuffled = None

    def ranked(self) -> tuple[Floats, Floats]:
        """Ranks from the smallest p, dense enough to draw, and -log10 p at each."""
        exact = np.asarray(self._strongest.frame.get_column("log", default=[]), np.float64)
        tests = self.histogram.tests
        rest = np.empty(0)
        if tests > len(exact):
            rest = np.unique(np.geomspace(len(exact) + 1, tests, 2000).round())
        ranks = np.concatenate([np.arange(1.0, len(exact) + 1), rest])
        return ranks, np.concatenate([exact, self.histogram.at_ranks(rest)])


class Overview:
    """Of one family of tests, such as one phenotype's."""

    def __init__(self, roles: Roles, threshold: float | None = None) -> None:
        if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < 1):
            raise InputError(f"threshold must be a p-value such as 5e-8, not {threshold!r}.")
        self.roles = roles
        self._threshold: float | None = threshold
        self.rows = self.omitted = 0
        self.cloud = Cloud()
        self.chromosomes: dict[str, int] = {}  # each one's group in the cloud
        self.tails = {name: Tail(not roles.of_genes) for name in roles.tails}
        self.masks: dict[str, Tail] = {}
        self.from_shuffles = False  # the threshold
        self._strongest = Strongest(KEPT_WHOLE)

    def add(self, frame: pl.DataFrame) -> None:
        """`frame` has been through `Roles.with_logs`."""
        if ROW not in frame:
            frame = numbered(frame, self.rows)
        self.rows += frame.height
        for name, tail in self.tails.items():
            tail.add(frame[log_column(name)])
        if self.roles.of_genes:
            for (mask,), own in frame.partition_by("mask", as_dict=True).items():
                self._of_mask(str(mask)).add(own[self.roles.strength])
        self._strongest.add(frame, self.roles.strength)
        groups, x, y = self.locate(frame)
        drawn = ~(np.isnan(x) | np.isnan(y))
        self.cloud.add(groups[drawn], x[drawn], y[drawn])

    def include(self, found: Collected, phenotype: str | None = None) -> None:
        """The tests that --max-p left out, and the shuffles, of one phenotype or of all."""
        if omitted := found.get(Omitted):
            others = omitted.histograms.of(phenotype)
            tail = self.tails[self.roles.p]
            tail.histogram.absorb(others)
            self.tails, self.omitted = {self.roles.p: tail}, others.tests  # no other p is known
            self.rows += omitted.rows if phenotype is None else others.tests
        if not self.roles.ranks:
            return
        if tails := found.get(MaskTails):
            self.tails[self.roles.p].take(tails.of(phenotype))
            for mask in tails.masks:
                self._of_mask(mask).take(tails.of(phenotype, mask))
        minima = found.get(Minima)
        own = minima.thresholds().get(phenotype or "") if minima else None
        if own and own < 1 and self._threshold is None:
            self._threshold, self.from_shuffles = own, True

    def tail_of(self, mask: str | None) -> Tail:
        if mask is not None and mask not in self.masks:
            known = f"only {', '.join(self.masks)}" if self.masks else "since they are not of genes"
            raise InputError(f"The results have no mask {mask!r}, {known}.")
        return self.tails[self.roles.p] if mask is None else self.masks[mask]

    def _of_mask(self, mask: str) -> Tail:
        return self.masks.get(mask) or self.masks.setdefault(mask, Tail(is_uniform=False))

    def locate(self, frame: pl.DataFrame) -> Points:
        """x is a position, an effect or a row; NaN where there is none."""
        roles, y = self.roles, frame[self.roles.strength].to_numpy()
        if roles.placed:
            names = frame["chromosome"].cast(pl.String)
            runs = names.fill_null("").rle().struct.unnest()
            here = {
                name: self.chromosomes.setdefault(name, len(self.chromosomes))
                for name in runs["value"].unique(maintain_order=True)
            }
            codes = runs["value"].replace_strict(here, return_dtype=pl.Int32)
            x = (
                frame["position"]
                .cast(pl.Float64, strict=False)
                .set(names.is_null(), None)
                .to_numpy()
            )
            x = np.where(np.isinf(x), np.nan, x)
            return np.repeat(codes.cast(pl.Int32).to_numpy(), runs["len"].to_numpy()), x, y
        x = frame[roles.effect or ROW].cast(pl.Float64).to_numpy()
        if roles.effect in RATIOS:
            with np.errstate(divide="ignore"):
                x = np.log(x)
        groups = np.select([x == -np.inf, x == np.inf], [ZERO, INFINITE], FINITE).astype(np.int32)
        return groups, np.where(groups == FINITE, x, 0.0), y

    @property
    def tests(self) -> int:
        """Those with a p-value."""
        return self.tails[self.roles.p].histogram.tests

    @property
    def strongest(self) -> pl.DataFrame:
        return self._strongest.frame

    @property
    def threshold(self) -> float:
        default = GENOME_WIDE if self.roles.of_variants else FAMILY_ALPHA / max(self.tests, 1)
        return self._threshold or (FAMILY_ALPHA if self.roles.is_adjusted else default)

    @property
    def threshold_is_bonferroni(self) -> bool:
        return self._threshold is None and not (self.roles.of_variants or self.roles.is_adjusted)

    def threshold_in_words(self, relation: str) -> str:
        name = self.roles.p if self.roles.is_adjusted else "p"
        return f"{name} {relation} {scientific(self.threshold)}"

    @property
    def line(self) -> float:
        return -math.log10(self.threshold)

    def hits(self) -> pl.DataFrame:
        """The tests beyond the line, strongest first; at most `KEPT_WHOLE`."""
        return self.strongest.filter(pl.col(self.roles.strength) > self.line)

    def count_hits(self) -> tuple[int, bool]:
        """How many, and whether that is exact."""
        found = self.hits().height
        if found < KEPT_WHOLE:
            return found, True
        return self.tails[self.roles.p].histogram.count_from(self.line), False

    def leads(self, most: int) -> pl.DataFrame:
        """The strongest hits. A gene has one, and a variant's has none stronger nearby."""
        hits = self.hits()
        if self.roles.of_genes:
            keys = [name for name in ("phenotype", "gene") if name in hits]
            return hits.unique(keys, keep="first", maintain_order=True).head(most)
        if not self.roles.placed:
            return hits.head(most)
        groups, x, _ = self.locate(hits)
        if "phenotype" in hits:
            names = hits["phenotype"].cast(pl.String).rank("dense").fill_null(0).to_numpy()
            groups = groups + len(self.chromosomes) * names.astype(np.int32)
        return hits[[row for row, _ in zip(_leading(groups, x), range(most), strict=False)]]


def numbered(frame: pl.DataFrame, before: int) -> pl.DataFrame:
    return frame.with_columns(pl.Series(ROW, np.arange(1, frame.height + 1) + before))


def _leading(groups: np.ndarray, x: Floats) -> Iterator[int]:
    free = ~np.isnan(x)
    while free.any():
        yield (row := int(free.argmax()))
        free &= (groups != groups[row]) | (np.abs(x - x[row]) > LEAD_WINDOW)
