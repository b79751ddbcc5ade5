"""Print how often p and p_calibrated of dosages fall below a threshold, with no association.

Each of `VARIANTS` simulated variants is tested against each of as many random phenotypes as asked.
"""

import sys
import tempfile
from pathlib import Path

import bgen
import numpy as np
import polars as pl

from fastmh import scan_genotypes

STRATA, PEOPLE, VARIANTS = 4, 10_000, 1_000
THRESHOLDS = (1e-3, 1e-4)
# Controls per case, carriers, and whether they are uncertain.
DESIGNS = [(1, 20, True), (100, 20, False), (100, 20, True), (100, 200, True)]


def write_variants(path, rng, carriers, uncertain):
    """An uncertain carrier has 0.3 to 1, and five times as many others have a little."""
    with bgen.BgenWriter(path, PEOPLE, [f"s{i}" for i in range(PEOPLE)]) as writer:
        for i in range(VARIANTS):
            rank = rng.random(PEOPLE) * PEOPLE / carriers
            d = (rank < 1) * 1.0
            if uncertain:
                d = np.where(d, rng.uniform(0.3, 1, PEOPLE), (rank < 6) * rng.beta(1, 15, PEOPLE))
            writer.add_variant("", f"v{i}", "1", i + 1, ["A", "G"], np.c_[1 - d, d, 0 * d])


if __name__ == "__main__":
    phenotypes = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
    rng, size = np.random.default_rng(1959), PEOPLE // STRATA
    for controls_per_case, carriers, uncertain in DESIGNS:
        status = np.tile(np.arange(size) < round(size / (controls_per_case + 1)), (STRATA, 1))
        people = {f"y{i}": rng.permuted(status, axis=1).ravel() for i in range(phenotypes)}
        people |= {"IID": [f"s{i}" for i in range(PEOPLE)], "site": np.arange(PEOPLE) // size}
        with tempfile.TemporaryDirectory() as folder:
            write_variants(path := Path(folder) / "null.bgen", rng, carriers, uncertain)
            scan = scan_genotypes(path, pl.DataFrame(people), "y*", "site", max_p=0.3)
            p = scan.collect().select("p", "p_calibrated").to_numpy()
        counts = np.ravel([(p < threshold).sum(axis=0) for threshold in THRESHOLDS])
        rates = " | ".join(f"{count / (VARIANTS * phenotypes):.1e}" for count in counts)
        kind = "uncertain" if uncertain else "whole"
        print(f"| 1:{controls_per_case} | {carriers}, {kind} | {rates} |", flush=True)
