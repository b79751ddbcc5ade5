"""Writes a made-up cohort in each of PLINK's formats, with its side files, into a folder.

Every filter has something to remove from it, and their order matters: samples differ in their
missing calls by chromosome, some parents are absent, and some variants are out of equilibrium.
"""

import sys
from pathlib import Path

import numpy as np

SAMPLES = 183
CHROMOSOMES = ["1"] * 14 + ["2"] * 8 + ["19"] * 2 + ["22"] * 2 + ["23"] * 6 + ["24"] * 3
CHROMOSOMES += ["25"] * 2 + ["26"] * 3


def main(folder):
    rng = np.random.RandomState(1)  # whose stream never changes

    def write(name, rows, separator=" "):
        (folder / name).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))

    shape = len(CHROMOSOMES), SAMPLES
    cluster, chromosome = rng.randint(0, 3, SAMPLES), np.array(CHROMOSOMES)
    status = rng.choice([1, 2, -9], SAMPLES, p=[0.52, 0.43, 0.05])
    sex = rng.choice([1, 2, 0], SAMPLES, p=[0.47, 0.48, 0.05])
    frequency = rng.uniform(0.15, 0.85, (shape[0], 1)) + rng.uniform(-0.08, 0.08, (shape[0], 3))
    frequency[[3, 9]], frequency[[5, 11, 17]] = 0.05, 0.5
    frequency = frequency[:, cluster] + 0.12 * np.outer(np.arange(shape[0]) % 6 == 0, status == 2)
    alleles = rng.rand(*shape, 2) < frequency[..., None]
    inbred = rng.rand(*shape) < rng.choice([0, 0, 0.25, 0.6], (shape[0], 1))
    haploid = np.outer(chromosome == "23", sex == 1) | np.isin(chromosome, ["24", "26"])[:, None]
    same = inbred | (haploid & (rng.rand(*shape) < 0.93))
    copies = np.where(same, 2 * alleles[..., 0], alleles.sum(axis=2))
    rate = rng.choice([0.005, 0.02, 0.09], (shape[0], 1), p=[0.6, 0.25, 0.15])
    rate = rate + np.outer(chromosome == "2", rng.rand(SAMPLES) < 0.1) * 0.5
    copies[rng.rand(*shape) < rate] = -1
    copies[np.outer(chromosome == "24", sex != 1) & (rng.rand(*shape) < 0.8)] = -1

    ids = [(f"F{i % 4}", f"I{i}") for i in range(SAMPLES)]
    parents = [("0", "0")] * 130 + [(f"I{i - 8}", f"I{i - 4}") for i in range(130, 155)]
    parents += [("gone", "lost")] * 14 + [(f"I{i % 4}", "0") for i in range(169, SAMPLES)]
    fam = [(*x, *y, s, z) for x, y, s, z in zip(ids, parents, sex, status, strict=True)]
    pairs = [("A", "G"), ("T", "C"), ("C", "A"), ("G", "T")] * 10
    pairs[4], pairs[8] = ("AT", "A"), ("I", "D")
    sites = [(c, f"rs{i + 1}", 0, 1000 * (i + 1)) for i, c in enumerate(CHROMOSOMES)]
    sites[20] = ("2", "a_long_name", *sites[20][2:])

    codes = np.pad(np.array([3, 2, 0, 1], np.uint8)[copies], [(0, 0), (0, -SAMPLES % 4)])
    packed = (codes.reshape(shape[0], -1, 4) << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8)
    (folder / "h.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    write("h.bim", [(*site, *pair) for site, pair in zip(sites, pairs, strict=True)], "\t")
    write("h.fam", fam)

    texts = [[f"{b} {b}", f"{a} {b}", f"{a} {a}", "0 0"] for a, b in pairs]
    calls = np.array([np.array(text, object)[row] for text, row in zip(texts, copies, strict=True)])
    write("h.map", sites)
    write("h.ped", [(*person, *row) for person, row in zip(fam, calls.T, strict=True)])
    write("h.tfam", fam)
    write("h.tped", [(*site, *row) for site, row in zip(sites, calls, strict=True)])

    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split() + list(map("_".join, ids))
    records = [["##fileformat=VCFv4.2"], header]
    for i, ((c, name, _, position), (alt, ref)) in enumerate(zip(sites, pairs, strict=True)):
        row = np.array(["0/0", "0/1", "1/1", "./."])[copies[i]]
        if i in (1, 6):  # a second ALT, which is the rarer one and then the commoner one
            alt, second = f"{alt},ACC", rng.rand(SAMPLES) < (0.1 if i == 1 else 0.7)
            row = np.where(second, np.char.replace(row, "1", "2"), row)
            row[:3] = "1/2"
        records.append([c, position, name, ref, alt, ".", "PASS", ".", "GT", *row])
    write("h.vcf", records, "\t")

    labels = np.array(["north", "south", "west"])[cluster]
    write("cl.txt", [(*x, label) for x, label in zip(ids, labels, strict=True)][4:])
    traits = rng.choice([1, 2, 0], (SAMPLES, 2), p=[0.5, 0.45, 0.05])
    write("y.txt", [(*x, *row) for x, row in zip(ids, traits, strict=True)][:-5])
    write("some.txt", ids[::3])
    write("families.txt", [["F0"], ["F1"], ["F3"]])
    write("snps.txt", [[name] for _, name, *_ in sites[12:36]])
    write(
        "alleles.txt",
        [(x[1], pair[i % 2]) for i, (x, pair) in enumerate(zip(sites, pairs, strict=True))][5:],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
