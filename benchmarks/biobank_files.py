"""A simulated sequenced cohort: rare variants as .pgen or .bed, and a table of diagnoses."""

import struct

import numpy as np
import pgenlib
import polars as pl

from benchmarks.genotype_files import ids

STRATA = 10
PAGE = 1 << 16  # variants in a block of a .pgen's index


def rare_variants(samples, variants, power=1.6, most=0.6, missing=60):
    """Rows of ALT counts, with -9 for missing. `most` copies for each sample is the cap."""
    rng, row = np.random.default_rng(1), np.zeros(samples, np.int8)
    for copies in np.minimum(rng.random(variants) ** -power, most * samples).astype(int):
        carriers = rng.choice(2 * samples, copies, replace=False, shuffle=False) // 2
        uncalled = rng.integers(samples, size=rng.poisson(missing))
        np.add.at(row, carriers, np.int8(1))
        row[uncalled] = -9
        yield row
        row[carriers] = row[uncalled] = 0


def write_exome(prefix, samples, variants):
    """The first `PAGE` variants are repeated, which no reader can exploit."""
    path, distinct = prefix.with_suffix(".pgen"), min(variants, PAGE)
    with pgenlib.PgenWriter(bytes(path), samples, distinct, False) as writer:
        for row in rare_variants(samples, distinct, missing=60 * samples // 100_000):
            writer.append_biallelic(row)
    if variants > distinct:
        _repeat_page(path, samples, variants)
    sites(variants).rename({"CHROM": "#CHROM"}).write_csv(f"{prefix}.pvar", separator="\t")
    ids(samples).rename({"FID": "#FID"}).write_csv(f"{prefix}.psam", separator="\t")


def _repeat_page(path, samples, variants):
    data = path.read_bytes()
    width = (data[11] & 3) + 1
    types, lengths = data[20:][: PAGE // 2], data[20 + PAGE // 2 :][: PAGE * width]
    records = data[20 + len(types) + len(lengths) :]
    counts = [min(PAGE, variants - first) for first in range(0, variants, PAGE)]
    index = b"".join(types[: (n + 1) // 2] + lengths[: n * width] for n in counts)
    starts = 12 + 8 * len(counts) + len(index) + len(records) * np.arange(len(counts))
    last = np.frombuffer(lengths, np.uint8).reshape(-1, width)[: counts[-1]]
    with open(path, "wb") as file:
        file.write(struct.pack("<3sIIB", data[:3], variants, samples, data[11]))
        file.write(starts.astype("<i8").tobytes() + index)
        file.writelines([records] * (len(counts) - 1))
        file.write(records[: (last @ 256 ** np.arange(width)).sum()])


def write_rare_bed(prefix, samples, variants):
    codes = np.array([3, 2, 0, *[1] * 9], np.uint8)
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for row in rare_variants(samples, variants, 1.1, 900 / samples, 100):
            packed, others = np.full(samples // 4, 0xFF, np.uint8), np.flatnonzero(row)
            np.bitwise_xor.at(
                packed, others // 4, ((3 ^ codes[row[others]]) << 2 * (others % 4)).astype(np.uint8)
            )
            bed.write(packed)
    listed = sites(variants).select("CHROM", "ID", pl.lit(0), "POS", "ALT", "REF")
    listed.write_csv(f"{prefix}.bim", separator="\t", include_header=False)
    fam = ids(samples).with_columns(father=0, mother=0, sex=1, status=-9)
    fam.write_csv(f"{prefix}.fam", separator=" ", include_header=False)


def write_annotations(prefix, variants, genes):
    """regenie's files, for three masks."""
    categories = np.random.default_rng(3).choice(
        ["lof", "missense", "synonymous"], variants, p=[0.1, 0.6, 0.3]
    )
    gene = pl.format("G{}", pl.int_range(variants) * genes // variants)
    listed = sites(variants).select("ID", gene=gene, category=categories)
    listed.write_csv(f"{prefix}.anno", separator=" ", include_header=False)
    prefix.with_suffix(".masks").write_text("lof lof\ndamaging lof,missense\nsyn synonymous\n")
    return "--annotations", f"{prefix}.anno", "--masks", f"{prefix}.masks"


def sites(variants):
    number = pl.int_range(variants)
    return pl.select(
        CHROM=1 + number * 22 // variants,
        POS=1000 + 20 * number,
        ID=pl.format("v{}", number),
        REF=pl.lit("G"),
        ALT=pl.lit("A"),
    )


def diagnoses(samples, phenotypes, missing=0.0):
    """Their prevalences are even on a log scale from 10% down to 0.1%."""
    rng = np.random.default_rng(2)
    columns = [pl.Series("cluster", rng.integers(STRATA, size=samples))]
    for i, prevalence in enumerate(np.geomspace(0.1, 0.001, phenotypes)):
        status = pl.Series(f"d{i}", rng.random(samples) < prevalence).cast(pl.Int8)
        columns.append(status.set(pl.Series(rng.random(samples) < missing), None))
    return ids(samples).with_columns(columns)
