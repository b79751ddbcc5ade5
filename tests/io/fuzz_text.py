"""Mutated text files against Python's csv module. Run it with NUMBA_BOUNDSCHECK=1.

Usage: python -m tests.io.fuzz_text FIRST_SEED COUNT
"""

import csv
import io
import random
import sys
import tempfile
from pathlib import Path

from fastmh import InputError
from fastmh.io.read import text
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions
from fastmh.notices import Notices

NAMES = ["id", "site", "a"]
LABELS = ["x", "007", "é", "p q", 'say "no"', "one\ntwo", "a,b", "c;d", "e\tf", "NA", "-1.5"]
# Bytes whose meaning the csv module agrees on, and those for which only safety is checked.
STRUCTURAL, WILD = b'",;\t|\nx1', b" #\r\0\x1e\x1f\x1a\xff\xc3"


def make_file(rng):
    separator, plain = rng.choice(",;\t|"), rng.random() < 0.4
    rows = [rng.choices(LABELS[:3] if plain else LABELS, k=3) for _ in range(rng.randint(1, 12))]
    quoting = csv.QUOTE_MINIMAL if plain else rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    out = io.StringIO()
    writer = csv.writer(
        out, delimiter=separator, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"])
    )
    writer.writerows([NAMES, *rows])
    return separator, bytearray(out.getvalue().encode())


def mutate(content, rng, alphabet, first):
    for _ in range(rng.randint(1, 3)):
        place = rng.randint(min(first, len(content)), len(content))
        width = rng.choice([0, 0, 1, 1, 2, 999])
        content[place : place + width] = bytes(rng.choices(alphabet, k=rng.randint(0, 2)))


def by_csv_module(content, separator):
    """Blanks aside, which fastmh trims from unquoted fields."""
    lines = io.StringIO(content.decode(), newline="")
    rows = [[f.strip() for f in row] for row in csv.reader(lines, delimiter=separator)]
    rows = [row for row in rows[1:] if any(row)]
    assert all(len(row) >= 3 and not any(row[3:]) for row in rows), "an uneven row was let through"
    return [row[:3] for row in rows]


def check(seed, path):
    """Whether the file was read. Any exception but a refusal of a mutated file is a fault."""
    rng = random.Random(seed)
    separator, content = make_file(rng)
    kind = rng.choice(["intact", "structural", "structural", "wild"])
    if kind != "intact":
        first = 0 if kind == "wild" else content.index(b"\n") + 1
        mutate(content, rng, STRUCTURAL + WILD * (kind == "wild"), first)
    path.write_bytes(content)
    text._BLOCK_BYTES, text._LEAST_EVEN_BYTES = rng.choice([4, 17, 1000]), rng.choice([0, 10**6])
    try:
        (table,) = open_tables(gather_inputs(path), ReadOptions(), NAMES)
        notices = Notices()
        found = [row for chunk in table.read(NAMES, [], notices) for row in chunk.frame.rows()]
    except InputError:
        assert kind != "intact"
        return False
    blank_before_quote = any(
        blank + b'"' in content for blank in {b" ", b"\t"} - {separator.encode()}
    )
    if kind != "wild" and not notices.found and not blank_before_quote:
        found = [[(field or "").strip() for field in row] for row in found]
        assert [row for row in found if any(row)] == by_csv_module(content, separator)
    return True


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        read = 0
        for seed in range(first, first + count):
            try:
                read += check(seed, file := Path(folder, "fuzz.txt"))
            except BaseException:
                print(f"Seed {seed}: {file.read_bytes()!r}", file=sys.stderr)
                raise
    print(read, "read,", count - read, "refused")
