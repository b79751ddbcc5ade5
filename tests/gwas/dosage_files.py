"""Files of dosages, written by the `bgen` library and pgenlib; and mutations of them."""

import tempfile
from pathlib import Path

import bgen
import numpy as np
import pgenlib

from fastmh import InputError
from fastmh.gwas.dosages.choice import DosageChoice
from fastmh.gwas.formats.detect import open_genotypes
from fastmh.gwas.selection import Selection
from fastmh.notices import Notices
from tests.gwas.mutation import mutate
from tests.gwas.support import Study, vcf_text
from tests.support import tally_mutations


def blurred(study, seed=0):
    """Its calls, a third of them uncertain, in steps that 8 bits and 3 decimals both hold."""
    rng = np.random.default_rng(seed)
    moved = rng.integers(0, 11, study.copies.shape) / 5
    dosages = np.where(rng.random(moved.shape) < 0.3, moved, study.copies)
    return np.where(study.copies < 0, np.nan, dosages)


def probabilities(d):
    return np.stack([np.maximum(1 - d, 0), 1 - abs(d - 1), np.maximum(d - 1, 0)], axis=-1)


def write_bgen(study, dosages, compression="zlib", bits=8, phased=False, named=True):
    """On X, the males are haploid."""
    path = study.folder / "study.bgen"
    with bgen.BgenWriter(path, len(study.names), study.names * named, compression) as writer:
        for i, (chromosome, d) in enumerate(zip(study.chromosomes, dosages, strict=True), 1):
            x, y = np.minimum(d, 1), np.maximum(d - 1, 0)
            p = np.column_stack([1 - x, x, 1 - y, y]) if phased else probabilities(d)
            haploid = study.male & (chromosome == "X")
            p[haploid, :2], p[haploid, 2:] = np.column_stack([1 - d / 2, d / 2])[haploid], np.nan
            ploidy = (2 - haploid).astype(np.uint8)
            writer.add_variant("", f"v{i}", chromosome, i, ["G", "A"], p, ploidy, phased, bits)
    return path


def write_pgen(study, dosages):
    path, (variants, samples) = study.pgen(), dosages.shape
    with pgenlib.PgenWriter(bytes(path), samples, variants, False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.nan_to_num(dosages, nan=-9))
    return path


def write_vcf(study, dosages, keys="DS"):
    """On X, the males' values run to 1."""

    def field(key, d, haploid):
        if key == "GT":
            return "." if haploid else "./."
        values = {
            "DS": [d / 2 if haploid else d],
            "HDS": [d / 2] * (2 - haploid),
            "GP": [1 - d / 2, d / 2] if haploid else probabilities(d),
        }[key]
        return "." if np.isnan(d) else ",".join(f"{x:.6g}" for x in values)

    records = []
    for i, (chromosome, row) in enumerate(zip(study.chromosomes, dosages, strict=True), 1):
        people = zip(row, (study.male & (chromosome == "X")).tolist(), strict=True)
        fields = [":".join(field(key, *x) for key in keys.split(":")) for x in people]
        records.append((chromosome, i, "A", keys, fields))
    return write_records(study, records)


def write_records(study, records):
    declared = b"".join(
        b'##FORMAT=<ID=%s,Number=.,Type=Float,Description="">\n' % key for key in (b"HDS", b"GP")
    )
    path = study.folder / "dosages.vcf"
    path.write_bytes(vcf_text(study.names, records).replace(b"#CHROM", declared + b"#CHROM"))
    return path


def read_dosages(path):
    choice, found = DosageChoice.parse({"dosages": True}), []
    (file,) = choice.apply(open_genotypes(path, Notices()), Notices())
    for reader, _ in file.readers(Selection(), 256, Notices()):
        for variants, dosages in reader(Notices()):
            values, units, _ = dosages.read(variants["row"].to_numpy())
            found += list(np.where(values == -1, np.nan, values / units[:, None]))
    return np.array(found)


def try_one(kind, study, rng):
    """A mutated file is refused or gives dosages in range. A checksum keeps them as they were."""
    dosages = blurred(study, rng.integers(100))
    if kind in ("plain", "zlib"):
        bits, phased = int(rng.choice([8, 8, 3, 16, 32])), bool(rng.integers(2))
        path = write_bgen(study, dosages, "zlib" if kind == "zlib" else None, bits, phased)
        Path(f"{path}.bgi").unlink()
    elif kind == "pgen":
        path = write_pgen(study, dosages)
    else:
        path = write_vcf(study, dosages, str(rng.choice(["DS", "GT:DS", "HDS", "GP"])))
    intact, data = read_dosages(path), np.fromfile(path, np.uint8)
    data[rng.integers(len(data))] = rng.choice([0, 1, 2, 128, 255, rng.integers(256)])
    path.write_bytes(mutate(path.read_bytes(), rng) if kind == "vcf" else data.tobytes())
    try:
        found = read_dosages(path)
    except InputError:
        return "refused"
    assert not ((found < 0) | (found > 2)).any()
    assert kind != "zlib" or np.array_equal(found, intact, equal_nan=True)
    return "read"


def run(rounds, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        study, kinds = Study(Path(folder), 37, ["1", "1", "X"]), ["plain", "zlib", "pgen", "vcf"]
        return tally_mutations(lambda kind, rng: try_one(kind, study, rng), kinds, rounds, seed)
