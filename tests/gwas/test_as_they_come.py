"""Files as other tools write them: ploidy, missing codes, IDs, and what the formats allow."""

import gzip
import shutil

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from fastmh import FastMHWarning, InputError, scan_genotypes, scan_tables
from tests.gwas.support import (
    CALL_OF_COPIES,
    EDGE,
    Study,
    naive_tables,
    ploidy_of,
    quietly,
    tables_of,
    vcf_text,
    with_notices,
)
from tests.gwas.test_formats import as_bcf

TABLE = {"samples": "people.tsv", "phenotype": "status", "strata": "site"}
EITHER = pytest.mark.parametrize("convert", [lambda path: path, as_bcf], ids=["vcf", "bcf"])


@pytest.mark.parametrize(
    ("case", "source", "options", "chi2", "notice"),
    [
        ("chrset-header-ignored-sheep", "g.pgen", {"strata": "site"}, [13.0394] * 4, ""),
        ("psam-lowercase-sex", "g.pgen", {"strata": "site"}, [13.0394], ""),
        (
            "none-stratum-from-plink2",
            "g.pgen",
            {"strata": "CATPHENO", "phenotype": "status"},
            [6.6216],
            "8 without a stratum",
        ),
        (
            "headerless-plink-pheno",
            "g.bed",
            {"samples": "pheno.txt", "within": "clusters.txt"},
            [13.0394],
            "",
        ),
        (
            "fid-zero-no-hint",
            "g.bed",
            TABLE | {"samples": "pheno.txt", "sample_id": "IID"},
            [13.0394],
            "",
        ),
        ("doubled-ids-in-vcf", "g.vcf", TABLE, [13.0394], ""),
        ("glob-meets-index", "chr*", TABLE, [13.0394], ""),
        ("haploid-vcf-counted-twice", "g.vcf", TABLE, [12.5493], ""),
        ("par-on-chrx-in-vcf", "g.vcf", TABLE | {"build": 38}, [13.0394, 13.1019], ""),
        ("refseq-x-haploid-males", "g.vcf", TABLE, [13.1019], ""),
        ("sex-coded-0-1", "g.vcf", TABLE | {"male": 1}, [13.1019], ""),
        (
            "remove-list-with-iid-header",
            "g.vcf",
            TABLE | {"remove": "drop.txt"},
            [10.5501],
            "2 listed in drop.txt",
        ),
        ("record-without-gt", "g.vcf", TABLE, [13.0394, np.nan], "1 site(s) have no GT"),
        (
            "folder-tests-variants-twice",
            "geno",
            TABLE,
            [13.0394] * 2,
            "chr1.vcf does those of geno/chr1.bed",
        ),
        (
            "filter-failed-and-dp0",
            "g.vcf",
            TABLE | {"min_depth": 1, "max_missing": 0.05},
            [13.0394],
            "have no DP",
        ),
        ("filter-failed-and-dp0", "g.vcf", TABLE | {"pass_only": True}, [6.5714], ""),
    ],
)
def test_cases(monkeypatch, case, source, options, chi2, notice):
    monkeypatch.chdir(EDGE / "cases" / case)
    results, said = with_notices(source, **options)
    assert results["chi2"].to_list() == pytest.approx(chi2, abs=5e-5, nan_ok=True)
    assert notice in said if notice else not said


def test_further_subfields_in_a_bgzf_header(monkeypatch, tmp_path):
    monkeypatch.chdir(EDGE / "cases/bgzf-extra-subfield")
    with gzip.open("x.vcf.gz") as packed:
        (tmp_path / "x.vcf").write_bytes(packed.read())
    found, plain = (
        with_notices(x, "p.csv", "status", "site")[0] for x in ("x.vcf.gz", tmp_path / "x.vcf")
    )
    assert found.height == 5
    assert found.equals(plain)


def on_contigs(study, contigs, calls=None, header="", positions=None):
    calls = CALL_OF_COPIES[study.copies] if calls is None else calls
    records = zip(contigs, positions or range(1, 99), calls, strict=False)
    text = vcf_text(study.names, [(name, at, "A", "GT", row) for name, at, row in records])
    (path := study.folder / "contigs.vcf").write_bytes(
        text.replace(b"\n", f"\n{header}".encode(), 1)
    )
    return path


def assert_counted_as(study, path, kinds, **options):
    by_sex = {"Z": np.where(study.male, 2, 1), "W": np.where(study.male, 0, 1)}
    ploidy = np.array([by_sex.get(kind, ploidy_of(kind, study.male)) for kind in kinds])
    expected = naive_tables(study.copies[: len(kinds)], study.case, study.site, ploidy)
    assert_array_equal(tables_of(study.scan(path, **options)), expected)


def test_every_spelling_of_the_sex_chromosomes(study):
    spellings = {
        "X": ["chrX", "x", "23", "0X", "NC_000023.10", "CM000685.2", "NC_060947.1", "X_nonPAR"],
        "Y": ["chrY", "24", "0Y", "NC_000024.10", "chrY_KI270740v1_random"],
        "MT": ["chrM", "26", "M", "NC_012920.1", "J01415.2"],
        "1": ["XY", "25", "PAR1", "PAR2", "X_PAR1", "01", "NC_000022.11", "1234", "Xenopus_1"],
    }
    path = on_contigs(study, [name for names in spellings.values() for name in names])
    assert_counted_as(study, path, [kind for kind, names in spellings.items() for _ in names])


@pytest.mark.parametrize("form", [dict, lambda kinds: [f"{x}={y}" for x, y in kinds.items()]])
def test_the_kind_of_any_contig_can_be_given(study, form):
    kinds = {"s1": "X", "s2": "y", "s3": "haploid", "chrZ": "Z", "chrW": "W", "chrX": "diploid"}
    path = on_contigs(study, kinds)
    assert_counted_as(study, path, ["X", "Y", "MT", "Z", "W", "1"], contig=form(kinds))
    with pytest.raises(InputError, match="The kinds are diploid"):
        study.scan(path, contig="s1=triploid")


@EITHER
@pytest.mark.parametrize(
    ("header", "options", "kinds"),
    [
        ("", {}, "XXXXXX"),
        ("", {"build": 37}, "1XXX11"),
        ("", {"build": "GRCh38"}, "111XX1"),
        ("##contig=<ID=chrX,length=155270560>\n", {}, "1XXX11"),
        ("##contig=<ID=chrX,assembly=x,length=156040895>\n", {}, "111XX1"),
    ],
)
def test_pseudo_autosomal_regions_by_position(study, convert, header, options, kinds):
    """The ends of the regions are those of PLINK's --split-par."""
    positions = [2_699_520, 2_699_521, 2_781_479, 2_781_480, 154_931_044, 155_701_383]
    path = on_contigs(study, ["chrX"] * 6, header=header, positions=positions)
    if header:
        path.write_bytes(path.read_bytes().replace(b"##contig=<ID=chrX>\n", b""))
    assert_counted_as(study, convert(path), list(kinds), **options)


@pytest.mark.parametrize(
    ("header", "kinds"),
    [
        ("##chrSet=<ID=1,autosomePairCt=24,X,Y>\n", ["1", "1", "X"]),
        ("##chrSet=<haploidAutosomeCt=30>\n", ["MT"] * 3),
        ("".join(f"##contig=<ID={n}>\n" for n in [*range(1, 26), "X"]), ["1"] * 3),
        ("".join(f"##contig=<ID={n}>\n" for n in range(1, 30)), ["1"] * 3),
        ("".join(f"##contig=<ID={n}>\n" for n in range(1, 27)), ["X", "Y", "1"]),
    ],
)
def test_a_header_says_how_many_autosomes_there_are(study, header, kinds):
    assert_counted_as(study, on_contigs(study, ["23", "24", "25"], header=header), kinds)


@EITHER
def test_haploid_calls_are_counted_once_or_noticed(study, convert):
    study.copies = np.where(study.copies == 1, 2, study.copies)
    haploid = np.array(["0", "", "1", "./."])[study.copies]
    mixed = np.where(study.male, haploid, CALL_OF_COPIES[study.copies])
    path = convert(on_contigs(study, ["plasmid", "X", "s7"], [haploid[0], mixed[1], mixed[2]]))
    assert_counted_as(study, path, ["MT", "X", "1"])
    assert_counted_as(study, path, ["1", "X", "X"], contig={"plasmid": "diploid", "s7": "X"})
    said = with_notices(path, study.sheet, "status", "site")[1]
    assert said.startswith("1 variant(s), such as s7:3, have haploid calls in samples that are")
    assert not with_notices(path, study.sheet, "status", "site", contig="s7=X")[1]


@pytest.mark.parametrize("write", [Study.bed, Study.pgen, Study.vcf])
def test_a_file_without_heterozygotes_is_noticed(study, write):
    arguments = study.sheet, "status", "site"
    assert not with_notices(write(study), *arguments)[1]
    study.copies = np.where(study.copies == 1, 2, study.copies)
    assert "give --haploid all" in with_notices(write(study), *arguments)[1]
    assert not with_notices(write(study), *arguments, haploid="all")[1]


@pytest.mark.parametrize(("levels", "male"), [((0, 1), 1), ((1, 0), "0"), (("w", "m"), "M")])
def test_the_male_level_can_be_given(study, levels, male):
    study.sheet = study.sheet.with_columns(sex=np.array(levels)[study.male.astype(int)])
    assert_counted_as(study, on_contigs(study, ["X", "Y"]), ["X", "Y"], male=male)
    with pytest.raises(InputError, match="--male 7 must be one of two levels"):
        study.scan(study.vcf(), male=7)


@pytest.mark.parametrize(
    ("code", "first", "options", "is_missing"),
    [
        ("-9", "IID", {}, True),
        ("-9", "IID", {"missing": ""}, False),
        ("NONE", "#IID", {}, True),
        ("NONE", "IID", {}, False),
        ("NONE", "IID", {"missing": "NONE"}, True),
        ("unknown", "IID", {"missing": ["unknown", "99"]}, True),
    ],
)
def test_missing_codes_in_the_strata(study, code, first, options, is_missing):
    sheet = study.sheet.with_columns(pl.col("site").replace("site0", code)).rename({"IID": first})
    sheet.write_csv(path := study.folder / "people.tsv", separator="\t")
    results, said = with_notices(study.bed(), path, "status", "site", **options)
    assert results["n_strata"].max() == 3 - is_missing
    assert (f"{(study.site == 0).sum()} without a stratum" in said) == is_missing
    assert ("NONE in the column 'site' was taken" in said) == (code == "NONE" and not is_missing)


def test_phenotypes_and_strata_in_separate_tables(study):
    shuffled = study.sheet.sample(fraction=1, shuffle=True, seed=1)
    shuffled["IID", "site"].write_csv(sites := study.folder / "sites.csv")
    tables = [study.sheet["IID", "status", "sex"], sites]
    assert study.results(study.bed(), samples=tables).equals(study.results(study.bed()))
    shuffled["IID", "site"][3:].write_csv(sites)
    assert "3 without a stratum" in with_notices(study.bed(), tables, "status", "site")[1]
    with pytest.raises(InputError, match="both have the column 'site'"):
        study.scan(study.bed(), samples=[study.sheet, sites])


def test_lists_with_other_names(study):
    expected, bed = study.results(study.bed(), strata=None), study.bed()
    lists = {x: shutil.move(bed.with_suffix(f".{x}"), study.folder / x) for x in ("bim", "fam")}
    with pytest.raises(InputError, match="give it with --bim"):
        study.scan(bed)
    assert study.results(bed, strata=None, **lists).equals(expected)
    with pytest.raises(InputError, match=r"--bim names 1 file\(s\), for 2"):
        study.scan([bed, study.pgen()], **lists)


@pytest.mark.parametrize(
    "header", ["#IID\t{}", "#FID\tIID\t{}", "FID IID {}", "#IID\tSID\t{}", "#FID IID SID {}"]
)
def test_lists_of_samples_and_of_clusters_with_a_header(study, header):
    def write(name, rows):
        columns = {"FID": "f", "SID": "0"}
        lines = [
            " ".join(columns.get(word.lstrip("#"), word) for word in header.split())
            .replace("#", "")
            .replace("IID", iid)
            .format(value)
            for iid, value in rows
        ]
        (study.folder / name).write_text("\n".join([header.format("X"), *lines]))
        return study.folder / name

    files = {
        "keep": write("keep", [(name, 1) for name in study.names[:100]]),
        "within": write("within", study.sheet["IID", "site"].rows()),
    }
    expected = study.results(study.bed(), keep=study.names[:100])
    assert study.results(study.bed(), strata=None, **files).equals(expected)


@pytest.mark.parametrize(
    ("extension", "change"),
    [
        (".psam", lambda text: "# a remark\n#FID IID PAT MAT Sex PHENO1\n" + text),
        (".psam", lambda text: "".join(line[:-2] + "\n" for line in text.splitlines())),
        (".pvar", lambda text: "# a remark\n##x=1\n#CHROM ID CM POS ALT REF\n" + text),
        (
            ".pvar",
            lambda text: (
                "#CHROM ID A B C D E F G H POS ALT REF\n" + text.replace("\t0\t", "\t." * 8 + "\t")
            ),
        ),
    ],
)
def test_what_plink_2_allows_in_its_lists(study, extension, change):
    study.chromosomes = ["X"] * 40
    study.sheet = study.sheet.drop("sex")
    expected, listed = study.results(path := study.pgen()), study.pgen().with_suffix(extension)
    listed.write_text(change(listed.read_text()))
    assert study.results(path).equals(expected)


def test_several_samples_of_one_individual(study):
    expected, path = study.results(study.pgen()), study.pgen()
    rows = [f"p{i // 2} {i % 2} {1 + study.case[i]} k{study.site[i]}\n" for i in range(150)]
    path.with_suffix(".psam").write_text("#IID SID status site\n" + "".join(rows))
    assert study.results(path, samples=None).equals(expected)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda ids: {"IID": ids.str.to_uppercase()}, "upper and lower case"),
        (lambda ids: {"IID": ids.str.replace("_", ".")}, "their punctuation"),
        (lambda ids: {"FID": ids}, "the FIDs differ. For a table, give --sample-id IID"),
        (lambda ids: {"IID": "x" + ids, "barcode": ids}, "give --sample-id barcode"),
    ],
)
def test_near_misses_in_ids(study, change, advice):
    with pytest.raises(InputError, match=advice):
        study.scan(study.bed(), samples=study.sheet.with_columns(**change(study.sheet["IID"])))


def test_ids_that_lost_their_leading_zeros_are_noticed(study):
    study.names = [f"{i:03}" for i in range(150)]
    sheet = study.sheet.with_columns(IID=np.arange(150))
    assert "only in leading zeros" in with_notices(study.vcf(), sheet, "status", "site")[1]


@pytest.mark.parametrize("write", [Study.bed, Study.vcf])
@pytest.mark.parametrize("option", ["extract", "exclude"])
def test_a_list_of_variants_that_matches_nothing_is_noticed(study, write, option):
    arguments = write(study), study.sheet, "status", "site"
    assert (
        f"No ID in the list to {option}, such as '1:5'"
        in with_notices(*arguments, **{option: ["1:5"]})[1]
    )
    assert not with_notices(*arguments, **{option: ["1:5", "v40"]})[1]


def test_pooling_cohorts_whose_alleles_are_in_another_order(tmp_path):
    case, files = EDGE / "cases/pooling-swapped-alleles", []
    for cohort in ("north", "south"):
        arguments = case / f"{cohort}.bed", case / "people.tsv", "status", "site"
        files.append(tmp_path / f"{cohort}.parquet")
        quietly(lambda x=arguments: scan_genotypes(*x).counts(files[-1].stem).write(files[-1]))
    with pytest.warns(FastMHWarning, match="'1:1000:G:A', which an earlier input has with its"):
        assert scan_tables(files).collect().height == 2
    pooled = scan_tables(files, align_alleles=True).collect()
    assert pooled["test", "n_strata"].rows() == [("1:1000:A:G", 2)]
    assert pooled["chi2", "odds_ratio"].row(0) == pytest.approx((10.5817, 9.25), abs=5e-5)
    with pytest.raises(InputError, match="a frame is not one"):
        scan_tables([files[0], pl.read_parquet(files[1])], align_alleles=True)


def test_variants_that_share_a_place_and_alleles_keep_their_own_counts(study):
    bim = study.bed().with_suffix(".bim")
    bim.write_text("".join(f"1 v{i} 0 {i // 2} A G\n" for i in range(40)))
    counts = quietly(study.scan(bim.with_suffix(".bed")).counts().collect)
    assert scan_tables(counts).collect()["chi2"].equals(study.results(study.bed())["chi2"])
