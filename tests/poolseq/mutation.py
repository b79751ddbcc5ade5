"""Mutated sync files must give what a plain Python reader finds in them, or an `InputError`."""

import gzip
import re
import tempfile
from pathlib import Path
from unittest import mock

from fastmh import InputError
from fastmh.notices import Notices
from fastmh.poolseq import sync
from fastmh.poolseq.design import PoolDesign
from fastmh.poolseq.kernels.parsing import POSITION, RUN
from fastmh.poolseq.rules import SiteRules
from tests.gwas.mutation import mutate
from tests.gwas.support import bgzf
from tests.poolseq.support import naive_choice, random_counts, sync_text
from tests.support import tally_mutations

KINDS = ("plain", "plain", "bgzf", "gzip")


def read_with_fastmh(path):
    """Every site, and the position and alleles of those that pass the rules."""
    (file,), sites, passed = sync.open_sync(path), [], []
    pools = file.parser.pools
    design, rules = (
        PoolDesign(pools, None, ((0, pools - 1),)),
        SiteRules.parse(2, 0, None, False, pools),
    )

    def recorded(blocks):
        for block in blocks:
            for site, counts in zip(block.sites.tolist(), block.counts.tolist(), strict=True):
                sites.append((block.chromosomes[site[RUN]], site[POSITION], counts))
            yield block

    for read, _ in file.readers(Notices()):
        for _, kept in rules.sift(recorded(read(Notices())), design, Notices()):
            passed += zip(kept.sites[:, POSITION].tolist(), kept.alleles.T.tolist(), strict=True)
    return sites, passed


def read_plainly(data):
    sites = []
    lines = data.decode().split("\n" if b"\n" in data else "\r")
    for line in (line.rstrip(" \t\r").lstrip(" \t") for line in lines):
        if (
            not line
            or line.startswith("#")
            or (not sites and ":" not in line and "\t-" not in line)
        ):
            continue
        name, position, base, *fields = re.split(" *\t *| +", line)
        position = position.removesuffix(".0")
        assert ":" not in base
        pools = [["0"] * 6 if x in ("-", ".:.:.:.:.:.") else x.split(":") for x in fields]
        assert all(
            len(pool) == 6 and all(map(str.isdigit, pool)) for pool in [*pools, [position] * 6]
        )
        sites.append((name, int(position), [[*map(int, pool)] for pool in pools]))
    assert len({len(pools) for _, _, pools in sites}) <= 1
    choices = [(position, naive_choice(pools, min_coverage=0)) for _, position, pools in sites]
    return sites, [pair for pair in choices if not isinstance(pair[1], str)]


def sample(rng):
    pools = rng.integers(2, 9)
    text = sync_text(random_counts(rng, 8, pools, rng.choice([8, 200, 2000, 10**8])))
    text = re.sub("\t0:0:0:0:0:0", lambda _: "\t" + rng.choice(["-", ".:.:.:.:.:."]), text)
    header = "#chr\tpos\tref" + "".join(f"\tP{i}" for i in range(pools)) + "\n"
    return (header * rng.integers(2) + text).replace("\n", rng.choice(["\n", "\r\n"])).encode()


def try_one(kind, path, rng):
    text = sample(rng)
    if kind == "plain":
        text = mutate(text, rng)
        path.write_bytes(bgzf(text, 200) if rng.random() < 0.3 else text)
    else:
        path.write_bytes(mutate(bgzf(text, 200) if kind == "bgzf" else gzip.compress(text), rng))
    try:
        with mock.patch.object(sync, "PARTITION_BYTES", int(rng.integers(200, 2000))):
            found = read_with_fastmh(path)
    except InputError:
        return "refused"
    assert found == read_plainly(text)
    return "read"


def run(rounds, seed=0):
    """How often each kind of file was read, and refused."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mutated.sync"
        return tally_mutations(lambda kind, rng: try_one(kind, path, rng), KINDS, rounds, seed)
