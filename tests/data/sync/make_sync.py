"""Write the synthetic pools.sync: 3 replicates, columns start,end,start,end,start,end."""

import numpy as np

rng = np.random.default_rng(7)


def pool(**k):
    return ":".join(str(k.get(b, 0)) for b in ("A", "T", "C", "G", "N", "D"))


def at(*counts):
    return [pool(A=a, T=t) for a, t in counts]


shift = [(40, 10), (25, 25), (45, 12), (30, 28), (38, 9), (20, 31)]
rows = [
    at(*shift),
    at(*[(50, 0)] * 6),
    at((50, 1), *[(50, 0)] * 5),
    at((50, 1), (50, 0), (50, 1), *[(50, 0)] * 3),
    at(*[(30, 20)] * 6),
    at((30, 20), (31, 21), *[(30, 20)] * 4),
    at((2, 1), *shift[1:]),
    at((2, 2), *shift[1:]),
    at((0, 0), *shift[1:]),
    at((900, 101), *shift[1:]),
    [pool(A=a, T=t, D=int(i < 2)) for i, (a, t) in enumerate(shift)],
    [pool(A=a, T=t, N=9, D=int(i == 0)) for i, (a, t) in enumerate(shift)],
    [pool(A=a, T=t, G=6) for a, t in shift],
    [pool(C=a, G=t) for a, t in [(30, 20), (20, 30)] * 3],
    [pool(A=a, T=t, C=19 + i % 2 * -1 + (i == 0) * 4) for i, (a, t) in enumerate(shift)],
    [pool(G=5), pool(G=5), *at(*shift[2:])],
    at(*[(50, 0), (30, 20)] * 3),
    at((50, 0), (50, 0), (0, 40), (0, 40), (50, 0), (50, 0)),
    at(*[(990, 10), (10, 990)] * 3),
    ["-", *at(*shift[1:])],
]
with open("pools.sync", "w") as f:
    for i, r in enumerate(rows, 1):
        print("2L", i, "A", *r, sep="\t", file=f)
    for i in range(1, 181):  # Wright-Fisher drift, Ne = 300, 20 generations, pools of 200
        x, y = rng.choice(list("ATCG"), 2, replace=False)
        p0, r = rng.uniform(0.1, 0.9), []
        for _ in range(3):
            p = p0
            for _ in range(20):
                p = rng.binomial(600, p) / 600
            for q in (p0, p):
                depth = rng.poisson(80)
                k = rng.binomial(depth, rng.binomial(200, q) / 200)
                r.append(pool(**{x: k, y: depth - k}))
        print("3R", 100 * i, x, *r, sep="\t", file=f)
