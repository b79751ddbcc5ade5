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
                lambda frames, _: paths.extend(run.write(frames, watchers)),
                progress=progress,
                collectors=collectors,
            )
        if not silent:
            say(f"Wrote {', '.join(paths)}.")
        return found

    with logged(flags) as log:
        run = PlinkRun(flags)
        found = run_with_page(run.scan, scan, flags.text("report"), run.result_schema, silent)
        log += [*run.log(found), f"Wrote {', '.join(paths)}."]
