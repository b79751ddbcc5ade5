"""Mutated sync files. Run it with NUMBA_BOUNDSCHECK=1.

Usage: python -m tests.poolseq.fuzz_sync SEED COUNT
"""

import sys

from tests.poolseq import mutation

if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    print(dict(mutation.run(max(1, count // len(mutation.KINDS)), seed)))
