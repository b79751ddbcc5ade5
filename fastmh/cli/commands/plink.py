"""`fastmh plink`"""

import contextlib
import logging
import warnings

import click

from fastmh.cli.commands.report import digesting
from fastmh.cli.messages import say
from fastmh.errors import FastMHWarning


@click.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="FLAGS...")
def plink(words: tuple[str, ...]) -> None:
    """Run PLINK 1.9's stratified tests, with its flags and its output files.

    \b
    Tests:       --mh (--cmh), --bd, --mh2, --homog, --adjust, --ci LEVEL
    Genotypes:   --bfile PREFIX, --bed FILE, --bim FILE, --fam FILE, --keep-allele-order,
                 --nonfounders, --allow-extra-chr (--aec), --chr-set N
    Clusters:    --within FILE [keep-NA], --mwithin N, --family
    Phenotypes:  --pheno FILE, --pheno-name NAME, --mpheno N, --all-pheno, --1, --allow-no-sex
    Filters:     --keep FILE, --remove FILE, --extract FILE, --exclude FILE, --chr LIST,
                 --maf [X], --geno [X]
    Running:     --out PREFIX, --threads N, --silent, --memory MB (accepted, and not needed)
    Not PLINK's: --report FILE.html, a page with plots and the top results

    Any other flag is refused.

    \b
    Example:
      fastmh plink --bfile cohort --within clusters.txt --mh --out results
    """
    from fastmh.cli.progress import progress_bar
    from fastmh.gwas.plink.flags import PlinkFlags
    from fastmh.gwas.plink.run import PlinkRun

    flags = PlinkFlags.parse(words)
    silent = "silent" in flags
    if silent:
        logging.getLogger("fastmh").setLevel(logging.WARNING)
        warnings.simplefilter("ignore", FastMHWarning)
    run = PlinkRun(flags)
    with contextlib.ExitStack() as stack:
        watchers = []
        if (page := flags.text("report")) is not None:
            watchers = [
                stack.enter_context(digesting(run.scan, run.result_schema, page, silent)).add
            ]
        if silent:
            run.write(*watchers)
            return
        with progress_bar() as run.scan._progress:
            paths = run.write(*watchers)
        say(f"Wrote {', '.join(paths)}.")
