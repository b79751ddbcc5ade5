"""Finding variants that a file names by their ID, or as chromosome:position:REF:ALT."""

from __future__ import annotations

import numpy as np
import polars as pl

from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.kernels.arrays import Longs


class _Sorted:
    """Unlike a join, this does not pass over millions of names for each block of variants."""

    def __init__(self, names: pl.Series) -> None:
        hashes = names.hash().to_numpy()
        self._names, self._order = names, np.argsort(hashes)
        self._hashes = hashes[self._order]

    def find(self, wanted: pl.Series) -> tuple[Longs, Longs]:
        order = np.argsort(hashes := wanted.hash().to_numpy())
        first, last = (self._hashes.searchsorted(hashes[order], side) for side in ("left", "right"))
        places, entries = in_runs(first, last)
        places, entries = order[places], self._order[entries]
        same = wanted.gather(places).eq_missing(self._names.gather(entries)).to_numpy()
        return places[same], entries[same]


def in_runs(starts: Longs, stops: Longs) -> tuple[Longs, Longs]:
    """Each number in these ranges, after the place of its range."""
    runs = np.repeat(np.arange(len(starts)), sizes := stops - starts)
    return runs, np.arange(len(runs)) + (stops - np.cumsum(sizes))[runs]


class VariantNames:
    def __init__(self, names: pl.Series, genome: ChromosomeSet) -> None:
        keys = _as_keys(names)
        self._is_key = (keys.str.count_matches(":", literal=True) >= 3).to_numpy()
        self._by_id, self._by_key = _Sorted(names), None
        if self._is_key.any():
            for code in (*map(genome.number, ("X", "Y", "MT")), "M"):
                if keys.str.starts_with(f"{code}:").any():
                    keys = keys.str.replace(f"^{code}:", f"{genome.name(code)}:")
            self._by_key = _Sorted(keys)

    def find(self, variants: pl.DataFrame) -> tuple[Longs, Longs]:
        """Pairs of a place in `variants` and one in the names. A name may be there many times."""
        places, entries = self._by_id.find(variants["id"])
        if self._by_key is None:
            return places, entries
        # The ALT alleles of one record share its ID, so only their key tells them apart.
        sure = ~(variants["id"].is_duplicated().to_numpy()[places] & self._is_key[entries])
        places, entries = places[sure], entries[sure]
        rest = np.setdiff1d(np.arange(variants.height), places)
        parts = pl.concat_str(
            "chromosome", "position", "other_allele", "effect_allele", separator=":"
        )
        more, others = self._by_key.find(_as_keys(variants[rest].select(parts).to_series()))
        new = ~np.isin(others, entries)
        return np.append(places, rest[more[new]]), np.append(entries, others[new])


def _as_keys(names: pl.Series) -> pl.Series:
    plain = names.str.to_uppercase().str.strip_prefix("CHR")
    return plain.str.replace_many(["_", "-", "/"], [":"] * 3)
