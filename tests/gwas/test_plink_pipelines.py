"""Whole command lines of PLINK 1.9, against the files that it wrote for them."""

import hashlib
import itertools
import re
import tarfile
from pathlib import Path

import pytest

from fastmh import InputError
from tests.gwas.plink_support import PIPELINES, run_plink, write_cohort
from tests.gwas.support import read_words
from tests.support import run_fastmh

BASE = "--bfile h --within cl.txt"
# What PLINK's log says was removed, and the entries of ours that add up to it.
REMOVED = {
    r"(\d+) \w+ removed due to missing genotype data \(--mind": r"(\d+) of \d+ samples left out",
    r"(\d+) \w+ removed due to missing genotype data \(--geno": r"(\d+) without a missing rate",
    r"(\d+) \w+ removed due to Hardy": r"(\d+) without a Hardy",
    r"(\d+) \w+ removed due to minor allele": r"(\d+) without a minor allele",
}
ERRORS = {
    "All variants removed": "No variant passed",
    r"All \w+ removed": "No sample passed",
    r"\S+ requires at least two": "controls remain|two are needed",
}


def comparable(files, flags):
    """Every byte, but for two differences that docs/plink.md lists.

    Rows of .adjusted that differ only in their variant may be in any order. And rs33 is
    monomorphic in a cluster, where test_plink.py has the check of Breslow-Day's test.
    """
    found = {}
    for name, text in files.items():
        lines = text.splitlines(keepends=True)
        if name.endswith(".adjusted"):
            ties = itertools.groupby(lines, lambda line: line.split()[2:])
            lines = [line for _, tied in ties for line in sorted(tied)]
        elif "--bd" in flags:
            lines = [line[:-23] if " rs33 " in line else line for line in lines]
        found[name] = lines
    return found


def commands(name):
    lines = enumerate((PIPELINES / name).read_text().splitlines(), 1)
    return [pytest.param(str(i), line, id=str(i)) for i, line in lines if line[0] != "#"]


@pytest.fixture(scope="module")
def recorded():
    with tarfile.open(PIPELINES / "plink.tar.xz") as archive:
        files = (member for member in archive if member.isfile())
        return {Path(x.name).name: archive.extractfile(x).read().decode() for x in files}


@pytest.fixture(autouse=True)
def _cohort(tmp_path, monkeypatch):
    write_cohort(tmp_path)
    monkeypatch.chdir(tmp_path)


def edit(name, pattern, replacement):
    text = Path(name).read_text()
    Path(name).write_text(re.sub(pattern, replacement, text, count=1, flags=re.MULTILINE))


def column(path, place):
    return [row[place] for row in read_words(Path(path))[1:]]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "flags"), commands("lines.txt"))
def test_each_line_gives_plinks_files_and_counts(recorded, number, flags):
    expected = {name: text for name, text in recorded.items() if name.startswith(f"{number}.")}
    their_log = re.sub("dogs|cattle|sheep|horses|samples", "people", expected.pop(f"{number}.log"))
    for theirs, ours in ERRORS.items():
        if re.search(f"Error: {theirs}", their_log):
            with pytest.raises(InputError, match=ours):
                run_plink(flags, number)
            return
    paths, log = run_plink(flags, number)
    written = {path: Path(path).read_text() for path in paths if path[-6:] != ".mperm"}
    assert comparable(written, flags) == comparable(expected, flags)
    assert set(re.findall(".*(?:pass filters|valid clusters|inflation).*", their_log)) <= set(log)
    for theirs, ours in REMOVED.items():
        found = (re.findall(*x) for x in ((theirs, their_log), (ours, "\n".join(log))))
        assert len({sum(map(int, numbers)) for numbers in found}) == 1, theirs


@pytest.mark.external
@pytest.mark.parametrize(("number", "flags"), commands("real.txt"))
def test_filters_on_real_genotypes(reference_dir, number, flags):
    real = reference_dir / "genomics/real/hapmap10"
    paths, _ = run_plink(f"--bfile {real} --within {real}.clusters --allow-no-sex {flags}", number)
    expected = {name: x for x, name in read_words(PIPELINES / "real.sha256") if name[0] == number}
    assert {x: hashlib.sha256(Path(x).read_bytes()).hexdigest() for x in paths} == expected


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ("--autosome-xy", ["1", "2", "19", "22", "25"]),
        ("--chr 1-22 --not-chr 2", ["1", "19", "22"]),
    ],
)
def test_chromosomes_that_plink_fails_to_leave_out(flags, kept):
    run_plink(f"{BASE} --mh {flags}")
    assert list(dict.fromkeys(column("out.cmh", 0))) == kept


@pytest.mark.parametrize(
    ("species", "names", "numbers"),
    [
        ("cow", "29 X Y MT", "29 30 31 33"),
        ("dog", "38 X XY MT", "38 39 41 42"),
        ("horse", "1 31 X Y", "1 31 32 33"),
        ("mouse", "1 19 X Y", "1 19 20 21"),
        ("sheep", "1 26 X Y", "1 26 27 28"),
        ("rice", "1 2 11 12", "1 2 11 12"),
    ],
)
def test_each_species_numbers_its_chromosomes(species, names, numbers):
    rows = enumerate(read_words(Path("h.bim")))
    lines = [" ".join([names.split()[i // 10], *row[1:]]) + "\n" for i, row in rows]
    Path("h.bim").write_text("".join(lines))
    run_plink(f"{BASE} --mh --{species}")
    assert column("out.cmh", 0)[::10] == numbers.split()


@pytest.mark.parametrize("style", ["pairs", "joined", "transposed"])
def test_text_filesets_are_sorted_and_ordered_as_plink_does(style):
    """A tie makes the later allele A1. PLINK's .bim has the rows that are expected here."""
    sites = ["2 b 0 50", "1 c 0 70", "1 a 0 6e1", "1 n 0 -5", "2 d 0 50", "1 e 0 80"]
    people = [f"F{i // 2} I{i} 0 0 1 {1 + i % 2}" for i in range(4)]
    calls = ["AC GG TT AA 00 AA".split(), "CA CC AA AA 00 AA".split()] * 2
    if style != "joined":
        calls = [list(map(" ".join, row)) for row in calls]
    transposed = style == "transposed"
    leading, rows = (sites, zip(*calls, strict=True)) if transposed else (people, calls)
    lines = [" ".join([start, *row]) for start, row in zip(leading, rows, strict=True)]
    Path("t.tped" if transposed else "t.ped").write_text("\r\n".join(["# a remark", *lines]))
    Path("t.tfam" if transposed else "t.map").write_text("\n".join(people if transposed else sites))
    run_plink(f"--{'t' * transposed}file t --family --mh")
    found = [" ".join(row[i] for i in (1, 3, 5)) for row in read_words(Path("out.cmh"))[1:]]
    assert found == ["a A T", "c C G", "e 0 A", "b C A", "d 0 0"]


def test_a_split_site_of_a_vcf_stays_split():
    edit("h.vcf", r"^(1\t1000\trs1\tG\t)A(.*\n)", r"\g<0>\1T\2")
    run_plink("--vcf h.vcf --pheno y.txt --allow-no-sex --family --mh --keep-allele-order")
    assert column("out.cmh", 3)[:4] == ["A", "T", "T", "C"]


@pytest.mark.parametrize(
    ("flag", "name"),
    [("", "I5 I5"), ("--double-id", "I5 I5"), ("--const-fid", "0 I5"), ("--const-fid x", "x I5")],
)
def test_the_names_in_a_vcf_become_fid_and_iid(flag, name):
    Path("h.vcf").write_text(re.sub(r"F\d_", "", Path("h.vcf").read_text()))
    rows = [f"{name.replace('5', str(i))} {1 + i % 2} {i % 3}\n" for i in range(183)]
    Path("y.txt").write_text("".join(rows))
    run_plink(f"--vcf h.vcf {flag} --pheno y.txt --within y.txt --mwithin 2 --allow-no-sex --mh")
    assert read_words(Path("out.nosex"))[5] == name.split()


def test_half_calls_are_missing_only_if_that_is_asked_for():
    flags = "--vcf h.vcf --pheno y.txt --allow-no-sex --family --mh"
    run_plink(flags, "whole")
    edit("h.vcf", r"\./\.", "1/.")
    with pytest.raises(InputError, match="add --vcf-half-call missing"):
        run_plink(flags)
    run_plink(f"{flags} --vcf-half-call m")
    assert Path("out.cmh").read_text() == Path("whole.cmh").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            f"--assoc {BASE} --mh",
            "Run plink itself for that test, and fastmh plink without --assoc",
        ),
        ("--bfile h --cmh --cluster", "plink --cluster --out NAME. Then .* --within NAME.cluster2"),
        (f"{BASE} --mh --cow --dog", "--cow cannot be used with --dog"),
        (f"{BASE} --mh --file h", "--bfile cannot be used with --file"),
        (f"{BASE} --mh --mouse", "h.bim: this species has no chromosome 22"),
        (f"{BASE} --mh --chr-set 0", "--chr-set needs a whole number other than 0"),
        (f"{BASE} --mh --hwe midp", "--hwe needs a parameter"),
        (f"{BASE} --mh --hwe 0.1 keep-fewhet", "does not support 'keep-fewhet' after --hwe"),
        (f"{BASE} --mh --chr 1-2 --to-bp 5", "--to-bp needs --chr with a single chromosome"),
        (f"{BASE} --mh --make-pheno y.txt case", "No sample has the value 'case' in column 3"),
        (f"{BASE} --mh --update-sex cl.txt", "cl.txt, line 1: the sex must be"),
        (f"{BASE} --mh --a1-allele h.bim 9", "h.bim, line 1: this line has no column 9"),
        (f"{BASE} --mh --keep-fam snps.txt", "No sample passed the filters"),
        (f"{BASE} --mh2 --mperm 10", "--mperm needs --mh or --bd"),
        (f"{BASE} --mh --mperm 1e3", "--mperm needs a whole number"),
        (f"{BASE} --mh --mperm 10 --seed x", "--seed needs whole numbers"),
        ("--vcf h.vcf --id-delim : --family --mh", "':' does not split the sample 'F0_I0'"),
    ],
)
def test_refusals_say_what_to_do(flags, message):
    with pytest.raises(InputError, match=message):
        run_plink(flags)
    assert not list(Path().glob("*out*"))


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "message"),
    [
        (
            "h.ped",
            r"^(F2 I2( \S+){4}) \S+ \S+",
            r"\1 A 0",
            "line 3: .* F2 I2 at rs1 has one missing",
        ),
        ("h.ped", r"^(F1 I9( \S+){4}) \S+ \S+", r"\1 C T", "line 10: .* has a third allele"),
        ("h.ped", r"^(F2 I2 .*) \S+$", r"\1", "line 3: this line has 85 fields, but needs 86"),
        ("h.ped", r"^F2 I2 ", "F0 I0 ", "repeated sample IDs: 'F0 I0'"),
        ("h.ped", r"(?s).*", "", "h.ped is empty"),
        ("h.map", r"3000", "far", "h.map, line 3: the position 'far'"),
        ("h.map", r"^1 rs3.*\n", "", "needs 84: 6, and two alleles for each variant of h.map"),
        ("h.tped", r"^(1 rs3 .*) \S+ \S+$", r"\1 G G", "line 3: .* F2 I182 at rs3 has a third"),
        ("h.tfam", r"^F2 I2 .*\n", "", "two alleles for each sample of h.tfam"),
        ("alleles.txt", r"^rs7", "rs6", "--a1-allele lists 'rs6' twice"),
    ],
)
def test_a_fault_in_a_file_is_placed(name, pattern, replacement, message):
    edit(name, pattern, replacement)
    with pytest.raises(InputError, match=message):
        run_plink(f"--{'t' * name.startswith('h.t')}file h --family --mh --a1-allele alleles.txt")


def test_a_list_from_an_earlier_run_can_be_an_input():
    assert run_plink(f"{BASE} --mh")[0] == ["out.cmh", "out.nosex"]
    assert run_plink(f"{BASE} --mh --remove out.nosex")[0] == ["out.cmh"]


def test_the_log_is_written_when_silent_and_after_an_error(tmp_path):
    flags = "plink", *BASE.split(), "--mh", "--silent"
    assert run_fastmh(*flags, "--a2-allele", "h.bim", cwd=tmp_path).stderr == ""
    log = Path("plink.log").read_text()
    assert "Options in effect:\n  --a2-allele h.bim\n  --bfile h\n" in log
    assert "Alleles: 0 set by --a2-allele.\n" in log
    assert "\nWarning: 13 heterozygous call(s)" in log
    assert "\n40 variants and 183 people pass filters and QC.\n" in log
    run_fastmh(*flags, "--chr", 7, cwd=tmp_path, expect=2)
    assert "\nError: No variant passed the filters.\n" in Path("plink.log").read_text()
