"""The `Scan` of genotypes, which can also give the tables behind its results."""

from fastmh.engine.scan import Scan
from fastmh.gwas.analyses.association import Association, Tabulation
from fastmh.gwas.source import GenotypeSource


class GenotypeScan(Scan):
    _source: GenotypeSource[Association]

    def counts(self, cohort: str = "") -> Scan:
        """The 2x2 tables, a row per variant and stratum, as `scan_tables` reads them.

        A test is named chromosome:position:other:effect, followed by the phenotype if there are
        several. `cohort` goes before each stratum's label, to keep it apart from other cohorts'.
        """
        source, prefix = self._source, f"{cohort}:" if cohort else ""
        source.jobs[0][1].model.require_two_by_two("Saving counts")
        jobs = [
            (file, Tabulation(a.cohort, a.model, a.thresholds, prefix)) for file, a in source.jobs
        ]
        tables = GenotypeSource(jobs, source.selection)
        tables.files, tables.options = source.files, {**source.options, "counts": cohort}
        return Scan(tables, self._threads)
