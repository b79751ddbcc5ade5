"""A DIF screen for a terminal: flagged items first, with their direction in words."""

import textwrap
from collections.abc import Iterator

import polars as pl
from rich.cells import cell_len

from fastmh.errors import printable
from fastmh.io.write.terminal import format_number, format_p, in_panels
from fastmh.words import counted

_MOST_ROWS = 60
_FURTHER = (
    *("p_asymptotic", "std_p_dif_se", "std_odds_ratio", "breslow_day_p", "trend_p", "general_p"),
    *("posterior_delta", "chance_c_minus", "chance_b_minus", "chance_a", "chance_b_plus"),
    "chance_c_plus",
)

Column = tuple[str, list[str], bool]  # heading, cells, and whether they are words


def format_screen(results: pl.DataFrame, width: int) -> str:
    parts = results.partition_by(pl.selectors.matches("^(variable|focal)$"), maintain_order=True)
    return "\n\n".join("\n".join(_section(part, width)) for part in parts)


def _section(results: pl.DataFrame, width: int) -> Iterator[str]:
    def wrap(text: str) -> str:
        return textwrap.fill(printable(text), width, break_on_hyphens=False)

    letter = pl.col("ets_class").str.slice(0, 1)
    rank = letter.replace_strict({"C": 0, "B": 1, "A": 3}, default=2)
    strength = pl.when(rank < 2).then(-pl.col("neg_log10_p"))
    shown = results.sort(rank, strength, maintain_order=True).head(_MOST_ROWS)

    yield from map(wrap, _summary(results))
    yield ""
    table = in_panels(list(map(_texts, _columns(shown))), 1, width)
    yield from map(str.rstrip, table.split("\n"))
    yield ""
    yield from map(wrap, _notes(results, shown))


def _summary(results: pl.DataFrame) -> Iterator[str]:
    focal, reference = results["focal"][0], results["reference"][0]
    harder = results["harder_for"].drop_nulls().to_list()
    tested = results.height - results["ets_class"].null_count()
    counts = [f"{harder.count(name):,} harder for {name}" for name in (focal, reference)]
    variable = f"{results['variable'][0]}: " if "variable" in results else ""
    yield f"{variable}{focal} (focal) against {reference} (reference)"
    yield (
        f"{len(harder):,} of {counted(tested, 'item')} flagged"
        + (f": {' and '.join(counts)}, among people of equal ability" if harder else "")
        + (f". No class for {results.height - tested:,} more." if tested < results.height else ".")
    )
    if "reruns" in results.columns:
        paths, reruns = results["flag_path"], results["reruns"][0]
        steps = [f"{(paths.str.slice(step, 1) == 'y').sum():,}" for step in range(reruns + 1)]
        yield (
            f"Purification {'converged' if results['converged'][0] else 'had not settled'} after "
            f"{counted(reruns, 'rerun')}, with {counted(int(results['anchor'].sum()), 'anchor')}. "
            f"Items set aside by each run: {', '.join(steps)}."
        )


def _columns(shown: pl.DataFrame) -> list[Column]:
    def fixed(name: str, digits: int, sign: str = "+") -> Column:
        cells = ["" if x != x else f"{x:{sign}z.{digits}f}" for x in shown[name]]
        return name, cells, False

    def words(name: str, heading: str) -> Column:
        return heading, [printable(text or "") for text in shown[name]], True

    marks = ["*" if small else " " for small in shown["small_sample"]]
    sizes = zip(shown["n_reference"], shown["n_focal"], marks, strict=True)
    p = ["" if x != x else format_p(x, log) for x, log in shown["p", "neg_log10_p"].rows()]
    columns = [
        words("item", "item"),
        words("ets_class", "class"),
        words("harder_for", "harder for"),
        fixed("delta", 2),
        ("se", fixed("delta_se", 2, "")[1], False),
        fixed("std_p_dif", 3),
        *([fixed("effect_size", 3)] if "effect_size" in shown.columns else []),
        ("p", p, False),
        ("n ref/focal ", [f"{ref}/{focal}{mark}" for ref, focal, mark in sizes], False),
    ]
    for name in filter(shown.columns.__contains__, _FURTHER):
        cells = ["" if x != x else format_number(x) for x in shown[name]]
        columns.append(fixed(name, 3, "") if name.startswith("chance") else (name, cells, False))
    return [column for column in columns if any(column[1])]


def _texts(column: Column) -> list[str]:
    """Words are padded on the right, since the table sets its columns flush right."""
    heading, cells, are_words = column
    width = max(map(cell_len, [heading, *cells])) if are_words else 0
    return [cell + " " * (width - cell_len(cell)) for cell in (heading, *cells)]


def _notes(results: pl.DataFrame, shown: pl.DataFrame) -> Iterator[str]:
    for (reason,), rows in shown.drop_nulls("reason").group_by("reason", maintain_order=True):
        yield f"No class for {', '.join(rows['item'])}: {reason}."
    if shown["small_sample"].any():
        yield "* A small sample: DIF may be missed."
    more = results.height - shown.height
    yield (
        "A is negligible DIF, B moderate and C large. "
        + (f"{counted(more, 'more item is', 'more items are')} not shown; " if more else "")
        + "--out FILE saves every row and column."
    )
