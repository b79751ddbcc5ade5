"""Mutated BGEN, .pgen and VCF files of dosages. Run it with NUMBA_BOUNDSCHECK=1.

Usage: python -m tests.gwas.fuzz_dosages SEED COUNT
"""

import sys

from tests.gwas import dosage_files

if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    print(dict(dosage_files.run(max(1, count // 4), seed)))
