import logging

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from fastmh import InputError, scan_genotypes
from tests.gwas.support import EDGE, Study, naive_tables, tables_of, with_notices


def recoded(study, case, control):
    return study.sheet.with_columns(status=pl.Series([case if c else control for c in study.case]))


def assert_counts(study, path, **options):
    assert_array_equal(tables_of(study.scan(path, **options)), study.tables())


def tables_without(study, left_out):
    return naive_tables(study.copies, study.case, np.where(left_out, -1, study.site), np.int8(2))


@pytest.mark.parametrize(
    "levels",
    [
        (1, 0),
        (2, 1),
        (2.0, 1.0),
        ("2.0", "1"),
        (True, False),
        ("TRUE", "FALSE"),
        ("Case", "control"),
        ("affected", "unaffected"),
        ("yes", "no"),
    ],
)
def test_usual_codings_need_no_option(study, levels):
    assert_counts(study, study.bed(), samples=recoded(study, *levels))


def test_the_case_level_is_said_and_can_be_chosen(study, caplog):
    path, sheet = study.bed(), recoded(study, "crohn", "colitis")
    with pytest.raises(InputError, match=r"'colitis', 'crohn'.*--case"):
        study.scan(path, samples=sheet)
    for options in ({"case": "Crohn"}, {"control": "colitis"}, {"case": {"status": "crohn"}}):
        assert_counts(study, path, samples=sheet, **options)
    with caplog.at_level(logging.INFO, "fastmh"):
        assert_counts(study, path, samples=recoded(study, 1, 2), case="status=1")
    cases = study.case.sum()
    assert f"{cases} cases and {150 - cases} controls in 3 strata; a case is '1'" in caplog.text


def test_a_third_level_needs_both_options(study):
    status = np.where(np.arange(150) < 9, 0, study.case + 1)
    path, sheet = study.bed(), study.sheet.with_columns(status=status)
    for options in ({}, {"case": 2}):
        with pytest.raises(InputError, match="--case and --control"):
            study.scan(path, samples=sheet, **options)
    scan = study.scan(path, samples=sheet, case=2, control=1)
    assert_array_equal(tables_of(scan), tables_without(study, status == 0))


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_samples_are_joined_by_id_not_by_order(study, tmp_path, suffix):
    sheet, path = study.sheet.sample(fraction=1, shuffle=True, seed=1), tmp_path / f"s.{suffix}"
    if suffix == "parquet":
        sheet.write_parquet(path)
    else:
        sheet.write_csv(path, separator={"csv": ",", "tsv": "\t"}[suffix])
    assert_counts(study, study.bed(), samples=path)


def test_ids_stay_text(study, tmp_path):
    study.names[:5] = ["007", "7", "NA", "1e5", "7.0"]
    study.sheet.with_columns(IID=pl.Series(study.names)).reverse().write_csv(tmp_path / "s.csv")
    for path in (study.bed(), study.vcf()):
        assert_counts(study, path, samples=tmp_path / "s.csv")


@pytest.mark.parametrize("dtype", [int, float])
def test_numeric_ids_in_a_pandas_frame(study, dtype):
    study.names = [str(1_000_000 + i) for i in range(150)]
    sheet = study.sheet.drop("IID").with_columns(eid=np.array(study.names).astype(dtype))
    assert_counts(study, study.bed(), samples=sheet.to_pandas())


def test_the_id_column_can_be_named(study):
    sheet = study.sheet.rename({"IID": "barcode"})
    with pytest.raises(InputError, match="--sample-id"):
        study.scan(study.bed(), samples=sheet)
    assert_counts(study, study.bed(), samples=sheet, sample_id="barcode")


def test_several_columns_form_the_strata(study):
    scan = study.scan(study.bed(), strata=["site", "sex"])
    expected = naive_tables(study.copies, study.case, 2 * study.site + study.male, np.int8(2))
    assert_array_equal(tables_of(scan), expected)


def test_each_reason_for_leaving_a_sample_out_is_counted(study):
    row = pl.int_range(150)
    sheet = study.sheet.with_columns(
        status=pl.when(row == 10).then(-9).when(row == 11).then(None).otherwise("status"),
        site=pl.when(row < 12)
        .then("site")
        .when(row < 15)
        .then(pl.lit("NA"))
        .when(row == 15)
        .then(pl.lit("alone"))
        .otherwise("site"),
        IID=pl.when(row.is_between(6, 9)).then(pl.format("x{}", row)).otherwise("IID"),
    )
    options = {"keep": study.names[1:], "remove": study.names[:6]}
    _, said = with_notices(study.bed(), sheet, "status", "site", **options)
    assert (
        "16 of 150 samples were left out: 1 not in the list to keep, 5 listed in the list to "
        "remove, 4 not in the frame, 2 without a phenotype, 3 without a stratum, 1 in strata that "
        "lack cases or controls."
    ) in said
    assert "4 row(s) of the frame match no sample" in said
    scan = study.scan(study.bed(), samples=sheet, **options)
    assert_array_equal(tables_of(scan), tables_without(study, np.arange(150) < 16))


@pytest.mark.parametrize("line", ["{}\n", "f\t{} extra\r\n", "f {}\r"])
def test_files_of_samples_to_remove(study, tmp_path, line):
    (tmp_path / "out.txt").write_bytes("".join(map(line.format, study.names[:9])).encode("utf-16"))
    scan = study.scan(study.bed(), remove=tmp_path / "out.txt")
    assert_array_equal(tables_of(scan), tables_without(study, np.arange(150) < 9))


def test_sex_comes_from_the_named_column_then_the_fam_then_the_sheet(tmp_path):
    study = Study(tmp_path, chromosomes=["X", "Y"])
    bed, vcf = study.bed(), study.vcf()
    flipped = study.sheet.with_columns(sex=np.where(study.male, 2, 1))
    assert_counts(study, vcf)
    assert_counts(study, bed, samples=flipped)
    study.male = ~study.male
    assert_counts(study, bed, samples=flipped, sex="sex")
    zero_one = study.sheet.with_columns(sex=study.male.astype(int))
    assert "150 sample(s) have no known sex" in with_notices(vcf, zero_one, "status", "site")[1]
    with pytest.raises(InputError, match=r"with --male, or write sex as 1 \(male\)"):
        study.scan(vcf, samples=zero_one, sex="sex")


def test_a_scan_without_strata_says_so(study):
    results, said = with_notices(study.bed())
    assert "unstratified" in said
    assert (results["n_strata"] == 1).all()


def test_a_fam_coded_0_and_1_needs_the_case(study):
    fam = study.bed().with_suffix(".fam")
    fam.write_text(fam.read_text().replace(" 1\n", " 0\n").replace(" 2\n", " 1\n"))
    with pytest.raises(InputError, match="give --case 1"):
        scan_genotypes(fam.with_suffix(".bed"))
    assert (with_notices(fam.with_suffix(".bed"), case=1)[0]["n_cases"] <= study.case.sum()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: pl.concat([s, s[3]]), "repeated sample IDs: 's_3'"),
        (lambda s: s.with_columns(IID="x" + pl.col("IID")), "No sample ID.*'xs_0'.*'f s_0'"),
        (lambda s: s.with_columns(FID=0), "No sample ID.*'0 s_0'.*'f s_0'"),
        (lambda s: s.with_columns(status=pl.int_range(150) / 7), "is quantitative"),
        (lambda s: s.with_columns(status=pl.int_range(150) % 60 + 20), "is quantitative"),
        (lambda s: s.with_columns(status=1), "only the level '1'"),
        (lambda s: s.with_columns(status=None), "only missing values"),
        (lambda s: s.with_columns(site="status"), "no stratum holds both"),
        (lambda s: s.with_columns(site=None), "150 without a stratum"),
        (lambda s: s.drop("site"), "has no column 'site'"),
        (lambda s: s.clear(), "no rows"),
    ],
)
def test_bad_sheets(study, change, message):
    with pytest.raises(InputError, match=message):
        study.scan(study.bed(), samples=change(study.sheet))


def test_repeated_ids_in_the_genotypes(study):
    study.names[5] = "s_4"
    for path in (study.bed(), study.vcf()):
        with pytest.raises(InputError, match=r"repeated sample IDs: '(f )?s_4'"):
            study.scan(path)


def test_an_iid_that_two_families_share_needs_its_fid():
    sheet = pl.DataFrame({"IID": ["I000", "I005"], "status": [0, 1]})
    with pytest.raises(InputError, match="the IID 'I000' is repeated"):
        scan_genotypes(EDGE / "edge.bed", sheet, "status")


def test_a_vcf_has_no_phenotype_of_its_own(study):
    with pytest.raises(InputError, match=r"holds no phenotype.*--samples"):
        scan_genotypes(study.vcf())
