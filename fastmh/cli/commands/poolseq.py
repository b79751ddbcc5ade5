"""`fastmh poolseq`"""

from typing import Any

import click

from fastmh.cli import options


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option(
    "--pairs",
    "--population",
    multiple=True,
    required=True,
    metavar="1-2,3-4",
    help="Each replicate's first and last pool, by number or by name in the header. Pools in "
    "between, as in 1-2-3, are time points for --generations.",
)
@options.delivery
@click.option(
    "--min-count",
    default="2",
    show_default=True,
    metavar="N|P%",
    help="Over all pools, two bases must have this many reads, and the deletions fewer.",
)
@click.option(
    "--min-coverage",
    default=4,
    show_default=True,
    metavar="N",
    help="The least depth of every pool.",
)
@click.option(
    "--max-coverage",
    metavar="N|LIST|P%",
    help="The greatest depth: one, one for each pool of the file, or the top percentage of each "
    "pool's sites to leave out. [default: no limit]",
)
@click.option(
    "--ignore-unpaired",
    is_flag=True,
    help="Choose sites and alleles by the pools in --pairs, not by all in the file.",
)
@click.option(
    "--pool-size",
    metavar="LIST",
    help="Chromosomes in a pool (twice the individuals, for diploids): one, one for each "
    "replicate, or FIRST-LAST. Adds p_adapted.",
)
@click.option(
    "--ne",
    metavar="LIST",
    help="The effective population size: one, or one for each replicate. With --generations, "
    "adds p_adapted.",
)
@click.option(
    "--generations",
    metavar="LIST",
    help="Generations of drift, or time points such as 0-10-20: once, or for each replicate.",
)
@options.stats
@options.adjust
@click.option(
    "--format",
    type=click.Choice(["popoolation2"]),
    help="Write the layout and numbers of cmh-test.pl.",
)
@options.confidence
@options.threads
def poolseq(inputs: tuple[str, ...], **given: Any) -> None:
    """Test every SNP in replicated pools, such as those of an evolve-and-resequence study.

    INPUTS are sync files or VCFs with the field AD, plain or compressed, patterns or folders; - is
    standard input. The effect allele is the commonest base. An odds ratio above 1 means that it is
    commoner in a pair's first pool.

    \b
    Examples:
      fastmh poolseq pools.sync --pairs 1-2,3-4 --out results.parquet
      fastmh poolseq pools.sync --pairs 1-2,3-4 --pool-size 200 --ne 300 --generations 20
    """
    from fastmh import scan_pools
    from fastmh.cli.output import Delivery

    delivery = Delivery.take(given)
    if given["format"] and delivery.on_screen:
        raise click.UsageError("--format needs --out.")
    if given["format"] and delivery.report:
        raise click.UsageError("--format has too few columns for --report.")
    delivery.deliver(scan_pools(list(inputs), **given), summarize=True)
