"""Mantel-Haenszel statistics for millions of stratified 2x2 tests."""

import importlib
from typing import TYPE_CHECKING

from fastmh import forks as _forks  # noqa: F401  (it must see every fork from now on)
from fastmh._version import __version__
from fastmh.errors import FastMHError, FastMHWarning, InputError

if TYPE_CHECKING:
    from fastmh import plot
    from fastmh.dif.screen import screen_items
    from fastmh.engine.scan import Scan
    from fastmh.gwas.genes.scan import scan_genes
    from fastmh.gwas.scan import scan_genotypes
    from fastmh.poolseq.scan import scan_pools
    from fastmh.stats.adjust import adjust
    from fastmh.stats.arrays import mantel_haenszel
    from fastmh.stats.general import generalized_cmh
    from fastmh.stats.rates import rate_ratio
    from fastmh.study.analysis import Analysis, analyze
    from fastmh.study.survival import log_rank
    from fastmh.study.tabulate import tabulate
    from fastmh.tables.scan import scan_tables

__all__ = [
    "Analysis",
    "FastMHError",
    "FastMHWarning",
    "InputError",
    "Scan",
    "__version__",
    "adjust",
    "analyze",
    "generalized_cmh",
    "log_rank",
    "mantel_haenszel",
    "plot",
    "rate_ratio",
    "scan_genes",
    "scan_genotypes",
    "scan_pools",
    "scan_tables",
    "screen_items",
    "tabulate",
]

# Imported on first use, so that `import fastmh` loads neither polars nor the kernels.
_HOMES = {
    "Analysis": "study.analysis",
    "Scan": "engine.scan",
    "adjust": "stats.adjust",
    "analyze": "study.analysis",
    "generalized_cmh": "stats.general",
    "log_rank": "study.survival",
    "mantel_haenszel": "stats.arrays",
    "rate_ratio": "stats.rates",
    "scan_genes": "gwas.genes.scan",
    "scan_genotypes": "gwas.scan",
    "scan_pools": "poolseq.scan",
    "scan_tables": "tables.scan",
    "screen_items": "dif.screen",
    "tabulate": "study.tabulate",
}


def __getattr__(name: str) -> object:
    if name == "plot":
        return importlib.import_module("fastmh.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastmh' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fastmh.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
