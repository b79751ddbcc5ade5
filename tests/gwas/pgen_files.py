""".pgen files of every record type, written and read by PLINK 2's own library."""

import numpy as np
import pgenlib

from tests.gwas.support import at_every_frequency


def varied_alleles(rng, variants, samples, most_alts=1):
    """(variants, samples, 2), with -9 for missing; and each variant's number of ALT alleles."""
    copies = at_every_frequency(rng, variants, samples)
    for i in range(4, variants - 1, 5):  # neighbours in strong linkage, the second with REF as ALT
        for j, row in enumerate(
            [copies[i - 1], np.where(copies[i - 1] < 0, -1, 2 - copies[i - 1])]
        ):
            copies[i + j] = np.where(rng.random(samples) < 0.01, rng.integers(-1, 3, samples), row)
    alleles = np.stack([copies == 2, copies >= 1], axis=2).astype(np.int32)
    alts = rng.choice([1, min(2, most_alts), *rng.integers(1, most_alts + 1, 2)], variants)
    others = rng.integers(1, alts[:, None, None] + 1, alleles.shape)
    changed = rng.random(alleles.shape) < rng.choice([0, 0.01, 0.7], (variants, 1, 1))
    alleles = np.sort(np.where(changed, alleles * others, alleles), axis=2)
    return np.where(copies[..., None] < 0, -9, alleles).astype(np.int32), alts


def write_pgen(path, alleles, alts, phased=False):
    samples, limit = alleles.shape[1], int(alts.max()) + 1
    with pgenlib.PgenWriter(bytes(path), samples, len(alts), False, limit, phased) as writer:
        for row, count in zip(alleles, alts, strict=True):
            writer.append_alleles(row.ravel(), phased, int(count) + 1)
    write_lists(path, alts, samples)
    return path


def write_lists(path, alts, samples):
    lines = [
        f"1\t{i}\tv{i}\tG\t{','.join('A' * k for k in range(1, n + 1))}\tPASS\ta b\n"
        for i, n in enumerate(alts, 1)
    ]
    header = "##source=x\n#CHROM\tPOS\tID\tREF\tALT\tFILTER\tINFO\n"
    path.with_suffix(".pvar").write_text(header + "".join(lines))
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"s_{i}\n" for i in range(samples)))


def read_with_pgenlib(path, alts):
    """The copies of each ALT allele, with -1 for missing."""
    offsets = np.append(0, np.cumsum(np.asarray(alts) + 1)).astype(np.uintp)
    with pgenlib.PgenReader(bytes(path), allele_idx_offsets=offsets) as reader:
        pairs, copies = np.empty((reader.get_raw_sample_ct(), 2), np.int32), []
        for i, count in enumerate(alts):
            reader.read_alleles(i, pairs.ravel())
            copies += [
                np.where(pairs[:, 0] < 0, -1, (pairs == k).sum(axis=1)).tolist()
                for k in range(1, count + 1)
            ]
    return copies
