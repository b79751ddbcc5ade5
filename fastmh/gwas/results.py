"""The `Scan` of genotypes, which can also give the tables behind its results."""

from collections.abc import Mapping
from typing import Any

from fastmh.engine.scan import Scan
from fastmh.engine.source import ScanInfo
from fastmh.gwas.analyses.association import Association, Tabulation
from fastmh.gwas.dosages.analysis import needs_whole_counts
from fastmh.gwas.source import GenotypeSource


def without_tests(options: Mapping[str, Any]) -> dict[str, Any]:
    """The recorded options that still hold for a scan which only counts."""
    return {key: x for key, x in options.items() if key not in ("max_p", "permutations", "seed")}


class GenotypeScan(Scan):
    source: GenotypeSource[Association]

    def counts(self, cohort: str = "") -> Scan:
        """The 2x2 tables, a row per variant and stratum, as `scan_tables` reads them.

        A test is named chromosome:position:other:effect, followed by the phenotype if there are
        several. `cohort` goes before each stratum's label, to keep it apart from other cohorts'.
        """
        source, prefix = self.source, f"{cohort}:" if cohort else ""
        if source.info.options.get("dosages"):
            raise needs_whole_counts("Saving counts")
        source.analyses[0].model.require_two_by_two("Saving counts")
        analyses = [Tabulation(x.cohort, x.model, x.limits, prefix=prefix) for x in source.analyses]
        info = ScanInfo(source.info.files, {**without_tests(source.info.options), "counts": cohort})
        tables = GenotypeSource(source.genotypes, analyses, source.selection, info)
        return Scan(tables, self.threads)
