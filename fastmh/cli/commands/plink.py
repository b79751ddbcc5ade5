"""`fastmh plink`"""

import logging
import warnings
from collections.abc import Sequence

import click

from fastmh.cli.messages import say
from fastmh.cli.pages import run_with_page
from fastmh.errors import FastMHWarning


@click.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="FLAGS...")
def plink(words: tuple[str, ...]) -> None:
    """Run PLINK 1.9's stratified tests, with its own flags.

    The output files are those of PLINK too.

    \b
    Tests:       --mh (--cmh), --bd, --mh2, --homog, --ci LEVEL, --pfilter P, --mperm N, --seed N,
                 --adjust [gc] [log10] [qq-plot], --lambda X
    Genotypes:   --bfile, --file or --tfile PREFIX, or their files one by one, as in --bed FILE;
                 --vcf FILE, --double-id, --const-fid [FID], --id-delim [MARK],
                 --vcf-half-call missing, --biallelic-only [strict]
    Species:     --cow, --dog, --horse, --mouse, --rice, --sheep, --chr-set N, --autosome-num N,
                 --allow-extra-chr (--aec)
    Alleles:     --keep-allele-order, --a1-allele FILE, --a2-allele FILE, --nonfounders,
                 --make-founders [require-2-missing] [first]
    Clusters:    --within FILE [keep-NA], --mwithin N, --family
    Phenotypes:  --pheno FILE, --pheno-name NAME, --mpheno N, --all-pheno, --1,
                 --make-pheno FILE VALUE, --allow-no-sex, --update-sex FILE
    Samples:     --keep, --remove, --keep-fam or --remove-fam FILE, --mind [X], --prune,
                 --filter-founders, --filter-nonfounders, --filter-males, --filter-females
    Variants:    --extract or --exclude FILE, --chr or --not-chr LIST, --autosome, --autosome-xy,
                 --from-bp and --to-bp N (or -kb, -mb), --snps-only [just-acgt], --geno [X],
                 --hwe P [midp] [include-nonctrl], --maf [X], --max-maf X, --mac N, --max-mac N
    Running:     --out PREFIX, --threads N, --silent
    No effect:   --memory MB, --noweb, --covar FILE, --covar-name, --covar-number
    Not PLINK's: --report FILE.html, a page with plots and the top results

    Any other flag is refused.

    \b
    Example:
      fastmh plink --bfile cohort --within clusters.txt --mh --out results
    """
    from fastmh.cli.progress import progress_bar
    from fastmh.engine.collectors import Collected, Collector
    from fastmh.engine.execute import Watcher, execute
    from fastmh.gwas.plink.flags import PlinkFlags
    from fastmh.gwas.plink.log import logged
    from fastmh.gwas.plink.run import PlinkRun

    flags = PlinkFlags.parse(words)
    silent = "silent" in flags
    if silent:
        logging.getLogger("fastmh").setLevel(logging.WARNING)
        warnings.simplefilter("ignore", FastMHWarning)
    paths: list[str] = []

    def scan(watchers: Sequence[Watcher], collectors: Sequence[Collector]) -> Collected:
        with progress_bar(shown=not silent) as progress:
            found = execute(
                run.scan,
                lambda frames, found: paths.extend(run.write(frames, found, watchers)),
                progress=progress,
                collectors=[*run.collectors, *collectors],
            )
        if not silent:
            say(f"Wrote {', '.join(paths)}.")
        return found

    with logged(flags) as log:
        run = PlinkRun(flags)
        found = run_with_page(run.scan, scan, flags.text("report"), run.result_schema, silent)
        log += [*run.log(found), f"Wrote {', '.join(paths)}."]
