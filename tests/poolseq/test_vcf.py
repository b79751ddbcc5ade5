"""Pools' counts from the AD field of a VCF."""

import gzip
import warnings

import numpy as np
import pytest

from fastmh import InputError, scan_pools
from fastmh.poolseq import sync
from tests.support import assert_identical, read_tsv, run_fastmh

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")

HEADER = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT A0 A1 B0 B1\n"
RECORD = "c 1 . A T . . . AD 20,20 5,35 25,15 10,30\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="pools.vcf"):
        (tmp_path / name).write_bytes(text.replace(" ", "\t").encode())
        return tmp_path / name

    return save


def test_the_command_agrees_with_r(saved):
    """mantelhaen.test(array(c(20, 35, 20, 5, 15, 30, 25, 10), c(2, 2, 2)), correct = FALSE)"""
    done = run_fastmh("poolseq", saved(HEADER + RECORD), "--pairs", "A0-A1,B0-B1")
    found = read_tsv(done.stdout).select("effect_allele", "other_allele", "odds_ratio", "chi2")
    assert found.row(0) == ("T", "A", pytest.approx(1 / 5.8), pytest.approx(24.10169))


def twins(sites):
    """Random records in several styles, and the same counts as sync lines."""
    rng, records, lines = np.random.default_rng(1), [], []
    for position in range(1, sites + 1):
        alleles = rng.permutation(list("ATCG"))[: rng.integers(2, 5)].tolist()
        alleles += rng.choice(["*", "<*>", "ATT"], rng.integers(0, 2)).tolist()
        depths = rng.integers(0, 10 ** rng.integers(1, 6), (4, len(alleles)))
        depths[:, [allele in ("*", "ATT") for allele in alleles]] = rng.integers(0, 2, (4, 1))
        style = rng.choice(["AD", "GT:AD:DP", "GT:ADF:DP:AD", "GT:RD:AD"])
        samples = []
        for own in depths.tolist():
            values = {"GT": "0/1", "DP": "9", "ADF": "1,1", "RD": str(own[0])}
            values["AD"] = ",".join(map(str, own["RD" in style :]))
            samples.append(":".join(values[key] for key in style.split(":")))
        if position % 7 == 0:
            depths[1], samples[1] = 0, "." if style == "AD" else "./."
        ref = alleles[0].lower() if position % 5 == 0 else alleles[0]
        name, alt = f"chr{position // 100}", ",".join(alleles[1:])
        records.append(f"{name} {position} . {ref} {alt} 9 PASS DP=1 {style} {' '.join(samples)}\n")
        kinds = [{"*": 5, "ATT": 5, "<*>": 4}.get(x, "ATCG".find(x)) for x in alleles]
        pools = [":".join(map(str, np.bincount(kinds, own, 6).astype(int))) for own in depths]
        lines.append(f"{name} {position} {ref} {' '.join(pools)}\n")
    return HEADER + "".join(records), "".join(lines)


@pytest.mark.parametrize(
    "options",
    [{"min_coverage": 0}, {"max_coverage": "5%", "pool_size": 200}, {"format": "popoolation2"}],
)
def test_a_vcf_gives_what_its_sync_file_gives(saved, monkeypatch, options):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 5000)
    vcf, lines = twins(400)
    expected = scan_pools(saved(lines, "pools.sync"), **options).collect()
    assert expected.height > 150
    packed = saved("", "pools.vcf.gz")
    packed.write_bytes(gzip.compress(saved(vcf).read_bytes()))
    for path in (saved(vcf), packed, saved(vcf.replace("\n", "\r\n").rstrip(), "windows.vcf")):
        assert_identical(scan_pools(path, **options).collect(), expected)


def test_other_records_are_counted(saved):
    others = [
        "c 2 . A AT . . . AD",
        "c 3 . AC GT . . . AD",
        "c 4 . A . . . . GT",
        "c 5 . A <*> . . . DP",
    ]
    text = RECORD.replace(". . AD", "LowQual . AD") + "".join(f"{x} 1 1 1 1\n" for x in others)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert scan_pools(saved(HEADER + text).parent).collect()["position"].to_list() == [1]
    said = " ".join(str(warning.message) for warning in caught)
    assert "4 record(s) were left out because they are not SNPs" in said
    assert "1 SNP(s) fail a filter" in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("AD", "DP", "FORMAT is 'DP', with no AD"),
        (" 10,30", "", "12 field.*the header has 13"),
        ("10,30", "10,30 1,1", "14 field.*the header has 13"),
        (". . . AD 20,20 5,35 25,15 10,30", ".", "6 field"),
        ("5,35", "35", "the pool 'A1' is '35' under 'AD'. Its AD should be 2 whole counts"),
        *(
            ("5,35", bad, "the pool 'A1'")
            for bad in ("5,3,5", "5,-3", "5,3.5", "5,", "5,1234567890")
        ),
        ("c 1", "c x", "the position 'x' is not a whole number"),
        (RECORD, HEADER.split("\n")[1].replace("A0 A1", "A1 A0"), "this header is not the one"),
    ],
)
def test_a_fault_is_placed(saved, monkeypatch, old, new, message):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 1000)
    with pytest.raises(InputError, match=f"pools.vcf, line 103: .*{message}"):
        scan_pools(saved(HEADER + RECORD * 100 + RECORD.replace(old, new))).collect()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.partition(" FORMAT")[0], "a VCF without samples"),
        ("##fileformat=VCFv4.2\n" + RECORD, "has no line #CHROM"),
        ("BCF\2\2\0\0", "turns a BCF into a VCF"),
    ],
)
def test_files_without_pools(saved, text, message):
    with pytest.raises(InputError, match=message):
        scan_pools(saved(text))
