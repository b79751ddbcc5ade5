"""From Python functions to machine code, which is stored and linked without numba."""
