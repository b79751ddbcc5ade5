"""`fastmh poolseq`"""

from typing import Any

import click

from fastmh.cli import options, sections

_pairs = click.option(
    "--pairs",
    "--population",
    multiple=True,
    required=True,
    metavar="1-2,3-4",
    help="Name each replicate's first and last pool, by number or by its name in the header. Pools "
    "in between, as in 1-2-3, are time points for --generations.",
)

_drift = (
    click.option(
        "--pool-size",
        metavar="LIST",
        help="Give the chromosomes in a pool, which is twice the individuals for diploids: once, "
        "for each replicate, or as FIRST-LAST. This adds p_adapted.",
    ),
    click.option(
        "--ne",
        metavar="LIST",
        help="Give the effective population size, once or for each replicate. With --generations, "
        "this adds p_adapted.",
    ),
    click.option(
        "--generations",
        metavar="LIST",
        help="Give the generations of drift, or time points such as 0-10-20, once or for each "
        "replicate.",
    ),
)

_sites = (
    click.option(
        "--min-count",
        default="2",
        show_default=True,
        metavar="N|P%",
        help="Over all pools, two bases must have this many reads, and deletions must have fewer.",
    ),
    click.option(
        "--min-coverage",
        default=4,
        show_default=True,
        metavar="N",
        help="Require this depth in every pool.",
    ),
    click.option(
        "--max-coverage",
        metavar="N|LIST|P%",
        help="Allow at most this depth, given once or for each pool of the file. A percentage "
        "leaves out the deepest sites of each pool.",
    ),
    options.switch(
        "--ignore-unpaired",
        "Choose sites and alleles by the pools in --pairs, not by all the pools of the file.",
    ),
)


@sections.command(
    {
        "Replicates": _pairs,
        "Output": [
            options.scan_output,
            click.option(
                "--format",
                type=click.Choice(["popoolation2"]),
                help="Write the layout and numbers of cmh-test.pl.",
            ),
        ],
        "Pool sampling and drift": _drift,
        "Filters on sites": _sites,
        "Statistics": [options.stats, options.adjust, options.confidence],
        "Threads and clusters": options.running,
    }
)
@click.argument("inputs", nargs=-1, required=True)
def poolseq(inputs: tuple[str, ...], **given: Any) -> None:
    """Test every SNP for a change in replicated pools.

    This is the usual test of an evolve-and-resequence study.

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
