"""The simulated cohort and item bank of `fastmh demo`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl

from fastmh.cli.demo import exome
from fastmh.kernels.arrays import Floats, Longs
from fastmh.report.citations import series

COHORT, PEOPLE, RESPONSES = "simulated_cohort", "simulated_people.csv", "simulated_responses.csv"
CLUSTERS, TRAITS, IMPUTED = "simulated_sites.txt", "simulated_traits.txt", "simulated_imputed.vcf"

# Each site's people, and the share of them who are cases. That the shares differ is what confounds.
SITES = {
    "site_a": (1400, 0.25),
    "site_b": (1200, 0.35),
    "site_c": (1000, 0.45),
    "site_d": (1000, 0.55),
    "site_e": (800, 0.65),
    "site_f": (600, 0.75),
}
FST = 0.01
VARIANTS = 30_000
RISK_VARIANTS = {"risk_1": 1.5, "risk_2": 1.42, "risk_3": 0.7}  # odds ratios
ARTEFACT, ARTEFACT_SITE, _ARTEFACT_RATIO = "artefact", "site_c", 7.0
UNKNOWN_STATUS = 25

EXAMINEES, ITEMS = 4_000, 40
HARDER_FOR_FOCAL = {"q07": 0.95, "q18": 0.55, "q26": -0.9, "q33": 0.8}  # in logits

_PLACES = (0.12, 0.37, 0.81, 0.6)  # of the planted variants along the genome
_NEIGHBOURS = 9  # on each side of a risk variant, which share some of its alleles
_BED_CODES = np.array([0b11, 0b10, 0b00], np.uint8)  # for 0, 1 and 2 effect alleles
_BLOCK = 2_000


def write_cohort(folder: Path) -> None:
    """PLINK files, tables of the people, and the same people's exome and imputed variants."""
    rng = np.random.default_rng(1959)
    sizes, shares = map(np.array, zip(*SITES.values(), strict=True))
    site = np.repeat(np.arange(len(SITES)), sizes)
    case = rng.random(len(site)) < shares[site]
    variants = _variants(rng)
    common = rng.uniform(0.08, 0.5, (VARIANTS, 1)) * (spread := (1 - FST) / FST)
    frequencies = rng.beta(common, spread - common, (VARIANTS, len(SITES)))

    planted: dict[int, np.ndarray] = {}
    for name, place in zip((*RISK_VARIANTS, ARTEFACT), _PLACES, strict=True):
        row = int(place * VARIANTS)
        variants[row, "id"] = name
        ratio = RISK_VARIANTS.get(name, _ARTEFACT_RATIO)
        affected = case if name != ARTEFACT else case & (site == list(SITES).index(ARTEFACT_SITE))
        odds = 0.45 * np.where(affected, ratio, 1)
        alleles = rng.random((2, len(site))) < odds / (1 + odds)
        for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if name != ARTEFACT else [0]:
            shared = rng.random(alleles.shape) < 0.85 ** abs(step)
            planted[row + step] = np.where(shared, alleles, rng.random(alleles.shape) < 0.31).sum(0)
            variants[row + step, "position"] = variants[
                row - _NEIGHBOURS - 1, "position"
            ] + 2_000 * (step + _NEIGHBOURS + 1)

    with open(folder / f"{COHORT}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, VARIANTS, _BLOCK):
            copies = _genotypes(rng, frequencies[start : start + _BLOCK], sizes)
            for row in planted.keys() & range(start, start + _BLOCK):
                copies[row - start] = planted[row]
            codes = _BED_CODES[copies].reshape(len(copies), -1, 4)
            bed.write(codes[..., 0] | codes[..., 1] << 2 | codes[..., 2] << 4 | codes[..., 3] << 6)
    variants.write_csv(folder / f"{COHORT}.bim", separator="\t", include_header=False)
    ids = [f"sim{number:04}" for number in range(1, len(site) + 1)]
    status = pl.Series(np.where(case, "case", "control"))
    status = status.scatter(np.sort(rng.choice(len(site), UNKNOWN_STATUS, replace=False)), None)
    people = pl.DataFrame({"sample_id": ids, "site": np.array(list(SITES))[site], "status": status})
    exome.write_exome(folder, site, case, rng)
    _write_people(folder, people, rng)
    near = [row for row in sorted(planted) if variants[row, "id"] != ARTEFACT]
    _write_imputed(folder, variants[near], np.array([planted[row] for row in near]), ids, rng)


def _write_people(folder: Path, people: pl.DataFrame, rng: np.random.Generator) -> None:
    """With three traits that no variant affects; also in PLINK's layouts."""
    traits = {f"trait_{i}": (rng.random(len(people)) < 0.3 / 4**i) * 1 for i in (1, 2, 3)}
    people.with_columns(**traits).write_csv(folder / PEOPLE)
    plink = people.select(FID="sample_id", IID="sample_id")
    coded = people["status"].replace_strict({"control": 1, "case": 2}, default=-9)
    fam = plink.with_columns(father=0, mother=0, sex=rng.integers(1, 3, len(people)), status=coded)
    for prefix in (COHORT, exome.EXOME):
        fam.write_csv(folder / f"{prefix}.fam", separator=" ", include_header=False)
    clusters = plink.with_columns(people["site"])
    clusters.write_csv(folder / CLUSTERS, separator=" ", include_header=False)
    coded_traits = {name: values + 1 for name, values in traits.items()}
    plink.with_columns(**coded_traits).write_csv(folder / TRAITS, separator=" ")


def _write_imputed(
    folder: Path, variants: pl.DataFrame, copies: Longs, ids: list[str], rng: np.random.Generator
) -> None:
    """Each variant is known in a share of the people. The others get its mean."""
    known = rng.random(copies.shape) < rng.uniform(0.6, 1, (len(copies), 1))
    dosages = np.where(known, copies, copies.mean(axis=1, keepdims=True)).round(2)
    sites = variants.select(
        pl.col("chromosome").alias("#CHROM"),
        POS="position",
        ID="id",
        REF="other_allele",
        ALT="effect_allele",
        **dict.fromkeys(("QUAL", "FILTER", "INFO"), pl.lit(".")),
        FORMAT=pl.lit("DS"),
    )
    header = '##fileformat=VCFv4.2\n##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n'
    records = sites.hstack(pl.DataFrame(dosages, ids, orient="row")).write_csv(separator="\t")
    (folder / IMPUTED).write_text(header + records)


def _variants(rng: np.random.Generator) -> pl.DataFrame:
    ends = np.cumsum(np.geomspace(250e6, 50e6, 22)).astype(np.int64)
    along = np.arange(VARIANTS) * (gap := ends[-1] // VARIANTS) + rng.integers(
        1, gap // 2, VARIANTS
    )
    chromosome = np.searchsorted(ends, along)
    effect = rng.integers(0, 4, VARIANTS)
    return pl.DataFrame(
        {
            "chromosome": chromosome + 1,
            "id": [f"snp{number}" for number in range(1, VARIANTS + 1)],
            "centimorgans": 0,
            "position": along - np.append(0, ends)[chromosome],
            "effect_allele": np.array(list("ACGT"))[effect],
            "other_allele": np.array(list("GTAC"))[effect],
        }
    )


def _genotypes(rng: np.random.Generator, frequencies: Floats, sizes: np.ndarray) -> np.ndarray:
    """In Hardy-Weinberg proportions within each site."""
    draws = rng.integers(0, 2**16, (len(frequencies), sizes.sum()), np.uint16)
    two, some = (
        np.repeat((chance * (2**16 - 1)).astype(np.uint16), sizes, axis=1)
        for chance in (frequencies**2, 1 - (1 - frequencies) ** 2)
    )
    return (draws < two).view(np.uint8) + (draws < some)


def write_responses(folder: Path) -> None:
    """Under a Rasch model. The focal group's ability is lower, which alone is not DIF."""
    rng = np.random.default_rng(1988)
    focal = rng.random(EXAMINEES) < 0.4
    ability = rng.normal(-0.5 * focal)
    columns = {
        "id": np.arange(1, EXAMINEES + 1),
        "form": np.where(focal, "translated", "original"),
    }
    for number in range(1, ITEMS + 1):
        name = f"q{number:02}"
        ease = ability - rng.uniform(-1.3, 1) - focal * HARDER_FOR_FOCAL.get(name, 0)
        columns[name] = (rng.logistic(size=EXAMINEES) < ease).astype(np.int8)
    pl.DataFrame(columns).write_csv(folder / RESPONSES)


def describe() -> list[str]:
    people = sum(size for size, _ in SITES.values())
    return [
        f"The cohort has {people:,} simulated people from {len(SITES)} sites, and {VARIANTS:,} "
        "variants. The sites differ in their allele frequencies and in their share of cases. "
        f"{series(RISK_VARIANTS)} change the risk at every site, and their neighbours are "
        f"linked to them. The variant named {ARTEFACT} is an error in the cases of {ARTEFACT_SITE} "
        "alone.",
        f"The same people have an exome of {exome.GENES:,} genes. Rare variants in "
        f"{series(exome.RISK_GENES)} raise the risk.",
        f"The item bank has {EXAMINEES:,} simulated people and {ITEMS} items, in an original and a "
        f"translated form. DIF is planted in {series(HARDER_FOR_FOCAL)}.",
    ]
