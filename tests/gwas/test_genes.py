"""Collapsing, against regenie's masks and R's tests, and against a slow twin."""

import gzip
import shutil

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from fastmh import InputError, mantel_haenszel, plot, scan_genes, scan_tables
from fastmh.engine.execute import discard, execute
from fastmh.engine.hits import Hits
from fastmh.engine.shuffled import MaskTails, Minima
from fastmh.gwas.counting.shuffles import Shuffles
from fastmh.gwas.genes import index, source
from tests.gwas.support import (
    CALL_OF_COPIES,
    VCF_HEADER,
    Study,
    at_every_frequency,
    bgzf,
    naive_tables,
    ploidy_of,
    quietly,
    unpack,
)
from tests.gwas.test_formats import as_bcf
from tests.gwas.test_permutation import cases_in
from tests.support import DATA, run_fastmh

GENES = DATA / "genes"
REGENIE = {
    "annotations": GENES / "genes.anno",
    "sets": GENES / "genes.setlist",
    "masks": GENES / "genes.masks",
    "aaf_bins": [0.01, 0.05],
}
STRATA = ["east", "north", "south", "west"]


def scan(genotypes=GENES / "cohort.bed", **options):
    sheet = pl.read_csv(GENES / "samples.tsv", separator="\t", infer_schema=False)
    sheet = sheet.with_columns(sex=pl.Series(line.split()[4] for line in lines_of("cohort.fam")))
    options = {"samples": sheet, "phenotype": "status", "strata": "cluster", **REGENIE, **options}
    return quietly(lambda: scan_genes(genotypes, **options))


def results(*args, **options):
    return quietly(scan(*args, **options).collect)


def lines_of(name):
    return (GENES / name).read_text().splitlines()


@pytest.mark.parametrize(
    ("model", "aaf"),
    [("dominant", "sample"), ("homozygous", "sample"), ("comphet", "sample"), ("dominant", "file")],
)
def test_the_masks_of_regenie_and_the_tests_of_r(model, aaf):
    expected = pl.read_csv(GENES / "expected.csv", null_values="NA", infer_schema_length=None)
    assert expected.height == 399
    expected = expected.filter(model=model, aaf=aaf)
    options = {"frequencies": GENES / "external.aaf", "aaf_bins": None} if aaf == "file" else {}
    scanned = scan(model=model, **options)
    found, counts = quietly(scanned.collect), quietly(scanned.counts().collect)
    assert found["test"].to_list() == expected["mask"].to_list()
    assert found["n_variants"].to_list() == expected["n_variants"].to_list()
    cells = expected[[f"{cell}_{stratum}" for stratum in STRATA for cell in "abcd"]].to_numpy()
    assert_array_equal(counts["a", "b", "c", "d"].to_numpy().reshape(cells.shape), cells)
    a, b, c, d = cells.reshape(-1, 4, 4).sum(axis=1).T
    people = found["carriers_cases", "carriers_controls", "n_cases", "n_controls"]
    assert_array_equal(people.to_numpy().T, [a, b, a + c, b + d])
    for name in ("odds_ratio", "chi2", "p", "exact_p"):
        assert_allclose(found[name], expected[name].cast(pl.Float64), 1e-8, 1e-12)


def test_the_variants_behind_each_test_are_regenies():
    variants = quietly(scan().variants().collect)
    found = dict(variants.group_by("test").agg("id").rows())
    assert found == {x.split()[0]: x.split()[3].split(",") for x in lines_of("regenie_max.snplist")}
    copies = unpack((GENES / "cohort.bed").read_bytes(), 610)
    case = np.array([line.split()[2] == "1" for line in lines_of("samples.tsv")[1:]])
    carriers = dict(
        zip(
            (x.split()[1] for x in lines_of("cohort.bim")),
            (copies[:, case] > 0).sum(1),
            strict=True,
        )
    )
    assert variants["carriers_cases"].to_list() == [carriers[name] for name in variants["id"]]


def test_the_quick_exact_p_is_that_of_the_whole_exact_test():
    quick, whole = results(), results(stats="exact,calibrated")
    assert whole[quick.columns].equals(quick)
    assert "exact_odds_ratio" in whole


def listed_pairs():
    """The annotations that the set list leaves in force."""
    sets = {
        (x.split()[0], name) for x in lines_of("genes.setlist") for name in x.split()[3].split(",")
    }
    rows = [row for row in map(str.split, lines_of("genes.anno")) if (row[1], row[0]) in sets]
    return pl.DataFrame(rows, ["variant", "gene", "category"], orient="row")


def write_vcf(path, info=lambda *_: ".", declared="", named=True):
    copies, pairs = unpack((GENES / "cohort.bed").read_bytes(), 610), listed_pairs()
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name}>" for name in "12X"),
        *declared.splitlines(),
    ]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += ["\t".join([VCF_HEADER, *(x.split()[1] for x in lines_of("cohort.fam"))])]
    for (chromosome, name, _, position, alt, ref), row in zip(
        map(str.split, lines_of("cohort.bim")), copies, strict=True
    ):
        own = pairs.filter(variant=name)["gene", "category"].rows()
        site = [chromosome.replace("23", "X"), position, name if named else ".", ref, alt, ".", "."]
        lines.append("\t".join([*site, info(alt, own) if own else ".", "GT", *CALL_OF_COPIES[row]]))
    path.write_text("\n".join([*lines, ""]))
    return path


def as_pgen(folder):
    study = Study(folder, 610)
    study.copies = unpack((GENES / "cohort.bed").read_bytes(), 610)
    path = study.pgen()
    shutil.copy(GENES / "cohort.bim", path.with_suffix(".pvar"))
    shutil.copy(GENES / "cohort.fam", path.with_suffix(".psam"))
    return path


def compressed(how):
    def write(folder):
        (path := folder / "a.vcf.gz").write_bytes(how(write_vcf(folder / "a.vcf").read_bytes()))
        return path

    return write


def in_three_files(folder):
    """The cuts fall within genes."""
    lines = write_vcf(folder / "whole").read_text().splitlines(keepends=True)
    for i, (start, stop) in enumerate([(0, 41), (41, 45), (45, 400)]):
        (folder / f"{i}.vcf").write_text("".join(lines[:-400] + lines[-400:][start:stop]))
    return folder / "*.vcf"


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        lambda _: GENES / "cohort.bed",
        as_pgen,
        lambda folder: write_vcf(folder / "a.vcf", named=False),
        compressed(lambda text: bgzf(text, 3000)),
        compressed(gzip.compress),
        lambda folder: as_bcf(write_vcf(folder / "a.vcf")),
        in_three_files,
    ],
)
def test_every_format_however_it_is_cut(tmp_path, monkeypatch, write):
    expected, account = results(permutations=50), quietly(lambda: execute(scan(), discard))
    for module in (index, source):
        monkeypatch.setattr(module, "MOST_VARIANTS", 7)
    monkeypatch.setattr(source, "_MOST_MEMBERS", 10)
    scanned = scan(write(tmp_path), permutations=50)
    assert quietly(scanned.collect).equals(expected)
    counted = quietly(lambda: execute(scanned, discard)).notices.account.topics
    assert counted.items() >= account.notices.account.topics.items()
    quietly(lambda: scanned.write(tmp_path / "parts", shard=(2, 2)))
    quietly(lambda: scanned.write(tmp_path / "parts", resume=True))
    run_fastmh("merge", tmp_path / "parts", "--out", tmp_path / "all.parquet")
    assert pl.read_parquet(tmp_path / "all.parquet").equals(expected)


def table(write, name, change=lambda pairs: pairs):
    def make(folder):
        write(change(listed_pairs()), folder / name)
        return folder / name

    return make


def by_position(pairs):
    parts = pl.col("variant").str.split(":").list.to_struct(fields=["#CHROM", "POS", "REF", "ALT"])
    return pairs.select(parts.struct.unnest(), SYMBOL="gene", Consequence="category")


@pytest.mark.parametrize(
    "make",
    [
        lambda _: GENES / "genes.saige",
        lambda _: listed_pairs(),
        lambda _: pl.concat([listed_pairs()] * 2).to_pandas(),
        table(pl.DataFrame.write_parquet, "a.parquet"),
        table(pl.DataFrame.write_csv, "a.csv", by_position),
        table(pl.DataFrame.write_excel, "a.xlsx"),
        table(
            lambda x, path: x.write_csv(path, separator=" "),
            "a.txt",
            lambda x: x.with_columns(variant="chr" + pl.col("variant").str.replace_all(":", "_")),
        ),
        table(lambda x, path: x.write_csv(path, separator="\t", include_header=False), "a.anno"),
    ],
)
def test_every_kind_of_annotation_file(tmp_path, make):
    assert results(annotations=make(tmp_path), sets=None).equals(results())


TERMS = {"LoF": "stop_gained", "missense": "missense_variant", "synonymous": "synonymous_variant"}
FIELDS = {
    "CSQ": (
        "Consequence annotations from Ensembl VEP. Format: Consequence|Allele|SYMBOL|BIOTYPE",
        "{term}|{alt}|{gene}|{biotype}",
    ),
    "ANN": (
        "Functional annotations: 'Allele | Annotation'",
        "{alt}|{term}|HIGH|{gene}|id|t|t|{biotype}",
    ),
    "BCSQ": ("Format: Consequence|gene|transcript|biotype|strand", "{short}|{gene}|t|{biotype}|+"),
}


@pytest.mark.slow
@pytest.mark.parametrize("key", FIELDS)
@pytest.mark.parametrize("form", ["vcf", "bcf", "pvar"])
def test_the_annotations_of_the_vcf_itself(tmp_path, key, form):
    description, layout = FIELDS[key]

    def info(alt, own):
        entries = [(gene, f"intron_variant&{TERMS[kind]}", "protein_coding") for gene, kind in own]
        gene = own[0][0]
        entries += [(gene, "synonymous_variant", "protein_coding"), (gene, "stop_gained", "lncRNA")]
        entries += [("neighbour", "upstream_gene_variant", "protein_coding")]
        return f"AC=1;{key}=" + ",".join(
            layout.format(alt=alt, gene=x, term=y, short=y.replace("_variant", ""), biotype=z)
            for x, y, z in entries
        )

    declared = f'##INFO=<ID={key},Number=.,Type=String,Description="{description}">\n'
    declared += '##INFO=<ID=AC,Number=1,Type=Integer,Description="">'
    path = write_vcf(tmp_path / "a.vcf", info, declared)
    if form == "pvar":
        path = as_pgen(tmp_path)
        shutil.copy(tmp_path / "a.vcf", path.with_suffix(".pvar"))
    found = results(
        as_bcf(path) if form == "bcf" else path, annotations=None, sets=None, masks=None
    )
    names = {"lof": "lof", "lof_missense": "damaging", "synonymous": "syn"}
    assert (
        found.drop("test")
        .with_columns(pl.col("mask").replace(names))
        .equals(results().drop("test"))
    )


@pytest.mark.parametrize(
    ("ref", "alts", "alleles", "expected"),
    [
        ("A", "T,G", "G,T", {"T": "second", "G": "first"}),
        ("A", "AA,AAA", "A,AA", {"AA": "first", "AAA": "second"}),
        ("AT", "A,ATT", "-,TT", {"A": "first", "ATT": "second"}),
        ("A", "T,AT", "T,AT", {"T": "first", "AT": "second"}),
        ("AT", "A", "TT,-", {"A": "second"}),  # split after it was annotated
    ],
)
def test_each_alt_allele_gets_its_own_entries_of_vep(study, ref, alts, alleles, expected):
    genes = zip(alleles.split(","), ["first", "second"], strict=True)
    info = "CSQ=" + ",".join(f"{allele}|stop_gained|{gene}" for allele, gene in genes)
    calls = ["0/1", f"0/{len(expected)}", *["0/0"] * 148]
    (path := study.folder / "a.vcf").write_text(
        '##INFO=<ID=CSQ,Description="Format: Allele|Consequence|SYMBOL">\n'
        + "\t".join([VCF_HEADER, *study.names])
        + "\n"
        + "\t".join(["1", "5", ".", ref, alts, ".", ".", info, "GT", *calls])
        + "\n"
    )
    scanned = quietly(lambda: scan_genes(path, study.sheet, "status", "site", masks={"x": "lof"}))
    assert dict(quietly(scanned.variants().collect)["effect_allele", "gene"].rows()) == expected


@pytest.mark.parametrize(("name", "shift"), [("genes.txt", 0), ("genes.bed", 1)])
def test_ranges(tmp_path, name, shift):
    (tmp_path / name).write_text(
        f"chr1 {10200 - shift} 10300 A\n1 20100 20200 B\n1 {10600 - shift} 10600 A\n"
    )
    scanned = scan(
        annotations=tmp_path / name, sets=None, masks=None, aaf_bins=None, max_frequency="all"
    )
    found = quietly(scanned.variants().collect).filter(gene="A")
    assert found["test", "position"].rows() == [("A.all.all", x) for x in (10200, 10300, 10600)]


@pytest.fixture
def exome(tmp_path):
    """Overlapping genes of random variants, on every kind of chromosome."""
    study, rng = (
        Study(tmp_path, 500, ["1"] * 200 + ["X"] * 50 + ["Y"] * 30 + ["MT"] * 20),
        np.random.default_rng(3),
    )
    study.copies = at_every_frequency(rng, 300, 500)
    study.members = {
        f"g{first}": sorted({*rng.integers(first, first + 10, rng.integers(1, 9))})
        for first in [*range(0, 190, 3), 200, 220, 240, 250, 270, 280, 290]
    }
    rows = [(f"v{i + 1}", gene, "x") for gene, own in study.members.items() for i in own]
    study.path = study.pgen()
    study.annotations = pl.DataFrame(rows, ["variant", "gene", "category"], orient="row")
    study.sheet = study.sheet.with_columns(other=pl.Series(rng.choice([0, 1, None], 500).tolist()))
    return study


def genes_of(study, **options):
    options = {
        "phenotype": "status",
        "annotations": study.annotations,
        "max_frequency": "0.05,all",
        **options,
    }
    return quietly(lambda: scan_genes(study.path, study.sheet, strata="site", **options))


@pytest.mark.parametrize("model", ["dominant", "homozygous", "comphet"])
def test_against_a_slow_twin_with_two_phenotypes(exome, model):
    scanned = genes_of(
        exome, phenotype=["status", "other"], model=model, max_count=5, max_missing=0.5
    )
    ploidy = np.array([ploidy_of(name, exome.male) for name in exome.chromosomes])
    copies = np.where((ploidy == 0) | (ploidy == 1) & (exome.copies == 1), -1, exome.copies)
    called = copies >= 0
    count, total = (copies * ploidy * called).sum(1) / 2, (ploidy * called).sum(1)
    usable = (count > 0) & (count < total) & (called.sum(1) >= 0.5 * (ploidy > 0).sum(1))
    frequency = (copies * called).sum(1) / np.maximum(2 * called.sum(1), 1)
    expected = {}
    for gene, own in exome.members.items():
        for limit, passes in {"count5": count <= 5, "0.05": frequency <= 0.05, "all": True}.items():
            if not len(rows := copies[[i for i in own if (usable & passes)[i]]]):
                continue
            score = rows.clip(0).sum(0) if model == "comphet" else rows.max(0)
            exposed = np.where(rows.max(0) < 0, -1, score >= (1 if model == "dominant" else 2))
            for name in ("status", "other") if exposed.max() > 0 else ():
                status = exome.sheet[name].fill_null(-1).to_numpy()
                site = np.where(status < 0, -1, exome.site)
                tables = naive_tables(exposed[None], status == 1, site, np.int8(2), "dominant")
                expected[f"{gene}.x.{limit}:{name}"] = tables.reshape(3, 4).tolist()
    counts = quietly(scanned.counts().collect)
    tables = counts["a", "b", "c", "d"].to_numpy().reshape(-1, 3, 4)
    assert dict(zip(counts["test"][::3], tables.tolist(), strict=True)) == expected
    assert_array_equal(
        quietly(scanned.collect)["exact_p"], mantel_haenszel(tables, "exact")["exact_p"]
    )


def test_the_shuffles_give_the_minima_the_expected_line_and_lambda(exome):
    scanned = genes_of(exome, permutations=200, max_frequency="0.02,0.05,0.2")
    found, observed = (
        quietly(lambda: execute(scanned, discard)),
        quietly(scanned.collect)["exact_p"],
    )
    cohort = scanned.source.steps[0][1].cohort
    cases = cases_in(Shuffles(cohort.designs[0], cohort.ids.order(), 200, 1959))
    exome.sheet = exome.sheet.with_columns(**{f"y{i}": x for i, x in enumerate(cases)})
    each = quietly(genes_of(exome, phenotype="y*", max_frequency="0.02,0.05,0.2").collect)
    assert_array_equal(
        found[Minima].logs[""], each["exact_neg_log10_p"].to_numpy().reshape(-1, 200).max(0)
    )
    p, tail = np.sort(each["exact_p"].to_numpy().reshape(-1, 200), axis=0), found[MaskTails].of()
    # A bin is 1/32 of an octave of -log10 p, so its centre is within 1/64 of what it holds.
    assert_allclose(tail.expected, -np.log10(p.mean(1)), 1 / 64, 3e-4)
    ranks = np.array([1, 5, 40])
    assert_allclose(
        tail.band(ranks, 0.95), np.quantile(-np.log10(p[ranks - 1]), [0.025, 0.975], axis=1), 1 / 64
    )
    both = np.array([p.mean(1), observed.sort()])
    x, y = chi2.isf(both[:, ((both < 0.9994) & (both > 0.05 / len(p))).all(0)], 1)
    assert tail.inflation() == pytest.approx(x @ y / (x @ x), rel=1 / 64)


def test_max_p_keeps_the_plots_and_the_adjustments_whole(exome):
    options = {"permutations": 100, "adjust": "bonferroni"}
    whole, small = genes_of(exome, **options), genes_of(exome, max_p=0.1, **options)
    assert quietly(small.collect).equals(quietly(whole.collect).filter(pl.col("exact_p") <= 0.1))
    quietly(lambda: small.write(exome.folder / "small.parquet"))
    drawn = [
        quietly(lambda x=x: plot.qq(x, mask="x", path=exome.folder / "qq.png"))
        for x in (whole, exome.folder / "small.parquet")
    ]
    assert len({tuple(x.get_text() for x in ax.get_legend().texts) for ax in drawn}) == 1
    assert "λ" in drawn[0].get_legend().texts[0].get_text()
    plain = quietly(lambda: plot.qq(genes_of(exome), path=exome.folder / "qq.png"))
    assert "λ" not in plain.get_legend().texts[0].get_text()


def test_a_hit_keeps_its_variants_with_their_carriers(exome):
    scanned = genes_of(exome, phenotype=["status", "other"], chromosomes=1)
    hits = quietly(lambda: execute(scanned, discard, collectors=[Hits(20)]))[Hits].frame
    assert set(hits["phenotype"]) == {"status", "other"}
    for hit in hits.rows(named=True):
        status = exome.sheet[hit["phenotype"]].fill_null(-1).to_numpy()
        assert len(hit["variants"]) == hit["n_variants"]
        for variant in hit["variants"]:
            carriers = status[exome.copies[variant["position"] - 1] > 0]
            assert [variant["carriers_cases"], variant["carriers_controls"]] == [
                (carriers == x).sum() for x in (1, 0)
            ]


def test_two_cohorts_can_be_pooled(tmp_path):
    fixed = {"frequencies": GENES / "external.aaf", "aaf_bins": None}
    people = pl.read_csv(GENES / "samples.tsv", separator="\t", infer_schema=False)
    for i, half in enumerate([STRATA[:2], STRATA[2:]]):
        keep = people.filter(pl.col("cluster").is_in(half))["IID"].to_list()
        quietly(
            lambda i=i, keep=keep: (
                scan(keep=keep, **fixed).counts(f"c{i}").write(tmp_path / f"{i}.parquet")
            )
        )
    pooled = quietly(scan_tables(tmp_path / "*.parquet", stats="exact").collect)
    name = "G01.damaging.0.01"
    assert pooled.filter(test=name)["exact_p"][0] == pytest.approx(
        results(**fixed).filter(test=name)["exact_p"][0], 1e-12
    )


def said_by(**options):
    scanned = scan(**options)
    found = quietly(lambda: execute(scanned, discard))
    return "\n".join([*scanned.source.info.notices.messages(), *found.notices.messages()])


def test_variants_that_the_frequencies_lack():
    options = {"frequencies": GENES / "external.aaf", "aaf_bins": None}
    known = {line.split()[0] for line in lines_of("external.aaf")}
    kept, all_of_them = (
        quietly(scan(absent_as_unseen=x, **options).variants().collect) for x in (False, True)
    )
    assert all_of_them.filter(pl.col("id").is_in(known)).equals(kept)
    assert set(all_of_them.filter(~pl.col("id").is_in(known))["frequency"]) == {0}
    assert "annotated variants are not in" in said_by(**options)


def test_notices(tmp_path):
    said = said_by()
    assert "1 variant(s) of" in said
    assert "ALT is the major allele" not in said
    study = Study(tmp_path, 610)
    copies = unpack((GENES / "cohort.bed").read_bytes(), 610)
    study.copies = np.where(copies < 0, -1, 2 - copies)
    swapped = study.bed("swapped")
    assert "ALT is the major allele in" in said_by(
        genotypes=swapped, bim=GENES / "cohort.bim", fam=GENES / "cohort.fam"
    )
    assert "No variant has the masks' 'lof'" in said_by(masks={"a": "lof", "b": "LoF"})


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("annotations", "v1 G01 LoF\nv2 G01\n", "line 2: this line needs 3 fields"),
        (
            "annotations",
            "v1 G LoF\n\nv1 G missense\n",
            "line 3: the variant 'v1' has another category",
        ),
        (
            "annotations",
            "G var a b\nG anno lof\n",
            "line 2: 'G' needs a line of var and one of anno",
        ),
        ("annotations", "G var a\nG annot lof\n", "line 2: a line of a group file"),
        ("annotations", "1 10 20 A\n1 30 2 B\n", "line 2: '30' to '2' is not a range"),
        ("annotations", "variant,gene\nv1,G\nv2,\n", "line 3: the gene is missing"),
        (
            "annotations",
            "variant,category\nv1,lof\n",
            "needs a column with one of the names 'gene'",
        ),
        (
            "annotations",
            "rs1 G01 LoF\n",
            "such as 'rs1', is among the genotypes, where the first is '1:10100:T:C'",
        ),
        ("sets", "G01 1 5 a,b\nG02 1 a,b\n", "line 2: this line needs 4 fields"),
        ("sets", "G01 1 x a,b\n", "line 1: the position 'x' is not a whole number"),
        ("sets", "G01 1 5 a,b\n", "share no pair of a gene and a variant"),
        ("masks", "lof LoF\nboth LoF, missense\n", "line 2: this line needs 2 fields"),
        ("masks", "a LoF\na missense\n", "line 2: the mask 'a' is on an earlier line too"),
        ("masks", "a lof\n", "No mask has a category that occurs"),
        ("frequencies", "1:10100:T:C 0.1\nb 1.5\n", "line 2: '1.5' is not a frequency"),
        ("frequencies", "rs1 0.1\n", "such as 'rs1', is among the annotated"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(tmp_path, option, text, message):
    (tmp_path / "file.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        scan(**{"sets": None, option: tmp_path / "file.txt"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_frequency": 2}, "at most 1"),
        ({"max_count": "1,2.5"}, "whole number"),
        ({"max_count": "few"}, "Limits are numbers"),
        ({"adjust": "gc"}, "Genomic control"),
        ({"annotations": None, "sets": None}, "declares no INFO field CSQ, ANN or BCSQ"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        scan(**options)


@pytest.mark.slow
def test_the_command_with_regenies_flags_on_workers_with_a_report(tmp_path):
    flags = "--anno-file genes.anno --set-list genes.setlist --mask-def genes.masks"
    flags += " --aaf-bins 0.01,0.05"
    words = f"genes cohort.bed --samples samples.tsv --phenotype status --strata cluster {flags}"
    files = {"--out": "a.parquet", "--report": "a.html", "--save-variants": "v.csv"}
    outputs = [x for flag, name in files.items() for x in (flag, tmp_path / name)]
    said = run_fastmh(*words.split(), *outputs, "--workers", 2, cwd=GENES).stderr
    assert pl.read_parquet(tmp_path / "a.parquet").equals(results())
    assert "Lambda needs --permutations" in said
    page = (tmp_path / "a.html").read_text()
    assert all(
        text in page for text in ("QQ plot of damaging", "Cases who carry it", "1:11100:G:T")
    )
    assert "Inflation" not in page
    run_fastmh("report", tmp_path / "a.parquet", "--out", tmp_path / "b.html")
    assert "QQ plot of syn" in (tmp_path / "b.html").read_text()
