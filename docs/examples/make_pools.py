"""Simulate pools.sync: three replicates at generations 0, 10 and 20, with one site selected."""

import numpy as np

SITES, SELECTED, NE, POOL_SIZE, DEPTH = 120, 60, 300, 200, 80

rng = np.random.default_rng(1)
start = rng.uniform(0.1, 0.9, SITES)
start[SELECTED] = 0.15
advantage = 0.15 * (np.arange(SITES) == SELECTED)
bases = rng.permuted(np.tile(np.arange(4), (SITES, 1)), axis=1)
pools = {}
for replicate in "ABC":
    frequency = start
    for generation in range(21):
        if generation % 10 == 0:
            depth = rng.poisson(DEPTH, SITES)
            reads = rng.binomial(depth, rng.binomial(POOL_SIZE, frequency) / POOL_SIZE)
            counts = np.zeros((SITES, 6), int)
            np.put_along_axis(counts, bases[:, :2], np.column_stack([depth - reads, reads]), 1)
            pools[f"{replicate}{generation}"] = [":".join(map(str, row)) for row in counts]
        expected = frequency * (1 + advantage) / (1 + advantage * frequency)
        frequency = rng.binomial(2 * NE, expected) / (2 * NE)

with open("pools.sync", "w") as file:
    print("#chr", "pos", "ref", *pools, sep="\t", file=file)
    for i, fields in enumerate(zip(*pools.values(), strict=True)):
        print("2L", 1000 * (i + 1), "ATCG"[bases[i, 0]], *fields, sep="\t", file=file)
