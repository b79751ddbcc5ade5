"""The simulated exome of `fastmh demo`: the same people, with rare variants in genes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl

from fastmh.kernels.arrays import Flags, Longs

EXOME = "simulated_exome"
GENES, VARIANTS_PER_GENE = 1_500, 16
# The categories through which each planted gene acts, and its carriers' odds ratio.
RISK_GENES = {"RISK_A": (["lof"], 8.0), "RISK_B": (["lof", "missense"], 4.0)}

_SHARES = {"lof": 0.25, "missense": 0.45, "synonymous": 0.3}
_PLACES = (0.22, 0.7)
_AT_HOME = 6  # how much likelier a carrier is to come from the site where the variant arose


def write_exome(folder: Path, site: Longs, case: Flags, rng: np.random.Generator) -> None:
    """A .bed and .bim, and regenie's files of annotations and masks."""
    count = GENES * VARIANTS_PER_GENE
    gene, place = np.divmod(np.arange(count), VARIANTS_PER_GENE)
    names = np.array([f"GENE{number:04}" for number in range(1, GENES + 1)])
    category = rng.choice(list(_SHARES), count, p=list(_SHARES.values()))
    copies = np.minimum(rng.random(count) ** -1.1, 80).astype(int)
    ratio = np.ones(count)
    for (name, (acting, effect)), part in zip(RISK_GENES.items(), _PLACES, strict=True):
        names[planted := int(part * GENES)] = name
        category[gene == planted] = np.resize(list(_SHARES), VARIANTS_PER_GENE)
        own = (gene == planted) & np.isin(category, acting)
        ratio[own], copies[own] = effect, 12

    rows = np.full((count, len(site) // 4), 0xFF, np.uint8)
    home = rng.integers(site.max() + 1, size=GENES)[gene]
    for at_site, odds in np.unique([home, ratio], axis=1).T.tolist():
        chances = np.where(site == at_site, _AT_HOME, 1) * np.where(case, odds, 1)
        variants = np.flatnonzero((home == at_site) & (ratio == odds))
        people = rng.choice(len(site), copies[variants].sum(), p=chances / chances.sum())
        heterozygous = ~(1 << 2 * (people % 4)) & 0xFF
        np.bitwise_and.at(rows, (np.repeat(variants, copies[variants]), people // 4), heterozygous)
    (folder / f"{EXOME}.bed").write_bytes(b"\x6c\x1b\x01" + rows.tobytes())

    chromosome, along = np.divmod(gene, -(-GENES // 22))
    listed = pl.DataFrame(
        {
            "chromosome": chromosome + 1,
            "id": [f"rare{number}" for number in range(1, count + 1)],
            "centimorgans": 0,
            "position": 1_000_000 * (along + 1) + 300 * place,
            "alt": "A",
            "ref": "G",
        }
    )
    listed.write_csv(folder / f"{EXOME}.bim", separator="\t", include_header=False)
    annotated = listed.select("id", gene=names[gene], category=category)
    annotated.write_csv(folder / f"{EXOME}.anno", separator=" ", include_header=False)
    (folder / f"{EXOME}.masks").write_text(
        "lof lof\ndamaging lof,missense\nsynonymous synonymous\n"
    )
