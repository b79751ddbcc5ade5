"""What users' programs rely on. A line of the pinned list may be added, but never changed."""

import inspect
import warnings

import click
import numpy as np
import polars as pl
import pytest

import fastmh
from fastmh.cli import fastmh as group
from fastmh.gwas.plink import flags
from tests.support import DATA, ROOT, run_fastmh

FUNCTIONS = {
    "analyze": "analyze",
    "dif": "screen_items",
    "genes": "scan_genes",
    "gwas": "scan_genotypes",
    "logrank": "log_rank",
    "poolseq": "scan_pools",
    "tables": "scan_tables",
}
TABLES = np.random.default_rng(0).integers(1, 20, (3, 4, 4))
PEOPLE = pl.DataFrame(
    {
        "time": range(20),
        "event": [0, 1] * 10,
        "group": [0, 0, 1, 1] * 5,
        "site": [1, 1, 1, 2, 2] * 4,
    }
)


def genotypes(**options):
    return fastmh.scan_genotypes(DATA / "genomics/edge.bed", **options)


def genes(**options):
    return fastmh.scan_genes(
        DATA / "genes/cohort.bed",
        DATA / "genes/samples.tsv",
        "status",
        annotations=DATA / "genes/genes.anno",
        **options,
    )


def dosages(**options):
    folder = DATA / "dosages"
    return fastmh.scan_genotypes(
        folder / "dosages.vcf", folder / "samples.tsv", "status", **options
    )


def analysis():
    return fastmh.analyze(PEOPLE, "group", "event", "site")


def callables():
    for owner, prefix in ((fastmh, ""), (fastmh.plot, "plot.")):
        for name in owner.__all__:
            if inspect.isfunction(found := getattr(owner, name)):
                yield prefix + name, found
    for name, method in inspect.getmembers(type(genotypes()), inspect.isfunction):
        if not name.startswith("_"):
            yield f"Scan.{name}", method
    yield from ((f"scan_genes().{x}", getattr(type(genes()), x)) for x in ("counts", "variants"))


def python_surface():
    yield from (f"name {name}" for name in fastmh.__all__)
    yield from (f"name Analysis.{name}" for name in vars(analysis()) if name[0] != "_")
    for name, function in callables():
        for place, (key, found) in enumerate(inspect.signature(function).parameters.items(), 1):
            how = "keyword" if found.kind == found.KEYWORD_ONLY else f"place {place}"
            default = "" if found.default is found.empty else f" = {found.default!r}"
            yield f"argument {name}: {key}{default} ({how})"


def command_surface():
    for name, command in group.commands.items():
        yield f"command {name}"
        for option in (p for p in command.params if isinstance(p, click.Option)):
            plain = isinstance(option.default, str | int | float | list)
            plain &= option.default is not False  # only some versions of click store that
            default = f" = {option.default!r}" if plain else ""
            for flag in (*option.opts, *option.secondary_opts):
                yield f"flag {name}: {flag}{default}"
            for choice in getattr(option.type, "choices", ()):
                yield f"choice {name}: {option.opts[0]} {choice}"
    yield from (f"flag plink: --{flag}" for flag in (*flags._FLAGS, *flags._ALIASES))


def column_surface():
    responses = ROOT / "docs/examples/responses.csv"
    pools = ROOT / "docs/examples/pools.sync"
    people = pl.read_csv(DATA / "genes/samples.tsv", separator="\t")
    traits = DATA / "genes/cohort.bed", people.with_columns(t1="status", t2="status"), "t*"
    results = {
        "mantel_haenszel": fastmh.mantel_haenszel(TABLES, "all"),
        "adjust": fastmh.adjust(pl.DataFrame({"p": [0.5]})),
        "rate_ratio": fastmh.rate_ratio(TABLES),
        "generalized_cmh": fastmh.generalized_cmh(TABLES.reshape(3, 4, 2, 2)),
        "scan_tables": fastmh.scan_tables(TABLES),
        "scan_genotypes": genotypes(stats="score"),
        "scan_genotypes, trend": genotypes(model="trend"),
        "scan_genotypes, genotypic": genotypes(model="genotypic"),
        "scan_genotypes, gwas-ssf": genotypes(format="gwas-ssf"),
        "scan_genotypes, permutations": genotypes(permutations=9),
        "scan_genotypes, phenotypes": fastmh.scan_genotypes(*traits, max_p=0.5),
        "scan_genes, phenotypes": fastmh.scan_genes(*traits, annotations=DATA / "genes/genes.anno"),
        "scan_genotypes, dosages": dosages(),
        "scan_genotypes, dosages as calls": dosages(hard_call_threshold=0.1),
        "Scan.counts": genotypes().counts(),
        "scan_genes": genes(),
        "scan_genes, variants": genes().variants(),
        "scan_genes, counts": genes().counts(),
        "scan_genes, permutations": genes(permutations=9, adjust="bh"),
        "scan_pools": fastmh.scan_pools(pools, pool_size=200),
        "screen_items": fastmh.screen_items(
            responses, "gender", "male", purify="iterative", stats="all", by_score=True
        ),
        "screen_items, variables": fastmh.screen_items(
            responses, ["gender", "language"], ["male", "English"]
        ),
        "screen_items, replicates": fastmh.screen_items(
            responses,
            "gender",
            "male",
            weights=np.ones(1200),
            replicate_weights=np.random.default_rng(0).choice([0.5, 1.5], (1200, 8)),
            replicate_method="fay",
        ),
        "Analysis.strata": analysis().strata,
        "Analysis.pooled": analysis().pooled,
        "log_rank": fastmh.log_rank(PEOPLE),
        "tabulate": fastmh.tabulate(PEOPLE, ["group"], "event", "site").collect(),
    }
    for name, found in results.items():
        yield from (f"column {name}: {key} {dtype}" for key, dtype in found.schema.items())


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fastmh.FastMHWarning)
        return [*python_surface(), *command_surface(), *column_surface()]


def test_the_surface_is_the_pinned_one():
    pinned, found = set((DATA / "surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - found, "These are promised to users."
    assert not found - pinned, "Add these to surface.txt; they are promised from the next release."


@pytest.mark.parametrize(("name", "function"), FUNCTIONS.items())
def test_each_keyword_has_the_flag_of_its_name_and_default(name, function):
    command = group.commands[name]
    required = [word for p in command.params if p.required for word in (*p.opts[:1], "x")]
    given = command.make_context(name, required).params
    flags = {flag for option in command.params for flag in option.opts}
    for key, keyword in list(inspect.signature(getattr(fastmh, function)).parameters.items())[1:]:
        if key == "by_score":  # a column of lists, which only plots and the report read
            continue
        assert f"--{key.replace('_', '-')}" in flags
        if given[key] not in ("x", ("x",)):
            assert as_text(given[key]) == as_text(keyword.default), key


def as_text(value):
    if isinstance(value, list | tuple | dict):
        return ",".join(map(as_text, value))
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


@pytest.mark.parametrize("name", group.commands)
def test_every_help_has_an_example(name):
    assert f"\n    fastmh {name}" in run_fastmh(name, "--help").stdout.partition("Example")[2]
