"""Mutated VCF, BGZF and PLINK files. Run it with NUMBA_BOUNDSCHECK=1.

Usage: python -m tests.gwas.fuzz_genotypes SEED COUNT
"""

import sys

from tests.gwas import mutation

KINDS_PER_ROUND = 9

if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    print(dict(mutation.run(max(1, count // KINDS_PER_ROUND), seed)))
